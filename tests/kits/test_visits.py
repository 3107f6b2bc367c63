import json
from datetime import timedelta
from unittest import mock

import pytest
from django.core.exceptions import PermissionDenied
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from randomization.conduct.error_flags import flag_in_error
from randomization.kits import visits
from randomization.kits.replacing import replace_kit
from randomization.models import Dispensing, Kit, Randomization
from tests import support
from tests.conduct.support import arm_of
from tests.html import Page, submit, text
from tests.kits.support import FIELDS, TITRATED, VISITS, Supplied, contents, days_later, first_kits, titrated
from tests.redcap.support import answer, call, refusal, token_for
from tests.support import command, entries, exported, verification
from trials.actions.approval import proposals
from trials.actions.capture.consent import record_withdrawal
from trials.dictionary.fields import FieldSpec
from trials.dictionary.schema import Schema
from trials.errors import Refusal

pytestmark = [pytest.mark.django_db, pytest.mark.usefixtures("noon")]


def ticking_clock():
    """Formulas read a later second each time, starting a minute from now."""
    moments = (timezone.now() + timedelta(seconds=at) for at in range(60, 999))
    return mock.patch.object(Schema, "now", lambda schema, site: schema.wall_time(site, next(moments)))


def test_each_visit_gives_the_number_and_type_that_the_record_calls_for():
    trial = titrated()
    heavy, light = trial.join(1, dose="high", weight=90), trial.join(2, dose="low", weight=60)

    for record, dose, last in ((heavy, "high", 3), (light, "low", 1)):
        arm = arm_of(record)
        assert contents(first_kits(record)) == [(arm, "low")]
        assert contents(trial.dispense(record, "week_4")) == [(arm, dose)] * 2
        assert contents(trial.dispense(record, "week_8")) == [(arm, dose)] * last
    assert "Kits given: 10" in command("verify", "trial")[0]


def test_the_page_the_command_and_the_api_give_the_same_kits_when_asked_again():
    trial = titrated()
    record, staff = trial.join(1, dose="high"), trial.client("site_staff")
    assert trial.url("dispense/week_4/", record) in Page(staff.get(trial.url("", record))).links
    asked = staff.get(trial.url("dispense/week_4/", record))
    assert "High dose" in text(asked)
    assert "2 kits of type high" in text(asked)
    assert not Dispensing.objects.filter(visit="week_4").exists()

    shown = [text(submit(staff, asked)) for _ in range(2)]

    kits = sorted(record.kits.filter(visit="week_4").values_list("number", flat=True))
    assert len(kits) == 2
    assert all(", ".join(kits) in each for each in shown)
    trial.correct(record, dose="low")
    expected = {"record": "1", "visit": "week_4", "kits": kits}
    assert json.loads(command("dispense", "trial", "1", "week_4", "--json")[0]) == expected
    token = token_for(trial.project, "site_staff", username="script")
    assert answer(token, action="dispense", record="1", visit="week_4", format="json") == expected
    assert (
        f'1,week_4,"{", ".join(kits)}"' in call(token, action="dispense", record="1", visit="week_4", format="csv")[1]
    )
    assert command("dispense", "trial", "1", "randomization")[0] == f"1, randomization: {first_kits(record)[0]}\n"
    assert len(entries(trial.project, "dispensed")) == 2


def test_the_api_dispenses_and_refuses_as_the_page_does():
    trial = titrated()
    trial.join(1, dose="low", weight=50)
    token = token_for(trial.project, "site_staff", username="script")

    asked = {"action": "dispense", "record": "1", "format": "json"}

    assert "out of order" in refusal(token, **asked, visit="week_8")
    assert "no visit" in refusal(token, **asked, visit="week_9")
    assert "cannot dispense" in refusal(token_for(trial.project, "monitor"), status=403, **asked, visit="week_4")
    assert len(answer(token, **asked, visit="week_8", reason="Missed week 4")["kits"]) == 1


