from pathlib import Path
from typing import Any

from django.core.management.base import CommandParser

from trials.access import Access
from trials.actions.conduct.archive import make_archive
from trials.management.base import ProjectCommand
from trials.management.output import new_file


class Command(ProjectCommand):
    help = "Writes the archive of a trial whose codes are released, with its checksums and its own verifier."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("--out", required=True, metavar="FILE.zip")

    def handle(self, *args: Any, **options: Any) -> None:
        access = Access.of_shell(self.project(options["slug"]))
        with new_file(Path(options["out"])) as path:
            content, hashes = make_archive(access)
            path.write_bytes(content)
        self.stdout.write(f"Wrote {options['out']}\nSHA-256: {hashes['sha256']}\nLatest hash: {hashes['head']}")
