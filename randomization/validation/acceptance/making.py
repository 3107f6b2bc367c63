"""Makes a report for all of a project's randomizations, and puts its hash in the audit trail."""

import json
import secrets
from collections.abc import Callable
from datetime import datetime
from typing import Any

from django.utils import timezone

import trials
from randomization.allocation.method import method_of
from randomization.audit import Kind
from randomization.design import amendments
from randomization.design.freezing import review
from randomization.design.words import in_words
from randomization.models import AcceptanceReport, Randomization, all_of
from randomization.validation.acceptance.reports import set_up_digest
from randomization.validation.acceptance.simulated import MOST_PARTICIPANTS, simulated
from randomization.validation.acceptance.trying import Tryout
from trials.access import Access
from trials.actions import jobs
from trials.audit import chain
from trials.audit.reading import errors_for
from trials.canonical import iso_time
from trials.database import writing
from trials.errors import Refusal
from trials.extensions import JobKind
from trials.jobs.attempt import Attempt
from trials.models import Job, Project, schema_of
from trials.roles import Permission

Progress = Callable[[float, str], None]


def require_ready(access: Access) -> None:
    if access.project.run.is_live:
        raise Refusal("An acceptance report is made before going live, and this trial is live.")
    if errors := amendments.readiness(access.project).errors:
        raise Refusal("An acceptance report needs a design that could go live.", errors_for(access, errors))


def start(access: Access, participants: int | None) -> Job:
    require_ready(access)
    return jobs.start(access, JOB, "Make an acceptance report", {"participants": participants})


def make_as_job(attempt: Attempt) -> None:
    content = _content(attempt.access, attempt.job.arguments["participants"], attempt.report)
    with attempt.last_step() as project:
        attempt.result = {"number": _store(project, content).number}


def make(access: Access, participants: int | None, progress: Progress) -> AcceptanceReport:
    """`participants` is the size of each simulated trial. None means each design's target."""
    content = _content(access, participants, progress)
    with writing(access.project) as project:
        return _store(project, content)


def _content(access: Access, participants: int | None, progress: Progress) -> dict[str, Any]:
    access.require(JOB.permission)
    if participants is not None and not 1 <= participants <= MOST_PARTICIPANTS:
        raise Refusal(f"A simulated trial has from 1 to {MOST_PARTICIPANTS:,} participants, not {participants:,}.")
    project, at = access.project, timezone.now().replace(microsecond=0)
    set_up, randomizations, parts = set_up_digest(project), all_of(project), []
    require_ready(access)
    for position, each in enumerate(randomizations):

        def its_progress(share: float, stage: str, done: int = position) -> None:
            progress((done + share) / len(randomizations), stage)

        parts.append(_part(each, at, participants, its_progress))
    return {
        "format": 1,
        # The report's hash is public, and without this a guess at the concealed settings could be confirmed.
        "salt": secrets.token_hex(32),
        "project": project.title,
        "made_by": access.actor,
        "made_at": iso_time(at),
        "release": trials.__version__,
        "set_up": set_up,
        "randomizations": parts,
    }


def _part(randomization: Randomization, at: datetime, participants: int | None, progress: Progress) -> dict[str, Any]:
    version, project = randomization.required_version(), randomization.project
    design, method = version.spec, method_of(version.spec)
    lacking = method.step_before_testing(Access.of_shell(project).about(randomization.name))
    checks = Tryout(randomization, at).checks(lambda share: progress(share / 2, "Trying made-up participants"))
    simulation = simulated(randomization, design, participants, lambda share, stage: progress((1 + share) / 2, stage))
    return {
        "name": randomization.name,
        "version": version.number,
        "words": in_words(design, schema_of(project)) | {"Worth a second look": review(randomization).warnings},
        "lacking": f"{lacking.note} Make the report again after that." if lacking else "",
        "checks": checks,
        "simulation": simulation,
        "simulation_is_for_statisticians": method.has_places,
    }


def _store(project: Project, content: dict[str, Any]) -> AcceptanceReport:
    if content["set_up"] != set_up_digest(project):
        raise Refusal("The set-up changed while the report was being made. Make it again.")
    number = project.acceptance_reports.count() + 1
    text = json.dumps({"number": number, **content}, indent=1)
    report = AcceptanceReport.objects.create(project=project, number=number, text=text)
    details = {"report": number, "sha256": report.sha256}
    chain.append(project, content["made_by"], [chain.AuditEvent(Kind.ACCEPTANCE_REPORTED, details)])
    return report


JOB = JobKind("acceptance_report", make_as_job, Permission.READ_DESIGN, "acceptance/_ready.html", shared=True)
