"""An allocation that was made by hand in an outage, entered afterwards and approved by a second person."""

import json
from dataclasses import asdict, dataclass
from datetime import datetime

from django.core.exceptions import PermissionDenied
from django.utils import timezone

from randomization.allocation.gate import is_blinded
from randomization.allocation.ledger import Ledger
from randomization.allocation.method import method_of
from randomization.allocation.result import Result, draw_fake
from randomization.allocation.screening import available_by_values, mode_of, needed
from randomization.audit import MANUAL, Kind
from randomization.conduct import duplicates, lost_places, notices
from randomization.conduct.manual_screening import unknown_answers
from randomization.design.freezing import live_allocator
from randomization.kits import dispensing, supply
from randomization.models import Allocation, Kit, Randomization, locked, name_in
from trials.access import Access
from trials.actions.approval import proposals
from trials.actions.approval.signatures import Signer, required_reason
from trials.actions.capture.calculations import current_values, refresh_calculations
from trials.actions.conduct.life_cycle import refuse_when_locked
from trials.audit import chain
from trials.canonical import exact_time
from trials.dictionary.record import RecordValues
from trials.errors import Refusal
from trials.extensions import ProposalKind
from trials.models import Project, Record, schema_of
from trials.models.proposals import Proposal
from trials.models.records import values_of
from trials.roles import Permission


@dataclass(frozen=True)
class _Entered:
    at: str
    arm: str
    kit: str
    took_list_place: bool
    could_be: list[str]
    """The arms that it could be, as far as a blinded person can tell."""
    place: str = ""


_OPEN_REQUESTS = Proposal.objects.filter(kind=MANUAL, state=Proposal.State.OPEN).values_list(
    "record", "number", "payload_json"
)


def pending(*randomizations: Randomization) -> dict[str, int]:
    """The number of each request that waits in any of them, by record."""
    waiting, names = _OPEN_REQUESTS.filter(project=randomizations[0].project.pk), {each.name for each in randomizations}
    return {record: number for record, number, text in waiting if name_in(json.loads(text)) in names}


def may_enter_arm(access: Access) -> bool:
    return access.may(Permission.IMPORT_ARMS) or not is_blinded(access)


def require_open_to_entry(randomization: Randomization, record: Record) -> None:
    refuse_when_locked(randomization.project)
    if randomization.has_allocated(record):
        raise Refusal(f"Participant {record} is already randomized.")
    if number := pending(randomization).get(record.name):
        raise Refusal(f"This is already waiting as request {number}. Have that decided, or withdraw it, first.")


def propose(
    signer: Signer,
    record: Record,
    *,
    at: datetime,
    reason: str,
    arm: str = "",
    kit: str = "",
    took_list_place: bool = False,
) -> Proposal:
    """Ask for approval of a manual allocation. `took_list_place` says that a list made it and a restore lost it."""
    access = signer.access
    with locked(access) as randomization:
        record.refresh_from_db()
        if not access.may_at(Permission.ENTER_MANUAL, record.site_id):
            raise PermissionDenied(f"{access.actor} cannot enter this: it takes a statistician or data manager.")
        refuse_when_locked(randomization.project)
        reason = required_reason(reason)
        if ((arm or not kit) and not may_enter_arm(access)) or (
            took_list_place and not access.may(Permission.SEE_CONCEALED)
        ):
            raise Refusal(
                "In a blinded trial a statistician enters the arm or the list place; a data manager, the kit."
            )
        is_lost_place = (
            randomization.project.restored_from and method_of(randomization.required_version().spec).has_places
        )
        if is_lost_place and not access.may(Permission.SEE_CONCEALED):
            raise Refusal("After a restore a statistician enters this, so that its list place is not given again.")
        if problems := _against_time(randomization.project, at) or _against(randomization, record, at, took_list_place):
            raise Refusal("The allocation cannot be entered.", problems)
        arms = _arms_of(randomization, current_values(randomization.project, record, at), at)
        if not kit and arm not in arms:
            raise Refusal(f"Give the kit, or one of the arms that this participant can have: {', '.join(arms)}.")
        if kit and not may_enter_arm(access):
            # Of any arm: refusing a kit for being outside the mode would tell what it is.
            arms = sorted(set(randomization.kits.values_list("arm", flat=True)))
        if kit:
            on_site = randomization.kits.filter(site=record.site, state=Kit.State.IN_STOCK, arm__in=arms, number=kit)
            arm = (on_site.filter(arm=arm) if arm else on_site).values_list("arm", flat=True).first() or ""
        if arm:
            place = _place_in_the_list(randomization, record, at, arm) if took_list_place else ""
            entered = _Entered(exact_time(at), arm, kit, took_list_place, arms, place)
            return _submit(signer, randomization, record, entered, reason)
        # Audited, and in the same words for every cause, since trying numbers could tell of stock or arms.
        randomization.audit(access.actor, [dispensing.refused_kit(record, "One was named for a manual allocation")])
    raise Refusal("That kit cannot be this participant's. Check its number, then ask the pharmacist.")


