"""`verify`, the archive's verifier, and entering kits that were not drawn here."""

import csv
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from unittest import mock

import pytest
from django.core.exceptions import PermissionDenied

from randomization.kits import accountability, dispensing, entering, importing, shipments, supply, visits
from randomization.kits.replacing import enter_lost_replacement, replace_kit
from randomization.kits.shelf import Shelf
from randomization.models import Kit
from tests import support
from tests.blinding.crawler import undone
from tests.conduct.support import arm_of, inspect
from tests.html import submit, text, upload
from tests.kits.support import FIELDS, VISITS, Supplied, contents, days_later, first_kits, titrated
from tests.support import SITE, command, entries, verification
from trials.actions.capture.consent import record_withdrawal
from trials.actions.conduct import restores
from trials.errors import Refusal

pytestmark = [pytest.mark.django_db, pytest.mark.usefixtures("noon")]
PLANTS = {
    "UPDATE randomization_kit SET type = 'low' WHERE state = 'in_stock'": "A kit of",
    'UPDATE randomization_kit SET "rank" = 5': "A kit of",
    "UPDATE randomization_kit SET visit = 'week_8' WHERE visit = 'week_4'": "A kit of",
    "UPDATE randomization_kit SET units_returned = 0 WHERE units_returned = 3": "A kit of",
    "UPDATE randomization_kit SET destroyed = false": "A kit of",
    "UPDATE randomization_dispensing SET type = 'low'": "its visits",
    "DELETE FROM randomization_dispensing WHERE visit = 'week_4'": "its visits",
    "UPDATE randomization_kitmove SET moved_by = 'monitor'": "Kit movement 1",
    "UPDATE randomization_kitmove SET what = 'received' WHERE what = 'quarantined'": "Kit movement",
    "UPDATE randomization_kitmove SET site_id = NULL": "Kit movement 2",
    "DELETE FROM randomization_treatmentstop": "treatment is stopped",
}


def eventful():
    trial = titrated(visits=[VISITS[0] | {"kits": 2}, VISITS[1] | {"kit_field": "later_kits"}], kit_field="first_kits")
    first, second, staff = trial.join(1, dose="high"), trial.join(2, dose="low"), trial.access("site_staff")
    lost, used = trial.dispense(first, "week_4")
    trial.dispense(first, "unscheduled_1", reason="Holiday")
    for kit in (lost, first_kits(first)[0]):
        replace_kit(staff, first, current=kit, reason="Lost")
    accountability.record_return(staff, first, used, units=3)
    accountability.destroy_kits(trial.access("pharmacist"), [used], reason="Certificate 7")
    visits.set_stopped(staff, second, stopped=True, reason="Rash")
    shipments.quarantine_shipment(trial.access("pharmacist"), 2, reason="Too warm")
    return trial


def test_both_verifiers_replay_every_dispensing(tmp_path):
    trial = eventful()

    assert "Kits given: 10" in command("verify", "trial")[0]
    assert "Kits given: 10" in (said := inspect(trial.archive(tmp_path)))
    assert said.endswith("Verified.\n")


def test_each_fault_planted_by_raw_sql_is_caught(subtests):
    trial = eventful()
    for statement, named in PLANTS.items():
        with subtests.test(statement), undone():
            with support.guards_lifted() as cursor:
                cursor.execute(statement)
            assert named in verification(trial.project)


def _with_order(**changes):
    honest = visits.order_for
    return mock.patch.object(visits, "order_for", lambda *arguments: replace(honest(*arguments), **changes))


CHEATS = {
    "another draw": lambda: mock.patch.object(
        Shelf, "draw", lambda shelf, arm, rank, draw=Shelf.draw: draw(shelf, arm, (rank + 2**52) % 2**53)
    ),
    "the other arm": lambda: mock.patch.object(
        visits, "treatment_of", lambda _, allocation, __: "AP"[allocation.arm == "A"]
    ),
    "no shelf life": lambda: _with_order(min_days_left=1),
    "a kit too many": lambda: _with_order(count=3),
    "another type": lambda: _with_order(type="low"),
    "after a withdrawal": lambda: mock.patch.object(visits, "require_treatable"),
}


