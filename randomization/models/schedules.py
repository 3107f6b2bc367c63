"""Schedules made in the web app, from the uploaded workbook to the job that holds their files."""

from django.db import models
from django.urls import reverse

from randomization.models.owned import Owned
from trials.models import AppendOnly, Job, Project
from trials.tables import DEFAULT_ENCODING, AcceptedFile

SEEDS, MOST_SEEDS_FROM_PEOPLE = 4, 3


class Schedule(Owned):
    project = models.ForeignKey(Project, models.PROTECT, related_name="schedules")
    number = models.PositiveIntegerField()
    live = models.BooleanField()
    summary_json = models.TextField(help_text="What was understood from the workbook.")
    encodings = models.JSONField(default=dict, help_text="By the name of each file. UTF-8 where there is none.")
    reads_formats = models.BooleanField(default=True, help_text="False if stored before number formats were read.")
    extends = models.ForeignKey("self", models.PROTECT, null=True, related_name="extensions")
    asks_for_seeds = models.BooleanField(default=False)
    created_at = models.DateTimeField(auto_now_add=True)
    created_by = models.CharField(max_length=200)
    job = models.OneToOneField(Job, models.PROTECT, null=True, related_name="schedule")
    discarded = models.BooleanField(default=False)
    # These three are set when it has been generated.
    replaced_by = models.ForeignKey("self", models.PROTECT, null=True, related_name="+")
    seeds_fingerprint = models.CharField(max_length=64, blank=True)
    content_digest = models.CharField(max_length=64, blank=True)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["project", "number"], name="schedule_number_once")]

    def __str__(self) -> str:
        return f"{self.run_type.capitalize()} schedule {self.number}"

    @property
    def run_type(self) -> str:
        return "live" if self.live else "dummy"

    @property
    def url(self) -> str:
        return reverse("schedule", args=[self.address_in(self.project.slug), self.number])

    @property
    def is_generated(self) -> bool:
        return bool(self.seeds_fingerprint)

    @property
    def is_draft(self) -> bool:
        """A cancelled or failed generation leaves a draft, whose seeds stay as they were."""
        return not (self.discarded or self.is_generated or (self.job and self.job.is_unfinished))

    def workbook(self) -> dict[str, AcceptedFile]:
        return {
            file.name: AcceptedFile(
                bytes(file.data), self.encodings.get(file.name, DEFAULT_ENCODING), reads_formats=self.reads_formats
            )
            for file in self.files.order_by("pk")
        }


class WorkbookFile(AppendOnly):
    schedule = models.ForeignKey(Schedule, models.PROTECT, related_name="files")
    name = models.CharField(max_length=255)
    data = models.BinaryField()


class Seed(AppendOnly):
    """No page and no export shows its value, not even to whoever gave it."""

    schedule = models.ForeignKey(Schedule, models.PROTECT, related_name="seeds", db_index=False)
    number = models.PositiveSmallIntegerField()
    value = models.PositiveIntegerField()
    given_by = models.CharField(max_length=200, blank=True, help_text="Blank where the system drew it.")

    class Meta:
        ordering = ["number"]
        constraints = [models.UniqueConstraint(fields=["schedule", "number"], name="seed_number_once")]
