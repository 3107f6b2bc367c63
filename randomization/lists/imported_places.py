"""Imported allocations take the places that they used elsewhere, whether the lists or the import came first.

An allocation cannot be changed once stored, so it is the sealed catalog that says which places they took.
"""

from collections.abc import Container, Mapping
from dataclasses import replace
from datetime import UTC, datetime, time
from itertools import product
from zoneinfo import ZoneInfo

from randomization.allocation.earlier import AsRead
from randomization.allocation.import_order import BY_NUM, BY_TIME, Clues, Moment, num_in, put_in_order, stated_in, turns
from randomization.audit import Kind
from randomization.lists.catalog import AFTER_AN_IMPORT, Catalog, Listing
from randomization.lists.stored import catalog_of, open_positions, store_version
from randomization.lists.used_rows import ArmsOf, Imported, Match, Taken, match_rows
from randomization.models import ListVersion, Randomization
from trials.audit import chain
from trials.models import Record, schema_of
from trials.models.records import values_of

SKIP = "--skip-used, or Skip them under Rows used by imported allocations on the page"
SKIP_NONE = "--no-skip-used, or Skip none"
_MOST_PROBLEMS = 10


def _moment(at: datetime, site_zone: ZoneInfo | None) -> Moment:
    """A date alone was stored as its site's midnight. Equal dates tie, even at sites in different zones."""
    local = at.astimezone(site_zone or UTC)
    return Moment(at, at, day=local.replace(tzinfo=UTC) if local.time() == time() else None)


def match_stored(
    randomization: Randomization, catalog: Catalog, arms_of: ArmsOf, *, placed: Container[int], has_ids: bool
) -> Match | None:
    """Compares new lists with the imported allocations whose numbers are not in `placed`, if there are any."""
    drawn = randomization.imported.filter(same_arm_as="")
    stored = drawn.select_related("record").order_by("number")
    # Where both have ids, those say which rows are used, and arms that happen to agree say nothing.
    waiting = [each for each in stored if each.number not in placed and not (has_ids and each.list_id)]
    if not waiting:
        return None
    schema = schema_of(randomization.project)
    field = schema.references.get(waiting[0].design_version.spec.time_field)
    dated = field and field.is_date_only
    clues = [
        Clues(at, _moment(each.randomized_at, schema.zone(each.site_code) if dated else None), num_in(each.diagnostics))
        for at, each in enumerate(waiting)
    ]
    now, turn = values_of(Record(pk=each.record_id) for each in waiting), turns(clues)
    read = AsRead(randomization)
    now = {each.record_id: read.laid_over(each.record.name, now[each.record_id]) for each in waiting}
    passed = {listing.key: listing.skipped for listing in catalog.lists}
    # Their numbers may be in file order: that was the only order in release 0.2.0, and can still be asked for.
    true_order = put_in_order(clues, BY_NUM if all(each.num for each in clues) else BY_TIME).positions

    orders, failed = dict.fromkeys([tuple(true_order), tuple(range(len(waiting)))]), []
    for order, as_corrected in product(orders, (False, True)):
        imported = []
        for at in order:
            each = waiting[at]
            values = {reference: now[each.record_id].get(reference) for reference in catalog.factors}
            if not as_corrected:
                values = as_randomized(values | {key: it for key, it in each.used.items() if it}, each.diagnostics)
            imported.append(Imported(each.number, each.record.name, each.arm, turn[at], values))
        match = match_rows(catalog, imported, passed, arms_of)
        if not match.problems:
            return match
        failed.append(match)
    return failed[0]


def as_randomized(values: Mapping[str, str], diagnostics: str) -> dict[str, str]:
    """Diagnostics may say what the stratum was at the time, which a correction since would hide."""
    then = stated_in(diagnostics).get("strata_values")
    stated = then.items() if isinstance(then, dict) else ()
    return {**values, **{reference: level for reference, level in stated if level and isinstance(level, str)}}


def objections(match: Match, skip_used: bool | None) -> list[str]:
    """Why the lists cannot serve beside the imported allocations, given what was said of their used rows."""
    if skip_used is False or (skip_used and not match.problems):
        return []
    if not match.problems:
        return [
            f"The trial has imported allocations, so rows of the lists may already be used. If the lists begin with "
            f"those rows, skip them ({SKIP}). If the lists hold only unused rows, say so ({SKIP_NONE})."
        ]
    return [
        "The lists do not begin with exactly the imported allocations, so which rows are used cannot be told. If they "
        f"should, check these records' times, and that their strata are as they were when randomized; then skip the "
        f"used rows ({SKIP}).",
        "If some used rows have no record here, delete every row up to the last used one from each list of the table, "
        "and put that table in force.",
        f"Once the lists hold only unused rows, say so ({SKIP_NONE}).",
        *match.problems[:_MOST_PROBLEMS],
    ]


def with_imports(listing: Listing, places: Taken) -> Listing:
    return replace(listing, imported=sorted(listing.imported + places.get(listing.key, [])))


def record_in_lists(randomization: Randomization, actor: str, version: ListVersion, places: Taken) -> None:
    """After an import, puts the same lists in force again with these places taken. The caller holds the lock."""
    before, skip_used = catalog_of(version), bool(places)
    lists = [with_imports(each, places) if skip_used else replace(each, only_unused=True) for each in before.lists]
    catalog = replace(before, lists=lists, opened=list(open_positions(randomization)))
    again = store_version(
        randomization, version.number + 1, catalog, name=version.name, digest=version.content_digest, actor=actor
    )
    details = {
        "version": again.number,
        "seal": again.seal,
        "change": AFTER_AN_IMPORT,
        "source": f"version {version.number}",
        "reason": "",
        "skip_used": skip_used,
        "skipped": sum(map(len, places.values())),
    }
    randomization.audit(actor, [chain.AuditEvent(Kind.LIST_ACTIVATED, details)])
