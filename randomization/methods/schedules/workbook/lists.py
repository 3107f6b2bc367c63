"""The Strata, Cohorts and Segments tabs: which lists there are, and the scheme that each follows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product

from .. import limits
from ..plan import ListPlan, Scheme, Treatment
from .tabs import Names, Tab, TabRow, quoted, rows_by_name
from .treatments import check_doses, dosed, read_doses

_STRATA_OUTSIDE = {"": True, "strata": True, "stratum": True, "cohorts": False, "cohort": False}


@dataclass(frozen=True, eq=False)
class Level:
    """A stratum or a cohort."""

    entry: TabRow
    code: str
    name: str
    order: int
    doses: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _Segment:
    entry: TabRow
    order: int
    strata: list[Level] | list[None]
    cohorts: list[Level] | list[None]
    strata_outside: bool

    def pairs(self) -> Iterator[tuple[Level | None, Level | None]]:
        if self.strata_outside:
            return product(self.strata, self.cohorts)
        return ((stratum, cohort) for cohort, stratum in product(self.cohorts, self.strata))


def read_levels(tab: Tab, column: str, title: str) -> Names[list[Level]]:
    """Strata or cohorts by kind, each kind in sheet order."""
    kinds: Names[list[Level]] = Names(f"the Kind column of {title}", tab.readable)
    for kind, entries in rows_by_name(tab.entries, "Kind").items():
        levels: dict[str, Level] = {}
        for entry in entries:
            code, name, doses = entry.name(column), entry.label("Name"), read_doses(entry)
            if code in levels:
                entry.refuse(f"The {column.lower()} {quoted(code)} is on row {levels[code].entry.number} too.")
            elif code is not None:
                levels[code] = Level(entry, code, name, len(levels) + 1, doses)
        _check_factors(entries)
        if kind:
            kinds.items[kind] = list(levels.values())
    return kinds


def _check_factors(entries: list[TabRow]) -> None:
    """Within a kind, a record's values should point to exactly one stratum."""
    used = {factor for entry in entries for factor, value in entry.factors.items() if value}
    earlier: dict[tuple[str, ...], TabRow] = {}
    for entry in entries if used else ():
        for factor, value in entry.factors.items():
            if value:
                entry.accepts_name(value, f"The value of {factor}")
            elif factor in used:
                entry.warn(f"The factor {quoted(factor)} is blank here, but not in other strata of this kind.")
        twin = earlier.setdefault(tuple(entry.factors.values()), entry)
        if twin is not entry:
            entry.warn(f"The factor values are those of row {twin.number}, so no record can tell the strata apart.")


def read_lists(
    tab: Tab,
    strata: Names[list[Level]],
    cohorts: Names[list[Level]],
    schemes: Names[Scheme],
    treatments: Mapping[str, Treatment],
) -> list[ListPlan]:
    """Make the lists that the Segments tab describes. If any fault was noted, some may be missing."""
    segments = _read_segments(tab, strata, cohorts)
    count = sum(len(segment.strata) * len(segment.cohorts) for segment in segments)
    if count > limits.MAX_LISTS:
        tab.entries[0].findings.refuse(f"There are {count:,} lists, and the limit is {limits.MAX_LISTS:,}.", "Segments")
        return []
    lists: list[ListPlan] = []
    codes_by_cohort: dict[Level, set[str]] = {}
    in_doubt: set[Level | None] = set()
    shared: dict[tuple[str, Level | None], tuple[Treatment, ...]] = {}
    offset = 0
    for segment in segments:
        for stratum, cohort in segment.pairs():
            scheme = _scheme_of(segment.entry, stratum, cohort, schemes)
            if scheme is None:
                in_doubt.add(cohort)
                continue
            if (scheme.name, cohort) not in shared:
                doses = cohort.doses if cohort else {}
                shared[scheme.name, cohort] = tuple(dosed(code, doses, treatments) for code in scheme.codes)
                if cohort:
                    codes_by_cohort.setdefault(cohort, set()).update(scheme.codes)
            plan = ListPlan(
                segment=segment.entry["Segment"],
                stratum=stratum.code if stratum else "",
                cohort=cohort.code if cohort else "",
                scheme=scheme,
                treatments=shared[scheme.name, cohort],
                offset=offset,
                segment_order=segment.order,
                stratum_order=stratum.order if stratum else 0,
                cohort_order=cohort.order if cohort else 0,
                stratum_name=stratum.name if stratum else "",
                cohort_name=cohort.name if cohort else "",
                factors={factor: value for factor, value in stratum.entry.factors.items() if value} if stratum else {},
            )
            lists.append(plan)
            offset += scheme.length
    for cohort, codes in codes_by_cohort.items():
        if cohort not in in_doubt:
            check_doses(cohort.entry, cohort.doses, codes, treatments)
    if offset > limits.MAX_PLACES:
        cause = f"The lists have {offset:,} places in all, and the limit is {limits.MAX_PLACES:,}."
        tab.entries[0].findings.refuse(cause, "Segments")
        return []
    return lists


def _read_segments(tab: Tab, strata: Names[list[Level]], cohorts: Names[list[Level]]) -> list[_Segment]:
    segments = []
    rows: dict[str, int] = {}
    for order, entry in enumerate(tab.entries, 1):
        name = entry.name("Segment")
        if name in rows:
            entry.refuse(f"The segment {quoted(name)} is on row {rows[name]} too. Give each segment one row.")
        strata_outside = _STRATA_OUTSIDE.get(entry["Outer"].casefold())
        if strata_outside is None:
            entry.refuse(f"Outer is {entry.shown('Outer')}. Give Strata or Cohorts, or leave it blank.")
        its_strata = strata.find(entry, "StrataKind") if entry["StrataKind"] else [None]
        its_cohorts = cohorts.find(entry, "CohortKind") if entry["CohortKind"] else [None]
        if name is not None and name not in rows:
            rows[name] = entry.number
            if its_strata and its_cohorts:
                segments.append(_Segment(entry, order, its_strata, its_cohorts, strata_outside is not False))
    return segments


def _scheme_of(segment: TabRow, stratum: Level | None, cohort: Level | None, schemes: Names[Scheme]) -> Scheme | None:
    """The stratum's or the cohort's scheme, or else the segment's. The caller reports unknown names."""
    overrides = [level for level in (stratum, cohort) if level and level.entry["Scheme"]]
    if len({level.entry["Scheme"] for level in overrides}) > 1:
        of_stratum, of_cohort = overrides
        of_stratum.entry.refuse(
            f"The stratum {quoted(of_stratum.code)} and the cohort {quoted(of_cohort.code)} (Cohorts, row "
            f"{of_cohort.entry.number}) name different schemes, {of_stratum.entry.shown('Scheme')} and "
            f"{of_cohort.entry.shown('Scheme')}. Leave one blank, or make them agree."
        )
        return None
    name = (overrides[0].entry if overrides else segment)["Scheme"]
    if not name:
        segment.refuse("Scheme is blank. Name one here, or in each of this segment's strata or cohorts.")
    return schemes.items.get(name)
