"""Takes over the allocations that a running trial made elsewhere."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from django.utils import timezone

from randomization.actions import counts
from randomization.actions.conduct import duplicates
from randomization.actions.designs import required_version
from randomization.actions.ledger import Ledger
from randomization.cells import tally
from randomization.design.spec import DesignSpec
from randomization.models import Allocation
from randomization.result import Result, draw_fake
from randomization.screening import mode_of
from randomization.virtual_arms import named_in
from trials.access import Access
from trials.dictionary.fields import FieldSpec
from trials.dictionary.schema import Schema
from trials.dictionary.values import BadValue, clean_value, is_date
from trials.extensions import ImportedCells, Taken, TakeOver
from trials.models import schema_of
from trials.models.records import values_of
from trials.roles import Permission

_LONGEST_CODE = 100


def take(access: Access, rows: Sequence[ImportedCells], wanted: TakeOver | None) -> Taken:
    return take_over(access, rows) if wanted else pass_over(access, rows)


def pass_over(access: Access, rows: Sequence[ImportedCells]) -> Taken:
    """An ordinary import. No answer may depend on whether a cell matches the real arm, so none is compared."""
    if not rows:
        return Taken()
    field = required_version(access.project).spec.field
    randomized = set(access.project.run.allocations.values_list("record", flat=True))
    # Leaving such a cell out quietly would let somebody who already has an arm be randomized again.
    problems = [
        f"Row {row.row}, column {field}: record {row.record} has an allocation in the file but none here. Import with "
        "allocations, as a statistician, or empty the column."
        for row in rows
        if row.cells.get(field) and row.record.pk not in randomized
    ]
    columns = dict.fromkeys(reference for row in rows for reference in row.cells)
    return Taken(problems, [f"Left out, as only randomization fills them: {', '.join(columns)}."])


def take_over(access: Access, rows: Sequence[ImportedCells]) -> Taken:
    """In the import's transaction, once its records and values are stored."""
    access.require(Permission.IMPORT_ARMS)
    project = access.project
    version = required_version(project)
    design, schema, run = version.spec, schema_of(project), project.run
    randomized = set(run.allocations.values_list("record", flat=True))
    if run.is_live and randomized:
        return Taken(["A live trial takes earlier allocations only once, and only before its own first."])
    rows = _one_per_record(rows, design)
    if not rows:
        return Taken([f"No row has an allocation in the column {design.field}."])
    values = values_of(row.record for row in rows)
    ledger = Ledger(project, access.actor, version, Allocation.Source.IMPORTED)
    problems, counted, now = [], [], timezone.now()
    for row in rows:
        held = values[row.record.pk]
        try:
            if row.record.pk in randomized:
                raise BadValue(f"{design.field}: record {row.record} is already randomized, and that cannot change")
            arm, fake = _arm(schema, row, design.field), _arm(schema, row, design.fake_field)
            at = _time(schema, row, design.time_field, now)
        except BadValue as error:
            problems.append(f"Row {row.row}, column {error}.")
            continue
        choices = list(schema.references[design.field].choices)
        codes = design.modes[mode_of(design, held) or 0].proportional_list if design.modes else choices
        if codes and not fake:
            fake = codes[draw_fake(codes, ledger.key, ledger.next_number)]
        diagnostics = row.cells.get(design.diagnostic_field, "")
        # A virtual arm from another trial's export must not pass for one that was drawn here.
        result = Result(arm, fake, f"Imported: {diagnostics}" if named_in(diagnostics) else diagnostics)
        ledger.allocate(row.record, result, site=held.site, inputs={ref: held.get(ref) for ref in design.inputs}, at=at)
        counted.append((held, arm))
    if not problems:
        ledger.write()
        counts.add(run, tally(design, counted))
        duplicates.remember(run, design, ((row.record, values[row.record.pk]) for row in rows))
    return Taken(problems, [f"Earlier allocations taken over: {len(counted):,}."])


def _one_per_record(rows: Sequence[ImportedCells], design: DesignSpec) -> list[ImportedCells]:
    """In the order of the rows that hold the arm, with any time, fake or diagnostics from other events' rows."""
    cells: dict[int, dict[str, str]] = {}
    for row in rows:
        cells.setdefault(row.record.pk, {}).update(row.cells)
    return [ImportedCells(row.row, row.record, cells[row.record.pk]) for row in rows if row.cells.get(design.field)]


def _arm(schema: Schema, row: ImportedCells, reference: str) -> str:
    text = row.cells.get(reference, "")
    try:
        if len(text) > _LONGEST_CODE:
            raise BadValue(f"must be at most {_LONGEST_CODE} characters long")
        return clean_value(schema.references[reference], text) if text else ""
    except BadValue as error:
        raise BadValue(f"{reference}: the arm {error}") from None


def _time(schema: Schema, row: ImportedCells, reference: str, now: datetime) -> datetime:
    """A time with no offset is taken as UTC, as exports write it."""
    text = row.cells.get(reference, "")
    if not text:
        return now
    field: FieldSpec = schema.references[reference]
    try:
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            moment = datetime.fromisoformat(clean_value(field, text) if is_date(field) else "")
        moment = moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise BadValue(f'{reference}: "{text[:60]}" must be a time, written YYYY-MM-DD HH:MM:SS') from None
    if moment > now + timedelta(days=1):
        raise BadValue(f'{reference}: "{text}" is in the future')
    return moment
