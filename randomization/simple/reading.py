"""Reads a statistician's file of chances. Its refusals quote the file, so only that statistician may see them."""

import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from itertools import islice, product

from randomization.design.spec import DesignSpec
from randomization.design.words import listed
from randomization.planning.levels import known_levels, level_of, short_name
from randomization.simple.chances import Chances, Row
from trials.dictionary.levels import Labels, factor_reference
from trials.dictionary.schema import SITE
from trials.dictionary.values import BadValue, doubt_about
from trials.errors import Refusal
from trials.grouping import grouped
from trials.models import Project, schema_of
from trials.models.projects import SiteFinder
from trials.tables import DEFAULT_ENCODING, Table, header_key, read_table

MAX_ROWS = 2_000
TOLERANCE = Decimal("0.001")
_SMALLEST = Decimal("1e-9")
_MOST_MISSING_NAMED = 20
_CHANCE = re.compile(r"\+?((?:\d{1,3}(?:[.,]\d{0,40})?|[.,]\d{1,40})(?:[eE][+-]?\d{1,3})?)\s*(%?)")


def read_chances(
    project: Project, design: DesignSpec, data: bytes, name: str, encoding: str = DEFAULT_ENCODING
) -> Chances:
    schema = schema_of(project)
    expected = [*design.ratios, *design.arm_labels.values(), *(short_name(schema, each) for each in design.strata)]
    return _Reader(project, design, read_table(data, name, expected=expected, encoding=encoding)).read()


def labels_of(project: Project) -> Labels:
    return Labels(schema_of(project), project.site_names())


