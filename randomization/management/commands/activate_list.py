from argparse import BooleanOptionalAction
from pathlib import Path
from typing import Any

from django.core.management.base import CommandError, CommandParser

from randomization.lists.activate_list import Answers, activate_list
from randomization.lists.files import lists_at
from randomization.management.base import RandomizationCommand
from randomization.models import Randomization
from trials.management.base import add_encoding_option


class Command(RandomizationCommand):
    help = "Serves the current run from a schedule's output folder, or from a REDCap allocation table."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("path")
        parser.add_argument("--reason", default="", help="needed to accept warnings, or to replace lists in use")
        parser.add_argument("--accept-warnings", action="store_true", help="put suspect lists in force, with --reason")
        parser.add_argument(
            "--skip-used", action=BooleanOptionalAction, help="whether imported allocations have used the first rows"
        )
        add_encoding_option(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        access, path = self.access(options), Path(options["path"])
        name = path.resolve().name
        served = lists_at(Randomization.of(access), path, name, encoding=options["encoding"])
        answers = Answers(options["reason"], options["accept_warnings"], options["skip_used"])
        activation = activate_list(access, served, name=name, answers=answers)
        self.warn(f"Warning: {warning}" for warning in activation.warnings)
        self.warn(f"Note: {remark}" for remark in activation.remarks)
        if activation.waiting:
            raise CommandError(str(activation))
        self.stdout.write(str(activation))
