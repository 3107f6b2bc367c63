"""The lists that serve a run. All of this is concealed: see it only through `randomization.lists.stock`."""

from django.db import models

from randomization.models.owned import Owned
from trials.models import AppendOnly, Run


class ListPage(AppendOnly):
    """Some places of a list, found by their seal. So a million can be stored bit by bit before they are in force."""

    seal = models.CharField(max_length=64, primary_key=True)
    text = models.TextField()


class ListVersion(Owned, AppendOnly):
    run = models.ForeignKey(Run, models.PROTECT, related_name="list_versions", db_index=False)
    number = models.PositiveIntegerField()
    text = models.TextField()
    seal = models.CharField(max_length=64)
    name = models.TextField(help_text="Of the schedule or file that it came from.")
    # To find the same schedule in other runs.
    content_digest = models.CharField(max_length=64)
    seeds_fingerprint = models.CharField(max_length=64, blank=True)
    activated_at = models.DateTimeField(auto_now_add=True)
    activated_by = models.CharField(max_length=200)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["run", "randomization", "number"], name="list_version_once")]


class OpenLists(Owned):
    """Which lists of the version in force are open. The audit trail gives the same, and `verify` compares them."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="+", db_index=False)
    text = models.TextField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["run", "randomization"], name="open_lists_once")]

    def __str__(self) -> str:
        return f"open lists of {self.run}"


class SuperblockRelease(Owned, AppendOnly):
    """Lets a list go on into a superblock that the design holds back."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="superblock_releases", db_index=False)
    list_key = models.CharField(max_length=64)
    superblock = models.PositiveIntegerField()

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["run", "randomization", "list_key", "superblock"], name="released_once")
        ]
