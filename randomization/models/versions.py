from typing import Any

from django.db import DEFAULT_DB_ALIAS, models

from randomization.design.spec import DesignSpec
from randomization.design.stored import spec_from_json
from randomization.models.owned import Owned
from trials.addresses import MAIN
from trials.models import AppendOnly, Project
from trials.prepared import prepared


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
    found = (DesignVersion.from_db(DEFAULT_DB_ALIAS, _COLUMNS, row) for row in _latest(project.pk or 0))
    return {it.randomization: it for it in sorted(found, key=lambda it: (it.randomization != MAIN, it.randomization))}


# In the model's order, as `from_db` needs them.
_COLUMNS = ("id", "randomization", "project_id", "number", "text", "counts_from")


@prepared
def _latest(project_id: int) -> models.QuerySet[DesignVersion, Any]:
    own = {name: models.OuterRef(name) for name in ("project", "randomization")}
    later = DesignVersion.objects.filter(**own, number__gt=models.OuterRef("number"))
    return DesignVersion.objects.filter(
        ~models.Exists(later),
        project=project_id,
        project__designs__randomization=models.F("randomization"),
        project__designs__withdrawn_through__lt=models.F("number"),
    ).values_list(*_COLUMNS)
