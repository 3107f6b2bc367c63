"""The Blocks tab: block kinds from rows marked Y, N and X."""

import re
from collections.abc import Collection

from .. import limits
from ..patterns import BlockKind, Pattern
from ..plan import Treatment
from .tabs import Names, Tab, TabRow, bare_letters, did_you_mean, quoted, rows_by_name
from .treatments import split_codes

_PERMUTE = {"y": "Y", "yes": "Y", "n": "N", "no": "N", "x": "X"}
_WORD = re.compile(r"[^\W\d]\w*")


def read_kinds(tab: Tab, treatments: Names[Treatment], dose_codes: Collection[str]) -> Names[BlockKind]:
    reader = _PatternReader(tab, treatments, dose_codes)
    kinds: Names[BlockKind] = Names("Blocks", tab.readable)
    for name, entries in rows_by_name(tab.entries, "BlockKind").items():
        rows = [(entry, _permute(entry), reader.read(entry)) for entry in entries]
        sound = [(entry, permute, pattern) for entry, permute, pattern in rows if permute and pattern]
        if name:
            kinds.items[name] = _build_kind(name, sound, complete=len(sound) == len(rows))
    if len({code for kind in kinds.sound.values() for code in kind.codes}) > limits.MAX_TREATMENTS:
        tab.entries[-1].refuse(f"There are more treatments than the limit of {limits.MAX_TREATMENTS:,}.")
    return kinds


def _permute(entry: TabRow) -> str | None:
    permute = _PERMUTE.get(entry["Permute"].casefold())
    if permute is None:
        entry.refuse(
            f"Permute is {entry.shown('Permute')}. Give Y (every ordering), N (this pattern) or X (leave it out)."
        )
    return permute


def _is_permuted(entry: TabRow) -> bool:
    return _PERMUTE.get(entry["Permute"].casefold()) == "Y"


class _PatternReader:
    """Reads Treatments cells. One without commas is a single code, or a run of one-letter codes such as AAPP."""

    def __init__(self, tab: Tab, treatments: Names[Treatment], dose_codes: Collection[str]) -> None:
        self._treatments = treatments
        self._declared = bool(treatments.items)
        self._spellings: dict[str, str] = {}
        self._doubted: set[str] = set()
        if self._declared:
            self._known = set(treatments.items)
            self._one_letter = all(len(code) == 1 for code in self._known.difference(dose_codes))
        else:
            cells = [entry["Treatments"] for entry in tab.entries]
            self._known = {code.strip() for cell in cells if "," in cell or len(cell) == 1 for code in cell.split(",")}
            permuted = {entry["Treatments"] for entry in tab.entries if _is_permuted(entry)} - self._known
            self._known.update(*(cell for cell in permuted if cell.isalpha() and (cell.isupper() or cell.islower())))
            words = {cell for cell in cells if _WORD.fullmatch(cell) and not self._looks_like_run(cell)}
            self._known.update(words - permuted)
            self._one_letter = all(len(code) <= 1 for code in self._known)

    def read(self, entry: TabRow) -> Pattern | None:
        cell = entry["Treatments"]
        if not cell:
            entry.refuse("Treatments is blank. Give codes separated by commas, such as A,A,P,P.")
            return None
        pattern = split_codes(entry, "Treatments") if "," in cell or cell in self._known else self._read_run(entry)
        if pattern and self._declared:
            unknown = [code for code in dict.fromkeys(pattern) if code not in self._known]
            for code in unknown:
                entry.refuse(f"Unknown code {quoted(code)}: it is not in Treatments.{did_you_mean(code, self._known)}")
            if unknown:
                return None
        elif pattern:
            self._warn_of_doubtful_codes(entry, pattern)
        return pattern

    def _warn_of_doubtful_codes(self, entry: TabRow, pattern: Pattern) -> None:
        """With no Treatments tab a slip makes a new arm, and aapp or 1122 on an N row is one code."""
        for code in dict.fromkeys(pattern):
            letters = bare_letters(code)
            # Patterns of one kind are often one another's orderings.
            key = "".join(sorted(letters)) if len(pattern) == 1 else letters
            other = self._spellings.setdefault(key, code)
            if code in self._doubted or not letters:
                continue
            if len(letters) >= 2 * len(set(letters)):
                entry.warn(f"{quoted(code)} is read as one code. Separate codes by commas, or add a Treatments tab.")
            elif other != code:
                entry.warn(f"{quoted(code)} and {quoted(other)} are read as two arms. If so, add a Treatments tab.")
            self._doubted.add(code)

    def _looks_like_run(self, cell: str) -> bool:
        return self._known.issuperset(cell) or (cell.isalpha() and cell.isupper())

    def _read_run(self, entry: TabRow) -> Pattern | None:
        cell = entry["Treatments"]
        permuted = _is_permuted(entry)
        if len(cell) > limits.MAX_BLOCK_SIZE:
            entry.refuse(f"Treatments has more codes than the limit of {limits.MAX_BLOCK_SIZE:,}.")
            return None
        if self._one_letter and self._looks_like_run(cell):
            if not (self._declared or self._known.issuperset(cell)) and len(set(cell)) == len(cell) > 2:
                entry.warn(f"{quoted(cell)} is read as {len(cell)} codes. If it is one, list it in a Treatments tab.")
            return tuple(cell)
        if not self._treatments.readable:
            return None
        # Nobody permutes a single code, so such a cell was meant to be several.
        if self._known.issuperset(cell) or (not self._declared and (permuted or self._looks_like_run(cell))):
            entry.refuse(
                f"{quoted(cell)} could be one code or several. Separate codes by commas, "
                "or list it in the Treatments tab if it is one."
            )
            return None
        return split_codes(entry, "Treatments")


