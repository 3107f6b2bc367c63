"""A kit's arm, lot and expiry, and all stock, are unblinding: see them only through `kits.stock`."""

import json
from datetime import date
from typing import Any

from django.db import models

from randomization.design.visits import FIRST, LONGEST_VISIT
from randomization.kits.lists import LONGEST_TEXT
from randomization.models.owned import Owned
from trials.models import AppendOnly, Record, Run, Site


class Kit(Owned):
    """Where a kit stands now. Its moves and the audit trail give the same, and `verify` compares them."""

    class State(models.TextChoices):
        DEPOT = "depot", "At the depot"
        IN_TRANSIT = "in_transit", "On its way"
        IN_STOCK = "in_stock", "In stock"
        QUARANTINED = "quarantine", "In quarantine"
        HELD = "held", "Held for a manual allocation"
        GIVEN = "given", "Given"
        REPLACED = "replaced", "Replaced"
        WITHDRAWN = "withdrawn", "Withdrawn"

    UNUSED = (State.DEPOT, State.IN_TRANSIT, State.IN_STOCK, State.QUARANTINED)

    run = models.ForeignKey(Run, models.PROTECT, related_name="kits", db_index=False)
    number = models.CharField(max_length=LONGEST_TEXT)
    arm = models.CharField(max_length=100, help_text="In a crossover, the treatment of a period.")
    type = models.CharField(max_length=LONGEST_TEXT, blank=True, default="")
    lot = models.CharField(max_length=LONGEST_TEXT, blank=True)
    expires = models.DateField(null=True, help_text="It is not given on this day, or later.")
    rank = models.BigIntegerField(default=0, help_text="Its secret place on a shelf: see `kits.ranks`.")
    state = models.CharField(max_length=10, choices=State, default=State.DEPOT)
    site = models.ForeignKey(Site, models.PROTECT, null=True, related_name="+", db_index=False)
    record = models.ForeignKey(Record, models.PROTECT, null=True, related_name="kits")
    visit = models.CharField(max_length=LONGEST_VISIT, blank=True, default=FIRST)
    slot = models.PositiveSmallIntegerField(default=0, help_text="Which of its visit's kits it is.")
    units_returned = models.PositiveIntegerField(null=True, help_text="Null until the kit is returned.")
    destroyed = models.BooleanField(default=False)

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["run", "number"], name="kit_number_once"),
            models.UniqueConstraint(
                fields=["record", "randomization", "visit", "slot"],
                condition=models.Q(state="given"),
                name="one_kit_in_a_slot",
            ),
        ]
        # Each has all that a click reads of a site's shelf, so no row need be fetched.
        indexes = [
            models.Index(
                fields=["run", "randomization", "state", "site", "type", "arm", "expires", "number"],
                name="kits_on_shelves",
            ),
            models.Index(
                fields=["run", "randomization", "state", "site", "type", "arm", "rank", "expires"], name="kits_by_rank"
            ),
        ]

    def __str__(self) -> str:
        return f"kit {self.number}"


def unexpired_on(day: date) -> models.Q:
    return models.Q(expires=None) | models.Q(expires__gt=day)


class KitMove(Owned, AppendOnly):
    """Kits added, sent or withdrawn. The audit trail holds only its seal."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="kit_moves", db_index=False)
    number = models.PositiveIntegerField()
    what = models.CharField(max_length=20)
    site = models.ForeignKey(Site, models.PROTECT, null=True, related_name="+", db_index=False)
    text = models.TextField()
    moved_at = models.DateTimeField(auto_now_add=True)
    moved_by = models.CharField(max_length=200)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["run", "randomization", "number"], name="kit_move_once")]

    def __str__(self) -> str:
        return f"kit movement {self.number}"

    @property
    def content(self) -> dict[str, Any]:
        return dict(json.loads(self.text))

    @property
    def summary(self) -> str:
        count = len(self.content.get("added") or self.content["kits"])
        kits = "1 kit" if count == 1 else f"{count:,} kits"
        return f"{kits} sent to {self.site}." if self.what == "sent" else f"{kits} {self.what}."
