"""Tells a generated schedule from a REDCap allocation table, and reads either."""

from collections.abc import Mapping
from dataclasses import replace
from io import BytesIO
from os import PathLike
from pathlib import Path

from trials.tables import DEFAULT_ENCODING, TableError, read_file

from .errors import ScheduleError
from .notes import NOTES_FILE
from .read_output import read_output
from .read_redcap import read_redcap
from .served import ServedSchedule
from .signs import ArmList, signs_in
from .workbook.sources import base_name


def read_lists(
    path: str | PathLike[str],
    *,
    arm_field: str = "",
    ratio: Mapping[str, int] | None = None,
    encoding: str = DEFAULT_ENCODING,
) -> ServedSchedule:
    """Read a schedule's output folder, or a file with a REDCap allocation table. See `parse_lists`."""
    source = Path(path)
    try:
        if source.is_dir():
            return read_output({file.name for file in source.iterdir()}, lambda name: (source / name).open("rb"))
        return parse_lists({source.name: read_file(source)}, arm_field=arm_field, ratio=ratio, encoding=encoding)
    except TableError as error:
        raise ScheduleError(str(error)) from None
    except OSError as error:
        raise ScheduleError(f"{error.filename or source} cannot be read ({error.strerror}).") from None


def parse_lists(
    files: Mapping[str, bytes],
    *,
    arm_field: str = "",
    ratio: Mapping[str, int] | None = None,
    encoding: str = DEFAULT_ENCODING,
) -> ServedSchedule:
    """Read a schedule's files, or one REDCap allocation table, given as file name to content.

    The other arguments concern only REDCap tables. `arm_field` is the allocation field, after which older tables
    name their column of arms. `ratio` gives the design's arms and their shares: other arms are refused, and the
    warning of a list off ratio is measured against it instead of against the table as a whole.
    """
    named = {base_name(name): data for name, data in files.items()}
    if len(named) < len(files):
        raise ScheduleError("Two of the files have the same name. Give the files of one schedule.")
    if len(named) == 1 and NOTES_FILE not in named:
        ((name, data),) = named.items()
        table = read_redcap(data, name, arm_field, ratio, encoding=encoding)
        lists = [ArmList(each.stratum or "the list", [p.treatment for p in each.places], ratio) for each in table.lists]
        return replace(table, warnings=(*table.warnings, *(f"{name}: {sign.text}" for sign in signs_in(lists))))
    return read_output(named, lambda name: BytesIO(named[name]))
