from collections.abc import Mapping
from functools import cache, lru_cache
from types import MappingProxyType

from django.db import models

from randomization.design.spec import DesignSpec
from randomization.design.stored import spec_from_json
from randomization.models.owned import Owned
from trials.addresses import MAIN
from trials.models import AppendOnly, Project
from trials.models.projects import new_stamp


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


def designs_in_force(project: Project) -> dict[str, DesignSpec]:
    return {name: version.spec for name, version in versions_in_force(project).items()}


def remembered_versions(project: Project) -> Mapping[str, DesignVersion]:
    """`versions_in_force`, remembered until the project's stamp changes. The project must have just been read."""
    return _remembered(project.pk, project.configuration_stamp)


@lru_cache(maxsize=64)
def _remembered(project_id: int, _stamp: str) -> Mapping[str, DesignVersion]:
    return MappingProxyType(versions_in_force(Project(pk=project_id)))


def note_change_of_versions(project: Project) -> None:
    """Call it under the lock whenever a version comes into force or is withdrawn."""
    project.configuration_stamp = new_stamp()
    project.save(update_fields=["configuration_stamp"])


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
