"""A list's arms, ratio and factors are part of the design, so in a live trial a second person approves a change."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from randomization.audit import LIST_AMENDMENT
from randomization.lists.catalog import Catalog
from randomization.lists.stored import catalog_of, lists_in_force
from randomization.methods.shares import is_off_ratio
from randomization.models import Randomization, all_of
from trials.access import Access
from trials.actions.approval import proposals
from trials.dictionary.calculations import sources_of
from trials.dictionary.schema import split_reference
from trials.errors import Refusal
from trials.extensions import ProposalKind
from trials.models import Project, Proposal, schema_of


class Places(NamedTuple):
    """Counts by arm."""

    in_force: Counter[str]
    new: Counter[str]
    """Those that an extension adds, or all of a replacement's."""
    off_ratio: bool
    """Whether the lists' own check found the new places off the design's ratio."""
    digest: str
    """Of the lists' content."""


def request_if_needed(
    access: Access, randomization: Randomization, catalog: Catalog, places: Places, reason: str
) -> Proposal | None:
    """None if these lists may go in force now. The caller holds the project's lock."""
    in_force = lists_in_force(randomization)
    if not randomization.run.is_live:
        return None
    off_ratio = _is_off_ratio(randomization, catalog, places)
    before, after = ["No list is in force."], _shape(randomization.project, catalog)
    reshaped = False
    if in_force:
        before = _shape(randomization.project, catalog_of(in_force))
        reshaped = (sorted(catalog_of(in_force).factors), before) != (sorted(catalog.factors), after)
    if not (off_ratio or reshaped):
        return None
    wanted = {"from": in_force.number if in_force else 0, "factors": sorted(catalog.factors), "shape": after}
    if off_ratio:
        if in_force:
            before.append(f"The places are {_shares(places.in_force)}.")
        if ratio := randomization.required_version().spec.ratios:
            after.append(f"Some or all of the lists are off the design's ratio, which is {_shares(Counter(ratio))}.")
        after.append(f"The new places are {_shares(places.new)}.")
        # The approval is for these very lists: others with the same totals could be off in other strata.
        wanted["lists"] = places.digest
    wanted |= randomization.naming
    approved = randomization.project.proposals.filter(kind=LIST_AMENDMENT, state=Proposal.State.APPROVED)
    if any(each.payload == wanted for each in approved):
        return None
    if not reason:
        cause = f"is off ratio ({_shares(places.new)})" if off_ratio else "changes the arms or factors"
        raise Refusal(f"It was not put in force: it {cause}, so a second person must approve it. Give a reason to ask.")
    summary = {
        "Until now": before,
        "From now on": after,
        "Once approved": ["A statistician puts the new lists in force."],
    }
    request = proposals.draft(LIST_AMENDMENT, randomization.titled("Change the lists' design"), summary, wanted)
    return proposals.submit(access, request, reason)


def keep_factors(project: Project, changes: Mapping[str, Sequence[Any]], **_: Any) -> None:
    """A design freezes its own fields, but it does not know which ones its lists are stratified by."""
    schema = schema_of(project)
    in_force = filter(None, map(lists_in_force, all_of(project) if project.run.is_live else ()))
    for factor in (factor for lists in in_force for factor in catalog_of(lists).factors):
        for reference in (factor, *sources_of(schema, factor)):
            name = split_reference(reference)[1]
            old, new = (each or {} for each in changes.get(f"field {name}", ({}, {})))
            is_calculated = "calc" in (old.get("type"), new.get("type"))
            if is_calculated and any(old.get(key) != new.get(key) for key in ("type", "choices_or_formula")):
                raise Refusal("The change was not made.", [f"The lists in force depend on {name} as it is calculated."])


def _is_off_ratio(randomization: Randomization, catalog: Catalog, places: Places) -> bool:
    """Where the design states no ratio, the lists in force stand for it."""
    ratio = randomization.required_version().spec.ratios
    # A schedule's schemes say exactly which ratio it has, and that has been checked.
    if places.off_ratio or not places.in_force or (ratio and catalog.scheme_tabs):
        return places.off_ratio
    return is_off_ratio(places.new, ratio or places.in_force)


def _shape(project: Project, catalog: Catalog) -> list[str]:
    factors = ", ".join(schema_of(project).title(each) for each in sorted(catalog.factors))
    return [f"The arms are {', '.join(catalog.arms)}.", f"The lists are stratified by {factors or 'nothing'}."]


def _shares(places: Counter[str]) -> str:
    """Not the counts: a list's length is concealed."""
    return ", ".join(f"{count / places.total():.0%} {arm}" for arm, count in sorted(places.items()))


PROPOSAL = ProposalKind(obstacles=lambda project, proposal: [], carry_out=lambda project, proposal: None)
