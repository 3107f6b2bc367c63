from functools import cache

from django.db import models

from randomization.audit import Kind
from randomization.design.spec import DesignSpec
from randomization.design.stored import spec_from_json
from trials.models import AppendOnly, AuditEntry, Project, Run


class DesignVersion(AppendOnly):
    project = models.ForeignKey(Project, models.PROTECT, related_name="design_versions")
    number = models.PositiveIntegerField()
    text = models.TextField()
    counts_from = models.PositiveIntegerField(
        default=1, help_text="The first allocation that minimization counts: later than 1 once counts have restarted."
    )
    frozen_at = models.DateTimeField(auto_now_add=True)
    frozen_by = models.CharField(max_length=200)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["project", "number"], name="design_version_once")]

    def __str__(self) -> str:
        return f"design version {self.number}"

    @property
    def spec(self) -> DesignSpec:
        return spec_from_json(self.text)

    def first_counted(self, run: Run) -> int:
        """`counts_from`, for the version in force. A restart made in an earlier test run means nothing in this one."""
        frozen_in_run = AuditEntry.objects.filter(
            chain=self.project_id, record="", run=run.number, kind=Kind.DESIGN_FROZEN
        )
        return self.counts_from if self.counts_from > 1 and frozen_in_run.exists() else 1


def version_in_force(project: Project) -> DesignVersion | None:
    return _standing().filter(project=project.pk).first()


@cache
def _standing() -> models.QuerySet[DesignVersion]:
    """Built once, and with few columns, since every click and page asks."""
    standing = DesignVersion.objects.filter(number__gt=models.F("project__design__withdrawn_through"))
    return standing.order_by("-number").only("project", "number", "text", "counts_from")
