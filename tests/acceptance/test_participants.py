"""Who is made up for a design, and what the report says became of them."""

from dataclasses import replace
from datetime import UTC, datetime
from unittest import mock

import pytest

from randomization.allocation import judge, screening
from randomization.clusters import blocks
from randomization.lists.open_catalog import OpenCatalog
from randomization.validation.acceptance import reports
from tests import support
from tests.acceptance.support import calc, checks, fields, gaps, make_report, tried
from tests.clusters.web import scored_block
from tests.lists import support as lists
from tests.platform import same_arm
from tests.platform import support as platform
from tests.simple.support import simple
from trials.access import Access
from trials.dictionary.fields import FieldSpec
from trials.dictionary.schema import SITE

pytestmark = pytest.mark.django_db
YES, NO = "Randomized.", "Refused. The answers do not meet the trial's eligibility rule."


def all_as_expected(report):
    return set(reports.verdicts(report)) == {"as_expected"}


def question(name, **more):
    return FieldSpec(name, "baseline", label=name.capitalize(), **more)


@pytest.mark.parametrize(
    ("more", "rule", "wanted"),
    [
        ([], "[age] >= 18 and [age] < 80", {"Age: 17": NO, "Age: 18": YES, "Age: 79": YES, "Age: 80": NO}),
        ([question("base", validation="number")], "[base] > -2.25", {"Base: -2.25": NO, "Base: -2.24": YES}),
        ([], '[seen_on] >= "2024-03-01"', {"Seen on: 01-03-2024": YES, "Seen on: 29-02-2024": NO}),
        ([question("woke", validation="time")], '[woke] < "06:00"', {"Woke: 05:59": YES, "Woke: 06:00": NO}),
        ([], '[comment] <> "no"', {"Comment: other": YES, "Comment: no": NO}),
        ([question("zip", validation="zipcode")], '[zip] <> "12345"', {"Zip: 12340": YES, "Zip: 12345": NO}),
        ([], "[band] = 1", {"Age: 64": YES, "Age: 65": NO}),
        (
            [],
            '[sex] = "F" or [smoker] = "0"',
            {"Sex: Female": YES, "Sex: Male": NO, "Smoker: No; Sex: Male": YES, "Smoker: Yes; Sex: Male": NO},
        ),
        (
            [question("signs", type="checkbox", choices_or_formula="1, Cough | 2, None", required=True)],
            '[signs(1)] = "1"',
            {"Signs (choice=Cough): Checked": YES, "Signs (choice=Cough): Unchecked": NO},
        ),
    ],
)
def test_each_condition_is_tried_on_both_sides_where_it_alone_decides(more, rule, wanted):
    report = make_report(support.make_project(fields=fields(*more), eligibility=rule))

    assert tried(report, "Eligibility") == wanted
    assert (all_as_expected(report), gaps(report)) == (True, [])


def test_a_boundary_is_found_in_the_answers_behind_a_formula():
    more = [
        question("born", validation="date_ymd"),
        calc("years", "Years", 'rounddown(datediff([born], "today", "y"))'),
    ]
    more += [question("onset", validation="datetime_ymd"), calc("hours", "Hours", 'datediff([onset], "now", "h")')]
    more += [question(name, type="yesno") for name in "abcd"]
    more += [calc("fit", "Fit", "if([years] >= 18 and [hours] <= 4.5 and [a] + [b] + [c] + [d] >= 2, 1, 0)")]
    project = support.make_project(fields=fields(*more), eligibility="[fit] = 1")

    with mock.patch("django.utils.timezone.now", return_value=datetime(2024, 6, 15, 12, tzinfo=UTC)):
        report = make_report(project)

    found = tried(report, "Eligibility")
    assert (found["Years: 18; Born: 2006-06-15"], found["Years: 17; Born: 2006-06-16"]) == (YES, NO)
    assert found["Hours: 4.5; Onset: 2024-06-15 07:30"] == YES
    assert found["Hours: 4.51666666666667; Onset: 2024-06-15 07:29"] == NO
    assert (found["A: No; B: No; C: No; D: Yes"], found["A: Yes; B: No; C: No; D: Yes"]) == (NO, YES)
    assert "Born has no answer" in tried(report, "Blank answers")["Born: blank"]
    assert all_as_expected(report)


def test_a_blank_is_refused_where_it_is_asked_and_left_to_the_reader_where_it_is_hidden():
    pregnant = question("pregnant", type="yesno", branching='[sex] = "F"')
    report = make_report(support.make_project(fields=fields(pregnant), eligibility='[pregnant] <> "1"'))

    found = tried(report, "Blank answers")
    assert "Pregnant has no answer" in found["Pregnant: blank"]
    assert found["Pregnant: blank; Sex: Male"] == YES
    assert reports.verdicts(report)["to_judge"] == 1


