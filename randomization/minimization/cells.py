"""The cells of the table of counts: those that a randomized record is in, and those that a new one is judged by."""

import hashlib
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

from randomization.allocation.screening import Candidate
from randomization.design.spec import SET_SEPARATOR, DesignSpec, ModeSpec
from randomization.minimization.settings import minimizes
from randomization.minimization.virtual_arms import VirtualArm
from trials.canonical import canonical_json
from trials.dictionary.record import RecordValues
from trials.dictionary.values import by_value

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
    by_arm_and_variable: list[Sequence[Cell]]

    def all(self) -> list[Cell]:
        return [self.stratum_size, self.initial_group_size, *chain(*self.by_arm_and_variable)]


def counted_in(design: DesignSpec, values: RecordValues, arm: str | VirtualArm, offered: Collection[str]) -> list[Cell]:
    """A blank matches nothing, so it puts the record in no cell. Where the design has virtual arms, a record with only
    a real one adds to the sizes of its groups, but to no total.

    `offered` are the arms that it was randomized among, which no correction changes.
    """
    if not minimizes(design):
        return []
    variables = design.variables if isinstance(arm, VirtualArm) == design.settings.preserve_ratio else []
    cells, keys, fields = [], (_key(arm),), design.fields
    if all(map(values.get, design.counted_by)):
        cells.append(_initial_group(design, values.get, offered))
    if all(map(values.get, design.strata)):
        size = _stratum(design, values.get, offered)
        cells.append(size)
        for variable in variables:
            if value := values.get(variable):
                cells += _cells(size.stratum, variable, value, fields[variable]["numeric"], keys)
    return cells


def judged_by(design: DesignSpec, candidate: Candidate) -> Cells:
    inputs, fields, variables = candidate.inputs, design.fields, design.modes[candidate.mode].variables
    size = _stratum(design, inputs.__getitem__, candidate.available)
    group_size = _initial_group(design, inputs.__getitem__, candidate.available)
    keys = tuple(map(_key, contenders(design, candidate.offered(design))))
    by_variable = [_cells(size.stratum, each, inputs[each], fields[each]["numeric"], keys) for each in variables]
    return Cells(size, group_size, list(zip(*by_variable, strict=True)))


def contenders(design: DesignSpec, mode: ModeSpec) -> Sequence[str | VirtualArm]:
    """What is ranked and counted."""
    if not design.settings.preserve_ratio:
        return mode.codes
    return [VirtualArm(mode.value, name) for name in mode.virtual_arms]


def tally(
    design: DesignSpec, randomized: Iterable[tuple[RecordValues, str | VirtualArm, Collection[str]]]
) -> Counter[Cell]:
    return Counter(cell for each in randomized for cell in counted_in(design, *each))


def _stratum(design: DesignSpec, value_of: Callable[[str], str], offered: Collection[str]) -> Cell:
    if not (design.strata or design.has_availability):
        return _size_cell((), _STRATUM_SIZE)
    return _size_cell(_levels(design, design.strata, value_of) + _set_level(design, offered), _STRATUM_SIZE)


def _initial_group(design: DesignSpec, value_of: Callable[[str], str], offered: Collection[str]) -> Cell:
    if not (design.counted_by or design.has_availability):
        return _size_cell((), _INITIAL_GROUP_SIZE)
    its_set = _set_level(design, offered) if design.settings.initial_count == "stratum" else ()
    return _size_cell(_levels(design, design.counted_by, value_of) + its_set, _INITIAL_GROUP_SIZE)


def _set_level(design: DesignSpec, offered: Collection[str]) -> tuple[str, ...]:
    """The set of available arms is a further stratum. Shared counts would pour people into an arm that is rarely
    available, since it would always be behind."""
    return (SET_SEPARATOR.join(sorted(offered)),) if design.has_availability else ()


def _key(arm: str | VirtualArm) -> str:
    return arm if isinstance(arm, str) else arm.key


def _levels(design: DesignSpec, references: Sequence[str], value_of: Callable[[str], str]) -> tuple[str, ...]:
    return tuple(map(design.level, references, map(value_of, references)))


# Cached, because a batch or a replay meets the same few cells again and again.
@lru_cache(maxsize=16_384)
def _cells(stratum: str, variable: str, value: str, is_numeric: bool, arms: tuple[str, ...]) -> tuple[Cell, ...]:
    return tuple(Cell(stratum, variable, _short(by_value(value) if is_numeric else value), arm) for arm in arms)


@lru_cache(maxsize=4096)
def _size_cell(levels: tuple[str, ...], of: str) -> Cell:
    return Cell(_short(canonical_json(levels)), of)


def _short(key: str) -> str:
    """PostgreSQL cannot index a long text. Stored values are stripped, so none begins with a space."""
    return key if len(key) <= _LONGEST_KEY else " " + hashlib.sha256(key.encode()).hexdigest()
