from pathlib import Path
from typing import Any

from django.core.management.base import CommandError, CommandParser

from trials.access import shell_actor
from trials.actions.conduct import restores
from trials.actions.set_up.older_projects import mark_identifiers_in_older_projects
from trials.canonical import iso_time
from trials.management import base
from trials.store.restore import restoring


class Command(base.Command):
    help = "Fills an empty store from a backup, migrates and verifies it, and pauses every project."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", type=Path)

    def handle(self, *args: Any, **options: Any) -> None:
        with restoring(options["file"]) as taken_at:
            mismatches = restores.verify_and_pause(shell_actor(), taken_at)
            marked = mark_identifiers_in_older_projects()
        self.warn(marked)
        self.stdout.write(f"Restored the store as it stood at {iso_time(taken_at)}.")
        for project, mismatch in mismatches.items():
            state = "locked" if project.is_locked else "paused"
            self.stdout.write(f"{project.slug}: {state}, {'NOT verified' if mismatch else 'verified'}.")
        self.warn(
            ["Whatever was done after that must be entered again. Each project's pages say how, and how to resume."]
        )
        if failed := [f"- {project.slug}: {mismatch}" for project, mismatch in mismatches.items() if mismatch]:
            raise CommandError("\n".join(["The store is restored, but not all of it verifies.", *failed]))
