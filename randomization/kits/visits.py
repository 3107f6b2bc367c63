"""The one way to dispense at a visit. The page, the command, the API and the connector all come here."""

from dataclasses import dataclass

from randomization.allocation import reasons
from randomization.allocation.screening import Failure, fingerprint, unknowns_of
from randomization.audit import Kind
from randomization.connector.guard import obstacle_to_dispensing, read_afresh
from randomization.design.spec import DesignSpec
from randomization.kits import handovers
from randomization.kits.dispensing import day_at, possible_treatments, tell_of_low_stock, treatment_of
from randomization.kits.handovers import Handover, current_kits, kits_had, refused_kit
from randomization.kits.orders import Order, order_for
from randomization.kits.progress import PendingVisit, VisitProgress
from randomization.kits.ranks import drawn_rank
from randomization.kits.shelf import Shelf
from randomization.models import Allocation, DesignVersion, Randomization, TreatmentStop, locked_for
from trials import mail
from trials.access import Access
from trials.actions.approval.signatures import required_reason
from trials.actions.capture.calculations import current_values, refresh_calculations
from trials.actions.conduct.life_cycle import refuse_when_locked
from trials.audit import chain
from trials.dictionary.calculations import sources_of, steady_references
from trials.dictionary.record import RecordValues
from trials.dictionary.schema import SITE
from trials.errors import Refusal
from trials.models import Record, schema_of
from trials.models.records import values_of
from trials.roles import Permission, Role


class MissingAnswer(Refusal):
    def __init__(self, summary: str, reference: str | None) -> None:
        super().__init__(summary)
        self.reference = reference


@dataclass(frozen=True)
class Preview:
    pending: PendingVisit
    order: Order
    values: RecordValues
    fingerprint: str
    needs_reason: list[str]
    """What makes this dispensing unusual."""


def visits_version(randomization: Randomization) -> DesignVersion:
    version = randomization.required_version()
    if not version.spec.visits:
        raise Refusal(randomization.about("The design lists no visits, so there is nothing to dispense."))
    return version


def allocation_of(randomization: Randomization, record: Record) -> Allocation:
    allocation = randomization.allocations.filter(record=record.pk).select_related("design_version").first()
    if allocation is None:
        raise Refusal(f"Participant {record} has not been randomized.")
    if record.site_id is None:
        raise Refusal(f"Participant {record} is at no site, and kits are kept at sites.")
    return allocation


def is_stopped(randomization: Randomization, record: Record) -> bool:
    return randomization.treatment_stops.filter(record=record.pk).exists()


def require_treatable(randomization: Randomization, record: Record) -> None:
    """What stops any kit from being drawn for this participant."""
    refuse_when_locked(randomization.project)
    if randomization.project.restored_from:
        raise Refusal(
            "After a restore no kit can be drawn until the trial resumes: it may be in use. A pharmacist can enter "
            "one that was already given."
        )
    if record.withdrawn:
        raise Refusal(f"Participant {record} has withdrawn consent, so they cannot be given a kit.")
    if is_stopped(randomization, record):
        raise Refusal(f"The treatment of participant {record} is stopped, so they cannot be given a kit.")


def preview(access: Access, record: Record, visit: str) -> Preview:
    """What dispensing now would give, for a visit that has not been dispensed. It looks at no stock."""
    access.require_at(Permission.DISPENSE, record.site_id)
    randomization = Randomization.of(access)
    version = visits_version(randomization)
    allocation_of(randomization, record)
    progress = VisitProgress.of(randomization, version.spec, record)
    return _preview(randomization, version, progress, record, visit, current_values(access.project, record))


def dispense(
    access: Access,
    record: Record,
    visit: str,
    *,
    reason: str = "",
    confirmed: str | None = None,
) -> list[str]:
    """Returns the kits' numbers. Asked again, it gives the same ones, or those that have replaced them.

    `confirmed` is the fingerprint of a `preview`. A record that is kept in REDCap is first read again.
    """
    access.require_at(Permission.DISPENSE, record.site_id)
    if access.project.kept_in_redcap and not _is_dispensed(Randomization.of(access), record, visit):
        read_from_redcap(access, record)
    with locked_for(access, record, Permission.DISPENSE) as randomization:
        version = visits_version(randomization)
        allocation, progress = (
            allocation_of(randomization, record),
            VisitProgress.of(randomization, version.spec, record),
        )
        if visit and progress.key_of(visit) in progress.done:
            return current_kits(randomization, record, progress.key_of(visit))
        refresh_calculations(randomization.project, access.actor, [record])
        found = _preview(randomization, version, progress, record, visit, values_of([record])[record.pk])
        if confirmed not in (None, found.fingerprint):
            raise Refusal("Nothing was dispensed: something changed while you were checking. Please check again.")
        if found.needs_reason and not reason.strip():
            raise Refusal(f"{' '.join(found.needs_reason)} Give a reason.")
        if handover := _draw(randomization, version.spec, allocation, record, found, reason.strip()):
            handovers.store(randomization, access.actor, [handover])
            randomization.audit(access.actor, [handover.audit_event])
            _tell(randomization, version.spec, allocation, access.actor, handover)
            return handover.kits
        randomization.audit(access.actor, [refused_kit(record, f"The visit {found.pending} was asked for")])
    raise Refusal(reasons.NO_KIT)


