"""Turns the audit trail into writes that are owed to REDCap.

An allocation commits together with its audit entry, whichever way it was made. So each write is stored with its
allocation, and no crash can come between them.
"""

from django.db.models import QuerySet

from randomization.allocation.screening import Code, Failure
from randomization.audit import Kind
from randomization.connector.plan import FieldPlan, written_fields
from randomization.connector.results import Allocations, allocations_of
from randomization.models import Allocation, RedcapConnection, RedcapRecord, name_in
from trials.audit import chain
from trials.database import give_way, writing
from trials.models import AuditEntry, Project
from trials.models.records import IDS_PER_QUERY

_KINDS = (Kind.RANDOMIZED, Kind.KIT_GIVEN, Kind.DISPENSED, Kind.REFUSED)
# These say nothing to staff in REDCap, or would replace the status of a record that has its result.
_UNTOLD = (Code.ALREADY_RANDOMIZED, Code.VALUES_CHANGED, Code.NOT_IN_REDCAP, Code.RANDOMIZED_IN_REDCAP)


def unfollowed(project: Project, connection: RedcapConnection) -> QuerySet[AuditEntry]:
    later = AuditEntry.objects.filter(chain=project.pk, sequence__gt=connection.trail_followed_to)
    return later.filter(run=project.run.number, kind__in=_KINDS).order_by("sequence")


def follow_trail(project: Project, connection: RedcapConnection) -> None:
    while connection.trail_followed_to < chain.head(project.pk)[0]:
        with writing(project) as locked:
            connection.refresh_from_db(fields=["trail_followed_to"])
            entries = list(unfollowed(locked, connection)[:IDS_PER_QUERY])
            if entries:
                plan, states = FieldPlan.of(locked), RedcapRecord.named(locked.run, (each.record for each in entries))
                made = allocations_of(locked, plan, states)
                for entry in entries:
                    _follow(connection, plan, states[entry.record], entry, made.get(entry.record, {}))
                RedcapRecord.store(states.values())
            has_more = len(entries) == IDS_PER_QUERY
            connection.change(trail_followed_to=entries[-1].sequence if has_more else chain.head(project.pk)[0])
        if has_more:
            give_way()


def _follow(
    connection: RedcapConnection, plan: FieldPlan, state: RedcapRecord, entry: AuditEntry, made: Allocations
) -> None:
    """`made` is what the record has now, which may be more than it had at that entry."""
    details, name = entry.details, name_in(entry.details)
    if name not in plan.designs:
        return  # It has been taken out of a test run since.
    design, lead = plan.designs[name], plan.lead_of(name)
    if entry.kind == Kind.KIT_GIVEN:
        state.owe(design.kit_fields)
    elif entry.kind == Kind.DISPENSED:
        state.owe([design.visit_kit_fields.get(details["visit"], "") if details["visit"] else design.kit_field])
    elif entry.kind == Kind.RANDOMIZED:
        state.refusals.pop(lead, None)
        if details["source"] != Allocation.Source.IMPORTED:
            state.owe([*written_fields(design), *(plan.status_fields(lead) if name == lead else ())])
        if not state.owed:
            connection.hints.create(name=state.name)  # Only to bring its findings up to date.
    elif details["failure"] not in _UNTOLD and lead in plan.leads and lead not in made:
        state.refusals[lead] = Failure.from_json(details).as_json() | {"at": entry.at.isoformat()}
        state.owe(plan.status_fields(lead))
        if details["failure"] == Code.REDCAP_UNFIT:
            connection.change(has_held_up=True)
        elif plan.designs[lead].reset_on_refusal and details["source"] == Allocation.Source.SUBMIT:
            state.owe(plan.submitted_statuses(plan.designs[lead]))
