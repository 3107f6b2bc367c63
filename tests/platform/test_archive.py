"""Each randomization has its own files in the archive, and both verifiers check every one."""

import json

import pytest

from randomization.conduct.code_breaks import break_code
from randomization.conduct.error_flags import flag_in_error
from randomization.design import amendments
from randomization.kits import supply
from randomization.models import Randomization
from tests import support
from tests.blinding.crawler import undone
from tests.conduct.support import Trial, inspect
from tests.inspector.test_inspector import alter, cell, each_is_caught, read, verdict
from tests.platform.support import COIN, allocate, make_project
from trials.actions.capture.consent import record_withdrawal

pytestmark = pytest.mark.django_db
HEPARIN = {"field": "second", "kits": True, "modes": [support.mode("HN", variables=["smoker"])]}
DIET = COIN | {"field": "third", "blinded": False, "modes": [support.mode("DU", variables=())]}


@pytest.fixture
def trial():
    """Minimization with kits beside the main one, and a coin that is added after a participant has withdrawn."""
    trial = Trial(make_project(heparin=HEPARIN))
    pharmacist, counts = trial.access("pharmacist").about("heparin"), {"H": 6, "N": 6}
    supply.generate_kits(pharmacist, counts, lot="LOT8")
    supply.send_kits(pharmacist, trial.project.sites.get(code="north"), counts=counts)
    records = trial.enroll(6)
    allocate(trial.project, "heparin", *records[:0:-1])
    trial.correct(records[1], smoker=1)
    break_code(trial.signer("investigator").about("heparin"), records[2], reason="A bleed")
    flag_in_error(trial.access("investigator").about("heparin"), records[3], reason="On warfarin")
    record_withdrawal(trial.access("investigator"), records[4], reason="Moved away")
    make_project(heparin=HEPARIN, diet=DIET)
    trial.approve(amendments.propose(trial.signer("designer").about("diet"), restart_counts=False, reason="Protocol 2"))
    allocate(trial.project, "diet", *records[:3])
    return trial


def other_arm(column):
    def change(table):
        at = table[0].index(column)
        row = next(row for row in table[1:] if row[at])
        row[at] = dict(zip("APHNDU", "PANHUD", strict=True))[row[at]]
        return table

    return change


def test_the_archive_has_each_ones_files_and_its_verifier_catches_a_change_to_any(trial, tmp_path, subtests):
    folder = trial.archive(tmp_path)
    assert sorted(each.name for each in folder.glob("*-*")) == [
        *("diet-allocations.csv", "diet-diagnostics.csv", "diet-proof.json"),
        *("heparin-allocations.csv", "heparin-diagnostics.csv", "heparin-kits.csv", "heparin-proof.json"),
    ]
    assert "its name: heparin, diet." in (folder / "README.txt").read_text()
    said = inspect(folder)
    for line in ("Allocations: 6 worked", "Allocations (heparin): 5 worked", "Allocations (diet): 3", "given: 5."):
        assert line in said
    forgeries = [
        ("allocations.csv", other_arm("allocation"), "The arm of 1 is not the one that was sealed"),
        ("heparin-allocations.csv", other_arm("allocation"), "The arm of 6 is not the one that was sealed"),
        ("diet-allocations.csv", other_arm("allocation"), "is not the one that was sealed"),
        ("heparin-allocations.csv", cell("status", "in_error"), "heparin-allocations.csv has another status for 6"),
        ("diet-allocations.csv", lambda table: table[:-1], "diet-allocations.csv has no row for 3"),
        ("heparin-diagnostics.csv", other_arm("second"), "heparin-diagnostics.csv has other arms"),
        ("heparin-kits.csv", other_arm("arm"), "heparin-kits.csv is not right"),
        ("records.csv", other_arm("second"), "records.csv has another second for 2"),
        ("records.csv", other_arm("third"), "records.csv has another third for 1"),
        ("statin-allocations.csv", lambda _: read(folder / "allocations.csv"), "statin-allocations.csv is of no"),
    ]
    each_is_caught(folder, subtests, forgeries)

    (folder / "diet-proof.json").write_bytes((folder / "proof.json").read_bytes())
    alter(folder / "records.csv", lambda table: table)
    assert "The secret is not the one recorded" in verdict(folder)


@pytest.mark.parametrize("name", ["main", "heparin", "diet"])
def test_the_app_catches_a_change_to_any_one(trial, name):
    randomization = Randomization(trial.project, name)
    first = randomization.allocations.filter(number=1)
    changes = [
        lambda: first.update(arm=other_arm("arm")([["arm"], [first.get().arm]])[1][0]),
        lambda: first.update(randomization="statin"),
        lambda: randomization.secrets.update(key_hex="ab" * 32),
        lambda: randomization.design_versions.update(counts_from=2),
    ]
    assert support.verification(trial.project) is None
    for change in changes:
        with undone(), support.guards_lifted():
            change()
            assert support.verification(trial.project) is not None


def test_one_that_was_never_approved_leaves_only_its_secret(tmp_path):
    trial = Trial(make_project())
    trial.enroll(2)
    make_project(heparin=COIN)
    folder = trial.archive(tmp_path)
    assert [each.name for each in folder.glob("*-*")] == ["heparin-proof.json"]
    assert list(json.loads((folder / "heparin-proof.json").read_text())["secrets"]) == ["1"]
    assert verdict(folder).endswith("Verified.")
