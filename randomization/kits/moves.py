"""Adding, sending, holding or withdrawing kits is a numbered movement, which the audit trail seals."""

from collections.abc import Collection, Iterable
from typing import Any

from django.db.models import QuerySet

from randomization.allocation.result import seal_of
from randomization.audit import Kind
from randomization.models import Kit, KitMove, Randomization
from trials.audit import chain
from trials.canonical import canonical_json
from trials.models import Site
from trials.models.records import chunks

ADDED, SENT, RECEIVED, WITHDRAWN = "added", "sent", "received", "withdrawn"
HELD, QUARANTINED, RELEASED, DESTROYED = "held", "quarantined", "released", "destroyed"


def move(
    randomization: Randomization,
    actor: str,
    what: str,
    numbers: set[str],
    state: str,
    site: Site | None,
    reason: str = "",
    **more: object,
) -> KitMove:
    """Set the kits' state and, if one is given, their site. The caller holds the project's lock."""
    for some in chunks(numbers):
        numbered(randomization, some).update(state=state, **({"site": site} if site else {}))
    content = {"kits": sorted(numbers), "state": str(state), "site": site.code if site else "", "reason": reason}
    return seal_move(randomization, actor, what, site, content | more)


def hold(randomization: Randomization, actor: str, numbers: Iterable[str], site: Site | None = None) -> None:
    """`verify` accepts a kit that was named, and not drawn, only if it was first held."""
    move(randomization, actor, HELD, set(numbers), Kit.State.HELD, site)


def seal_move(
    randomization: Randomization, actor: str, what: str, site: Site | None, content: dict[str, Any]
) -> KitMove:
    number = randomization.kit_moves.count() + 1
    # With its number in it, two alike movements do not show as the same seal.
    text = canonical_json(content | {"move": number})
    made = KitMove.objects.create(
        **randomization.columns, number=number, what=what, site=site, text=text, moved_by=actor
    )
    seal = seal_of(randomization.secret().key, "kits", text)
    details = {"move": number, "what": what, "site": site.code if site else "", "seal": seal}
    randomization.audit(actor, [chain.AuditEvent(Kind.KITS_MOVED, details)])
    return made


def numbered(randomization: Randomization, numbers: Collection[str]) -> QuerySet[Kit]:
    """For kits known to be its own. Given its name as well, SQLite would read all its kits instead of these."""
    return Kit.objects.filter(run=randomization.run.pk, number__in=numbers)


def numbers_among(kits: QuerySet[Kit], numbers: Iterable[str]) -> set[str]:
    """Those of the numbers that belong to one of these kits."""
    return {each for some in chunks(numbers) for each in kits.filter(number__in=some).values_list("number", flat=True)}
