"""Draws a participant's kits from their site's stock. No refusal depends on which arm they have."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from typing import Any

from django.db.models import Aggregate, JSONField
from django.urls import reverse
from django.utils import timezone

from randomization.allocation.method import method_of
from randomization.allocation.screening import Code, Failure, mode_of, unknowns_of
from randomization.design.periods import sequences_of_run
from randomization.design.spec import DesignSpec, treatment_in
from randomization.design.visits import FIRST
from randomization.kits import handovers
from randomization.kits.handovers import Handover, kit_given
from randomization.kits.orders import Order, order_for
from randomization.kits.ranks import drawn_rank
from randomization.kits.shelf import LOW_STOCK, Shelf
from randomization.methods.draws import uniform
from randomization.models import Allocation, Kit, Randomization
from trials import mail
from trials.audit import chain
from trials.dictionary.record import RecordValues
from trials.models import Project, Record, schema_of
from trials.roles import Role


class _Listed(Aggregate):
    """A group's values as one list, which is several times as fast to fetch as a row for each."""

    name, function, output_field = "listed", "JSON_GROUP_ARRAY", JSONField()

    def as_postgresql(self, compiler: Any, connection: Any) -> Any:
        return self.as_sql(compiler, connection, function="JSONB_AGG")


_IN_STOCK = (
    Kit.objects.filter(state=Kit.State.IN_STOCK, type="")
    .values_list("site", "arm", "expires")
    .annotate(_Listed("number"))
)


def day_at(project: Project, site: str) -> date:
    return date.fromisoformat(schema_of(project).wall_time(site, timezone.now())[:10])


class Dispensary:
    """Gives the kits of a randomization, for one transaction under the project's lock. By default that is one kit."""

    def __init__(self, randomization: Randomization, design: DesignSpec) -> None:
        self._randomization, self._project, self._design = randomization, randomization.project, design
        self._margin = design.visits[0].margin if design.visits else 1
        """A kit from before the design had visits is replaced by one with the first visit's shelf life."""
        self._days: dict[str, date] = {}
        """Today's date at each site that is loaded, by code."""
        self._shelves: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
        """The numbers of the usable kits, in order, by site and arm."""
        self._with_last_day_kits: set[str] = set()
        self._given: list[tuple[str, Record, str, int]] = []
        self._running_low: set[str] = set()

    @staticmethod
    def of(randomization: Randomization, design: DesignSpec) -> "Dispensary":
        return (_VisitDispensary if design.visits else Dispensary)(randomization, design)

    def load(self, sites: Mapping[int | None, str]) -> None:
        """`sites` has their codes, by id. Joined to the sites instead, PostgreSQL can read every kit of the trial."""
        new = {site_id: site for site_id, site in sites.items() if site not in self._days}
        self._days |= {site: day_at(self._project, site) for site in new.values()}
        for site_id, arm, expires, numbers in _IN_STOCK.filter(**self._randomization.columns, site__in=list(new)):
            site = new[site_id]
            if expires is None or expires >= self._days[site] + timedelta(self._margin):
                self._shelves[site, arm] += numbers
            elif expires == self._days[site]:
                self._with_last_day_kits.add(site)
        # Sorted here: databases differ in how they order text.
        for shelf in self._shelves.values():
            shelf.sort()

    def obstacle(self, record: Record, values: RecordValues, arms: Iterable[str]) -> Failure | None:
        """`arms` are all those that the participant could get."""
        return Failure(Code.NO_KIT) if self.lacks_any(values.site, arms) else None

    def give(
        self, record: Record, values: RecordValues, arm: str, key: bytes, number: int
    ) -> tuple[str, chain.AuditEvent]:
        """For a participant with no obstacle. `number` is their allocation's. Then call `save`."""
        return self.give_one(record, values.site, arm, key, number)

    def lacks_any(self, site: str, arms: Iterable[str]) -> bool:
        return not all(self._shelf(site, arm) for arm in arms)

    def give_one(
        self, record: Record, site: str, arm: str, key: bytes, number: int, earlier: int = 0, **more: object
    ) -> tuple[str, chain.AuditEvent]:
        """`earlier` is how many kits the participant has had."""
        kits = self._shelf(site, arm)
        kit = kits.pop(int(uniform(key, "kit", number, earlier) * len(kits)))
        self._given.append((kit, record, FIRST, 0))
        if len(kits) <= LOW_STOCK:
            self._running_low.add(site)
        # Release 0.2.0 also drew from the kits that expired that day. Where there are any, a replay must be told.
        margin = {"min_days_left": self._margin} if self._design.visits or site in self._with_last_day_kits else {}
        return kit, kit_given(record, kit, site, self._days[site], **margin, **more)

    def save(self, actor: str) -> None:
        handovers.mark_given(self._randomization, self._given)

    def tell_pharmacists(self) -> None:
        tell_of_low_stock(self._randomization, self._running_low)

    def _shelf(self, site: str, arm: str) -> list[str]:
        if site not in self._days:
            self.load({self._project.sites.filter(code=site).values_list("id", flat=True).first(): site})
        return self._shelves[site, arm]


