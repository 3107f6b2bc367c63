"""Tools for writing a workbook: a template, the short form, strata and crossover sequences."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from io import BytesIO
from itertools import permutations, product
from math import factorial, gcd, prod

from trials.dictionary.schema import SITE
from trials.tables import write_workbook

from . import limits
from .errors import Findings, ScheduleError
from .patterns import count_orderings
from .plan import Treatment
from .workbook.read import parse_plan
from .workbook.tabs import COLUMNS, name_key

_HELP = {
    "Study": "Optional. IdFormat takes {segment} {stratum} {cohort} {n} {serial}, as in {n:03}. ShuffleIds is Y or N.",
    "Treatments": "Optional. A crossover sequence is one code with Periods such as A,B.",
    "Blocks": "Codes separated by commas. Permute Y: every ordering. N: this pattern. X: leave this pattern out.",
    "Schemes": "Count blocks of a kind. Superblocks run in order, and blocks are shuffled within each. "
    "Replacement N: no pattern twice within the row. To extend a list, append a superblock. "
    "With a Procedure (big_stick, efron, chen, maximal, block_urn, wei_urn) and Parameters such as mti=3, a row makes "
    "Count single allocations in its kind's ratio, and stands alone in its superblock.",
    "Strata": "Optional. Parallel groups, with a column for each factor's field. Scheme overrides the segment's.",
    "Cohorts": "Optional. Groups in sequence. Doses such as A=D10 renames codes in that cohort.",
    "Segments": "A list for each stratum and cohort of the kinds named. A blank kind omits that level.",
}
HELP_TAB = (("Tab", "How to fill it"), list(_HELP.items()))

Rows = Iterable[Sequence[object]]


@dataclass(frozen=True)
class Stratum:
    code: str
    name: str
    factors: Mapping[str, str]


def template_workbook() -> bytes:
    """Make an .xlsx file with every tab and column, filled with a small design that can be drawn as it is.

    Source: docs/schedules.md, "The workbook".

    >>> from randomization.methods import schedules
    >>> schedules.parse_plan({"trial.xlsx": schedules.template_workbook()}).title
    'My trial'
    """
    arms = [Treatment("A", "Active"), Treatment("P", "Placebo")]
    factors = {SITE: ["north", "south"]}
    return short_form_workbook(arms, block_sizes=[4, 6], length=60, factors=factors, title="My trial")


def short_form_workbook(
    arms: Sequence[Treatment | str],
    *,
    block_sizes: Sequence[int],
    length: int,
    ratio: Sequence[int] | None = None,
    factors: Mapping[str, Sequence[str]] | None = None,
    title: str = "",
) -> bytes:
    """Make an .xlsx file for permuted blocks, with a list for each combination of the factors' levels.

    Args:
        arms: Two or more codes, or `Treatment`s such as crossover sequences.
        block_sizes: One or more multiples of the sum of the ratio in lowest terms, up to 1,000. Each size is used
            equally often, to within one block.
        length: The least number of places in each list, from 1 to 2,000,000.
        ratio: A whole number from 1 for each arm. By default the arms are equal.
        factors: The levels of each factor, as for `strata_from_factors`.
        title: The study's title.

    Source: docs/schedules.md, "The workbook".

    >>> from randomization.methods import schedules
    >>> workbook = schedules.short_form_workbook(["A", "P"], ratio=[2, 1], block_sizes=[3, 6], length=18)
    >>> schedules.summarize(schedules.parse_plan({"trial.xlsx": workbook})).lists[0].expected_counts
    {'A': 12.0, 'P': 6.0}
    """
    treatments = [Treatment(arm.strip()) if isinstance(arm, str) else arm for arm in arms]
    shares = [1] * len(arms) if ratio is None else list(ratio)
    findings = Findings()
    blocks = _blocks(treatments, shares, block_sizes, findings)
    if not 1 <= length <= limits.MAX_PLACES:
        findings.refuse(f"Give a length from 1 to {limits.MAX_PLACES:,}.", "Length")
    elif blocks and length <= sum(blocks) - max(blocks):
        findings.refuse(f"{length} places are too few to use every block size. Give more, or fewer sizes.", "Length")
    _check_factors(factors or {}, findings)
    findings.raise_faults()

    strata = strata_from_factors(factors or {})
    counts = _block_counts(list(blocks), length)
    tabs: dict[str, Rows] = {
        "Study": [("Title", title), ("IdFormat", "{stratum}-{n:03}" if strata else "{n}"), ("ShuffleIds", "N")],
        "Treatments": [(each.code, each.label, ",".join(each.periods)) for each in treatments],
        "Blocks": [(f"Size{size}", ",".join(codes), "Y") for size, codes in blocks.items()],
        "Schemes": [("Blocks", 1, f"Size{size}", count, "Y") for size, count in counts.items()],
        "Strata": [(each.code, "Strata", each.name, "", "", *each.factors.values()) for each in strata],
        "Cohorts": [],
        "Segments": [("Main", "Strata" if strata else "", "", "", "Blocks")],
    }
    headers = {**COLUMNS, "Strata": (*COLUMNS["Strata"], *(factors or ()))}
    content = BytesIO()
    sheets = {tab: (headers[tab], rows) for tab, rows in tabs.items()}
    write_workbook(content, {**sheets, "Help": HELP_TAB})
    # Reading it back reports any other fault.
    parse_plan({"workbook.xlsx": content.getvalue()})
    return content.getvalue()


def _blocks(arms: list[Treatment], shares: list[int], sizes: Sequence[int], findings: Findings) -> dict[int, list[str]]:
    """The codes of a block of each size, smallest first."""
    codes = [arm.code for arm in arms]
    if len(codes) < 2 or len(set(codes)) < len(codes) or not all(codes):
        findings.refuse("Give two or more arms, each with a code of its own.", "Arms")
    if not sizes:
        findings.refuse("Give at least one block size.", "Block sizes")
    if len(shares) != len(codes) or min(shares, default=1) < 1:
        findings.refuse("Give a whole number from 1 for each arm.", "Ratio")
        return {}
    blocks = {}
    divisor = gcd(*shares)
    for size in sorted(set(sizes)) if shares else ():
        unit = sum(shares) // divisor
        if not 1 <= size <= limits.MAX_BLOCK_SIZE or size % unit:
            cause = f"{size} cannot hold the ratio. Give multiples of {unit}, up to {limits.MAX_BLOCK_SIZE:,}."
            findings.refuse(cause, "Block sizes")
            continue
        copies = [share // divisor * size // unit for share in shares]
        blocks[size] = [code for code, times in zip(codes, copies, strict=True) for _ in range(times)]
        if count_orderings(tuple(blocks[size])) > limits.MAX_PATTERNS:
            findings.refuse(f"Blocks of {size} have over 2^32 patterns. Use smaller blocks.", "Block sizes")
    return blocks


def _block_counts(sizes: list[int], length: int) -> dict[int, int]:
    rounds, missing = divmod(length, sum(sizes))
    counts = dict.fromkeys(sizes, rounds)
    for size in sizes:
        if missing > 0:
            counts[size] += 1
            missing -= size
    return counts


def strata_from_factors(factors: Mapping[str, Sequence[str]]) -> list[Stratum]:
    """Make a stratum for every combination of levels, the last factor changing fastest.

    A stratum's code is its levels joined by hyphens, so adding a level later changes no other stratum's list.

    Args:
        factors: One or more distinct levels for each factor, which make at most 20,000 combinations.

    Source: docs/schedules.md, "The workbook".

    >>> from randomization.methods import schedules
    >>> [stratum.code for stratum in schedules.strata_from_factors({"site": ["N", "S"], "sex": ["F", "M"]})]
    ['N-F', 'N-M', 'S-F', 'S-M']
    """
    findings = Findings()
    _check_factors(factors, findings)
    findings.raise_faults()
    strata: dict[str, Stratum] = {}
    for levels in product(*factors.values()) if factors else ():
        values = {factor: level.strip() for factor, level in zip(factors, levels, strict=True)}
        code = "-".join(values.values())
        if code in strata:
            raise ScheduleError(f"Two combinations of levels would both be {code!r}. Take the hyphens out of a level.")
        strata[code] = Stratum(code, ", ".join(f"{factor} {level}" for factor, level in values.items()), values)
    return list(strata.values())


def _check_factors(factors: Mapping[str, Sequence[str]], findings: Findings) -> None:
    taken = {"", *map(name_key, COLUMNS["Strata"])}
    for factor, levels in factors.items():
        if name_key(factor) in taken:
            findings.refuse(f"The name {factor!r} is blank, repeated, or a column of the Strata tab.", "Factors")
        taken.add(name_key(factor))
        distinct = {level.strip() for level in levels} - {""}
        if not levels or len(distinct) < len(levels):
            findings.refuse(f"Give {factor!r} one or more levels, none blank or repeated.", "Factors")
    if (count := prod(map(len, factors.values()))) > limits.MAX_LISTS:
        findings.refuse(f"The levels make {count:,} strata, and the limit is {limits.MAX_LISTS:,}.", "Factors")


def crossover_sequences(treatments: Sequence[str]) -> list[Treatment]:
    """Make every sequence in which each treatment is given once, to serve as the arms of `short_form_workbook`.

    Args:
        treatments: 2 to 6 distinct codes, without commas, semicolons or equals signs.

    Source: docs/schedules.md, "The workbook".

    >>> from randomization.methods import schedules
    >>> [sequence.code for sequence in schedules.crossover_sequences(["A", "B", "C"])]
    ['ABC', 'ACB', 'BAC', 'BCA', 'CAB', 'CBA']
    """
    _check_crossover(treatments)
    if factorial(len(treatments)) > limits.MAX_TREATMENTS:
        raise ScheduleError(
            f"{len(treatments)} treatments have more than {limits.MAX_TREATMENTS:,} orders. Use the Williams design."
        )
    return _sequences(list(permutations(treatments)))


def williams_design(treatments: Sequence[str]) -> list[Treatment]:
    """Make sequences in which each treatment is in each period, and follows each other treatment, equally often.

    There are as many sequences as treatments, or twice as many for an odd number.

    Args:
        treatments: 2 to 500 distinct codes, without commas, semicolons or equals signs.

    Source: E. J. Williams (1949).

    >>> from randomization.methods import schedules
    >>> [sequence.code for sequence in schedules.williams_design(["A", "B", "C", "D"])]
    ['ABDC', 'BCAD', 'CDBA', 'DACB']
    """
    _check_crossover(treatments)
    count = len(treatments)
    # 0, 1, t - 1, 2, t - 2, ...
    first = [(period + 1) // 2 if period % 2 else -(period // 2) for period in range(count)]
    orders = [tuple(treatments[(index + shift) % count] for index in first) for shift in range(count)]
    return _sequences(orders + [order[::-1] for order in orders] if count % 2 else orders)


def _check_crossover(treatments: Sequence[str]) -> None:
    if len(treatments) < 2 or len(set(treatments) - {""}) < len(treatments):
        raise ScheduleError("A crossover needs two or more treatments, each with a code of its own.")
    if any(separator in code for code in treatments for separator in ",;="):
        raise ScheduleError("A treatment's code may not hold ',', ';' or '='.")
    if 2 * len(treatments) > limits.MAX_TREATMENTS:
        raise ScheduleError(f"A crossover may have at most {limits.MAX_TREATMENTS // 2} treatments.")


def _sequences(orders: list[tuple[str, ...]]) -> list[Treatment]:
    joint = "" if all(len(code) == 1 for code in orders[0]) else "-"
    codes = [joint.join(order) for order in orders]
    if len(set(codes)) < len(codes) or len(codes[0]) > limits.MAX_NAME_LENGTH:
        codes = [f"S{number}" for number in range(1, len(orders) + 1)]
    return [Treatment(code, " then ".join(order), order) for code, order in zip(codes, orders, strict=True)]
