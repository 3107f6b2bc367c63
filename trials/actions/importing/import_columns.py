"""The options of an import of records, and what each column of its table holds."""

from dataclasses import dataclass

from trials.dictionary.fields import possible_owners
from trials.dictionary.headers import Headers
from trials.dictionary.layout import withdrawal_column
from trials.dictionary.repeats import REPEAT_COLUMNS
from trials.dictionary.schema import EVENT_COLUMN, SITE, Schema
from trials.errors import Refusal
from trials.extensions import TakeOver
from trials.models.projects import time_zones
from trials.roles import Permission
from trials.tables import DEFAULT_ENCODING, Table, name_key

MOST_BAD_CELLS_LISTED = 20_000
ORDERS = {"num": "By the num in their diagnostics", "time": "By their time", "file": "In file order"}


@dataclass(frozen=True)
class ImportOptions:
    site_column: str = ""
    ignore_unknown_columns: bool = False
    with_allocations: bool = False
    blanks_erase: bool = False
    allow_lookalikes: bool = False
    date_order: str = ""
    check_only: bool = False
    reason: str = ""
    missing_codes: str = ""
    """Separated by commas."""
    encoding: str = DEFAULT_ENCODING
    # For allocations alone: `TakeOver` says what they mean.
    time_zone: str = ""
    order_by: str = ""
    skip_used: bool | None = None

    @property
    def permission(self) -> Permission:
        return Permission.IMPORT_ARMS if self.with_allocations else Permission.IMPORT_RECORDS

    def take_over(self) -> TakeOver | None:
        """The options for imported allocations, or None if there are none. Refuses those that would have no effect."""
        if not self.with_allocations:
            if self.time_zone or self.order_by or self.skip_used is not None:
                raise Refusal(
                    "A time zone, an order and used rows concern allocations. Leave them out, or say that the file "
                    "holds allocations made elsewhere (--with-allocations)."
                )
            return None
        spellings = {zone.casefold(): zone for zone in time_zones()} if self.time_zone else {"": ""}
        zone = spellings.get(self.time_zone.casefold())
        if zone is None:
            raise Refusal(f'"{self.time_zone[:60]}" is not a time zone. Give one such as Europe/London or UTC.')
        return TakeOver(zone, self.order_by, self.skip_used, self.check_only)


def refuse(name: str, problems: list[str]) -> None:
    """Lists far more problems than other refusals do, so that a file can be corrected in one go."""
    if problems:
        summary = f"Nothing was imported from {name}. Correct these and import it again:"
        raise Refusal(summary, problems, most_shown=MOST_BAD_CELLS_LISTED)


class Columns:
    """Finds the position of each column in the table. Refuses a table that lacks one, or has unknown ones."""

    def __init__(self, schema: Schema, table: Table, options: ImportOptions) -> None:
        headers = Headers(schema)
        names, self.are_labels, problems = headers.match(table)
        positions = {name: at for at, name in names.items()}
        if schema.record_field not in positions:
            # Report nothing else: if the header row is missing, the "headers" are a participant's details.
            refuse(table.name, [f'There is no column "{schema.record_field}", which names the record.'])
        self.name = positions[schema.record_field]
        self.site = table.column(options.site_column) if options.site_column else positions.get(SITE)
        self.event, self.repeat_form, self.repeat_instance = map(positions.get, (EVENT_COLUMN, *REPEAT_COLUMNS))
        self.fields = {at: schema.columns[name] for at, name in names.items() if name in schema.columns}
        if options.site_column and self.site is None:
            problems.append(f'There is no column "{options.site_column}", which was given as the site column.')
        if len(schema.named_events) > 1 and self.event is None:
            problems.append(f'This project has events, so the file needs a column "{EVENT_COLUMN}".')
        self.notes: list[str] = []
        unmatched = {at: name_key(header) for at, header in enumerate(table.headers) if at not in names}
        self.withdrawn = next((at for at, key in unmatched.items() if key == withdrawal_column(schema)), None)
        others = [at for at in unmatched if at not in (self.site, self.withdrawn)]
        left_out: dict[str, list[str]] = {}
        for at in [] if problems and self.are_labels else others:
            header = table.headers[at]
            field = next(filter(None, map(schema.fields.get, possible_owners(name_key(header)))), None)
            if headers.is_of_a_survey(header):
                self.notes.append(f"Left out, as there are no surveys here: {header}.")
            elif field is None:
                left_out.setdefault("not in the dictionary", []).append(header)
            elif field.type == "checkbox":
                left_out.setdefault("not written field___code, with one of the field's codes", []).append(header)
            elif any(row.cells[at] for row in table.rows):
                left_out.setdefault("of a field that takes no such values", []).append(header)
        for why, columns in left_out.items():
            listed = ", ".join(column[:100] for column in columns[:200])
            if options.ignore_unknown_columns:
                self.notes.append(f"Left out, as {why}: {listed}.")
            else:
                problems.append(f"These columns are {why}: {listed}. Correct them, or ignore unknown columns.")
        refuse(table.name, problems)
