"""Emergency unblinding of one participant. It needs no approval, and works in a paused or locked trial."""

from collections.abc import Mapping
from datetime import datetime
from urllib.parse import urlencode

from django.urls import reverse
from django.utils import timezone

from randomization.allocation.gate import is_blinded
from randomization.allocation.same_arm import participants, sharing_an_arm
from randomization.audit import Kind
from randomization.design.periods import sequences_of_run
from randomization.models import CodeBreak, Randomization, locked_for
from trials import mail
from trials.access import Access
from trials.actions.approval.signatures import Signer, required_reason
from trials.audit import chain
from trials.canonical import exact_time
from trials.errors import Refusal
from trials.models import Record
from trials.roles import Permission, Role, roles_with

_TOLD = (Role.INVESTIGATOR, Role.PHARMACIST, Role.DATA_MANAGER, Role.STATISTICIAN, Role.MONITOR)


def require_code_to_break(access: Access, record: Record) -> None:
    randomization = Randomization.of(access)
    if not randomization.has_allocated(record):
        raise Refusal(
            randomization.about(f"Participant {record} has not been randomized, so there is no code to break.")
        )
    if not is_blinded(access):
        raise Refusal(f"{randomization.told_apart('The trial')} is open-label: the arm is on the participant's page.")


def break_code(signer: Signer, record: Record, *, reason: str, period: int = 0) -> None:
    """Record a code break. From then on this person is shown this participant's arm, or that period of a crossover."""
    access, reason = signer.access, required_reason(reason)
    with locked_for(access, record, Permission.BREAK_CODE) as randomization:
        require_code_to_break(access, record)
        if not 0 <= period <= periods_of(randomization, record):
            raise Refusal(f"Participant {record} has no period {period}.")
        details = {"reason": reason, **signer.details}
        store_code_break(randomization, access.actor, record, at=timezone.now(), period=period, details=details)


def periods_of(randomization: Randomization, record: Record) -> int:
    """How many can be revealed alone: those that every sequence has, so that the number tells of none."""
    allocation = randomization.allocations.filter(record=record).first()
    arms = allocation.design_version.spec.ratios if allocation else {}
    return min((len(each) for arm, each in sequences_of_run(randomization).items() if arm in arms), default=0)


def store_code_break(
    randomization: Randomization, actor: str, record: Record, *, at: datetime, period: int, details: Mapping[str, str]
) -> bool:
    """Returns whether it is new. Of a sealed sheet, `details` say who it was `opened_by`. The caller holds the lock."""
    who = details.get("opened_by", actor)
    _, is_new = CodeBreak.objects.get_or_create(
        record=record, randomization=randomization.name, broken_by=who, period=period, defaults={"broken_at": at}
    )
    if is_new:
        others = sharing_an_arm(randomization, record.name)
        if_any = {name: value for name, value in (("period", period), ("also_tells", others)) if value}
        told = {**details, "broken_at": exact_time(at), **if_any}
        randomization.audit(actor, [chain.AuditEvent(Kind.CODE_BROKEN, told, record.name)])
        _tell(randomization, who, record, others)
    return is_new


def _tell(randomization: Randomization, actor: str, record: Record, others: list[str]) -> None:
    project, subject = randomization.project, randomization.told_apart(f"code broken for participant {record}")
    lines = [
        f"{actor} has broken {randomization.told_apart('the code')} of participant {record}, in an emergency.",
        "Only they were shown the arm. Do not ask them for it. Their reason is kept from blinded people.",
    ]
    if others:
        lines.append(f"That also tells them the arm of {participants(others)}, which is the same.")
    told = mail.addresses(project, _TOLD, record.site_id)
    readers = set(mail.addresses(project, roles_with(Permission.READ_RECORDS), record.site_id))
    mail.notify(project, [each for each in told if each in readers], subject, lines, record.url(project))
    # A pharmacist cannot open a participant's page.
    listed = f"{reverse('allocations', args=[randomization.address])}?{urlencode({'q': record.name})}"
    mail.notify(project, [each for each in told if each not in readers], subject, lines, listed)
