"""From a simulation's report to the project's design, in one step."""

from dataclasses import replace

import pytest

from randomization.design.freezing import review
from randomization.lists.schedules import create_draft, plan_of
from randomization.methods.schedules import short_form_workbook, summarize
from randomization.models import Randomization
from tests import support
from tests.html import Page, submit, text, upload
from tests.lists.support import list_project
from tests.planning.support import as_json, enroll, planned
from tests.planning.test_pages import finished, report
from trials.actions.approval import proposals
from trials.actions.conduct.life_cycle import set_status

pytestmark = pytest.mark.django_db
SIGNED = {"password": support.PASSWORD, "reason": "As simulated", "counts": "carry_on"}


def simulated(client, **asked):
    return finished(client, "simulate/", **{"participants": 40, "trials": 30} | asked)


def adoption(client, url, name):
    """The page that the report links to for this design."""
    number = [each["name"] for each in report(client, url)["designs"]].index(name) + 1
    assert f"{url}adopt/{number}/" in Page(client.get(url)).links
    return client.get(f"{url}adopt/{number}/")


def in_force(project):
    project.refresh_from_db()
    return Randomization(project).version().spec


def short_schedule(project, length):
    workbook = short_form_workbook("AP", block_sizes=[4], length=length, factors={"sex": ["F", "M"]})
    return create_draft(support.shell(project, unblinded=True), {"w.xlsx": workbook}, live=False)


def test_the_recommended_design_is_adopted_and_nothing_else_changes(sign_in):
    project = planned(eligibility="[age] >= 18", target=90, earlier_values="as_randomized")
    statistician, before = sign_in(project, "statistician"), in_force(project)
    url = simulated(statistician, limit=8, compare="")
    best = report(statistician, url)["least_predictable"]
    percent = float(best.removeprefix("S at ").rstrip("%"))
    assert percent != 20
    assert "Adopt this design" in text(statistician.get(url))

    page = adoption(statistician, url, best)
    assert in_force(project) == before
    assert "The design is adopted" in text(submit(statistician, page))

    assert in_force(project) == replace(before, settings=replace(before.settings, random_percent=percent))
    assert support.entries(project, "configured")[-1].actor == "statistician"
    assert "in force already" in text(submit(statistician, page))
    assert "That is the design in force." in text(statistician.get(url))
    assert "Adopt this design" not in text(statistician.get(url))
    assert support.verification(project) is None


TWO_MODES = {
    "mode_field": "cohort",
    "modes": [
        support.mode(variables=["sex", "band"], value="adult"),
        support.mode("AC", ["sex", "band"], value="child"),
    ],
}


@pytest.mark.parametrize(
    ("design", "name"),
    [
        ({}, "S at 35%"),
        ({}, "random_factor=none"),
        ({}, "random_factor=C; measure=range; weights=3,1; initial_random=4; strata=site"),
        ({"random_factor": "none"}, "R at 40%"),
        ({}, "Simple randomization"),
        (TWO_MODES, "S at 5%"),
        ({"method": "simple", "modes": [support.mode(variables=[], ratios=[2, 1])]}, "variables=sex,band"),
    ],
)
def test_what_is_adopted_simulates_as_it_did_in_the_report(sign_in, design, name):
    project = planned(**design)
    statistician, frequencies = sign_in(project, "statistician"), "sex: F, M\nband: 1, 2"
    url = simulated(statistician, versus=name if "=" in name else "", frequencies=frequencies)
    found = report(statistician, url)
    promised = next(each for each in found["designs"] if each["name"] == name)

    submit(statistician, adoption(statistician, url, name))

    again = report(statistician, simulated(statistician, frequencies=frequencies))
    assert again["summary"] == promised["summary"]
    guessed = promised["figures"]["correct_guess_share"]
    assert again["correct_guess_share"] == pytest.approx(guessed["mean"], abs=6 * guessed["se"])
    assert again["settings"] == promised["settings"]
    enroll(project, 4)


def test_minimization_tried_from_another_method_gets_the_defaults(sign_in):
    project = planned(method="simple", modes=[support.mode(variables=[], ratios=[2, 1])])
    statistician, name = sign_in(project, "statistician"), "variables=sex"

    submit(statistician, adoption(statistician, simulated(statistician, versus=name), name))

    settings = in_force(project).settings
    assert (settings.random_factor, settings.random_percent, settings.preserve_ratio) == ("R", 30, True)


