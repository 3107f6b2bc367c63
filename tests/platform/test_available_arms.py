"""Arms that a site or a participant cannot have: the set-up, screening, and the set that each allocation keeps."""

import json
from collections import Counter
from dataclasses import replace

import pytest

from randomization.allocation.reasons import reason
from randomization.allocation.screening import Code, Failure
from randomization.design.freezing import review
from randomization.models import Allocation, Randomization
from tests import support
from tests.html import submit
from tests.platform.availability import AZ, CP, DX, FIELDS, METHODS, UC, design, enrol, kept, make_project, words
from trials.dictionary.fields import FieldSpec
from trials.dictionary.schema import SITE
from trials.errors import Refusal
from trials.models import schema_of

pytestmark = pytest.mark.django_db
WHY_OUT = (
    "Azithromycin (AZ) is available only if Macrolides are suitable is Yes. "
    "Plasma (CP) is available only if Site is North Clinic."
)


def azithromycin_if(rule):
    return [UC, DX, AZ | {"available_if": rule}]


def set_up_errors(**settings):
    try:
        return " ".join(review(Randomization(make_project(**settings))).errors)
    except Refusal as refusal:
        return " ".join([refusal.summary, *refusal.problems])


@pytest.mark.parametrize(
    ("settings", "error"),
    [
        ({"method": "list"}, "Only minimization and simple randomization can leave out an arm"),
        ({"method": "cluster", "arms": [UC, AZ]}, "Only minimization and simple randomization can leave out an arm"),
        ({"control": "AZ"}, 'The control "AZ" is always available, so it cannot have a rule'),
        ({"control": "XX"}, 'The control "XX" is not the code of one of the arms.'),
        ({"arms": azithromycin_if("[suits] =")}, 'The availability rule of the arm "AZ" cannot be read'),
        ({"arms": azithromycin_if("[nothing] = 1")}, "The availability field nothing is not a field"),
        ({"arms": azithromycin_if('[arm] = "UC"')}, "arm is filled in by randomization"),
        ({"arms": azithromycin_if('[initials] = "AB"')}, "initials is marked as an identifier"),
        ({"arms": azithromycin_if('[comment] <= "today"')}, 'cannot use "today" or "now"'),
        ({"arms": azithromycin_if('[sex] = "Female"')}, 'The availability rule of the arm "AZ"'),
        ({"arms": [UC, AZ, {"code": "A|B"}]}, 'The arm code "A|B" cannot contain |'),
        ({"arms": [UC, *(AZ | {"code": f"A{at}"} for at in range(13))]}, "At most 12 arms"),
        (
            {
                "mode_field": "cohort",
                "modes": [
                    {"value": "adult", "arms": [UC, AZ], "variables": ["sex"]},
                    {"value": "child", "arms": [DX, AZ], "variables": ["sex"]},
                ],
            },
            "so every mode must have it",
        ),
        # All three arms can keep 4:1:1 with skips at 30%, but the two that some people have cannot keep 4:1.
        (
            {"arms": [UC | {"ratio": 4}, DX, AZ], "random_factor": "S", "random_percent": 30},
            "the ratio 4:1 is out of reach",
        ),
    ],
)
def test_a_bad_set_up_is_refused_by_name(settings, error):
    assert error in set_up_errors(**settings)


def test_the_settings_are_stored_only_where_they_are_used_and_survive_the_project_file(tmp_path):
    plain = Randomization(support.make_project("plain")).required_version().text
    assert "available_if" not in plain
    assert "control" not in plain

    stored = json.loads(Randomization(make_project()).required_version().text)
    assert stored["control"] == "UC"
    assert ["available_if" in arm for arm in stored["modes"][0]["arms"]] == [False, False, True, True]
    assert support.command("export_project", "trial", "--out", tmp_path)[1] is None
    assert support.command("import_project", tmp_path / "project.toml")[1] is None
    assert Randomization(make_project()).required_version().number == 1


