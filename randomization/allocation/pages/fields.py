"""The module's part of data capture's pages and files: the fields that it fills, and each record's state."""

from collections.abc import Collection, Mapping, Sequence
from itertools import chain
from typing import Any

from django.db.models import Q
from django.template.loader import render_to_string
from django.urls import reverse

from randomization.allocation import finding, import_allocations
from randomization.allocation.gate import VisibleAllocation, look
from randomization.allocation.pages import wording
from randomization.allocation.pages.saving import trigger_link
from randomization.conduct import manual
from randomization.conduct.hindsight import hindsight
from randomization.conduct.pages.links import code_break_url, links_for
from randomization.design.checks import open_fields
from randomization.design.guarded_fields import former_fields
from randomization.design.spec import DesignSpec, filled_fields, frozen_choices
from randomization.models import Allocation, Design, DesignVersion, version_in_force
from trials.access import Access
from trials.canonical import iso_time
from trials.dictionary.markup import plain_text
from trials.dictionary.schema import split_reference
from trials.extensions import Badge, ImportedCells, KnownBy, Taken, TakeOver
from trials.models import Project, Record, schema_of
from trials.models.records import chunks
from trials.roles import Permission

_RECORDS_PER_LOOK = 10_000


class RandomizationFields:
    def names(self, project: Project) -> frozenset[str]:
        if version := version_in_force(project):
            references: Sequence[str] = [*version.spec.filled_fields, *_former_names(project, version)]
        else:
            # Closed while the first draft is unfinished, so that nobody types an arm where the real one will stand.
            draft = Design.objects.filter(project=project).first()
            references = filled_fields(draft.stated) if draft else ()
        fields = schema_of(project).fields
        return frozenset(name for reference in references if (name := split_reference(reference)[1]) in fields)

    def open_names(self, project: Project) -> frozenset[str]:
        version = version_in_force(project)
        return frozenset(split_reference(each)[1] for each in (open_fields(version.spec) if version else ()))

    def open_values(self, access: Access, record: Record) -> Mapping[str, str]:
        version = version_in_force(access.project)
        # As somebody blinded, or the gate would note a look that nobody had.
        seen = version and wording.allocation_of(access.without(set(access.unblinding)), record, "branching logic")
        if not (version and seen):
            return {}
        design = version.spec
        # On the site's clock, like "now" and the times that people type.
        local = seen.randomized_at.astimezone(access.project.zone(record.site))
        time = _time_text(access.project, design, f"{local:%Y-%m-%d %H:%M:%S}")
        values = {design.time_field: time, design.field: seen.arm, **_public_cells(design, seen)}
        return {reference: value for reference, value in values.items() if reference and value}

    def export(
        self, access: Access, records: Sequence[Record], labels: bool = False
    ) -> Mapping[int, Mapping[str, str]]:
        version = version_in_force(access.project)
        if version is None:
            return {}
        design = version.spec
        allocations = access.narrow(access.project.run.allocations.all(), Permission.EXPORT_RECORDS, "record__site")
        # The gate audits what it shows, so it is asked for no more than these records.
        if len(records) < access.records(Permission.EXPORT_RECORDS).count():
            parts = [allocations.filter(record__in=some) for some in chunks(records, _RECORDS_PER_LOOK)]
        else:
            parts = [allocations]
        values, diagnostics = {}, bool(design.diagnostic_field)
        for seen in chain.from_iterable(
            look(access, part, where="export of records", diagnostics=diagnostics) for part in parts
        ):
            cells = {
                design.field: _arm_text(design, design.field, seen, seen.arm, labels),
                design.fake_field: _arm_text(design, design.fake_field, seen, seen.fake_arm, labels),
                design.diagnostic_field: seen.diagnostics,
                design.time_field: _time_text(
                    access.project, design, iso_time(seen.randomized_at)[:-1].replace("T", " ")
                ),
                **_public_cells(design, seen),
            }
            values[seen.record_id] = {reference: value for reference, value in cells.items() if reference and value}
        former = _former_names(access.project, version)
        blanks = {each: "" for each in schema_of(access.project).places if split_reference(each)[1] in former}
        return {record.pk: blanks | values.get(record.pk, {}) for record in records} if blanks else values

    def render(self, access: Access, record: Record, references: Sequence[str]) -> dict[str, str]:
        version = version_in_force(access.project)
        if version is None:
            return {}
        design, schema = version.spec, schema_of(access.project)
        context = _state(access, design, record, "form", diagnostics=design.diagnostic_field in references)
        seen = context.get("seen")
        values = (
            {}
            if seen is None
            else {
                design.fake_field: seen.fake_arm and seen.design.arm_title(seen.fake_arm),
                design.diagnostic_field: seen.diagnostics,
                # The panel gives these.
                **({} if design.field in references else _public_cells(design, seen)),
            }
        )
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

    def take(self, access: Access, rows: Sequence[ImportedCells], *, wanted: TakeOver | None) -> Taken:
        return import_allocations.take(access, rows, wanted)


