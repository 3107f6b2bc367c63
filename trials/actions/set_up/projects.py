"""Makes projects and opens their runs."""

from trials.actions.approval import proposals
from trials.actions.set_up.configuration import member_errors
from trials.audit import chain
from trials.audit.kinds import Kind
from trials.database import writing
from trials.errors import Refusal
from trials.extensions import run_opened
from trials.models import Project, Run
from trials.models.proposals import Proposal


def open_run(project: Project, actor: str, *, kind: str = Run.Kind.TEST, reason: str = "") -> Run:
    """Starts again with no records and numbers from 1. The earlier run is kept, and still verifies."""
    with writing(project) as locked:
        if locked.current_run and locked.current_run.is_live:
            raise Refusal("This project is live, so it cannot start again.")
        for waiting in locked.proposals.filter(state=Proposal.State.OPEN):
            proposals.close(locked, waiting, actor, "A new run was opened.")
        run = Run.objects.create(project=locked, number=locked.runs.count() + 1, kind=kind)
        locked.current_run = run
        locked.status = Project.Status.LIVE if run.is_live else Project.Status.DEVELOPMENT
        locked.save(update_fields=["current_run", "status"])
        if errors := member_errors(locked):
            raise Refusal("The run was not opened.", errors)
        details = {"number": run.number, "kind": str(kind), "reason": reason}
        chain.append(locked, actor, [chain.AuditEvent(Kind.RUN_OPENED, details)])
        run_opened.send(Project, project=locked, actor=actor)
    project.refresh_from_db()
    return run
