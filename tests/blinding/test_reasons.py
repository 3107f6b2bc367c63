"""Who reads a reason. `test_blinding` looks for them on every route; these say who must still find them."""

import csv
import hashlib
import io
import json
from unittest import mock

import pytest

from benchmarks.server import Server, Store
from benchmarks.visitor import Visitor
from randomization.conduct.code_breaks import break_code
from randomization.conduct.error_flags import flag_in_error
from tests import support
from tests.conduct.support import Trial, inspect
from tests.html import text
from tests.releases.stores import RELEASES, unpack
from tests.support import PASSWORD, exported
from trials.actions.conduct import life_cycle
from trials.audit import chain
from trials.audit.reading import WITHHELD
from trials.canonical import canonical_json
from trials.models import SealedValue

pytestmark = pytest.mark.django_db
HUNCH = "suspect study drug"


def with_code_broken(trial):
    record = trial.randomize(1).record
    break_code(trial.signer("investigator"), record, reason=HUNCH)
    return record


def read(trial, name, path):
    response = trial.client(name).get(trial.url(path))
    assert response.status_code == 200
    return response.getvalue().decode()


def rows(trial, name, path):
    return list(csv.DictReader(io.StringIO(read(trial, name, path).removeprefix("\ufeff"))))


def hash_of(row, previous, data):
    covered = [*(int(row[key]) for key in ("format", "chain", "sequence")), row["at"], row["actor"], row["kind"]]
    hashed = f"{previous}\n{canonical_json([*covered, int(row['run']), row['record']])}\n{data}"
    return hashlib.sha256(hashed.encode()).hexdigest()


@pytest.mark.parametrize("sealed", [True, False], ids=["sealed", "as 0.2.0 stored it"])
def test_a_reason_is_for_its_writer_and_those_who_see_arms(sealed):
    trial = Trial.of()
    support.member(trial.project, "monitor", username="investigator")
    if sealed:
        with_code_broken(trial)
    else:
        with mock.patch("trials.audit.chain._guarded", lambda project, actor, audit_events: audit_events):
            with_code_broken(trial)

    readers = ("statistician", "investigator", "monitor", "data_manager")
    assert [HUNCH in read(trial, name, "audit/?record=1") for name in readers] == [True, True, False, False]
    assert not any(HUNCH in read(trial, name, "downloads/audit.csv") for name in readers)
    assert HUNCH in read(trial, "statistician", "downloads/audit-unblinded.csv")
    (row,) = [row for row in exported("export_audit", "trial") if row["kind"] == "code_broken"]
    assert (row["reason"], bool(row["data"]), HUNCH in str(row)) == (WITHHELD, sealed, False)
    assert HUNCH in support.command("export_audit", "trial", "--unblinded")[0]
    assert support.verification(trial.project) is None


def test_a_pharmacist_reads_reasons_only_at_their_own_sites():
    trial = Trial.of()
    with_code_broken(trial)
    for site in ("north", "south"):
        support.member(trial.project, "monitor", username=trial.at_site("pharmacist", site))

    assert [HUNCH in read(trial, f"pharmacist_{site}", "audit/") for site in ("north", "south")] == [True, False]


def test_a_blinded_export_proves_the_chain_and_confirms_no_guess_at_a_reason():
    trial = Trial.of()
    with_code_broken(trial)

    trail = rows(trial, "monitor", "downloads/audit.csv")

    previous = ["0" * 64, *(row["hash"] for row in trail)]
    assert [hash_of(row, before, row["data"]) for row, before in zip(trail, previous, strict=False)] == previous[1:]
    at = next(at for at, row in enumerate(trail) if row["kind"] == "code_broken")
    details = json.loads(trail[at]["data"])
    assert hash_of(trail[at], previous[at], canonical_json(details | {"reason": HUNCH})) != trail[at]["hash"]
    salts = [each[at]["reason_salt"] for each in (trail, rows(trial, "statistician", "downloads/audit-unblinded.csv"))]
    digests = [hashlib.sha256(f"{salt}\n{HUNCH}".encode()).hexdigest() for salt in salts]
    assert [digest == details["reason"]["sealed"] for digest in digests] == [False, True]


