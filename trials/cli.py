"""The entry point of both `manage.py` and the installed `trialdraw` command."""

import io
import os
import sys

from django.core.exceptions import ImproperlyConfigured
from django.core.management import execute_from_command_line

from trials.config import env


def main() -> None:
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "trials.config.settings")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # Exports are UTF-8 whatever the locale.
    try:
        # Django would swallow a bad setting and answer "Unknown command".
        env.read()
    except ImproperlyConfigured as error:
        sys.exit(str(error))
    execute_from_command_line(sys.argv)
