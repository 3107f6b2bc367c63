"""Sealed sheets, with which a code can be broken while the server is down."""

from datetime import datetime
from typing import NamedTuple

from django.db.models import Q
from django.utils import timezone

from randomization.allocation.gate import look
from randomization.audit import Kind
from randomization.conduct.code_breaks import store_code_break
from randomization.design.periods import sequences_of_run
from randomization.kits import moves
from randomization.kits.accountability import kits_in_care
from randomization.models import Kit, Randomization, locked
from trials.access import Access
from trials.actions.approval.signatures import required_reason
from trials.audit import chain
from trials.errors import Refusal
from trials.models import Site
from trials.roles import Permission

KITS, PARTICIPANTS = "kits", "participants"
MOST_SHEETS = 2_000


class Sheet(NamedTuple):
    title: str
    """For the outside."""
    secret: list[str]


def print_sheets(access: Access, site: Site, of: str, names: list[str]) -> list[Sheet]:
    """For the site's kits or participants, or for those of them that are named. The printing is audited."""
    access.require_at(Permission.MANAGE_KITS, site.pk)
    with locked(access) as randomization:
        require_blinded(randomization)
        sheets = _of_kits(randomization, site, set(names)) if of == KITS else _of_participants(access, site, set(names))
        if unknown := [name for name in names if name not in sheets]:
            raise Refusal(f"No sheet was made. These are not {of} at {site}: {', '.join(unknown[:20])}.")
        if not 0 < len(sheets) <= MOST_SHEETS:
            raise Refusal(f"{site} has {len(sheets):,} {of}. Print 1 to {MOST_SHEETS:,} sheets at a time.")
        details = {"site": site.code, "of": of, "count": len(sheets)}
        randomization.audit(access.actor, [chain.AuditEvent(Kind.SHEETS_PRINTED, details)])
    return [sheets[name] for name in sorted(sheets)]


def require_blinded(randomization: Randomization) -> None:
    if not randomization.required_version().spec.blinded:
        raise Refusal("The trial is open-label, so it has no codes to seal.")


def record_opened_sheet(
    access: Access, *, of: str, name: str, opened_by: str, at: datetime, reason: str, is_unused: bool = False
) -> str:
    """It counts as a code break, and works in a locked trial. Returns what was done.

    An unused kit is withdrawn for good, so `is_unused` must confirm it: it may have been given in an outage.
    """
    reason, opened_by = required_reason(reason), " ".join(opened_by.split())
    access.require(Permission.MANAGE_KITS)
    if not opened_by or at > timezone.now():
        raise Refusal("Say who opened the sheet, and when. That cannot be in the future.")
    with locked(access) as randomization:
        require_blinded(randomization)
        if of == PARTICIPANTS:
            own = access.narrow(randomization.allocated_records(), Permission.MANAGE_KITS, "site")
            if not (record := own.filter(name=name).first()):
                raise Refusal(f"{name[:100]} is none of your randomized {of}.")
            period = 0
        else:
            kit = kits_in_care(access).filter(number=name).first()
            if kit and kit.state in Kit.UNUSED:
                why = f"Its sealed sheet was opened by {opened_by}: {reason}"
                return _withdraw_unused(randomization, access.actor, name, why, is_confirmed=is_unused)
            if kit and kit.state == Kit.State.HELD:
                raise Refusal(f"Kit {name} is in a manual allocation. Have that approved first.")
            if not (kit and (record := kit.record)):
                raise Refusal(f"{name[:100]} is none of your unused or given {of}.")
            visit = randomization.dispensings.filter(record=record, visit=kit.visit).first()
            period = visit.period if visit else 0
        details = {"reason": reason, "opened_by": opened_by}
        if not store_code_break(randomization, access.actor, record, at=at, period=period, details=details):
            raise Refusal(f"It is recorded already that {opened_by} knows this code.")
    return f"The code of participant {record} is recorded as broken."


def _withdraw_unused(randomization: Randomization, actor: str, kit: str, why: str, *, is_confirmed: bool) -> str:
    if not is_confirmed:
        raise Refusal(
            f"Nobody is recorded as having kit {kit}. Check its number. If it was given while the server was down, "
            "enter that first. Otherwise state that nobody was given it."
        )
    moves.move(randomization, actor, moves.WITHDRAWN, {kit}, Kit.State.WITHDRAWN, None, why)
    return f"Kit {kit} was unused. It is withdrawn, since somebody knows its arm."


def _of_kits(randomization: Randomization, site: Site, named: set[str]) -> dict[str, Sheet]:
    design = randomization.required_version().spec
    kits = randomization.kits.filter(Q(site=site) | Q(record__site=site), destroyed=False).exclude(
        state=Kit.State.WITHDRAWN
    )
    return {
        number: Sheet(
            randomization.told_apart(f"Kit {number}"),
            [design.arm_title(arm), *([f"Type {kit_type}"] if kit_type else [])],
        )
        for number, arm, kit_type in kits.values_list("number", "arm", "type")
        if number in named or not named
    }


def _of_participants(access: Access, site: Site, named: set[str]) -> dict[str, Sheet]:
    randomization = Randomization.of(access)
    allocations, sequences = randomization.allocations.filter(record__site=site), sequences_of_run(randomization)
    if named:
        allocations = allocations.filter(record__name__in=sorted(named)[:MOST_SHEETS])
    return {
        seen.record: Sheet(
            randomization.told_apart(f"Participant {seen.record}, number {seen.number}"),
            [seen.arm_title, *(f"Period {at}: {each}" for at, each in enumerate(seen.period_titles(sequences), 1))],
        )
        for seen in look(access, allocations, where="sealed sheets")
    }