def test_a_flag_shows_to_everybody_and_its_reason_only_to_its_writer():
    trial = Trial.of()
    record = trial.randomize(1).record
    flag_in_error(trial.access("investigator"), record, reason=HUNCH)

    staff, writer = (text(trial.client(name).get(trial.url("", record))) for name in ("site_staff", "investigator"))

    assert ("Randomized in error" in staff, HUNCH in staff, HUNCH in writer) == (True, False, True)
    assert [(row["status"], row["status_reason"]) for row in exported("export_allocations", "trial")] == [
        ("in_error", WITHHELD)
    ]


def test_a_reason_about_the_whole_trial_is_open_unless_its_writer_had_seen_an_arm():
    trial = Trial.of()
    life_cycle.set_status(trial.signer("investigator"), "paused", reason="Fridge failure")
    life_cycle.set_status(trial.signer("statistician"), "live", reason="No imbalance")
    with_code_broken(trial)
    life_cycle.set_status(trial.signer("investigator"), "locked", reason="As I feared")
    # The entry that unlocks is the approver's, who is blinded.
    life_cycle.set_status(trial.signer("statistician"), "paused", reason=HUNCH, approver=trial.signer("data_manager"))

    trail = rows(trial, "monitor", "downloads/audit.csv")

    assert [row["reason"] for row in trail if row["kind"] == "status_changed"] == ["Fridge failure", *[WITHHELD] * 3]
    assert all(row["data"] for row in trail)
    assert HUNCH not in read(trial, "data_manager", "audit/") + read(trial, "data_manager", "status/requests/2/")


def test_an_entry_that_repeats_the_reason_of_a_request_is_judged_by_who_asked():
    trial = Trial.of()
    request = trial.ask_for_manual(trial.put(1), arm="A", reason=HUNCH)
    repeated = chain.AuditEvent("configured", {"changes": {}, "reason": HUNCH, "request": request.number})

    chain.note(trial.project, "data_manager", repeated)

    assert [HUNCH in read(trial, name, "audit/?kind=configured") for name in ("data_manager", "statistician")] == [
        False,
        True,
    ]


def test_an_open_label_trial_withholds_no_reason_about_a_participant():
    trial = Trial.of(blinded=False)
    trial.correct(trial.randomize(1).record, sex="M")

    assert "Typed wrongly" in read(trial, "monitor", "audit/")
    assert "blinded" not in read(trial, "data_manager", "downloads/")


def test_released_codes_open_reasons_to_data_managers_and_downloads_says_so(tmp_path):
    trial = Trial.of()
    flag_in_error(trial.access("investigator"), with_code_broken(trial), reason="was placebo anyway")
    assert "These files are blinded" in read(trial, "data_manager", "downloads/")

    folder = trial.archive(tmp_path)

    page = read(trial, "data_manager", "downloads/")
    assert ("these files are unblinded" in page, "are blinded" in page, "Blinded" in page) == (True, False, False)
    for name in ("records", "allocations", "audit"):
        file = trial.client("data_manager").get(trial.url(f"downloads/{name}.csv"))
        content = file.getvalue().decode()
        assert "unblinded" in file["Content-Disposition"]
        assert support.entries(trial.project, "exported")[-1].details["unblinded"]
    assert HUNCH in content
    assert "These files are blinded" in read(trial, "monitor", "downloads/")
    assert HUNCH not in read(trial, "monitor", "downloads/audit.csv")
    assert HUNCH in (folder / "audit.csv").read_text()
    assert inspect(folder).endswith("Verified.\n")


@pytest.mark.parametrize(("tamper", "found"), [("update", "has been altered"), ("delete", "is missing")])
def test_verify_finds_a_reason_that_was_altered_or_removed(tamper, found):
    trial = Trial.of()
    with_code_broken(trial)
    stored = SealedValue.objects.filter(value=HUNCH)

    if tamper == "update":
        stored.update(value="Routine")
    else:
        stored.delete()

    assert found in support.verification(trial.project)


def test_the_reasons_in_the_store_of_the_first_release_are_withheld(tmp_path):
    store, reasons = Store(unpack(RELEASES[0], tmp_path / "data")), ("Overdose", "Typed wrongly", "Not eligible")

    with Server(store, "--workers", 0) as server:
        monitor, statistician = (Visitor(server.url, name, PASSWORD) for name in ("monitor", "statistician"))
        blinded = monitor.get("/projects/minimization/downloads/audit.csv") + store.run("export_audit", "minimization")
        unblinded = statistician.get("/projects/minimization/downloads/audit-unblinded.csv")

    assert [(reason in blinded, reason in unblinded) for reason in reasons] == [(False, True)] * len(reasons)
