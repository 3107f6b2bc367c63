"""Slices of a table held as columns, and turned into rows or CSV text.

Nearly every cell of a schedule is a number or one of a few texts. Having `trials.tables` encode each text once, and
not once a row, writes the same bytes several times as fast.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trials.tables import csv_text


@dataclass(frozen=True)
class Coded:
    """Each row holds `values[index]`. Indexes in two dimensions stand for several columns."""

    values: Sequence[str | int]
    indexes: NDArray[np.integer]


@dataclass(frozen=True)
class Ids:
    """Texts that differ only in their digits, so that either all of them need encoding or none does."""

    texts: list[str]


# A text or an integer is the same on every row. An array holds numbers that are not negative.
Column = str | int | Coded | Ids | NDArray[np.int64] | NDArray[np.float64]


@dataclass(frozen=True)
class Slice:
    length: int
    columns: Sequence[Column]

    def rows(self) -> Iterator[Sequence[object]]:
        return zip(*chain.from_iterable(map(self._plain, self.columns)), strict=True)

    def _plain(self, column: Column) -> Iterable[Iterable[object]]:
        if isinstance(column, Coded):
            return _looked_up(column.values, column.indexes.reshape(self.length, -1).T)
        if isinstance(column, Ids):
            return [column.texts]
        if isinstance(column, np.ndarray):
            # A workbook would drop the last digits of a random number, so it goes in as text.
            return [map(str, column.tolist()) if column.dtype.kind == "f" else column.tolist()]
        return [repeat(column, self.length)]

    def csv_text(self) -> str:
        """What `write_csv` writes for `rows()`."""
        pieces = [_encoded(each).replace("%", "%%") if isinstance(each, str | int) else "%s" for each in self.columns]
        line = ",".join(pieces) + "\n"
        varying = [_encoded_column(column) for column in self.columns if not isinstance(column, str | int)]
        return "".join([line % cells for cells in zip(*varying, strict=True)])


def _looked_up(values: Sequence[object], indexes: NDArray[np.integer]) -> list[Any]:
    result: list[Any] = np.array(values, object).take(indexes).tolist()
    return result


def _encoded_column(column: Coded | Ids | NDArray[np.int64] | NDArray[np.float64]) -> Iterable[object]:
    if isinstance(column, Coded):
        cells = _looked_up(list(map(_encoded, column.values)), column.indexes)
        return cells if column.indexes.ndim == 1 else map(",".join, cells)
    if isinstance(column, Ids):
        return column.texts if _encoded(column.texts[0]) == column.texts[0] else map(_encoded, column.texts)
    numbers: list[object] = column.tolist()
    return numbers


def _encoded(value: str | int) -> str:
    return _encoded_text(value) if isinstance(value, str) else str(value)


@lru_cache(maxsize=1024)
def _encoded_text(text: str) -> str:
    return csv_text(("", ""), [("", text)]).partition("\n")[2][1:-1]
