"""Gives a participant a kit of their arm. No refusal depends on which arm that is."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from typing import Any

from django.db.models import Aggregate, JSONField, QuerySet
from django.urls import reverse
from django.utils import timezone

from randomization.allocation.method import method_of
from randomization.allocation.screening import mode_of
from randomization.audit import Kind
from randomization.kits.stock import LOW_STOCK
from randomization.kits.supply import move, today
from randomization.methods.draws import uniform
from randomization.models import Allocation, Kit, Randomization, locked
from trials import mail
from trials.access import Access
from trials.actions.approval.signatures import required_reason
from trials.actions.conduct.life_cycle import refuse_when_locked
from trials.audit import chain
from trials.dictionary.record import RecordValues
from trials.errors import Refusal
from trials.models import Record, schema_of
from trials.roles import Permission, Role


def given(record: Record, kit: str, site: str, day: date, **more: object) -> chain.AuditEvent:
    details = {"kit": kit, "site": site, "day": day.isoformat(), "drawn": True, "replaces": "", **more}
    return chain.AuditEvent(Kind.KIT_GIVEN, details, record.name)


class _Listed(Aggregate):
    """A group's values as one list, which is several times as fast to fetch as a row for each."""

    name, function, output_field = "listed", "JSON_GROUP_ARRAY", JSONField()

    def as_postgresql(self, compiler: Any, connection: Any) -> Any:
        return self.as_sql(compiler, connection, function="JSONB_AGG")


_IN_STOCK = (
    Kit.objects.filter(state=Kit.State.IN_STOCK, type="")
    .values_list("site__code", "arm", "expires")
    .annotate(_Listed("number"))
)


class Dispensary:
    """For one transaction, under the project's lock."""

    def __init__(self, randomization: Randomization) -> None:
        self._randomization, self._project = randomization, randomization.project
        self._days: dict[str, date] = {}
        """Today's date at each site that is loaded, by code."""
        self._shelves: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
        """The numbers of the usable kits, in order, by site and arm."""
        self._given: dict[str, Record] = {}
        self._running_low: set[str] = set()

    def load(self, sites: Iterable[str]) -> None:
        project, now = self._project, timezone.now()
        schema, codes = schema_of(project), set(sites) - self._days.keys()
        self._days |= {site: date.fromisoformat(schema.wall_time(site, now)[:10]) for site in codes}
        stock = _IN_STOCK.filter(**self._randomization.columns, site__project=project.pk, site__code__in=codes)
        for site, arm, expires, numbers in stock:
            if expires is None or expires >= self._days[site]:
                self._shelves[site, arm] += numbers
        # Sorted here: databases differ in how they order text.
        for shelf in self._shelves.values():
            shelf.sort()

    def lacks_any(self, site: str, arms: Iterable[str]) -> bool:
        return not all(self._shelf(site, arm) for arm in arms)

    def give(
        self, record: Record, site: str, arm: str, key: bytes, number: int, earlier: int = 0, **more: object
    ) -> tuple[str, chain.AuditEvent]:
        """`number` is the allocation's, and `earlier` is how many kits the participant has had. Then call `save`."""
        kits = self._shelf(site, arm)
        kit = kits.pop(int(uniform(key, "kit", number, earlier) * len(kits)))
        self._given[kit] = record
        if len(kits) <= LOW_STOCK:
            self._running_low.add(site)
        return kit, given(record, kit, site, self._days[site], **more)

    def save(self) -> None:
        run, state = self._project.run.pk, Kit.State.GIVEN.value
        kits = [Kit(run_id=run, number=kit, state=state, record_id=record.pk) for kit, record in self._given.items()]
        # Each of these exists, so this only updates. `bulk_update` would need their ids, and is far slower.
        Kit.objects.bulk_create(
            kits, update_conflicts=True, unique_fields=["run", "number"], update_fields=["state", "record"]
        )

    def tell_pharmacists(self) -> None:
        project = self._project
        for site in project.sites.filter(code__in=self._running_low) if self._running_low else ():
            told = mail.addresses(project, [Role.PHARMACIST], site.pk)
            lines = [f"{site} is running out of kits. Do not pass this on to blinded staff."]
            mail.notify(
                project, told, f"low stock at {site}", lines, reverse("kits", args=[self._randomization.address])
            )

    def _shelf(self, site: str, arm: str) -> list[str]:
        if site not in self._days:
            self.load([site])
        return self._shelves[site, arm]


def mark_given(randomization: Randomization, number: str, record: Record) -> None:
    randomization.kits.filter(number=number).update(state=Kit.State.GIVEN, record=record)


def _kits_had(randomization: Randomization, record: Record) -> QuerySet[Kit]:
    return record.kits.filter(randomization=randomization.name)


def current_kit(randomization: Randomization, record: Record) -> str:
    return _kits_had(randomization, record).filter(state=Kit.State.GIVEN).values_list("number", flat=True).first() or ""


