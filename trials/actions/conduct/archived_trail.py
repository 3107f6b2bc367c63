"""The audit trail as an archive has it: with all that its verifier needs, and without identifiers."""

import hashlib
from collections.abc import Iterator

from trials.access import Access
from trials.audit import chain
from trials.audit.identifiers import IDENTIFIER, digests_in, sealed_rows
from trials.audit.kinds import Kind
from trials.audit.reading import Reader
from trials.audit.withholding import IdentifierFinder, without
from trials.canonical import canonical_json, exact_time
from trials.models import AuditEntry
from trials.models.audit import FIRST_PREVIOUS_HASH
from trials.models.records import chunks

COLUMNS = [
    *("sequence", "at", "actor", "kind", "run", "record", "description", "reason", "reason_salt", "sealed_values"),
    *("format", "chain", "data", "hash"),
]


def archived_trail(access: Access) -> list[list[object]]:
    """An entry that loses an identifier cannot be hashed again, so a later hash would prove nothing before it.

    The trail therefore gains an entry that covers each such copy, together with the hashes on either side of it.
    """
    project, trail = access.project, _Trail(access)
    rows = [row for entries in chunks(chain.walk(project.pk)) for row in trail.rows(entries)]
    if trail.withheld:
        details = {
            "entries": len(trail.withheld),
            "sha256": hashlib.sha256("".join(trail.withheld).encode()).hexdigest(),
        }
        chain.note(project, access.actor, chain.AuditEvent(Kind.WITHHELD, details))
        rows += trail.rows(
            list(AuditEntry.objects.filter(chain=project.pk, sequence__gt=len(rows)).order_by("sequence"))
        )
    return rows


class _Trail:
    def __init__(self, access: Access) -> None:
        self._reader, self._finder = Reader(access), IdentifierFinder(access.project)
        self._live_run, self._previous = access.project.run.number, FIRST_PREVIOUS_HASH
        self.withheld: list[str] = []
        """For each entry that lost an identifier: the hash of its copy, and then its own."""

    def rows(self, entries: list[AuditEntry]) -> Iterator[list[object]]:
        """Give it the whole trail, in order."""
        digests = (digest for entry in entries for digest in digests_in(entry))
        stored = {
            row[0]: row[1:] for rows in sealed_rows(digests) for row in rows.values_list("digest", "salt", "value")
        }
        for entry in entries:
            # The verifier replays only the live run.
            is_live, found = entry.run == self._live_run, self._finder.found_in([entry])
            hidden = [each for each in found if not (is_live and self._finder.is_replayed(each))]
            copy, closed = without(entry, hidden), {each.digest for each in hidden}
            if copy is not entry:
                self.withheld.append(copy.hash_after(self._previous) + entry.hash)
            self._previous = entry.hash
            given = {each: stored[each] for each in digests_in(copy) if each in stored and each not in closed}
            values = dict.fromkeys(closed, IDENTIFIER) | {digest: value for digest, (_, value) in given.items()}
            shown = self._reader.entry(copy, values)
            head = [entry.sequence, exact_time(entry.at), entry.actor, entry.kind, entry.run, entry.record]
            said = ["\n".join(shown.description), shown.reason, shown.reason_salt]
            salted = canonical_json(list(given.values())) if given else ""
            yield [*head, *said, salted, entry.format, entry.chain, copy.data, entry.hash]
