"""The one way to see an arm. Pages and exports get `VisibleAllocation` objects, never an `Allocation`."""

import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cache
from typing import Any

from django.db.models import FilteredRelation, Q, QuerySet

from randomization.allocation.method import method_of
from randomization.allocation.result import split_codes
from randomization.audit import Kind
from randomization.design.periods import sequences_of_run
from randomization.design.spec import DesignSpec, treatment_in
from randomization.design.visits import FIRST
from randomization.models import Allocation, DesignVersion, Kit, Randomization
from trials.access import Access
from trials.audit import chain
from trials.audit.reading import WITHHELD, Reader
from trials.audit.secrecy import Secrecy
from trials.grouping import grouped
from trials.models import Project, Record
from trials.roles import Permission


@dataclass(frozen=True, slots=True)
class VisibleAllocation:
    """An allocation as one person may see it. What they may not see is None."""

    record_id: int
    record: str
    site_id: int | None
    site_code: str
    number: int
    source: str
    randomized_at: datetime
    randomized_by: str
    inputs_json: str
    available_arms: str
    same_arm_as: str
    """The name of the record whose arm they took, if theirs was not drawn."""
    error_reason: str | None
    """If it is flagged as made in error. A blinded reader gets a notice in its place."""
    kit: str | None
    """Those of the randomization's own visit, with commas between them."""
    code_broken_at: datetime | None
    withdrawn: bool
    arm: str | None
    fake_arm: str | None
    diagnostics: str | None
    list_id: str | None
    design: DesignSpec
    """The version that made the allocation, so that relabelling an arm later cannot rename what somebody was given."""

    later_kits: Mapping[str, str] = field(default_factory=dict)
    """What the later visits' kit fields show, by reference. `look` leaves it empty, to spare a query."""

    @property
    def arm_title(self) -> str:
        return "" if self.arm is None else self.design.arm_title(self.arm)

    @property
    def available(self) -> tuple[str, ...]:
        """The arms that it kept as available. Empty if its design has no `available_if`."""
        return split_codes(self.available_arms)

    def period_titles(self, sequences: Mapping[str, tuple[str, ...]]) -> list[str]:
        """`sequences` are the run's, since periods may have been added after this allocation."""
        return [self.design.arm_title(each) for each in sequences.get(self.arm or "", ())]

    @property
    def inputs(self) -> dict[str, str]:
        inputs: dict[str, str] = json.loads(self.inputs_json)
        return inputs


_OPEN = (
    *("record", "record__name", "record__site", "site_code", "number", "source", "randomized_at", "randomized_by"),
    *("inputs", "available_arms", "same_arm_as", "flag__reason", "given_kit__number", "code_break__broken_at"),
    "record__withdrawn",
)


def is_blinded(access: Access) -> bool:
    version = Randomization.of(access).version()
    return version is None or version.spec.blinded


def sees_arms(access: Access) -> bool:
    """At one site at least, and without breaking a code."""
    return not is_blinded(access) or any(map(access.may, access.unblinding))


def look(
    access: Access,
    allocations: QuerySet[Allocation] | Record,
    *,
    where: str,
    diagnostics: bool = False,
    own_code_breaks: bool = False,
) -> list[VisibleAllocation]:
    """Leaves out other randomizations, and other people's sites. If it is blinded, audits any arm before returning it.

    A broken code shows only where it is asked for, so that it does not turn up on a page that a colleague can see.
    """
    version = Randomization.of(access).version()
    broken = set()
    if own_code_breaks:
        own = Randomization.of(access).code_breaks.filter(broken_by=access.actor, period=0)
        broken = set(own.values_list("record", flat=True))
    if isinstance(allocations, Record):
        rows = _merged(_all_rows(access.randomization, diagnostics).filter(record=allocations.pk))
        return _show(access, version, rows, where, diagnostics, broken, allocations)
    rows = _merged(_rows(allocations, access.randomization, diagnostics))
    return _show(access, version, rows, where, diagnostics, broken)


