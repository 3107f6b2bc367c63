"""Arms that a site or a participant cannot have: the set-up, screening, and the set that each allocation keeps."""

from collections import Counter

import pytest

from randomization.allocation.reasons import reason
from randomization.allocation.screening import Code
from randomization.models import Allocation
from tests import support
from tests.platform.availability import AZ, CP, METHODS, UC, enrol, kept, make_project
from trials.models import schema_of

pytestmark = pytest.mark.django_db


@pytest.mark.parametrize("method", METHODS)
def test_each_allocation_is_among_the_arms_that_it_keeps(method):
    project = make_project(method)
    for site, suits in [("north", "1"), ("north", "0"), ("south", "1"), ("south", "0")]:
        enrol(project, 24, site, suits=suits)
    assert Counter(kept(project)) == {"UC|DX|AZ|CP": 24, "UC|DX|CP": 24, "UC|DX|AZ": 24, "UC|DX": 24}
    for each in Allocation.objects.all():
        assert {each.arm, each.fake_arm} <= set(each.result.available)
    support.put(project, "p0", sex="M", suits="0")
    assert "96 replayed" in support.command("verify", "trial")[0]


def test_too_few_arms_are_refused_with_why_each_is_out():
    project = make_project(arms=[UC, AZ, CP])
    (outcome,) = enrol(project, 1, "south", suits="0")
    assert outcome.failure.code == Code.TOO_FEW_ARMS
    assert reason(schema_of(project), outcome.failure) == (
        "Fewer than two arms are available to this participant. Azithromycin (AZ) is available only if Macrolides are "
        "suitable is Yes. Plasma (CP) is available only if Site is north."
    )
