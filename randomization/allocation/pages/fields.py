"""The module's part of data capture's forms and files: the fields that randomization fills."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from itertools import chain
from zoneinfo import ZoneInfo

from django.template.loader import render_to_string

from randomization.allocation import import_allocations
from randomization.allocation.gate import VisibleAllocation, look
from randomization.allocation.pages import wording
from randomization.allocation.pages.state import panel_context
from randomization.design.checks import open_fields
from randomization.design.guarded_fields import closed_fields, closed_former_fields
from randomization.design.spec import DesignSpec, frozen_choices
from randomization.kits.handovers import visit_cells
from randomization.models import DesignVersion, Randomization, designs_in_force, names_of, versions_in_force
from trials.access import Access
from trials.canonical import iso_time
from trials.dictionary.markup import plain_text
from trials.dictionary.schema import split_reference
from trials.extensions import ImportedCells, Taken, TakeOver
from trials.models import Project, Record, schema_of
from trials.models.records import chunks
from trials.roles import Permission

_RECORDS_PER_LOOK = 10_000


class RandomizationFields:
    def names(self, project: Project) -> frozenset[str]:
        versions, names = versions_in_force(project), set[str]()
        for name in names_of(project):
            names |= closed_fields(Randomization(project, name), versions.get(name))
        return frozenset(names & schema_of(project).fields.keys())

    def open_names(self, project: Project) -> frozenset[str]:
        designs = designs_in_force(project).values()
        return frozenset(split_reference(each)[1] for design in designs for each in open_fields(design))

    def open_values(self, access: Access, record: Record) -> Mapping[str, str]:
        return ChainMap(*(_open_values(about, version.spec, record) for about, version in _each(access)))

    def open_values_of(self, access: Access, records: Sequence[Record]) -> Mapping[int, Mapping[str, str]]:
        project, values = access.project, dict[int, dict[str, str]]()
        zones, sites = _zones(project), {record.pk: record.site_id for record in records}
        for about, version in _each(access):
            randomization, blinded = Randomization.of(about), about.without(set(about.unblinding))
            kits = visit_cells(randomization, version.spec, sites)
            for some in chunks(records, _RECORDS_PER_LOOK):
                for seen in look(blinded, randomization.allocations.filter(record__in=some), where="filter"):
                    pk = seen.record_id
                    cells = _open_cells(project, version.spec, seen, zones[sites[pk]], kits[pk])
                    values.setdefault(pk, {}).update(cells)
        return values

    def export(
        self, access: Access, records: Sequence[Record], labels: bool = False
    ) -> Mapping[int, Mapping[str, str]]:
        values: dict[int, dict[str, str]] = {}
        for about, version in _each(access):
            for record_id, cells in _exported(about, version, records, labels).items():
                values.setdefault(record_id, {}).update(cells)
        return values

    def render(self, access: Access, record: Record, references: Sequence[str]) -> dict[str, str]:
        rendered: dict[str, str] = {}
        for about, version in _each(access):
            if not set(references).isdisjoint(version.spec.filled_fields):
                rendered |= _rendered(about, version.spec, record, references)
        return rendered

    def take(self, access: Access, rows: Sequence[ImportedCells], *, wanted: TakeOver | None) -> Taken:
        return import_allocations.take_all(access, rows, wanted)


def _each(access: Access) -> list[tuple[Access, DesignVersion]]:
    return [(access.about(name), version) for name, version in versions_in_force(access.project).items()]


def _open_values(access: Access, design: DesignSpec, record: Record) -> dict[str, str]:
    # As somebody blinded, or the gate would note a look that nobody had.
    seen = wording.allocation_of(access.without(set(access.unblinding)), record, "branching logic")
    if seen is None:
        return {}
    kits = visit_cells(Randomization.of(access), design, [record.pk])[record.pk]
    return _open_cells(access.project, design, seen, access.project.zone(record.site), kits)


def _open_cells(
    project: Project, design: DesignSpec, seen: VisibleAllocation, zone: ZoneInfo, kits: Mapping[str, str]
) -> dict[str, str]:
    # On the site's clock, like "now" and the times that people type.
    local = f"{seen.randomized_at.astimezone(zone):%Y-%m-%d %H:%M:%S}"
    time = local[:10] if _is_date_only(project, design) else local
    values = {design.time_field: time, design.field: seen.arm, **_public_cells(design, seen), **kits}
    return {reference: value for reference, value in values.items() if reference and value}


def _exported(
    access: Access, version: DesignVersion, records: Sequence[Record], labels: bool
) -> dict[int, dict[str, str]]:
    randomization, design = Randomization.of(access), version.spec
    allocations = access.narrow(randomization.allocations, Permission.EXPORT_RECORDS, "record__site")
    # The gate audits what it shows, so it is asked for no more than these records.
    if len(records) < access.records(Permission.EXPORT_RECORDS).count():
        parts = [allocations.filter(record__in=some) for some in chunks(records, _RECORDS_PER_LOOK)]
    else:
        parts = [allocations]
    values, diagnostics = {}, bool(design.diagnostic_field)
    kits = visit_cells(randomization, design, (record.pk for record in records))
    zones = _zones(access.project) if _is_date_only(access.project, design) else None
    for seen in chain.from_iterable(
        look(access, part, where="export of records", diagnostics=diagnostics) for part in parts
    ):
        # A time is exported in UTC. A date alone cannot be converted afterward, so it is the site's.
        at = seen.randomized_at
        time = f"{at.astimezone(zones[seen.site_id]):%Y-%m-%d}" if zones else iso_time(at)[:-1].replace("T", " ")
        cells = {
            design.field: _arm_text(design, design.field, seen, seen.arm, labels),
            design.fake_field: _arm_text(design, design.fake_field, seen, seen.fake_arm, labels),
            design.diagnostic_field: seen.diagnostics,
            design.time_field: time,
            **_public_cells(design, seen),
            **kits[seen.record_id],
        }
        values[seen.record_id] = {reference: value for reference, value in cells.items() if reference and value}
    former = closed_former_fields(randomization, version)
    blanks = {each: "" for each in schema_of(access.project).places if split_reference(each)[1] in former}
    return {record.pk: blanks | values.get(record.pk, {}) for record in records} if blanks else values


def _rendered(access: Access, design: DesignSpec, record: Record, references: Sequence[str]) -> dict[str, str]:
    schema = schema_of(access.project)
    context = panel_context(access, design, record, "form", diagnostics=design.diagnostic_field in references)
    seen = context.get("seen")
    values: dict[str, str | None] = {}
    if seen:
        fake = seen.fake_arm and seen.design.arm_title(seen.fake_arm)
        values |= {design.fake_field: fake, design.diagnostic_field: seen.diagnostics}
        if design.field not in references:  # Otherwise the panel gives these.
            values |= _public_cells(design, seen)
        values |= visit_cells(Randomization.of(access), design, [record.pk])[record.pk]
    rendered: dict[str, str] = {
        reference: render_to_string("trials/_answer.html", {"title": schema.title(reference), "value": value})
        for reference, value in values.items()
        if value and reference in references
    }
    # The panel gives the time, so the time field adds nothing where they share a form.
    if seen and design.time_field in references and design.field not in references:
        rendered[design.time_field] = render_to_string("allocation/_time.html", context)
    if design.field in references:
        rendered[design.field] = render_to_string("allocation/_panel.html", context | {"in_form": True})
    return rendered


def _arm_text(
    design: DesignSpec, reference: str, seen: VisibleAllocation, code: str | None, labels: bool
) -> str | None:
    """As on every page, an arm is named by the version of the design that gave it, and not by the field."""
    if labels and code and reference and frozen_choices(design.fields[reference]):
        return plain_text(seen.design.arm_labels.get(code) or design.arm_labels.get(code, code))
    return code


def _zones(project: Project) -> dict[int | None, ZoneInfo]:
    """By the id of a record's site."""
    return {None: project.zone()} | {site.pk: project.zone(site) for site in project.sites.all()}


def _is_date_only(project: Project, design: DesignSpec) -> bool:
    field = schema_of(project).places.get(design.time_field)
    return bool(field and field.is_date_only)


def _public_cells(design: DesignSpec, seen: VisibleAllocation) -> dict[str, str | None]:
    return {design.number_field: str(seen.number), design.kit_field: seen.kit, design.status_field: "Randomized"}
