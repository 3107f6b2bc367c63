"""From a workbook to a plan."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from trials.tables import DEFAULT_ENCODING

from ..errors import Findings
from ..plan import Plan
from .blocks import read_kinds
from .lists import read_levels, read_lists
from .schemes import read_schemes
from .sources import read_files, read_input
from .study import read_study
from .tabs import Tab, bare_letters, quoted
from .treatments import read_treatments


def read_plan(path: str | PathLike[str], *, encoding: str = DEFAULT_ENCODING) -> Plan:
    """Read a workbook from disk, as `parse_plan` does from memory.

    Args:
        path: An .xlsx, .xls or .ods file, or a folder with a CSV file for each tab.
        encoding: The encoding of CSV files.

    Source: docs/schedules.md, "The workbook".

    >>> from randomization.methods import schedules
    >>> schedules.read_plan("examples/schedule").schemes["PBR4"].length
    100
    """
    return parse_plan(read_files(Path(path)), name=Path(path).resolve().name, encoding=encoding)


def parse_plan(files: Mapping[str, bytes], *, name: str = "", encoding: str = DEFAULT_ENCODING) -> Plan:
    """Check a workbook and return the lists that it describes. A ScheduleError has every fault that was found.

    Args:
        files: The content of each file, by name: one workbook, or CSV files named after their tabs. Together they may
            describe up to 20,000 lists and 2,000,000 places.
        name: What the schedule's notes call a set of CSV files.
        encoding: The encoding of CSV files.

    Source: docs/schedules.md, "The workbook".

    >>> from randomization.methods import schedules
    >>> plan = schedules.parse_plan({"trial.xlsx": schedules.template_workbook()})
    >>> [(each.stratum, each.length) for each in plan.lists]
    [('north', 60), ('south', 60)]
    """
    findings = Findings()
    given = read_input(files, name, findings, encoding=encoding)
    tabs = given.tabs
    treatments = read_treatments(tabs["Treatments"])
    strata = read_levels(tabs["Strata"], "Stratum", "Strata")
    cohorts = read_levels(tabs["Cohorts"], "Cohort", "Cohorts")
    dose_codes = {code for levels in cohorts.sound.values() for level in levels for code in level.doses.values()}
    kinds = read_kinds(tabs["Blocks"], treatments, dose_codes)
    schemes = read_schemes(tabs["Schemes"], kinds)
    for entry in tabs["Strata"].entries + tabs["Cohorts"].entries + tabs["Segments"].entries:
        if entry["Scheme"]:
            schemes.find(entry, "Scheme")
    lists = read_lists(tabs["Segments"], strata, cohorts, schemes, treatments.sound)
    study = read_study(tabs["Study"], lists)
    _check_kinds(tabs["Strata"], {entry["StrataKind"] for entry in tabs["Segments"].entries})
    _check_kinds(tabs["Cohorts"], {entry["CohortKind"] for entry in tabs["Segments"].entries})
    findings.raise_faults()

    _warn_unused(tabs["Blocks"], "BlockKind", {entry["BlockKind"] for entry in tabs["Schemes"].entries})
    _warn_unused(tabs["Schemes"], "Scheme", {each.scheme.name for each in lists})
    codes = {code for kind in kinds.sound.values() for code in kind.codes}
    periods = {period for treatment in treatments.sound.values() for period in treatment.periods}
    _warn_unused(tabs["Treatments"], "Code", codes | periods | dose_codes)
    used_factors = {factor for each in lists for factor in each.factors}
    return Plan(
        title=study.title,
        lists=tuple(lists),
        schemes=schemes.sound,
        kinds=kinds.sound,
        factors=tuple(factor for factor in tabs["Strata"].factors if factor in used_factors),
        id_format=study.id_format,
        shuffle_ids=study.shuffle_ids,
        warnings=findings.warnings,
        source=given.source,
        source_files=given.files,
    )


def _check_kinds(tab: Tab, used: set[str]) -> None:
    """A stratum or cohort whose Kind is mistyped would be left without a list."""
    by_letters = {bare_letters(kind): kind for kind in sorted(used) if bare_letters(kind)}
    for entry in tab.entries:
        kind = entry["Kind"]
        if kind in used:
            continue
        if meant := by_letters.get(bare_letters(kind)):
            entry.refuse(f"The Kind {quoted(kind)} is spelled {quoted(meant)} in Segments. Spell them alike.")
        else:
            entry.warn(f"No segment uses the Kind {quoted(kind)}, so this row gets no list.")


def _warn_unused(tab: Tab, column: str, used: set[str]) -> None:
    for entry in tab.entries:
        if entry[column] not in used:
            entry.warn(f"Nothing uses the {column} {quoted(entry[column])}.")
            used.add(entry[column])
