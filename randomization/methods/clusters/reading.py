"""From a spreadsheet to clusters, blocks and outcomes. Refusals name the file, the row and the column."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from trials.dictionary.values import BadValue
from trials.tables import DEFAULT_ENCODING, NumberStyle, Row, Table, TableError, header_key, read_table
from trials.tables.errors import excerpt

from . import limits
from .cells import is_missing, level_key, read_number
from .checks import covariate_faults, value_fault
from .design import Design
from .errors import ClusterError, refuse
from .inputs import Block, Cluster, Covariate


def read_cluster_table(
    data: bytes, name: str, expected: Collection[str] = (), *, encoding: str = DEFAULT_ENCODING
) -> Table:
    r"""Read a CSV file or a workbook that has a row for each cluster, 1 to 1,000 of them.

    Args:
        data: The file's content.
        name: The file's name, for refusals.
        expected: Headers to look for, so that titles above the table can be skipped.
        encoding: The encoding of a CSV file.

    Source: docs/clusters.md, "From the command line".

    >>> from randomization.methods import clusters
    >>> table = clusters.read_cluster_table(b"practice,size\nP1,120\nP2,85\n", "practices.csv")
    >>> table.headers, len(table.rows)
    (['practice', 'size'], 2)
    """
    try:
        table = read_table(data, name, expected=expected, encoding=encoding)
    except TableError as error:
        raise ClusterError(str(error)) from None
    if not table.rows:
        raise ClusterError(f"{name} has no clusters below its headers.")
    if len(table.rows) > limits.MAX_CLUSTERS:
        raise ClusterError(f"{name} has {len(table.rows):,} rows, and the limit is {limits.MAX_CLUSTERS:,} clusters.")
    return table


def find_columns(table: Table, names: Sequence[str]) -> list[int]:
    found = [table.column(name) for name in names]
    known = ", ".join(table.headers)
    absent = [name for name, position in zip(names, found, strict=True) if position is None]
    refuse([f'{table.name} has no column "{name}". Its columns are: {known}.' for name in absent])
    return [position for position in found if position is not None]


def read_clusters(
    table: Table, id_column: str, covariates: Sequence[Covariate], stratify: Sequence[str] = ()
) -> tuple[Cluster, ...]:
    r"""Make a cluster from each row, in the file's order.

    Args:
        table: From `read_cluster_table`.
        id_column: The header of the ids. Each row needs an id of its own.
        covariates: One or more, each named as its column. No value may be missing.
        stratify: The headers of the columns whose levels make the strata. Levels match in any letter case.

    Source: docs/clusters.md, "The method".

    >>> from randomization.methods import clusters
    >>> table = clusters.read_cluster_table(b"practice,size\nP1,120\nP2,85\n", "practices.csv")
    >>> [(each.id, each.values) for each in clusters.read_clusters(table, "practice", [clusters.Covariate("size")])]
    [('P1', ('120',)), ('P2', ('85',))]
    """
    refuse(list(covariate_faults(covariates)))
    identity, *columns = find_columns(table, [id_column, *(covariate.name for covariate in covariates)])
    if identity in columns:
        raise ClusterError(f'The column "{id_column}" cannot be both the id and a covariate.')
    numeric = [column for covariate, column in zip(covariates, columns, strict=True) if covariate.kind == "number"]
    faults, style = _id_faults(table, identity), NumberStyle.of(table, numeric)
    strata = find_columns(table, stratify)
    if identity in strata:
        raise ClusterError(f'The column "{id_column}" cannot be both the id and the strata.')
    clusters = []
    for row in table.rows:
        values = []
        faults += [
            f"{_place(table, row)}: {table.headers[at]} is missing. Fill it in, or do not stratify by it."
            for at in strata
            if not row.cells[at].strip()
        ]
        for covariate, column in zip(covariates, columns, strict=True):
            try:
                values.append(_value(style, covariate, row.cells[column]))
            except BadValue as error:
                faults.append(f"{_place(table, row)}: {covariate.name} {error}")
        # The levels' keys, so that a later block's file may spell them in another letter case.
        stratum = " | ".join(level_key(row.cells[at]) for at in strata) if strata else None
        clusters.append(Cluster(row.cells[identity], tuple(values), stratum=stratum))
    refuse(faults)
    return tuple(clusters)


def names_arms(table: Table, column: str, design: Design) -> bool:
    """Whether the column holds the names of arms, and not codes. Arms may be named 0 and 1, so `code` never does."""
    (at,) = find_columns(table, [column])
    cells = {level_key(row.cells[at]) for row in table.rows} - {""}
    return bool(design.arms and cells) and header_key(column) != "code" and cells <= set(map(level_key, design.names))


def read_blocks(
    table: Table,
    clusters: Sequence[Cluster],
    block_column: str,
    code_column: str,
    recruited_column: str | None,
    design: Design,
) -> tuple[tuple[Block, ...], Block]:
    """The earlier blocks, whose rows have a code, and the block to allocate, whose rows have none."""
    name_at, code_at = find_columns(table, [block_column, code_column])
    recruited_at = find_columns(table, [recruited_column])[0] if recruited_column else None
    names_of_codes = design.names if names_arms(table, code_column, design) else map(str, range(len(design.ratios)))
    codes = {level_key(name): code for code, name in enumerate(names_of_codes)}
    wanted = f"a code from 0 to {len(codes) - 1}" if len(codes) > 2 else "the code 0 or 1"
    wanted += f", or in every row one of {', '.join(design.names)}," if design.arms else ""
    drawn: dict[str, list[Cluster]] = {}
    waiting: dict[str, list[Cluster]] = {}
    names: dict[str, str] = {}
    faults = []
    style = NumberStyle.of(table, [] if recruited_at is None else [recruited_at])
    for row, cluster in zip(table.rows, clusters, strict=True):
        key, code = level_key(row.cells[name_at]), level_key(row.cells[code_at])
        names.setdefault(key, key if key.isdecimal() else row.cells[name_at])
        if not code:
            waiting.setdefault(key, []).append(cluster)
        elif code not in codes:
            faults.append(
                f"{_place(table, row)}: {code_column} is {excerpt(row.cells[code_at])}. It must be {wanted} "
                "for an earlier block, or blank for the block to allocate."
            )
        elif not key:
            faults.append(f"{_place(table, row)}: this cluster has a code, so {block_column} must name its block.")
        else:
            try:
                recruited = None if recruited_at is None else _number(style, row.cells[recruited_at])
                drawn.setdefault(key, []).append(replace(cluster, code=codes[code], recruited=recruited))
            except BadValue as error:
                faults.append(f"{_place(table, row)}: {recruited_column} {error}")
    refuse(faults)
    if not waiting:
        raise ClusterError(f"{table.name} has nothing to allocate. Add the new clusters, with {code_column} blank.")

    order = [key for key in names if key]
    if all(key.isdecimal() for key in order):
        order.sort(key=lambda key: (len(key), key))
    if "" in waiting:
        order.append("")
    for key in order:
        if key in waiting and (key in drawn or key != order[-1]):
            raise ClusterError(
                f"{table.name}: block {names[key]} is not yet drawn, or only in part. Draw one whole block at a time, "
                f"in order: only the last block's rows may have {code_column} blank, and all must have one "
                f"{block_column}."
            )
    *earlier, last = order
    name = names[last] or next(str(n) for n in range(len(order), 2 * len(order) + 1) if str(n) not in names)
    return tuple(Block(names[key], tuple(drawn[key])) for key in earlier), Block(name, tuple(waiting[last]))


def read_outcomes(table: Table, id_column: str, outcome_column: str, ids: Sequence[str]) -> dict[str, float]:
    r"""Read each cluster's outcome, for `permutation_test`.

    Args:
        table: From `read_cluster_table`.
        id_column: The header of the ids.
        outcome_column: The header of the outcomes. Each row needs a number.
        ids: The ids of all the trial's clusters. Rows match them in any letter case, and the result uses this spelling.

    Source: docs/clusters.md, "The permutation test".

    >>> from randomization.methods import clusters
    >>> table = clusters.read_cluster_table(b"practice,rate\np1,0.4\np2,0.7\n", "outcomes.csv")
    >>> clusters.read_outcomes(table, "practice", "rate", ["P1", "P2"])
    {'P1': 0.4, 'P2': 0.7}
    """
    identity, column = find_columns(table, [id_column, outcome_column])
    known = {header_key(name): name for name in ids}
    faults, style = _id_faults(table, identity), NumberStyle.of(table, [column])
    outcomes = {}
    for row in table.rows:
        if (name := known.get(header_key(row.cells[identity]))) is None:
            faults.append(
                f"{_place(table, row)}: {excerpt(row.cells[identity])} is in none of the blocks. "
                "Correct the id, or give its block too."
            )
            continue
        try:
            outcomes[name] = float(_number(style, row.cells[column]))
        except BadValue as error:
            faults.append(f"{_place(table, row)}: {outcome_column} {error}")
    refuse(faults)
    return outcomes


def _value(style: NumberStyle, covariate: Covariate, cell: str) -> str:
    value = next((level for level in covariate.levels if level_key(level) == level_key(cell)), None)
    if value is None:
        value = "" if is_missing(cell) else _number(style, cell) if covariate.kind == "number" else cell
    if fault := value_fault(covariate, value):
        raise BadValue(fault)
    return value


def _number(style: NumberStyle, cell: str) -> str:
    if is_missing(cell):
        raise BadValue("is missing. Fill it in.")
    try:
        return read_number(style, cell)
    except BadValue as error:
        raise BadValue(f"is {excerpt(cell)}, which {error}.") from None


def _id_faults(table: Table, column: int) -> list[str]:
    faults = []
    first_rows: dict[str, int] = {}
    for row in table.rows:
        name = row.cells[column]
        if not name:
            faults.append(f"{_place(table, row)}: the id in {table.headers[column]} is missing. Fill it in.")
        elif (first := first_rows.setdefault(header_key(name), row.number)) != row.number:
            faults.append(
                f"{_place(table, row)}: the id {excerpt(name)} is repeated from row {first}. "
                "Give each cluster one row and an id of its own."
            )
    return faults


def _place(table: Table, row: Row) -> str:
    return f"{table.name}, row {row.number}"