def _build_kind(name: str, rows: list[tuple[TabRow, str, Pattern]], *, complete: bool) -> BlockKind | None:
    """`complete` is false when a row of this kind could not be read; what follows from that is not reported."""
    if not rows:
        return None
    first, _, first_pattern = rows[0]
    patterns: dict[str, dict[Pattern, TabRow]] = {"Y": {}, "N": {}, "X": {}}
    for entry, permute, pattern in rows:
        key = tuple(sorted(pattern)) if permute == "Y" else pattern
        earlier = patterns[permute].get(key)
        if len(pattern) != len(first_pattern):
            entry.refuse(
                f"Mixed lengths in the kind {quoted(name)}: this pattern has {len(pattern)} codes, and that of "
                f"row {first.number} has {len(first_pattern)}. Make a kind for each length."
            )
            complete = False
        elif earlier is None:
            patterns[permute][key] = entry
        elif permute == "Y":
            entry.warn(f"This row adds nothing: row {earlier.number} gives the same orderings, and each counts once.")
        elif permute == "N":
            entry.refuse(f"This N pattern is repeated from row {earlier.number}. Delete one of them.")
        else:
            entry.refuse(f"This X excludes nothing: row {earlier.number} already leaves the pattern out.")

    fixed, excluded = _reconcile(name, patterns, complete=complete)
    if not complete:
        return None
    if len(patterns["Y"]) > limits.MAX_PERMUTED_ROWS:
        first.refuse(f"The kind {quoted(name)} has more Y rows than the limit of {limits.MAX_PERMUTED_ROWS}.")
        return None
    kind = BlockKind(name, permuted=patterns["Y"], fixed=fixed, excluded=excluded) if patterns["Y"] or fixed else None
    if kind is None or kind.count == 0:
        first.refuse(f"The kind {quoted(name)} is left empty, with no pattern to draw. Add a Y or N row.")
    elif kind.count > limits.MAX_PATTERNS:
        first.refuse(f"The kind {quoted(name)} has over 2^32 ({limits.MAX_PATTERNS:,}) patterns. Use smaller blocks.")
    else:
        return kind
    return None


def _reconcile(
    name: str, patterns: dict[str, dict[Pattern, TabRow]], *, complete: bool
) -> tuple[list[Pattern], list[Pattern]]:
    """The N patterns that stand, and the X patterns that are taken from the orderings of Y rows."""
    fixed, excluded = [], []
    for pattern, entry in patterns["N"].items():
        if permuted := patterns["Y"].get(tuple(sorted(pattern))):
            entry.refuse(f"This N pattern is repeated: the Y of row {permuted.number} gives it too. Delete this row.")
        elif pattern not in patterns["X"]:
            fixed.append(pattern)
    for pattern, entry in patterns["X"].items():
        if tuple(sorted(pattern)) in patterns["Y"]:
            excluded.append(pattern)
        elif pattern not in patterns["N"] and complete:
            entry.refuse(f"This X excludes nothing: the kind {quoted(name)} has no such pattern. Correct or delete it.")
    return fixed, excluded
