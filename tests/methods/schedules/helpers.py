"""Workbooks as text, and schedules written to memory."""

import csv
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO, StringIO
from typing import Any

import pytest

from randomization.methods.schedules import Plan, ScheduleError, Seeds, parse_plan, write_schedule
from tests.reference import ROOT
from trials.tables import write_workbook

EXAMPLE = ROOT / "examples" / "schedule"
SEED_VALUES = (123456789, 345678901, 567890123, 789012345)
DUMMY = Seeds(SEED_VALUES)
LIVE = Seeds(SEED_VALUES, live=True)

BLOCKS = "BlockKind,Treatments,Permute\n"
SCHEMES = "Scheme,SuperBlock,BlockKind,Count,Replacement\n"
SEGMENTS = "Segment,StrataKind,CohortKind,Outer,Scheme\n"
PROCEDURES = "Scheme,SuperBlock,BlockKind,Count,Replacement,Procedure,Parameters\n"
SMALLEST = {"Blocks": BLOCKS + "K,AAPP,Y\n", "Schemes": SCHEMES + "S,1,K,5,\n", "Segments": SEGMENTS + "Main,,,,S\n"}
BY_SITE = {"Strata": "Stratum,Kind,site\nN,Site,north\nS,Site,south\n", "Segments": SEGMENTS + "Main,Site,,,S\n"}


def example_tabs() -> dict[str, str]:
    return {file.stem: file.read_text() for file in EXAMPLE.glob("*.csv")}


def plan_of(**tabs: str) -> Plan:
    """The smallest workbook, with these tabs added or replaced."""
    return parse_plan({f"{tab}.csv": text.encode() for tab, text in {**SMALLEST, **tabs}.items()})


def faults_of(**tabs: str) -> list[str]:
    with pytest.raises(ScheduleError) as refusal:
        plan_of(**tabs)
    return [str(fault) for fault in refusal.value.faults]


def xlsx_of(tabs: dict[str, str]) -> bytes:
    """Digits become numbers, as when they are typed into a spreadsheet."""
    sheets = {}
    for tab, text in tabs.items():
        headers, *rows = csv.reader(StringIO(text))
        sheets[tab] = (headers, [[int(cell) if cell.isdigit() else cell for cell in row] for row in rows])
    content = BytesIO()
    write_workbook(content, sheets)
    return content.getvalue()


def written(plan: Plan, seeds: Seeds = DUMMY, **options: Any) -> dict[str, bytes]:
    files = {}

    @contextmanager
    def open_file(name: str) -> Iterator[BytesIO]:
        stream = BytesIO()
        yield stream
        files[name] = stream.getvalue()

    write_schedule(plan, seeds, open_file, **{"workbook": False, **options})
    return files


def rows_of(data: bytes) -> list[dict[str, str]]:
    return list(csv.DictReader(StringIO(data.decode())))


def list_key(row: dict[str, str]) -> tuple[str, str, str]:
    return row["segment"], row["stratum"], row["cohort"]


def by_list(rows: list[dict[str, str]]) -> dict[tuple[str, str, str], list[dict[str, str]]]:
    lists: dict[tuple[str, str, str], list[dict[str, str]]] = {}
    for row in rows:
        lists.setdefault(list_key(row), []).append(row)
    return lists


def schedule_of(plan: Plan, seeds: Seeds = DUMMY) -> list[dict[str, str]]:
    return rows_of(written(plan, seeds)["schedule.csv"])
