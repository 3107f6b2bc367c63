import io
import json
import zipfile
from dataclasses import replace
from datetime import UTC, datetime

import pytest
from django.core.management import CommandError, call_command

from benchmarks.stand_in import StandIn
from randomization.connector import decisions
from randomization.design.freezing import review
from randomization.design.spec import ArmSpec, ModeSpec
from randomization.models import Allocation, Design, Randomization
from tests import support
from tests.connector.support import (
    FIELDS,
    GROUPS,
    READY,
    allocation,
    committed,
    connect,
    enroll,
    randomized,
    state,
    sync,
    work,
)
from tests.html import submit, upload
from trials.dictionary.fields import FieldSpec
from trials.dictionary.schema import SITE
from trials.models import Project

MOVE = "/projects/trial/redcap/move/"
SETTINGS = {
    "enabled": True,
    "rando-event": "41",
    "rando-field": "arm",
    "rando-date-field": "when",
    "rando-date-tz": "U",
    "bogus-field": "fake",
    "diag-field": "working",
    "rando-protect-value": True,
    "rando-submit-form": "enrollment",
    "minim-modes": ["true"],
    "minim-mode": [None],
    "rando-code": [["A", "P"]],
    "rando-desc": [["Aspirin", "Placebo"]],
    "rando-ratio": [["1", "1"]],
    "minim-event": [["41"]],
    "minim-field": [["sex"]],
}


def exported(settings):
    def row(key, value):
        kind = "boolean" if isinstance(value, bool) else "json-array" if isinstance(value, list) else "string"
        stored = value if isinstance(value, str) else json.dumps(value)
        return {"external_module_id": "7", "project_id": "212", "key": key, "type": kind, "value": stored}

    return json.dumps([row(key, value) for key, value in settings.items()])


