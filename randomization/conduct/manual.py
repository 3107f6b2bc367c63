"""An allocation that was made by hand in an outage, entered afterwards and approved by a second person."""

from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

from django.core.exceptions import PermissionDenied
from django.utils import timezone

from randomization.allocation import reasons
from randomization.allocation.earlier import Earlier, values_to_judge
from randomization.allocation.gate import is_blinded
from randomization.allocation.ledger import Ledger
from randomization.allocation.method import method_of
from randomization.allocation.result import Result, draw_fake
from randomization.allocation.same_arm import Leader, Leaders, leader_named
from randomization.allocation.screening import Code, Failure, available_by_values, mode_of, needed
from randomization.audit import MANUAL, Kind
from randomization.conduct import duplicates, lost_places, notices
from randomization.conduct.manual_requests import Entered, parts_in, payload_of, pending, time_of, waiting_for_places
from randomization.conduct.manual_screening import is_ruled_out, unknown_answers
from randomization.design.freezing import live_allocator
from randomization.design.relations import comes_after, made_together
from randomization.design.words import listed
from randomization.kits import entering, handovers, moves, shipments
from randomization.models import Allocation, Randomization, designs_in_force, locked
from trials.access import Access
from trials.actions.approval import proposals
from trials.actions.approval.signatures import Signer, required_reason
from trials.actions.capture.calculations import refresh_calculations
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

_WRONG_KIT = "That kit cannot be this participant's. Check its number, then ask the pharmacist."


class Given(NamedTuple):
    """What was given by hand in one randomization. `took_list_place` says that a list made it and a restore lost it."""

    arm: str = ""
    kit: str = ""
    took_list_place: bool = False


def may_enter_arm(access: Access) -> bool:
    return access.may(Permission.IMPORT_ARMS) or not is_blinded(access)


def require_open_to_entry(randomization: Randomization, record: Record) -> None:
    refuse_when_locked(randomization.project)
    if randomization.has_allocated(record):
        raise Refusal(f"Participant {record} is already randomized.")
    if number := pending(randomization).get(record.name):
        raise Refusal(f"This is already waiting as request {number}. Have that decided, or withdraw it, first.")


def to_enter(randomization: Randomization, record: Record) -> list[str]:
    """The names of those that one request must cover, with the lead first.

    Once the lead is made, a further one stands alone: a site may have given it by hand though it was left out here.
    """
    designs = designs_in_force(randomization.project)
    names, made = made_together(designs, randomization.name), _randomized_at(record)
    return [randomization.name] if names[0] in made else [name for name in names if name not in made]


def _randomized_at(record: Record) -> dict[str, datetime]:
    return dict(record.allocations.values_list("randomization", "randomized_at"))


def propose(
    signer: Signer,
    record: Record,
    *,
    at: datetime,
    reason: str,
    arm: str = "",
    kit: str = "",
    took_list_place: bool = False,
    others: Mapping[str, Given] | None = None,
) -> Proposal:
    """Ask for approval of a manual allocation. `others` has, by name, those that are made together with this one."""
    access = signer.access
    given = {**(others or {}), access.randomization: Given(arm, kit, took_list_place)}
    with locked(access) as asked:
        project = asked.project
        record.refresh_from_db()
        if not access.may_at(Permission.ENTER_MANUAL, record.site_id):
            raise PermissionDenied(f"{access.actor} cannot enter this: it takes a statistician or data manager.")
        refuse_when_locked(project)
        reason, names = required_reason(reason), to_enter(asked, record)
        if stray := given.keys() - {*names, asked.name}:
            raise Refusal(f"The randomization {min(stray)} is not one that can be entered together with this.")
        given = {name: given[name] for name in dict.fromkeys([*names, asked.name]) if name in given}
        for name, each in given.items():
            _require_right_to_enter(access.about(name), Randomization(project, name), each)
        takes_place = {name: each.took_list_place for name, each in given.items()}
        if problems := _time_problems(project, at) or _request_problems(project, record, at, takes_place):
            raise Refusal("The allocation cannot be entered.", problems)
        parts = {}
        for name, each in given.items():
            randomization = Randomization(project, name)
            if not (entered := _entered(access.about(name), randomization, record, at, each)):
                break
            parts[name] = entered
        if len(parts) == len(given):
            return _submit(signer, project, record, parts, reason)
        # Audited, and in the same words for every cause, since trying numbers could tell of stock or arms.
        randomization.audit(access.actor, [handovers.refused_kit(record, "One was named for a manual allocation")])
    # Outside the transaction, so that the audit entry is kept.
    raise Refusal(randomization.about(_WRONG_KIT))


