"""None of these is in the admin, and no `__str__` here names an arm or a secret."""

import hashlib
import json
from operator import attrgetter

from django.db import models

from randomization.allocation.result import Result
from randomization.models.owned import Owned
from randomization.models.versions import DesignVersion
from trials.models import AppendOnly, Record, Run

_RESULT_COLUMNS = attrgetter(*Result._fields)


class Secret(Owned, AppendOnly):
    """The key of a randomization's draws and seals. The newest is in use; earlier ones stay for replay."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="secrets")
    number = models.PositiveIntegerField()
    key_hex = models.CharField(max_length=64)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["run", "randomization", "number"], name="secret_number_once")]

    def __str__(self) -> str:
        return f"secret {self.number}"

    @property
    def key(self) -> bytes:
        return bytes.fromhex(self.key_hex)

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.key).hexdigest()


class Allocation(Owned, AppendOnly):
    """To show one to anybody, go through `randomization.allocation.gate.look`."""

    class Source(models.TextChoices):
        BUTTON = "button", "By the Randomize button"
        SUBMIT = "submit", "On saving a form"
        BATCH = "batch", "In a batch"
        API = "api", "Through the API"
        MANUAL = "manual", "By hand, in an outage"
        IMPORTED = "imported", "Imported"

    run = models.ForeignKey(Run, models.PROTECT, related_name="allocations", db_index=False)
    record = models.ForeignKey(Record, models.PROTECT, "allocations", related_query_name="allocation", db_index=False)
    number = models.PositiveIntegerField()
    source = models.CharField(max_length=10, choices=Source)
    randomized_at = models.DateTimeField()
    randomized_by = models.CharField(max_length=200)
    site_code = models.CharField(max_length=100, blank=True, help_text="The record's site at the time.")
    design_version = models.ForeignKey(DesignVersion, models.PROTECT, db_index=False)
    secret = models.ForeignKey(Secret, models.PROTECT, db_index=False)
    inputs = models.TextField()
    arm = models.CharField(max_length=100)
    fake_arm = models.CharField(max_length=100)
    diagnostics = models.TextField()
    list_key = models.CharField(max_length=64, blank=True)
    list_position = models.PositiveIntegerField(null=True)
    list_id = models.CharField(max_length=100, blank=True)
    available_arms = models.TextField(blank=True, default="")
    same_arm_as = models.CharField(max_length=100, blank=True, default="")

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["record", "randomization"], name="record_allocated_once"),
            models.UniqueConstraint(fields=["run", "randomization", "number"], name="allocation_number_once"),
            models.UniqueConstraint(
                fields=["run", "randomization", "list_key", "list_position"], name="list_place_once"
            ),
        ]
        indexes = [
            models.Index(fields=["run", "randomization", "site_code"], name="allocations_by_site"),
            models.Index(fields=["run", "randomization", "list_id"], name="allocations_by_list_id"),
            models.Index(fields=["run", "same_arm_as"], condition=models.Q(same_arm_as__gt=""), name="followers"),
        ]

    def __str__(self) -> str:
        return f"allocation {self.number}"

    @property
    def used(self) -> dict[str, str]:
        return dict(json.loads(self.inputs))

    @property
    def result(self) -> Result:
        return Result._make(_RESULT_COLUMNS(self))


class Count(Owned):
    """A cache, kept in step with allocations and edits: a recount from the records always agrees."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="counts", db_index=False)
    stratum = models.TextField()
    variable = models.TextField()
    level = models.TextField()
    arm = models.TextField()
    records = models.PositiveIntegerField()

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["run", "randomization", "stratum", "variable", "level", "arm"], name="cell_once"
            )
        ]

    def __str__(self) -> str:
        return f"count {self.pk}"
