from typing import Any

from randomization.allocation.exports import export_diagnostics
from randomization.management.base import RandomizationCommand
from trials.tables import write_csv


class Command(RandomizationCommand):
    help = "Prints each allocation's diagnostics as flat CSV. It shows the real arms."

    def handle(self, *args: Any, **options: Any) -> None:
        write_csv(self.stdout, *export_diagnostics(self.access(options, unblinded=True)))