def _require_right_to_enter(access: Access, randomization: Randomization, given: Given) -> None:
    sees_lists = access.may(Permission.SEE_CONCEALED)
    if ((given.arm or not given.kit) and not may_enter_arm(access)) or (given.took_list_place and not sees_lists):
        raise Refusal("In a blinded trial a statistician enters the arm or the list place; a data manager, the kit.")
    is_lost_place = randomization.project.restored_from and method_of(randomization.required_version().spec).has_places
    if is_lost_place and not sees_lists:
        raise Refusal("After a restore a statistician enters this, so that its list place is not given again.")


def _entered(
    access: Access, randomization: Randomization, record: Record, at: datetime, given: Given
) -> Entered | None:
    """None if the kit cannot be this participant's."""
    leader = _leader_of(randomization, record)
    if leader and not may_enter_arm(access):
        # Otherwise the answer would tell whether a kit is of the leader's arm.
        raise Refusal(f"This participant is to have the arm of {leader.name}, so a statistician must enter this.")
    arm, kit, took_list_place = given
    arms = _arms_of(randomization, values_to_judge(randomization, record, at), at)
    if not kit and arm not in arms:
        wanted = f"Give the kit, or one of the arms that this participant can have: {', '.join(arms)}."
        raise Refusal(randomization.about(wanted))
    if kit and not may_enter_arm(access):
        # Of any arm: refusing a kit for being outside the mode would tell what it is.
        arms = sorted(set(randomization.kits.values_list("arm", flat=True)))
    if kit:
        design, kit = randomization.required_version().spec, handovers.as_text(entering.kit_numbers(kit))
        if design.sequences and not arm:
            raise Refusal("In a crossover a kit does not tell the sequence, so a statistician must enter the arm.")
        meant = [each for each in arms if arm in ("", each)]
        arm = entering.arm_of_named_kits(randomization, design, record, kit, meant)
    if not arm:
        return None
    if leader and (arm != leader.result.arm or took_list_place):
        # Not audited: this depends on the arm, and blinded people read the trail.
        raise Refusal(
            f"This participant is to have the arm of {leader.name}, and no place in a list. If they were allocated "
            "on their own, first correct the answer that names that participant."
        )
    place = _place_in_the_list(randomization, record, at, arm) if took_list_place else ""
    return Entered(exact_time(at), arm, kit, took_list_place, arms, place, leader.name if leader else "")


def _leader_of(randomization: Randomization, record: Record) -> Leader | None:
    return Leaders(randomization, live_allocator(randomization)).of(values_of([record])[record.pk])


def _place_in_the_list(randomization: Randomization, record: Record, at: datetime, arm: str) -> str:
    """The place that the record will take once the waiting requests are approved. It must hold this arm."""
    waiting = [each for each in waiting_for_places(randomization) if each.record != record.name]
    if later := [each for each in waiting if time_of(each) > at]:
        raise Refusal(f"{later[0]} is for a later allocation. Withdraw it, and enter them in their true order.")
    queue = [(randomization.run.records.get(name=each.record), time_of(each)) for each in waiting]
    entrants = [values_to_judge(randomization, *each) for each in [*queue, (record, at)]]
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


def _submit(signer: Signer, project: Project, record: Record, parts: dict[str, Entered], reason: str) -> Proposal:
    first = Randomization(project, next(iter(parts)))
    local = datetime.fromisoformat(parts[first.name].at).astimezone(project.zone(record.site))
    facts = [f"Participant {record} was allocated by hand on {local.day} {local:%b %Y, %H:%M %Z}."]
    names = to_enter(first, record)
    if len(names) > 1:
        facts.append(f"It covers {listed(list(parts))}.")
        facts += [f"They were left out of {name}, as not eligible." for name in names if name not in parts]
    for name, entered in parts.items():
        where = f", in {name}" if len(names) > 1 else ""
        if entered.kit:
            facts.append(f"They were given kit {entered.kit}{where}.")
        if entered.same_arm_as:
            facts.append(f"They were given the same arm as participant {entered.same_arm_as}{where}.")
        if entered.took_list_place:
            facts.append(f"It takes the next place of their list{where}.")
    title, summary = first.titled(f"Manual allocation of participant {record}"), {"What happened": facts}
    wanted = proposals.draft(MANUAL, title, summary, payload_of(parts), record=record.name, site=record.site)
    proposal = proposals.submit(signer, wanted, reason)
    for name, entered in parts.items():
        if kits := set(entering.kit_numbers(entered.kit)):
            moves.hold(Randomization(project, name), signer.access.actor, kits)
    return proposal


