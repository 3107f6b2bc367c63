"""What a spreadsheet's cells mean: numbers, levels, and each column's likely kind."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from trials.dictionary.fields import FieldSpec
from trials.dictionary.values import BadValue, by_value, clean_value, plain_number
from trials.tables import NumberStyle, Table, header_key

from . import limits
from .inputs import Covariate, Kind

_NUMBER = FieldSpec("number", "clusters", validation="number")
_MISSING = frozenset(["", "na", "n/a", "nan", "null", ".", "-", "?", "missing"])
_SCALES = (
    ("none", "very low", "low", "med", "mid", "middle", "medium", "moderate", "high", "very high"),
    ("very small", "small", "med", "medium", "large", "very large"),
    ("very poor", "poor", "fair", "good", "very good", "excellent"),
    ("none", "mild", "moderate", "severe"),
    ("never", "rarely", "sometimes", "often", "always"),
)


@dataclass(frozen=True)
class Suggestion:
    """A guess for the user to confirm."""

    name: str
    kind: Kind
    levels: tuple[str, ...]
    """The distinct values in order, for numbers too; empty where they are too many to be levels."""
    counts: tuple[int, ...]
    missing: int
    could_be_id: bool

    @property
    def covariate(self) -> Covariate:
        if self.kind == "number":
            return Covariate(self.name)
        scores = range(1, len(self.levels) + 1) if self.kind == "ordinal" else ()
        return Covariate(self.name, self.kind, self.levels, tuple(map(str, scores)))


def level_key(text: str) -> str:
    """The key by which levels are matched: it ignores letter case, stray spaces and how a number is spelled."""
    return by_value(header_key(text))


def is_missing(text: str) -> bool:
    return header_key(text) in _MISSING


def read_number(style: NumberStyle, text: str) -> str:
    """Return a cell's number in a standard spelling, or raise BadValue."""
    return by_value(clean_value(_NUMBER, plain_number(style, text)))


def suggest_columns(table: Table) -> list[Suggestion]:
    r"""Guess whether each column holds numbers, ordered levels or unordered levels, for the user to confirm.

    Args:
        table: From `read_cluster_table`.

    Source: docs/clusters.md, "In the app".

    >>> from randomization.methods import clusters
    >>> table = clusters.read_cluster_table(b"size,area,need\n120,town,low\n85,rural,high\n60,town,medium\n", "a.csv")
    >>> [(column.name, column.kind) for column in clusters.suggest_columns(table)]
    [('size', 'number'), ('area', 'nominal'), ('need', 'ordinal')]
    """
    return [_suggest(name, [row.cells[index] for row in table.rows]) for index, name in enumerate(table.headers)]


def _suggest(name: str, cells: Sequence[str]) -> Suggestion:
    present = [cell for cell in cells if not is_missing(cell)]
    counts = Counter(map(level_key, present))
    spelling = {level_key(cell): cell for cell in reversed(present)}
    numbers = {key: number for key in counts if (number := _number_or_none(key)) is not None}
    scale = next((scale for scale in _SCALES if len(counts) > 2 and set(counts) <= set(scale)), None)
    kind: Kind = "nominal"
    keys = sorted(counts, key=lambda key: (key not in numbers, numbers.get(key, 0), key))
    # A column of numbers with a few typos stays numeric, so that the typos are reported later, each with its row.
    if len(numbers) == len(counts) or len(numbers) > max(4, 0.75 * len(counts)):
        kind = "number"
    elif scale:
        kind, keys = "ordinal", sorted(counts, key=scale.index)
    keys = keys if len(keys) <= limits.MAX_LEVELS else []
    levels = tuple(spelling[key] for key in keys)
    missing = len(cells) - len(present)
    return Suggestion(name, kind, levels, tuple(counts[key] for key in keys), missing, len(counts) == len(cells))


def _number_or_none(text: str) -> Decimal | None:
    """1,250 is a number whatever its comma means, and that is all that a suggestion needs."""
    try:
        return Decimal(read_number(NumberStyle("," if "," in text else "."), text))
    except BadValue:
        return None
