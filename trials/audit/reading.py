"""The one way to show a reason, an audit entry or a request's summary to somebody."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

from trials.access import Access
from trials.audit import wording
from trials.audit.kinds import RECORD_KINDS, Kind
from trials.audit.secrecy import (
    Details,
    KeptFrom,
    Secrecy,
    Summary,
    details_for_randomizers,
    guards,
    is_about_participants,
)
from trials.audit.withholding import IdentifierFinder, without
from trials.canonical import canonical_json
from trials.extensions import registry
from trials.models import AuditEntry, Proposal, Record
from trials.models.audit import sealed_reason
from trials.roles import Permission

WITHHELD = "[reason withheld, because the trial is blinded]"
CONCEALED = "[reason withheld from those who can randomize]"
FOR_STATISTICIANS = "[reason withheld from all but statisticians]"


@dataclass(frozen=True)
class ShownEntry:
    description: list[str]
    reason: str
    reason_salt: str
    """With it, a reason that is sealed can be checked against the hash in `data`."""
    data: str
    """The text that was hashed, or blank if it holds something that this reader may not see."""


class Reader:
    """Shows audit entries to one person, without what is blinded or concealed from them."""

    def __init__(self, access: Access, *, for_a_file: bool = False, about: Record | None = None) -> None:
        """A file gets passed on, so `for_a_file` also hides the reader's own reasons where they could reveal an arm.

        Give `about` if every entry is about one record: the others then need not be read.
        """
        self._access, self._for_a_file, self._about = access, for_a_file, about
        self._secrecy, self._finder = Secrecy(access.project), IdentifierFinder(access.project)

    def entry(self, entry: AuditEntry, sealed: Mapping[str, str]) -> ShownEntry:
        """`sealed` has the values that it refers to."""
        reason, described = entry.details.get("reason", ""), self.without_erased(entry)
        data = entry.data if described is entry else ""
        if self._access.randomizes and (shown := details_for_randomizers(entry.kind, entry.details)):
            data, described = "", AuditEntry(kind=entry.kind, data=canonical_json(shown))
        digest = entry.reason_digest
        notice = reason and self._notice(entry.kind, entry.record, entry.details, entry.actor, entry.at, entry.run)
        description = wording.describe(described, sealed) + self._since_the_last(entry)
        if notice:
            return ShownEntry(description, notice, "", data if digest else "")
        return ShownEntry(description, reason, sealed_reason(digest).salt if digest else "", data)

    def without_erased(self, entry: AuditEntry) -> AuditEntry:
        """An erasure cannot remove an identifier from the chain itself, so it is withheld from every reader."""
        is_erased = entry.kind in RECORD_KINDS and (entry.run, entry.record) in self._erased
        return without(entry, self._finder.found_in([entry])) if is_erased else entry

    def reason(self, entry: AuditEntry) -> str:
        reason: str = entry.details.get("reason", "")
        notice = reason and self._notice(entry.kind, entry.record, entry.details, entry.actor, entry.at, entry.run)
        return notice or reason

    def reason_of(self, proposal: Proposal) -> str:
        details, run = {"kind": proposal.kind, "number": proposal.number}, self._access.project.run.number
        asker, at = proposal.requested_by, proposal.requested_at
        return self._notice(Kind.PROPOSED, proposal.record, details, asker, at, run) or proposal.reason

    def _since_the_last(self, entry: AuditEntry) -> list[str]:
        kind = registry.audit_kinds.get(entry.kind)
        if kind is None or kind.compare is None:
            return []
        earlier = AuditEntry.objects.filter(chain=entry.chain, kind=entry.kind, sequence__lt=entry.sequence)
        own, latest_first = entry.details.get("randomization"), earlier.order_by("-sequence").iterator(10)
        last = next((each for each in latest_first if each.details.get("randomization") == own), None)
        return kind.compare(self._readable(last) if last else None, self._readable(entry))

    def _readable(self, entry: AuditEntry) -> dict[str, Any]:
        return dict((self._access.randomizes and details_for_randomizers(entry.kind, entry.details)) or entry.details)

    def _notice(self, kind: str, record: str, details: Details, actor: str, at: datetime, run: int) -> str:
        """The notice to show in place of a reason, or "" if the reader may see the reason."""
        writer = self._secrecy.writer(kind, details, actor, at)
        kept_from = self._secrecy.kept_from(kind, record, details, writer, at)
        if KeptFrom.ALL_BUT_STATISTICIANS in kept_from:
            is_own = writer == self._access.actor and not self._for_a_file
            is_open = self._access.may_everywhere(Permission.SEE_CONCEALED) or self._access.project.codes_released
            return "" if is_own or is_open else FOR_STATISTICIANS
        if not kept_from or (writer == self._access.actor and self._shows_own(kind, record)):
            return ""
        if KeptFrom.THE_BLINDED in kept_from and not self._sees_arms(record, run):
            return WITHHELD
        return CONCEALED if KeptFrom.RANDOMIZERS in kept_from and self._access.randomizes else ""

    def _shows_own(self, kind: str, record: str) -> bool:
        if not self._for_a_file:
            return True
        return not is_about_participants(kind, record) and self._secrecy.unblinded_since(self._access.actor) is None

    def _sees_arms(self, record: str, run: int) -> bool:
        access = self._access
        if any(map(access.may_everywhere, access.unblinding)):
            return True
        return run == access.project.run.number and record in self._records_with_visible_arms

    @cached_property
    def _erased(self) -> set[tuple[int, str]]:
        project = self._access.project
        if about := self._about:
            return {(project.run.number, about.name)} if about.erased else set()
        return set(Record.objects.filter(run__project=project, erased=True).values_list("run__number", "name"))

    @cached_property
    def _records_with_visible_arms(self) -> set[str]:
        access = self._access
        held = filter(access.may, access.unblinding)
        if about := self._about:
            return {about.name for permission in held if access.may_at(permission, about.site_id)}
        return {name for permission in held for name in access.records(permission).values_list("name", flat=True)}


def summary_for(access: Access, summary: Summary) -> dict[str, list[str]]:
    """Sentences by heading, less those that are concealed from this person."""
    if access.randomizes:
        for guard in guards:
            summary = guard.summary_for_randomizers(summary)
    return dict(summary)


def errors_for(access: Access, errors: list[str]) -> list[str]:
    """These error messages, without the settings that are concealed from this person."""
    if access.randomizes:
        for guard in guards:
            errors = guard.errors_for_randomizers(errors)
    return errors
