"""A whole trial in one spreadsheet, as the command takes it: earlier blocks, and the rows to allocate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from trials.tables import Table, header_key

from .cells import level_key, suggest_columns
from .draw import ARMS
from .errors import ClusterError, refuse
from .inputs import Block, Covariate, Options
from .problem import Problem
from .reading import find_columns, read_blocks, read_clusters

ADDED_COLUMNS = ("block", "code", "arm")


@dataclass(frozen=True)
class Layout:
    """What the columns are for."""

    id: str
    covariates: Sequence[str] = ()
    """If empty, every column that has no other use."""
    codings: Sequence[Covariate] = ()
    """For the covariates that are not plain numbers of weight 1."""
    block: str | None = None
    code: str | None = None
    recruited: str | None = None

    @property
    def roles(self) -> list[str]:
        return [name for name in (self.id, self.block, self.code, self.recruited) if name]

    @property
    def headers(self) -> list[str]:
        return [*self.roles, *self.covariates, *(coding.name for coding in self.codings)]


def read_problem(
    table: Table,
    layout: Layout,
    options: Options,
    *,
    code1_size: int | None = None,
    intervention_code: int | None = None,
) -> Problem:
    if bool(layout.block) != bool(layout.code) or (layout.recruited and not layout.block):
        raise ClusterError("Earlier blocks need both --block and --arm.")
    find_columns(table, layout.headers)
    if len(set(find_columns(table, layout.roles))) < len(layout.roles):
        raise ClusterError("The id, the block, the arm and the recruitment each need a column of their own.")
    _refuse_overwriting(table, layout)
    covariates = _covariates(table, layout)
    clusters = read_clusters(table, layout.id, covariates)
    earlier: tuple[Block, ...] = ()
    block = Block("1", clusters)
    if layout.block and layout.code:
        earlier, block = read_blocks(table, clusters, layout.block, layout.code, layout.recruited)
        intervention_code = _intervention_code(table, layout.code, intervention_code)
    try:
        return Problem(covariates, block, earlier, options, code1_size, intervention_code)
    except ClusterError as error:
        raise ClusterError([f"{table.name}: {fault}" for fault in error.faults]) from None


def _refuse_overwriting(table: Table, layout: Layout) -> None:
    """The output has columns of its own, and they must not replace anybody's data."""
    for name, role in zip(ADDED_COLUMNS, (layout.block, layout.code, layout.code), strict=True):
        column = table.column(name)
        if column is None or (role and column == table.column(role)):
            continue
        own = {"", *ARMS, "code 0", "code 1"} if name == "arm" and role else {""}
        if any(header_key(row.cells[column]) not in own for row in table.rows):
            raise ClusterError(
                f'{table.name} has values in a column "{table.headers[column]}", which the output would replace. '
                "If they come from an earlier draw, pass --block block --arm code. Otherwise rename the column."
            )


def _covariates(table: Table, layout: Layout) -> tuple[Covariate, ...]:
    taken = {table.column(name) for name in (*layout.roles, *ADDED_COLUMNS)}
    named = find_columns(table, layout.covariates)
    refuse([f'"{table.headers[at]}" has another use, so it cannot be a covariate.' for at in named if at in taken])
    columns = named or [at for at in range(len(table.headers)) if at not in taken]
    codings = {table.column(coding.name): coding for coding in layout.codings}
    refuse([f'"{each.name}" is not among the covariates.' for at, each in codings.items() if at not in columns])
    covariates = [replace(codings.get(at, Covariate("")), name=table.headers[at]) for at in columns]
    guesses = suggest_columns(table)
    refuse(
        [
            f'{table.name}: the column "{covariate.name}" does not hold numbers. Give its levels, as in '
            f'--nominal "{covariate.name}={",".join(guess.levels[:8])}{"" if 0 < len(guess.levels) <= 8 else ",..."}", '
            "or leave it out with --covariates."
            for covariate, guess in zip(covariates, (guesses[at] for at in columns), strict=True)
            if covariate.kind == "number" and guess.kind != "number" and not _has_digits(guess.levels)
        ]
    )
    return tuple(covariates)


def _has_digits(levels: Sequence[str]) -> bool:
    """Whether the values look like badly written numbers. Those are reported later, each with its row."""
    return bool(levels) and all(any(map(str.isdigit, level)) and not level[0].isalpha() for level in levels)


def _intervention_code(table: Table, code_column: str, given: int | None) -> int | None:
    """Which code is the intervention, as the earlier rows' arms show it."""
    found = set() if given is None else {given}
    (code_at,), arm_at = find_columns(table, [code_column]), table.column("arm")
    for row in table.rows:
        if arm_at is not None and (arm := header_key(row.cells[arm_at])) in ARMS:
            if not (code := level_key(row.cells[code_at])):
                raise ClusterError(
                    f"{table.name}, row {row.number}: this cluster has an arm but no code. "
                    "Restore its code if it was drawn, or clear its arm if it is new."
                )
            found.add(int(code) if arm == "intervention" else 1 - int(code))
    if len(found) > 1:
        raise ClusterError(
            f"{table.name}: the codes, the arms and any --intervention-code disagree on which code is the "
            "intervention. Restore the earlier rows from allocation.csv."
        )
    return found.pop() if found else None