@pytest.mark.parametrize("method", METHODS)
def test_each_allocation_is_among_the_arms_that_it_keeps(method):
    project = make_project(method)
    for site, suits in [("north", "1"), ("north", "0"), ("south", "1"), ("south", "0")]:
        enrol(project, 24, site, suits=suits)
    support.put(project, "p0", sex="M", suits="0")

    assert Counter(kept(project)) == {"UC|DX|AZ|CP": 24, "UC|DX|CP": 24, "UC|DX|AZ": 24, "UC|DX": 24}
    for each in Allocation.objects.all():
        assert {each.arm, each.fake_arm} <= set(each.result.available)
    assert [row["available_arms"] for row in support.exported("export_allocations", "trial")] == kept(project)
    assert "96 replayed" in support.command("verify", "trial")[0]


def test_the_export_of_a_design_without_rules_has_no_such_column():
    enrol(make_project(arms=[UC, DX]), 1)
    assert "available_arms" not in support.exported("export_allocations", "trial")[0]


def test_simple_randomization_rescales_the_chances():
    project = make_project("simple", [UC | {"ratio": 2}, AZ, DX, CP])
    for outcome in enrol(project, 30, "south", suits="0"):
        told = support.diagnostics_of(outcome.record)
        assert told["probabilities"] == {"UC": 2 / 3, "DX": 1 / 3}
        assert outcome.record.allocations.get().arm == ("UC" if told["random_number"] < 2 / 3 else "DX")


@pytest.mark.parametrize("preserve_ratio", [False, True])
def test_minimization_does_not_pour_people_into_an_arm_that_is_rarely_available(preserve_ratio):
    project = make_project(arms=[UC | {"ratio": 2}, DX, AZ], preserve_ratio=preserve_ratio)
    enrol(project, 60, suits="0")
    enrol(project, 16, suits="1")

    counts = Counter(Allocation.objects.values_list("available_arms", "arm"))
    common, rare = (
        {arm: count for (its, arm), count in counts.items() if its == each} for each in ("UC|DX", "UC|DX|AZ")
    )
    assert (common, rare) == ({"UC": 40, "DX": 20}, {"UC": 8, "DX": 4, "AZ": 4})


@pytest.mark.parametrize(("counted", "initial"), [("stratum", [1, 1, 0, 1, 1, 0]), ("project", [1, 1, 0, 0, 0, 0])])
def test_a_set_is_a_stratum_for_the_initial_random_allocations_too(counted, initial):
    project = make_project(initial_random=2, initial_count=counted)
    enrol(project, 3, suits="0")
    enrol(project, 3, suits="1")
    assert [int(row["minim_initial"]) for row in support.exported("export_diagnostics", "trial")] == initial


@pytest.mark.parametrize(
    ("rule", "answers", "verdict"),
    [
        ('[suits] = "1"', {}, Failure(Code.AVAILABILITY_UNKNOWN, "suits")),
        ('[suits] <> "0"', {}, Failure(Code.AVAILABILITY_UNKNOWN, "suits")),
        ('[suits] <> "0" and [suits] <> "1"', {}, Failure(Code.AVAILABILITY_UNKNOWN, "suits")),
        ("[band] = 2", {}, Failure(Code.AVAILABILITY_UNKNOWN, "age")),
        ("[comment] > 5", {"comment": "high"}, Failure(Code.VALUE_UNUSABLE, "comment")),
        (f'[{SITE}] <> "south"', {SITE: ""}, Failure(Code.AVAILABILITY_UNKNOWN, SITE)),
        ('[suits] = "1" and [age] >= 18', {"age": "9"}, "UC|DX"),
        ('[suits] = "1" or [age] >= 18', {"age": "40"}, "UC|DX|AZ"),
        ('[pregnant] <> "1"', {"sex": "M"}, "UC|DX|AZ"),
        ('[pregnant] <> "1"', {"sex": "F"}, Failure(Code.AVAILABILITY_UNKNOWN, "pregnant")),
    ],
)
def test_an_unknown_answer_refuses_if_it_could_matter(rule, answers, verdict):
    pregnant = FieldSpec("pregnant", "baseline", type="yesno", label="Pregnant", branching='[sex] = "F"')
    project = support.make_project(fields=[FIELDS[0], pregnant, *FIELDS[1:]], **design(arms=azithromycin_if(rule)))
    (outcome,) = enrol(project, 1, **answers)
    assert (outcome.failure or kept(project)[0]) == verdict
    assert support.verification(project) is None