def zipped(**files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for prefix, content in files.items():
            archive.writestr(f"modules/{prefix}/settings.json", content)
    return stream.getvalue()


def settings_file(changes=None):
    return zipped(other=exported({"colour": "red"}), minimization=exported(SETTINGS | (changes or {})))


@pytest.fixture
def run(tmp_path):
    """Gives what import_module_settings printed on both streams, and any refusal."""

    def with_settings(changes=None, *more):
        (tmp_path / "settings.zip").write_bytes(changes if isinstance(changes, bytes) else settings_file(changes))
        said = io.StringIO()
        try:
            call_command("import_module_settings", "trial", tmp_path / "settings.zip", *more, stdout=said, stderr=said)
        except CommandError as error:
            return said.getvalue(), str(error)
        return said.getvalue(), None

    return with_settings


@pytest.fixture
def bare(db):
    return support.load_project({}, FIELDS)[0]


@pytest.fixture
def running(redcap):
    """The module has randomized three, in another order than that of their names."""
    for name, num, arm in [("a", 3, "A"), ("b", 1, "A"), ("c", 2, "A")]:
        earlier = {"arm": arm, "fake": "P", "when": f"2026-01-0{num} 09:30:00", "working": json.dumps({"num": num})}
        redcap.put(name, group="north", **READY, **earlier)
    redcap.put("screened", group="north", sex="M")
    assert connect(redcap)[1] is None
    return Project.objects.get()


def draft():
    return Design.objects.get().spec()


def test_every_setting_becomes_its_part_of_the_design(bare, run):
    changes = {
        "rando-logic": "[consent] = '1'",
        "rando-submit-any-status": True,
        "rando-submit-status-reset": True,
        "stratify": True,
        "strat-event": ["41", "41"],
        "strat-field": [SITE, "cohort"],
        "mode-variable": True,
        "mode-event": "41",
        "mode-field": "cohort",
        "minim-mode": ["adult", "child"],
        "rando-code": [["A", "P"], ["C", "P", None]],
        "rando-desc": [["Aspirin", "Placebo"], ["Clopidogrel", None, None]],
        "rando-ratio": [["2", "1"], ["1", "1", None]],
        "minim-event": [["41", "41"], ["41"]],
        "minim-field": [["sex", "band"], ["smoker"]],
        "random-factor": "C",
        "random-percent": "12.5",
        "initial-random": "4",
        "initial-random-strata": "C",
        "ir-strat-event": ["41"],
        "ir-strat-field": ["smoker"],
    }

    assert run(changes, "--number-field", "rand_no")[1] is None

    assert replace(Randomization(bare).required_version().spec, fields={}) == support.spec(
        **{"time_field": "when", "fake_field": "fake", "diagnostic_field": "working", "number_field": "rand_no"},
        **{"on_submit": "enrollment", "on_submit_status": "any", "reset_on_refusal": True, "blinded": True},
        **{"eligibility": "[consent] = '1'", "strata": (SITE, "cohort"), "mode_field": "cohort"},
        **{"random_factor": "C", "random_percent": 12.5, "initial_random": 4, "initial_count": "fields"},
        initial_count_fields=("smoker",),
        modes=(
            ModeSpec("adult", (ArmSpec("A", "Aspirin", 2), ArmSpec("P", "Placebo", 1)), ("sex", "band")),
            ModeSpec("child", (ArmSpec("C", "Clopidogrel", 1), ArmSpec("P", "", 1)), ("smoker",)),
        ),
    )
    assert support.verification(bare) is None


def test_what_the_module_ignores_is_ignored_and_no_random_element_is_added(bare, run):
    hidden = {"stratify": False, "strat-field": ["cohort"], "mode-field": "cohort", "minim-mode": ["adult", "child"]}
    hidden |= {"rando-code": [["A", "P"], ["C", "P"]], "random-percent": "20", "initial-random-strata": "C"}

    said, _ = run(hidden | {"ir-strat-field": ["smoker"], "rando-protect-value": False})

    settings = draft().settings
    assert (draft().strata, draft().mode_field, [each.value for each in draft().modes]) == ((), "", [""])
    assert (settings.random_factor, settings.initial_count, settings.ratio_may_drift) == ("", "project", False)
    assert (draft().blinded, "open-label: each arm is written" in said, "Left out" in said) == (False, True, False)


def test_a_factor_with_no_percentage_never_comes_up(bare, run):
    run({"random-factor": "R"})

    assert draft().settings.random_percent == 0


def test_a_rule_that_lets_the_ratio_drift_is_kept(bare, run):
    run({"rando-ratio": [["2", "1"]], "random-factor": "S", "random-percent": "40"})

    assert (
        review(Randomization(bare)).is_in_force,
        draft().settings.ratio_may_drift,
        draft().settings.preserve_ratio,
    ) == (
        True,
        True,
        False,
    )


def test_the_rule_replaces_the_drafts_own_and_the_rest_of_the_draft_stays(db, run):
    support.make_project(
        fields=FIELDS, measure="range", random_factor="R", strata=[SITE], target=90, status_field="rand_status"
    )

    run()

    assert (draft().settings.measure, draft().settings.random_factor, draft().strata) == ("totals", "", ())
    assert (draft().target, draft().status_field) == (90, "rand_status")


def test_what_was_left_out_is_named(bare, run):
    said, _ = run({"rando-manual-roles": "Admin", "diag-download": "A", "testrun-status": "{}", "pack-size": "4"})

    assert all(
        f"Left out: {key}" in said for key in ("rando-manual-roles", "diag-download", "testrun-status", "pack-size")
    )
    assert said.count("Left out") == 4


def test_in_a_live_trial_it_is_only_a_draft(db, run):
    project = support.go_live(support.make_project(fields=FIELDS))

    assert "only a draft" in run()[0]
    assert (Randomization(project).required_version().spec.on_submit, draft().on_submit) == ("", "enrollment")


def test_a_draft_that_fails_a_check_is_kept_for_a_designer_to_mend(bare, run):
    said, error = run({"rando-logic": "datediff([seen_on], 'today', 'd') < 7"})

    assert (error, "cannot take effect until" in said, review(Randomization(bare)).in_force) == (None, True, None)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_json_file_alone_will_do(bare, run, encoding):
    assert run(exported(SETTINGS).encode(encoding))[1] is None
    assert draft().field == "arm"


@pytest.mark.parametrize(
    ("given", "said"),
    [
        (b"record_id,arm\n", "not REDCap's export"),
        (b'{"rando-field": "arm"}', "not REDCap's export"),
        (b"[" * 100_000, "not REDCap's export"),
        (settings_file()[:200], "damaged"),
        (zipped(other=exported({"colour": "red"})), "no setting rando-field"),
        (zipped(one=exported(SETTINGS), two=exported(SETTINGS)), "several minimization modules"),
        (zipped(minimization=" " * 6_000_000), "more than the 5 MB"),
        ({"minim-field": [["gender"]]}, "minim-field names gender, which is not a field"),
        ({"rando-ratio": [["1", "half"]]}, "rando-ratio must be a whole number"),
        ({"rando-ratio": [["1", "0"]]}, "ratio must be a whole number from 1"),
        ({"rando-code": "A"}, "rando-code"),
        ({"rando-field": " "}, "rando-field is blank"),
        (b'[{"key": "rando-field", "type": "string", "value": null}]', "no setting rando-field"),
        ((exported(SETTINGS)[:-1] + "," + exported({"rando-field": "fake"})[1:]).encode(), "rando-field twice"),
        ({"random-factor": "X", "random-percent": "5"}, "random_factor must be one of"),
        ({"random-factor": "S", "random-percent": "nan"}, "random-percent must be a number"),
        ({"rando-submit-form": "consent_form"}, "not a form of this project"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_by_its_cause_and_nothing_is_stored(bare, run, given, said):
    assert said in run(given)[1]
    assert not Design.objects.exists()


def test_events_are_known_by_redcaps_ids_by_name_or_by_being_the_only_one(db, run):
    events = {"screening_arm_1": ["baseline"], "day_0_arm_1": ["baseline", "enrollment", "randomization"]}
    support.load_project({"events": [{"name": name, "forms": forms} for name, forms in events.items()]}, FIELDS)
    at_42 = {"rando-event": "42"}

    assert "sex is in several events" in run(at_42)[1]
    assert run(at_42, "--event", "41=day_0_arm_1")[1] is None
    assert (draft().field, draft().on_submit, draft().variables) == (
        "day_0_arm_1.arm",
        "day_0_arm_1.enrollment",
        ["day_0_arm_1.sex"],
    )
    assert run({"minim-event": [["day_0_arm_1"]]})[1] is None
    with StandIn(FIELDS, events, GROUPS) as redcap:
        connect(redcap)
        assert run(at_42)[1] is None
    assert draft().variables == ["screening_arm_1.sex"]


def test_a_preview_shows_the_design_and_the_order_and_stores_nothing(running, run):
    said, error = run(None, "--with-allocations", "--check-only")

    assert error is None
    assert "Allocation 1: record b, 2026-01-01 09:30:00 UTC\nAllocation 2: record c" in said
    assert all(each in said for each in ("Who is randomized, and when", "add --unblinded", "Nothing was stored"))
    assert (Design.objects.count(), Allocation.objects.count(), running.run.records.count()) == (0, 0, 0)
    assert support.entries(running, "arm_seen") == []
    assert "By arm: Aspirin (A): 3." in run(None, "--with-allocations", "--check-only", "--unblinded")[0]
    assert len(support.entries(running, "arm_seen")) == 1


def test_a_running_trial_moves_in_one_step_and_carries_on_from_its_counts(redcap, running, run):
    support.admit_together(running, {"asker": "designer", "approver": "designer"})
    signed = ["--go-live", "--by", "asker", "--approved-by", "approver", "--reason", "Moving"]

    with committed():
        assert run(None, "--with-allocations", "--number-field", "rand_no", *signed)[1] is None
    sync()
    assert (randomized(running), running.run.is_live, redcap.written) == (["b", "c", "a"], True, [])
    assert (allocation("c").randomized_at, allocation("c").fake_arm) == (datetime(2026, 1, 2, 9, 30, tzinfo=UTC), "P")
    assert (allocation("c").diagnostics, state("c").findings) == ('{"num": 2}', [])

    enroll(redcap, "d")

    assert (redcap.value("d", "rand_no"), allocation("d").arm, redcap.value("d", "arm")) == ("4", "P", "")
    assert support.verification(running) is None


def test_encrypted_diagnostics_are_left_out_and_times_give_the_order(redcap, running, run):
    redcap.put("c", working="1/c2VjcmV0")

    assert "encrypted or unreadable, and were left out: 1." in run(None, "--with-allocations")[0]
    assert (randomized(running), allocation("c").diagnostics) == (["b", "c", "a"], "")


@pytest.mark.parametrize("clock", ["S", "", "P"])
def test_times_that_are_not_said_to_be_utc_need_their_zone(running, run, clock):
    assert "give their time zone" in run({"rando-date-tz": clock}, "--with-allocations")[1]
    assert run({"rando-date-tz": clock}, "--with-allocations", "--time-zone", "America/Chicago")[1] is None
    assert allocation("b").randomized_at == datetime(2026, 1, 1, 15, 30, tzinfo=UTC)


def test_a_date_only_time_field_is_read_and_gets_a_date(redcap, run):
    redcap.fields["when"] = replace(redcap.fields["when"], validation="date_dmy")
    redcap.settings["in_production"] = 0
    for name, num in [("a", 2), ("b", 1)]:
        redcap.put(name, group="north", **READY, arm="A", when="2026-01-05", working=json.dumps({"num": num}))
    connect(redcap)

    with committed():
        assert run({"rando-date-tz": "S"}, "--with-allocations")[1] is None
    enroll(redcap, "c")

    assert randomized(Project.objects.get()) == ["b", "a", "c"]
    assert redcap.value("c", "when") == f"{allocation('c').randomized_at:%Y-%m-%d}"


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"arm": ""}, "Record c, field arm: it is blank"),
        ({"working": '{"num": 1}'}, "Records b and c have the same num"),
        ({"sex": "?"}, "Record c: sex has a value that the dictionary does not allow"),
    ],
)
def test_a_fault_in_one_record_is_named_and_nothing_moves(redcap, running, run, change, said):
    redcap.put("c", **change)

    assert said in run(None, "--with-allocations")[1]
    assert (Design.objects.count(), Allocation.objects.count()) == (0, 0)