def _waiting_for_places(randomization: Randomization) -> list[Proposal]:
    """The open requests that will use a list's place, in the order in which the allocations were made."""
    return [each for each in randomization.open_requests(MANUAL) if each.payload["took_list_place"]]


def _time_of(proposal: Proposal) -> datetime:
    return datetime.fromisoformat(proposal.payload["at"])


def _place_in_the_list(randomization: Randomization, record: Record, at: datetime, arm: str) -> str:
    """The place that the record will take once the waiting requests are approved. It must hold this arm."""
    waiting = [each for each in _waiting_for_places(randomization) if each.record != record.name]
    if later := [each for each in waiting if _time_of(each) > at]:
        raise Refusal(f"{later[0]} is for a later allocation. Withdraw it, and enter them in their true order.")
    queue = [(randomization.run.records.get(name=each.record), _time_of(each)) for each in waiting]
    entrants = [current_values(randomization.project, *each) for each in [*queue, (record, at)]]
    found = lost_places.last_place(randomization, entrants, randomization.secret().key, 0)
    if found is None:
        raise Refusal(
            "No list has a place for this participant. Check that their answers are as they were at that time, and "
            "that their list is open."
        )
    if found.result.arm != arm:
        # Not audited: this depends on the arm, and blinded people read the trail.
        raise Refusal("This is not what the list gives next. Enter lost allocations in their true order.")
    return found.name


def _submit(signer: Signer, randomization: Randomization, record: Record, entered: _Entered, reason: str) -> Proposal:
    local = datetime.fromisoformat(entered.at).astimezone(randomization.project.zone(record.site))
    facts = [f"Participant {record} was allocated by hand on {local.day} {local:%b %Y, %H:%M %Z}."]
    if entered.kit:
        facts.append(f"They were given kit {entered.kit}.")
    if entered.took_list_place:
        facts.append("It takes the next place of their list.")
    title = randomization.titled(f"Manual allocation of participant {record}")
    wanted = proposals.draft(
        MANUAL,
        title,
        {"What happened": facts},
        asdict(entered) | randomization.naming,
        record=record.name,
        site=record.site,
    )
    proposal = proposals.submit(signer, wanted, reason)
    if entered.kit:
        supply.move(randomization, signer.access.actor, "held", {entered.kit}, Kit.State.HELD, None)
    return proposal


def _against(randomization: Randomization, record: Record, at: datetime, took_list_place: bool) -> list[str]:
    design = randomization.required_version().spec
    if randomization.has_allocated(record):
        return [f"Participant {record} is already randomized."]
    if mode_of(design, current_values(randomization.project, record, at)) is None:
        title = schema_of(randomization.project).title(design.mode_field)
        return [f"{title} has no answer, or one with no mode. Enter it first."]
    return unknown_answers(randomization, record, at, took_list_place=took_list_place)


def _against_time(project: Project, at: datetime) -> list[str]:
    if at > timezone.now():
        return ["Its time is in the future."]
    if at.year < 1900:
        return ["Its year is before 1900."]
    too_early = project.run.is_live and at < project.run.opened_at.replace(second=0, microsecond=0)
    return ["Its time is before the trial went live."] if too_early else []


def _arms_of(randomization: Randomization, values: RecordValues, at: datetime) -> list[str]:
    allocator = live_allocator(randomization)
    allocator.moment = at
    mode = mode_of(allocator.design, values)
    available = None if mode is None else available_by_values(allocator.design, mode, values)
    return allocator.arms_for(mode, values.site) if available is None else list(available)


def _obstacles(project: Project, proposal: Proposal) -> list[str]:
    record = project.run.records.get(name=proposal.record)
    if problems := _against(
        Randomization.asked_in(project, proposal), record, _time_of(proposal), proposal.payload["took_list_place"]
    ):
        return problems
    return ["The participant has moved site since this was asked for."] if record.site_id != proposal.site_id else []


