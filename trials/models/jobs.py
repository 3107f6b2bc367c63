import json
from typing import Any

from django.conf import settings
from django.db import models
from django.urls import reverse

from trials.addresses import LONGEST_NAME, MAIN, join_address
from trials.models.projects import Project, Run


class Job(models.Model):
    class State(models.TextChoices):
        WAITING = "waiting", "Working on its parts"
        QUEUED = "queued", "Waiting for a worker"
        RUNNING = "running", "Running"
        DONE = "done", "Done"
        FAILED = "failed", "Failed"
        CANCELLED = "cancelled", "Cancelled"

    UNFINISHED = (State.WAITING, State.QUEUED, State.RUNNING)

    project = models.ForeignKey(Project, models.PROTECT, related_name="jobs")
    run = models.ForeignKey(Run, models.PROTECT, related_name="+", db_index=False)
    randomization = models.CharField(max_length=LONGEST_NAME, default=MAIN, db_default=MAIN)
    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.PROTECT, related_name="+", db_index=False)
    whole = models.ForeignKey("self", models.PROTECT, null=True, related_name="parts")
    kind = models.CharField(max_length=40)
    title = models.TextField()
    arguments_json = models.TextField()
    form_path = models.TextField(default="", db_default="", help_text="Of the page that starts it, within the project.")
    answers_json = models.TextField(default="{}", db_default="{}", help_text="What was filled in on that page.")
    state = models.CharField(max_length=10, choices=State)
    attempt = models.PositiveIntegerField(default=0, help_text="Only the current attempt may write anything.")
    stalls = models.PositiveIntegerField(default=0, db_default=0, help_text="Attempts since a step was committed.")
    worker = models.CharField(max_length=300, blank=True)
    lease_until = models.DateTimeField(null=True)
    progress = models.FloatField(default=0)
    stage = models.CharField(max_length=200, blank=True)
    result_json = models.TextField(default="{}")
    failure_json = models.TextField(default="[]", help_text="A summary, then each problem.")
    created_at = models.DateTimeField(auto_now_add=True)
    swept = models.BooleanField(default=False, help_text="Its inputs and abandoned files have been removed.")

    class Meta:
        indexes = [models.Index(fields=["swept", "state"], name="jobs_needing_a_worker")]

    def __str__(self) -> str:
        return f"job {self.pk}"

    @property
    def arguments(self) -> dict[str, Any]:
        return dict(json.loads(self.arguments_json))

    @property
    def result(self) -> dict[str, Any]:
        return dict(json.loads(self.result_json))

    @property
    def failure(self) -> list[str]:
        return list(json.loads(self.failure_json))

    @property
    def is_unfinished(self) -> bool:
        return self.state in self.UNFINISHED

    @property
    def url(self) -> str:
        return reverse("job", args=[join_address(self.project.slug, self.randomization), self.pk])

    @property
    def again_url(self) -> str:
        """Its form, with the answers filled in. Blank for a job that no page started."""
        home = reverse("project", args=[self.project.slug])
        return self.form_path and f"{home}{self.form_path}?again={self.pk}#again"


class FilePiece(models.Model):
    """About a megabyte of a job's file. In the database, so that every machine can reach it."""

    INPUT = 0

    job = models.ForeignKey(Job, models.PROTECT, related_name="pieces", db_index=False)
    attempt = models.PositiveIntegerField(help_text="The attempt that wrote it, or 0 for an input.")
    name = models.CharField(max_length=255)
    position = models.PositiveIntegerField()
    data = models.BinaryField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["job", "attempt", "name", "position"], name="piece_once")]

    def __str__(self) -> str:
        return f"piece {self.position} of {self.name}"


class Worker(models.Model):
    name = models.CharField(max_length=300, primary_key=True)
    seen_at = models.DateTimeField()
    reaches_queue = models.BooleanField()

    def __str__(self) -> str:
        return self.name
