"""What pharmacists and statisticians see of kits, at their own sites. Each sight of an arm is audited."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from django.db.models import Count, QuerySet

from randomization.allocation.method import method_of
from randomization.audit import Kind
from randomization.kits.supply import ADDED, WITHDRAWN, today
from randomization.models import Kit, Randomization
from trials.access import Access
from trials.actions.capture.exports import Export
from trials.audit import chain
from trials.canonical import iso_time
from trials.models import Site
from trials.roles import Permission

LOW_STOCK = 2
EXPIRING_SOON = timedelta(days=30)


@dataclass
class Stock:
    """Counts by arm, at one site or at the depot."""

    site: Site | None
    needed: list[str] = field(default_factory=list)
    usable: Counter[str] = field(default_factory=Counter)
    expiring: Counter[str] = field(default_factory=Counter)
    expired: Counter[str] = field(default_factory=Counter)
    coming: Counter[str] = field(default_factory=Counter)

    @property
    def low(self) -> list[str]:
        """The arms that are running low, not counting kits that are about to expire."""
        return [arm for arm in self.needed if self.usable[arm] - self.expiring[arm] <= LOW_STOCK]

    def of(self, arm: str, title: str) -> dict[str, object]:
        counts = {name: getattr(self, name)[arm] for name in ("usable", "expiring", "expired", "coming")}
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


def stock(access: Access) -> list[Stock]:
    """The stock of the depot, if this person may see it, and of each site. To show arms, first call `look_at_kits`."""
    access.require(Permission.MANAGE_KITS)
    project, version = access.project, Randomization.of(access).required_version()
    places: dict[int | None, Stock] = {None: Stock(None)} if access.may_everywhere(Permission.MANAGE_KITS) else {}
    allocator = method_of(version.spec).live(Randomization.of(access), version)
    for site in access.sites(Permission.MANAGE_KITS):
        places[site.pk] = Stock(site, allocator.arms_to_stock(None, site.code))
    groups = _own(access).filter(state__in=Kit.UNUSED).values_list("site", "arm", "state", "expires")
    for site_id, arm, state, expires, kits in groups.annotate(kits=Count("pk")).order_by():
        place = places[site_id]
        day = today(project, place.site)
        if state == Kit.State.IN_TRANSIT:
            place.coming[arm] += kits
        elif expires and expires < day:
            place.expired[arm] += kits
        else:
            place.usable[arm] += kits
            place.expiring[arm] += kits if expires and expires < day + EXPIRING_SOON else 0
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
    columns = ("number", "arm", "lot", "expires", "state", "site__code", "record__name")
    return ["kit", "arm", "lot", "expires", "state", "site", "record"], sorted(kits.values_list(*columns))


def _own(access: Access) -> QuerySet[Kit]:
    return access.narrow(Randomization.of(access).kits.all(), Permission.MANAGE_KITS, "site")
