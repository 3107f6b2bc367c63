"""What pharmacists and statisticians see of kits, at their own sites. Each sight of an arm is audited."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from django.db.models import Count, QuerySet

from randomization.allocation.method import method_of
from randomization.audit import Kind
from randomization.kits.moves import ADDED, WITHDRAWN
from randomization.kits.orders import all_types, least_margin, margin_for, type_order, visits_giving
from randomization.kits.shelf import LOW_STOCK
from randomization.models import Kit, Randomization
from trials.access import Access
from trials.actions.capture.exports import Export
from trials.audit import chain
from trials.canonical import iso_time
from trials.models import Site
from trials.roles import Permission

EXPIRING_SOON = 30


@dataclass
class Stock:
    """Counts of one type by arm, at one site or at the depot."""

    site: Site | None
    type: str
    days: int
    """A kit that expires within so many days cannot be given for much longer."""
    least: int
    """With so many kits of an arm or fewer, it is running low."""
    needed: list[str] = field(default_factory=list)
    usable: Counter[str] = field(default_factory=Counter)
    expiring: Counter[str] = field(default_factory=Counter)
    expired: Counter[str] = field(default_factory=Counter)
    coming: Counter[str] = field(default_factory=Counter)
    quarantined: Counter[str] = field(default_factory=Counter)

    @property
    def low(self) -> list[str]:
        """The arms that are running low, not counting kits that are about to expire."""
        return [arm for arm in self.needed if self.usable[arm] - self.expiring[arm] <= self.least]

    def of(self, arm: str, title: str) -> dict[str, object]:
        counts = {name: getattr(self, name)[arm] for name in ("usable", "expiring", "expired", "coming", "quarantined")}
        return counts | {"title": title, "low": arm in self.low}


@dataclass(frozen=True)
class Withdrawal:
    numbers: list[str]
    by: str
    at: datetime
    reason: str


def look_at_kits(access: Access, where: str) -> QuerySet[Kit]:
    access.require(Permission.MANAGE_KITS)
    Randomization.of(access).note(access.actor, chain.AuditEvent(Kind.KITS_SEEN, {"where": where}))
    return _own(access).select_related("site", "record").order_by("number")


def stock(access: Access, *, with_depot: bool = True) -> list[Stock]:
    """The stock of the depot, if this person may see it, and of each site. To show arms, first call `look_at_kits`."""
    access.require(Permission.MANAGE_KITS)
    project, version = access.project, Randomization.of(access).required_version()
    design, allocator = version.spec, method_of(version.spec).live(Randomization.of(access), version)
    states = [state for state in Kit.UNUSED if with_depot or state != Kit.State.DEPOT]
    unused = _own(access).filter(state__in=states).values_list("site", "type", "arm", "state", "expires")
    groups = list(unused.annotate(kits=Count("pk")).order_by())
    held, given = {group[1] for group in groups}, all_types(design)
    if given is None:
        given = held = set(_own(access).values_list("type", flat=True).distinct()) or {""}
    places: dict[tuple[int | None, str], Stock] = {}
    depot = [None] if with_depot and access.may_everywhere(Permission.MANAGE_KITS) else []
    for site in [*depot, *access.sites(Permission.MANAGE_KITS)]:
        needed = design.treatments_of(allocator.arms_to_stock(None, site.code)) if site else []
        for kit_type in sorted(held | given, key=type_order):
            counts = [int(visit.kits) for visit in visits_giving(design, kit_type) if visit.kits.isdecimal()]
            least = LOW_STOCK * max([1, *counts])
            days = EXPIRING_SOON + margin_for(design, kit_type) - 1
            places[site.pk if site else None, kit_type] = Stock(
                site, kit_type, days, least, needed if kit_type in given else []
            )
    for site_id, kit_type, arm, state, expires, kits in groups:
        place = places[site_id, kit_type]
        day = project.today(place.site)
        if state == Kit.State.IN_TRANSIT:
            place.coming[arm] += kits
        elif state == Kit.State.QUARANTINED:
            place.quarantined[arm] += kits
        elif expires and expires < day + timedelta(least_margin(design, kit_type)):
            place.expired[arm] += kits
        else:
            place.usable[arm] += kits
            place.expiring[arm] += kits if expires and expires < day + timedelta(place.days) else 0
    return list(places.values())


def warnings(access: Access) -> list[str]:
    added = Randomization.of(access).kit_moves.filter(what=ADDED).exclude(text__endswith='"warning":""}')
    return [move.content["warning"] for move in added] if access.may_everywhere(Permission.MANAGE_KITS) else []


def withdrawals(access: Access) -> list[Withdrawal]:
    """The withdrawals at this person's sites, the latest first. A reason may name an arm: first call `look_at_kits`."""
    own = set(_own(access).filter(state=Kit.State.WITHDRAWN).values_list("number", flat=True))
    found = []
    for move in Randomization.of(access).kit_moves.filter(what=WITHDRAWN).order_by("-number") if own else ():
        content = move.content
        if numbers := [number for number in content["kits"] if number in own]:
            found.append(Withdrawal(numbers, move.moved_by, move.moved_at, content["reason"]))
    return found


def export_withdrawals(access: Access) -> Export:
    look_at_kits(access, "export of withdrawn kits")
    rows = [[kit, iso_time(each.at), each.by, each.reason] for each in withdrawals(access) for kit in each.numbers]
    return ["kit", "withdrawn_at", "withdrawn_by", "reason"], rows


def export_kits(access: Access) -> Export:
    kits = look_at_kits(access, "export of kits")
    columns = ("number", "arm", "lot", "expires", "state", "site__code", "record__name", "type")
    return ["kit", "arm", "lot", "expires", "state", "site", "record", "type"], sorted(kits.values_list(*columns))


def _own(access: Access) -> QuerySet[Kit]:
    return access.narrow(Randomization.of(access).kits.all(), Permission.MANAGE_KITS, "site")