def _why_not(access: Access, proposal: Proposal) -> str:
    if not proposal.is_open:
        return ""
    access = access.about(name_in(proposal.payload))
    if proposal.payload["took_list_place"]:
        first = next(iter(_waiting_for_places(Randomization.of(access))), proposal)
        if first != proposal:
            return f"{first} is for an earlier allocation. It must be decided first, so that both keep their places."
    record = access.project.run.records.get(name=proposal.record)
    # After a move it is refused anyway, and comparing two clusters' arms would tell whether they are alike.
    if may_enter_arm(access) or record.site_id != proposal.site_id:
        return ""
    # Where the arm might not be allowed, the outcome of an approval would tell of it.
    at = _time_of(proposal)
    allowed = _arms_of(Randomization.of(access), current_values(access.project, record, at), at)
    is_safe = set(proposal.payload["could_be"]) <= set(allowed)
    return "" if is_safe else "Only a statistician can check, without unblinding anybody, that this arm is allowed."


def _allocate(project: Project, proposal: Proposal) -> None:
    randomization, record = Randomization.asked_in(project, proposal), project.run.records.get(name=proposal.record)
    entered = _Entered(**{key: value for key, value in proposal.payload.items() if key not in randomization.naming})
    allocator, at = live_allocator(randomization), _time_of(proposal)
    # Calculations such as the hours since a stroke count as they were when the allocation was really made.
    refresh_calculations(project, proposal.requested_by, [record], at)
    design, values = allocator.design, values_of([record])[record.pk]
    if entered.arm not in _arms_of(randomization, values, at):
        raise Refusal("Its arm is not one that this participant can have, so it cannot be approved.")
    ledger = Ledger(randomization, proposal.requested_by, allocator.version, Allocation.Source.MANUAL)
    if entered.took_list_place:
        result, inputs = _from_the_list(randomization, values, entered, ledger)
    else:
        mode = mode_of(design, values) or 0
        available = available_by_values(design, mode, values) or ()
        codes = design.modes[mode].among(available).proportional_list if design.modes else allocator.arms_for(mode, "")
        result = Result(entered.arm, codes[draw_fake(codes, ledger.key, ledger.next_number)], "").among(available)
        inputs = {reference: values.get(reference) for reference in needed(design, mode, ())}
    number = ledger.allocate(record, result, site=values.site, inputs=inputs, at=at)
    if entered.kit:
        dispensing.mark_given(randomization, entered.kit, record)
        day = at.astimezone(project.zone(record.site)).date()
        ledger.note(dispensing.given(record, entered.kit, values.site, day, drawn=False))
    ledger.write()
    allocator.count(values, result)
    allocator.save()
    duplicates.remember(randomization, design, [(record, values)])
    notices.tell_of_allocations(
        project, proposal.requested_by, [notices.News(record, number, values.site, entered.kit, randomization.name)]
    )


def _from_the_list(
    randomization: Randomization, values: RecordValues, entered: _Entered, ledger: Ledger
) -> tuple[Result, dict[str, str]]:
    found = lost_places.last_place(randomization, [values], ledger.key, ledger.next_number)
    if found is None or found.name != entered.place:
        raise Refusal("Its place is no longer the next in the list. Decline it, so the statistician can enter it anew.")
    assert found.result.arm == entered.arm
    return found.result, found.inputs


def _free_the_kit(project: Project, proposal: Proposal) -> None:
    if kit := proposal.payload["kit"]:
        supply.move(
            Randomization.asked_in(project, proposal),
            proposal.decided_by,
            "no longer held",
            {kit},
            Kit.State.IN_STOCK,
            None,
        )


def _the_arm(access: Access, proposal: Proposal) -> list[str]:
    access = access.about(name_in(proposal.payload))
    blinded = is_blinded(access)
    if blinded and not access.may_at(Permission.SEE_ARMS, proposal.site_id):
        return []
    if blinded:
        details = {"where": "request for approval", "numbers": f"asked for in {proposal}"}
        Randomization.of(access).note(access.actor, chain.AuditEvent(Kind.ARM_SEEN, details, proposal.record))
    return [f"The arm is {Randomization.of(access).required_version().spec.arm_title(proposal.payload['arm'])}."]


PROPOSAL = ProposalKind(_obstacles, _allocate, Permission.APPROVE_MANUAL, _free_the_kit, _the_arm, _why_not)
