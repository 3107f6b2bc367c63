"""Adds strata to a workbook for new levels of its factors, such as a site that joins late."""

from collections.abc import Mapping, Sequence
from io import BytesIO

from trials.tables import DEFAULT_ENCODING, write_workbook

from .errors import Findings, ScheduleError
from .planning import HELP_TAB, strata_from_factors
from .workbook.sources import read_input
from .workbook.tabs import COLUMNS, Tab


def crossed_levels(files: Mapping[str, bytes]) -> dict[str, list[str]]:
    """Each factor's levels, if the strata are all alike but for them, as the short form's are. Otherwise nothing."""
    return _crossed_levels(_tabs(files)["Strata"])


def with_levels(files: Mapping[str, bytes], added: Mapping[str, Sequence[str]]) -> bytes:
    """The workbook as an .xlsx file, with a stratum appended for each combination that has an added level."""
    tabs = _tabs(files)
    strata = tabs["Strata"]
    levels = _crossed_levels(strata)
    if not levels or not added.keys() <= levels.keys():
        raise ScheduleError("These strata do not follow one pattern, so add the rows to the Strata tab yourself.")
    rows = {
        name: [[*(row[column] for column in COLUMNS[name]), *row.factors.values()] for row in tab.entries]
        for name, tab in tabs.items()
    }
    model = strata.entries[0]
    rows["Strata"] += [
        [each.code, model["Kind"], each.name, "", model["Scheme"], *each.factors.values()]
        for each in strata_from_factors({factor: [*its, *added.get(factor, ())] for factor, its in levels.items()})
        if any(each.factors[factor] in its for factor, its in added.items())
    ]
    sheets = {name: ((*COLUMNS[name], *tab.factors), rows[name]) for name, tab in tabs.items()}
    write_workbook(content := BytesIO(), {**sheets, "Help": HELP_TAB})
    return content.getvalue()


def _tabs(files: Mapping[str, bytes]) -> dict[str, Tab]:
    findings = Findings()
    tabs = read_input(files, "", findings, encoding=DEFAULT_ENCODING).tabs
    findings.raise_faults()
    return tabs


def _crossed_levels(strata: Tab) -> dict[str, list[str]]:
    rows = strata.entries
    # Otherwise only a person can say which kind and scheme a new stratum takes.
    if len({(row["Kind"], row["Scheme"]) for row in rows}) != 1 or not all(all(row.factors.values()) for row in rows):
        return {}
    return {factor: list(dict.fromkeys(row.factors[factor] for row in rows)) for factor in strata.factors}