@pytest.mark.parametrize("cheat", CHEATS)
def test_both_verifiers_catch_a_server_that_dispenses_wrongly(cheat, tmp_path):
    trial = titrated(each=40)
    record = trial.join(1, dose="high")
    if cheat == "after a withdrawal":
        record_withdrawal(trial.access("investigator"), record, reason="Left")

    with CHEATS[cheat]():
        trial.dispense(record, "week_4")

    assert "in audit" in verification(trial.project)
    with mock.patch("trials.actions.conduct.archive.verify", return_value=mock.Mock(mismatch=None)):
        assert "Audit entry" in inspect(trial.archive(tmp_path))


def test_a_kit_that_expires_today_is_not_given_and_one_given_by_the_last_release_still_verifies(tmp_path):
    trial = Supplied.of(kits=True)
    trial.load(A=20, P=20, days=1)
    trial.load(A=3, P=3, days=2)
    load = dispensing.Dispensary.load

    def as_released(dispensary, sites):
        with days_later(-1):
            load(dispensary, sites)
        dispensary._days["north"] += timedelta(1)

    with days_later(1):
        with mock.patch.object(dispensing.Dispensary, "load", as_released):
            old = [trial.join(name).kits.get().expires for name in range(4)]
        new = [trial.join(name).kits.get().expires for name in (4, 5)]
        today = trial.project.today()

    assert today in old
    assert new == [today + timedelta(1)] * 2
    assert ["min_days_left" in each.details for each in entries(trial.project, "kit_given")] == [False] * 4 + [True] * 2
    assert verification(trial.project) is None
    assert inspect(trial.archive(tmp_path)).endswith("Verified.\n")


def test_a_dispensing_that_a_restore_lost_is_entered_again(tmp_path):
    trial = titrated()
    record = trial.join(1, dose="high", weight=50)
    with undone():
        kits = trial.dispense(record, "week_4")
        new = replace_kit(trial.access("site_staff"), record, current=kits[0], reason="Wet")
        last = trial.dispense(record, "week_8")
    restores.verify_and_pause("operator", datetime.now(UTC))
    pharmacist, url = trial.client("pharmacist"), trial.url("dispense/week_4/", record)
    assert "each visit and replacement" in text(pharmacist.get(trial.url("status/restored/")))
    assert "until the trial resumes" in text(trial.client("site_staff").get(url))
    with pytest.raises(PermissionDenied):
        entering.enter_lost_dispensing(trial.access("site_staff"), record, "week_4", kits=kits, reason="Lost")
    other = Kit.objects.filter(type="high").exclude(arm=arm_of(record)).first().number
    assert "Check their numbers" in text(
        submit(pharmacist, pharmacist.get(url), kits=f"{kits[0]} {other}", reason="Lost")
    )

    submit(pharmacist, pharmacist.get(url), kits="\n".join(kits), reason="Lost in the restore")
    enter_lost_replacement(trial.access("pharmacist"), record, current=kits[0], kit=new, reason="Lost too")
    assert command("dispense", "trial", "1", "week_8", "--kit", *last, "--reason", "Lost too")[1] is None

    investigator = trial.client("investigator")
    signed = {"entered": "on", "reason": "All are entered", "password": support.PASSWORD}
    submit(investigator, investigator.get(trial.url("status/to/live/"), follow=True), **signed)
    assert (trial.dispense(record, "week_4"), trial.dispense(record, "week_8")) == (sorted([kits[1], new]), last)
    assert trial.dispense(record, "unscheduled_1", reason="Under the new secret")
    assert (
        "only after a restore" in command("dispense", "trial", "1", "unscheduled_2", "--kit", other, "--reason", "x")[1]
    )
    assert inspect(trial.archive(tmp_path)).endswith("Verified.\n")


