from typing import Any

from trials.actions.exports import export_audit
from trials.management.base import ProjectCommand


class Command(ProjectCommand):
    help = "Prints the project's audit trail as CSV."

    def handle(self, *args: Any, **options: Any) -> None:
        self.export(export_audit, options["slug"], unblinded=False)
