"""The entry point of both `manage.py` and the installed `trialdraw` command."""

import atexit
import gc
import io
import os
import sys
from importlib import import_module
from pathlib import Path

from django.core.exceptions import ImproperlyConfigured
from django.core.management import execute_from_command_line

from trials.management.overview import RELEASE, overview
from trials.management.refused import why_refused


def main() -> None:
    # Keeping seeds and keys private, and supervising workers, rest on Unix's file modes and processes.
    if os.name != "posix":
        sys.exit("Trialdraw runs on Linux and macOS. On Windows, install it and run it inside WSL.")
    if sys.argv[1:] in (["--version"], ["version"]):
        print(RELEASE)
        return
    if sys.argv[1:] in ([], ["--help"], ["-h"], ["help"]):
        sys.stdout.write(overview(Path(sys.argv[0]).name))
        return
    if refusal := why_refused(sys.argv[1]):
        sys.exit(refusal)
    # The database, schedules, draws and reports hold arms or secrets, so only their owner may read them.
    os.umask(0o077)
    # By default Python searches for cycles after every 700 new objects, which is slow. A replay or batch leaves few.
    gc.set_threshold(1_000_000 if sys.argv[1:2] in (["verify"], ["randomize"]) else 20_000)
    atexit.register(gc.freeze)  # Spares a last search on the way out.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")  # NumPy's idle threads spin for 2**20 cycles, not 2**28.
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "trials.config.settings")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # Exports are UTF-8 whatever the locale.
    try:
        # Django would swallow a bad setting and answer "Unknown command".
        import_module(os.environ["DJANGO_SETTINGS_MODULE"])
    except ImproperlyConfigured as error:
        sys.exit(str(error))
    execute_from_command_line(sys.argv)
