"""What `verify` and the archive's own verifier catch, in a trial to which everything has happened."""

import hashlib
import json
import random
from unittest import mock

import pytest

from randomization.clusters import blocks
from randomization.conduct import cuts
from randomization.conduct.code_breaks import break_code
from randomization.conduct.error_flags import flag_in_error
from randomization.kits.dispensing import Dispensary
from randomization.kits.replacing import replace_kit
from randomization.methods.draws import uniform
from randomization.models import Kit
from tests import support
from tests.blinding.crawler import undone
from tests.clusters.web import cluster_project, scored_block
from tests.conduct.support import Trial, arm_of, inspect
from tests.lists import support as lists
from tests.support import SITE, command, mode
from trials.actions.capture.erasure import erase_identifiers
from trials.actions.capture.records import move_record
from trials.actions.conduct.verify import Verdict
from trials.actions.people.members import add_member
from trials.audit import chain
from trials.dictionary.fields import FieldSpec
from trials.errors import Refusal
from trials.models import AuditEntry

DESIGN = {"kits": True, "strata": [SITE], "random_factor": "S", "random_percent": 20, "duplicate_fields": ["initials"]}


@pytest.fixture
def eventful(db):
    trial = Trial.of(**DESIGN)
    trial.stock(A=12, P=12)
    first, second, third, *_ = trial.enroll(6)
    trial.correct(first, sex="M", initials="AB", comment="=1+1\n'two'")
    trial.correct(third, initials="CD")
    flag_in_error(trial.access("investigator"), second, reason="Twice")
    break_code(trial.signer("investigator"), third, reason="Bleeding")
    replace_kit(trial.access("site_staff"), first, current=first.kits.get().number, reason="Dropped")
    kit = Kit.objects.filter(state="in_stock").first().number
    trial.approve(trial.ask_for_manual(trial.put(7), "data_manager", kit=kit))
    erase_identifiers(trial.signer("investigator"), first, reason="Consent withdrawn")
    cuts.make_cut(trial.access("statistician"))
    trial.amend(**DESIGN, modes=[mode("AP", ["sex", "smoker"], ratios=[2, 1])])
    trial.enroll(4)
    return trial


OTHER_ARM = "CASE arm WHEN 'A' THEN 'P' ELSE 'A' END"
PLANTS = {
    f"UPDATE randomization_allocation SET arm = {OTHER_ARM} WHERE number = 4": "Allocation 4 (record 4)",
    f"UPDATE randomization_allocation SET arm = {OTHER_ARM} WHERE source = 'manual'": "Allocation 7 (record 7)",
    """UPDATE trials_eventvalues SET data = replace(data, '"54"', '"45"')""": "Record 4 of",
    "DELETE FROM trials_auditentry WHERE kind = 'code_broken'": "of the audit trail is missing",
    "UPDATE randomization_count SET records = records + 1 WHERE variable = 'sex'": "kept counts",
    f"UPDATE randomization_kit SET arm = {OTHER_ARM} WHERE state = 'in_stock'": "A kit of",
    "UPDATE randomization_kit SET state = 'in_stock' WHERE state = 'replaced'": "A kit of",
    "UPDATE randomization_kitmove SET text = replace(text, 'LOT7', 'LOT8')": "Kit movement 1",
    "DELETE FROM randomization_errorflag": "its error flag",
    "DELETE FROM randomization_codebreak": "its code breaks",
    "UPDATE randomization_codebreak SET broken_by = 'monitor'": "its code breaks",
    "DELETE FROM randomization_likeness": "to find duplicates",
    "UPDATE randomization_datacut SET text = replace(text, 'Female', 'Male')": "Data cut 1",
    "UPDATE randomization_designversion SET counts_from = 5 WHERE number = 2": "Design version 2",
    "UPDATE trials_project SET codes_released = true": "whether its codes are released",
    "UPDATE trials_project SET status = 'paused'": "status",
    "UPDATE trials_proposal SET decided_by = 'monitor'": "requests for approval",
    "UPDATE trials_proposal SET state = 'declined'": "Request 1",
    "UPDATE trials_proposal SET reason = 'None' WHERE number = 2": "Request 2",
    "UPDATE trials_record SET erased = false": "whether it was erased",
    "UPDATE trials_member SET role = 'pharmacist' WHERE role = 'monitor'": "set-up was changed",
}


def test_each_fault_planted_by_raw_sql_is_caught(eventful, subtests):
    assert support.verification(eventful.project) is None
    for statement, named in PLANTS.items():
        with subtests.test(statement), undone():
            with support.guards_lifted() as cursor:
                cursor.execute(statement)
                assert cursor.rowcount
            assert named in support.verification(eventful.project)


def test_an_arm_altered_while_it_waits_for_a_blinded_approver_is_caught(trial):
    request = trial.ask_for_manual(trial.put(1), arm="A")
    with support.guards_lifted() as cursor:
        cursor.execute(
            """UPDATE trials_proposal SET payload_json = replace(payload_json, '"arm": "A"', '"arm": "P"')"""
        )

    assert f"Request {request.number}" in support.verification(trial.project)
    with pytest.raises(Refusal, match="has been altered"):
        trial.approve(request)


