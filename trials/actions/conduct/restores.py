"""A restored project may lack its latest allocations, so it is paused until somebody confirms they are re-entered."""

import json
from datetime import datetime

from django.urls import reverse

from trials import mail
from trials.access import Access
from trials.actions.conduct.verify import verify
from trials.audit import chain
from trials.audit.kinds import Kind
from trials.canonical import exact_time, iso_time
from trials.database import writing
from trials.models import Job, Project
from trials.roles import Role

_JOB_FAILURE = "The store was restored from a backup before this finished. Start it again if it is still needed."


def note_backup(actor: str) -> None:
    chain.note_account(actor, chain.AuditEvent(Kind.BACKED_UP, {}))


def verify_and_pause(actor: str, taken_at: datetime) -> dict[Project, str]:
    """Verify and pause every project, in the restore's transaction. Returns each one's first mismatch, or ""."""
    Job.objects.filter(state__in=Job.UNFINISHED).update(state=Job.State.FAILED, failure_json=json.dumps([_JOB_FAILURE]))
    # Verified first: new entries could fill the very gap that shows a trail to be broken.
    mismatches = {project: verify(Access.of_shell(project)).mismatch for project in Project.objects.all()}
    restored = chain.AuditEvent(Kind.RESTORED, {"backup_taken_at": exact_time(taken_at)})
    chain.note_account(actor, restored)
    for project in mismatches:
        _pause(project, actor, restored, taken_at)
    return mismatches


def _pause(project: Project, actor: str, restored: chain.AuditEvent, taken_at: datetime) -> None:
    with writing(project) as locked:
        audit_events = [restored]
        if locked.status == Project.Status.LIVE:
            locked.status = Project.Status.PAUSED
            details = {"from": Project.Status.LIVE, "to": locked.status, "reason": "Restored from a backup"}
            audit_events.append(chain.AuditEvent(Kind.STATUS_CHANGED, details))
        # If it was still waiting on an earlier restore, what that one lost may be missing too.
        locked.restored_from = locked.restored_from or taken_at
        locked.save(update_fields=["status", "restored_from"])
        chain.append(locked, actor, audit_events)
        if locked.status == Project.Status.PAUSED:
            lines = [
                f"The trial was restored from a backup of {iso_time(taken_at)}, and is paused.",
                "Whatever was done after that, allocations included, must be entered again before it resumes.",
            ]
            everybody = mail.audience(locked, Role.values)
            mail.notify(locked, everybody, "restored from a backup", lines, reverse("restored", args=[locked.slug]))