def test_a_value_that_changes_while_the_page_is_open_is_confirmed_again():
    trial = titrated()
    record, staff = trial.join(1, dose="low"), trial.client("site_staff")
    asked = staff.get(trial.url("dispense/week_4/", record))
    trial.correct(record, dose="high")

    again = submit(staff, asked)

    assert "something changed" in text(again)
    assert "2 kits of type high" in text(again)
    assert record.kits.count() == 1
    submit(staff, again)
    assert contents(trial.dispense(record, "week_4")) == [(arm_of(record), "high")] * 2


def test_a_missing_answer_is_never_taken_for_the_lower_band():
    trial = titrated()
    record = trial.join(1)
    with pytest.raises(Refusal, match="Dose has no answer"):
        trial.dispense(record, "week_4")
    assert "Go to Dose" in text(trial.client("site_staff").get(trial.url("dispense/week_4/", record)))
    trial.correct(record, dose="low")
    trial.dispense(record, "week_4")

    with pytest.raises(Refusal, match="Weight has no answer"):
        trial.dispense(record, "week_8")


@pytest.mark.parametrize("weight", ["2.5", "-1", "101"])
def test_a_number_of_kits_that_is_not_whole_or_is_too_large_is_refused(weight):
    trial = titrated(visits=[VISITS[0], {"name": "next", "kits": "[weight]", "type": "[dose]", "min_days_left": 1}])

    with pytest.raises(Refusal, match="Weight has an answer that the design cannot"):
        trial.dispense(trial.join(1, dose="low", weight=weight), "next")


def test_the_first_visit_can_give_several_kits_by_the_values_confirmed_at_randomization():
    trial = titrated(
        visits=[{"name": "start", "kits": 2, "type": "[dose]", "min_days_left": 1}], kit_field="first_kits"
    )
    failure = trial.randomize(1).failure
    assert (failure.code, failure.field) == ("visit_value_missing", "dose")
    record, staff = trial.put(2, dose="high"), trial.client("site_staff")
    asked = staff.get(trial.url("randomize/", record))
    assert "High dose" in text(asked)

    result = text(submit(staff, asked))

    both = ", ".join(first_kits(record))
    assert contents(first_kits(record)) == [(arm_of(record), "high")] * 2
    assert both in result
    assert [row["kit"] for row in exported("export_allocations", "trial")] == [both]
    assert exported("export_records", "trial")[1]["first_kits"] == both


def test_a_later_visits_kit_field_shows_its_kits():
    trial = titrated(visits=[VISITS[0], VISITS[1] | {"kit_field": "later_kits"}])
    record = trial.join(1, dose="low")

    kits = trial.dispense(record, "week_4")

    assert exported("export_records", "trial")[0]["later_kits"] == ", ".join(kits)


def test_a_batch_never_gives_one_kit_twice_and_stops_when_an_arm_runs_out():
    trial = titrated(each=4)
    records = [trial.put(name) for name in range(10)]

    outcomes = support.allocate(trial.project, *records)

    given = [each.kit for each in outcomes if each.kit]
    assert len(given) == len(set(given)) == 7
    assert {each.failure.code for each in outcomes[7:]} == {"no_kit"}
    assert verification(trial.project) is None


def test_the_kits_are_spread_over_the_shelf():
    trial = titrated(each=100)
    trial.enroll(100)

    states = list(Kit.objects.filter(arm="A", type="low").order_by("number").values_list("state", flat=True))
    assert 8 < states[:50].count("given") < 42


@pytest.mark.parametrize(("later", "is_given"), [(5, True), (6, False)])
def test_a_kit_needs_its_visits_shelf_life(later, is_given):
    trial = titrated(each=0)
    trial.load("low", A=4, P=4, days=40)
    record = trial.join(1, dose="low")

    with days_later(later):
        assert (command("dispense", "trial", "1", "week_4")[1] is None) == is_given
        assert (trial.randomize(2).failure is None) == is_given
    assert record.kits.count() == (3 if is_given else 1)
    assert verification(trial.project) is None


def test_short_dated_kits_are_passed_over():
    trial = titrated(each=0)
    trial.load("low", A=30, P=30, days=34)
    trial.load("low", A=4, P=4, days=35)

    trial.dispense(trial.join(1, dose="low"), "week_4")

    today = trial.project.today()
    assert [(kit.expires - today).days for kit in Kit.objects.filter(state="given")] == [35] * 3


