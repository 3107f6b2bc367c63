"""Validations that are started in the admin. Each runs the command, and keeps its report in the data folder.

They are not jobs, since a job belongs to a project and is written to the real store.
"""

import fcntl
import json
import os
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from django.conf import settings
from django.utils import timezone

from randomization.validation.installed import without_secrets
from randomization.validation.report import JSON_FILE, summary
from randomization.validation.scratch_store import start_module
from trials.errors import Refusal

_NAME_FORMAT = "%Y%m%dT%H%M%S.%fZ"


@dataclass(frozen=True)
class KeptReport:
    folder: Path
    started_at: datetime
    outcome: str
    is_written: bool


def _folder() -> Path:
    return Path(settings.DATA_DIR, "validations")


@contextmanager
def _lock() -> Iterator[int | None]:
    """Yields the lock's file descriptor, or None if it is taken. A process that inherits it holds it until it ends."""
    _folder().mkdir(mode=0o700, exist_ok=True)
    with (_folder() / "lock").open("w") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            yield None
        else:
            yield file.fileno()


def is_running() -> bool:
    with _lock() as lock:
        return lock is None


def start(actor: str) -> None:
    with _lock() as lock:
        if lock is None:
            raise Refusal("A validation is running already.")
        name = timezone.now().strftime(_NAME_FORMAT)
        arguments = ["trials", "validate", f"--out={_folder() / name}", f"--started-by={actor}", "--verbosity=0"]
        with (_folder() / f"{name}.log").open("w") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            process = start_module(arguments, os.environ, pass_fds=[lock], **streams)
    threading.Thread(target=process.wait, daemon=True).start()


def kept(*, latest_is_running: bool) -> list[KeptReport]:
    """The latest comes first."""
    logs = sorted(_folder().glob("*Z.log"), reverse=True)
    return [_read(log) for log in (logs[1:] if latest_is_running else logs)]


def _read(log: Path) -> KeptReport:
    folder = log.with_suffix("")
    started_at = datetime.strptime(folder.name, _NAME_FORMAT).replace(tzinfo=UTC)
    if not (folder / JSON_FILE).exists():
        last_words = without_secrets(log.read_text(errors="replace").strip().rpartition("\n")[2])
        return KeptReport(folder, started_at, f"It ended without a report. {last_words}", is_written=False)
    report = json.loads((folder / JSON_FILE).read_text())
    return KeptReport(folder, started_at, f"Release {report['release']}. {summary(report)}", is_written=True)