class _VisitDispensary(Dispensary):
    """Gives what the design's first visit says."""

    def __init__(self, randomization: Randomization, design: DesignSpec) -> None:
        super().__init__(randomization, design)
        self._ready: dict[int, tuple[Order, date, Shelf]] = {}
        self._handovers: list[Handover] = []

    def load(self, sites: Mapping[int | None, str]) -> None:
        """No shelf is read whole."""

    def obstacle(self, record: Record, values: RecordValues, arms: Iterable[str]) -> Failure | None:
        design = self._design
        unknowns = unknowns_of(design, schema_of(self._project), record.name, values)
        order = order_for(design, design.visits[0], values, unknowns)
        if isinstance(order, Failure):
            return order
        day = day_at(self._project, values.site)
        shelf = Shelf(self._randomization, record.site_id, day, order)
        self._ready[record.pk] = order, day, shelf
        return Failure(Code.NO_KIT) if shelf.lacks_any(design.treatment(arm, order.period) for arm in arms) else None

    def give(
        self, record: Record, values: RecordValues, arm: str, key: bytes, number: int
    ) -> tuple[str, chain.AuditEvent]:
        order, day, shelf = self._ready[record.pk]
        treatment = self._design.treatment(arm, order.period)
        kits = shelf.draw(treatment, drawn_rank(key, number, 0))
        # At once, so that the next participant of a batch does not find them on the shelf.
        handovers.mark_given(self._randomization, ((kit, record, FIRST, slot) for slot, kit in enumerate(kits)))
        if kits and shelf.is_low(treatment):
            self._running_low.add(values.site)
        self._handovers.append(Handover(record, values.site, day, FIRST, order, kits))
        return handovers.as_text(kits), self._handovers[-1].audit_event

    def save(self, actor: str) -> None:
        handovers.store_visits(self._randomization, actor, self._handovers)


def tell_of_low_stock(randomization: Randomization, sites: set[str]) -> None:
    project = randomization.project
    for site in project.sites.filter(code__in=sites) if sites else ():
        told = mail.addresses(project, [Role.PHARMACIST], site.pk)
        lines = [f"{site} is running out of kits. Do not pass this on to blinded staff."]
        mail.notify(project, told, f"low stock at {site}", lines, reverse("kits", args=[randomization.address]))


def treatment_of(design: DesignSpec, allocation: Allocation, period: int, arm: str = "") -> str:
    """That of the allocation's arm, or of `arm`. One that has been dropped keeps the periods that it had."""
    arm = arm or allocation.arm
    if not period or arm in design.sequences:
        return design.treatment(arm, period)
    version = allocation.design_version
    if period <= len(version.spec.sequences.get(arm, ())):
        return version.spec.treatment(arm, period)
    return treatment_in(sequences_of_run(Randomization(version.project, allocation.randomization)), arm, period)


def possible_treatments(
    randomization: Randomization, design: DesignSpec, allocation: Allocation, site: str, period: int
) -> set[str]:
    """Every one that the participant might have, for all that the staff of this site know."""
    arms = [allocation.arm, *_possible_arms(randomization, allocation, site)]
    return {treatment_of(design, allocation, period, arm) for arm in arms}


def _possible_arms(randomization: Randomization, allocation: Allocation, site: str) -> list[str]:
    version = allocation.design_version
    method = method_of(version.spec)
    if arms := method.arms_of_place(randomization, allocation):
        return arms
    mode = mode_of(version.spec, RecordValues().updated(allocation.used))
    allocator = method.live(randomization, version)
    allocator.moment = allocation.randomized_at
    arms = allocator.arms_to_stock(mode, site if site == allocation.site_code else "")
    if allocation.source == Allocation.Source.IMPORTED or method.has_places:
        # An import can hold an arm that is in no mode, and an earlier list one that is in no list now.
        given = randomization.allocations.filter(design_version=version).values_list("arm", flat=True).distinct()
        arms = [*arms, *(allocator.arms_for(mode, site) if method.has_places else ()), *given]
    available = allocation.result.available
    ruled_out = set(version.spec.modes[mode or 0].codes).difference(available) if available else ()
    return [arm for arm in arms if arm not in ruled_out] + list(available)
