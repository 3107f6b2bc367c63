"""The cells of the table of counts: those that a randomized record is in, and those that a new one is judged by."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from randomization.allocation.screening import Candidate
from randomization.design.spec import DesignSpec
from randomization.minimization.settings import minimizes
from randomization.minimization.virtual_arms import VirtualArm
from trials.canonical import canonical_json
from trials.dictionary.record import RecordValues

_LONGEST_KEY = 200
# No field's name begins with #, so these cannot be taken for variables.
_STRATUM_SIZE, _INITIAL_GROUP_SIZE = "#stratum", "#initial"


class Cell(NamedTuple):
    stratum: str
    variable: str
    level: str = ""
    arm: str = ""


class Cells(NamedTuple):
    stratum_size: Cell
    initial_group_size: Cell
    by_arm_and_variable: list[list[Cell]]

    def all(self) -> list[Cell]:
        return [self.stratum_size, self.initial_group_size, *(cell for row in self.by_arm_and_variable for cell in row)]


def counted_in(design: DesignSpec, values: RecordValues, arm: str | VirtualArm) -> list[Cell]:
    """A blank matches nothing, so it puts the record in no cell. Where the design has virtual arms, a record with only
    a real one adds to the sizes of its groups, but to no total."""
    if not minimizes(design):
        return []
    variables = design.variables if isinstance(arm, VirtualArm) == design.settings.preserve_ratio else []
    cells = []
    if all(map(values.get, design.counted_by)):
        cells.append(Cell(_group(design, design.counted_by, values.get), _INITIAL_GROUP_SIZE))
    if all(map(values.get, design.strata)):
        stratum = _group(design, design.strata, values.get)
        cells.append(Cell(stratum, _STRATUM_SIZE))
        for variable in variables:
            if value := values.get(variable):
                cells.append(Cell(stratum, variable, _short(design.level(variable, value)), _key(arm)))
    return cells


def judged_by(design: DesignSpec, candidate: Candidate) -> Cells:
    mode, value_of = design.modes[candidate.mode], candidate.inputs.__getitem__
    stratum = _group(design, design.strata, value_of)
    levels = {variable: _short(design.level(variable, value_of(variable))) for variable in mode.variables}
    arms = map(_key, contenders(design, candidate.mode))
    return Cells(
        Cell(stratum, _STRATUM_SIZE),
        Cell(_group(design, design.counted_by, value_of), _INITIAL_GROUP_SIZE),
        [[Cell(stratum, variable, level, arm) for variable, level in levels.items()] for arm in arms],
    )


def contenders(design: DesignSpec, mode: int) -> Sequence[str | VirtualArm]:
    """What is ranked and counted."""
    chosen = design.modes[mode]
    return (
        [VirtualArm(chosen.value, name) for name in chosen.virtual_arms]
        if design.settings.preserve_ratio
        else chosen.codes
    )


def tally(design: DesignSpec, randomized: Iterable[tuple[RecordValues, str | VirtualArm]]) -> Counter[Cell]:
    return Counter(cell for values, arm in randomized for cell in counted_in(design, values, arm))


def _key(arm: str | VirtualArm) -> str:
    return arm if isinstance(arm, str) else arm.key


def _group(design: DesignSpec, references: Sequence[str], value_of: Callable[[str], str]) -> str:
    return _short(canonical_json([design.level(reference, value_of(reference)) for reference in references]))


def _short(key: str) -> str:
    """PostgreSQL cannot index a long text. Stored values are stripped, so none begins with a space."""
    return key if len(key) <= _LONGEST_KEY else " " + hashlib.sha256(key.encode()).hexdigest()