def test_an_adopted_design_leaves_a_later_unequal_ratio_its_default(sign_in):
    project = planned()
    statistician, name = sign_in(project, "statistician"), "random_percent=25"

    submit(statistician, adoption(statistician, simulated(statistician, versus=name), name))

    assert Randomization(project).draft().stated["preserve_ratio"] is None


def test_in_a_live_trial_one_signature_asks_for_the_amendment(sign_in):
    project = planned()
    statistician = sign_in(project, "statistician")
    support.go_live(project)
    url = simulated(statistician)
    page = adoption(statistician, url, "S at 35%")

    assert "not your password" in text(submit(statistician, page, **SIGNED | {"password": "wrong"}))
    assert review(Randomization(project)).is_in_force
    assert "A second person must now approve" in text(submit(statistician, page, **SIGNED))

    assert in_force(project).settings.random_percent == 20
    assert "An amendment is waiting" in text(adoption(statistician, url, "S at 10%"))
    proposals.approve(support.signer(project, "approver"), project.proposals.get(kind="amendment"))
    assert in_force(project).settings.random_percent == 35
    assert support.verification(project) is None


def test_in_a_live_trial_it_can_be_kept_as_the_draft_beside_a_designers_other_changes(sign_in):
    project = planned()
    statistician = sign_in(project, "statistician")
    support.go_live(project)
    url = simulated(statistician)
    planned(target=70, measure="range")
    page = adoption(statistician, url, "S at 35%")
    assert "This replaces it" in text(page)

    assert "is now the draft" in text(submit(statistician, page, draft=""))

    draft = review(Randomization(project)).draft
    assert (draft.target, draft.settings.random_percent, draft.settings.measure) == (70, 35, "totals")
    assert in_force(project).settings.random_percent == 20
    assert not project.proposals.filter(kind="amendment").exists()


def test_nothing_is_signed_that_was_not_shown(sign_in):
    project = planned()
    statistician = sign_in(project, "statistician")
    support.go_live(project)
    page = adoption(statistician, simulated(statistician), "S at 35%")
    planned(target=70)

    assert "changed while you were reading" in text(submit(statistician, page, **SIGNED))
    assert review(Randomization(project)).draft.settings.random_percent == 20


def test_a_report_on_other_arms_or_in_a_locked_trial_is_not_adopted(sign_in):
    project = planned()
    statistician = sign_in(project, "statistician")
    url = simulated(statistician)
    page = adoption(statistician, url, "S at 35%")

    planned(modes=[support.mode("APC")])
    assert "no longer those that were simulated" in text(submit(statistician, page))
    assert in_force(project).modes[0].codes == list("APC")

    planned()
    support.go_live(project)
    set_status(support.signer(project, "asker"), "locked", reason="Done")
    assert "The trial is locked" in text(submit(statistician, page, draft=""))
    assert review(Randomization(project)).is_in_force


def test_blocks_become_a_design_of_lists_with_its_draft_schedule(sign_in):
    project = planned(modes=[support.mode(variables=["sex"], ratios=[2, 1])], preserve_ratio=True)
    statistician, designer = sign_in(project, "statistician"), sign_in(project, "designer")
    name = "block_size=9; strata=site,band"
    url = simulated(statistician, versus=name, sites=7)
    assert "only a statistician can make" in text(adoption(designer, url, name))

    schedule_page = submit(statistician, adoption(statistician, url, name))

    lists = summarize(plan_of(project.schedules.get())).lists
    assert [each.stratum for each in lists] == ["north-1", "north-2", "south-1", "south-2"]
    assert {(each.ratio, each.block_sizes, each.length) for each in lists} == {("A:P = 2:1", (9,), 45)}
    submit(statistician, schedule_page, step="generate")
    support.run_jobs()
    statistician.post(project.schedules.get().url, {"step": "activate"})
    support.run_jobs()
    enroll(project, 6)
    assert (in_force(project).method, support.verification(project)) == ("list", None)


