"""Moves a trial from the minimization module: its settings and, from a connected REDCap, its allocations."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from django.db import transaction
from django.utils import timezone

from randomization.allocation import import_allocations
from randomization.allocation.gate import sees_arms
from randomization.allocation.import_order import stated_in
from randomization.allocation.method import method_settings
from randomization.audit import Kind
from randomization.connector import checking, copying, fitting
from randomization.connector.bridge import NAMES_PER_REQUEST, Bridge
from randomization.connector.connecting import without_formulas_on
from randomization.connector.module_settings import TABLE_KEYS, Translation, Translator, read_settings
from randomization.connector.plan import FieldPlan
from randomization.connector.rows import RemoteRecord
from randomization.connector.structure import Structure
from randomization.design.freezing import review
from randomization.design.project_file import dump_draft, load_draft
from randomization.design.spec import FILLED_FIELDS, DesignSpec
from randomization.design.words import in_words
from randomization.models import Randomization
from trials.access import Access
from trials.actions.importing.import_columns import ImportOptions
from trials.actions.set_up.configuration import configuring
from trials.actions.set_up.store_schema import store_schema
from trials.audit import chain
from trials.database import writing
from trials.dictionary.calculations import sources_of
from trials.dictionary.schema import split_reference
from trials.errors import Refusal
from trials.extensions import ImportedCells, TakeOver
from trials.models import Project, schema_of
from trials.models.projects import new_stamp
from trials.models.records import chunks
from trials.roles import Permission
from trials.tables import DEFAULT_ENCODING
from trials.toml_table import TomlTable

_NOT_MOVED = "Nothing was taken over."


@dataclass(frozen=True)
class MoveOptions:
    encoding: str = DEFAULT_ENCODING
    event_names: Mapping[str, str] = field(default_factory=dict)
    """By REDCap's id, for a project that is not connected."""
    number_field: str = ""
    status_field: str = ""
    with_allocations: bool = False
    time_zone: str = ""
    order_by: str = ""
    check_only: bool = False


@dataclass
class MoveReport:
    design: dict[str, list[str]] = field(default_factory=dict)
    """In words, if it passes its checks."""
    errors: list[str] = field(default_factory=list)
    """Why the draft cannot take effect yet."""
    notes: list[str] = field(default_factory=list)
    allocations: dict[str, Any] | None = None
    """As in the preview of an import."""


def move(
    access: Access, file: tuple[str, bytes] | None, options: MoveOptions, go_live: Callable[[], object] | None = None
) -> MoveReport:
    """All or nothing. `file` has the settings, and `go_live` is called between storing them and the allocations."""
    access.require_any([Permission.IMPORT_ARMS] if options.with_allocations else [Permission.CONFIGURE])
    if not (file or options.with_allocations):
        raise Refusal("Give the file of the module's settings, or ask for the allocations, or both.")
    project, report = access.project, MoveReport()
    asked = ImportOptions(
        with_allocations=options.with_allocations, time_zone=options.time_zone, order_by=options.order_by
    )
    take_over = asked.take_over()
    settings = read_settings(file[1], file[0], options.encoding) if file else {}
    bridge = Bridge.of(project) if take_over or project.kept_in_redcap else None
    structure = _read_structure(bridge, goes_live=bool(go_live)) if bridge else None
    translation = None
    if file:
        event_names = {**(structure.event_names_by_id if structure else {}), **options.event_names}
        translation = Translator(settings, schema_of(project), event_names).translate(file[0])
    reading = None
    if bridge and structure and take_over:
        plan = _plan_of_new_design(access, translation, options)
        reading = _read(replace(bridge, plan=plan), structure, access.randomization)
        time_field = plan.schema.references.get(plan.designs[access.randomization].time_field)
        if time_field and not time_field.is_date_only:  # A date alone is the site's.
            take_over = replace(take_over, time_zone=_zone(take_over, translation))
    with transaction.atomic():
        _store_design(access, translation, options, report)
        if go_live:
            go_live()
        if reading and take_over:
            _store_allocations(access, reading, replace(take_over, check_only=options.check_only), report)
        transaction.set_rollback(options.check_only)
    project.refresh_from_db()
    if report.allocations and report.allocations["arms"]:
        details = {"where": "preview of a move from REDCap", "numbers": "counts by arm"}
        Randomization.of(access).note(access.actor, chain.AuditEvent(Kind.ARM_SEEN, details))
    return report


