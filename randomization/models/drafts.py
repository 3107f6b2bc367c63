"""The design as the admin edits it. It may be unfinished or wrong: the engine reads only frozen versions."""

from typing import Any

from django.core.validators import MaxValueValidator, MinValueValidator
from django.db import models

from randomization.design import spec
from randomization.design.spec import ArmSpec, DesignSpec, ModeSpec
from trials.models import Project, Site

REFERENCE_LENGTH = 201
FACTOR_CHOICES = {
    "": f"The default: {spec.DEFAULT_FACTOR}, at {spec.DEFAULT_PERCENT:g}% unless another percentage is given",
    **spec.FACTORS,
    spec.NO_FACTOR: "None: always take the best arm, which is easy to predict",
}
SETTINGS = (
    *("method", "blinded", "field", "fake_field", "diagnostic_field", "time_field"),
    *("on_submit", "on_submit_status", "reset_on_refusal", "eligibility", "mode_field"),
    *("random_factor", "random_percent", "initial_random", "initial_count", "earlier_values", "show_list_ids"),
    *("kits", "target", "measure", "preserve_ratio", "ratio_may_drift"),
)


class Design(models.Model):
    project = models.OneToOneField(Project, models.PROTECT, related_name="design")
    method = models.CharField(max_length=20, choices=spec.METHODS, default="minimization")
    blinded = models.BooleanField(default=True, help_text="Only pharmacists and statisticians see the arms.")
    field = models.CharField(
        "allocation field", max_length=REFERENCE_LENGTH, help_text="The Randomize button stands in its place."
    )
    fake_field = models.CharField(
        "fake allocation field",
        max_length=REFERENCE_LENGTH,
        blank=True,
        help_text="Shows data managers a dummy arm, for preparing analyses while blind.",
    )
    diagnostic_field = models.CharField(
        max_length=REFERENCE_LENGTH, blank=True, help_text="Shows statisticians how the arm was chosen."
    )
    time_field = models.CharField(max_length=REFERENCE_LENGTH, blank=True, help_text="Shows the time of randomization.")
    on_submit = models.CharField(
        "randomize on saving",
        max_length=REFERENCE_LENGTH,
        blank=True,
        help_text="Choose a form to randomize when it is saved, instead of by button.",
    )
    on_submit_status = models.CharField("at status", max_length=10, choices=spec.SUBMIT_STATUSES, default="complete")
    reset_on_refusal = models.BooleanField("put the form back to incomplete on a refusal", default=False)
    eligibility = models.TextField(blank=True, help_text='Such as [age] >= 18 and [consent] = "1".')
    mode_field = models.CharField(
        max_length=REFERENCE_LENGTH,
        blank=True,
        help_text="Only with several modes: its value chooses a participant's arms and variables.",
    )
    random_factor = models.CharField(max_length=4, choices=FACTOR_CHOICES, blank=True)
    random_percent = models.FloatField(
        "random percentage",
        null=True,
        blank=True,
        validators=[MinValueValidator(0), MaxValueValidator(100)],
        help_text="How often the random factor applies. 20 is usual for S or C, and 30 for R.",
    )
    initial_random = models.PositiveIntegerField(
        "initial random allocations", default=0, help_text="How many are allocated at random before minimizing begins."
    )
    initial_count = models.CharField("counted", max_length=10, choices=spec.INITIAL_COUNTS, default="project")
    earlier_values = models.CharField(
        "earlier participants count with", max_length=20, choices=spec.EARLIER_VALUES, default="current"
    )
    measure = models.CharField("measure of imbalance", max_length=10, choices=spec.MEASURES, default="totals")
    preserve_ratio = models.BooleanField(
        "preserve the ratio",
        default=False,
        help_text="With unequal ratios, gives every participant the stated chance of each arm. Earlier allocations "
        "stop counting when this is switched on or the ratios change.",
    )
    ratio_may_drift = models.BooleanField(
        "let the ratio drift",
        default=False,
        help_text="Accepts a design that cannot deliver its own ratio. Only for a trial that must keep the rule that "
        "it began with.",
    )
    show_list_ids = models.BooleanField(
        "show each place's id",
        default=False,
        help_text="For packs labelled by id. Ids that are not shuffled give away positions in the list.",
    )
    kits = models.BooleanField(
        "give each participant a kit", default=False, help_text="Blinded staff are told a kit's number, not its arm."
    )
    target = models.PositiveIntegerField(
        "recruitment target", default=0, help_text="Randomization stops at this many participants. 0 for no limit."
    )

    def __str__(self) -> str:
        return f"Design of {self.project}"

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
            **{name: getattr(self, name) for name in SETTINGS} | self._random_element(),
            strata=tuple(each.reference for each in self.strata.all()),
            initial_count_fields=tuple(each.reference for each in self.initial_count_fields.all()),
            site_targets=dict(self.site_targets.values_list("site__code", "target")),
            duplicate_fields=tuple(each.reference for each in self.duplicate_fields.all()),
            modes=modes,
        )

    def _random_element(self) -> dict[str, Any]:
        factor, percent = self.random_factor, self.random_percent
        if self.method == spec.MINIMIZATION and factor in ("", spec.DEFAULT_FACTOR):
            factor, percent = spec.DEFAULT_FACTOR, spec.DEFAULT_PERCENT if percent is None else percent
        return {"random_factor": "" if factor == spec.NO_FACTOR else factor, "random_percent": percent}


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


class InitialCountField(ListedField):
    design = models.ForeignKey(Design, models.CASCADE, related_name="initial_count_fields")

    class Meta(ListedField.Meta):
        verbose_name = "field to count initial allocations by"
        verbose_name_plural = "fields to count initial allocations by"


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