def look_at_broken_periods(access: Access, record: Record) -> dict[int, str]:
    """The treatment of each period of a crossover for which this person has broken the code. It is audited."""
    access.require_at(Permission.BREAK_CODE, record.site_id)
    randomization = Randomization.of(access)
    own = randomization.code_breaks.filter(record=record, broken_by=access.actor, period__gt=0)
    if not (periods := sorted(own.values_list("period", flat=True))):
        return {}
    allocation = randomization.allocations.get(record=record)
    design, sequences = allocation.design_version.spec, sequences_of_run(randomization)
    details = {"where": f"code break of period {', '.join(map(str, periods))}", "numbers": str(allocation.number)}
    randomization.note(access.actor, chain.AuditEvent(Kind.ARM_SEEN, details, record.name))
    return {period: design.arm_title(treatment_in(sequences, allocation.arm, period)) for period in periods}


def shows_place_id(in_force: DesignSpec, made_under: DesignSpec) -> bool:
    """The design in force decides. Once the trial has turned to a method without places, the allocation's own does."""
    deciding = in_force if method_of(in_force).has_places else made_under
    return method_of(deciding).shows_place_ids(deciding) and not made_under.blinded_inputs


def versions_showing_place_ids(access: Access) -> list[int]:
    """The ids of the design versions whose allocations' list ids this person may see, and so search for."""
    versions = access.once(_design_versions)
    if access.may_everywhere(Permission.SEE_CONCEALED):
        return [each.pk for each in versions]
    latest = {each.randomization: each.spec for each in versions}
    return [each.pk for each in versions if shows_place_id(latest[each.randomization], each.spec)]


def _design_versions(project: Project) -> list[DesignVersion]:
    return list(project.design_versions.order_by("number"))


def look_at_new(
    access: Access, record: Record, made: Allocation, version: DesignVersion, kit: str, *, where: str
) -> list[VisibleAllocation]:
    """`look`, without reading back an allocation that has only just been committed. It has no flag or code break."""
    public = (record.pk, record.name, record.site_id, made.site_code, made.number, made.source, made.randomized_at)
    kept = (made.randomized_by, made.inputs, made.available_arms, made.same_arm_as)
    row = (*public, *kept, None, kit or None, None, record.withdrawn)
    return _show(access, version, [(*row, made.arm, made.fake_arm, None, made.list_id, made.run_id, version.pk)], where)


def _show(
    access: Access,
    version: DesignVersion | None,
    rows: Iterable[tuple[Any, ...]],
    where: str,
    diagnostics: bool = False,
    broken: Collection[int] = (),
    only_record: Record | None = None,
) -> list[VisibleAllocation]:
    """`version` is the one in force, and `broken` has the records whose codes this person has broken."""
    blinded, unblinding = version is None or version.spec.blinded, access.unblinding
    sees_every_id = access.may_everywhere(Permission.SEE_CONCEALED)
    design_of = cache(lambda pk: (version if version and version.pk == pk else DesignVersion.objects.get(pk=pk)).spec)
    any_is_blinded = cache(lambda: blinded or Secrecy(access.project).is_blinded)
    seen = []
    for *public, arm, fake_arm, concealed, list_id, run_id, version_id in rows:
        record, _, site, *_ = public
        readable = access.may_at(Permission.READ_RECORDS, site) or access.may_at(Permission.LIST_ALLOCATIONS, site)
        if readable and run_id == access.project.current_run_id:
            by_role = not blinded or any(access.may_at(permission, site) for permission in unblinding)
            guarded: list[Any] = [
                arm if by_role or (record in broken and access.may_at(Permission.BREAK_CODE, site)) else None,
                fake_arm if access.may_at(Permission.SEE_FAKE, site) else None,
                concealed if diagnostics and access.may_everywhere(Permission.SEE_CONCEALED) else None,
                list_id if sees_every_id or (version and shows_place_id(version.spec, design_of(version_id))) else None,
                design_of(version_id),
            ]
            one = VisibleAllocation(*[*public, *guarded])
            # Even the reason for an open randomization's flag can tell of an arm in a blinded one.
            if one.error_reason and any_is_blinded() and not any(access.may_at(each, site) for each in unblinding):
                reason = _reason_for_flag(access, only_record) if only_record else WITHHELD
                one = replace(one, error_reason=reason)
            seen.append(one)
    unblinded = [each for each in seen if each.arm is not None or each.diagnostics is not None]
    if blinded and unblinded:
        details = {"where": where, "numbers": _ranges(each.number for each in unblinded)}
        record = unblinded[0].record if len(unblinded) == 1 else ""
        Randomization.of(access).note(access.actor, chain.AuditEvent(Kind.ARM_SEEN, details, record))
    if diagnostics:
        _note_earlier_arms(access, [each for each in seen if each.diagnostics], where)
    return seen