def test_if_the_schedule_cannot_be_written_the_design_stays(sign_in):
    project = planned()
    statistician, name, before = sign_in(project, "statistician"), "block_size=4; strata=score", in_force(project)

    page = submit(statistician, adoption(statistician, simulated(statistician, versus=name), name))

    assert "does not say which levels Score has" in text(page)
    assert (in_force(project), review(Randomization(project)).draft) == (before, before)


def test_a_schedule_is_adopted_by_a_project_that_minimizes(sign_in):
    project = planned()
    statistician, schedule = sign_in(project, "statistician"), short_schedule(project, 40)

    done = submit(statistician, adoption(statistician, simulated(statistician, others="1"), "Dummy schedule 1"))

    assert done.request["PATH_INFO"] == schedule.url
    assert (in_force(project).method, in_force(project).strata) == ("list", ("sex",))


def test_a_schedule_that_could_never_serve_is_not_adopted(sign_in):
    project = planned()
    statistician, schedule = sign_in(project, "statistician"), short_schedule(project, 40)
    url = simulated(statistician, others="1")

    support.go_live(project)
    assert "cannot serve a live trial" in text(adoption(statistician, url, "Dummy schedule 1"))
    statistician.post(schedule.url, {"step": "discard"})
    assert "has been discarded" in text(adoption(statistician, url, "Dummy schedule 1"))


def test_only_those_who_may_try_designs_adopt_one(sign_in):
    project = planned(**TWO_MODES)
    statistician = sign_in(project, "statistician")
    url = simulated(statistician)

    assert sign_in(project, "data_manager").post(url + "adopt/2/").status_code == 403
    assert [statistician.get(f"{url}adopt/{number}/").status_code for number in (0, 3, 99)] == [404, 409, 404]
    assert "several modes" in text(statistician.get(url + "adopt/3/"))
    assert url + "adopt/3/" not in Page(statistician.get(url)).links


def test_lists_that_ran_out_in_any_trial_are_not_ranked(sign_in):
    project = list_project()
    statistician = sign_in(project, "statistician")
    short_schedule(project, 28)

    url = simulated(statistician, trials=2_000, limit=4, versus="block_size=4; strata=none")

    found, page = report(statistician, url), statistician.get(url)
    assert found["figures"]["refused"]["p95"] == 0 < found["figures"]["refused"]["worst"]
    assert found["least_predictable"] not in (None, "Dummy schedule 1")
    assert "Not ranked: its lists ran out" in text(page)
    assert "<title>Dummy schedule 1" not in text(page)
    assert "<title>Simple randomization" in text(page)
    assert url + "adopt/1/" not in Page(page).links
    assert "Extend them" in text(statistician.get(url + "adopt/1/"))
    said = support.command("simulate", "trial", "--participants", 80, "--trials", 20, "--compare")[0]
    assert "Dummy schedule 1. Not ranked" in said


def test_the_report_names_each_tables_design_and_explains_the_letters(sign_in):
    statistician = sign_in(planned(), "statistician")

    page = text(statistician.get(simulated(statistician)))

    for heading in ("Figures: {}", "{} beside other", "{} at each random", "participant: {}", "Level by level: {}"):
        assert heading.format("Design version 1") in page
    assert "Minimization on Sex and Age band; S at 20%." in page
    said = support.command("simulate", "trial", "--participants", 9, "--trials", 9)[0]
    assert all(each in page and each in said for each in ("Skip once", "Skip, compounding", "Random: with that"))


def test_levels_are_in_their_fields_order_however_they_were_given(sign_in):
    statistician = sign_in(planned(modes=[support.mode(variables=["smoker"])], strata=["age"]), "statistician")

    url = simulated(statistician, sample=upload("f.csv", b"smoker,age\n0,100\n1,9\n"))

    found = report(statistician, url)
    assert [each["level"] for each in found["by_level"]] == ["9", "100", "1", "0"]
    assert [each["levels"]["age"] for each in found["by_stratum"]] == ["9", "100"]
    typed = as_json("simulate", "trial", "--participants", 9, "--trials", 9, "--frequencies", "smoker: 0=3, 1=1")
    assert list(typed["frequencies"]["smoker"].items()) == [("1", 0.25), ("0", 0.75)]
