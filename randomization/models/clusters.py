"""Blocks of clusters in the web app: each try at scoring one, and its one draw."""

import json
from typing import Any

from django.db import models
from django.urls import reverse

from randomization.models.owned import Owned
from trials.models import AppendOnly, Job, Run
from trials.tables import DEFAULT_ENCODING


class Scoring(Owned):
    """One try at a block. Its data and options can change only until it has a job."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="scorings", db_index=False)
    number = models.PositiveIntegerField()
    block = models.PositiveIntegerField()
    file_name = models.CharField(max_length=255)
    file = models.BinaryField()
    encoding = models.CharField(max_length=20, default=DEFAULT_ENCODING)
    reads_formats = models.BooleanField(default=True, help_text="False if stored before number formats were read.")
    id_column = models.TextField(blank=True)
    problem_json = models.TextField(blank=True, help_text="Blank until its columns are confirmed.")
    job = models.OneToOneField(Job, models.PROTECT, null=True, related_name="scoring")
    abandoned = models.BooleanField(default=False)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["run", "randomization", "number"], name="scoring_number_once")]

    def __str__(self) -> str:
        return f"Block {self.block}"

    @property
    def url(self) -> str:
        return reverse("scoring", args=[self.address_in(self.run.project.slug), self.number])

    @property
    def is_drawn(self) -> bool:
        return ClusterDraw.objects.filter(scoring=self).exists()


class ClusterDraw(Owned, AppendOnly):
    run = models.ForeignKey(Run, models.PROTECT, related_name="cluster_draws", db_index=False)
    block = models.PositiveIntegerField()
    scoring = models.OneToOneField(Scoring, models.PROTECT, related_name="+")
    text = models.TextField(help_text="The allocation with its data and options, and what was acknowledged.")
    seal = models.CharField(max_length=64)
    drawn_at = models.DateTimeField(auto_now_add=True)
    drawn_by = models.CharField(max_length=200)

    class Meta:
        ordering = ["block"]
        constraints = [models.UniqueConstraint(fields=["run", "randomization", "block"], name="block_drawn_once")]

    @property
    def content(self) -> dict[str, Any]:
        return dict(json.loads(self.text))


class StepDates(Owned, AppendOnly):
    """A wedge's timetable. The one with the highest number is in force."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="+", db_index=False)
    number = models.PositiveIntegerField()
    text = models.TextField(help_text="Sealed in the audit trail.")

    class Meta:
        constraints = [models.UniqueConstraint(fields=["run", "randomization", "number"], name="step_dates_once")]

    def __str__(self) -> str:
        return f"version {self.number} of the steps' dates"