def test_only_a_kept_hash_tells_a_shortened_trail_from_the_true_one(eventful, sign_in):
    support.exported("export_audit", "trial")
    entries, head = chain.head(eventful.project.pk)
    with support.guards_lifted() as cursor:
        cursor.execute(
            "DELETE FROM trials_auditentry WHERE chain = %s AND sequence = %s", [eventful.project.pk, entries]
        )

    assert "rewritten or shortened" in command("verify", "trial", "--head", head)[1]
    assert (
        "rewritten or shortened" in eventful.client("monitor").post(eventful.url("audit/verify/"), {"head": head}).text
    )
    assert "A hash is 64 characters" in command("verify", "trial", "--head", head[:40])[1]
    assert support.verification(eventful.project) is None


def test_only_a_kept_hash_tells_a_rewritten_trail_from_the_true_one(eventful):
    head, previous = chain.head(eventful.project.pk)[1], "0" * 64
    with support.guards_lifted() as cursor:
        for entry in AuditEntry.objects.filter(chain=eventful.project.pk).order_by("sequence"):
            entry.data = entry.data.replace('"Ready"', '"Not ready"')
            previous = entry.hash_after(previous)
            cursor.execute(
                "UPDATE trials_auditentry SET data = %s, hash = %s WHERE id = %s", [entry.data, previous, entry.pk]
            )

    assert support.verification(eventful.project) is None
    assert "rewritten or shortened" in command("verify", "trial", "--head", head)[1]


def forge(folder, name, old, new):
    """Whoever alters a file can write its checksum again."""
    path, sums = folder / name, folder / "SHA256SUMS"
    before = path.read_bytes()
    assert old.encode() in before
    path.write_bytes(before.replace(old.encode(), new.encode(), 1))
    digests = [hashlib.sha256(content).hexdigest() for content in (before, path.read_bytes())]
    sums.write_text(sums.read_text().replace(*digests))


def test_the_archive_verifies_by_itself_and_its_verifier_catches_forgeries(eventful, tmp_path, subtests):
    head = chain.head(eventful.project.pk)[1]
    folder = eventful.archive(tmp_path)
    files = {path: path.read_bytes() for path in folder.iterdir()}
    secret = json.loads((folder / "proof.json").read_text())["secrets"]["1"]

    assert "10 worked out again; 1 manual or imported" in inspect(folder, "--head", head)
    assert "No entry has the given hash" in inspect(folder, "--head", "0" * 64)
    assert not any(b'"CD"' in content or b",CD," in content for content in files.values())
    for name, old, new, named in [
        ("allocations.csv", ',A,"{', ',P,"{', "not the one that was sealed"),
        ("allocations.csv", "in_error", "valid", "another status"),
        ("allocations.csv", "Twice", "Once", "another status_reason"),
        ("allocations.csv", ",M,,,", ",F,,,", "another sex_now"),
        ("diagnostics.csv", "\n1,", "\n1,X", "diagnostics.csv has other arms"),
        ("records.csv", ",54,", ",45,", "records.csv differs for 4"),
        ("audit.csv", '""reason"":""Ready', '""reason"":""Not ready', "It has been altered"),
        ("audit.csv", "Bleeding", "Headache", "Its reason is not the one that was sealed"),
        ("kits.csv", ",A,", ",P,", "kits.csv is not right"),
        ("proof.json", secret, secret[::-1], "The secret is not the one recorded"),
        ("proof.json", "LOT7", "LOT8", "not the one that was sealed"),
    ]:
        with subtests.test(named):
            forge(folder, name, old, new)
            assert named in inspect(folder)
        for path, content in files.items():
            path.write_bytes(content)
    (folder / "README.txt").write_text("All is well.")
    assert "README.txt has been altered" in inspect(folder)


def test_the_archives_verifier_catches_an_engine_that_sealed_a_wrong_arm(trial, tmp_path):
    """`verify` runs the engine itself, so only separate code can."""
    with mock.patch("randomization.minimization.engine.uniform", lambda *given: 1 - uniform(*given)):
        trial.enroll(4)
        folder = trial.archive(tmp_path)

    assert "is not what the design, the earlier participants and the secret give" in inspect(folder)


def past_a_target(trial):
    with mock.patch("randomization.conduct.targets.Targets.are_met", return_value=False):
        trial.enroll(3)


def with_a_manual_arm_in_no_mode(trial):
    with mock.patch("randomization.conduct.manual._arms_of", return_value=["C"]):
        trial.approve(trial.ask_for_manual(trial.put(1), arm="C"))


def with_another_sites_kit(trial):
    give = Dispensary.give_one
    with (
        mock.patch.object(Dispensary, "lacks_any", return_value=False),
        mock.patch.object(Dispensary, "give_one", lambda self, record, _, *rest: give(self, record, "north", *rest)),
    ):
        trial.enroll(1, "south")


