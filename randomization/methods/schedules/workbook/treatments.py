"""The Treatments tab, and the Doses that rename treatments in a cohort."""

import re
from collections.abc import Mapping

from .. import limits
from ..plan import Treatment
from .tabs import Names, Tab, TabRow, did_you_mean, quoted

_SEPARATORS = re.compile(r"[,;=]")


def read_treatments(tab: Tab) -> Names[Treatment]:
    treatments: Names[Treatment] = Names("Treatments", tab.readable)
    for entry in tab.entries:
        code = entry["Code"]
        periods = split_codes(entry, "Periods") if entry["Periods"] else ()
        label = entry.label("Label")
        if not accepts_code(entry, code, "Code"):
            continue
        if code in treatments.items:
            entry.refuse(f"The code {quoted(code)} is on an earlier row too. Give each code one row.")
        else:
            treatments.items[code] = Treatment(code, label, periods or ())
    if len(treatments.items) > limits.MAX_TREATMENTS:
        tab.entries[-1].refuse(f"There are more treatments than the limit of {limits.MAX_TREATMENTS:,}.")
    if len({len(each.periods) for each in treatments.sound.values()} - {0}) > 1:
        tab.entries[0].findings.warn("The crossover sequences differ in their number of periods.", "Treatments")
    return treatments


def accepts_code(entry: TabRow, code: str, what: str) -> bool:
    if _SEPARATORS.search(code):
        entry.refuse(f"{what} {quoted(code)} holds ',', ';' or '=', which no code may. Separate codes by commas.")
        return False
    return entry.accepts_name(code, what)


def split_codes(entry: TabRow, column: str) -> tuple[str, ...] | None:
    codes = tuple(code.strip() for code in entry[column].split(","))
    if len(codes) > limits.MAX_BLOCK_SIZE:
        entry.refuse(f"{column} has more codes than the limit of {limits.MAX_BLOCK_SIZE:,}.")
        return None
    return codes if all(accepts_code(entry, code, f"A code in {column}") for code in codes) else None


def read_doses(entry: TabRow) -> dict[str, str]:
    """`A=D10, P=P10` as a mapping. All codes are renamed at once, so `A=B, B=A` swaps them."""
    doses: dict[str, str] = {}
    for item in filter(str.strip, re.split(r"[,;\n]", entry["Doses"])):
        old, equals, new = (part.strip() for part in item.partition("="))
        if not equals:
            entry.refuse(f"Doses cannot read {quoted(item.strip())}. Write them as A=D10, P=P10.")
        elif old in doses:
            entry.refuse(f"Doses renames {quoted(old)} twice. Keep one.")
        elif accepts_code(entry, old, "A code in Doses") and accepts_code(entry, new, "A dose in Doses"):
            doses[old] = new
    return doses


def check_doses(entry: TabRow, doses: Mapping[str, str], codes: set[str], treatments: Mapping[str, Treatment]) -> None:
    """Check a cohort's doses against the codes of the schemes that it follows."""
    periods = {period for code in codes & treatments.keys() for period in treatments[code].periods}
    for old, new in doses.items():
        if old not in codes | periods:
            hint = did_you_mean(old, codes | periods)
            entry.refuse(f"Doses renames the unknown code {quoted(old)}: this cohort's scheme has none such.{hint}")
        elif treatments and old in codes and new not in treatments:
            entry.warn(f"The dose {quoted(new)} is not in Treatments, so it takes the label of {quoted(old)}.")
    if len({doses.get(code, code) for code in codes}) < len(codes):
        entry.warn("Doses gives two treatments the same code, so this cohort cannot tell them apart.")


def dosed(code: str, doses: Mapping[str, str], treatments: Mapping[str, Treatment]) -> Treatment:
    """The treatment that a block's code stands for, after a cohort's doses have renamed it."""
    new_code = doses.get(code, code)
    described = treatments.get(new_code) or treatments.get(code) or Treatment(code)
    return Treatment(new_code, described.label, tuple(doses.get(period, period) for period in described.periods))
