"""Proves a project from its audit trail."""

import re
from dataclasses import asdict, dataclass

from django.db import connection

from trials.access import Access
from trials.actions import jobs
from trials.actions.approval.request_seals import SealedRequests
from trials.actions.set_up.configuration import snapshot
from trials.audit import chain
from trials.audit.history import RecordHistory
from trials.audit.kinds import Kind
from trials.audit.life_cycle import LifeCycle
from trials.database import read_snapshot
from trials.errors import Mismatch, Refusal
from trials.extensions import JobKind, Verifier, registry
from trials.jobs.attempt import Attempt
from trials.models import Job, Project
from trials.models.append_only import missing_triggers
from trials.models.audit import SIGN_IN_CHAIN
from trials.models.projects import new_stamp
from trials.models.records import chunks, values_and_columns
from trials.roles import Permission

# A longer trail is verified as a job.
MOST_ENTRIES_AT_ONCE = 5_000


@dataclass(frozen=True)
class Verdict:
    proved: list[str]
    mismatch: str = ""


def start_verifying(access: Access, head: str) -> Verdict | Job:
    if chain.head(access.project.pk)[0] <= MOST_ENTRIES_AT_ONCE:
        return verify(access, head)
    access.require_at(Permission.READ_AUDIT, None)
    return jobs.start(access, VERIFY_JOB, "Verify the trial", {"head": _as_hash(head)})


def verify_as_job(attempt: Attempt) -> None:
    attempt.report(0.1, "Replaying the trail")
    verdict = verify(attempt.access, attempt.job.arguments["head"])
    with attempt.last_step():
        attempt.result = asdict(verdict)


def verify(access: Access, head: str = "") -> Verdict:
    """`head` is a hash that was once the trail's latest, kept somewhere else: the trail must still lead through it."""
    access.require_at(Permission.READ_AUDIT, None)
    project, head = access.project, _as_hash(head)
    with read_snapshot():
        entries, _ = chain.head(project.pk)
        try:
            verdict = Verdict(_prove(Project.objects.get(pk=project.pk), head))
        except Mismatch as mismatch:
            verdict = Verdict([], str(mismatch))
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            # Only the kind of error: its text might quote an arm.
            verdict = Verdict([], f"Something stored is damaged and cannot be read ({type(error).__name__}).")
    # Appending to a broken chain could fill the very gap that shows it to be broken.
    if not verdict.mismatch:
        chain.note(project, access.actor, chain.AuditEvent(Kind.VERIFIED, {"entries": entries}))
    return verdict


def _as_hash(text: str) -> str:
    """A mail reader may have broken it over two lines."""
    joined = "".join(text.split()).lower()
    if not re.fullmatch("([0-9a-f]{64})?", joined):
        raise Refusal("A hash is 64 characters, each 0 to 9 or a to f. Copy the whole of it.")
    return joined


def _prove(project: Project, head: str) -> list[str]:
    history = RecordHistory(project)
    modules = [make(project, history.runs) for make in registry.verifiers]
    verifiers: list[LifeCycle | SealedRequests | Verifier] = [LifeCycle(project), SealedRequests(project), *modules]
    setup: dict[str, object] = {}
    witness = 0
    try:
        for entry in chain.walk(project.pk):
            if entry.hash == head:
                witness = entry.sequence
            if entry.kind == Kind.CONFIGURED:
                setup |= {subject: new for subject, (_, new) in entry.details["changes"].items()}
            changes = history.apply(entry)
            for verifier in verifiers:
                verifier.see(entry, changes)
    finally:
        # A check that was put off concerns an earlier entry, so its mismatch replaces any that ended the walk.
        for module in modules:
            module.catch_up()
    if head and not witness:
        raise Mismatch(
            "No entry has the given hash. If it was copied correctly, and from this project, the trail has since been "
            "rewritten or shortened."
        )
    witnessed = [f"The given hash is that of entry {witness:,}: nothing up to it has been rewritten."] if head else []
    records = _compare_records(project, history)
    from_modules = [verifier.finish() for verifier in verifiers]
    _compare_setup(project, setup)
    sign_ins = sum(1 for _ in chain.walk(SIGN_IN_CHAIN))
    if missing := missing_triggers(connection):
        raise Mismatch(f"The database has lost the guard {missing[0]}. Find out why, then run migrate to restore it.")
    entries, latest = chain.head(project.pk)
    return [
        f"Audit trail: {entries:,} entries, unbroken. Latest hash: {latest}",
        *witnessed,
        f"Sign-in trail: {sign_ins:,} entries, unbroken.",
        "Set-up: sites, members and the dictionary are as the trail says.",
        f"Records: {records:,}, each exactly as the trail says.",
        *filter(None, from_modules),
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
        for ids in chunks(run.records.order_by("pk").values_list("pk", flat=True)):
            stored = values_and_columns(ids, "name", "erased", "withdrawn")
            for _pk, (values, ((name, erased, withdrawn), *_)) in sorted(stored.items()):
                if name not in expected:
                    raise Mismatch(f"Record {name} of {run} is not in the audit trail.")
                if erased != ((run.number, name) in history.erased):
                    raise Mismatch(f"Record {name} of {run}: whether it was erased is not what the audit trail says.")
                if withdrawn != ((run.number, name) in history.withdrawn):
                    raise Mismatch(f"Record {name} of {run}: its consent is not what the audit trail says.")
                for reference in values.differences(expected.pop(name)):
                    raise Mismatch(f"Record {name} of {run}: {reference} is not what the audit trail says.")
        for name in expected:
            raise Mismatch(f"Record {name} of {run} is in the audit trail, but is missing.")
    for _, name in sorted(history.lost):
        raise Mismatch(f"A value of record {name} is missing from the audit trail, with no erasure of it recorded.")
    return sum(map(len, history.runs.values()))


VERIFY_JOB = JobKind("verify", verify_as_job, Permission.READ_AUDIT, "trials/_verdict.html")
