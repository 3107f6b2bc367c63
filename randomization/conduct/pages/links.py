"""What a person can do about a record's allocation, from its page."""

from django.urls import reverse

from randomization.allocation.gate import VisibleAllocation
from randomization.conduct import manual_requests
from randomization.design.spec import DesignSpec
from randomization.models import Randomization
from trials.access import Access
from trials.extensions import Link
from trials.models import Record
from trials.roles import Permission


def code_break_url(access: Access, design: DesignSpec, record: Record) -> str:
    """For a record that is randomized. Blank unless this person can break its code."""
    may_break = design.blinded and access.may_at(Permission.BREAK_CODE, record.site_id)
    return reverse("break_code", args=[access.address, record.pk]) if may_break else ""


def links_for(access: Access, design: DesignSpec, record: Record, seen: VisibleAllocation | None) -> list[Link]:
    is_open = not access.project.is_locked
    if seen is None:
        may_ask = is_open and record.name not in manual_requests.pending(Randomization.of(access))
        offers = [(may_ask, Permission.ENTER_MANUAL, "manual_allocation", "Enter a manual allocation")]
    else:
        flag = "Remove the error flag" if seen.error_reason else "Flag as randomized in error"
        replace = "Replace the kit" if seen.kit else "Give a kit"
        has_one_kit = is_open and design.kits and not design.visits
        offers = [
            (has_one_kit and bool(seen.kit), Permission.DISPENSE, "return_kit", "Record the kit's return"),
            (has_one_kit and not record.withdrawn, Permission.REPLACE_KIT, "replace_kit", replace),
            (is_open, Permission.FLAG_ERRORS, "flag_in_error", flag),
        ]
    return [
        Link(label, reverse(route, args=[access.address, record.pk]))
        for applies, permission, route, label in offers
        if applies and access.may_at(permission, record.site_id)
    ]
