"""The one place where a visit's kits become a participant's."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from datetime import date

from django.db.models import QuerySet

from randomization.audit import Kind
from randomization.design.spec import DesignSpec
from randomization.design.visits import FIRST
from randomization.kits.orders import Order
from randomization.models import Dispensing, Kit, Randomization
from trials.audit import chain
from trials.grouping import grouped
from trials.models import Record
from trials.models.records import chunks


@dataclass(frozen=True)
class Handover:
    record: Record
    site: str
    day: date
    visit: str
    order: Order
    kits: list[str]
    drawn: bool = True
    reason: str = ""

    @property
    def audit_event(self) -> chain.AuditEvent:
        details: dict[str, object] = {
            "visit": self.visit,
            "kits": self.kits,
            "site": self.site,
            "day": self.day.isoformat(),
        }
        details |= asdict(self.order) | {"drawn": self.drawn} | ({"reason": self.reason} if self.reason else {})
        return chain.AuditEvent(Kind.DISPENSED, details, self.record.name)


def store(randomization: Randomization, actor: str, handovers: Sequence[Handover]) -> None:
    """The caller holds the project's lock, and writes their audit events in the same transaction."""
    store_visits(randomization, actor, handovers)
    mark_given(
        randomization,
        ((kit, each.record, each.visit, slot) for each in handovers for slot, kit in enumerate(each.kits)),
    )


def store_visits(randomization: Randomization, actor: str, handovers: Sequence[Handover]) -> None:
    rows = (
        Dispensing(
            **randomization.columns,
            **{name: value for name, value in asdict(each.order).items() if name != "inputs"},
            record_id=each.record.pk,
            visit=each.visit,
            day=each.day,
            given_by=actor,
        )
        for each in handovers
    )
    Dispensing.objects.bulk_create(rows, batch_size=500)


def mark_given(randomization: Randomization, kits: Iterable[tuple[str, Record, str, int]]) -> None:
    """Each is a kit's number, with its participant, visit and slot."""
    own, state = randomization.columns, Kit.State.GIVEN.value
    rows = [
        Kit(**own, number=number, state=state, record_id=record.pk, visit=visit, slot=slot)
        for number, record, visit, slot in kits
    ]
    # Each of these exists, so this only updates. `bulk_update` would need their ids, and is far slower.
    Kit.objects.bulk_create(
        rows, update_conflicts=True, unique_fields=["run", "number"], update_fields=["state", "record", "visit", "slot"]
    )


def kit_given(record: Record, kit: str, site: str, day: date, **more: object) -> chain.AuditEvent:
    """For a replacement, and for the one kit of a design without visits."""
    details = {"kit": kit, "site": site, "day": day.isoformat(), "drawn": True, "replaces": "", **more}
    return chain.AuditEvent(Kind.KIT_GIVEN, details, record.name)


def refused_kit(record: Record, what: str) -> chain.AuditEvent:
    return chain.AuditEvent(Kind.KIT_REFUSED, {"what": what}, record.name)


def kits_had(randomization: Randomization, record: Record) -> QuerySet[Kit]:
    """With those that were replaced."""
    return Kit.objects.filter(record=record.pk, randomization=randomization.name)


def current_kits(randomization: Randomization, record: Record, visit: str = FIRST) -> list[str]:
    held = kits_had(randomization, record).filter(state=Kit.State.GIVEN, visit=visit)
    return sorted(held.values_list("number", flat=True))


def visit_cells(
    randomization: Randomization, design: DesignSpec, record_ids: Iterable[int]
) -> defaultdict[int, dict[str, str]]:
    """By record's id, what the kit fields of the later visits show."""
    cells: defaultdict[int, dict[str, str]] = defaultdict(dict)
    fields = design.visit_kit_fields
    held = Kit.objects.filter(randomization=randomization.name, state=Kit.State.GIVEN, visit__in=fields)
    for some in chunks(record_ids) if fields else ():
        rows = held.filter(record__in=some).values_list("record", "visit", "number")
        for (record_id, visit), kits in grouped((row[:2], row[2]) for row in rows).items():
            cells[record_id][fields[visit]] = as_text(kits)
    return cells


def as_text(kits: Iterable[str]) -> str:
    return ", ".join(sorted(kits))
