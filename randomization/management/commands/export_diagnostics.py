from typing import Any

from randomization.allocation.exports import export_diagnostics
from trials.management.base import ProjectCommand


class Command(ProjectCommand):
    help = "Prints each allocation's diagnostics as flat CSV. It shows the real arms."

    def handle(self, *args: Any, **options: Any) -> None:
        self.export(export_diagnostics, options["slug"], unblinded=True)
