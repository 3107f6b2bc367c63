import argparse
import os
import threading
import warnings
from typing import Any

from celery.exceptions import SecurityWarning
from django.core.management.base import CommandParser
from django.db import connection
from django.utils.module_loading import import_string

from trials import mail
from trials.config.celery import app
from trials.config.logs import log_uncaught_errors
from trials.extensions import registry
from trials.jobs.presence import announce_for_ever
from trials.jobs.supervisor import exit_with_parent
from trials.jobs.tasks import dispatch_for_ever
from trials.management import base
from trials.store.versions import require_current


class Command(base.Command):
    help = "Runs background jobs, one at a time, until stopped. Start as many as you like, on any machine."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--supervised", action="store_true", help=argparse.SUPPRESS)

    def handle(self, *args: Any, **options: Any) -> None:
        log_uncaught_errors()
        require_current()
        connection.close()
        if options["supervised"]:
            exit_with_parent()
        os.nice(5)  # Web requests come first: somebody is waiting for each of them.
        # Workers scale by their number. Threads inside NumPy would only fight the other workers for cores.
        for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "CELERY_SKIP_CHECKS"):
            os.environ.setdefault(name, "1")
        # Celery warns that a message could run code as root. Only JSON is accepted, so none can.
        warnings.filterwarnings("ignore", category=SecurityWarning)
        of_modules = map(import_string, registry.chores)
        for chore in (dispatch_for_ever, announce_for_ever, mail.deliver_for_ever, *of_modules):
            threading.Thread(target=chore, daemon=True).start()
        self.stdout.write("Waiting for jobs.")
        self.stdout.flush()
        alone = {"without_gossip": True, "without_mingle": True, "without_heartbeat": True}
        app.Worker(pool_cls="solo", quiet=True, loglevel="WARNING", **alone).start()
