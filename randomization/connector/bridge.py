"""A connected project, with all that is needed to ask its REDCap."""

from collections.abc import Sequence
from dataclasses import dataclass

from randomization.connector.client import Client
from randomization.connector.errors import RedcapError
from randomization.connector.plan import FieldPlan
from randomization.connector.rows import RemoteRecord, RowReader
from randomization.connector.structure import text
from randomization.models import RedcapConnection, RedcapToken
from trials.actions.capture.records import name_problem
from trials.errors import Refusal
from trials.models import Project

# REDCap has no paging, and PHP takes 1,000 parameters unless it is told otherwise.
NAMES_PER_REQUEST = 500
NO_TOKEN = "There is no token for REDCap, since a backup never holds one. A superuser must connect the project again."


@dataclass(frozen=True)
class Bridge:
    project: Project
    connection: RedcapConnection
    client: Client
    plan: FieldPlan

    @classmethod
    def of(cls, project: Project) -> "Bridge":
        """Everything is read afresh."""
        project = Project.objects.select_related("current_run").get(pk=project.pk)
        if not project.kept_in_redcap:
            raise Refusal(f"{project} is not connected to REDCap. See the command connect_redcap.")
        token = RedcapToken.objects.select_related("connection").filter(connection__project=project).first()
        if token is None:
            raise RedcapError(NO_TOKEN)
        return cls(project, token.connection, Client(token.connection.url, token.secret), FieldPlan.of(project))

    @property
    def is_test_in_production(self) -> bool:
        """Then nothing is written, since a test's results must never reach real records."""
        return self.connection.in_production and not self.project.run.is_live

    def names(self, *, among: Sequence[str] | None = None, since: str = "") -> list[str]:
        """Of the records that exist, or that have changed since a time on REDCap's clock."""
        column = self.plan.schema.record_field
        rows = self.client.records([column], names=among, since=since)
        if any(column not in row for row in rows):
            raise RedcapError(f"REDCap left {column} out of its answer. Give the token's user Full Data Set rights.")
        return [name for name in dict.fromkeys(text(row, column) for row in rows) if not name_problem(name)]

    def read(self, names: Sequence[str], also: Sequence[str] = ()) -> dict[str, RemoteRecord]:
        """Those of at most NAMES_PER_REQUEST records that exist. For `also`, see `RowReader.records`."""
        plan = self.plan
        rows = self.client.records(plan.field_names([*plan.read, *also]), names=names)
        reader = RowReader(plan, self.connection.missing_codes, has_groups=self.connection.has_groups)
        found = reader.records(rows, also)
        # REDCap may match a name in another letter case.
        return {name: found[name] for name in names if name in found}
