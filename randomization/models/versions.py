from functools import cache

from django.db import models

from randomization.design.spec import DesignSpec
from randomization.design.stored import spec_from_json
from randomization.models.owned import Owned
from trials.addresses import MAIN
from trials.models import AppendOnly, Project


class DesignVersion(Owned, AppendOnly):
    project = models.ForeignKey(Project, models.PROTECT, related_name="design_versions")
    number = models.PositiveIntegerField()
    text = models.TextField()
    counts_from = models.PositiveIntegerField(
        default=1, help_text="The first allocation that minimization counts: later than 1 once counts have restarted."
    )
    frozen_at = models.DateTimeField(auto_now_add=True)
    frozen_by = models.CharField(max_length=200)

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["project", "randomization", "number"], name="design_version_once")
        ]

    def __str__(self) -> str:
        return f"design version {self.number}" + ("" if self.randomization == MAIN else f" of {self.randomization}")

    @property
    def spec(self) -> DesignSpec:
        return spec_from_json(self.text)


def versions_in_force(project: Project) -> dict[str, DesignVersion]:
    """By the name of each randomization that has one: the main one first, and then in the order of the alphabet."""
    found = sorted(
        _latest().filter(project=project.pk), key=lambda each: (each.randomization != MAIN, each.randomization)
    )
    return {each.randomization: each for each in found}


@cache
def _latest() -> models.QuerySet[DesignVersion]:
    """Built once, and with few columns, since every click and page asks."""
    own = {name: models.OuterRef(name) for name in ("project", "randomization")}
    later = DesignVersion.objects.filter(**own, number__gt=models.OuterRef("number"))
    return DesignVersion.objects.filter(
        ~models.Exists(later),
        project__designs__randomization=models.F("randomization"),
        project__designs__withdrawn_through__lt=models.F("number"),
    ).only("project", "randomization", "number", "text", "counts_from")
