"""Puts a schedule's files in a folder: all of them or none, private, and never over an earlier schedule."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

from .errors import ScheduleError
from .notes import NOTES_FILE
from .output import OUTPUT_FILES

_open_privately = partial(os.open, mode=0o600)


@contextmanager
def output_folder(path: str | PathLike[str]) -> Iterator[Callable[[str], BinaryIO]]:
    """Give `write_schedule` its `open_file`. The files appear in the folder when the block ends without an error.

    Args:
        path: The folder. It is made if need be, and must not hold an earlier schedule.

    Source: docs/schedules.md, "Output".

    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from randomization.methods import schedules
    >>> plan = schedules.parse_plan({"trial.xlsx": schedules.template_workbook()})
    >>> with TemporaryDirectory() as folder:
    ...     with schedules.output_folder(folder) as open_file:
    ...         notes = schedules.write_schedule(plan, schedules.Seeds([1, 2, 3, 4]), open_file)
    ...     Path(folder, "schedule.csv").exists()
    True
    """
    folder = Path(path)
    made: list[Path] = []
    placed: list[Path] = []
    try:
        try:
            _refuse_earlier(folder)
            made = [each for each in (folder, *folder.parents) if not each.exists()]
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with TemporaryDirectory(prefix=".unfinished-", dir=folder) as scratch:
                yield lambda name: open(Path(scratch) / name, "xb", opener=_open_privately)  # noqa: SIM115 (the caller closes it)
                _refuse_earlier(folder)
                # The notes go last: a folder that has them is whole.
                for file in sorted(Path(scratch).iterdir(), key=lambda file: (file.name == NOTES_FILE, file.name)):
                    target = folder / file.name
                    # Claiming the name first makes one of two simultaneous runs fail, instead of mixing their files.
                    target.touch(mode=0o600, exist_ok=False)
                    placed.append(target)
                    file.replace(target)
        except OSError as error:
            raise ScheduleError(f"{folder} cannot be written ({error.strerror}). Choose another folder.") from error
    except BaseException:
        for file in placed:
            file.unlink(missing_ok=True)
        for each in made:
            with suppress(OSError):
                each.rmdir()
        raise


def _refuse_earlier(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise ScheduleError(f"{folder} is a file. Name a folder for the output.")
    if earlier := [name for name in OUTPUT_FILES if (folder / name).exists()]:
        raise ScheduleError(
            f"{folder} already holds {', '.join(earlier)}. A schedule is never overwritten: "
            "choose another folder, or move those files away."
        )
