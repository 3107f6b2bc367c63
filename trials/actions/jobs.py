"""Starting, finding and cancelling background jobs."""

import json
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import Avg, Q, QuerySet

from trials.access import Access
from trials.addresses import titled
from trials.database import writing
from trials.extensions import JobKind, registry
from trials.jobs.files import PieceWriter
from trials.models import FilePiece, Job

Part = tuple[JobKind, Mapping[str, Any]]


def start(
    access: Access,
    kind: JobKind,
    title: str,
    arguments: Mapping[str, Any],
    *,
    files: Mapping[str, bytes] | None = None,
    parts: Sequence[Part] = (),
) -> Job:
    """Any worker can take each of `parts`, a kind with its arguments. The job itself runs once they are all done."""
    access.require(kind.permission)
    project, title = access.project, titled(title, access.randomization)
    shared = {"project": project, "run": project.run, "randomization": access.randomization, "title": title}
    shared["user"] = User.objects.get(username=access.actor)
    state = Job.State.WAITING if parts else Job.State.QUEUED
    with transaction.atomic():
        job = Job.objects.create(kind=kind.name, arguments_json=json.dumps(arguments), state=state, **shared)
        for name, data in (files or {}).items():
            writer = PieceWriter(partial(_store_input, job, name))
            writer.write(data)
            writer.close()
        Job.objects.bulk_create(
            Job(whole=job, kind=part.name, arguments_json=json.dumps(its_arguments), state=Job.State.QUEUED, **shared)
            for part, its_arguments in parts
        )
    return job


def visible(access: Access) -> QuerySet[Job]:
    """The jobs that this person may see. A result can quote an arm, so it takes the permission to start that job."""
    kinds = {name: kind for name, kind in registry.job_kinds.items() if access.may(kind.permission)}
    shared = [name for name, kind in kinds.items() if kind.shared]
    jobs = Job.objects.filter(project=access.project, whole=None, kind__in=kinds)
    # A randomization that has been removed has no pages left for its jobs.
    jobs = jobs.filter(randomization__in=registry.randomizations(access.project))
    return jobs.filter(Q(user__username=access.actor) | Q(kind__in=shared)).select_related("project", "user")


def cancel(access: Access, job: Job) -> bool:
    """Cancel a job, or return False if it has already ended. Once this commits, the job can write nothing more."""
    with writing(access.project):
        if not visible(access).filter(pk=job.pk, state__in=Job.UNFINISHED).update(state=Job.State.CANCELLED):
            return False
        job.parts.filter(state__in=Job.UNFINISHED).update(state=Job.State.CANCELLED)
    return True


def progress(job: Job) -> float:
    """From 0 to 1. Where there are parts, they are taken to be half the work."""
    of_parts: float | None = job.parts.aggregate(mean=Avg("progress"))["mean"]
    return job.progress if of_parts is None else (of_parts + job.progress) / 2


def _store_input(job: Job, name: str, position: int, data: bytes) -> None:
    FilePiece.objects.create(job=job, attempt=FilePiece.INPUT, name=name, position=position, data=data)
