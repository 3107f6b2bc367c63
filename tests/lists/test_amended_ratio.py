"""After an amendment of the arms or the ratio, nobody is served from a list that does not fit it."""

from collections import Counter

import pytest

from randomization.design import amendments
from randomization.lists.stock import stock, switch
from tests import support
from tests.conduct.support import Trial, inspect
from tests.html import text
from tests.lists.support import activate, enroll, list_project
from tests.lists.test_checks import approve, by, folder_of, rows, sound, workbook  # noqa: F401
from trials.errors import Refusal

pytestmark = pytest.mark.django_db
EVEN, TWO_TO_ONE = sound(60), sound(60, balls="AAP", multiples=(1, 2))


def design(codes="AP", ratios=None, **more):
    return list_project(modes=[support.mode(codes, [], ratios)], **more)


def amend(trial, *arms, **more):
    design(*arms, **more)
    request = amendments.propose(trial.signer("designer"), restart_counts=False, reason="Protocol 2")
    trial.approve(request)
    return str(request.summary)


def are_open(project):
    return [each.is_open for each in stock(support.shell(project, True))]


@pytest.fixture
def put_in_force(tmp_path):
    def run(content, approved_in=None):
        (tmp_path / "t.csv").write_text(content)
        if approved_in:
            assert "waits for a second person" in activate(tmp_path / "t.csv", "--reason", "As planned")
            approve(approved_in)
        assert activate(tmp_path / "t.csv", "--reason", "As planned") is None

    return run


@pytest.mark.parametrize("arms", [("AP", [2, 1]), ("AP", [4, 3]), ("APC",)], ids=["2:1", "4:3", "a new arm"])
def test_the_signers_are_told_and_the_old_list_is_closed_for_good(put_in_force, arms, tmp_path):
    trial = Trial(design())
    put_in_force(rows(EVEN))
    assert enroll(trial.project, 4) == EVEN[:4]

    assert "is closed when this is approved" in amend(trial, *arms)

    put_in_force(rows(EVEN))
    with pytest.raises(Refusal, match="do not fit"):
        switch(support.shell(trial.project), {}, to_open=True)
    assert enroll(trial.project) == "-"
    assert "has no open list" in text(trial.client("statistician").get(trial.url(""), follow=True))
    assert support.verification(trial.project) is None
    assert "4 worked out again" in inspect(trial.archive(tmp_path))


def test_a_list_that_was_put_in_force_first_keeps_serving_until_the_ratio_changes_back(put_in_force):
    trial = Trial(design())
    put_in_force(rows(TWO_TO_ONE), trial.project)
    enroll(trial.project, 5)

    amend(trial, "AP", [2, 1])
    assert enroll(trial.project, 5) == TWO_TO_ONE[5:10]

    amend(trial)
    assert enroll(trial.project) == "-"


def test_an_arm_is_dropped_by_putting_a_list_without_it_in_force_first(put_in_force):
    trial = Trial(design("APC"))
    put_in_force(rows(EVEN), trial.project)

    amend(trial)

    assert enroll(trial.project, 4) == EVEN[:4]


def test_in_a_test_run_an_extension_does_not_reopen_it_but_a_replacement_serves(put_in_force):
    project = design()
    put_in_force(rows(EVEN))
    design("AP", [2, 1])
    put_in_force(rows(EVEN + sound(900, balls="AAP")))

    with pytest.raises(Refusal, match="do not fit"):
        switch(support.shell(project), {}, to_open=True)
    put_in_force(rows(TWO_TO_ONE))

    assert Counter(enroll(project, 12)) == Counter(TWO_TO_ONE[:12])


def test_only_the_lists_that_do_not_fit_are_closed(put_in_force):
    project = design()
    put_in_force(by("sex", F=EVEN, M=TWO_TO_ONE))

    design("AP", [2, 1])

    assert are_open(project) == [False, True]
    assert support.verification(project) is None


def test_lists_that_are_each_too_short_to_tell_are_judged_together(put_in_force):
    project = design()
    put_in_force(by("age", **{str(at): sound(4, at) for at in range(10)}))

    design("AP", [2, 1])

    assert not any(are_open(project))


def test_other_amendments_leave_a_list_alone_even_if_it_is_off_ratio(put_in_force):
    project = design()
    put_in_force(rows(TWO_TO_ONE))

    design("AP", [2, 2], target=50)

    assert are_open(project) == [True]
    for to_open in (False, True):
        switch(support.shell(project), {}, to_open=to_open)


@pytest.mark.parametrize(("block", "stays_open"), [("AAPP", False), ("AAP", True)])
def test_a_schedule_is_judged_by_its_scheme(folder_of, block, stays_open):  # noqa: F811
    project = design()
    assert activate(folder_of(workbook(f"K,{block},Y", "S,1,K,2,"))) is None

    design("AP", [2, 1])

    assert are_open(project) == [stays_open]
