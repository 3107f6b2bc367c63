"""A record that is renamed before its number reaches REDCap looks new. Only its values can give it away."""

import hashlib
from collections.abc import Collection, Mapping
from datetime import timedelta

from django.db.models import Exists, OuterRef, Q
from django.utils import timezone

from randomization.connector.bridge import NAMES_PER_REQUEST, Bridge
from randomization.connector.findings import Finding
from randomization.connector.plan import FieldPlan
from randomization.connector.rows import RemoteRecord
from randomization.models import Allocation, RedcapRecord
from trials.canonical import canonical_json
from trials.dictionary.fields import status_name
from trials.models.records import chunks

# Long enough for a sweep to find the new name.
_LATELY = timedelta(hours=2)


def likeness(plan: FieldPlan, remote: RemoteRecord) -> str:
    """Identifiers are left out, so that an erasure leaves nothing to guess them by."""
    columns = {reference: plan.schema.places[reference] for reference in remote.values}
    kept = [
        each for each, column in columns.items() if not column.identifier and column.name != status_name(column.form)
    ]
    described = [remote.group, {each: remote.values[each] for each in kept}]
    return hashlib.sha256(canonical_json(described).encode()).hexdigest()


def is_recreated(plan: FieldPlan, state: RedcapRecord, remote: RemoteRecord) -> bool:
    """REDCap has no conditional write, so a record that goes just before its result arrives comes back with only that.

    A randomized record keeps its likeness until it has been read with its result.
    """
    has_only_results = remote.results and not (remote.group or remote.unreadable or any(remote.values.values()))
    return bool(has_only_results) and state.likeness not in ("", likeness(plan, remote))


def former_selves(
    bridge: Bridge, remotes: Mapping[str, RemoteRecord], saved_by_staff: Collection[str]
) -> dict[str, tuple[str, bool]]:
    """For each newcomer that is like a record which has gone: that name, and whether it was randomized.

    One that was not matters only if it was held or refused, and the new one would be randomized with nobody asking.
    """
    allocated = Allocation.objects.filter(record__run=bridge.project.run, record__name=OuterRef("name"))
    plan, states = bridge.plan, bridge.project.run.redcap_records.annotate(is_allocated=Exists(allocated))
    known = {each.name: each for each in states.filter(name__in=remotes)}
    new = {
        name: likeness(plan, remote)
        for name, remote in remotes.items()
        if name not in known or (not known[name].is_allocated and _may_be_newcomer(plan, known[name], remote))
    }
    if not new:
        return {}
    unasked = {
        new[name]
        for name in new.keys() - set(saved_by_staff)
        if any(plan.is_submitted(design, remotes[name].values) for design in plan.leads.values())
    }
    alike = states.filter(likeness__in=set(new.values()))
    lately = Q(gone_at=None) | Q(gone_at__gt=timezone.now() - _LATELY)
    twins = [
        each
        for each in alike.filter(Q(is_allocated=True) | (Q(likeness__in=unasked) & lately)).order_by("is_allocated")
        if each.name not in remotes
        if (each.is_allocated or each.held or each.tried) and Finding.GONE.about() not in each.acknowledged
    ]
    if not twins:
        return {}
    names = [each.name for each in twins]
    present = set(bridge.names(among=names if len(names) <= NAMES_PER_REQUEST else None))
    just_written = {each.name: each for each in twins if each.marked and each.name in present}
    for some in chunks(just_written, NAMES_PER_REQUEST):
        present -= {
            name for name, remote in bridge.read(some).items() if is_recreated(plan, just_written[name], remote)
        }
    gone = {each.likeness: (each.name, each.is_allocated) for each in twins if each.name not in present}
    return {name: gone[like] for name, like in new.items() if like in gone and (gone[like][1] or like in unasked)}


def _may_be_newcomer(plan: FieldPlan, state: RedcapRecord, remote: RemoteRecord) -> bool:
    """A record can be renamed to the name of a deleted one, even before we have noticed the deletion."""
    untried = (design for lead, design in plan.leads.items() if lead not in (*state.held, *state.tried))
    is_ready = any(plan.is_submitted(design, remote.values) for design in untried)
    return not state.renamed_from and (is_ready or bool(state.gone_at) or state.likeness != likeness(plan, remote))
