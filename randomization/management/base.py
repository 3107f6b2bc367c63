"""What the commands that concern one randomization share."""

from argparse import ArgumentParser
from typing import Any

from django.core.management.base import CommandError, CommandParser

from randomization.models import names_of
from trials.access import Access
from trials.addresses import MAIN
from trials.management.base import ProjectCommand
from trials.models import Record


def add_randomization_option(parser: ArgumentParser, default: str = MAIN) -> None:
    parser.add_argument(
        "--randomization", default=default, metavar="NAME", help=f"which of the project's, if not {MAIN}"
    )


class RandomizationCommand(ProjectCommand):
    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        add_randomization_option(parser)

    def access(self, options: dict[str, Any], *, unblinded: bool = False) -> Access:
        project, name = self.project(options["slug"]), options["randomization"]
        if name not in names_of(project):
            raise CommandError(f'{project.slug} has no randomization "{name}". It has: {", ".join(names_of(project))}.')
        return Access.of_shell(project, unblinded=unblinded).about(name)

    def record(self, access: Access, name: str) -> Record:
        if record := access.project.run.records.filter(name=name).first():
            return record
        raise CommandError(f'{access.project.slug} has no record "{name}".')
