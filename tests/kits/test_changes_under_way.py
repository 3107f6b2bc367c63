"""Amendments, corrected answers, and participants and kits that move, after kits have been given."""

from random import Random
from unittest import mock

import pytest
from django.utils import timezone

from randomization.kits import accountability, replacing, sheets, shipments, supply, visits
from randomization.kits.replacing import replace_kit
from randomization.models import CodeBreak, Kit
from tests import support
from tests.conduct.support import arm_of, inspect
from tests.html import submit, text
from tests.kits.support import CROSSOVER, FIELDS, SEQUENCES, Supplied, contents, crossover, first_kits, titrated
from tests.support import verification
from trials.actions.capture.consent import record_withdrawal
from trials.actions.capture.records import move_record
from trials.errors import Refusal

pytestmark = [pytest.mark.django_db, pytest.mark.usefixtures("noon")]
SIGNED = {"reason": "Rash", "password": support.PASSWORD}


def with_a_fourth_period(sequences=SEQUENCES):
    """It repeats the first."""
    arms = [{"code": each, "periods": ",".join(each + each[0])} for each in sequences]
    fourth = {"name": "period_4", "period": 4, "min_days_left": 14}
    return CROSSOVER | {"modes": [{"variables": ["sex"], "arms": arms}], "visits": [*CROSSOVER["visits"], fourth]}


def test_a_code_break_and_a_sealed_sheet_tell_a_period_that_was_added_later():
    trial = crossover()
    record, doctor = trial.join(1), trial.client("investigator")
    trial.amend(**with_a_fourth_period())
    url = trial.url("break-code/", record)
    fourth = f'Period 4</dt><dd class="headline">{arm_of(record)[0]}<'

    assert fourth in text(submit(doctor, doctor.get(url), **SIGNED, period=4))
    assert fourth in text(doctor.post(f"{url}?another", SIGNED | {"period": 0}, follow=True))
    (sheet,) = sheets.print_sheets(trial.access("pharmacist"), trial.site(), "participants", [])
    assert sheet.secret[-1] == f"Period 4: {arm_of(record)[0]}"


def test_a_dropped_sequence_keeps_a_period_that_was_added_before(tmp_path):
    trial = crossover()
    record = trial.join(1)
    trial.amend(**with_a_fourth_period())
    trial.amend(**with_a_fourth_period([each for each in SEQUENCES if each != arm_of(record)]))

    assert contents(trial.dispense(record, "period_4", reason="Skipped")) == [(arm_of(record)[0], "")]
    assert inspect(trial.archive(tmp_path)).endswith("Verified.\n")


def test_a_kit_from_before_there_were_visits_is_replaced_with_the_first_visits_shelf_life(tmp_path):
    trial = Supplied.of(fields=FIELDS, kits=True)
    trial.load(A=9, P=9, days=34)
    record, staff = trial.join(1), trial.access("site_staff")
    trial.amend(fields=FIELDS, kits=True, visits=[{"name": "first", "min_days_left": 35}])

    with pytest.raises(Refusal, match="No kit can be given"):
        replace_kit(staff, record, current=first_kits(record)[0], reason="Wet")
    lasting = trial.load(A=1, P=1, days=35).content["kits"]
    assert replace_kit(staff, record, current=first_kits(record)[0], reason="Wet") in lasting
    assert inspect(trial.archive(tmp_path)).endswith("Verified.\n")


@pytest.mark.parametrize("cheat", ["stopped", "withdrawn", "no shelf life"])
def test_both_verifiers_catch_a_replacement_that_should_have_been_refused(cheat, tmp_path):
    trial = titrated(each=3)
    record, staff = trial.join(1), trial.access("site_staff")
    patch = mock.patch.object(replacing, "require_treatable")
    if cheat == "stopped":
        visits.set_stopped(staff, record, stopped=True, reason="Rash")
    elif cheat == "withdrawn":
        record_withdrawal(trial.access("investigator"), record, reason="Left")
    else:
        patch = mock.patch.object(replacing.DesignSpec, "margin_at", return_value=1)

    with patch:
        replace_kit(staff, record, current=first_kits(record)[0], reason="Wet")

    assert "should have been refused" in verification(trial.project)
    with mock.patch("trials.actions.conduct.archive.verify", return_value=mock.Mock(mismatch=None)):
        assert "Audit entry" in inspect(trial.archive(tmp_path))