def _note_earlier_arms(access: Access, seen: list[VisibleAllocation], where: str) -> None:
    """Diagnostics tell of the blinded earlier arms that were balanced on, even where this randomization is open."""
    sources = (
        (it.design.earlier[reference]["randomization"], it) for it in seen for reference in it.design.blinded_inputs
    )
    for name, told in grouped(sources).items():
        whose = f"of those who are number {_ranges(each.number for each in told)} in {access.randomization}"
        event = chain.AuditEvent(
            Kind.ARM_SEEN, {"where": where, "numbers": whose}, told[0].record if len(told) == 1 else ""
        )
        Randomization(access.project, name).note(access.actor, event)


def _rows(allocations: QuerySet[Allocation], name: str, diagnostics: bool) -> QuerySet[Allocation, Any]:
    def own(path: str, **more: str) -> FilteredRelation:
        conditions = {"randomization": name, **more}
        return FilteredRelation(path, condition=Q(**{f"{path}__{key}": value for key, value in conditions.items()}))

    joined = allocations.filter(randomization=name).alias(
        given_kit=own("record__kits", state=Kit.State.GIVEN, visit=FIRST),
        flag=own("record__error_flags"),
        code_break=own("record__code_breaks"),
    )
    concealed = "diagnostics" if diagnostics else "number"
    return joined.values_list(*_OPEN, "arm", "fake_arm", concealed, "list_id", "run", "design_version")


@cache
def _all_rows(name: str, diagnostics: bool) -> QuerySet[Allocation, Any]:
    return _rows(Allocation.objects.all(), name, diagnostics)


def _merged(rows: Iterable[tuple[Any, ...]]) -> Iterable[tuple[Any, ...]]:
    """One row for each record, in the same order. The query gives one for each of its kits and code breaks."""
    kit, broken_at = _OPEN.index("given_kit__number"), _OPEN.index("code_break__broken_at")
    by_record: dict[int, tuple[Any, ...]] = {}
    for row in rows:
        if (earlier := by_record.setdefault(row[0], row)) is not row:
            merged = list(earlier)
            merged[kit] = row[kit] and ", ".join(sorted({*earlier[kit].split(", "), row[kit]}))
            merged[broken_at] = row[broken_at] and min(row[broken_at], earlier[broken_at])
            by_record[row[0]] = tuple(merged)
    return by_record.values()


def _reason_for_flag(access: Access, record: Record) -> str:
    """Whoever flagged the participant can still read why, on the participant's own page."""
    entries = Randomization.of(access).entries(record=record.name, kind=Kind.FLAGGED)
    return Reader(access, about=record).reason(entries[-1])


def _ranges(numbers: Iterable[int]) -> str:
    """1, 2, 3 and 7 become "1-3, 7"."""
    runs: list[list[int]] = []
    for number in sorted(numbers):
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return ", ".join(f"{first}-{last}" if last > first else str(first) for first, last in runs)
