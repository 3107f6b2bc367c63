"""Every change to a project's set-up passes through here: checked as a whole, audited, and announced to modules."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from typing import Any

from trials.actions.capture.records import Edit, write_edits
from trials.actions.set_up.consequences import (
    Changes,
    Consequences,
    LostResults,
    NeedsSecondPerson,
    ReplacesResults,
    formulas,
    new_meanings,
)
from trials.actions.set_up.marking import mark_filled_identifiers, marking_in_words
from trials.actions.set_up.renaming import Renaming, names_of, parts_renamed
from trials.audit import chain
from trials.audit.kinds import Kind
from trials.database import writing
from trials.dictionary.calculations import calculations
from trials.dictionary.checks import schema_errors
from trials.dictionary.differences import differences
from trials.dictionary.fields import UNCHECKED, FieldSpec, OptionSpec
from trials.dictionary.idle_logic import idle_formulas
from trials.dictionary.repeats import without_repeat
from trials.dictionary.schema import Schema, split_reference
from trials.errors import Refusal
from trials.extensions import configuration_changed, registry
from trials.logic import LogicError, parse
from trials.models import Member, Project, Proposal, schema_of
from trials.models.projects import new_stamp
from trials.models.records import chunks, each_with_values
from trials.roles import RANDOMIZING_ROLES, WHOLE_PROJECT_ROLES, Role

Snapshot = dict[str, dict[str, Any]]


class ConfigurationChange:
    """Made before the change and finished after it, in one transaction. Most callers want `configuring`."""

    def __init__(self, project: Project, actor: str, *, is_new: bool = False) -> None:
        self.project = project.locked()
        self._actor = actor
        self._schema = schema_of(self.project)
        self._before = {} if is_new else snapshot(self.project)
        run = self.project.run
        self._names = None if is_new or run.is_live or run.records.exists() else names_of(self.project)
        self.warnings: list[str] = []
        """What the modules had to say, once it is finished."""

    def finish(self, *, replace_results: bool = False, approved: Proposal | None = None) -> Consequences:
        """Raises `Unconfirmed` if the change would replace stored results or, in a live trial, alter what records mean.

        `replace_results` accepts the first, and an `approved` request the second.
        """
        project, old = self.project, self._schema
        renaming = self._names and Renaming.between(self._names, names_of(project))
        if renaming:
            renaming.apply_to_logic(project)
        Project.objects.filter(pk=project.pk).update(configuration_stamp=new_stamp())
        project.refresh_from_db()
        marked = mark_filled_identifiers(project) if schema_of(project).fields != old.fields else []
        new = schema_of(project)
        errors = schema_errors(new) + member_errors(project)
        errors = errors or _lost_value_errors(project, old, new) + _broken_formula_errors(old, new)
        if errors:
            raise Refusal("The change was not made.", errors)
        if renaming:
            parts_renamed.send(Project, project=project, renaming=renaming, schema=new)
        changes = self.audit(approved)
        meanings = new_meanings(project, old, new, changes)
        lost = self._recalculate(new)
        answers = configuration_changed.send(Project, project=project, actor=self._actor, changes=changes)
        self.warnings = marking_in_words(marked) + [warning for _, warning in answers if warning]
        for check in registry.live_change_checks if project.run.is_live else ():
            for name, lines in check(project, old, new).items():
                meanings.setdefault(name, []).extend(lines)
        # Last, so that nobody is asked to accept a change that would be refused anyway.
        in_words = differences(old, new) if meanings else []
        found = Consequences(changes, in_words, meanings, lost.counts(), lost.examples())
        if found.results and not replace_results:
            raise ReplacesResults(found)
        if found.meanings and not approved:
            raise NeedsSecondPerson(project, found)
        return found

    def audit(self, approved: Proposal | None = None) -> Changes:
        """One step of `finish`. Alone, it is only for a change that must not be refused."""
        before, after = self._before, snapshot(self.project)
        changed = [key for key in before | after if before.get(key) != after.get(key)]
        changes = {key: (before.get(key), after.get(key)) for key in changed}
        if any(not (subject.startswith("role ") or _only_marks(*change)) for subject, change in changes.items()):
            refuse_change_when_locked(self.project)
        if changes:
            why = {"reason": approved.reason, "request": approved.number} if approved else {"reason": ""}
            chain.append(self.project, self._actor, [chain.AuditEvent(Kind.CONFIGURED, {"changes": changes, **why})])
        return changes

    def _recalculate(self, new: Schema) -> LostResults:
        lost = LostResults(self._schema, new)
        if formulas(self._schema) != formulas(new):
            stale = dict.fromkeys(_unreadable_formulas(self._schema, new), "")
            for records in chunks(list(self.project.run.records.order_by("pk"))):
                edits = [Edit(record, stale) for record in records]
                lost.add(write_edits(self.project, self._actor, edits, source="calculation"))
        return lost


@contextmanager
def configuring(
    project: Project, actor: str, *, replace_results: bool = False, approved: Proposal | None = None
) -> Iterator[Project]:
    with writing(project):
        change = ConfigurationChange(project, actor)
        yield change.project
        change.finish(replace_results=replace_results, approved=approved)
    project.refresh_from_db()


def _only_marks(before: dict[str, Any] | None, after: dict[str, Any] | None) -> bool:
    """Marking an identifier changes no value, so it is allowed in a locked trial, as erasure is."""
    return before is not None and after == before | {"identifier": True}


def refuse_change_when_locked(project: Project) -> None:
    """Members can still be changed, because somebody has to show the trial to an inspector years later."""
    if project.is_locked:
        raise Refusal("This trial is locked, so its set-up cannot change. Members can still be added or removed.")


def references_in_use(project: Project) -> set[str]:
    """The references at which some record of the current run holds a value. An empty checkbox is none."""
    return _in_use(project, schema_of(project))


def _in_use(project: Project, schema: Schema) -> set[str]:
    return {
        reference
        for _, values in each_with_values(project.run.records.only("pk"))
        for reference, value in values.flat().items()
        if value != UNCHECKED or not isinstance(schema.columns.get(split_reference(reference)[1]), OptionSpec)
    }


def member_errors(project: Project) -> list[str]:
    errors = [
        f"{member.user.username} cannot be a {member.role} at some sites only: that role covers the whole project."
        for member in project.members.filter(role__in=WHOLE_PROJECT_ROLES, all_sites=False).select_related("user")
    ]
    return errors + role_conflicts(project) if project.run.is_live else errors


def role_conflicts(project: Project, *wanted: tuple[str, str]) -> list[str]:
    """`wanted` are pairs of a username and a role, to be judged as if they were held already."""
    held = {*project.members.values_list("user__username", "role"), *wanted}
    randomizers = sorted({name for name, role in held if role in RANDOMIZING_ROLES})
    return [
        f"In a live trial {name} cannot be both statistician and in a role that randomizes."
        for name in randomizers
        if (name, Role.STATISTICIAN) in held
    ] + [reason for bars in registry.bars_to_randomizing for reason in bars(project, randomizers)]


def _unreadable_formulas(old: Schema, new: Schema) -> list[str]:
    """The references that were calculated and are now neither calculated nor typed. Their values would go stale."""
    still_entered = {reference for reference, field in new.references.items() if not field.is_calculated}
    still_filled = still_entered | calculations(new).keys()
    return [reference for reference in calculations(old) if reference not in still_filled]


def _broken_formula_errors(old: Schema, new: Schema) -> list[str]:
    """Errors for working formulas that this change would break. A formula that arrives broken is only warned of."""
    errors = []
    for reference in _unreadable_formulas(old, new):
        if field := new.references.get(reference):
            with suppress(LogicError):
                errors += [
                    f"The formula of {reference} uses {used}, which would not be in this project."
                    for used in parse(field.choices_or_formula, clock=True).references
                    if not new.has_field(used.field) or (used.event and used.event not in new.events)
                ]
    return errors


def _lost_value_errors(project: Project, old: Schema, new: Schema) -> list[str]:
    """Errors for a change that would hide or overwrite values that people entered."""
    if not project.run.records.exists():
        return []
    advice = "" if project.run.is_live else " To make this change, first start testing afresh."
    if old.record_field != new.record_field:
        return [f"{old.record_field} names the records, so it must stay the first field.{advice}"]
    entered = {reference for reference, field in new.places.items() if not field.is_calculated}
    idle, gone = idle_formulas(old), old.places.keys() - new.places.keys()
    # A formula that is mended may replace its imported results, but they may not just vanish.
    typed = {reference for reference, field in old.places.items() if not (field.is_calculated or field.name in idle)}
    lost = gone | (typed - entered)
    in_use = _in_use(project, old) - calculations(old).keys() if lost else set()
    stranded = {reference for reference in in_use if without_repeat(reference) in lost}
    if stranded and not old.named_events and new.named_events:
        return [f"Records already hold values outside any event, so events cannot be added.{advice}"]
    names = sorted({split_reference(reference)[1] for reference in stranded})
    errors = [f"Records hold values in {name}, which would be lost.{advice}" for name in names]
    return errors + [f"{problem}{advice}" for problem in _dropped_codes(project, old, new)]


def _dropped_codes(project: Project, old: Schema, new: Schema) -> list[str]:
    """Errors for stored codes that the new choices lack. If F became 1, earlier participants would match nobody."""
    narrowed = {
        name: field
        for name, field in new.columns.items()
        if name in old.columns and _may_drop_codes(old.columns[name], field)
    }
    records = each_with_values(project.run.records.only("pk")) if narrowed else ()
    stranded = {
        name
        for _, values in records
        for held in values.events.values()
        for name in narrowed.keys() & held.keys()
        if held[name] not in narrowed[name].choices
    }
    return [f"Records hold values in {name} that would no longer be among its codes." for name in sorted(stranded)]


def _may_drop_codes(old: FieldSpec, new: FieldSpec) -> bool:
    if new.lacks_choices:
        return not old.is_only_kept
    return bool(new.choices) and not (old.choices and old.choices.keys() <= new.choices.keys())


def snapshot(project: Project) -> Snapshot:
    """The whole set-up by subject, less what is blank. Stored trails are verified against this form of it."""
    schema = schema_of(project)
    parts: Snapshot = {"project": {"title": project.title, "slug": project.slug, "time_zone": project.time_zone}}
    parts["project"] |= {"require_second_factor": True} if project.require_second_factor else {}
    parts["order"] = {"forms": list(schema.forms), "events": [event.name for event in schema.named_events]}
    for site in project.sites.all():
        parts[f"site {site.code}"] = {"name": site.name, "time_zone": site.time_zone}
    for member in Member.objects.filter(project=project).select_related("user").prefetch_related("sites"):
        sites = "all" if member.all_sites else sorted(site.code for site in member.sites.all())
        parts[f"role {member.role} of {member.user.username}"] = {"sites": sites}
    for event in schema.named_events:
        parts[f"event {event.name}"] = {"label": event.label, "forms": list(event.forms)} | event.extras
    for number, arm_name in schema.arms.items():
        parts[f"event arm {number}"] = {"name": arm_name}
    for form, label in schema.forms.items():
        parts[f"form {form}"] = {"label": label, "fields": [field.name for field in schema.fields_by_form[form]]}
    for field in schema.fields.values():
        parts[f"field {field.name}"] = asdict(field) | {"name": ""}
    for name, section in registry.sections.items():
        if (content := section.dump(project)) is not None:
            parts[f"{name} draft"] = content
    return {key: {name: value for name, value in each.items() if value != ""} for key, each in parts.items()}
