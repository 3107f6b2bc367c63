from pathlib import Path
from typing import Any

from django.core.management.base import CommandParser

from trials.access import shell_actor
from trials.actions.project_file import import_project
from trials.management import base
from trials.tables import read_file


class Command(base.Command):
    help = "Makes a project from a project file. An existing slug gets a new draft design and keeps its data."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", help="the .toml file; its dictionary is read from beside it")

    def handle(self, *args: Any, **options: Any) -> None:
        self.require_store()
        path = Path(options["file"])
        project, warnings = import_project(
            read_file(path), path.name, read_beside=lambda name: read_file(path.parent / name), actor=shell_actor()
        )
        self.warn(f"Warning: {warning}" for warning in warnings)
        self.stdout.write(f"Imported {project.slug}: {project.title}")
