"""What each site holds, and what its participants will need. All of this is unblinded."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date, timedelta
from functools import cache
from typing import NamedTuple

from django.db.models import Count

from randomization.allocation.method import method_of
from randomization.design.spec import DesignSpec
from randomization.design.visits import FIRST, VisitSpec
from randomization.kits.dispensing import possible_treatments, treatment_of
from randomization.kits.orders import Order, margin_for, order_for
from randomization.kits.progress import VisitProgress
from randomization.models import Allocation, Kit, Randomization
from trials.dictionary.record import RecordValues
from trials.models import Site
from trials.models.records import chunks, values_of

HORIZON_DAYS, RECENT_DAYS = 182, 56
_Shelf = tuple[int | None, str, str]
"""A site's id, or None for the depot; a type; and an arm."""


class RunOut(NamedTuple):
    site: Site | None
    day: date | None
    """None if that is beyond the horizon."""
    type: str = ""
    arm: str = ""


class Forecast:
    def __init__(self, randomization: Randomization) -> None:
        self.randomization, version = randomization, randomization.required_version()
        self.design, self.today = version.spec, randomization.project.today()
        method = method_of(self.design)
        self.must_mix = self.design.blinded and not method.keeps_a_site_on_one_arm(self.design)
        self._allocator = method.live(randomization, version)
        self._margin = cache(lambda kit_type: margin_for(self.design, kit_type))
        self._stock: defaultdict[_Shelf, Counter[date]] = defaultdict(Counter)
        """Kits by expiry, with those on their way."""
        self._due: defaultdict[_Shelf, Counter[date]] = defaultdict(Counter)
        self._daily: defaultdict[_Shelf, Counter[int]] = defaultdict(Counter)
        """What recent recruits needed, by the days after their randomization."""
        self._largest: Counter[tuple[int | None, str]] = Counter()
        self._arms: defaultdict[int | None, set[str]] = defaultdict(set)
        self._noted: set[object] = set()
        self._count_stock()
        self._count_needs()

    def earliest_expiry(self, kit_type: str, day: date) -> date:
        return day + timedelta(self._margin(kit_type))

    def lasting(self, site: Site | None, kit_type: str, arm: str, until: date) -> int:
        """The kits there, or on their way there, that can still be given on that day."""
        earliest = self.earliest_expiry(kit_type, until)
        return sum(
            count for day, count in self._stock[site.pk if site else None, kit_type, arm].items() if day >= earliest
        )

    def due(self, site: Site, kit_type: str, arm: str, until: date) -> int:
        return sum(count for day, count in self._due[site.pk, kit_type, arm].items() if day <= until)

    def largest_order(self, site: Site, kit_type: str) -> int:
        return self._largest[site.pk, kit_type]

    def arms_at(self, site: Site) -> list[str]:
        """The treatments that a new participant could need there, or that one under way could."""
        return sorted(
            {*self.design.treatments_of(self._allocator.arms_to_stock(None, site.code)), *self._arms[site.pk]}
        )

    def run_outs(self) -> list[RunOut]:
        """For the depot and each site, if nothing more is sent and recruitment goes on as in the last eight weeks."""
        first: dict[int | None, tuple[int, str, str]] = {}
        unmet: defaultdict[tuple[str, str], list[float]] = defaultdict(lambda: [0.0] * HORIZON_DAYS)

        def note(shelf: _Shelf, shortfalls: list[float]) -> None:
            if (day := next((at for at, short in enumerate(shortfalls) if short), None)) is not None:
                first[shelf[0]] = min(first.get(shelf[0], (day, *shelf[1:])), (day, *shelf[1:]))

        for shelf in sorted({*self._due, *self._daily}):
            shortfalls = list(self._shortfalls(shelf, self._demand(shelf)))
            note(shelf, shortfalls)
            unmet[shelf[1:]] = [sum(both) for both in zip(unmet[shelf[1:]], shortfalls, strict=True)]
        for product, demand in unmet.items():
            note((None, *product), list(self._shortfalls((None, *product), demand)))
        found = []
        for site in [None, *self.randomization.project.sites.all()]:
            short = first.get(site.pk if site else None)
            found.append(RunOut(site, self.today + timedelta(short[0]), *short[1:]) if short else RunOut(site, None))
        return found

    def _demand(self, shelf: _Shelf) -> list[float]:
        demand = [0.0] * HORIZON_DAYS
        for day, count in self._due[shelf].items():
            if (at := max((day - self.today).days, 0)) < HORIZON_DAYS:
                demand[at] += count
        for after, count in self._daily[shelf].items():
            for at in range(after, HORIZON_DAYS):
                demand[at] += count / RECENT_DAYS
        return demand

    def _shortfalls(self, shelf: _Shelf, demand: list[float]) -> Iterator[float]:
        """Day by day, the demand that the shelf cannot meet. A draw is at random, so every expiry shrinks alike."""
        left = {day: float(count) for day, count in self._stock[shelf].items()}
        for at, needed in enumerate(demand):
            earliest = self.earliest_expiry(shelf[1], self.today + timedelta(at))
            total = sum(count for day, count in left.items() if day >= earliest)
            yield round(max(needed - total, 0), 6)
            kept = max(1 - needed / total, 0) if total else 0
            left = {day: count * kept for day, count in left.items() if day >= earliest}

    def _count_stock(self) -> None:
        kits = self.randomization.kits.filter(state__in=[Kit.State.DEPOT, Kit.State.IN_TRANSIT, Kit.State.IN_STOCK])
        groups = kits.values_list("site", "type", "arm", "expires").annotate(Count("pk"))
        for site_id, kit_type, arm, expires, count in groups:
            self._stock[site_id, kit_type, arm][expires or date.max] += count

    def _count_needs(self) -> None:
        randomization = self.randomization
        done: defaultdict[int, dict[str, Order | None]] = defaultdict(dict)
        for record_id in randomization.kits.filter(visit=FIRST).exclude(record=None).values_list("record", flat=True):
            done[record_id][FIRST] = None
        columns = ("record", "visit", "follows", "count", "type", "period", "min_days_left")
        for record_id, visit, *order in randomization.dispensings.order_by("pk").values_list(*columns):
            done[record_id][visit] = Order(*order)
        ended = {*randomization.treatment_stops.values_list("record", flat=True)}
        ended |= {*randomization.error_flags.values_list("record", flat=True)}
        allocations = randomization.allocations.filter(record__withdrawn=False, record__site__isnull=False)
        for some in chunks(list(allocations.select_related("record__site", "design_version").defer("diagnostics"))):
            values = values_of([each.record for each in some]) if self.design.visits else {}
            for each in some:
                if each.record_id not in ended:
                    self._count_participant(each, done[each.record_id], values.get(each.record_id, RecordValues()))

    def _count_participant(self, allocation: Allocation, done: dict[str, Order | None], values: RecordValues) -> None:
        design, site = self.design, allocation.record.site
        assert site
        began = self.randomization.project.day_of(allocation.randomized_at, site)
        is_recent = (self.today - began).days < RECENT_DAYS
        if not design.visits:
            self._daily[site.pk, "", allocation.arm][0] += 1 if is_recent else 0
            return
        progress = VisitProgress(design, done)
        last = next((each for each in reversed(done.values()) if each and each.count), None)
        for at, (key, visit) in enumerate(zip(progress.keys, design.visits, strict=True)):
            order = done.get(key) or _likely_order(design, visit, values, last)
            if not order or not order.count:
                continue
            shelf = (site.pk, order.type, treatment_of(design, allocation, order.period))
            is_dated = bool(visit.day) or not at
            if is_recent and is_dated:
                self._daily[shelf][visit.day] += order.count
            # With no day, only the next visit is known to be coming.
            if at > progress.reached and (is_dated or at == progress.reached + 1):
                self._due[shelf][began + timedelta(visit.day)] += order.count
                self._largest[shelf[:2]] = max(self._largest[shelf[:2]], order.count)
                self._note_rivals(allocation, site, order.period)

    def _note_rivals(self, allocation: Allocation, site: Site, period: int) -> None:
        """A visit needs every treatment that the participant might have on the shelf."""
        mode = self.design.mode_field and allocation.used.get(self.design.mode_field)
        alike = (site.pk, period, mode, allocation.design_version_id, allocation.list_key, allocation.available_arms)
        if alike not in self._noted:
            self._noted.add(alike)
            self._arms[site.pk] |= possible_treatments(self.randomization, self.design, allocation, site.code, period)


def _likely_order(design: DesignSpec, visit: VisitSpec, values: RecordValues, last: Order | None) -> Order | None:
    """Until the answers are in, a participant is taken to stay on what they last had."""
    if isinstance(order := order_for(design, visit, values), Order):
        return order
    if last is None:
        return None
    count = int(visit.kits) if visit.kits.isdecimal() else last.count
    return Order(visit.name, count, last.type, visit.period, visit.margin)
