from typing import Any

from django.core.management.base import CommandError, CommandParser

from trials.actions.conduct import life_cycle
from trials.management.base import ProjectCommand
from trials.models import Project


class Command(ProjectCommand):
    help = "Makes a project live, paused or locked. Going live and unlocking take a second person."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument(
            "state", choices=Project.Status.values, help="development only resumes such a project after a restore"
        )
        parser.add_argument("--by", required=True, metavar="USER", help="the member who makes the change")
        parser.add_argument("--approved-by", metavar="USER", help="a second member")
        parser.add_argument("--reason", required=True, help="kept in the audit trail")

    def handle(self, *args: Any, **options: Any) -> None:
        project, state = self.project(options["slug"]), options["state"]
        signer = self.signer(project, options["by"])
        approver = self.signer(project, options["approved_by"]) if options["approved_by"] else None
        if life_cycle.needs_approval(project) and state in life_cycle.next_statuses(project) and approver is None:
            raise CommandError("This takes a second person's approval. Name them with --approved-by.")
        life_cycle.set_status(signer, state, reason=options["reason"], approver=approver)
        self.stdout.write(f"{project.slug} is {project.status}, in {project.run}.")