def test_a_live_trial_randomizes_nobody_before_its_earlier_allocations_are_taken_over(redcap, running, run):
    run(None, "--number-field", "rand_no")
    with committed():
        support.go_live(running)

    enroll(redcap, "d")
    assert "REDCap holds earlier allocations" in support.command("sync_redcap", "trial")[1]
    assert randomized(running) == []

    assert run(None, "--with-allocations")[1] is None
    work()
    assert (randomized(running), redcap.value("d", "rand_no")) == (["b", "c", "a", "d"], "4")


def test_a_data_manager_can_say_that_earlier_allocations_are_not_this_trials(redcap, running, run):
    run()
    with committed():
        support.go_live(running)
    enroll(redcap, "d")

    decisions.acknowledge(support.shell(running), list("abc"), "From the pilot")
    work()

    assert randomized(running) == ["d"]


@pytest.mark.parametrize("more", [[], ["--with-allocations"]])
def test_a_test_run_gives_no_arm_to_a_participant_of_a_running_trial(redcap, running, run, more):
    with committed():
        assert run({"rando-protect-value": False}, *more)[1] is None

    enroll(redcap, "d")

    assert "would get a test allocation" in support.command("sync_redcap", "trial")[1]
    assert ("d" in randomized(running), redcap.written) == (False, [])
    with committed():
        support.go_live(running)
    assert run({"rando-protect-value": False}, "--with-allocations")[1] is None
    work()
    decisions.randomize_listed(support.shell(running), ["d"], "Enrolled during the move")
    assert randomized(running) == ["b", "c", "a", "d"]


