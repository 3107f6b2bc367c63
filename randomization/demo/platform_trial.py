"""The demo's platform trial: one of four drugs closes midway, and those who worsen are randomized again."""

import random
import re
from pathlib import Path

from randomization.allocation.allocate import randomize, waiting
from randomization.models import Allocation
from trials.access import Access
from trials.actions.set_up.project_file import import_project
from trials.dictionary.fields import COMPLETE
from trials.models import Project
from trials.models.records import each_with_values

RECORDS, BEFORE_CLOSING, AFTER_CLOSING = 200, 90, 90
_LINE_OF_THE_CLOSED_ARM = re.compile(rb' *\{ code = "HC".*\n')


def participant(chance: random.Random) -> dict[str, object]:
    """Those with a long QT interval die far more often, so comparing with all controls would flatter two drugs."""
    long_qt = chance.random() < 0.25
    return {
        "age_group": chance.randint(1, 2),
        "support": chance.choice([0, 1, 1, 2]),
        "interacting": int(chance.random() < 0.2),
        "steroids": int(not long_qt and chance.random() < 0.15),
        "long_qt": int(long_qt),
        "admission_complete": COMPLETE,
        "worsened": int(chance.random() < 0.2),
        "died": int(chance.random() < (0.5 if long_qt else 0.1)),
    }


def run(project: Project, folder: Path, actor: str) -> None:
    """For a project whose records are imported."""

    def read(name: str) -> bytes:
        return (folder / name).read_bytes()

    access = Access.of_shell(project)
    randomize(access, list(waiting(access)[:BEFORE_CLOSING]), source=Allocation.Source.BATCH)
    closed = _LINE_OF_THE_CLOSED_ARM.sub(b"", read("project.toml"))
    access = Access.of_shell(import_project(closed, "project.toml", read_beside=read, actor=actor)[0])
    randomize(access, list(waiting(access)[:AFTER_CLOSING]), source=Allocation.Source.BATCH)
    earliest = project.run.records.order_by("pk")[:BEFORE_CLOSING]
    worse = [record for record, values in each_with_values(earliest) if values.get("worsened") == "1"]
    randomize(access.about("worsening"), worse, source=Allocation.Source.BATCH)
