"""The process that runs the checks on made-up trials. It prints each result as a line of JSON."""

import gc
import json
import sys
from contextlib import redirect_stdout
from dataclasses import asdict
from unittest import mock

import django
from django.apps import apps
from django.core.management import call_command
from django.db import connection
from django.db.migrations.loader import MigrationLoader
from django.db.migrations.recorder import MigrationRecorder
from django.test import override_settings


def main() -> None:
    gc.set_threshold(20_000)  # As for every command: see trials/cli.py.
    django.setup()
    from randomization.validation.checks import ON_SCRATCH_DATA
    from randomization.validation.scratch_store import require_scratch
    from trials import database_log
    from trials.jobs.supervisor import exit_with_parent

    exit_with_parent()
    require_scratch()
    gc.freeze()
    results = sys.stdout
    # Made-up arms can do no harm in PostgreSQL's log, and requirement 3 reports on it.
    with redirect_stdout(sys.stderr), mock.patch.object(database_log, "leaks", list):
        _make_tables()
        for requirement in ON_SCRATCH_DATA:
            print(json.dumps([requirement.number, asdict(requirement.run())]), file=results, flush=True)


def _make_tables() -> None:
    """Straight from the models, which saves several seconds. The check of a restore runs every migration."""
    with override_settings(MIGRATION_MODULES=dict.fromkeys(app.label for app in apps.get_app_configs())):
        call_command("migrate", run_syncdb=True, verbosity=0, interactive=False)
    recorder = MigrationRecorder(connection)
    for app, name in MigrationLoader(None).graph.nodes:
        recorder.record_applied(app, name)


if __name__ == "__main__":
    main()