def require_replaceable(
    randomization: Randomization, record: Record, current: str, *, is_lost: bool
) -> tuple[Allocation, str]:
    """The allocation and the site's code. `is_lost` says that the replacement was made, and a restore has lost it."""
    project = randomization.project
    refuse_when_locked(project)
    if is_lost and not project.restored_from:
        raise Refusal("The trial has resumed, so a replacement must be drawn at random.")
    if project.restored_from and not is_lost:
        raise Refusal(
            "After a restore no kit can be drawn until the trial resumes: it may be in use. A pharmacist can enter "
            "one that was already given."
        )
    if record.withdrawn and not is_lost:
        raise Refusal(f"Participant {record} has withdrawn consent, so they cannot be given a kit.")
    return _to_replace(randomization, record, current)


def replace_kit(access: Access, record: Record, *, current: str, reason: str, despite_error_flag: bool = False) -> str:
    """Returns the new kit's number. `current` is the kit to replace, so that a double click takes only one."""
    reason = required_reason(reason)
    with locked(access) as randomization:
        record.refresh_from_db()
        access.require_at(Permission.REPLACE_KIT, record.site_id)
        allocation, site = require_replaceable(randomization, record, current, is_lost=False)
        if randomization.is_flagged(record) and not despite_error_flag:
            raise Refusal(
                f"Participant {record} is flagged as randomized in error. Confirm that they are to get a kit."
            )
        dispensary, needed = Dispensary(randomization), [allocation.arm]
        is_blind = not access.may_at(Permission.SEE_ARMS, record.site_id)
        needed += _could_be(randomization, allocation, site) if is_blind else []
        if not dispensary.lacks_any(site, needed):
            earlier, key = _kits_had(randomization, record).count(), randomization.secret().key
            _kits_had(randomization, record).filter(state=Kit.State.GIVEN).update(state=Kit.State.REPLACED)
            why = {"replaces": current, "reason": reason}
            kit, audit_event = dispensary.give(record, site, allocation.arm, key, allocation.number, earlier, **why)
            dispensary.save()
            randomization.audit(access.actor, [audit_event])
            dispensary.tell_pharmacists()
            return kit
        # A pharmacist's refusal depends on the arm, and blinded people read the trail.
        if is_blind:
            randomization.audit(access.actor, [refused_kit(record, "A replacement was asked for")])
    raise Refusal("No kit can be given at this site at the moment. Tell the pharmacist.")


def may_name_replacement(access: Access, record: Record) -> bool:
    """Only after a restore, and only unblinded: whether a kit is taken tells of its arm."""
    return bool(access.project.restored_from) and access.may_at(Permission.SEE_ARMS, record.site_id)


def enter_lost_replacement(access: Access, record: Record, *, current: str, kit: str, reason: str) -> None:
    """For a replacement that was drawn after the backup. The kit is gone, even if consent has been withdrawn since."""
    reason = required_reason(reason)
    with locked(access) as randomization:
        record.refresh_from_db()
        access.require_at(Permission.REPLACE_KIT, record.site_id)
        access.require_at(Permission.SEE_ARMS, record.site_id)
        allocation, site = require_replaceable(randomization, record, current, is_lost=True)
        fitting = randomization.kits.filter(site=record.site, state=Kit.State.IN_STOCK, arm=allocation.arm)
        if not fitting.filter(number=kit).exists():
            raise Refusal("That is not a kit of the participant's arm in their site's stock. Check its number.")
        # The trail accepts a kit that was not drawn only once it is held.
        move(randomization, access.actor, "held", {kit}, Kit.State.HELD, None)
        _kits_had(randomization, record).filter(state=Kit.State.GIVEN).update(state=Kit.State.REPLACED)
        mark_given(randomization, kit, record)
        audit_event = given(
            record, kit, site, today(randomization.project, record.site), drawn=False, replaces=current, reason=reason
        )
        randomization.audit(access.actor, [audit_event])


def _to_replace(randomization: Randomization, record: Record, current: str) -> tuple[Allocation, str]:
    """The participant's allocation and their site's code, if `current` is still their kit."""
    allocation = randomization.allocations.filter(record=record).first()
    if allocation is None or record.site is None:
        raise Refusal(f"Participant {record} is not randomized, or is at no site.")
    if (now := current_kit(randomization, record)) != current:
        raise Refusal(f"The participant's kit is now {now or 'none'}, so nothing was replaced.")
    return allocation, record.site.code


def _could_be(randomization: Randomization, allocation: Allocation, site: str) -> list[str]:
    """Every arm that the participant might have, for all that the staff of this site know."""
    version = allocation.design_version
    mode = mode_of(version.spec, RecordValues().updated(allocation.used))
    method = method_of(version.spec)
    allocator = method.live(randomization, version)
    allocator.moment = allocation.randomized_at
    arms = allocator.arms_to_stock(mode, site if site == allocation.site_code else "")
    if allocation.source == Allocation.Source.IMPORTED or method.has_places:
        # An import can hold an arm that is in no mode, and an earlier list one that is in no list now.
        given = randomization.allocations.filter(design_version=version).values_list("arm", flat=True).distinct()
        arms = [*arms, *given]
    available = allocation.result.available
    ruled_out = set(version.spec.modes[mode or 0].codes).difference(available) if available else ()
    return [arm for arm in arms if arm not in ruled_out] + list(available)


def refused_kit(record: Record, what: str) -> chain.AuditEvent:
    return chain.AuditEvent(Kind.KIT_REFUSED, {"what": what}, record.name)
