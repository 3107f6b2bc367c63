"""The dictionary as the admin edits it. Everything else reads it through `schema_of`."""

from dataclasses import fields as attributes_of
from functools import lru_cache
from typing import Any

from django.db import models

from trials.dictionary.fields import FIELD_TYPES, KEPT_TYPES, FieldSpec
from trials.dictionary.schema import EVENT_EXTRAS, EventSpec, Schema, default_label
from trials.models.projects import Project, Site

SPEC_ATTRIBUTES = [attribute.name for attribute in attributes_of(FieldSpec) if attribute.name != "form"]


class Part(models.Model):
    project = models.ForeignKey(Project, models.PROTECT, related_name="%(class)ss")
    name = models.CharField(max_length=100, help_text="For files and formulas: lower-case letters, digits and _.")
    label = models.TextField(blank=True, help_text="What people see.")
    position = models.PositiveIntegerField(
        blank=True, help_text="Lower numbers come first. Leave blank to put it last."
    )

    class Meta:
        abstract = True
        ordering = ["position", "pk"]
        constraints = [models.UniqueConstraint(fields=["project", "name"], name="%(class)s_name_once")]

    def __str__(self) -> str:
        return self.name

    def save(self, *args: Any, **kwargs: Any) -> None:
        if self.position is None:
            siblings = type(self)._default_manager.filter(project=self.project)
            self.position = (siblings.aggregate(last=models.Max("position"))["last"] or 0) + 10
        super().save(*args, **kwargs)

    @property
    def shown_label(self) -> str:
        return self.label or default_label(self.name)


class Form(Part):
    pass


class Event(Part):
    forms = models.ManyToManyField(Form, related_name="events", help_text="The forms filled in at this event.")
    day_offset = models.TextField(blank=True)
    offset_min = models.TextField(blank=True)
    offset_max = models.TextField(blank=True)
    custom_label = models.TextField(blank=True)


class EventArm(models.Model):
    """What REDCap calls an arm: the series of events whose names end in _arm_ and this number."""

    project = models.ForeignKey(Project, models.PROTECT, related_name="event_arms")
    number = models.PositiveIntegerField()
    name = models.TextField()

    class Meta:
        ordering = ["number"]
        constraints = [models.UniqueConstraint(fields=["project", "number"], name="event_arm_once")]

    def __str__(self) -> str:
        return self.name


class Field(Part):
    form = models.ForeignKey(Form, models.CASCADE, related_name="fields")
    type = models.CharField(
        max_length=16, default="text", choices=FIELD_TYPES | {kept: f"{kept} (kept, not used)" for kept in KEPT_TYPES}
    )
    choices_or_formula = models.TextField(
        blank=True,
        help_text='Choices, as in "F, Female | M, Male"; or a formula: if([age] = "", "", if([age] < 65, 1, 2)).',
    )
    validation = models.TextField(blank=True, help_text="For a text field.")
    minimum = models.TextField(blank=True)
    maximum = models.TextField(blank=True)
    required = models.BooleanField(default=False, help_text="The form cannot be marked complete without it.")
    identifier = models.BooleanField(
        default=False,
        help_text="It could identify the participant, so the audit trail keeps it where it can be erased.",
    )
    section_header = models.TextField(blank=True, help_text="A heading above the field.")
    note = models.TextField(blank=True, help_text="A hint below the field.")
    annotation = models.TextField(blank=True, help_text="@HIDDEN or @READONLY.")
    branching = models.TextField(blank=True, help_text='Show the field only if this holds, as in [sex] = "F".')
    alignment = models.TextField(blank=True)
    question_number = models.TextField(blank=True)
    matrix_group = models.TextField(blank=True)
    matrix_ranking = models.TextField(blank=True)

    class Meta(Part.Meta):
        ordering = ["form__position", "form_id", "position", "pk"]


def schema_of(project: Project) -> Schema:
    return _schema(project.pk, project.configuration_stamp)


@lru_cache(maxsize=64)
def _schema(project_id: int, _stamp: str) -> Schema:
    forms = {form.name: form.shown_label for form in Form.objects.filter(project_id=project_id)}
    rows = Field.objects.filter(project_id=project_id).values("form__name", *SPEC_ATTRIBUTES)
    specs = [FieldSpec(form=row["form__name"], **{name: row[name] for name in SPEC_ATTRIBUTES}) for row in rows]
    events = tuple(
        EventSpec(
            event.name,
            event.shown_label,
            tuple(form.name for form in event.forms.all()),
            *(getattr(event, name) for name in EVENT_EXTRAS),
        )
        for event in Event.objects.filter(project_id=project_id).prefetch_related("forms")
    )
    arms = dict(EventArm.objects.filter(project_id=project_id).values_list("number", "name"))
    sites = list(Site.objects.filter(project_id=project_id))
    zones = {site.code: site.time_zone for site in sites if site.time_zone}
    zones[""] = Project.objects.values_list("time_zone", flat=True).get(pk=project_id)
    site_names = {site.code: site.name or site.code for site in sites}
    return Schema(forms, {spec.name: spec for spec in specs}, events, arms, zones, site_names)
