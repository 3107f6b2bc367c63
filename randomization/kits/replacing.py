"""Replaces a kit that is damaged or lost."""

from dataclasses import dataclass

from randomization.allocation.reasons import NO_KIT
from randomization.design.spec import DesignSpec
from randomization.design.visits import FIRST
from randomization.kits.dispensing import Dispensary, day_at, possible_treatments, tell_of_low_stock, treatment_of
from randomization.kits.handovers import as_text, current_kits, kit_given, kits_had, mark_given, refused_kit
from randomization.kits.moves import hold
from randomization.kits.orders import Order
from randomization.kits.ranks import drawn_rank
from randomization.kits.shelf import Shelf
from randomization.kits.visits import allocation_of, require_treatable
from randomization.models import Allocation, Kit, Randomization, locked_for
from trials.access import Access
from trials.actions.approval.signatures import required_reason
from trials.actions.conduct.life_cycle import refuse_when_locked
from trials.errors import Refusal
from trials.models import Record
from trials.roles import Permission


@dataclass(frozen=True)
class _Wanted:
    """The kit that is to take another's place."""

    design: DesignSpec
    allocation: Allocation
    site: str
    visit: str = FIRST
    slot: int = 0
    order: Order | None = None
    """None for the one kit of a design without visits."""

    @property
    def period(self) -> int:
        return self.order.period if self.order else 0

    @property
    def treatment(self) -> str:
        return treatment_of(self.design, self.allocation, self.period)


def require_replaceable(randomization: Randomization, record: Record, current: str, *, is_lost: bool) -> _Wanted:
    """`is_lost` says that the replacement was made, and a restore has lost it."""
    refuse_when_locked(randomization.project)
    if not is_lost:
        require_treatable(randomization, record)
    elif not randomization.project.restored_from:
        raise Refusal("The trial has resumed, so a replacement must be drawn at random.")
    design, allocation = randomization.required_version().spec, allocation_of(randomization, record)
    assert record.site
    kit = kits_had(randomization, record).filter(number=current).first()
    if kit is None or kit.state != Kit.State.GIVEN:
        now = as_text(current_kits(randomization, record, kit.visit if kit else FIRST))
        if current or now:
            raise Refusal(f"The participant's kit is now {now or 'none'}, so nothing was replaced.")
        if design.visits:
            raise Refusal(f"Participant {record} has no kit to replace. Dispense their visit.")
        return _Wanted(design, allocation, record.site.code)
    if kit.units_returned is not None:
        raise Refusal(f"Kit {kit.number} has been returned, so it cannot be replaced.")
    made = randomization.dispensings.filter(record=record, visit=kit.visit).first()
    if made is None:
        return _Wanted(design, allocation, record.site.code)
    order = Order(made.follows, 1, made.type, made.period, design.margin_at(made.follows, made.min_days_left))
    return _Wanted(design, allocation, record.site.code, kit.visit, kit.slot, order)


def replace_kit(access: Access, record: Record, *, current: str, reason: str, despite_error_flag: bool = False) -> str:
    """Returns the new kit's number. `current` is the kit to replace, so that a double click takes only one."""
    reason = required_reason(reason)
    with locked_for(access, record, Permission.REPLACE_KIT) as randomization:
        wanted = require_replaceable(randomization, record, current, is_lost=False)
        if randomization.is_flagged(record) and not despite_error_flag:
            raise Refusal(
                f"Participant {record} is flagged as randomized in error. Confirm that they are to get a kit."
            )
        needed, is_blind = {wanted.treatment}, not access.may_at(Permission.SEE_ARMS, record.site_id)
        if is_blind:
            needed = possible_treatments(randomization, wanted.design, wanted.allocation, wanted.site, wanted.period)
        draw = _draw_for_a_visit if wanted.order else _draw_the_one_kit
        if kit := draw(randomization, access.actor, record, wanted, needed, {"replaces": current, "reason": reason}):
            return kit
        # A pharmacist's refusal depends on the arm, and blinded people read the trail.
        if is_blind:
            randomization.audit(access.actor, [refused_kit(record, "A replacement was asked for")])
    raise Refusal(NO_KIT)


def may_name_kits(access: Access, record: Record) -> bool:
    """Only after a restore, and only unblinded: whether a kit is taken tells of its arm."""
    return bool(access.project.restored_from) and access.may_at(Permission.SEE_ARMS, record.site_id)


def enter_lost_replacement(access: Access, record: Record, *, current: str, kit: str, reason: str) -> None:
    """For a replacement that was drawn after the backup. The kit is gone, even if consent has been withdrawn since."""
    reason = required_reason(reason)
    with locked_for(access, record, Permission.REPLACE_KIT, Permission.SEE_ARMS) as randomization:
        wanted = require_replaceable(randomization, record, current, is_lost=True)
        fitting = randomization.kits.filter(site=record.site, state=Kit.State.IN_STOCK, arm=wanted.treatment)
        if not fitting.filter(number=kit, type=wanted.order.type if wanted.order else "").exists():
            what = "arm and type" if wanted.order and wanted.order.type else "arm"
            raise Refusal(f"That is not a kit of the participant's {what} in their site's stock. Check its number.")
        hold(randomization, access.actor, [kit])
        _set_aside(randomization, record, current)
        mark_given(randomization, [(kit, record, wanted.visit, wanted.slot)])
        day = day_at(randomization.project, wanted.site)
        randomization.audit(
            access.actor, [kit_given(record, kit, wanted.site, day, drawn=False, replaces=current, reason=reason)]
        )


def _draw_the_one_kit(
    randomization: Randomization, actor: str, record: Record, wanted: _Wanted, needed: set[str], why: dict[str, str]
) -> str:
    dispensary = Dispensary(randomization, wanted.design)
    if dispensary.lacks_any(wanted.site, needed):
        return ""
    earlier, key = kits_had(randomization, record).count(), randomization.secret().key
    _set_aside(randomization, record, why["replaces"])
    kit, event = dispensary.give_one(
        record, wanted.site, wanted.treatment, key, wanted.allocation.number, earlier, **why
    )
    dispensary.save(actor)
    randomization.audit(actor, [event])
    dispensary.tell_pharmacists()
    return kit


def _draw_for_a_visit(
    randomization: Randomization, actor: str, record: Record, wanted: _Wanted, needed: set[str], why: dict[str, str]
) -> str:
    assert wanted.order
    day = day_at(randomization.project, wanted.site)
    shelf = Shelf(randomization, record.site_id, day, wanted.order)
    if shelf.lacks_any(needed):
        return ""
    rank = drawn_rank(randomization.secret().key, wanted.allocation.number, kits_had(randomization, record).count())
    (kit,) = shelf.draw(wanted.treatment, rank)
    _set_aside(randomization, record, why["replaces"])
    mark_given(randomization, [(kit, record, wanted.visit, wanted.slot)])
    randomization.audit(
        actor, [kit_given(record, kit, wanted.site, day, min_days_left=wanted.order.min_days_left, **why)]
    )
    tell_of_low_stock(randomization, {wanted.site} if shelf.is_low(wanted.treatment) else set())
    return kit


def _set_aside(randomization: Randomization, record: Record, kit: str) -> None:
    kits_had(randomization, record).filter(number=kit).update(state=Kit.State.REPLACED)
