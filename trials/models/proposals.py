import json
from typing import Any

from django.db import models
from django.urls import reverse

from trials.models.projects import Project, Site


class Proposal(models.Model):
    """A change that waits for a second person's approval."""

    class State(models.TextChoices):
        OPEN = "open", "Waiting"
        APPROVED = "approved", "Approved"
        DECLINED = "declined", "Declined"
        WITHDRAWN = "withdrawn", "Withdrawn"

    project = models.ForeignKey(Project, models.PROTECT, related_name="proposals", db_index=False)
    number = models.PositiveIntegerField()
    kind = models.CharField(max_length=40)
    title = models.TextField()
    summary_json = models.TextField(help_text="Pairs of a heading and its sentences. Blinded people read them.")
    payload_json = models.TextField(help_text="What is to be done. It may hold an arm.")
    reason = models.TextField()
    record = models.CharField(max_length=100, blank=True)
    site = models.ForeignKey(Site, models.PROTECT, null=True, related_name="+", db_index=False)
    beneficiary = models.CharField(max_length=150, blank=True, help_text="Who gains by it, and so cannot approve it.")
    requested_by = models.CharField(max_length=200)
    requested_at = models.DateTimeField(auto_now_add=True)
    state = models.CharField(max_length=10, choices=State, default=State.OPEN)
    decided_by = models.CharField(max_length=200, blank=True)
    decided_at = models.DateTimeField(null=True)

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["project", "number"], name="proposal_number_once"),
            models.CheckConstraint(
                condition=~models.Q(state="approved", decided_by=models.F("requested_by")), name="approved_by_another"
            ),
        ]

    def __str__(self) -> str:
        return f"request {self.number}"

    @property
    def url(self) -> str:
        return reverse("proposal", args=[self.project.slug, self.number])

    @property
    def summary(self) -> dict[str, list[str]]:
        return dict(json.loads(self.summary_json))

    @property
    def payload(self) -> dict[str, Any]:
        return dict(json.loads(self.payload_json))

    @property
    def evidence(self) -> list[dict[str, str]]:
        """The title, url and sha256 of each document that is signed with it."""
        return list(self.payload.get("evidence", ()))

    @property
    def is_open(self) -> bool:
        return self.state == self.State.OPEN