def known_strata(project: Project, design: DesignSpec, strata: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """Every combination of levels, if the dictionary and the sites tell them all."""
    schema, sites = schema_of(project), list(project.sites.values_list("code", flat=True))
    by_field = (
        [design.level(each, level) for level in (sites if each == SITE else known_levels(schema, each))]
        for each in strata
    )
    return product(*by_field)


def strata_without_a_row(project: Project, design: DesignSpec, chances: Chances) -> list[str]:
    """The titles of the first few."""
    missing = (each for each in known_strata(project, design, chances.strata) if each not in chances.rows)
    labels = labels_of(project)
    return [labels.title(dict(zip(chances.strata, each, strict=True))) for each in islice(missing, _MOST_MISSING_NAMED)]


class _Reader:
    def __init__(self, project: Project, design: DesignSpec, table: Table) -> None:
        self._project, self._design, self._table = project, design, table
        self._schema, self._sites = schema_of(project), SiteFinder(project)
        self._problems: list[str] = []
        self._arm_columns: dict[str, int] = {}
        self._stratum_columns: dict[str, int] = {}

    def read(self) -> Chances:
        if not 0 < len(self._table.rows) <= MAX_ROWS:
            self._problems.append(f"It has {len(self._table.rows):,} rows of chances. It needs 1 to {MAX_ROWS:,}.")
        self._find_columns()
        self._refuse_if_wrong()
        strata = tuple(each for each in self._design.strata if each in self._stratum_columns)
        rows: dict[tuple[str, ...], Row] = {}
        first_seen: dict[tuple[str, ...], int] = {}
        for number, cells in self._table.rows:
            try:
                levels = tuple(self._level(each, cells[self._stratum_columns[each]]) for each in strata)
                if first_seen.setdefault(levels, number) != number:
                    whom = "the same stratum" if strata else "everybody, since no column names a stratum"
                    raise BadValue(f"row {first_seen[levels]} already gives the chances for {whom}")
                rows[levels] = self._row(cells)
            except BadValue as error:
                self._problems.append(f"Row {number}: {str(error).rstrip('.')}.")
        self._refuse_if_wrong()
        chances = Chances(strata, rows)
        self._problems += [
            f"No row is for {each}." for each in strata_without_a_row(self._project, self._design, chances)
        ]
        for each in () if self._design.blinded else self._design.blinded_inputs:
            if each in strata:
                self._check_blinded_stratum(chances, each)
        self._refuse_if_wrong()
        return chances

    def _check_blinded_stratum(self, chances: Chances, stratum: str) -> None:
        why = f"{stratum} is blinded, and this randomization is open-label"
        if _differ_by(chances, stratum, bool):
            self._problems.append(
                f"An arm has a chance for one {stratum} and none for another. {why}, so that arm would give it away."
            )
        elif _differ_by(chances, stratum, Decimal) and not self._design.may_hint_at_blinded_arm:
            self._problems.append(
                f"The chances differ by {stratum}. {why}, so its arms would hint at it. Give each {stratum} the same "
                "chances, or amend the design to accept this (may_hint_at_blinded_arm)."
            )

    def _refuse_if_wrong(self) -> None:
        if self._problems:
            raise Refusal(f"The chances in {self._table.name} were not set.", self._problems, most_shown=50)

    def _find_columns(self) -> None:
        design, schema = self._design, self._schema
        for position, header in enumerate(self._table.headers):
            if arm := self._arm_named(header):
                found, key = self._arm_columns, arm
            elif stratum := self._stratum_named(header):
                found, key = self._stratum_columns, stratum
            else:
                strata = listed([short_name(schema, each) for each in design.strata])
                self._problems.append(
                    f'The column "{header[:100]}" is neither an arm ({listed(list(design.ratios))}) nor a stratum '
                    f"({strata if design.strata else 'the design has none'}). Rename or delete it."
                )
                continue
            if found.setdefault(key, position) != position:
                self._problems.append(f'The columns "{self._table.headers[found[key]]}" and "{header}" are both {key}.')
        self._problems += [
            f"No column is for the arm {design.arm_title(code)}. Head it {code}, and give it 0 if it has no chance."
            for code in design.ratios
            if code not in self._arm_columns
        ]
        for reference, position in self._stratum_columns.items():
            choices = {} if reference == SITE else schema.references[reference].choices
            if doubt := doubt_about({row.cells[position] for row in self._table.rows}, choices.items()):
                self._problems.append(f"Column {self._table.headers[position]}: {doubt}.")

    def _arm_named(self, header: str) -> str:
        design, key = self._design, header_key(header)
        if header in design.ratios:
            return header
        spellings = {code: (code, design.arm_labels.get(code, code), design.arm_title(code)) for code in design.ratios}
        meant = [code for code, its in spellings.items() if key in map(header_key, its)]
        return meant[0] if len(meant) == 1 else ""

    def _stratum_named(self, header: str) -> str:
        if (reference := factor_reference(self._schema, header)) in self._design.strata:
            return reference
        meant = [each for each in self._design.strata if header_key(self._schema.title(each)) == header_key(header)]
        return meant[0] if len(meant) == 1 else ""

    def _level(self, reference: str, text: str) -> str:
        name = short_name(self._schema, reference)
        if not text:
            raise BadValue(f"{name} is blank")
        if reference == SITE:
            if (site := self._sites.find(text)) is None:
                raise BadValue(f'no site has the code or name "{text[:100]}"')
            return site.code
        try:
            return self._design.level(reference, level_of(self._schema.references[reference], text))
        except BadValue as error:
            raise BadValue(f'the {name} "{text[:100]}" {error}') from None

    def _row(self, cells: Sequence[str]) -> Row:
        chances = {code: _chance(code, cells[self._arm_columns[code]]) for code in self._design.ratios}
        total = sum(chances.values(), Decimal(0))
        if abs(total - 1) > TOLERANCE:
            hint = " Write 56% or 0.56, not 56." if total > 50 else ""
            raise BadValue(f"the chances add up to {total.normalize():f}, not to 1 (within {TOLERANCE}).{hint}")
        self._require_a_chance_for_everybody([code for code, chance in chances.items() if not chance])
        return {code: f"{chance.normalize():f}" for code, chance in chances.items()}

    def _require_a_chance_for_everybody(self, zeros: list[str]) -> None:
        """Refusing such a participant would tell the site of the zeros, so the table is refused instead."""
        always = {arm.code for arm in self._design.modes[0].arms if not arm.available_if}
        # With fewer than two available arms nobody is randomized, whatever the chances.
        if len(zeros) > 1 and always.issubset(zeros):
            remedy = "an arm that is always available" if always else "every arm but one"
            raise BadValue(
                f"a participant who can have only {listed(zeros)} would have no chance of any arm. Give {remedy} a "
                "chance, however small, or close arms by an amendment"
            )


def _differ_by(chances: Chances, stratum: str, compared: Callable[[Decimal], object]) -> bool:
    """Whether `compared(chance)` differs among rows that are alike in every other stratum."""
    at = chances.strata.index(stratum)
    alike = grouped(
        (levels[:at] + levels[at + 1 :], frozenset((code, compared(Decimal(row[code]))) for code in row))
        for levels, row in chances.rows.items()
    )
    return any(len(set(each)) > 1 for each in alike.values())


def _chance(code: str, text: str) -> Decimal:
    """To nine decimal places. No chance is as large as 1,000, so a comma can only be a decimal mark."""
    if not text:
        raise BadValue(f"the chance of {code} is blank. Write 0 if it has none")
    if found := _CHANCE.fullmatch(text):
        chance = Decimal(found[1].replace(",", ".")) / (100 if found[2] else 1)
        if chance <= 100:
            return chance.quantize(_SMALLEST)
    raise BadValue(f'the chance of {code}, "{text[:100]}", is not a number from 0 to 1, or a percentage such as 56%')
