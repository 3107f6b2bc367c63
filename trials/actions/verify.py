"""Proves a project from its audit trail."""

from dataclasses import dataclass

from django.db import connection

from trials.access import Access
from trials.actions.configuration import snapshot
from trials.audit import chain
from trials.audit.history import RecordHistory
from trials.audit.kinds import Kind
from trials.database import read_snapshot
from trials.errors import Mismatch
from trials.extensions import registry
from trials.models import Project
from trials.models.append_only import missing_triggers
from trials.models.audit import SIGN_IN_CHAIN
from trials.models.projects import new_stamp
from trials.models.records import each_with_values
from trials.roles import Permission


@dataclass(frozen=True)
class Verdict:
    proved: list[str]
    mismatch: str = ""


def verify(access: Access) -> Verdict:
    access.require_at(Permission.READ_AUDIT, None)
    project = access.project
    with read_snapshot():
        entries, _ = chain.head(project.pk)
        try:
            verdict = Verdict(_prove(project))
        except Mismatch as mismatch:
            verdict = Verdict([], str(mismatch))
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            # Only the kind of error: its text might quote an arm.
            verdict = Verdict([], f"Something stored is damaged and cannot be read ({type(error).__name__}).")
    # Appending to a broken chain could fill the very gap that shows it to be broken.
    if not verdict.mismatch:
        chain.note(project, access.actor, chain.Happening(Kind.VERIFIED, {"entries": entries}))
    return verdict


def _prove(project: Project) -> list[str]:
    history = RecordHistory(project)
    verifiers = [make(project, history.runs) for make in registry.verifiers]
    setup: dict[str, object] = {}
    for entry in chain.walk(project.pk):
        if entry.kind == Kind.CONFIGURED:
            setup |= {subject: new for subject, (_, new) in entry.details["changes"].items()}
        changes = history.apply(entry)
        for verifier in verifiers:
            verifier.see(entry, changes)
    records = _compare_records(project, history)
    from_modules = [verifier.finish() for verifier in verifiers]
    _compare_setup(project, setup)
    sign_ins = sum(1 for _ in chain.walk(SIGN_IN_CHAIN))
    if missing := missing_triggers(connection):
        raise Mismatch(f"The database has lost the guard {missing[0]}. Find out why, then run migrate to restore it.")
    entries, latest = chain.head(project.pk)
    return [
        f"Audit trail: {entries:,} entries, unbroken. Latest hash: {latest}",
        f"Sign-in trail: {sign_ins:,} entries, unbroken.",
        "Set-up: sites, members and the dictionary are as the trail says.",
        f"Records: {records:,}, each exactly as the trail says.",
        *from_modules,
    ]


def _compare_setup(project: Project, audited: dict[str, object]) -> None:
    """A module's draft is left out: it has no effect until it is frozen, and the module checks what is."""
    current = Project.objects.get(pk=project.pk)
    # A stamp that no cache knows, so that the dictionary is read as it is stored now.
    current.configuration_stamp = new_stamp()
    stored = snapshot(current)
    for subject in sorted((stored.keys() | audited.keys()) - {f"{name} draft" for name in registry.sections}):
        if stored.get(subject) != audited.get(subject):
            raise Mismatch(f"The set-up was changed outside the audit trail: {subject}.")


def _compare_records(project: Project, history: RecordHistory) -> int:
    for run in project.runs.order_by("number"):
        expected = dict(history.runs[run.number])
        for record, values in each_with_values(run.records.order_by("pk")):
            if record.name not in expected:
                raise Mismatch(f"Record {record} of {run} is not in the audit trail.")
            for reference in values.differences(expected.pop(record.name)):
                raise Mismatch(f"Record {record} of {run}: {reference} is not what the audit trail says.")
        for name in expected:
            raise Mismatch(f"Record {name} of {run} is in the audit trail, but is missing.")
    return sum(map(len, history.runs.values()))