def with_an_unapproved_pharmacist(trial):
    with mock.patch("trials.actions.set_up.guards.UNBLINDED_ROLES", ()):
        add_member(trial.project, "tester", username="monitor", role="pharmacist")


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        (past_a_target, "past a target"),
        (with_a_manual_arm_in_no_mode, "not one of its mode's"),
        (with_another_sites_kit, "was at another site"),
        (with_an_unapproved_pharmacist, "had no approval"),
    ],
)
def test_the_archives_verifier_trusts_none_of_the_apps_own_checks(db, tmp_path, fault, named):
    trial = Trial.of(kits=True, target=2)
    trial.stock(A=3, P=3)
    fault(trial)

    with mock.patch("trials.actions.conduct.archive.verify", return_value=Verdict([])):
        assert named in inspect(trial.archive(tmp_path))


def some_design(chance):
    def some_mode(**more):
        codes, variables = chance.choice(["AP", "APC"]), chance.sample(["sex", "smoker", "band"], 2)
        ratios = chance.choice([[1, 1, 1], [2, 1, 1], [4, 2, 2]])[: len(codes)]
        return mode(codes, variables, ratios, weights={variables[0]: chance.choice([1, 3])}, **more)

    modes = [some_mode(value="adult"), some_mode(value="child")] if chance.random() < 0.5 else [some_mode()]
    return {
        "modes": modes,
        "mode_field": "cohort" * (len(modes) - 1),
        "strata": chance.choice([[], [SITE]]),
        "random_factor": chance.choice("SCR"),
        "random_percent": chance.choice([10, 35]),
        "initial_random": chance.choice([0, 3]),
        "earlier_values": chance.choice(["current", "as_randomized"]),
        "measure": chance.choice(["totals", "range"]),
        "preserve_ratio": chance.random() < 0.6,
    }


@pytest.mark.parametrize("seed", range(10))
def test_both_verifiers_follow_any_minimization_through_edits_and_amendments(db, tmp_path, seed):
    chance = random.Random(seed)
    design = some_design(chance)
    with support.known_secret(f"{seed:064}"):
        trial = Trial.of(**design)
    records = []
    for step in range(4):
        records += trial.enroll(12, chance.choice(["north", "south"]))
        trial.correct(chance.choice(records), sex=chance.choice("FM"), age=chance.choice([20, 90]))
        trial.approve(trial.ask_for_manual(trial.put(f"m{step}", cohort="adult"), arm="A"))
        # Often the same arms, so that virtual arms carry over.
        kept = {key: design[key] for key in ("modes", "mode_field", "preserve_ratio") if step % 2}
        design = some_design(chance) | kept | {"target": 100 + step}
        trial.amend(restart_counts=chance.random() < 0.3, **design)

    assert "48 worked out again; 4 manual" in inspect(trial.archive(tmp_path))


def test_the_archive_of_a_list_trial_verifies(db, tmp_path):
    trial = Trial(lists.list_project())
    table = "".join(f"{arm},{sex}\n" for sex in "FM" for arm in "APPAAPAP")
    (tmp_path / "t.csv").write_text(f"arm,sex\n{table}")
    assert lists.activate(tmp_path / "t.csv") is None
    trial.enroll(4)
    with pytest.raises(Refusal, match="not what the list gives next"):
        trial.ask_for_manual(trial.put("wrong"), arm="P", took_list_place=True)
    trial.approve(trial.ask_for_manual(trial.put("lost"), arm="A", took_list_place=True))
    trial.approve(trial.ask_for_manual(trial.put("outage"), arm="P"))

    assert [arm_of(trial.randomize(name).record) for name in "xy"] == ["A", "P"]
    assert "6 worked out again; 2 manual" in inspect(trial.archive(tmp_path))


def test_the_archive_of_a_cluster_trial_verifies(db, tmp_path):
    trial = Trial(cluster_project())
    statistician = trial.access("statistician")
    blocks.draw(statistician, scored_block(statistician, 0, 8), acknowledged=True)
    for site in range(8):
        (last,) = trial.enroll(1, f"P{site}")
    move_record(trial.access("data_manager"), last, site=trial.project.sites.get(code="P0"), reason="Moved house")

    assert "8 worked out again" in inspect(folder := trial.archive(tmp_path))
    assert "redcap_data_access_group_now" in (folder / "allocations.csv").read_text()


def test_the_archive_of_a_trial_with_events_checkboxes_and_imported_arms_verifies(db, tmp_path):
    fields = [*support.FIELDS, FieldSpec("signs", "visit", type="checkbox", choices_or_formula="1, Rash | -1, None")]
    events = [{"name": "one", "forms": ["baseline", "randomization"]}, {"name": "two", "forms": ["visit"]}]
    trial = Trial.of(fields=fields, events=events)
    rows = [
        {"record_id": "=1", "redcap_event_name": "one", "sex": "F", "arm": "C", "working": "-by hand"},
        {"record_id": "=1", "redcap_event_name": "two", "signs___1": "1"},
        {"record_id": "2", "redcap_event_name": "one", "sex": "F"},
    ]
    support.import_rows(trial.project, rows, with_allocations=True)
    support.allocate_all(trial.project)

    assert "1 worked out again; 1 manual or imported" in inspect(trial.archive(tmp_path))
