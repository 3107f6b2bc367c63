"""A design can hold each later superblock back, so that a cohort's sentinels are treated before the rest join."""

from django.core.exceptions import PermissionDenied

from randomization.audit import Kind
from randomization.lists.catalog import Listing
from randomization.lists.server import live_server
from randomization.lists.settings import holds_superblocks
from randomization.lists.stored import catalog_of, lists_in_force, open_positions
from randomization.models import Randomization, SuperblockRelease, locked
from trials.access import Access
from trials.actions.approval.signatures import required_reason
from trials.actions.conduct.life_cycle import refuse_when_locked
from trials.audit import chain
from trials.errors import Refusal
from trials.roles import Permission


def may_release(access: Access) -> bool:
    """A statistician, or an investigator at all sites."""
    return access.may(Permission.MANAGE_SCHEDULES) or access.may_everywhere(Permission.BREAK_CODE)


def require_may_release(access: Access) -> None:
    if not may_release(access):
        raise PermissionDenied("A superblock is released by a statistician, or by an investigator at all sites.")


def waiting(randomization: Randomization) -> list[tuple[Listing, int]]:
    """Each open list that has reached a held superblock, with that superblock's number."""
    version = randomization.version()
    lists = lists_in_force(randomization) if version and holds_superblocks(version.spec) else None
    if not (version and lists):
        return []
    server = live_server(randomization, version)
    opened = (catalog_of(lists).lists[at] for at in open_positions(randomization))
    return [(listing, superblock) for listing in opened if (superblock := server.held_superblock(listing))]


def release(access: Access, title: str, superblock: int, *, reason: str) -> None:
    """Only the one that a list is waiting at, so that nobody releases the next by a double click."""
    require_may_release(access)
    reason = required_reason(reason)
    with locked(access) as randomization:
        refuse_when_locked(randomization.project)
        held = waiting(randomization)
        listing = next((each for each, number in held if (each.title, number) == (title, superblock)), None)
        if listing is None:
            raise Refusal(
                f'The list "{title[:100]}" is not waiting at superblock {superblock}.',
                [f"Waiting: {each.title}, at superblock {number}." for each, number in held],
            )
        SuperblockRelease.objects.create(**randomization.columns, list_key=listing.key, superblock=superblock)
        details = {"list": title, "key": listing.key, "superblock": superblock, "reason": reason}
        randomization.audit(access.actor, [chain.AuditEvent(Kind.SUPERBLOCK_RELEASED, details)])
