from typing import Any

from django.core.management.base import CommandError, CommandParser

from randomization.connector import overview, sync
from randomization.connector.guard import obstacles
from randomization.connector.plan import FieldPlan
from randomization.models import RedcapConnection
from trials.access import Access
from trials.management.base import ProjectCommand

_MOST_LISTED = 50


class Command(ProjectCommand):
    help = (
        "One whole pass now: reads what changed in REDCap, randomizes who is ready, and tries every write that waits."
    )

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("--all", action="store_true", help="read every record, which also finds those deleted")

    def handle(self, *args: Any, **options: Any) -> None:
        project = self.project(options["slug"])
        before = project.run.allocations.count()
        sync.sync_now(project, sweep=options["all"])
        access, plan = Access.of_shell(project), FieldPlan.of(project)
        connection = RedcapConnection.objects.get(project=project)
        self.stdout.write(f"Randomized: {project.run.allocations.count() - before:,}.")
        for which in ("writes", "attention", "refused"):
            states = overview.listed(access, which)
            self.stdout.write(f"{overview.LISTS[which][0]}: {states.count():,}.")
            for state in states[:_MOST_LISTED]:
                self.stdout.write(f"  {state.name}: {' '.join(overview.line_for(access, plan, state).sentences)}")
        self.warn(said for said, stops in connection.open_differences.items() if not stops)
        if not plan.designs:
            self.warn(["The project has no design in force yet, so no record was read."])
        if found := obstacles(project, connection):
            raise CommandError("\n".join(["Nobody can be randomized:", *(f"- {each}" for each in found)]))
        # A locked form is somebody's decision, and no fault of this pass.
        if failed := overview.listed(access, "writes").filter(write_attempts__gt=0, writes_alone=False).first():
            raise CommandError(f"{failed.write_error} What was not written is tried again.")