def test_an_unscheduled_visit_takes_a_reason_and_repeats_the_last():
    trial = titrated()
    record, staff = trial.join(1, dose="high", weight=50), trial.client("site_staff")
    trial.dispense(record, "week_4")
    assert "unscheduled" in command("dispense", "trial", "1", "unscheduled_1")[1]
    asked = staff.get(trial.url("dispense/unscheduled_1/", record))
    assert "Nothing was done" in text(submit(staff, asked))

    submit(staff, asked, reason="Going abroad")

    kits = trial.dispense(record, "unscheduled_1")
    assert contents(kits) == [(arm_of(record), "high")] * 2
    assert set(trial.dispense(record, "unscheduled_2", reason="Still abroad")).isdisjoint(kits)
    assert trial.dispense(record, "week_8")
    assert verification(trial.project) is None


def test_a_visit_out_of_order_takes_a_reason_either_way():
    trial = titrated()
    record = trial.join(1, dose="low", weight=50)

    for visit, why in (("week_8", "week_4 has not been dispensed"), ("week_4", "week_8 has been dispensed already")):
        with pytest.raises(Refusal, match=why):
            trial.dispense(record, visit, reason=" ")
        assert command("dispense", "trial", "1", visit, "--reason", "Came late")[1] is None
    assert verification(trial.project) is None


def test_somebody_flagged_in_error_gets_kits_only_with_a_reason():
    trial = titrated()
    record = trial.join(1, dose="low")
    flag_in_error(trial.access("investigator"), record, in_error=True, reason="Too young")

    with pytest.raises(Refusal, match="flagged"):
        trial.dispense(record, "week_4")
    assert trial.dispense(record, "week_4", reason="Treatment goes on")


def test_stopping_and_resuming_treatment_each_take_a_reason():
    trial = titrated()
    record, staff = trial.join(1, dose="low"), trial.client("site_staff")
    asked = staff.get(trial.url("treatment/", record))
    assert "Nothing was done" in text(submit(staff, asked))
    assert "Treatment is stopped" in text(submit(staff, asked, reason="Rash"))
    assert "already stopped" in text(submit(staff, asked, reason="Rash"))

    assert "is stopped" in command("dispense", "trial", "1", "week_4")[1]
    with pytest.raises(Refusal, match="is stopped"):
        replace_kit(trial.access("pharmacist"), record, current=first_kits(record)[0], reason="Lost")
    assert verification(trial.project) is None
    assert "Give a reason" in command("kits", "trial", "resume", "1", "--reason", "")[1]
    assert command("kits", "trial", "resume", "1", "--reason", "Rash has gone")[1] is None
    assert trial.dispense(record, "week_4")
    assert [each.details["stopped"] for each in entries(trial.project, "treatment_stopped")] == [True, False]


@pytest.mark.parametrize("ending", ["withdrawn", "locked"])
def test_nothing_is_dispensed_after_a_withdrawal_or_in_a_locked_trial(ending):
    trial = titrated()
    record, staff = trial.join(1, dose="low"), trial.client("site_staff")
    asked, token = (
        staff.get(trial.url("dispense/week_4/", record)),
        token_for(trial.project, "site_staff", username="api"),
    )
    if ending == "locked":
        trial.set_status("locked")
    else:
        record_withdrawal(trial.access("investigator"), record, reason="Asked to leave")

    assert ending in text(submit(staff, asked))
    assert ending in command("dispense", "trial", "1", "week_4", "--reason", "Please")[1]
    assert ending in refusal(token, action="dispense", record="1", visit="week_4", format="json")
    assert record.kits.count() == 1


def test_treatment_goes_on_in_a_paused_trial():
    trial = titrated()
    record = trial.join(1, dose="low")
    trial.set_status("paused")

    assert trial.dispense(record, "week_4")
    assert verification(trial.project) is None


def test_only_those_who_give_kits_at_the_site_can_dispense():
    trial = titrated()
    record = trial.join(1, dose="low")

    for name in ("monitor", "data_manager", trial.at_site("site_staff", "south")):
        with pytest.raises(PermissionDenied):
            trial.dispense(record, "week_4", by=name)
    pharmacist = trial.client("pharmacist")
    assert trial.url("visits/", record) in Page(pharmacist.get(trial.url("allocations/"))).links
    assert "Kits to give" in text(submit(pharmacist, pharmacist.get(trial.url("dispense/week_4/", record))))