def test_a_blank_behind_a_calculated_stratum_must_be_refused():
    (check,) = checks(make_report(support.make_project(strata=["band"])), "Blank answers")

    age = check["participants"][0]
    assert (age["answers"], age["expected"], age["verdict"]) == (["Age: blank"], "Refused", "as_expected")


def test_it_says_where_nobody_could_be_built():
    never = question("score", type="slider")
    report = make_report(support.make_project(fields=fields(never), eligibility="[score] > 100"))

    assert gaps(report) == [
        "No participant who meets every rule could be built. Check that the rules can be met.",
        "No two participants could be built on either side of it. Try it by hand.",
    ]
    assert "Cases that could not be built, and were not tried: 2." in reports.findings(report)


def test_formulas_too_long_to_search_are_said_to_be():
    chain = [calc(f"c{at}", "Step", f"[c{at - 1}] + [c{at - 1}]" if at else "[age]") for at in range(14)]
    report = make_report(support.make_project(fields=fields(*chain), eligibility="[c13] > 5"))

    assert (tried(report), "too long to search" in gaps(report)[0]) == ({}, True)


def test_every_mode_and_stratum_is_tried_even_one_that_is_ruled_out():
    modes = [support.mode("AP", value="F", variables=["smoker"]), support.mode("AC", value="M", variables=["smoker"])]
    project = support.make_project(mode_field="sex", modes=modes, strata=["sex", "band"], eligibility="[age] < 60")

    assert tried(make_report(project), "Modes and strata").items() >= {
        ("Sex: Female; Age band: 1", "Randomized among Aspirin (A) and Placebo (P)."),
        ("Sex: Male; Age band: 1", "Randomized among Aspirin (A) and Clopidogrel (C)."),
        ("Sex: Female; Age band: 2; Age: 65", NO),
        ("Sex: Male; Age band: 2; Age: 65", NO),
    }


def test_with_many_sites_each_is_tried_once():
    sites = [{"code": f"s{at}"} for at in range(120)]
    project, _ = support.load_project({"sites": sites, "randomization": support.DESIGN | {"strata": [SITE, "smoker"]}})

    (check,) = checks(make_report(project), "Modes and strata")

    assert len({each["answers"][0] for each in check["participants"]}) == len(check["participants"]) == 120
    assert check["notes"] == ["There are 240 combinations, so each level is tried, but not each combination."]


def test_a_design_that_reads_the_site_is_tried_before_there_is_one():
    report = make_report(support.load_project({"randomization": support.DESIGN | {"strata": [SITE]}})[0])

    assert tried(report, "Modes and strata") == {"Site: a made-up site": YES}
    assert gaps(report) == ["The project has no sites yet, so only a made-up one is tried."]


def test_each_set_of_available_arms_is_tried():
    design = simple("APC")
    design["modes"][0]["arms"][0]["available_if"] = "[age] < 70"
    design["modes"][0]["arms"][2]["available_if"] = "[age] < 40"

    report = make_report(support.make_project(**design))

    each_set = checks(report, "Available arms")[0]
    assert [each["happened"].partition(".")[0] for each in each_set["participants"]] == [
        "Randomized among Aspirin (A), Placebo (P) and Clopidogrel (C)",
        "Randomized among Aspirin (A) and Placebo (P)",
        "Refused",
    ]
    assert each_set["gaps"][0].startswith("Only Placebo (P) and Clopidogrel (C). No such participant could be built.")
    assert {"Age: 39", "Age: 40", "Age: 69", "Age: 70"} <= tried(report, "Available arms").keys()
    assert all_as_expected(report)


def test_randomizations_made_together_and_later_each_have_their_part():
    heparin = platform.COIN | {"together_with": "main", "eligibility": '[smoker] = "0"'}
    diet = platform.DIET | {"after": "main", "strata": ["arm"]}

    report = make_report(platform.make_project({"eligibility": "[age] >= 18"}, heparin=heparin, diet=diet))

    assert tried(report, "Eligibility", "heparin")["Smoker: Yes"] == "Left out of this one, and given main without it."
    assert tried(report, "Modes and strata", "diet") == {"Allocation: Aspirin": YES, "Allocation: Placebo": YES}
    assert "comes after the randomization main" in tried(report, name="diet")[""]
    assert all_as_expected(report)


def test_a_twin_gets_the_first_participants_arm():
    report = make_report(same_arm.make_project("simple"))

    assert tried(report)["Twin of: 1"] == "Given the first participant's arm."
    assert all_as_expected(report)


