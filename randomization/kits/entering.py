"""Kits that were not drawn here: lost in a restore, given in an outage, or before a trial moved here."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from randomization.design.spec import DesignSpec
from randomization.design.visits import FIRST, MOST_KITS_AT_A_VISIT, VisitSpec
from randomization.kits import handovers
from randomization.kits.dispensing import day_at, treatment_of
from randomization.kits.handovers import Handover, kit_given
from randomization.kits.moves import hold
from randomization.kits.orders import Order
from randomization.kits.progress import VisitProgress
from randomization.kits.visits import allocation_of, visits_version
from randomization.models import Kit, Randomization, locked_for
from trials.access import Access
from trials.actions.approval.signatures import required_reason
from trials.actions.conduct.life_cycle import refuse_when_locked
from trials.audit import chain
from trials.errors import Refusal
from trials.models import Record
from trials.roles import Permission


@dataclass(frozen=True)
class EnteredKits:
    record: Record
    site: str
    day: date
    visit: str
    follows: VisitSpec | None
    """None in a design without visits."""
    kits: Sequence[Kit]


def kit_numbers(text: str) -> list[str]:
    return list(dict.fromkeys(re.findall(r"[^\s,;]+", text)))


def enter_lost_dispensing(
    access: Access, record: Record, visit: str, *, kits: Collection[str], reason: str, day: date | None = None
) -> None:
    """The kits are gone, whatever the record now says, and even if consent has been withdrawn since."""
    reason = required_reason(reason)
    with locked_for(access, record, Permission.DISPENSE, Permission.SEE_ARMS) as randomization:
        refuse_when_locked(randomization.project)
        if not randomization.project.restored_from:
            raise Refusal("Kits are entered by their numbers only after a restore, until the trial resumes.")
        design, allocation = visits_version(randomization).spec, allocation_of(randomization, record)
        progress = VisitProgress.of(randomization, design, record)
        if visit and progress.key_of(visit) in progress.done:
            raise Refusal(f"The visit {visit} of participant {record} has been dispensed already.")
        pending = progress.pending(visit)
        assert record.site
        today = day_at(randomization.project, record.site.code)
        if day and not randomization.project.day_of(allocation.randomized_at, record.site) <= day <= today:
            raise Refusal("The day must be between the participant's randomization and today.")
        found = in_stock(randomization, record, kits, [treatment_of(design, allocation, pending.visit.period)])
        if not found:
            raise Refusal(
                "Those are not all kits of the participant's treatment, of one type, in their site's stock. Check "
                "their numbers."
            )
        hold(randomization, access.actor, kits)
        entered = EnteredKits(record, record.site.code, day or today, pending.key, pending.visit, found)
        randomization.audit(access.actor, store_entered(randomization, access.actor, [entered], reason))


def in_stock(
    randomization: Randomization, record: Record, numbers: Collection[str], treatments: Collection[str]
) -> list[Kit]:
    """The named kits, if all are in stock at the record's site, of one type, and of the same one of the treatments."""
    if len(numbers) > MOST_KITS_AT_A_VISIT:
        return []
    kits = list(randomization.kits.filter(site=record.site, state=Kit.State.IN_STOCK, number__in=numbers))
    are_alike = len(kits) == len(set(numbers)) and len({(kit.arm, kit.type) for kit in kits}) == 1
    return kits if are_alike and kits[0].arm in treatments else []


def arm_of_named_kits(
    randomization: Randomization, design: DesignSpec, record: Record, text: str, arms: Sequence[str]
) -> str:
    """For a manual allocation: the only one of the arms to which the first visit could have given these kits, or ""."""
    period, numbers = design.visits[0].period if design.visits else 0, kit_numbers(text)
    treatments: Mapping[str, str] = {arm: design.treatment(arm, period) for arm in arms}
    kits = in_stock(randomization, record, numbers, treatments.values()) if design.visits or len(numbers) == 1 else []
    fitting = [arm for arm in treatments if kits and treatments[arm] == kits[0].arm]
    return fitting[0] if len(fitting) == 1 and (design.visits or not kits[0].type) else ""


def enter_first_kits(
    randomization: Randomization, design: DesignSpec, actor: str, record: Record, site: str, day: date, text: str
) -> chain.AuditEvent:
    """For a manual allocation, whose kits are held."""
    kits = list(randomization.kits.filter(number__in=kit_numbers(text)))
    if len(kits) > 1 and not design.visits:
        raise Refusal("It names several kits, and the design now gives one. Decline it, and have it entered anew.")
    entered = EnteredKits(record, site, day, FIRST, design.visits[0] if design.visits else None, kits)
    return store_entered(randomization, actor, [entered])[0]


def store_entered(
    randomization: Randomization, actor: str, all_entered: Sequence[EnteredKits], reason: str = ""
) -> list[chain.AuditEvent]:
    """For kits that are held. The caller writes the audit events, in the same transaction."""
    visits, single, events = [], [], []
    for each in all_entered:
        numbers = sorted(kit.number for kit in each.kits)
        if visit := each.follows:
            order = Order(visit.name, len(numbers), each.kits[0].type, visit.period, visit.margin)
            visits.append(Handover(each.record, each.site, each.day, each.visit, order, numbers, False, reason))
            events.append(visits[-1].audit_event)
        else:
            single.append((numbers[0], each.record, FIRST, 0))
            why = {"reason": reason} if reason else {}
            events.append(kit_given(each.record, numbers[0], each.site, each.day, drawn=False, **why))
    handovers.store(randomization, actor, visits)
    handovers.mark_given(randomization, single)
    return events
