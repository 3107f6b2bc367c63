"""Which of the reasons that people type must be kept from some readers.

Free text can tell of an arm without naming one, so the words are never looked at: only who wrote them, and about what.
"""

from collections.abc import Mapping
from datetime import datetime
from enum import Flag, auto
from functools import cache, cached_property
from typing import Any, Protocol

from trials.audit.kinds import Kind
from trials.audit.life_cycle import UNLOCK, granted
from trials.models import AuditEntry, Project, Proposal
from trials.roles import UNBLINDED_ROLES

Details = Mapping[str, Any]
Summary = Mapping[str, list[str]]


class KeptFrom(Flag):
    NOBODY = 0
    THE_BLINDED = auto()
    RANDOMIZERS = auto()
    ALL_BUT_STATISTICIANS = auto()
    """It could tell how the arms are doing, in an open-label trial too."""


class Guard(Protocol):
    """What a module knows about blinding and concealment."""

    def is_blinded(self, project: Project) -> bool: ...

    def first_code_break(self, project: Project, username: str) -> datetime | None: ...

    def reason_kept_from(self, project: Project, kind: str, details: Details) -> KeptFrom:
        """For an entry about no participant, whoever wrote it."""

    def details_for_randomizers(self, kind: str, details: Details) -> Details | None:
        """An entry's details less what is concealed. None if an entry like this never holds any."""

    def summary_for_randomizers(self, summary: Summary) -> dict[str, list[str]]: ...

    def errors_for_randomizers(self, errors: list[str]) -> list[str]: ...


guards: list[Guard] = []


class Secrecy:
    """Decides who may read a reason. It uses only earlier facts, so writing and reading get the same answer."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self.unblinded_since = cache(self._unblinded_since)

    @cached_property
    def is_blinded(self) -> bool:
        return any(guard.is_blinded(self._project) for guard in guards)

    def kept_from(self, kind: str, record: str, details: Details, writer: str, at: datetime) -> KeptFrom:
        kept_from = KeptFrom.NOBODY
        if is_about_participants(kind, record):
            # The app itself writes the reason for resetting a form.
            if details.get("source") != "refusal":
                kept_from = KeptFrom.THE_BLINDED
        else:
            for guard in guards:
                kept_from |= guard.reason_kept_from(self._project, kind, details)
            if self._may_have_known_an_arm(kind, writer, at):
                kept_from |= KeptFrom.THE_BLINDED
        return kept_from if self.is_blinded else kept_from & ~KeptFrom.THE_BLINDED

    def writer(self, kind: str, details: Details, actor: str, at: datetime) -> str:
        """Who wrote an entry's reason. An approver's entry repeats the reason of whoever made the request."""
        if "request" in details:
            return self._project.proposals.get(number=details["request"]).requested_by
        if kind != Kind.STATUS_CHANGED or details["from"] != Project.Status.LOCKED:
            return actor
        unlockings = self._project.proposals.filter(kind=UNLOCK, state=Proposal.State.APPROVED, decided_at__lte=at)
        return unlockings.order_by("number").values_list("requested_by", flat=True).last() or actor

    def _may_have_known_an_arm(self, kind: str, writer: str, at: datetime) -> bool:
        """Whether the writer could have seen a real arm by then. The reason for going live predates any."""
        run = self._project.run
        if not (self.is_blinded and run.is_live) or at < run.opened_at or kind == Kind.RUN_OPENED:
            return False
        since = self.unblinded_since(writer)
        return since is not None and since <= at

    def _unblinded_since(self, username: str) -> datetime | None:
        """When this user first got an unblinded role or broke a code. Losing the role does not undo that."""
        changes = AuditEntry.objects.filter(chain=self._project.pk, record="", kind=Kind.CONFIGURED)
        moments = [
            entry.at
            for entry in changes.filter(data__contains='"role ')
            for role, member, _ in granted(entry.details["changes"])
            if member == username and role in UNBLINDED_ROLES
        ]
        moments += filter(None, (guard.first_code_break(self._project, username) for guard in guards))
        return min(moments, default=None)


def is_about_participants(kind: str, record: str) -> bool:
    """Whether an entry concerns participants. An import's does: it repeats the reason of each record it changed."""
    return bool(record) or kind == Kind.IMPORTED


def details_for_randomizers(kind: str, details: Details) -> Details | None:
    """None if nothing in such an entry is concealed."""
    shown = None
    for guard in guards:
        shown = guard.details_for_randomizers(kind, shown or details) or shown
    return shown
