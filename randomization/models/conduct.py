"""What happens to an allocation after it is made."""

import json
from typing import Any

from django.db import models

from randomization.models.owned import Owned
from trials.models import AppendOnly, Record, Run


class ErrorFlag(Owned):
    """The record was randomized in error. Its allocation stays."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="error_flags")
    record = models.ForeignKey(Record, models.PROTECT, related_name="error_flags", db_index=False)
    reason = models.TextField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["record", "randomization"], name="flagged_once")]

    def __str__(self) -> str:
        return f"error flag {self.pk}"


class CodeBreak(Owned, AppendOnly):
    record = models.ForeignKey(Record, models.PROTECT, related_name="code_breaks", db_index=False)
    broken_by = models.CharField(max_length=200)
    broken_at = models.DateTimeField()
    period = models.PositiveIntegerField(default=0, help_text="Of a crossover, or 0 for the whole arm.")

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["record", "randomization", "broken_by", "period"], name="code_broken_once_each"
            )
        ]


class Likeness(Owned):
    """A cache: a hash of a randomized record's duplicate fields, so that finding its like is one look-up."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="likenesses", db_index=False)
    record = models.ForeignKey(Record, models.PROTECT, related_name="+", db_index=False)
    digest = models.CharField(max_length=64)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["record", "randomization"], name="likeness_once")]
        indexes = [models.Index(fields=["run", "randomization", "digest"], name="likeness_by_digest")]

    def __str__(self) -> str:
        return f"likeness {self.pk}"


class DataCut(Owned, AppendOnly):
    """Counts by arm as they stood at one moment. Read it through `randomization.conduct.cuts`."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="data_cuts", db_index=False)
    number = models.PositiveIntegerField()
    text = models.TextField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["run", "randomization", "number"], name="data_cut_once")]

    @property
    def content(self) -> dict[str, Any]:
        return dict(json.loads(self.text))
