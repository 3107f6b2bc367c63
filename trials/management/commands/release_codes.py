from typing import Any

from django.core.management.base import CommandParser

from trials.actions.conduct.life_cycle import release_codes
from trials.management.base import ProjectCommand


class Command(ProjectCommand):
    help = "Releases a locked trial's codes to its data managers. It can then never be unlocked."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("--by", required=True, metavar="USER", help="a statistician")
        parser.add_argument("--reason", required=True, help="kept in the audit trail")

    def handle(self, *args: Any, **options: Any) -> None:
        project = self.project(options["slug"])
        release_codes(self.signer(project, options["by"]), reason=options["reason"])
        self.stdout.write(f"The codes of {project.slug} are released. The command archive now writes its archive.")
