"""What a job's code is handed. Every write goes through here, and only while this attempt is the current one."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from django.db import transaction
from django.db.models import F, QuerySet

from trials.access import Access
from trials.database import give_way, writing
from trials.jobs.files import PieceWriter, output
from trials.models import FilePiece, Job, Project

_PART_FILE = "part"


class Superseded(Exception):
    """The job was cancelled, or another worker has taken it over."""


class Attempt:
    def __init__(self, job: Job) -> None:
        self.job = job
        self.result: dict[str, Any] = job.result
        """Stored by each `step`, so a later attempt finds it as the last committed step left it."""
        self.share, self.stage = 0.0, ""
        self.superseded = False

    @cached_property
    def access(self) -> Access:
        """The access of whoever started the job, with the roles that they hold now."""
        return Access.of(self.job.user, self.job.project).about(self.job.randomization)

    def current(self) -> QuerySet[Job]:
        return Job.objects.filter(pk=self.job.pk, attempt=self.job.attempt, state=Job.State.RUNNING)

    def report(self, share: float, stage: str) -> None:
        """Note the progress, which the heartbeat stores, so this is cheap to call. Raises if the job was cancelled."""
        if self.superseded:
            raise Superseded
        self.share, self.stage = share, stage

    @contextmanager
    def step(self) -> Iterator[Project]:
        """A transaction under the project's lock, which commits together with `result`."""
        with writing(self.job.project) as project:
            self._hold()
            yield project
            self.current().update(result_json=json.dumps(self.result), stalls=0)

    @contextmanager
    def last_step(self) -> Iterator[Project]:
        """A step that also marks the job done, so that its effect happens exactly once."""
        with self.step() as project:
            yield project
            self.current().update(state=Job.State.DONE, progress=1, stage="", result_json=json.dumps(self.result))
            if (whole := self.job.whole) and not whole.parts.exclude(state=Job.State.DONE).exists():
                Job.objects.filter(pk=whole.pk, state=Job.State.WAITING).update(state=Job.State.QUEUED)

    @contextmanager
    def open_file(self, name: str) -> Iterator[PieceWriter]:
        def store(position: int, data: bytes) -> None:
            with transaction.atomic():
                self._hold()
                FilePiece.objects.create(
                    job=self.job, attempt=self.job.attempt, name=name, position=position, data=data
                )
            give_way()

        writer = PieceWriter(store)
        yield writer
        writer.close()

    def finish_part(self, content: bytes) -> None:
        """End a job that is a part, leaving `content` for the job that it belongs to."""
        with self.open_file(_PART_FILE) as file:
            file.write(content)
        with self.last_step():
            pass

    def results_of_parts(self) -> Iterator[bytes] | None:
        """What each part left, one at a time, or None for a job with no parts."""
        parts = list(self.job.parts.order_by("pk"))
        return (b"".join(output(part, _PART_FILE)) for part in parts) if parts else None

    def _hold(self) -> None:
        """Lock the job's row, so that no other worker can take it over before this transaction ends."""
        if not self.current().update(attempt=F("attempt")):
            raise Superseded
