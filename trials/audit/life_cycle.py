"""Follows a project's status and approvals through its trail."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from trials.audit.kinds import RECORD_KINDS, Kind
from trials.dictionary.record import RecordValues
from trials.errors import Mismatch
from trials.models import AuditEntry, Project, Run
from trials.roles import UNBLINDED_ROLES

GO_LIVE, UNLOCK, GRANT, RELABELING = "go_live", "unlock", "grant", "relabeling"
Sites = str | list[str]
"""Codes, or "all"."""
# Most entries are a module's, such as allocations, and have nothing to say of the life cycle.
_OWN_KINDS = frozenset(Kind)


def widens(before: Sites | None, after: Sites) -> bool:
    return before != "all" and (before is None or after == "all" or not set(after) <= set(before))


def granted(changes: Mapping[str, Sequence[Any]]) -> Iterator[tuple[str, str, Sites]]:
    """The role, user and sites of each grant among a set-up's changes."""
    for subject, (old, new) in changes.items():
        if subject.startswith("role ") and new and widens(old and old["sites"], new["sites"]):
            _, role, _, username = subject.split(" ", 3)
            yield role, username, new["sites"]


class Standing:
    """Where a project stood at each entry."""

    def __init__(self) -> None:
        self.status: str = Project.Status.DEVELOPMENT
        self.awaits_recovery = False
        self.withdrawn: set[tuple[int, str]] = set()
        """The run and name of each record whose consent is withdrawn."""
        self._approved: tuple[str, str] | None = None

    @property
    def has_gone_live(self) -> bool:
        return self.status != Project.Status.DEVELOPMENT

    def follow(self, entry: AuditEntry) -> None:
        """Call it after judging the entry."""
        # Blinded roles are approved too, and such an approval must not be left over for an unblinded one.
        if self._approved and self._approved[0] == GRANT:
            self._approved = None
        if (kind := entry.kind) not in _OWN_KINDS:
            return
        if kind == Kind.APPROVED:
            self._approved = entry.details["kind"], entry.record
        elif kind == Kind.STATUS_CHANGED:
            self.status = entry.details["to"]
        elif kind in (Kind.RESTORED, Kind.RECOVERED):
            self.awaits_recovery = kind == Kind.RESTORED
        elif kind == Kind.CONSENT_CHANGED:
            (self.withdrawn.add if entry.details["withdrawn"] else self.withdrawn.discard)((entry.run, entry.record))
        elif kind == Kind.RUN_OPENED and entry.details["kind"] == Run.Kind.LIVE:
            self.status = Project.Status.LIVE

    def use_approval(self, kind: str, entry: AuditEntry, what: str) -> None:
        """An approval commits with the one change that it allows."""
        if self._approved != (kind, entry.record):
            raise Mismatch(f"{what} in audit {entry} without a second person's approval.")
        self._approved = None


class LifeCycle:
    def __init__(self, project: Project) -> None:
        self._project, self._standing = project, Standing()
        self._released = False
        self._runs: dict[int, str] = {}
        self._asked: dict[int, str] = {}
        self._decided: dict[int, str] = {}
        self._approvals = 0

    def see(self, entry: AuditEntry, changes: tuple[RecordValues, RecordValues] | None) -> None:
        standing = self._standing
        if entry.kind not in _OWN_KINDS:
            standing.follow(entry)
            return
        locked = standing.status == Project.Status.LOCKED
        if entry.kind in RECORD_KINDS:
            if locked and entry.details["source"] != "erasure":
                raise Mismatch(f"Record {entry.record} was changed in audit {entry}, while the trial was locked.")
        elif entry.kind == Kind.RUN_OPENED:
            self._runs[entry.run] = entry.details["kind"]
            if entry.details["kind"] == Run.Kind.LIVE:
                standing.use_approval(GO_LIVE, entry, "The project went live")
        elif entry.kind == Kind.STATUS_CHANGED and locked:
            standing.use_approval(UNLOCK, entry, "The trial was unlocked")
        elif entry.kind == Kind.CONFIGURED and standing.has_gone_live:
            if any(role in UNBLINDED_ROLES for role, _, _ in granted(entry.details["changes"])):
                standing.use_approval(GRANT, entry, "An unblinded role was granted")
            if "request" in entry.details:
                standing.use_approval(RELABELING, entry, "The meaning of stored values was changed")
        elif entry.kind == Kind.CODES_RELEASED:
            if not locked:
                raise Mismatch(f"The codes were released in audit {entry}, before the trial was locked.")
            self._released = True
        else:
            self._see_request(entry)
        standing.follow(entry)

    def finish(self) -> str:
        project = self._project
        if (project.status, project.codes_released) != (self._standing.status, self._released):
            raise Mismatch("The project's status, or whether its codes are released, is not what the trail says.")
        if bool(project.restored_from) != self._standing.awaits_recovery:
            raise Mismatch("Whether the project has resumed since its restore is not what the trail says.")
        runs = dict(project.runs.values_list("number", "kind"))
        if runs != self._runs or project.run.number != max(runs):
            raise Mismatch("The project's runs, or which of them is current, are not what the trail says.")
        stored = {each.number: (each.requested_by, each.decided_by) for each in project.proposals.all()}
        if stored != {number: (asker, self._decided.get(number, "")) for number, asker in self._asked.items()}:
            raise Mismatch("The requests for approval are not those that the trail records.")
        return f"Status: {project.status}, as the trail says. Approvals: {self._approvals:,}, each by a second person."

    def _see_request(self, entry: AuditEntry) -> None:
        if entry.kind == Kind.PROPOSED:
            self._asked[entry.details["number"]] = entry.actor
        elif entry.kind in (Kind.APPROVED, Kind.DECLINED):
            self._decided[entry.details["number"]] = entry.actor
        if entry.kind == Kind.APPROVED:
            if self._asked.get(entry.details["number"], entry.actor) == entry.actor:
                raise Mismatch(f"The approval in audit {entry} is not by a second person.")
            self._approvals += 1
