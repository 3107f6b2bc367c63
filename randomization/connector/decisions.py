"""What a data manager decides about the records and differences on the status page."""

from collections.abc import Sequence

from django.db.models import Q

from randomization.allocation.allocate import Outcome, randomize
from randomization.audit import Kind
from randomization.connector import overview
from randomization.connector.findings import Finding
from randomization.connector.plan import FieldPlan, written_fields
from randomization.connector.results import allocations_of
from randomization.models import Allocation, RedcapConnection, RedcapRecord
from trials.access import Access
from trials.actions.approval.signatures import required_reason
from trials.audit import chain
from trials.database import writing
from trials.errors import Refusal
from trials.models import Record
from trials.models.records import chunks
from trials.roles import Permission

DECIDING = Permission.RANDOMIZE_BATCH


def randomize_listed(access: Access, names: Sequence[str], reason: str) -> list[Outcome]:
    """In order of entry, each by the randomizations that it was held for or refused by."""
    records, states = _records(access, names), RedcapRecord.named(access.project.run, names)
    wanted = {name: {*state.held, *state.refusals} for name, state in states.items()}
    if unasked := [name for name in names if not wanted[name]]:
        raise Refusal(f"Record {unasked[0]} is not waiting to be randomized, so nothing was done.")
    with writing(access.project) as project:
        chain.append(project, access.actor, _entries(names, "randomize", reason))
    outcomes = []
    for randomization in FieldPlan.of(access.project).leads:
        some = [record for record in records if randomization in wanted[record.name]]
        outcomes += randomize(access.about(randomization), some, source=Allocation.Source.BATCH)
    return outcomes


def acknowledge(access: Access, names: Sequence[str], reason: str) -> None:
    """They stop being listed and emailed about, until something else differs. None is randomized by this."""
    _records(access, names)
    with writing(access.project) as project:
        for some in chunks(names):
            states = RedcapRecord.named(project.run, some).values()
            for state in states:
                if state.renamed_from:
                    # Somebody has checked that it is another person. It stays held, so the button can now be used.
                    state.renamed_from = ""
                    state.findings = [each for each in state.findings if not Finding.RENAMED.among([each])]
                    project.redcap.hints.create(name=state.name)
                state.acknowledged, state.refusals = list(state.findings), {}
            RedcapRecord.store(states)
        chain.append(project, access.actor, _entries(names, "acknowledge", reason))


def only_held(access: Access, plan: FieldPlan) -> list[str]:
    """The names of this person's records that need nothing but a decision on whether to randomize them."""
    held = set(map(Finding.HELD.about, plan.leads))
    listed = overview.listed(access, "attention").filter(Q(record_id__isnull=False)).only("name", "findings")
    return [each.name for each in listed if held.issuperset(each.findings)]


def write_again(access: Access, names: Sequence[str], reason: str) -> None:
    """Replaces whatever REDCap holds in the result's fields. The person vouches that it is the same participant."""
    _records(access, names)
    with writing(access.project) as project:
        plan, states = FieldPlan.of(project), RedcapRecord.named(project.run, names)
        allocations = allocations_of(project, plan, names)
        for name, state in states.items():
            if name not in allocations or state.gone_at:
                why = "is not in REDCap, and is never created there" if state.gone_at else "has no result to write"
                raise Refusal(f"Record {name} {why}, so nothing was done.")
            state.owe(reference for each in allocations[name] for reference in written_fields(plan.designs[each]))
            state.overwrites, state.marked = True, []
            project.redcap.hints.create(name=name)
        RedcapRecord.store(states.values())
        chain.append(project, access.actor, _entries(names, "write again", reason))


def accept_differences(access: Access, shown: Sequence[str], reason: str) -> None:
    """Says that REDCap's changed fields still mean what they do here. Only those that the person was shown."""
    access.require_at(DECIDING, None)
    with writing(access.project) as project:
        connection = RedcapConnection.objects.get(project=project)
        accepted = [said for said in connection.open_differences if said in shown]
        if not accepted:
            raise Refusal("The dictionaries no longer differ in that way, so nothing was done.")
        connection.change(accepted_differences=[*connection.accepted_differences, *accepted], check_asked=True)
        details = {"decision": "accept", "differences": accepted, "reason": required_reason(reason)}
        chain.append(project, access.actor, [chain.AuditEvent(Kind.REDCAP_DECIDED, details)])


def _records(access: Access, names: Sequence[str]) -> list[Record]:
    access.require(DECIDING)
    records = [record for some in chunks(set(names)) for record in access.records(DECIDING).filter(name__in=some)]
    if not names:
        raise Refusal("Tick at least one record.")
    if len(records) < len(set(names)):
        raise Refusal("One of those records is not at your sites, or has not been read yet, so nothing was done.")
    return sorted(records, key=lambda record: record.pk)


def _entries(names: Sequence[str], decision: str, reason: str) -> list[chain.AuditEvent]:
    details = {"decision": decision, "reason": required_reason(reason)}
    return [chain.AuditEvent(Kind.REDCAP_DECIDED, details, name) for name in dict.fromkeys(names)]