def test_any_kit_can_be_replaced_by_one_of_its_own_type():
    trial = titrated()
    record, staff = trial.join(1, dose="high"), trial.client("site_staff")
    kept, lost = trial.dispense(record, "week_4")
    trial.correct(record, dose="low")
    url = trial.url("replace-kit/", record)
    form = Page(staff.get(f"{url}?kit={lost}")).main_form

    answers = [text(staff.post(url, form.data | {"reason": "Lost"}, follow=True)) for _ in range(2)]
    replace_kit(trial.access("site_staff"), record, current=first_kits(record)[0], reason="Wet")

    now = trial.dispense(record, "week_4")
    assert kept in now
    assert lost not in now
    assert "nothing was replaced" in answers[1]
    assert contents(now) == [(arm_of(record), "high")] * 2
    assert contents(first_kits(record)) == [(arm_of(record), "low")]
    assert verification(trial.project) is None


@pytest.mark.parametrize("by", ["site_staff", "pharmacist"])
@pytest.mark.parametrize("lacks_own_arm", [True, False])
def test_a_refusal_for_stock_is_the_same_whichever_arm_is_short(lacks_own_arm, by):
    trial = titrated(each=0)
    trial.load("low", A=3, P=3)
    record = trial.join(1, dose="high")
    trial.load("high", **{arm: 1 if (arm == arm_of(record)) == lacks_own_arm else 5 for arm in "AP"})

    with pytest.raises(Refusal) as refused:
        trial.dispense(record, "week_4", by=by)

    assert str(refused.value) == "No kit can be given at this site at the moment. Tell the pharmacist."
    assert entries(trial.project, "kit_refused")[0].details == {"what": "The visit week_4 was asked for"}
    assert record.kits.count() == 1


def test_a_dispensing_and_its_audit_entry_commit_together():
    trial = titrated()
    record = trial.join(1, dose="low")

    with (
        mock.patch.object(Randomization, "audit", side_effect=OSError("disk full")),
        pytest.raises(OSError, match="full"),
    ):
        trial.dispense(record, "week_4")

    assert (record.kits.count(), record.dispensings.count()) == (1, 1)


def test_pharmacists_and_whoever_dispensed_are_told(sent):
    trial = titrated()
    record = trial.join(1, dose="high")

    letters = sent(lambda: trial.dispense(record, "week_4"))

    assert letters.keys() == {"pharmacist", "site_staff"}
    assert ", ".join(trial.dispense(record, "week_4")) in letters["pharmacist"]


def test_no_query_of_a_dispensing_reads_a_whole_shelf():
    trial = titrated()
    record, access = trial.join(1, dose="high"), trial.access("site_staff")

    with CaptureQueriesContext(connection) as queries:
        visits.dispense(access, record, "week_4")

    of_shelves = [each["sql"] for each in queries if "in_stock" in each["sql"]]
    assert of_shelves
    assert all("LIMIT" in sql for sql in of_shelves)
    for sql in of_shelves if connection.vendor == "sqlite" else ():
        plan = str(connection.cursor().execute(f"EXPLAIN QUERY PLAN {sql}").fetchall())
        assert "kits_by_rank" in plan
        assert "TEMP B-TREE" not in plan
    for sql in (each["sql"] for each in queries if connection.vendor == "sqlite"):
        if sql.startswith("SELECT") and "randomization_dispensing" in sql:
            assert "record_id=?" in str(connection.cursor().execute(f"EXPLAIN QUERY PLAN {sql}").fetchall())