def test_kits_are_not_offered_once_the_dose_behind_them_is_corrected():
    trial = titrated()
    record, staff = trial.join(1, dose="high"), trial.client("site_staff")
    trial.dispense(record, "week_4")
    url = trial.url("dispense/week_4/", record)
    assert "Kits to give" in text(staff.get(url))

    trial.correct(record, dose="low")

    page = text(staff.get(url))
    assert "2 kits of type low" in page
    assert "Kits to give" not in page


def test_replacing_a_kit_of_an_earlier_period_is_warned_of():
    trial = crossover()
    record, staff = trial.join(1), trial.client("site_staff")
    (old,), (new,) = first_kits(record), trial.dispense(record, "period_2")

    assert "gone on to another period" in text(staff.get(trial.url(f"replace-kit/?kit={old}", record)))
    assert "gone on to" not in text(staff.get(trial.url(f"replace-kit/?kit={new}", record)))


def test_the_new_sites_pharmacist_looks_after_the_kits_of_a_participant_who_has_moved():
    trial = titrated(each=2)
    record, south = trial.join(1), trial.site("south")
    move_record(trial.access("data_manager"), record, site=south, reason="Moved house")
    (kit,), pharmacist = first_kits(record), trial.access(trial.at_site("pharmacist", "south"))

    assert [sheet.title for sheet in sheets.print_sheets(pharmacist, south, "kits", [])] == [f"Kit {kit}"]
    sheets.record_opened_sheet(pharmacist, of="kits", name=kit, opened_by="x", at=timezone.now(), reason="y")
    accountability.record_return(pharmacist, record, kit, units=2)
    accountability.destroy_kits(pharmacist, [kit], reason="Certificate 3")

    assert CodeBreak.objects.get().record == record
    assert [(each.number, each.destroyed) for each in accountability.visible_kits(pharmacist, "test")] == [(kit, True)]


def test_a_kit_is_withdrawn_for_its_opened_sheet_only_if_nobody_is_said_to_have_it():
    trial = titrated(each=1)
    kit, pharmacist = Kit.objects.first(), trial.client("pharmacist")
    form = pharmacist.get(trial.url("kits/sheets/opened/"))
    told = {"name": kit.number, "opened_by": "x", "reason": "y", "at": "2025-01-01T00:00"}

    assert "enter that first" in text(submit(pharmacist, form, **told))
    assert Kit.objects.get(pk=kit.pk).state == "in_stock"
    assert "It is withdrawn" in text(submit(pharmacist, form, **told, is_unused="on"))


def sent_on(trial):
    """Returns the first shipment's number, the second's, and the kits that were in both."""
    first = trial.load("low", A=2, P=2)
    kits = [Kit.objects.filter(arm=arm).first().number for arm in "AP"]
    return (
        first.number,
        supply.send_kits(trial.access("pharmacist"), trial.site("south"), counts={}, numbers=kits),
        kits,
    )


def test_a_quarantine_follows_the_kits_that_were_sent_on():
    trial = titrated(each=0)
    (first, second, _), pharmacist = sent_on(trial), trial.access("pharmacist")

    receipt = shipments.quarantine_shipment(pharmacist, first, reason="Too warm")

    assert f"under shipment {second.number}" in receipt.warnings[0]
    assert trial.randomize(1, "south").failure.code == "no_kit"
    shipments.release_shipment(pharmacist, second.number, reason="Stable")
    assert trial.join(1, "south")
    assert verification(trial.project) is None


def test_a_sites_pharmacist_is_told_which_kits_their_quarantine_cannot_reach():
    trial = titrated(each=0)
    first, _, kits = sent_on(trial)

    receipt = shipments.quarantine_shipment(trial.access(trial.at_site("pharmacist", "north")), first, reason="Warm")

    assert receipt.warnings == [
        f"Sent on to another site, whose pharmacist must quarantine them: {', '.join(sorted(kits))}."
    ]


def test_lots_that_are_serial_numbers_by_arm_are_caught():
    trial = titrated(each=0)
    numbers = Random(1).sample(range(1000, 10000), 24)
    rows = [f"{number},{'AP'[at % 2]},low,{'XY'[at % 2]}{at}" for at, number in enumerate(numbers)]

    with pytest.raises(Refusal) as refusal:
        supply.upload_kits(trial.access("pharmacist"), "\n".join(["kit,arm,type,lot", *rows]).encode(), "kits.csv")
    assert "lot tells of its arm" in str(refusal.value)
