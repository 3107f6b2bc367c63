"""The draw as the manual words it, one number at a time and with every pattern listed.

It reads the workbook's text itself and shares no code with the library, so that each checks the other.
"""

import csv
import hashlib
import math
from collections.abc import Iterator, Sequence
from io import StringIO
from itertools import permutations

MODULI = (2147483579, 2147483543, 2147483423, 2147483123)


def numbers(seeds: Sequence[int], words: Sequence[str], stream: int = 0) -> Iterator[float]:
    digest = hashlib.sha256("\n".join([str(seed) for seed in seeds] + list(words)).encode("utf-8")).hexdigest()
    x, y, z, t = (1 + int(digest[16 * i : 16 * i + 16], 16) % (MODULI[i] - 1) for i in range(4))
    for _ in range(stream):
        x, y = x * 46340 % MODULI[0], y * 22000 % MODULI[1]
    while True:
        x, y, z, t = 11600 * x % MODULI[0], 47003 * y % MODULI[1], 23000 * z % MODULI[2], 33000 * t % MODULI[3]
        w = x / MODULI[0] + y / MODULI[1] + z / MODULI[2] + t / MODULI[3]
        yield w - math.floor(w)


def table(tabs: dict[str, str], name: str) -> list[dict[str, str]]:
    return list(csv.DictReader(StringIO(tabs.get(name, ""))))


def patterns_of(tabs: dict[str, str], kind: str) -> list[tuple[str, ...]]:
    given, left_out = set(), set()
    for row in table(tabs, "Blocks"):
        if row["BlockKind"] == kind:
            codes = tuple(row["Treatments"].split(","))
            if row["Permute"] == "X":
                left_out.add(codes)
            else:
                given.update(permutations(codes) if row["Permute"] == "Y" else [codes])
    return sorted(given - left_out)


def one_list(tabs: dict[str, str], scheme: str, source: Iterator[float]) -> list[str]:
    rows = [row for row in table(tabs, "Schemes") if row["Scheme"] == scheme]
    codes: list[str] = []
    for superblock in sorted({int(row["SuperBlock"]) for row in rows}):
        blocks = []
        for row in rows:
            if int(row["SuperBlock"]) != superblock:
                continue
            remaining = patterns_of(tabs, row["BlockKind"])
            for _ in range(int(row["Count"])):
                pick = math.floor(next(source) * len(remaining))
                blocks.append((next(source), remaining[pick]))
                if row["Replacement"] == "N":
                    del remaining[pick]
        for _, pattern in sorted(blocks, key=lambda block: block[0]):
            codes += pattern
    return codes


def schedule(tabs: dict[str, str], seeds: Sequence[int], run_type: str, stream: int = 0) -> list[tuple[str, ...]]:
    """The segment, stratum, cohort and treatment of every place, in order."""
    places = []
    for segment in table(tabs, "Segments"):
        strata = [row for row in table(tabs, "Strata") if row["Kind"] == segment["StrataKind"]] or [{}]
        cohorts = [row for row in table(tabs, "Cohorts") if row["Kind"] == segment["CohortKind"]] or [{}]
        if segment["Outer"] == "Cohorts":
            pairs = [(stratum, cohort) for cohort in cohorts for stratum in strata]
        else:
            pairs = [(stratum, cohort) for stratum in strata for cohort in cohorts]
        for stratum, cohort in pairs:
            key = (segment["Segment"], stratum.get("Stratum", ""), cohort.get("Cohort", ""))
            scheme = stratum.get("Scheme") or cohort.get("Scheme") or segment["Scheme"]
            doses = dict(dose.split("=") for dose in cohort.get("Doses", "").split(";") if dose)
            for code in one_list(tabs, scheme, numbers(seeds, [run_type, *key], stream)):
                places.append((*key, doses.get(code, code)))
    return places
