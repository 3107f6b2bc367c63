from pathlib import Path
from typing import Any

from django.core.management.base import CommandError, CommandParser

from trials.access import shell_actor
from trials.actions.set_up.project_file import export_project
from trials.management.base import ProjectCommand


class Command(ProjectCommand):
    help = "Writes a project's configuration as project.toml and dictionary.csv."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("--out", required=True, metavar="DIR", help="the folder; made if need be")

    def handle(self, *args: Any, **options: Any) -> None:
        folder = Path(options["out"])
        files = export_project(self.project(options["slug"]), shell_actor())
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for name, text in files.items():
                (folder / f".{name}.part").write_bytes(text.encode())
            for name in files:
                self.stdout.write(str((folder / f".{name}.part").replace(folder / name)))
        except OSError as error:
            raise CommandError(f"Cannot write to {folder}: {error.strerror}.") from error