def moved_here(trial):
    rows = [
        {
            "record_id": name,
            SITE: "north",
            "sex": "F",
            "dose": "high",
            "weight": 50,
            "arm": arm,
            "when": "2025-01-02 10:00:00",
        }
        for name, arm in (("1", "A"), ("2", "P"))
    ]
    support.import_records(
        support.shell(trial.project, unblinded=True),
        support.as_csv(rows),
        "records.csv",
        support.ImportOptions(with_allocations=True, reason="Moved here"),
    )
    return list(trial.project.run.records.order_by("name"))


GIVEN = "record,visit,kit,date\n1,week_4,H1,2025-01-30\n1,randomization,L1,2025-01-02\n1,week_4,H2,2025-01-30\n"


def with_old_kits():
    trial = titrated()
    listed = b"kit,arm,type\nL1,A,low\nL2,P,low\nH1,A,high\nH2,A,high\nH3,P,high\n"
    supply.upload_kits(trial.access("pharmacist"), listed, "kits.csv", accept_predictable=True)
    return trial, *moved_here(trial)


def test_a_trial_that_moves_here_imports_the_kits_already_given(tmp_path):
    trial, first, second = with_old_kits()
    pharmacist = trial.client("pharmacist")

    page = pharmacist.get(trial.url("kits/import/"))
    assert "Kits imported: 3" in text(
        submit(pharmacist, page, file=upload("given.csv", GIVEN.encode()), reason="Moved")
    )

    assert trial.dispense(first, "week_4") == ["H1", "H2"]
    assert contents(trial.dispense(first, "week_8")) == [("A", "high")]
    assert contents(trial.dispense(second, "randomization")) == [("P", "low")]
    stories = csv.DictReader(command("kits", "trial", "accountability")[0].splitlines())
    assert [row["given_on"] for row in stories if (row["kit"], row["event"]) == ("H1", "given")] == ["2025-01-30"]
    assert inspect(trial.archive(tmp_path)).endswith("Verified.\n")


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("2,randomization,H1,2025-01-02", "also in row 2"),
        ("1,week_8,H3,2025-02-27", "does not hold the participant's treatment"),
        ("2,week_5,H3,2025-02-27", "no visit"),
        ("3,week_4,H3,2025-02-27", "whose allocation was imported"),
        ("2,week_4,H9,2025-02-27", "no unused kit"),
        ("2,week_4,H3,2999-02-27", "future"),
        ("2,week_4,H3,soon", "write a date"),
    ],
)
def test_one_wrong_row_stops_the_whole_import(row, problem):
    trial, *_ = with_old_kits()

    with pytest.raises(Refusal, match=f"Row 5.*{problem}"):
        importing.import_given_kits(trial.access("pharmacist"), f"{GIVEN}{row}\n".encode(), "given.csv", reason="Moved")
    assert not Kit.objects.exclude(record=None).exists()


def test_a_design_without_visits_imports_one_kit_each(tmp_path):
    trial = Supplied.of(fields=FIELDS, kits=True)
    supply.upload_kits(trial.access("pharmacist"), b"kit,arm\n7,A\n3,P\n", "kits.csv")
    _, second = moved_here(trial)
    (file := tmp_path / "given.csv").write_text("record,kit,date\n1,7,2025-01-02\n2,3,2025-01-02\n")

    assert command("kits", "trial", "import", file, "--reason", "Moved")[1] is None

    assert first_kits(second) == ["3"]
    assert "already" in command("kits", "trial", "import", file, "--reason", "Moved")[1]
    assert inspect(trial.archive(tmp_path)).endswith("Verified.\n")


@pytest.mark.parametrize(
    "data", [b"record,visit,kit,date\n1,we\0ek_4,H1,2025-01-30\n", b"```\nrecord,visit\n1,2\n```\n"]
)
def test_a_file_of_given_kits_that_cannot_be_read_is_refused_on_the_page(data):
    trial = titrated(each=0)
    pharmacist = trial.client("pharmacist")

    page = submit(pharmacist, pharmacist.get(trial.url("kits/import/")), file=upload("given.csv", data), reason="Moved")

    assert 'role="alert"' in text(page)
    assert not entries(trial.project, "kits_moved")
