"""Participants to resample, read from a file of records."""

from collections.abc import Callable, Sequence
from functools import cache

from randomization.methods.simulation import Design, Minimization
from randomization.planning.levels import calculated, short_name
from trials.dictionary.calculations import calculations, sources_of
from trials.dictionary.cells import CellReader
from trials.dictionary.record import RecordValues
from trials.dictionary.schema import EVENT_COLUMN, SITE, Schema, split_reference
from trials.dictionary.values import BadValue, by_value
from trials.errors import Refusal
from trials.tables import Table, read_table

MAX_BYTES = 50_000_000


def read_sample(
    data: bytes,
    name: str,
    *,
    designs: Sequence[Design],
    extra: Sequence[str],
    schema: Schema,
    site_column: str,
    site_code: Callable[[str], str],
    encoding: str,
) -> tuple[dict[str, list[str]], list[str]]:
    """A column of levels for each of the designs' factors, the `extra` ones and any site; and notes."""
    if len(data) > MAX_BYTES:
        raise Refusal(
            f"{name} is larger than the limit of {MAX_BYTES // 1_000_000} MB. Keep only the factors' columns."
        )
    factors = list(dict.fromkeys([*(factor for design in designs for factor in design.factors), *extra]))
    readable = [each for factor in factors for each in (factor, *sources_of(schema, factor))]
    site_headers = [site_column] if site_column else [SITE, short_name(schema, SITE)]
    expected = [*site_headers, *(split_reference(each)[1] for each in readable)]
    table = read_table(data, name, expected=expected, encoding=encoding)
    site_at = table.column(*site_headers)
    if site_at is None and (site_column or SITE in factors):
        raise Refusal(f'{name} has no column "{site_headers[-1]}". Say which column holds the site.')
    if site_at is not None and SITE not in factors:
        factors.append(SITE)
    positions, formulas = _sources(table, schema, factors, site_at)
    people = [calculated(schema, each, formulas) for each in _people(table, schema, positions, site_code)]
    rows = [{each: _level(schema, each, values.get(each)) for each in factors} for values in people]
    kept = [row for row in rows if _is_complete(row, designs)]
    if not kept:
        raise Refusal(f"{name} has no participant with all of these: {', '.join(factors)}.")
    notes = [f"Participants are drawn, with replacement, from {len(kept):,} in {name}."]
    if left_out := len(rows) - len(kept):
        notes.append(f"{left_out:,} more lack a value or a mode, and are left out.")
    return {factor: [row[factor] for row in kept] for factor in factors}, notes


def _sources(table: Table, schema: Schema, factors: list[str], site_at: int | None) -> tuple[dict[str, int], list[str]]:
    """The columns to read, and the calculated fields that the file lacks."""
    formulas, positions, wanted, missing = calculations(schema), {}, list(factors), []
    for reference in wanted:
        at = site_at if reference == SITE else table.column(reference, split_reference(reference)[1])
        if at is not None:
            positions[reference] = at
        elif reference in formulas:
            wanted += [each for each in formulas[reference].sources if each not in wanted]
        else:
            missing.append(reference)
    if missing:
        raise Refusal(f"{table.name} has no column for {', '.join(missing)}. Head each column with its field's name.")
    return positions, [each for each in formulas if each in wanted and each not in positions]


def _people(
    table: Table, schema: Schema, positions: dict[str, int], site_code: Callable[[str], str]
) -> list[RecordValues]:
    """Each participant's values: from one row or, in a file with events, from all the rows of their record."""
    record_at, event_at = table.column(schema.record_field), table.column(EVENT_COLUMN)
    fields = {at: schema.references[reference] for reference, at in positions.items()}
    reader, site_of = CellReader(schema, table, fields, are_labels=False, date_order=""), cache(site_code)
    people: dict[object, dict[str, str]] = {}
    for number, cells in table.rows:
        who, event = (number, "") if record_at is None or event_at is None else (cells[record_at], cells[event_at])
        held = people.setdefault(who, {})
        for reference, at in positions.items():
            if cells[at] and (not event or split_reference(reference)[0] in ("", event)):
                try:
                    held[reference] = site_of(cells[at]) if reference == SITE else reader.read(at, cells[at])
                except BadValue as error:
                    where = f'{table.name}, row {number}, column {table.headers[at]}: "{cells[at][:60]}"'
                    raise Refusal(f"{where} {str(error).rstrip('.')}.") from None
    return [RecordValues().updated(held) for held in people.values()]


def _level(schema: Schema, reference: str, value: str) -> str:
    return by_value(value) if schema.references[reference].is_numeric else value


def _is_complete(row: dict[str, str], designs: Sequence[Design]) -> bool:
    """Whether a participant has every value that the designs need. One that only other modes use may be blank."""
    needed, spared = set[str](), set[str]()
    for design in designs:
        if isinstance(design, Minimization) and design.mode_factor:
            mode = next((each for each in design.modes if each.value == row[design.mode_factor]), None)
            if mode is None:
                return False
            needed.update(design.strata, design.initial_by, mode.variables)
            spared.update(design.variables)
        elif isinstance(design, Minimization):
            needed.update(design.strata, design.initial_by, design.variables)
        else:
            needed.update(design.factors)
        # A rule may read a question that the form asks of only some.
        spared.update(design.availability_factors if isinstance(design, Minimization) else ())
    return all(value for factor, value in row.items() if factor in needed or factor not in spared)