def _request_problems(project: Project, record: Record, at: datetime, takes_place: Mapping[str, bool]) -> list[str]:
    """`takes_place` has each randomization that is entered, and whether it takes a place in a list."""
    designs = designs_in_force(project)
    first, made = Randomization(project, next(iter(takes_place))), _randomized_at(record)
    if not made.keys().isdisjoint(takes_place):
        return [f"Participant {record} is already randomized."]
    if (after := comes_after(designs, first.name)) and after not in made:
        return [f"This comes after the randomization {after}. Enter that first."]
    # The form takes whole minutes.
    if after and at < made[after].replace(second=0, microsecond=0):
        return [f"Its time is before that of the randomization {after}, which it comes after."]
    names = to_enter(first, record)
    if not takes_place.keys() <= set(names):
        return ["These randomizations are no longer made together. Enter each by itself."]
    missing = [
        f"The randomization {name} is made together with this one, so give its arm or kit too."
        for name in names
        if name not in takes_place and (name == names[0] or not is_ruled_out(Randomization(project, name), record, at))
    ]
    return missing or [
        each.about(problem)
        for each in (Randomization(project, name) for name in takes_place)
        for problem in _record_problems(each, record, at, takes_place[each.name])
    ]


def _record_problems(randomization: Randomization, record: Record, at: datetime, took_list_place: bool) -> list[str]:
    design = randomization.required_version().spec
    if mode_of(design, values_to_judge(randomization, record, at)) is None:
        title = schema_of(randomization.project).title(design.mode_field)
        return [f"{title} has no answer, or one with no mode. Enter it first."]
    if method_of(design).allocates_sites and len(_arms_of(randomization, values_of([record])[record.pk], at)) > 1:
        return [reasons.reason(schema_of(randomization.project), Failure(Code.CLUSTER_NOT_DRAWN))]
    if leader_named(design, values_of([record])[record.pk]) and not _leader_of(randomization, record):
        return [reasons.reason(schema_of(randomization.project), Failure(Code.LEADER_NOT_FOUND, design.same_arm_as))]
    return unknown_answers(randomization, record, at, took_list_place=took_list_place)


def _time_problems(project: Project, at: datetime) -> list[str]:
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
    takes_place = {name: entered.took_list_place for name, entered in parts_in(proposal.payload).items()}
    if problems := _request_problems(project, record, time_of(proposal), takes_place):
        return problems
    for name, entered in parts_in(proposal.payload).items():
        leader = _leader_of(Randomization(project, name), record)
        if (leader.name if leader else "") != entered.same_arm_as:
            return ["The answer that says whose arm this participant is to get has changed since this was asked for."]
    return ["The participant has moved site since this was asked for."] if record.site_id != proposal.site_id else []


def _why_not_approver(access: Access, proposal: Proposal) -> str:
    parts = parts_in(proposal.payload) if proposal.is_open else {}
    return next(
        filter(None, (_why_not_approver_of(access.about(name), proposal, it) for name, it in parts.items())), ""
    )


def _why_not_approver_of(access: Access, proposal: Proposal, entered: Entered) -> str:
    randomization = Randomization.of(access)
    if entered.took_list_place and (first := next(iter(waiting_for_places(randomization)), proposal)) != proposal:
        return f"{first} is for an earlier allocation. It must be decided first, so that both keep their places."
    record = access.project.run.records.get(name=proposal.record)
    # After a move it is refused anyway, and comparing two clusters' arms would tell whether they are alike.
    if may_enter_arm(access) or record.site_id != proposal.site_id:
        return ""
    # Where the arm might not be allowed, the outcome of an approval would tell of it.
    at = time_of(proposal)
    is_safe = set(entered.could_be) <= set(_arms_of(randomization, values_to_judge(randomization, record, at), at))
    return "" if is_safe else "Only a statistician can check, without unblinding anybody, that this arm is allowed."


