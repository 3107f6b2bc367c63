"""`verify` checks that results go where the audit trail says, and that no system's token was slipped in."""

from randomization.audit import Kind
from randomization.models import RedcapConnection, SystemToken
from trials.errors import Mismatch
from trials.extensions import History
from trials.models import AuditEntry, Project


class ConnectionProof:
    def __init__(self, project: Project, history: History) -> None:
        self._project = project
        self._connected: tuple[str, str] | None = None
        self._tokens: set[tuple[int, str]] = set()

    def see(self, entry: AuditEntry, changes: object) -> None:
        if entry.kind == Kind.REDCAP_CONNECTED:
            self._connected = entry.details["url"], entry.details["project_id"]
        elif entry.kind == Kind.REDCAP_DISCONNECTED:
            self._connected = None
        elif entry.kind == Kind.SYSTEM_TOKEN_ISSUED:
            self._tokens.add((entry.run, entry.details["system"]))
        elif entry.kind == Kind.SYSTEM_TOKEN_REVOKED:
            self._tokens.discard((entry.run, entry.details["system"]))

    def catch_up(self) -> None:
        pass

    def finish(self) -> str:
        stored = RedcapConnection.objects.filter(project=self._project, project__kept_in_redcap=True)
        if stored.values_list("url", "redcap_id").first() != self._connected:
            raise Mismatch("The connection to REDCap was changed outside the audit trail.")
        tokens = SystemToken.objects.filter(run__project=self._project).values_list("run__number", "name")
        if not self._tokens.issuperset(tokens):
            raise Mismatch("A token for another system was made outside the audit trail.")
        return f"REDCap: connected to project {self._connected[1]}, as the trail says." if self._connected else ""
