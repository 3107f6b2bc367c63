"""REDCap's data dictionary file, in and out."""

from collections.abc import Iterable, Mapping
from dataclasses import astuple, fields, replace
from typing import Any

from trials.dictionary.checks import MAX_FIELDS, field_errors
from trials.dictionary.errors import BadValue
from trials.dictionary.fields import FieldSpec
from trials.dictionary.moments import is_date, order_of, read_moment
from trials.errors import Refusal
from trials.tables import DEFAULT_ENCODING, Table, csv_text, date_readings, orders_shown, protect, read_table

# Each column as a download spells it, then as the API does; in the order of FieldSpec's attributes.
_HEADERS = [
    ("Variable / Field Name", "field_name"),
    ("Form Name", "form_name"),
    ("Section Header", "section_header"),
    ("Field Type", "field_type"),
    ("Field Label", "field_label"),
    ("Choices, Calculations, OR Slider Labels", "select_choices_or_calculations"),
    ("Field Note", "field_note"),
    ("Text Validation Type OR Show Slider Number", "text_validation_type_or_show_slider_number"),
    ("Text Validation Min", "text_validation_min"),
    ("Text Validation Max", "text_validation_max"),
    ("Identifier?", "identifier"),
    ("Branching Logic (Show field only if...)", "branching_logic"),
    ("Required Field?", "required_field"),
    ("Custom Alignment", "custom_alignment"),
    ("Question Number (surveys only)", "question_number"),
    ("Matrix Group Name", "matrix_group_name"),
    ("Matrix Ranking?", "matrix_ranking"),
    ("Field Annotation", "field_annotation"),
]
_COLUMNS = dict(zip((attribute.name for attribute in fields(FieldSpec)), _HEADERS, strict=True))
API_HEADERS = [api for _, api in _HEADERS]
# As older releases of REDCap, and R's packages, spell them.
_OTHER_HEADERS = {
    "name": ("Variable Name", "Variable/Field Name"),
    "choices_or_formula": ("Choices OR Calculations", "choices_calculations_or_slider_labels"),
    "validation": ("Text Validation Type", "Text Validation"),
    "branching": ("branching_logic_show_field_only_if",),
    "question_number": ("question_number_surveys_only",),
}
_OLD_VALIDATIONS = {"int": "integer", "float": "number"} | {
    kind: f"{kind}_ymd" for kind in ("date", "datetime", "datetime_seconds")
}
_LIMITS = ("minimum", "maximum")
_YES, _NO = ("y", "yes", "1", "true"), ("", "n", "no", "0", "false")


def read_dictionary(data: bytes, name: str, *, encoding: str = DEFAULT_ENCODING) -> list[FieldSpec]:
    table = read_table(data, name, expected=[header for pair in _HEADERS for header in pair], encoding=encoding)
    positions = {
        attribute: table.column(*headers, *_OTHER_HEADERS.get(attribute, ())) for attribute, headers in _COLUMNS.items()
    }
    missing = [_COLUMNS[each][0] for each in ("name", "form", "type", "label") if positions[each] is None]
    if missing:
        raise Refusal(f"{name} is not a REDCap data dictionary.", [f'It has no column "{each}".' for each in missing])
    if len(table.rows) > MAX_FIELDS:
        raise Refusal(f"{name} has {len(table.rows):,} fields, and the limit is {MAX_FIELDS:,}.")
    # A misspelled "Identifier?" column would otherwise put names in the audit trail for good.
    problems = [
        f'The column "{header}" is not one of a dictionary\'s. Correct its name or remove it.'
        for position, header in enumerate(table.headers)
        if position not in positions.values()
        and None in positions.values()
        and any(row.cells[position] for row in table.rows)
    ]
    blank = _word_for_blank(table, positions)
    foreign = _foreign_orders(table, positions)
    found: dict[str, FieldSpec] = {}
    for row in table.rows:
        cells: dict[str, Any] = {each: row.cells[at] for each, at in positions.items() if at is not None}
        cells = {each: "" if text == blank else text for each, text in cells.items()}
        faults = []
        for flag in ("identifier", "required"):
            text = cells.get(flag, "")
            cells[flag] = text.lower() in _YES
            if text.lower() not in _YES + _NO:
                faults.append(f'"{_COLUMNS[flag][0]}" must be y or blank, not "{text}".')
        for keyword in ("name", "form", "type", "validation"):
            cells[keyword] = cells.get(keyword, "").lower()
        cells["validation"] = _OLD_VALIDATIONS.get(cells["validation"], cells["validation"])
        field, doubts = _with_limits_year_first(FieldSpec(**cells), foreign)
        faults += doubts or field_errors(field)
        if field.name in found:
            faults.append(f"{field.name} is listed twice.")
        found[field.name] = field
        problems += [f"Row {row.number}: {fault}" for fault in faults]
    if problems:
        raise Refusal(f"{name} cannot be used.", problems)
    return list(found.values())


def dictionary_row(spec: FieldSpec) -> list[str]:
    return [("y" if cell else "") if isinstance(cell, bool) else cell for cell in astuple(spec)]


def dictionary_table(specs: Iterable[FieldSpec]) -> tuple[list[str], Iterable[list[str]]]:
    """The headers and rows of a file that REDCap would take."""
    # REDCap keeps a spreadsheet from running @HIDDEN with a space, and would take an apostrophe as part of the text.
    rows = (
        [cell if protect(cell) == cell or cell[0] == "'" else f" {cell}" for cell in dictionary_row(spec)]
        for spec in specs
    )
    return [download for download, _ in _HEADERS], rows


def write_dictionary(specs: Iterable[FieldSpec]) -> str:
    return csv_text(*dictionary_table(specs))


def _foreign_orders(table: Table, positions: Mapping[str, int | None]) -> set[str]:
    """The date orders that limits are written in although their fields use another, as after a spreadsheet's save."""
    validation_at, places = positions["validation"], [at for each in _LIMITS if (at := positions[each]) is not None]
    return {
        order
        for _, cells in table.rows
        for order in orders_shown(cells[at] for at in places)
        if validation_at is not None and not cells[validation_at].lower().endswith(order)
    }


def _with_limits_year_first(field: FieldSpec, foreign: set[str]) -> tuple[FieldSpec, list[str]]:
    if not is_date(field) or not (foreign or order_of(field) == "ymd"):
        return field, []
    order = next(iter(foreign)) if len(foreign) == 1 else ""
    respelled = {each: text for each in _LIMITS if date_readings(text := getattr(field, each)).days.keys() - {""}}
    try:
        meant: dict[str, Any] = {
            each: read_moment(field, text, order, needs_clock=False) for each, text in respelled.items()
        }
    except BadValue:
        return field, [f"The day or the month could be first in the limits of {field.name}. Write them YYYY-MM-DD."]
    return replace(field, **meant), []


def _word_for_blank(table: Table, positions: Mapping[str, int | None]) -> str:
    """Return "NA" if the file was written by R, which shows in columns where NA can mean only a blank. Otherwise ""."""
    telling = [at for each in ("identifier", "required", "validation") if (at := positions[each]) is not None]
    return "NA" if any(row.cells[at] == "NA" for row in table.rows for at in telling) else ""
