"""Makes or updates a project from REDCap's own files. A project file takes the same steps."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Required, TypedDict, Unpack

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import transaction

from trials.actions.set_up.configuration import ConfigurationChange, refuse_change_when_locked
from trials.actions.set_up.consequences import Consequences, Unconfirmed
from trials.actions.set_up.marking import mark_filled_identifiers, marking_in_words
from trials.actions.set_up.projects import open_run
from trials.actions.set_up.store_schema import keep_fields_with_values, store_schema
from trials.dictionary.checks import schema_errors, schema_warnings
from trials.dictionary.differences import differences
from trials.dictionary.events_file import read_arms, read_events, with_mapping
from trials.dictionary.file import read_dictionary
from trials.dictionary.schema import Schema, default_label
from trials.errors import Refusal
from trials.models import Member, Project, schema_of
from trials.models.projects import new_stamp
from trials.roles import Role
from trials.tables import DEFAULT_ENCODING

NamedFile = tuple[str, bytes]
EVENT_FILES = ("events", "arms", "form_event_mapping")


@dataclass
class Review:
    """What an import does to a project."""

    project: Project
    is_new: bool
    differences: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    consequences: Consequences = field(default_factory=Consequences)


class NotApproved(Exception):
    """The import has passed every check, and has been undone."""

    def __init__(self, review: Review) -> None:
        self.review = review


Approver = Callable[[Review], bool]


class How(TypedDict, total=False):
    """Who imports, and what they accept. `importing` says what each means."""

    actor: Required[str]
    user: User | None
    approve: Approver | None
    replace_results: bool


def import_dictionary(
    slug: str, files: Mapping[str, NamedFile], *, title: str = "", encoding: str = DEFAULT_ENCODING, **how: Unpack[How]
) -> tuple[Project, list[str]]:
    """`files` has "dictionary", and any of EVENT_FILES. What they do not speak of stays as it is."""
    name, data = files["dictionary"]
    fields = {spec.name: spec for spec in read_dictionary(data, name, encoding=encoding)}
    with importing(slug, title or slug, name, **how) as review:
        project = review.project
        old = schema_of(project)
        forms = {spec.form: old.forms.get(spec.form) or default_label(spec.form) for spec in fields.values()}
        events = [replace(each, forms=tuple(form for form in each.forms if form in forms)) for each in old.named_events]
        schema, review.warnings = with_event_files(Schema(forms, fields, tuple(events), old.arms), files, encoding)
        project.title = title or project.title
        replace_schema(review, schema, name)
    return project, review.warnings


def with_event_files(schema: Schema, files: Mapping[str, NamedFile], encoding: str) -> tuple[Schema, list[str]]:
    events, arms, warnings = list(schema.named_events), schema.arms, []
    if "arms" in files:
        name, data = files["arms"]
        arms = read_arms(data, name, encoding=encoding)
    if "events" in files:
        name, data = files["events"]
        known = {event.name: event.forms for event in events}
        listed = read_events(data, name, encoding=encoding)
        events = [replace(each, forms=known.get(each.name, tuple(schema.forms))) for each in listed]
        if "form_event_mapping" not in files and any(event.name not in known for event in events):
            warnings.append("There is no form-event mapping, so each new event has every form.")
    if "form_event_mapping" in files:
        name, data = files["form_event_mapping"]
        events = with_mapping(events, schema.forms, data, name, encoding=encoding)
    return replace(schema, named_events=tuple(events), arms=arms), warnings


@contextmanager
def importing(slug: str, title: str, name: str, **how: Unpack[How]) -> Iterator[Review]:
    """A `user` becomes a new project's designer, and may update only their own projects.

    `approve` is asked once every check has passed. If it says no, `NotApproved` is raised and nothing has changed.
    If it says yes, `Unconfirmed` can still be raised, as in `ConfigurationChange.finish`.
    """
    actor, user, approve = how["actor"], how.get("user"), how.get("approve")
    with transaction.atomic():
        project = Project.objects.filter(slug=slug).first()
        is_new = project is None
        if project is None:
            project = Project(slug=slug, title=title)
            refuse_problems(name, model_problems(project))
            project.save()
            open_run(project, actor)
        elif user and not (user.is_superuser or project.members.filter(user=user, role=Role.DESIGNER).exists()):
            raise Refusal(f'The slug "{slug}" belongs to a project that is not yours. Choose another.')
        change = ConfigurationChange(project, actor, is_new=is_new)
        refuse_change_when_locked(change.project)
        if is_new and user:
            Member.objects.create(project=change.project, user=user, role=Role.DESIGNER, all_sites=True)
        review, unconfirmed = Review(change.project, is_new), None
        yield review
        try:
            review.consequences = change.finish(replace_results=how.get("replace_results", False))
        except Unconfirmed as refusal:
            review.consequences, unconfirmed = refusal.consequences, refusal
        review.warnings += change.warnings
        if approve and not approve(review):
            raise NotApproved(review)
        if unconfirmed:
            raise unconfirmed


def replace_schema(review: Review, schema: Schema, name: str) -> None:
    """Also saves the project's own settings."""
    project = review.project
    refuse_problems(name, schema_errors(schema))
    schema, kept = keep_fields_with_values(project, schema)
    refuse_problems(name, model_problems(project) + (schema_errors(schema) if kept else []))
    old = schema_of(project)
    store_schema(project, schema)
    project.configuration_stamp = new_stamp()
    project.save()
    review.warnings += marking_in_words(mark_filled_identifiers(project))
    review.differences = [] if review.is_new else differences(old, schema_of(project))
    review.warnings += kept + schema_warnings(schema)


def refuse_problems(name: str, problems: Sequence[str]) -> None:
    if problems:
        raise Refusal(f"{name} was not imported.", problems)


def model_problems(instance: Any) -> list[str]:
    try:
        instance.clean_fields(exclude=["current_run"])
    except ValidationError as error:
        kind = instance._meta.verbose_name
        return [f"The {key} of {kind} {instance}: {' '.join(said)}" for key, said in error.message_dict.items()]
    return []