def _read_structure(bridge: Bridge, *, goes_live: bool) -> Structure:
    structure = Structure.read(bridge.client)
    if goes_live and not structure.in_production:
        raise Refusal(_NOT_MOVED, [fitting.NOT_IN_PRODUCTION])
    bridge.connection.change(**checking.settings_of(structure, bridge.project.sites.count()))
    return structure


def _plan_of_new_design(access: Access, translation: Translation | None, options: MoveOptions) -> FieldPlan:
    """REDCap is read with no lock held, so the design is stored only to see what it needs, and then rolled back."""
    with transaction.atomic():
        _store_design(access, translation, options, MoveReport())
        plan = FieldPlan.of(Project.objects.get(pk=access.project.pk))
        transaction.set_rollback(True)
    access.project.refresh_from_db()
    return plan


def _store_design(access: Access, translation: Translation | None, options: MoveOptions, report: MoveReport) -> None:
    project = access.project
    if translation:
        if access.randomizes_for_real:
            raise Refusal("The settings hold the random element, so they take a designer who does not randomize.")
        with configuring(project, access.actor) as locked:
            randomization = Randomization(locked, access.randomization)
            before = _stated(randomization)
            _load(randomization, translation, options, report)
            if _stated(randomization) != before and not access.may(Permission.CONFIGURE):
                raise Refusal("These settings would change the design, which takes a designer. Ask one to import them.")
    found = review(Randomization.of(access))
    if found.draft and not found.errors:
        report.design = in_words(found.draft, schema_of(project))
    if translation:
        report.errors, report.notes = found.errors, [*translation.notes, *report.notes, *found.warnings]
        if not (found.errors or found.is_in_force):
            report.notes.append("The project is live, so the new design is only a draft.")
        if options.with_allocations and not found.is_in_force:
            raise Refusal(f"{_NOT_MOVED} These settings must first be the design in force.", found.errors)
    if options.with_allocations:
        Randomization.of(access).required_version()


def _stated(randomization: Randomization) -> dict[str, Any]:
    draft = randomization.draft()
    return dump_draft(draft) if draft else {}


def _load(randomization: Randomization, translation: Translation, options: MoveOptions, report: MoveReport) -> None:
    """What the module has no setting for, such as kits and targets, stays as it was in the draft."""
    project, earlier, decided = randomization.project, _stated(randomization), {*TABLE_KEYS, *method_settings()}
    content = {key: value for key, value in earlier.items() if key not in decided} | translation.table
    event = split_reference(content["field"])[0]
    for key, name in {"number_field": options.number_field, "status_field": options.status_field}.items():
        if name:
            content[key] = f"{event}.{name}" if f"{event}.{name}" in schema_of(project).places else name
    if project.kept_in_redcap:
        filled = {split_reference(value)[1] for key, value in content.items() if key in FILLED_FIELDS}
        schema, warnings = without_formulas_on(schema_of(project), filled)
        if warnings:
            store_schema(project, schema)
            project.configuration_stamp = new_stamp()
            project.save(update_fields=["configuration_stamp"])
            report.notes += warnings
    # The check on a drifting ratio is lifted only if the module's rule needs that.
    errors_if_lifted = _errors_once_loaded(randomization, content | {"ratio_may_drift": True})
    if _errors_once_loaded(randomization, content | {"ratio_may_drift": False}) != errors_if_lifted:
        _errors_once_loaded(randomization, content | {"ratio_may_drift": True})


def _errors_once_loaded(randomization: Randomization, content: dict[str, Any]) -> list[str]:
    table = TomlTable(content)
    load_draft(randomization.project, randomization.name, table)
    if table.problems:
        raise Refusal("The settings were not imported.", table.problems)
    return review(randomization).errors


def _zone(take_over: TakeOver, translation: Translation | None) -> str:
    if take_over.time_zone:
        return take_over.time_zone
    if translation and translation.times_are_utc:
        return "UTC"
    why = (
        "The module was not set to write times in UTC"
        if translation
        else "Only the settings say how times were written"
    )
    raise Refusal(f"{_NOT_MOVED} {why}, so give their time zone (--time-zone).")


