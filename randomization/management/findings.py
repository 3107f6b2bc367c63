"""What the commands that assess, simulate and re-randomize share."""

from argparse import ArgumentParser
from collections.abc import Sequence
from io import TextIOWrapper
from pathlib import Path

from django.core.management.base import CommandError

from randomization.methods.schedules import output_folder
from randomization.planning.tables import Findings
from randomization.refusals import refusing
from trials.tables import write_csv


def add_common_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=1, metavar="S", help="of the random numbers (default 1)")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write the CSV files to this new or empty folder")


def check_folder(folder: Path | None) -> None:
    """Before the work, which may be long."""
    try:
        if folder and folder.exists() and any(folder.iterdir()):
            raise CommandError(f"{folder} is not empty. Name a new or empty folder.")
    except OSError as error:
        raise CommandError(f"{folder} cannot be written ({error.strerror}). Choose another folder.") from None


def write_tables(findings: Findings, folder: Path | None) -> None:
    """All of them or none."""
    if folder is None:
        return
    with refusing("The tables were not written."), output_folder(folder) as open_file:
        for name, table in findings.tables.items():
            with TextIOWrapper(open_file(name), encoding="utf-8", newline="") as file:
                write_csv(file, *table())


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]) for first, *rest in rows)
