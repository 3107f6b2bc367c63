"""Makes a whole project from the few answers that most trials need: its sites, forms, fields and design."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from django.contrib.auth.models import User
from django.db import transaction
from django.utils.text import slugify

from randomization.allocation.method import METHODS
from randomization.design.freezing import review
from randomization.models import Design, Randomization
from trials.access import designed_by
from trials.actions.set_up.configuration import ConfigurationChange
from trials.actions.set_up.projects import open_run
from trials.actions.set_up.store_schema import store_schema
from trials.dictionary.checks import RESERVED_NAMES
from trials.dictionary.fields import FieldSpec, status_name
from trials.dictionary.schema import SITE, Schema
from trials.dictionary.values import loosely
from trials.errors import Refusal
from trials.models import Member, Project, Site
from trials.roles import Role

_FORMS = {"baseline": "Baseline", "randomization": "Randomization"}
_RECORD = FieldSpec("record_id", "baseline", label="Participant number")
_FILLED = {"field": "arm", "fake_field": "fake_arm", "time_field": "randomized_at"}
_LONGEST_NAME = 40


@dataclass(frozen=True)
class NewTrial:
    title: str
    time_zone: str
    sites: Sequence[str]
    arms: dict[str, int]
    """Ratios by name."""
    factors: dict[str, list[str]]
    """Levels by name."""
    site_is_a_factor: bool
    blinded: bool
    method: str
    roles_for_testing: bool


def create_trial(user: User, trial: NewTrial) -> Project:
    """The user becomes its designer. Nothing is made unless the design passes its checks."""
    actor, factors = user.get_username(), _factor_fields(trial.factors)
    with transaction.atomic():
        # A second click waits here for the first, and is then refused: a project can never be deleted.
        User.objects.select_for_update(no_key=True).get(pk=user.pk)
        if designed_by(user).filter(title=trial.title).exists():
            raise Refusal(f'There is already a project called "{trial.title}". Open it, or choose another title.')
        slug = _unused_name(trial.title, "trial", set(Project.objects.values_list("slug", flat=True)), joint="-")
        project = Project.objects.create(slug=slug, title=trial.title, time_zone=trial.time_zone)
        open_run(project, actor)
        change = ConfigurationChange(project, actor, is_new=True)
        codes: set[str] = set()
        for name in trial.sites:
            codes.add(code := _unused_name(name, "site", codes))
            Site.objects.create(project=project, code=code, name=name)
        for role in _roles(trial):
            Member.objects.create(project=project, user=user, role=role, all_sites=True)
        fields = [_RECORD, *factors, *_filled_fields(list(trial.arms))]
        store_schema(project, Schema(_FORMS, {field.name: field for field in fields}))
        _draft(project, trial, [field.name for field in factors]).save()
        change.finish()
        if errors := review(Randomization(change.project)).errors:
            raise Refusal("The trial was not made.", errors)
    return change.project


def _roles(trial: NewTrial) -> list[Role]:
    method = METHODS[trial.method]
    drawing = [Role.STATISTICIAN] if method.has_places or method.allocates_sites else []
    return [Role.DESIGNER, *([Role.SITE_STAFF, Role.DATA_MANAGER, *drawing] if trial.roles_for_testing else [])]


def _factor_fields(factors: dict[str, list[str]]) -> list[FieldSpec]:
    taken, fields = {_RECORD.name, *_FILLED.values(), *map(status_name, _FORMS), *RESERVED_NAMES}, []
    for label, levels in factors.items():
        taken.add(name := _unused_name(label, "factor", taken))
        is_yes_or_no = sorted(level.lower() for level in levels) == ["no", "yes"]
        kind, choices = ("yesno", "") if is_yes_or_no else ("radio", _choices(levels))
        fields.append(FieldSpec(name, "baseline", type=kind, label=label, choices_or_formula=choices, required=True))
    return fields


def _filled_fields(arms: Sequence[str]) -> list[FieldSpec]:
    def of_arms(name: str, label: str) -> FieldSpec:
        return FieldSpec(name, "randomization", type="radio", label=label, choices_or_formula=_choices(arms))

    return [
        of_arms(_FILLED["field"], "Allocation"),
        FieldSpec(_FILLED["time_field"], "randomization", label="Randomized at", validation="datetime_seconds_ymd"),
        of_arms(_FILLED["fake_field"], "Fake allocation"),
    ]


def _draft(project: Project, trial: NewTrial, factors: list[str]) -> Design:
    method = METHODS[trial.method]
    balanced = [SITE, *factors] if trial.sites and trial.site_is_a_factor else factors
    variables = balanced if method.settings.has_modes else []
    strata = [] if method.settings.has_modes or method.allocates_sites else balanced
    codes = _codes(list(trial.arms))
    arms = [{"code": code, "ratio": ratio} for code, ratio in zip(codes, trial.arms.values(), strict=True)]
    draft = Design(project=project, method=trial.method)
    draft.restate(
        **_FILLED,
        blinded=trial.blinded,
        strata=strata,
        modes=[{"value": "", "arms": arms, "variables": variables, "weights": []}],
    )
    return draft


def _unused_name(label: str, kind: str, taken: Collection[str], joint: str = "_") -> str:
    """A name for addresses, files and formulas, as near to the label as their rules allow."""
    words = re.findall("[a-z0-9]+", slugify(label.replace("/", " ")))
    stem = joint.join(words if words and words[0][0].isalpha() else [kind, *words])[:_LONGEST_NAME].rstrip(joint)
    name, number = stem, 1
    while name in taken:
        number += 1
        name = f"{stem}{joint}{number}"
    return name


def _choices(labels: Sequence[str]) -> str:
    return " | ".join(f"{code}, {label}" for code, label in zip(_codes(labels), labels, strict=True))


def _codes(labels: Sequence[str]) -> list[str]:
    """Short labels are their own codes, and words give their initials. Failing that, the labels are numbered."""
    if all(re.fullmatch("0|[1-9][0-9]{0,5}|[A-Z]{1,3}", label) for label in labels):
        return list(labels)
    # A file may hold a code or a label, so no code may read as another choice's label.
    spellings = [loosely(label) for label in labels]

    def are_clear(codes: list[str]) -> bool:
        others = ((loosely(code), own) for code, own in zip(codes, spellings, strict=True))
        return len(set(codes)) == len(codes) and all(code == own or code not in spellings for code, own in others)

    if all(re.fullmatch("[A-Za-z]+([ -][A-Za-z]+){0,2}", label) for label in labels):
        initials = ["".join(word[0] for word in re.split("[ -]", label.upper())) for label in labels]
        if are_clear(initials):
            return initials
    prefix = ""
    while not are_clear(numbers := [f"{prefix}{number}" for number in range(1, len(labels) + 1)]):
        prefix += "c"
    return numbers
