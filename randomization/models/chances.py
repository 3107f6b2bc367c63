"""The chances that statisticians set. They are concealed: see them only through `randomization.simple.setting`."""

from django.db import models

from randomization.models.owned import Owned
from trials.models import AppendOnly, Run


class ChanceTable(Owned, AppendOnly):
    """The audit trail has its seal, who approved it and when."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="+", db_index=False)
    number = models.PositiveIntegerField()
    design_version = models.PositiveIntegerField(help_text="The number of the one that was in force when it was set.")
    text = models.TextField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["run", "randomization", "number"], name="chance_table_once")]

    def __str__(self) -> str:
        return f"table {self.number} of chances"
