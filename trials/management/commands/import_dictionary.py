from functools import partial
from pathlib import Path
from typing import Any

from django.core.management.base import CommandParser

from trials.actions.set_up.import_dictionary import EVENT_FILES, import_dictionary
from trials.management.set_up_imports import SetUpImportCommand
from trials.tables import read_file


class Command(SetUpImportCommand):
    help = "Makes a project from a REDCap data dictionary, or gives it a new one. Its data and its design stay."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("slug", help="the project's short name")
        parser.add_argument("dictionary", type=Path)
        parser.add_argument("--title", default="")
        for kind in EVENT_FILES:
            parser.add_argument(f"--{kind.replace('_', '-')}", type=Path, metavar="FILE", help="as REDCap exports it")
        super().add_arguments(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        files = {kind: (path.name, read_file(path)) for kind in ("dictionary", *EVENT_FILES) if (path := options[kind])}
        self.run_import(partial(import_dictionary, options["slug"], files, title=options["title"]), options)
