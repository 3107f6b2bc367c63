"""Allocations as pages show them."""

from typing import Any

from randomization.allocation.gate import VisibleAllocation, look
from trials.access import Access
from trials.models import Record


def allocation_of(access: Access, record: Record, where: str, *, diagnostics: bool = False) -> VisibleAllocation | None:
    return next(iter(look(access, record, where=where, diagnostics=diagnostics)), None)


def result_context(access: Access, record: Record, seen: VisibleAllocation) -> dict[str, Any]:
    return {"seen": seen, "zone": access.project.zone(record.site)}
