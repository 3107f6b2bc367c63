"""Valid workbooks made at random from a seed, using every feature of the draw."""

from itertools import permutations
from random import Random

from .helpers import BLOCKS, SCHEMES, SEGMENTS

# In code points these sort otherwise than by number, by letter or when joined into one text.
CODES = ["A", "P", "a", "A1", "A 2", "10", "9", "É", "Z"]


def random_workbook(seed: int) -> dict[str, str]:
    random = Random(seed)
    blocks, counts = BLOCKS + 'Base,"A,P",Y\n', {"Base": 2}
    for kind in ("K1", "K2", "K3"):
        rows, counts[kind] = _random_kind(random)
        blocks += "".join(f'{kind},"{",".join(pattern)}",{permute}\n' for pattern, permute in rows)
    rows = [f"{scheme},2,Base,1,Y\n" for scheme in ("S1", "S2")]
    for _ in range(random.randint(2, 8)):
        kind, replacement = random.choice(list(counts)), random.choice(["Y", "", "N", "N"])
        count = random.randint(1, min(counts[kind], 20) if replacement == "N" else 12)
        rows.append(f"{random.choice(['S1', 'S2'])},{random.choice([1, 2, 10])},{kind},{count},{replacement}\n")
    random.shuffle(rows)
    segments = [
        f"{name},{random.choice(['', 'Site'])},{random.choice(['', 'Dose'])},{outer},{random.choice(['S1', 'S2'])}\n"
        for name, outer in zip(("Run-in", "Main"), random.sample(["", "Strata", "Cohorts"], 2), strict=True)
    ]
    return {
        "Treatments": "Code\n" + "\n".join(CODES),
        "Blocks": blocks,
        "Schemes": SCHEMES + "".join(rows),
        "Strata": f"Stratum,Kind,Scheme,site\nZürich,Site,,1\nBern,Site,{random.choice(['', 'S2'])},2\n",
        "Cohorts": f"Cohort,Kind,Scheme,Doses\nLow,Dose,,A=D10\nHigh,Dose,{random.choice(['', 'S2'])},A=P;P=A\n",
        "Segments": SEGMENTS + "".join(segments),
    }


def _random_kind(random: Random) -> tuple[list[tuple[tuple[str, ...], str]], int]:
    size, codes = random.randint(1, 6), random.sample(CODES, random.randint(2, 4))
    rows = [(tuple(random.choices(codes, k=size)), "Y") for _ in range(random.randint(0, 3))]
    patterns = {ordering for pattern, _ in rows for ordering in permutations(pattern)}
    for _ in range(random.randint(0 if rows else 1, 4)):
        pattern = tuple(random.choices(codes, k=size))
        if pattern not in patterns:
            patterns.add(pattern)
            rows.append((pattern, "N"))
    left_out = random.sample(sorted(patterns), random.randint(0, min(4, len(patterns) - 1)))
    rows += [(pattern, "X") for pattern in left_out]
    random.shuffle(rows)
    return rows, len(patterns) - len(left_out)
