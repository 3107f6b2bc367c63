"""Acceptance reports. Part of each is concealed: show one only through `validation.acceptance.reports`."""

import hashlib
import json
from functools import cached_property
from typing import Any

from django.db import models

from trials.models import AppendOnly, Project


class AcceptanceReport(AppendOnly):
    project = models.ForeignKey(Project, models.PROTECT, related_name="acceptance_reports", db_index=False)
    number = models.PositiveIntegerField()
    text = models.TextField(help_text="JSON. The audit trail has its SHA-256.")

    class Meta:
        constraints = [models.UniqueConstraint(fields=["project", "number"], name="acceptance_report_once")]

    def __str__(self) -> str:
        return self.title

    @property
    def title(self) -> str:
        return f"Acceptance report {self.number}"

    @property
    def file_name(self) -> str:
        return f"acceptance-report-{self.number}.json"

    @cached_property
    def content(self) -> dict[str, Any]:
        return dict(json.loads(self.text))

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.text.encode()).hexdigest()
