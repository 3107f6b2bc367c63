"""A member's refused request for unblinded data is itself an event. Outsiders cannot write to a project's trail."""

from collections.abc import Iterator
from contextlib import contextmanager

from trials.access import Access, UnblindingDenied
from trials.audit import chain
from trials.audit.kinds import Kind
from trials.extensions import AuditKind

_LONGEST = 200
AUDIT_KINDS = {Kind.UNBLINDING_REFUSED.value: AuditKind("Unblinded data refused", lambda d: [f"Asked for {d['what']}"])}


def note_refusal(access: Access, what: str, record: str = "") -> None:
    """Audit a refused request for unblinded data. Call it outside the transaction that the refusal rolls back."""
    chain.note(
        access.project, access.actor, chain.AuditEvent(Kind.UNBLINDING_REFUSED, {"what": what[:_LONGEST]}, record)
    )


@contextmanager
def noting_refusals(access: Access, what: str) -> Iterator[None]:
    try:
        yield
    except UnblindingDenied:
        note_refusal(access, what)
        raise
