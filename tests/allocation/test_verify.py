import hashlib
import json

import pytest
from django.db import DatabaseError, connection, transaction

from randomization.allocation.ledger import audited_details
from randomization.models import Allocation
from tests import support
from trials.canonical import canonical_json
from trials.models import AuditEntry, SealedValue

OTHER_ARM = "CASE WHEN {0} = 'A' THEN 'P' ELSE 'A' END"


@pytest.fixture
def trial(db):
    project = support.make_project(random_factor="S", random_percent=20)
    support.import_rows(project, [{"record_id": n, "sex": "FM"[n % 2], "initials": f"XY{n}"} for n in range(1, 7)])
    support.allocate(project, *project.run.records.order_by("pk")[:5])
    support.put(project, "2", sex="M")
    support.member(project, "pharmacist")
    return project


def test_an_untouched_trial_verifies(trial):
    out, error = support.command("verify", "trial")

    assert error is None
    assert "5 replayed" in out
    assert AuditEntry.objects.filter(chain=trial.pk).order_by("-sequence")[1].hash in out


@pytest.mark.parametrize(
    ("statement", "named"),
    [
        (
            f"UPDATE randomization_allocation SET arm = {OTHER_ARM.format('arm')} WHERE number = 3",
            "Allocation 3 (record 3)",
        ),
        (
            f"UPDATE randomization_allocation SET fake_arm = {OTHER_ARM.format('fake_arm')} WHERE number = 2",
            "Allocation 2",
        ),
        ("UPDATE randomization_allocation SET diagnostics = '{}' WHERE number = 4", "Allocation 4"),
        ("UPDATE randomization_allocation SET inputs = 'x' WHERE number = 4", "Allocation 4"),
        ("UPDATE randomization_allocation SET randomized_by = 'other' WHERE number = 1", "its user"),
        ("UPDATE randomization_allocation SET randomized_at = '2020-01-01 00:00:00'", "its randomized at"),
        ("UPDATE randomization_allocation SET source = 'imported'", "its source"),
        ("DELETE FROM randomization_allocation WHERE number = 5", "Allocation 5 (record 5) of test run 1 is missing"),
        ("UPDATE randomization_count SET records = records + 1 WHERE variable = 'sex'", "kept counts"),
        ("DELETE FROM randomization_count", "kept counts"),
        (f"UPDATE randomization_secret SET key_hex = '{'0' * 64}'", "The secret"),
        ("UPDATE randomization_secret SET key_hex = 'junk'", "cannot be read"),
        ("UPDATE randomization_designversion SET text = replace(text, '20.0', '30.0')", "Design version 1"),
        ("""UPDATE trials_eventvalues SET data = replace(data, '"F"', '"M"')""", "Record 4 of test run 1: sex"),
        ("UPDATE trials_eventvalues SET data = 'junk'", "cannot be read"),
        ("UPDATE trials_record SET site_id = NULL", f"Record 2 of test run 1: {support.SITE}"),
        ("UPDATE trials_record SET name = 'x' WHERE name = '6'", "Record x"),
        ("UPDATE trials_field SET choices_or_formula = 'P, Aspirin | A, Placebo' WHERE name = 'arm'", "field arm"),
        ("UPDATE trials_member SET role = 'statistician'", "role pharmacist of pharmacist"),
        ("UPDATE trials_sealedvalue SET value = 'ZZ' WHERE record = '3'", "A value of record 3"),
        ("UPDATE trials_auditentry SET actor = 'other' WHERE sequence = 6", "Entry 6 of the audit trail"),
        ("DELETE FROM trials_auditentry WHERE sequence = 7", "Entry 7 of the audit trail is missing"),
        ("DELETE FROM trials_auditentry WHERE sequence > 14", "is not"),
    ],
)
def test_tampering_is_named(trial, statement, named):
    with support.guards_lifted() as cursor:
        cursor.execute(statement)

    assert named in support.verification(trial)


def test_a_forger_who_reseals_and_rehashes_is_caught_by_the_replay(trial):
    with support.guards_lifted():
        allocation = Allocation.objects.get(number=5)
        allocation.arm = "A" if allocation.arm == "P" else "P"
        allocation.save()
        previous = "0" * 64
        for entry in AuditEntry.objects.filter(chain=trial.pk).order_by("sequence"):
            if entry.kind == "randomized" and entry.record == "5":
                inputs = json.loads(allocation.inputs)
                details = audited_details(allocation, inputs, "5", allocation.design_version, allocation.secret)
                entry.data = canonical_json(details)
            entry.hash = previous = entry.hash_after(previous)
            entry.save()

    assert "Allocation 5 (record 5) of test run 1 is not what its design" in support.verification(trial)


def test_a_forger_cannot_move_an_allocation_to_a_record_that_is_not_its_entrys(trial):
    other = support.put(trial, "other")
    with support.guards_lifted():
        allocation = Allocation.objects.get(number=5)
        allocation.record = other
        allocation.save()
        previous = "0" * 64
        for entry in AuditEntry.objects.filter(chain=trial.pk).order_by("sequence"):
            if entry.kind == "randomized" and entry.record == "5":
                seal = allocation.result.seal(allocation.secret.key, 5, "other")
                entry.data = canonical_json(entry.details | {"record": "other", "seal": seal})
            entry.hash = previous = entry.hash_after(previous)
            entry.save()

    assert "its record is not as in audit" in (support.verification(trial) or "Verified")


def test_a_lost_guard_is_reported(trial):
    support.drop_guards()

    assert "lost the guard" in support.verification(trial)


@pytest.mark.parametrize(
    "table", ["trials_auditentry", *(f"randomization_{n}" for n in ("allocation", "secret", "designversion"))]
)
@pytest.mark.parametrize("statement", ["UPDATE {0} SET id = id", "DELETE FROM {0}", "replace or truncate"])
def test_the_database_refuses_to_change_history(trial, table, statement):
    if statement == "replace or truncate":
        sqlite = connection.vendor == "sqlite"
        statement = (
            "REPLACE INTO {0} SELECT * FROM {0}" if sqlite else "SET CONSTRAINTS ALL IMMEDIATE; TRUNCATE {0} CASCADE"
        )

    with pytest.raises(DatabaseError, match="append-only"), transaction.atomic(), connection.cursor() as cursor:
        cursor.execute(statement.format(table))


def test_the_exported_trail_can_be_checked_from_the_documented_format(trial):
    previous = "0" * 64
    rows = support.exported("export_audit", "trial")
    for row in rows:
        numbers = [int(row[name]) for name in ("format", "chain", "sequence")]
        covered = [*numbers, row["at"], row["actor"], row["kind"], int(row["run"]), row["record"]]
        message = "\n".join([previous, json.dumps(covered, separators=(",", ":")), row["data"]])
        previous = hashlib.sha256(message.encode()).hexdigest()
        assert row["hash"] == previous
    assert any("sex: F \N{RIGHTWARDS ARROW} M" in row["description"] for row in rows)


def test_identifiers_are_beside_the_chain_and_not_in_it(trial):
    assert not AuditEntry.objects.filter(data__contains="XY").exists()
    assert sum("XY3" in row["description"] for row in support.exported("export_audit", "trial")) == 1


def test_an_identifier_removed_with_no_erasure_is_caught(db):
    project = support.make_project(eligibility="[initials] = 'XY'")
    support.allocate(project, support.put(project, "1", sex="F", initials="XY"))
    support.put(project, "1", initials="")

    SealedValue.objects.all().delete()

    assert "with no erasure of it recorded" in support.verification(project)