def _allocate(project: Project, proposal: Proposal) -> None:
    record, actor = project.run.records.get(name=proposal.record), proposal.requested_by
    parts, names = parts_in(proposal.payload), to_enter(Randomization.asked_in(project, proposal), record)
    # Calculations such as the hours since a stroke count as they were when the allocation was really made.
    refresh_calculations(project, actor, [record], time_of(proposal))
    news = [_allocate_one(Randomization(project, name), record, actor, entered) for name, entered in parts.items()]
    for name in (each for each in names if each not in parts):
        Randomization(project, name).audit(actor, [chain.AuditEvent(Kind.LEFT_OUT, {}, record.name)])
    notices.tell_of_allocations(project, actor, news)


def _allocate_one(randomization: Randomization, record: Record, actor: str, entered: Entered) -> notices.News:
    project, allocator, at = randomization.project, live_allocator(randomization), datetime.fromisoformat(entered.at)
    design = allocator.design
    values = Earlier(randomization, design, [record.pk]).laid_over(record.pk, values_of([record])[record.pk])
    if entered.arm not in _arms_of(randomization, values, at):
        raise Refusal("Its arm is not one that this participant can have, so it cannot be approved.")
    ledger = Ledger(randomization, actor, allocator.version, Allocation.Source.MANUAL)
    if entered.took_list_place:
        result, inputs = _from_the_list(randomization, values, entered, ledger)
    else:
        mode = mode_of(design, values) or 0
        available = available_by_values(design, mode, values) or ()
        codes = design.modes[mode].among(available).proportional_list if design.modes else allocator.arms_for(mode, "")
        result = Result(entered.arm, codes[draw_fake(codes, ledger.key, ledger.next_number)], "").among(available)
        if leader := (leaders := Leaders(randomization, allocator)).of(values):
            result = leaders.result(leader, ledger.next_number).among(available)
        inputs = {reference: values.get(reference) for reference in needed(design, mode, ())}
    number = ledger.allocate(record, result, site=values.site, inputs=inputs, at=at)
    if entered.kit:
        day = project.day_of(at, record.site)
        ledger.note(entering.enter_first_kits(randomization, design, actor, record, values.site, day, entered.kit))
    ledger.write()
    allocator.count(values, result)
    allocator.save()
    duplicates.remember(randomization, design, [(record, values)])
    return notices.News(record, number, values.site, entered.kit, randomization.name)


def _from_the_list(
    randomization: Randomization, values: RecordValues, entered: Entered, ledger: Ledger
) -> tuple[Result, dict[str, str]]:
    found = lost_places.last_place(randomization, [values], ledger.key, ledger.next_number)
    if found is None or found.name != entered.place:
        raise Refusal("Its place is no longer the next in the list. Decline it, so the statistician can enter it anew.")
    assert found.result.arm == entered.arm
    return found.result, found.inputs


def _free_the_kits(project: Project, proposal: Proposal) -> None:
    for name, entered in parts_in(proposal.payload).items():
        if kits := set(entering.kit_numbers(entered.kit)):
            shipments.free_held_kits(Randomization(project, name), proposal.decided_by, kits)


def _concealed_arms(access: Access, proposal: Proposal) -> list[str]:
    parts, lines = parts_in(proposal.payload), []
    for name, entered in parts.items():
        randomization, blinded = Randomization(access.project, name), is_blinded(access.about(name))
        if blinded and not access.may_at(Permission.SEE_ARMS, proposal.site_id):
            continue
        if blinded:
            details = {"where": "request for approval", "numbers": f"asked for in {proposal}"}
            randomization.note(access.actor, chain.AuditEvent(Kind.ARM_SEEN, details, proposal.record))
        where = f" in {name}" if len(parts) > 1 else ""
        lines.append(f"The arm{where} is {randomization.required_version().spec.arm_title(entered.arm)}.")
    return lines


PROPOSAL = ProposalKind(
    _obstacles, _allocate, Permission.APPROVE_MANUAL, _free_the_kits, _concealed_arms, _why_not_approver
)
