from functools import partial
from pathlib import Path
from typing import Any

from django.core.management.base import CommandParser

from trials.actions.set_up.project_file import import_project
from trials.management.set_up_imports import SetUpImportCommand
from trials.tables import read_file


class Command(SetUpImportCommand):
    help = "Makes a project from a project file. An existing slug gets a new draft design and keeps its data."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", help="the .toml file; the files that it names are read from beside it")
        super().add_arguments(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        path = Path(options["file"])

        def read_beside(name: str) -> bytes:
            return read_file(path.parent / name)

        self.run_import(partial(import_project, read_file(path), path.name, read_beside=read_beside), options)