def test_an_arm_that_a_test_run_wrote_is_not_taken_over(redcap, running, run):
    redcap.settings["in_production"] = 0
    with committed():
        run({"rando-protect-value": False})
    enroll(redcap, "practice")
    redcap.settings["in_production"] = 1
    with committed():
        support.go_live(running)

    assert run({"rando-protect-value": False}, "--with-allocations")[1] is None
    assert (redcap.value("practice", "arm") != "", randomized(running)) == (True, ["b", "c", "a"])


def test_a_formula_on_the_modules_date_does_not_stand_in_the_way(redcap, run):
    formula = 'datediff([when], [seen_on], "d")'
    redcap.fields["days"] = FieldSpec("days", "randomization", type="calc", label="Days", choices_or_formula=formula)
    connect(redcap)

    assert "only REDCap works them out: days" in run()[0]
    assert review(Randomization(Project.objects.get())).is_in_force
    assert support.verification(Project.objects.get()) is None


def test_on_the_page_a_designer_imports_and_a_statistician_takes_over_each_after_a_preview(redcap, running, sign_in):
    designer, statistician = sign_in(running, "designer"), sign_in(running, "statistician")
    asked = {"with_allocations": "on"}
    assert "takes a designer" in statistician.post(MOVE, asked | {"file": upload("s.zip", settings_file())}).text

    preview = designer.post(MOVE, asked | {"file": upload("s.zip", settings_file()), "status_field": "rand_status"})
    assert ("This is a preview." in preview.text, Design.objects.exists()) == (True, False)
    assert "The settings are imported." in submit(designer, preview).text
    assert (draft().status_field, randomized(running)) == ("rand_status", [])

    preview = statistician.post(MOVE, asked | {"time_zone": "UTC"})
    redcap.put("late", group="north", **READY, arm="P", when="2026-01-09 09:30:00", working='{"num": 4}')
    again = submit(statistician, preview)
    assert ("has changed since your preview" in again.text, randomized(running)) == (True, [])
    assert "The allocations are taken over." in submit(statistician, again).text
    assert randomized(running) == ["b", "c", "a", "late"]
    assert sign_in(running, "data_manager").get(MOVE).status_code == 403
