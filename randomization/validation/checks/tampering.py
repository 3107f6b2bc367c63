"""The audit trail, and what somebody with the database's password could try."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime

from django.apps import apps
from django.db import IntegrityError, connection, transaction
from django.db.models import Model, QuerySet
from django.utils import timezone

from randomization.models import Allocation
from randomization.validation.made_up import DONE, REASON, REFUSED, VERIFIED, Trial, command, rows_of
from randomization.validation.requirement import Comparison, Findings, compare, requirement
from trials.audit import chain
from trials.models import AuditEntry
from trials.models.append_only import install_triggers
from trials.models.records import EventValues
from trials.roles import Role


@requirement(
    37,
    "A change is audited: who, when, what and why.",
    risk="High: a record's history could not be reconstructed.",
    clause="11.10(e)",
    check="A data manager corrects an age from 40 to 41. Reads the last entry about that record in the exported trail.",
)
def changes_are_audited() -> Findings:
    trial = Trial(roles=[Role.DATA_MANAGER])
    trial.enter([{"age": 40}])
    before = timezone.now()
    trial.save([{"record_id": 1, "age": 41}], by=trial.signer(Role.DATA_MANAGER).access)
    after = timezone.now()
    entry = [row for row in rows_of(command("export_audit", trial.slug, "--unblinded")) if row["record"] == "1"][-1]
    yield compare("Who", "data_manager", entry["actor"])
    yield compare("Its time is that of the change", True, before <= datetime.fromisoformat(entry["at"]) <= after)
    yield compare("The old and new values", {"age": ["40", "41"]}, json.loads(entry["data"])["values"])
    yield compare("Why", REASON, entry["reason"])


def _randomized_trial() -> Trial:
    trial = Trial()
    trial.recruit([{"age": 40}] * 4)
    return trial


def _allocations(trial: Trial) -> QuerySet[Allocation]:
    return Allocation.objects.filter(run=trial.project.run)


def _entries(trial: Trial) -> QuerySet[AuditEntry]:
    return AuditEntry.objects.filter(chain=trial.project.pk)


@contextmanager
def _undone() -> Iterator[None]:
    with transaction.atomic():
        yield
        transaction.set_rollback(True)


def _try_to(change: Callable[[], object]) -> str:
    try:
        with _undone():
            change()
    except IntegrityError:
        return REFUSED
    return DONE


@requirement(
    38,
    "The database refuses to alter allocations or audit entries.",
    risk="High: a slip or a script could rewrite the trial.",
    clause="11.10(c)",
    check="Tries to change and to delete such rows directly in the database.",
)
def database_refuses_changes() -> Findings:
    trial = _randomized_trial()
    yield compare("Changing an arm", REFUSED, _try_to(lambda: _allocations(trial).update(arm="B")))
    yield compare("Deleting an allocation", REFUSED, _try_to(_allocations(trial).delete))
    yield compare("Changing an audit entry", REFUSED, _try_to(lambda: _entries(trial).update(actor="nobody")))
    yield compare("Deleting an audit entry", REFUSED, _try_to(_entries(trial).delete))


@contextmanager
def _triggers_lifted(*models: type[Model]) -> Iterator[None]:
    """They are put back, so that it is the change itself that verifying must find."""
    with connection.cursor() as cursor:
        for table in (model._meta.db_table for model in models):
            for operation in ("update", "delete"):
                on_table = f" ON {table}" if connection.vendor == "postgresql" else ""
                cursor.execute(f"DROP TRIGGER {table}_guard_{operation}{on_table}")
    yield
    connection.check_constraints()
    for model in models:
        install_triggers(apps.get_app_config(model._meta.app_label), "default")


def _mismatch(what: str, naming: str, found: str) -> Comparison:
    return Comparison(what, f"A mismatch that says “{naming}”", found, naming.casefold() in found.casefold())


@requirement(
    39,
    "Verifying finds an altered arm, answer or audit entry.",
    risk="High: somebody with the database's password could falsify the trial unnoticed.",
    clause="11.10(a)",
    check="Lifts the triggers, alters one thing in the database, puts the triggers back and verifies the trial.",
)
def verify_finds_alterations() -> Findings:
    trial = _randomized_trial()
    other_arm = "B" if trial.arms()[1] == "A" else "A"
    answers = EventValues.objects.filter(record__run=trial.project.run, record__name="3")
    yield compare("Before any change", VERIFIED, trial.verify())
    for what, naming, rows, change in (
        ("The second allocation's arm", "allocation 2", _allocations(trial).filter(number=2), {"arm": other_arm}),
        ("The third participant's age", "record 3", answers, {"data": answers.get().data.replace("40", "41")}),
        ("Who made the fourth entry", "entry 4", _entries(trial).filter(sequence=4), {"actor": "nobody"}),
    ):
        with _undone():
            with _triggers_lifted(Allocation, AuditEntry):
                rows.update(**change)
            found = trial.verify()
        yield _mismatch(what, naming, found)


@requirement(
    40,
    "A kept hash exposes a shortened audit trail.",
    risk="High: the latest entries could be removed, or an older copy put in the store's place, unnoticed.",
    clause="11.10(e)",
    check="Keeps the hash of the latest entry, as each email does. Removes that entry, and verifies against the hash.",
)
def kept_hash_exposes_shortening() -> Findings:
    trial = _randomized_trial()
    trial.allocations()  # Its audit entry is one that nothing else depends on.
    latest, kept = chain.head(trial.project.pk)
    yield compare("With the trail whole", VERIFIED, trial.verify(kept))
    with _undone():
        with _triggers_lifted(AuditEntry):
            _entries(trial).filter(sequence__gte=latest).delete()
        found = trial.verify(kept)
    yield _mismatch("With the entry removed", "no entry has the given hash", found)
