from typing import Any

from django.conf import settings
from django.core.management.base import CommandError
from django.core.management.commands import migrate
from django.db import connection
from django.utils import timezone

from trials import database_log
from trials.actions.set_up.older_projects import mark_identifiers_in_older_projects
from trials.management import base
from trials.management.output import new_file
from trials.store import backup_file
from trials.store.versions import Version, changing_schema


class Command(base.Command, migrate.Command):
    help = "Readies a new store, or upgrades an older one. A SQLite store is backed up first."

    def handle(self, *args: Any, **options: Any) -> None:
        with changing_schema():
            version = Version.of_store()
            only_looks = options["plan"] or options["check_unapplied"]
            departs = any(options[name] for name in ("migration_name", "fake", "fake_initial", "prune"))
            if departs and not (version.is_blank or only_looks):
                raise CommandError(
                    "Undoing or faking a migration can lose data. To upgrade, run migrate with no arguments. "
                    "To go back to an earlier release, restore a backup that it made."
                )
            if not (version.is_blank or version.is_current or only_looks):
                database_log.require_no_leaks("The store was not upgraded.")
                if connection.vendor == "sqlite":
                    self._back_up()
            super().handle(*args, **options)
        if not (version.is_blank or only_looks):
            self.warn(mark_identifiers_in_older_projects())

    def _back_up(self) -> None:
        path = settings.DATA_DIR / f"before-upgrade-{timezone.now():%Y%m%dT%H%M%S.%fZ}.backup"
        with new_file(path) as scratch:
            backup_file.write(scratch)
        self.warn([f"The store is from an earlier release. Before upgrading it, it was backed up to {path}"])
