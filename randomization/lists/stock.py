"""How far each list is used, what it holds, and which are open."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from randomization.audit import Kind
from randomization.lists.catalog import Catalog, Listing
from randomization.lists.gaps import gaps
from randomization.lists.settings import uses_lists
from randomization.lists.spent_ids import spent_places
from randomization.lists.stored import catalog_of, lists_in_force, open_positions, places_of, places_used
from randomization.methods.places import Place
from randomization.models import DesignVersion, Randomization, Schedule, locked
from trials.access import Access
from trials.audit import chain
from trials.errors import Refusal
from trials.models import schema_of
from trials.roles import Permission

LOW_SHARE, LOW_PLACES = 0.2, 2
_MOST_NAMED = 10


@dataclass(frozen=True)
class Stock:
    number: int
    """Its position among the lists, from 1."""
    listing: Listing
    used: int
    is_open: bool

    @property
    def left(self) -> int:
        return self.listing.length - self.used

    @property
    def is_low(self) -> bool:
        return self.is_open and self.used > 0 and self.left <= max(self.listing.length * LOW_SHARE, LOW_PLACES)


def stock(access: Access) -> list[Stock]:
    access.require(Permission.SEE_CONCEALED)
    return _stock(Randomization.of(access))


def running_low(randomization: Randomization) -> bool:
    version = randomization.version()
    return bool(version and uses_lists(version.spec) and any(each.is_low for each in _stock(randomization)))


def unserved(access: Access) -> list[str]:
    """The strata and sites that have no open list with a place left."""
    access.require(Permission.SEE_CONCEALED)
    project, randomization = access.project, Randomization.of(access)
    version = lists_in_force(randomization)
    if version is None:
        return []
    serving = [each.listing for each in _stock(randomization) if each.is_open and each.left]
    return gaps(catalog_of(version), serving, schema_of(project), project.site_names())


def repeats_imported_ids(randomization: Randomization) -> bool:
    """Whether a list has yet to pass a place whose id an imported allocation holds. It refuses on reaching one."""
    version = lists_in_force(randomization)
    spent = spent_places(version, version.seal) if version else frozenset()
    used = places_used(randomization) if spent else {}
    return any(position > used.get(key, 0) for key, position in spent)


def schedule_in_force(randomization: Randomization) -> Schedule | None:
    """The schedule generated here whose places serve the run, however they were put in force."""
    version = lists_in_force(randomization)
    generated = randomization.schedules.exclude(seeds_fingerprint="").defer("summary_json").order_by("number")
    return generated.filter(content_digest=version.content_digest).last() if version else None


def is_replaced(schedule: Schedule, in_force: Schedule | None) -> bool:
    """A later live schedule sets an earlier aside, but not the one in force or its extensions, until it takes over."""
    still_serves = in_force is not None and in_force.seeds_fingerprint == schedule.seeds_fingerprint
    return schedule.replaced_by_id is not None and not still_serves


def look_at_places(access: Access, listing: Listing, first: int, last: int) -> list[Place]:
    """Audited in open-label projects too: these are the allocations still to come."""
    access.require(Permission.SEE_CONCEALED)
    version = lists_in_force(Randomization.of(access))
    assert version
    Randomization.of(access).note(access.actor, chain.AuditEvent(Kind.LIST_SEEN, {"version": version.number}))
    return list(places_of(listing, first, last))


def switch(access: Access, which: Mapping[str, str], *, to_open: bool) -> None:
    """Opens or closes every list with the given segment, stratum or cohort."""
    access.require(Permission.MANAGE_SCHEDULES)
    with locked(access) as randomization:
        version = lists_in_force(randomization)
        chosen = [each for each in catalog_of(version).lists if each.is_among(which)] if version else []
        if not (version and chosen):
            raise Refusal("No such list is in force.")
        if to_open:
            _refuse_those_left_behind(randomization, chosen)
        _switch(randomization, access.actor, catalog_of(version), which, to_open=to_open)


def close_those_left_behind(randomization: Randomization, design: DesignVersion) -> None:
    """If this new version has changed the arms or the ratio. The caller holds the project's lock."""
    version = lists_in_force(randomization)
    if version is None:
        return
    from randomization.lists import amended_ratio  # NumPy would double the start-up time of every command.

    before = randomization.design_versions.get(number=design.number - 1)
    if amended_ratio.ratio_of(before.spec) == amended_ratio.ratio_of(design.spec):
        return
    catalog, unfit = catalog_of(version), amended_ratio.left_behind(randomization)
    each_alone = [catalog.by_names[names].which for names in sorted(unfit)]
    for which in [{}] if len(unfit) == len(catalog.lists) else each_alone:
        _switch(randomization, design.frozen_by, catalog, which, to_open=False)


def _refuse_those_left_behind(randomization: Randomization, listings: Sequence[Listing]) -> None:
    from randomization.lists import amended_ratio

    unfit = amended_ratio.left_behind(randomization)
    if titles := [each.title for each in listings if each.names in unfit]:
        raise Refusal(
            "Nothing was opened. The design's arms or ratio have changed, and the unused places of these lists do not "
            "fit them. Replace the lists with ones that were drawn for the design in force.",
            titles[:_MOST_NAMED],
        )


def _switch(
    randomization: Randomization, actor: str, catalog: Catalog, which: Mapping[str, str], *, to_open: bool
) -> None:
    before = open_positions(randomization)
    after = catalog.switched(before, which, to_open)
    if tuple(after) != before:
        randomization.open_lists.update(text=json.dumps(after))
        randomization.audit(actor, [chain.AuditEvent(Kind.LISTS_SWITCHED, {"which": dict(which), "open": to_open})])


def _stock(randomization: Randomization) -> list[Stock]:
    version = lists_in_force(randomization)
    if version is None:
        return []
    used, opened = places_used(randomization), set(open_positions(randomization))
    lists = catalog_of(version).lists
    return [Stock(at + 1, each, used.get(each.key, 0), at in opened) for at, each in enumerate(lists)]