def read_from_redcap(access: Access, record: Record) -> None:
    read_afresh(access.project, [record.name], "given kits")


def _is_dispensed(randomization: Randomization, record: Record, visit: str) -> bool:
    """Then its kits can be told again, even while REDCap is down."""
    progress = VisitProgress.of(randomization, visits_version(randomization).spec, record)
    return progress.key_of(visit) in progress.done


def set_stopped(access: Access, record: Record, *, stopped: bool, reason: str) -> None:
    """Stops or resumes a participant's treatment. They stay in the trial."""
    reason = required_reason(reason)
    with locked_for(access, record, Permission.DISPENSE) as randomization:
        require_can_change(randomization, record, stopped)
        if stopped:
            TreatmentStop.objects.create(**randomization.columns, record=record)
        else:
            randomization.treatment_stops.filter(record=record).delete()
        details = {"stopped": stopped, "reason": reason}
        randomization.audit(access.actor, [chain.AuditEvent(Kind.TREATMENT_STOPPED, details, record.name)])


def require_can_change(randomization: Randomization, record: Record, stopped: bool) -> None:
    refuse_when_locked(randomization.project)
    visits_version(randomization)
    allocation_of(randomization, record)
    if is_stopped(randomization, record) == stopped:
        raise Refusal(f"The treatment of participant {record} is {'already' if stopped else 'not'} stopped.")
    if record.withdrawn and not stopped:
        raise Refusal(f"Participant {record} has withdrawn consent, so their treatment cannot resume.")


def _preview(
    randomization: Randomization,
    version: DesignVersion,
    progress: VisitProgress,
    record: Record,
    name: str,
    values: RecordValues,
) -> Preview:
    design, schema, pending = version.spec, schema_of(randomization.project), progress.pending(name)
    require_treatable(randomization, record)
    order = order_for(design, pending.visit, values, unknowns_of(design, schema, record.name, values))
    if randomization.project.kept_in_redcap:
        used = [each for it in pending.visit.references(design.event) for each in (it, *sources_of(schema, it))]
        order = obstacle_to_dispensing(randomization.project, record, used) or order
    if isinstance(order, Failure):
        raise MissingAnswer(f"Nothing can be dispensed yet. {reasons.reason(schema, order)}", order.field)
    needs_reason = [pending.irregularity] if pending.irregularity else []
    if randomization.is_flagged(record):
        needs_reason.append(f"Participant {record} is flagged as randomized in error.")
    shown = {each: values.get(each) for each in steady_references(schema, [SITE, *order.inputs])}
    shown[" order"] = f"{pending} {order.follows} {order}"
    return Preview(pending, order, values, fingerprint(version.number, shown), needs_reason)


def _draw(
    randomization: Randomization,
    design: DesignSpec,
    allocation: Allocation,
    record: Record,
    found: Preview,
    reason: str,
) -> Handover | None:
    """None unless the site could fill the order whichever arm the participant had."""
    site, order = found.values.site, found.order
    day = day_at(randomization.project, site)
    shelf, treatment = Shelf(randomization, record.site_id, day, order), treatment_of(design, allocation, order.period)
    needed = (
        possible_treatments(randomization, design, allocation, site, order.period) if design.blinded else {treatment}
    )
    if shelf.lacks_any(needed):
        return None
    rank = drawn_rank(randomization.secret().key, allocation.number, kits_had(randomization, record).count())
    return Handover(record, site, day, found.pending.key, order, shelf.draw(treatment, rank), reason=reason)


def _tell(randomization: Randomization, design: DesignSpec, allocation: Allocation, actor: str, made: Handover) -> None:
    """After a restore, these letters say what must be entered again."""
    project, record = randomization.project, made.record
    if not made.kits:
        return
    audience = mail.audience(project, [Role.PHARMACIST], also=actor)
    told = [address for address, sites in audience.items() if sites is None or record.site_id in sites]
    visit = made.visit or made.order.follows
    line = f"Participant {record}, {made.site}, visit {visit}: {handovers.as_text(made.kits)}"
    mail.notify(project, told, randomization.titled(f"kits for participant {record}"), [f"Dispensed by {actor}:", line])
    shelf = Shelf(randomization, record.site_id, made.day, made.order)
    if shelf.is_low(treatment_of(design, allocation, made.order.period)):
        tell_of_low_stock(randomization, {made.site})
