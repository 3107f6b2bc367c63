"""A member's refused request for unblinded data is itself an event. Outsiders cannot write to a project's trail."""

from collections.abc import Iterator
from contextlib import contextmanager

from trials.access import Access, UnblindingDenied
from trials.audit import chain
from trials.audit.kinds import Kind

_LONGEST = 200


def note_refusal(access: Access, what: str, record: str = "") -> None:
    """Audit a refused request for unblinded data. Call it outside the transaction that the refusal rolls back."""
    refused = chain.AuditEvent(Kind.UNBLINDING_REFUSED, {"what": what[:_LONGEST]}, record)
    chain.note(access.project, access.actor, refused)


@contextmanager
def noting_refusals(access: Access, what: str) -> Iterator[None]:
    try:
        yield
    except UnblindingDenied:
        note_refusal(access, what)
        raise
