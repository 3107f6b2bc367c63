"""What participants were given at their visits. Nothing here tells of an arm."""

from django.db import models

from randomization.design.visits import LONGEST_VISIT
from randomization.kits.lists import LONGEST_TEXT
from randomization.models.owned import Owned
from trials.models import AppendOnly, Record, Run, Site


class Dispensing(Owned, AppendOnly):
    """One visit of one participant. Its kits are those with the same record and visit."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="dispensings")
    record = models.ForeignKey(Record, models.PROTECT, related_name="dispensings", db_index=False)
    visit = models.CharField(max_length=LONGEST_VISIT, blank=True, help_text="Blank for the randomization itself.")
    follows = models.CharField(max_length=LONGEST_VISIT, help_text="The visit of the design that it is, or repeats.")
    count = models.PositiveSmallIntegerField()
    type = models.CharField(max_length=LONGEST_TEXT, blank=True)
    period = models.PositiveIntegerField()
    min_days_left = models.PositiveIntegerField()
    day = models.DateField()
    given_by = models.CharField(max_length=200)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["record", "randomization", "visit"], name="visit_once")]

    def __str__(self) -> str:
        return self.visit or self.follows


class TreatmentStop(Owned):
    """The participant's treatment is stopped. Resuming it deletes the row."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="treatment_stops")
    record = models.ForeignKey(Record, models.PROTECT, related_name="treatment_stops", db_index=False)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["record", "randomization"], name="stopped_once")]

    def __str__(self) -> str:
        return f"treatment stop {self.pk}"


class ResupplyLevel(Owned):
    """Both levels count the kits of each arm."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="resupply_levels", db_index=False)
    site = models.ForeignKey(Site, models.CASCADE, related_name="+")
    type = models.CharField(max_length=LONGEST_TEXT, blank=True)
    trigger = models.PositiveIntegerField()
    fill_to = models.PositiveIntegerField()

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["run", "randomization", "site", "type"], name="resupply_level_once"),
            models.CheckConstraint(condition=models.Q(fill_to__gt=models.F("trigger")), name="fill_above_trigger"),
        ]

    def __str__(self) -> str:
        return f"resupply level {self.pk}"
