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
    """Read lists to randomize from, as `parse_lists` does from memory.

    Args:
        path: A schedule's output folder, or a file with a REDCap allocation table.
        arm_field, ratio, encoding: As for `parse_lists`.

    Source: docs/schedules.md, "Lists to randomize from".

    >>> from tempfile import TemporaryDirectory
    >>> from randomization.methods import schedules
    >>> plan = schedules.parse_plan({"trial.xlsx": schedules.template_workbook()})
    >>> with TemporaryDirectory() as folder:
    ...     with schedules.output_folder(folder) as open_file:
    ...         notes = schedules.write_schedule(plan, schedules.Seeds([1, 2, 3, 4]), open_file)
    ...     served = schedules.read_lists(folder)
    >>> [(each.stratum, len(each.places)) for each in served.lists]
    [('north', 60), ('south', 60)]
    """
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
    r"""Read lists to randomize from. All the arguments but `files` concern only REDCap tables.

    Args:
        files: The content of each file, by name: a schedule's output, of which notes.json and schedule.csv are enough,
            or one REDCap allocation table.
        arm_field: The allocation field, after which older tables name their column of arms.
        ratio: A whole number from 1 for each of the design's arms. Other arms are refused, and each list is checked
            against this ratio instead of that of the whole table.
        encoding: The encoding of a CSV file.

    Source: docs/schedules.md, "Lists to randomize from".

    >>> from randomization.methods import schedules
    >>> served = schedules.parse_lists({"table.csv": b"arm,sex\nA,1\nP,1\nP,2\nA,2\n"}, arm_field="arm")
    >>> [(each.factors, [place.treatment for place in each.places]) for each in served.lists]
    [({'sex': '1'}, ['A', 'P']), ({'sex': '2'}, ['P', 'A'])]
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