def test_a_test_list_serves_from_its_start_however_short_and_a_stratum_without_one_is_named(tmp_path):
    project = lists.list_project(strata=[SITE], eligibility="[age] >= 18")
    assert "until a statistician puts one in force" in make_report(project).content["randomizations"][0]["lacking"]
    (tmp_path / "t.csv").write_text(f"arm,{SITE}\nP,south\nA,south\n")
    assert lists.activate(tmp_path / "t.csv") is None
    assert lists.enroll(project, site="south", age=50) == "P"

    report = make_report(project)

    rows = [each for check in checks(report) for each in check["participants"]]
    assert [each["arm"] for each in rows if each["arm"]] == ["Placebo (P)", "Aspirin (A)", "Placebo (P)"]
    assert [each["answers"] for each in rows if each["verdict"] != "as_expected"] == [["Site: North Clinic"]]
    assert lists.enroll(project, 2, site="south", age=50) == "A-"


def test_each_cluster_gives_the_arm_of_its_test_draw():
    design = support.DESIGN | {"method": "cluster", "modes": [support.mode(variables=[])]}
    project, _ = support.load_project({"sites": [{"code": f"P{at}"} for at in range(10)], "randomization": design})
    statistician = Access.of(support.member(project, "statistician"), project)
    before_the_draw = make_report(project)
    blocks.draw(statistician, scored_block(statistician, 0, 8), acknowledged=True)

    report = make_report(project)

    assert (reports.is_current(before_the_draw), reports.is_current(report)) == (False, True)
    rows = checks(report, "Modes and strata")[0]["participants"]
    assert sorted(each["arm"] for each in rows) == ["", "", *["Aspirin (A)"] * 4, *["Placebo (P)"] * 4]
    assert (reports.verdicts(report)["no_place"], reports.verdicts(report)["unexpected"]) == (2, 0)
    assert "participants are not simulated" in report.content["randomizations"][0]["simulation"]["why_not"]


def test_test_records_targets_and_a_lack_of_kits_refuse_nobody():
    project = support.make_project(target=1, duplicate_fields=["sex"])
    support.allocate(project, support.put(project, "1", sex="F"))

    assert all_as_expected(make_report(support.make_project(target=1, duplicate_fields=["sex"], kits=True)))


@pytest.mark.parametrize(
    ("broken", "caught"),
    [
        (lambda design, values, factors, unknowns: screening.screen(design, values, factors), "Smoker: blank"),
        (lambda design, *more: screening.screen(replace(design, eligibility="[age] >= 17"), *more), "Age: 17"),
        (lambda *_: screening.Failure(screening.Code.NOT_ELIGIBLE), "Age: 18"),
    ],
)
def test_a_fault_in_the_screening_is_marked(broken, caught):
    project = support.make_project(eligibility='[age] >= 18 and [smoker] <> "1"')

    with mock.patch.object(judge, "screen", broken):
        report = make_report(project)

    rows = [each for check in checks(report) for each in check["participants"]]
    assert [caught] in [each["answers"] for each in rows if each["verdict"] == "unexpected"]
    assert any(line.startswith("NOT as expected") for line in reports.findings(report))


def unexpected(report):
    rows = (each for check in checks(report) for each in check["participants"])
    return {"; ".join(each["answers"]): each["happened"] for each in rows if each["verdict"] == "unexpected"}


def test_a_place_from_another_stratums_list_is_marked(tmp_path):
    project = lists.list_project(strata=[SITE])
    (tmp_path / "t.csv").write_text(f"arm,{SITE}\nP,south\nA,south\nA,north\nP,north\n")
    assert lists.activate(tmp_path / "t.csv") is None
    real = OpenCatalog.list_for

    with mock.patch.object(OpenCatalog, "list_for", lambda self, inputs, used: real(self, {SITE: "north"}, used)):
        report = make_report(project)

    assert list(unexpected(report).values()) == ["Randomized, but counted as Site: North Clinic."]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda candidate: replace(candidate, inputs=candidate.inputs | {"sex": "F"}), "Sex: Female"),
        (lambda candidate: replace(candidate, mode=0), "Smoker: No"),
    ],
)
def test_a_wrong_level_or_mode_is_marked_although_the_arms_are_the_same(change, said):
    project = support.make_project(mode_field="smoker", modes=[support.mode(value="0"), support.mode(value="1")])

    def broken(*arguments):
        found = screening.screen(*arguments)
        return change(found) if isinstance(found, screening.Candidate) else found

    with mock.patch.object(judge, "screen", broken):
        report = make_report(project)

    assert set(unexpected(report).values()) == {f"Randomized, but counted as {said}."}


def test_the_simulation_gives_the_ratio_for_the_target():
    report = make_report(support.make_project(**simple(ratios=[3, 1], target=40)), participants=None)

    simulation = report.content["randomizations"][0]["simulation"]
    (title, stated, simulated, *_), _ = simulation["ratio"]
    assert (simulation["participants"], title, stated) == (40, "Aspirin (A)", "75.0%")
    assert float(simulated.rstrip("%")) == pytest.approx(75, abs=1)
    assert {"Guessed, knowing everything", "Imbalance overall"} <= {row[0] for row in simulation["figures"]}
