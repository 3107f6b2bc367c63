"""Appends to a chain, and walks it checking each link."""

import secrets
from collections.abc import Iterable, Iterator, Mapping
from functools import cache

from django.db import connection, transaction
from django.db.models import QuerySet
from django.utils import timezone

from trials.audit.identifiers import Sealer
from trials.audit.secrecy import Secrecy, details_for_randomizers
from trials.canonical import canonical_json
from trials.database import in_order, insert_rows, stored_time, writing
from trials.errors import Mismatch
from trials.models import AuditEntry, Project
from trials.models.audit import FIRST_PREVIOUS_HASH, FORMAT, SIGN_IN_CHAIN, link_hash

_SIGN_IN_LOCK = 0x7472_6961_6C64
_COLUMNS = ("format", "chain", "sequence", "at", "actor", "kind", "run", "record", "data", "hash")


class AuditEvent:
    """An entry that has no place in a chain yet."""

    def __init__(self, kind: str, details: Mapping[str, object], record: str = "") -> None:
        self.kind, self.details, self.record = str(kind), details, record
        self.data = canonical_json(details)


def append(project: Project, actor: str, audit_events: Iterable[AuditEvent]) -> None:
    """The caller holds the project's lock, so the entries commit with the change that they describe."""
    assert connection.in_atomic_block
    run = project.current_run.number if project.current_run else 0
    _append(project.pk, run, actor, _guarded(project, actor, audit_events))


def note(project: Project, actor: str, audit_event: AuditEvent) -> None:
    """Records something that changes nothing else, such as an export."""
    with writing(project) as locked:
        append(locked, actor, [audit_event])


def note_account(actor: str, audit_event: AuditEvent) -> None:
    with transaction.atomic():
        if connection.vendor == "postgresql":
            with connection.cursor() as cursor:
                cursor.execute("SELECT pg_advisory_xact_lock(%s)", [_SIGN_IN_LOCK])
        _append(SIGN_IN_CHAIN, 0, actor, [audit_event])


def head(chain: int) -> tuple[int, str]:
    """The last entry's sequence number and hash."""
    return _latest_first().filter(chain=chain).first() or (0, FIRST_PREVIOUS_HASH)


@cache
def _latest_first() -> QuerySet[AuditEntry, tuple[int, str]]:
    return AuditEntry.objects.order_by("-sequence").values_list("sequence", "hash")


def walk(chain: int) -> Iterator[AuditEntry]:
    trail = "sign-in trail" if chain == SIGN_IN_CHAIN else "audit trail"
    previous = FIRST_PREVIOUS_HASH
    for expected, entry in enumerate(in_order(AuditEntry.objects.filter(chain=chain), "sequence"), 1):
        if entry.sequence != expected:
            raise Mismatch(f"Entry {expected} of the {trail} is missing.")
        if entry.hash != entry.hash_after(previous):
            raise Mismatch(f"Entry {expected} of the {trail} does not match its hash: it has been altered.")
        previous = entry.hash
        yield entry


def _guarded(project: Project, actor: str, audit_events: Iterable[AuditEvent]) -> list[AuditEvent]:
    """Hashes are public, so what some readers may not see is salted: otherwise a guess at it could be confirmed."""
    secrecy, sealer, now = Secrecy(project), Sealer(project), timezone.now()
    seal = cache(lambda reason: sealer.seal("", reason))
    guarded = []
    for each in audit_events:
        changed: dict[str, object] = {}
        if reason := each.details.get("reason"):
            writer = secrecy.writer(each.kind, each.details, actor, now)
            if secrecy.kept_from(each.kind, each.record, each.details, writer, now):
                changed["reason"] = seal(reason)
        if details_for_randomizers(each.kind, each.details):
            changed["salt"] = secrets.token_hex(32)
        guarded.append(AuditEvent(each.kind, {**each.details, **changed}, each.record) if changed else each)
    sealer.save()
    return guarded


def _append(chain: int, run: int, actor: str, audit_events: Iterable[AuditEvent]) -> None:
    sequence, previous = head(chain)
    now = timezone.now()
    at, rows = stored_time(now), []
    for each in audit_events:
        sequence += 1
        previous = link_hash(previous, FORMAT, chain, sequence, now, actor, each.kind, run, each.record, each.data)
        rows.append((FORMAT, chain, sequence, at, actor, each.kind, run, each.record, each.data, previous))
    insert_rows(AuditEntry, _COLUMNS, rows)
