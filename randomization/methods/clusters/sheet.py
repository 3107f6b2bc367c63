"""A whole trial in one spreadsheet, as the command takes it: earlier blocks, and the rows to allocate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from trials.tables import Table, header_key

from .cells import level_key, suggest_columns
from .checks import design_faults
from .design import Design
from .errors import ClusterError, refuse
from .inputs import Block, Covariate, Options
from .problem import Problem
from .reading import find_columns, names_arms, read_blocks, read_clusters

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
    design: Design = Design(),  # noqa: B008
    code1_size: int | None = None,
    intervention_code: int | None = None,
) -> Problem:
    if bool(layout.block) != bool(layout.code) or (layout.recruited and not layout.block):
        raise ClusterError("Earlier blocks need both --block and --arm.")
    refuse(list(design_faults(design)))
    find_columns(table, [*layout.headers, *design.stratify, *(name for name, _ in design.limits)])
    if len(set(find_columns(table, layout.roles))) < len(layout.roles):
        raise ClusterError("The id, the block, the arm and the recruitment each need a column of their own.")
    design = _under_headers(table, design)
    if layout.code and header_key(layout.code) == "arm" and table.column("code") is not None and design.arms:
        # The output's own columns: the codes say the same as the arms, and also how the labels were shuffled.
        layout = replace(layout, code="code")
    _refuse_overwriting(table, layout, design)
    covariates = _covariates(table, layout, design)
    clusters = read_clusters(table, layout.id, covariates, design.stratify)
    labels = None
    earlier: tuple[Block, ...] = ()
    block = Block("1", clusters)
    if layout.block and layout.code:
        earlier, block = read_blocks(table, clusters, layout.block, layout.code, layout.recruited, design)
        labels = _labels(table, layout.code, design, intervention_code) if earlier else None
        if labels and design.has_two_arms:
            intervention_code, labels = labels.index(0), None
    try:
        return Problem(covariates, block, earlier, options, code1_size, intervention_code, design, labels=labels)
    except ClusterError as error:
        raise ClusterError([f"{table.name}: {fault}" for fault in error.faults]) from None


def _under_headers(table: Table, design: Design) -> Design:
    """The design with its columns spelled as the file has them."""
    stratify = dict.fromkeys(table.headers[at] for at in find_columns(table, design.stratify))
    limits = [(table.headers[find_columns(table, [name])[0]], gap) for name, gap in design.limits]
    return Design(design.arms, design.wedge, stratify, limits)


def _refuse_overwriting(table: Table, layout: Layout, design: Design) -> None:
    """The output has columns of its own, and they must not replace anybody's data."""
    for name, role in zip(ADDED_COLUMNS, (layout.block, layout.code, layout.code), strict=True):
        column = table.column(name)
        if column is None or (role and column == table.column(role)):
            continue
        arms = [*design.names, *(f"code {code}" for code in range(len(design.ratios)))]
        own = {"", *map(level_key, arms)} if name == "arm" and role else {""}
        if any(level_key(row.cells[column]) not in own for row in table.rows):
            raise ClusterError(
                f'{table.name} has values in a column "{table.headers[column]}", which the output would replace. '
                "If they come from an earlier draw, pass --block block --arm code, and any --arms that it had. "
                "Otherwise rename the column."
            )


def _covariates(table: Table, layout: Layout, design: Design) -> tuple[Covariate, ...]:
    taken = {table.column(name) for name in (*layout.roles, *ADDED_COLUMNS)}
    named = find_columns(table, layout.covariates)
    refuse([f'"{table.headers[at]}" has another use, so it cannot be a covariate.' for at in named if at in taken])
    codings = {table.column(coding.name): coding for coding in layout.codings}
    # A column of strata is a covariate too only if that is asked for.
    taken |= set(find_columns(table, design.stratify)) - set(codings)
    columns = named or [at for at in range(len(table.headers)) if at not in taken]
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


def _labels(table: Table, code_column: str, design: Design, intervention_code: int | None) -> tuple[int, ...] | None:
    """Each code's arm, as the earlier rows show it. None if they do not show it for every code."""
    arms = {level_key(name): arm for arm, name in enumerate(design.names)}
    if names_arms(table, code_column, design):
        return tuple(arms.values())
    found = set() if intervention_code is None else {(intervention_code, 0)}
    (code_at,), arm_at = find_columns(table, [code_column]), table.column("arm")
    for row in table.rows:
        if arm_at not in (None, code_at) and (arm := level_key(row.cells[arm_at or 0])) in arms:
            if not (code := level_key(row.cells[code_at])):
                raise ClusterError(
                    f"{table.name}, row {row.number}: this cluster has an arm but no code. "
                    "Restore its code if it was drawn, or clear its arm if it is new."
                )
            found.add((int(code), arms[arm]))
    labels = dict(found)
    if not len(found) == len(labels) == len(set(labels.values())):
        which = "is the intervention" if design.has_two_arms else "is which arm"
        raise ClusterError(
            f"{table.name}: the codes, the arms and any --intervention-code disagree on which code {which}. "
            "Restore the earlier rows from allocation.csv."
        )
    unseen = set(arms.values()) - set(labels.values())
    return tuple(labels.get(code, min(unseen, default=0)) for code in range(len(arms))) if len(unseen) < 2 else None