def test_a_manual_allocation_names_the_first_visits_kits():
    trial = titrated(visits=[VISITS[0] | {"kits": 2}, VISITS[1]])
    record, shelf = trial.put(1, dose="high"), Kit.objects.filter(type="low").order_by("number")
    kits, other = [each.number for each in shelf.filter(arm="P")[:2]], shelf.filter(arm="A")[0].number
    with pytest.raises(Refusal, match="cannot be this participant's"):
        trial.ask_for_manual(record, kit=f"{kits[0]} {other}")
    proposals.decline(
        trial.access("investigator"), trial.ask_for_manual(record, kit=" ".join(kits)), reason="Wrong time"
    )
    assert not Kit.objects.filter(state="held").exists()

    trial.approve(trial.ask_for_manual(record, by="data_manager", kit=",".join(kits)))

    assert (arm_of(record), trial.dispense(record, "randomization")) == ("P", kits)
    assert contents(trial.dispense(record, "week_4")) == [("P", "high")] * 2
    assert verification(trial.project) is None


def test_an_amendment_can_give_visits_to_a_trial_under_way():
    trial = Supplied.of(fields=FIELDS, kits=True)
    trial.load(A=5, P=5)
    record = trial.join(1, dose="high")
    trial.load("high", A=5, P=5)
    (kit,) = first_kits(record)

    trial.amend(**TITRATED)

    assert trial.dispense(record, "randomization") == [kit]
    assert contents(trial.dispense(record, "week_4")) == [(arm_of(record), "high")] * 2
    assert contents([replace_kit(trial.access("site_staff"), record, current=kit, reason="Wet")]) == [
        (arm_of(record), "")
    ]
    assert verification(trial.project) is None


def test_a_visit_that_has_been_dispensed_cannot_be_renamed():
    trial = titrated()
    trial.dispense(trial.join(1, dose="low"), "week_4")

    with pytest.raises(Refusal, match="week_4, so it must stay"):
        trial.amend(**TITRATED | {"visits": [VISITS[0], VISITS[1] | {"name": "month_1"}]})


def test_a_second_randomization_has_visits_and_kits_of_its_own():
    second = {"method": "simple", "field": "order", "kits": True, "visits": VISITS[:2]}
    second["modes"] = [{"arms": [{"code": "ABC"}, {"code": "CAB"}]}]
    main = support.DESIGN | {"kits": True, "visits": VISITS}
    document = {"sites": [{"code": "north"}], "randomization": main, "randomizations": {"other": second}}
    trial = Supplied(support.load_project(document, FIELDS)[0])
    trial.load("low", A=4, P=4)
    record, named = trial.join(1, dose="low"), ("--randomization", "other")
    for step in (["generate"], ["send", "north"]):
        assert command("kits", "trial", *step, "ABC=4", "CAB=4", "--type", "low", *named)[1] is None
    assert command("randomize", "trial", "1", *named)[1] is None

    theirs = json.loads(command("dispense", "trial", "1", "week_4", "--json", *named)[0])["kits"]

    assert contents(theirs) == [(record.allocations.get(randomization="other").arm, "low")] * 2
    assert contents(trial.dispense(record, "week_4")) == [(record.allocations.get(randomization="main").arm, "low")] * 2
    assert verification(trial.project) is None


def test_a_value_that_moves_with_the_clock_is_used_as_it_was_stored():
    since = FieldSpec("since", "follow_up", type="calc", choices_or_formula='datediff([seen_on], "now", "s")')
    later = {"name": "later", "type": 'if([since] > 0, "high", "low")', "min_days_left": 1}
    trial = titrated(fields=[*FIELDS, since], visits=[VISITS[0], later])
    record, access = trial.join(1, seen_on="2020-01-31"), trial.access("site_staff")

    with ticking_clock():
        kits = visits.dispense(access, record, "later")

    assert contents(kits) == [(arm_of(record), "high")]
    assert verification(trial.project) is None


def test_a_used_value_that_moves_with_the_clock_needs_a_reason_only_if_its_source_is_corrected():
    since = FieldSpec("since", "follow_up", type="calc", choices_or_formula='datediff([seen_on], "now", "s")')
    trial = titrated(fields=[*FIELDS, since, FieldSpec("remark", "follow_up")], eligibility="[since] > 0")
    trial.join(1, seen_on="2020-01-31")

    with ticking_clock():
        trial.put(1, remark="Doing well")
        with pytest.raises(Refusal, match="give a reason"):
            trial.put(1, seen_on="2020-01-30")

    assert verification(trial.project) is None
