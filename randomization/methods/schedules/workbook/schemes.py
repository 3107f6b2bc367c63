"""The Schemes tab: so many blocks of each kind, in superblocks."""

from .. import limits
from ..patterns import BlockKind
from ..plan import Scheme, SchemeRow
from ..ratios import ratio_warnings
from .procedures import read_procedure
from .tabs import Names, Tab, TabRow, quoted, rows_by_name


def read_schemes(tab: Tab, kinds: Names[BlockKind]) -> Names[Scheme]:
    used = {entry["BlockKind"] for entry in tab.entries}
    unused_kinds = [kind for name, kind in kinds.sound.items() if name not in used]
    schemes: Names[Scheme] = Names("Schemes", tab.readable)
    for name, entries in rows_by_name(tab.entries, "Scheme").items():
        rows = [row for entry in entries if (row := _read_row(entry, kinds))]
        if name:
            schemes.items[name] = _build_scheme(name, entries, rows, unused_kinds)
    return schemes


def _read_row(entry: TabRow, kinds: Names[BlockKind]) -> SchemeRow | None:
    superblock = entry.whole_number("SuperBlock", 0, limits.MAX_PLACES)
    kind = kinds.find(entry, "BlockKind")
    count = entry.whole_number("Count", 1, limits.MAX_PLACES)
    replacement = entry.yes_or_no("Replacement", blank=True)
    if entry["Parameters"] and not entry["Procedure"]:
        entry.refuse("Parameters belong to a Procedure, and this row has none. Leave them blank.")
    if kind is None or count is None or replacement is None:
        return None
    if entry["Procedure"]:
        if not replacement:
            entry.refuse("A Procedure picks no patterns, so Replacement cannot be N. Leave it blank.")
        procedure = read_procedure(entry, kind, count)
        return SchemeRow(superblock, kind, count, True, procedure) if procedure and superblock is not None else None
    if not replacement and count > kind.count:
        entry.refuse(
            f"Count is {count:,}, but without replacement the kind {quoted(kind.name)} has only {kind.count:,} "
            "patterns. Lower Count, or set Replacement to Y."
        )
        return None
    return None if superblock is None else SchemeRow(superblock, kind, count, replacement)


def _build_scheme(name: str, entries: list[TabRow], rows: list[SchemeRow], unused: list[BlockKind]) -> Scheme | None:
    if len(rows) < len(entries):
        return None
    scheme = Scheme(name, tuple(sorted(rows, key=lambda row: row.superblock)))
    for entry, row in zip(entries, rows, strict=True):
        if row.procedure and len(scheme.superblocks[row.superblock]) > 1:
            entry.refuse(f"A Procedure stands alone in its superblock, but superblock {row.superblock} has other rows.")
            return None
    if scheme.length > limits.MAX_PLACES:
        entries[0].refuse(
            f"The scheme {quoted(name)} has {scheme.length:,} places, and the limit is {limits.MAX_PLACES:,}."
        )
        return None
    for row, warning in ratio_warnings(scheme, unused):
        entries[rows.index(row)].warn(warning)
    if len(scheme.codes) == 1:
        entries[0].warn(f"The scheme {quoted(name)} gives everyone {quoted(scheme.codes[0])}.")
    elif all(map(_has_one_outcome, scheme.superblocks.values())):
        entries[0].warn(f"The scheme {quoted(name)} is not random: all seeds give the same list.")
    return scheme


def _has_one_outcome(rows: tuple[SchemeRow, ...]) -> bool:
    return (
        all(row.kind.count == 1 and not row.procedure for row in rows)
        and len({row.kind.pattern(0) for row in rows}) == 1
    )
