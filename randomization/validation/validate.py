"""Runs every check: those of the installation here, and the rest in a process that has only a scratch store."""

import json
import subprocess
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from tempfile import TemporaryFile

from django.db import Error

from randomization.validation import installed
from randomization.validation.checks import ON_SCRATCH_DATA, ON_THE_INSTALLATION, REQUIREMENTS
from randomization.validation.requirement import Result
from randomization.validation.scratch_store import one_validation_at_a_time, process_on, scratch_store

_LONGEST_SECONDS = 1800


def validate(progress: Callable[[float, str], None]) -> dict[int, Result]:
    """Every requirement's result, by its number."""
    results = {requirement.number: requirement.run() for requirement in ON_THE_INSTALLATION}
    try:
        for number, result in _run_on_scratch_data():
            results[number] = result
            progress(len(results) / len(REQUIREMENTS), "Checking made-up trials")
    except (Error, OSError) as error:
        for requirement in ON_SCRATCH_DATA:
            results.setdefault(requirement.number, Result(error=f"The check could not be run. {error}"))
    for result in results.values():
        result.error = installed.without_secrets(result.error)
    return results


def _run_on_scratch_data() -> Iterator[tuple[int, Result]]:
    with ExitStack() as stack:
        stack.enter_context(one_validation_at_a_time())
        url, log = stack.enter_context(scratch_store()), stack.enter_context(TemporaryFile("w+", errors="replace"))
        run = process_on(url, "randomization.validation.scratch_run", stdout=subprocess.PIPE, stderr=log)
        process = stack.enter_context(run)
        watchdog = threading.Timer(_LONGEST_SECONDS, process.kill)
        watchdog.start()
        stack.callback(watchdog.cancel)
        reported = 0
        for line in process.stdout or ():
            number, result = json.loads(line)
            reported += 1
            yield number, Result.from_json(result)
        if reported < len(ON_SCRATCH_DATA):
            log.seek(0)
            last_words = log.read().strip().rpartition("\n")[2]
            raise ChildProcessError(f"Its process ended early, with status {process.wait()}. {last_words}")