def _read(bridge: Bridge, structure: Structure, randomization: str) -> copying.Reading:
    """The records that hold anything of an allocation, other than ours."""
    design, began = bridge.plan.designs[randomization], timezone.now()
    problems, accepted = checking.follow_structure(bridge, structure), bridge.connection.accepted_differences
    differences = fitting.differences(bridge.plan, structure)
    problems += [said for said, stops in differences.items() if stops and said not in accepted]
    if problems:
        raise Refusal(_NOT_MOVED, problems)
    found: dict[str, RemoteRecord] = {}
    also = [each for each in (design.field, design.diagnostic_field) if each]
    for names in chunks(bridge.names(), NAMES_PER_REQUEST):
        remotes = copying.read(bridge, names, also).records
        ours = copying.randomized_by_us(bridge.project, names)
        found |= {
            name: each
            for name, each in remotes.items()
            if randomization not in ours.get(name, ()) and _cells(design, each)
        }
    if not found:
        raise Refusal(f"{_NOT_MOVED} No record in REDCap has an earlier allocation in {design.field}.")
    return copying.Reading(began, list(found), found)


def _cells(design: DesignSpec, remote: RemoteRecord) -> dict[str, str]:
    wanted = (design.field, design.time_field, design.fake_field, design.diagnostic_field)
    return {reference: remote.results[reference] for reference in wanted if reference in remote.results}


def _store_allocations(access: Access, reading: copying.Reading, take_over: TakeOver, report: MoveReport) -> None:
    bridge = Bridge.of(access.project)
    design, unreadable, rows = bridge.plan.designs[access.randomization], 0, []
    with writing(bridge.project) as project:
        if bridge.project.is_locked:
            raise Refusal(f"{_NOT_MOVED} The trial is locked.")
        _copy(bridge, project, reading)
        records = {record.name: record for record in project.run.records.all()}
        for row, remote in enumerate(reading.records.values(), 1):
            cells = _cells(design, remote)
            if design.diagnostic_field in cells and not stated_in(cells[design.diagnostic_field]):
                unreadable += 1
                del cells[design.diagnostic_field]
            rows.append(ImportedCells(row, records[remote.name], cells))
        # Minimization would count them as blanks, and so not as the module did.
        problems = [
            f"Record {each.name}: {reference} has a value that the dictionary does not allow. Correct it in REDCap."
            for each in reading.records.values()
            for reference in each.unreadable
            if reference in design.inputs
            or any(reference in sources_of(bridge.plan.schema, it) for it in design.inputs)
        ]
        taken = import_allocations.take(replace(access, project=project), rows, take_over)
        if problems := problems + [_by_name(problem, reading.names) for problem in taken.problems]:
            raise Refusal(_NOT_MOVED, problems)
        _copy(bridge, project, reading)
    report.notes += [note.replace("in file order", "in the order of their names") for note in taken.notes]
    if unreadable:
        report.notes.append(f"Diagnostics that are encrypted or unreadable, and were left out: {unreadable:,}.")
    if taken.preview:
        # Whoever imports a file has its arms before them. Here they have not.
        is_unblinded = access.may(Permission.SEE_CONCEALED) and sees_arms(access)
        report.allocations = dict(taken.preview) | ({} if is_unblinded else {"arms": []})


def _copy(bridge: Bridge, project: Project, reading: copying.Reading) -> None:
    # Even if a worker has read them since: it did not know what the new design needs.
    reading = replace(reading, began_at=timezone.now())
    for names in chunks(reading.names):
        copying.Copier(bridge, project, reading, names).copy({}, {})


def _by_name(problem: str, names: Sequence[str]) -> str:
    """An import speaks of a file's rows, and there is no file."""

    def named(found: re.Match[str]) -> str:
        start = "Record" if found[1] == "R" else "record"
        return f"{start}{found[2]} " + " and ".join(names[int(row) - 1] for row in found[3].split(" and "))

    return re.sub(r"\b([Rr])ow(s?) ([0-9]+(?: and [0-9]+)?)\b", named, problem).replace(", column ", ", field ")
