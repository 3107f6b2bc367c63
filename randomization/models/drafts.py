"""The design as the admin edits it. It may be unfinished or wrong: the engine reads only frozen versions."""

import json
from typing import Any

from django.core.validators import MaxValueValidator, MinValueValidator
from django.db import models

from randomization.allocation.method import METHODS, method_settings
from randomization.design import spec
from randomization.design.settings import declared_by, pick
from randomization.design.spec import ArmSpec, DesignSpec, ModeSpec
from trials.models import Project, Site

REFERENCE_LENGTH = 201


class Design(models.Model):
    project = models.OneToOneField(Project, models.PROTECT, related_name="design")
    method = models.CharField(max_length=20)
    stated_json = models.TextField(default="{}", help_text="The settings that were stated, by name.")

    def __str__(self) -> str:
        return f"Design of {self.project}"

    @property
    def stated(self) -> dict[str, Any]:
        return dict(json.loads(self.stated_json))

    def unused_settings(self) -> list[str]:
        """Other methods' settings that are not at their defaults. A project file may have them."""
        declared, own = method_settings(), declared_by(METHODS[self.method].settings)
        others = {name: value for name, value in self.stated.items() if name in declared and name not in own}
        return [name for name, value in others.items() if value and value != declared[name].default]

    def spec(self) -> DesignSpec:
        modes = tuple(
            ModeSpec(
                mode.value,
                tuple(ArmSpec(arm.code, arm.label, arm.ratio) for arm in mode.arms.all()),
                tuple(variable.reference for variable in mode.variables.all()),
                spec.stated_weights([variable.weight for variable in mode.variables.all()]),
            )
            for mode in self.modes.prefetch_related("arms", "variables")
        )
        return DesignSpec(
            self.method,
            METHODS[self.method].settings.as_stated(self.stated),
            **pick(DesignSpec, self.stated),
            strata=tuple(each.reference for each in self.strata.all()),
            site_targets=dict(self.site_targets.values_list("site__code", "target")),
            duplicate_fields=tuple(each.reference for each in self.duplicate_fields.all()),
            modes=modes,
        )


class Mode(models.Model):
    design = models.ForeignKey(Design, models.CASCADE, related_name="modes")
    value = models.CharField(max_length=100, blank=True, help_text="The mode field's value that selects this mode.")

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return f"Mode for {self.value}" if self.value else "Mode for everyone"


class Arm(models.Model):
    mode = models.ForeignKey(Mode, models.CASCADE, related_name="arms")
    code = models.CharField(max_length=100)
    label = models.CharField(max_length=200, blank=True, help_text="Leave blank to use the allocation field's label.")
    ratio = models.PositiveIntegerField(default=1, validators=[MinValueValidator(1), MaxValueValidator(spec.MAX_RATIO)])

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return self.code


class ListedField(models.Model):
    reference = models.CharField("field", max_length=REFERENCE_LENGTH)

    class Meta:
        abstract = True
        ordering = ["pk"]

    def __str__(self) -> str:
        return self.reference


class StratumField(ListedField):
    design = models.ForeignKey(Design, models.CASCADE, related_name="strata")

    class Meta(ListedField.Meta):
        verbose_name = "stratification field"


class Variable(ListedField):
    mode = models.ForeignKey(Mode, models.CASCADE, related_name="variables")
    weight = models.PositiveIntegerField(
        default=1, validators=[MinValueValidator(1), MaxValueValidator(spec.MAX_WEIGHT)]
    )

    class Meta(ListedField.Meta):
        verbose_name = "minimization variable"


class DuplicateField(ListedField):
    design = models.ForeignKey(Design, models.CASCADE, related_name="duplicate_fields")

    class Meta(ListedField.Meta):
        verbose_name = "field that finds duplicates"
        verbose_name_plural = "fields that find duplicates: staff are warned if all match somebody already randomized"


class SiteTarget(models.Model):
    design = models.ForeignKey(Design, models.CASCADE, related_name="site_targets")
    site = models.OneToOneField(Site, models.CASCADE, related_name="+")
    target = models.PositiveIntegerField(help_text="Randomization at the site stops at this many. 0 closes the site.")

    class Meta:
        ordering = ["site__code"]
        verbose_name = "site's recruitment target"
        verbose_name_plural = "sites' recruitment targets"

    def __str__(self) -> str:
        return f"Target of {self.site}"