class RandomizationState:
    def filters(self, project: Project) -> dict[str, Q]:
        if version_in_force(project) is None:
            return {}
        return {
            "Not randomized": Q(allocation__isnull=True),
            "Randomized": Q(allocation__isnull=False),
            "Randomized in error": Q(error_flag__isnull=False),
        }

    def badges(self, project: Project, records: Sequence[Record]) -> Mapping[int, Badge]:
        version = version_in_force(project)
        waiting = {record.pk: Badge("Not randomized", False) for record in records if version}
        numbers = Allocation.objects.filter(record__in=records).values_list("record", "number", "record__error_flag")
        return waiting | {
            record_id: Badge(f"{'In error' if flag else 'Randomized'}, no. {number}", not flag)
            for record_id, number, flag in numbers
        }

    def panel(self, access: Access, record: Record) -> str:
        version = version_in_force(access.project)
        if version is None:
            return ""
        context = _state(access, version.spec, record, "record's page")
        if seen := context.get("seen"):
            context["hindsight"] = hindsight(access.project, record, seen)
            context["code_break_url"] = code_break_url(access, version.spec, record)
        links = links_for(access, version.spec, record, seen)
        return render_to_string("allocation/_panel.html", context | {"links": links})

    def known_by(self, access: Access, records: Sequence[Record]) -> Mapping[int, Sequence[KnownBy]]:
        return finding.known_by(access, records)

    def find(self, access: Access, spellings: Collection[str]) -> list[int]:
        return finding.find(access, spellings)

    def resembling(self, access: Access, lookup: str, text: str) -> Q:
        return finding.resembling(access, lookup, text)


def _former_names(project: Project, version: DesignVersion) -> set[str]:
    """One that the design in force reads has to stay open, or nobody could be randomized."""
    return former_fields(project, version.spec) - version.spec.names_read if version.number > 1 else set()


def _arm_text(
    design: DesignSpec, reference: str, seen: VisibleAllocation, code: str | None, labels: bool
) -> str | None:
    """As on every page, an arm is named by the version of the design that gave it, and not by the field."""
    if labels and code and reference and frozen_choices(design.fields[reference]):
        return plain_text(seen.design.arm_labels.get(code) or design.arm_labels.get(code, code))
    return code


def _time_text(project: Project, design: DesignSpec, written: str) -> str:
    """A date-only field gets a date."""
    field = schema_of(project).places.get(design.time_field)
    return written[:10] if field and field.validation.startswith("date_") else written


def _public_cells(design: DesignSpec, seen: VisibleAllocation) -> dict[str, str | None]:
    return {design.number_field: str(seen.number), design.kit_field: seen.kit, design.status_field: "Randomized"}


def _state(access: Access, design: DesignSpec, record: Record, where: str, diagnostics: bool = False) -> dict[str, Any]:
    if seen := wording.allocation_of(access, record, where, diagnostics=diagnostics):
        return wording.result_context(access, record, seen)
    return {
        "withdrawn": record.withdrawn,
        "on_hold": record.name in manual.pending(access.project),
        "trigger": trigger_link(access.project, design, record),
        "needs_complete": design.on_submit_status == "complete",
        "may_randomize": access.may_at(Permission.RANDOMIZE, record.site_id),
        "url": reverse("randomize", args=[access.project.slug, record.pk]),
    }
