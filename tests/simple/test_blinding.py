from contextlib import contextmanager
from unittest import mock

import pytest

from randomization.methods.draws import uniform
from randomization.simple import allocator
from tests import support
from tests.blinding import test_blinding, worlds
from tests.blinding.crawler import Request, Visitor, discover
from tests.simple.support import simple


@contextmanager
def simple_world(draw, small):
    with (
        mock.patch.dict(support.DESIGN, simple()),
        mock.patch.object(allocator, "uniform", draw),
        worlds.world(draw, small) as known,
    ):
        yield known


@pytest.mark.slow
def test_somebody_with_every_blinded_role_cannot_tell_two_trials_with_opposite_arms_apart(db, monkeypatch):
    monkeypatch.setattr(test_blinding, "world", simple_world)
    users = worlds.make_users()
    with simple_world(uniform, small=True) as known:
        visitors = {name: Visitor(users[name]) for name in ("superuser", "statistician")}
        told, _ = discover(visitors, known, guides=["statistician"])
    telling = ("statistician", Request("/projects/trial/allocations/"))
    compared = {key: said for key, said in told.items() if key[0] == "superuser" or key == telling}

    assert test_blinding.leaks(users, compared, [worlds.mirrored], small=True).keys() == {telling}
