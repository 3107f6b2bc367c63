"""Randomizes the records whose `on_submit` form has been completed in REDCap."""

from collections.abc import Mapping, Sequence

from django.utils import timezone

from randomization.allocation.allocate import preview, randomize
from randomization.allocation.screening import Code, Failure
from randomization.connector import checking, watching
from randomization.connector.bridge import Bridge
from randomization.connector.copying import actor_for
from randomization.connector.guard import obstacles
from randomization.connector.plan import FieldPlan
from randomization.connector.results import HELD, access_for, allocations_of
from randomization.connector.rows import RemoteRecord
from randomization.design.relations import made_together
from randomization.design.spec import DesignSpec
from randomization.models import Allocation, RedcapHint, RedcapRecord
from trials.access import Access
from trials.database import give_way, writing
from trials.dictionary.schema import split_reference
from trials.errors import Refusal


def randomize_submitted(bridge: Bridge, remotes: Mapping[str, RemoteRecord], hints: Sequence[RedcapHint]) -> None:
    """The records have just been copied, because of these hints."""
    plan, triggers = bridge.plan, [hint for hint in hints if hint.is_trigger]
    states, allocations = RedcapRecord.named(bridge.project.run, remotes), allocations_of(bridge.project, plan, remotes)
    for name, remote in remotes.items():
        its_triggers = [each for each in triggers if each.name == name]
        for lead, design in plan.leads.items():
            save = next((each for each in reversed(its_triggers) if _is_of_the_form(design, each)), None)
            is_submitted = design.on_submit and plan.is_submitted(design, remote.values, was_saved=save is not None)
            is_settled = lead in (*states[name].held, *states[name].tried)
            if not is_submitted or lead in allocations.get(name, {}) or (is_settled and save is None):
                continue
            checking.check_set_up(bridge, unless_within=checking.BEFORE_RANDOMIZING)
            watching.watch_for_saves(bridge)
            reported = save or next(reversed(its_triggers), None)
            actor = actor_for(reported.username if reported else "")
            with writing(bridge.project) as project:
                if FieldPlan.of(project).designs != plan.designs or not project.kept_in_redcap:
                    raise Refusal("The design changed while REDCap was being read. Try again.")
                states[name] = RedcapRecord.named(project.run, [name])[name]
                _try(access_for(project, actor).about(lead), plan, states[name])
            if len(remotes) > 1:
                give_way()


def retry_if_fit(bridge: Bridge) -> None:
    """A fault between the two systems is like an outage: whoever it held up is randomized when it ends."""
    project, connection, plan = bridge.project, bridge.connection, bridge.plan
    if not connection.has_held_up:
        return
    fit = [lead for lead in plan.leads if not obstacles(project, connection, made_together(plan.designs, lead))]
    if not fit:
        return
    with writing(project):
        states = list(project.run.redcap_records.filter(refusals__icontains=Code.REDCAP_UNFIT))
        for state in states:
            for lead in set(fit).intersection(state.tried):
                if state.refusals.get(lead, {}).get("failure") == Code.REDCAP_UNFIT:
                    state.tried.remove(lead)
                    connection.hints.create(name=state.name, is_trigger=True, form=plan.designs[lead].on_submit)
        RedcapRecord.store(states)
        connection.change(has_held_up=len(fit) < len(plan.leads))


def _is_of_the_form(design: DesignSpec, trigger: RedcapHint) -> bool:
    return bool(design.on_submit) and design.on_submit in (trigger.form, split_reference(trigger.form)[1])


def _try(access: Access, plan: FieldPlan, state: RedcapRecord) -> None:
    """The allocation or the refusal commits together with the note that it was tried."""
    lead, record = access.randomization, access.project.run.records.filter(name=state.name).first()
    if record is None or state.was_randomized_elsewhere:
        return
    earlier = state.refusals.get(lead, {})
    if lead in state.held:
        if earlier.get("failure") != HELD:
            state.refusals[lead] = {"failure": HELD, "at": timezone.now().isoformat()}
            state.owe(plan.status_fields(lead))
    elif lead not in state.tried or not _would_repeat(preview(access, record, audit_refusal=False).failure, earlier):
        (outcome,) = randomize(access, [record], source=Allocation.Source.SUBMIT, is_fresh=True)
        # Whatever was refused for want of these can be tried again.
        next_ones = {name for name, design in plan.leads.items() if design.after in outcome.made}
        state.tried = sorted({*state.tried, lead} if outcome.failure else set(state.tried) - {lead, *next_ones})
    RedcapRecord.store([state])


def _would_repeat(failure: Failure | None, earlier: Mapping[str, str]) -> bool:
    """A trigger that arrives a thousand times must not fill the audit trail."""
    return failure is not None and failure.as_json() == {key: value for key, value in earlier.items() if key != "at"}
