from pathlib import Path
from typing import Any

from django.core.management.base import CommandError, CommandParser
from django.db import OperationalError

from trials.access import shell_actor
from trials.actions.conduct import restores
from trials.management import base
from trials.management.output import new_file
from trials.store import backup_file
from trials.store.versions import Version


class Command(base.Command):
    help = "Writes the whole store to one file, as it stands at one moment, while the app runs. It holds every arm."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", type=Path)

    def handle(self, *args: Any, **options: Any) -> None:
        # An earlier release's store is taken as it is: this is how PostgreSQL is backed up before an upgrade.
        if Version.of_store().is_blank:
            raise CommandError("This store is empty. Check TRIALDRAW_DATA_DIR and TRIALDRAW_DATABASE_URL.")
        with new_file(options["file"]) as path:
            rows = backup_file.write(path)
        try:
            restores.note_backup(shell_actor())
        except OperationalError:
            # A store that can no longer be written is the one that most needs a backup.
            self.warn(["The backup is whole, but the store could not be written, so its trail does not record it."])
        self.stdout.write(f"Wrote {options['file']}, with {rows:,} rows.")
        self.warn(["It holds every arm and secret, unencrypted. Guard it as you do the database."])