def test_too_few_arms_are_refused_with_why_each_is_out(client):
    project = make_project(arms=[UC, AZ, CP])
    (outcome,) = enrol(project, 1, "south", suits="0")
    said = f"Fewer than two arms are available to this participant. {WHY_OUT}"
    assert (outcome.failure.code, reason(schema_of(project), outcome.failure)) == (Code.TOO_FEW_ARMS, said)
    assert not Allocation.objects.exists()

    assert f"p0: refused, too_few_arms. {WHY_OUT}" in support.command("randomize", "trial", "--all")[0]
    assert json.loads(support.command("randomize", "trial", "--all", "--json")[0])["detail"] == WHY_OUT
    client.force_login(support.member(project, "site_staff", "south"))
    page = words(client.get(f"{outcome.record.url(project)}randomize/"))
    assert "Fewer than two arms are available to this participant." in page
    assert "Ruled out Azithromycin (AZ) Only if Macrolides are suitable is Yes Ruled out Plasma (CP) Only if" in page
    assert "Confirm and randomize" not in page


def test_the_refusal_names_only_the_conditions_that_failed():
    project = make_project(arms=[UC, AZ | {"available_if": '[suits] = "1" and [age] >= 18 and [smoker] = "0"'}])
    (outcome,) = enrol(project, 1, suits="1", age="9")
    assert outcome.failure.detail == "Azithromycin (AZ) is available only if Age is at least 18."


def test_the_confirmation_page_says_which_arms_are_out_and_notices_a_change(client):
    project = make_project()
    record = support.put(project, "1", "south", sex="F")
    client.force_login(support.member(project, "site_staff", "south"))
    url = f"{record.url(project)}randomize/"

    page = words(client.get(url))
    assert "Macrolides are suitable has no answer, and it decides which arms this participant can have." in page
    assert "Not known Azithromycin (AZ)" in page

    support.put(project, "1", "south", suits="1")
    shown = client.get(url)
    assert "Available Azithromycin (AZ) Only if Macrolides are suitable is Yes" in words(shown)
    assert "Ruled out Plasma (CP) Only if Site is North Clinic" in words(shown)

    support.put(project, "1", "south", suits="0")
    shown = submit(client, shown)
    assert "Please check again" in words(shown)
    submit(client, shown)
    assert kept(project) == ["UC|DX"]


def test_a_rule_reads_the_event_of_the_allocation_field():
    events = [{"name": name, "forms": ["baseline", "randomization"]} for name in ("day_0_arm_1", "day_7_arm_1")]
    settings = design("simple") | {
        "field": "day_7_arm_1.arm",
        "fake_field": "",
        "time_field": "",
        "diagnostic_field": "",
    }
    project = support.make_project(fields=FIELDS, events=events, **settings)
    rows = [
        {"record_id": 1, "redcap_event_name": event["name"], SITE: "south", "suits": at}
        for at, event in enumerate(events)
    ]
    support.import_rows(project, rows)
    support.allocate_all(project)
    assert kept(project) == ["UC|DX|AZ"]


def test_a_field_that_a_rule_reads_cannot_be_marked_as_an_identifier_while_the_design_runs():
    support.go_live(make_project())
    marked = [replace(each, identifier=each.identifier or each.name == "suits") for each in FIELDS]
    with pytest.raises(Refusal) as refused:
        support.make_project(fields=marked, **design())
    assert "suits is marked as an identifier" in " ".join(refused.value.problems)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("forged", ["UC|DX|AZ", ""])
def test_verify_catches_an_altered_set(method, forged):
    project = make_project(method)
    enrol(project, 3, "south", suits="0")
    with support.guards_lifted():
        Allocation.objects.filter(number=2).update(available_arms=forged)
    assert "has been altered: its available arms" in support.verification(project)


def test_verify_catches_a_set_added_to_an_allocation_that_had_none():
    project = make_project(arms=[UC, DX])
    enrol(project, 1)
    with support.guards_lifted():
        Allocation.objects.update(available_arms="UC")
    assert "does not keep the arms that the record's values then made available" in support.verification(project)
