from typing import Any

from django.core.management.base import CommandParser

from randomization.connector import systems
from trials.access import Access
from trials.management.base import ProjectCommand


class Command(ProjectCommand):
    help = "Prints a new token by which another system can randomize, and do nothing else."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("system", help="its name, which the audit trail shows")
        parser.add_argument("--revoke", action="store_true", help="revoke its token instead")

    def handle(self, *args: Any, **options: Any) -> None:
        access = Access.of_shell(self.project(options["slug"]))
        if options["revoke"]:
            systems.revoke_token(access, options["system"])
            self.stdout.write(f"Revoked the token of {options['system']}.")
            return
        self.stdout.write(systems.issue_token(access, options["system"]))
        self.warn([f"It is not shown again, and serves only {access.project.run}."])
