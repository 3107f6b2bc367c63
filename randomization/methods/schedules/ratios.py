"""The ratio in which a scheme allocates, and warnings where it leaves that ratio."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from math import gcd, lcm

from .patterns import BlockKind
from .plan import Scheme, SchemeRow

Ratio = dict[str, int]

# A ratio of single allocations with terms up to this, such as 3:2, is taken as intended, and 50:49 as a mistake.
_LARGEST_PLAIN_TERM = 5


def lowest_terms(counts: Mapping[str, Fraction | int]) -> Ratio:
    scale = lcm(*(count.denominator for count in counts.values()))
    whole = {code: int(count * scale) for code, count in sorted(counts.items())}
    divisor = gcd(*whole.values())
    return {code: count // divisor for code, count in whole.items()}


def ratio_text(ratio: Ratio) -> str:
    return f"{':'.join(ratio)} = {':'.join(map(str, ratio.values()))}"


def expected_counts(rows: Iterable[SchemeRow]) -> dict[str, Fraction]:
    """How often each code is allocated, on average over all draws."""
    counts: dict[str, Fraction] = defaultdict(Fraction)
    for row in rows:
        for code, mean in row.kind.mean_counts.items():
            counts[code] += mean * row.length / row.kind.size
    return dict(sorted(counts.items()))


def ratio_warnings(scheme: Scheme, unused_kinds: Sequence[BlockKind]) -> Iterator[tuple[SchemeRow, str]]:
    """Each warning, with the row that it is about."""
    target = _intended_ratio(scheme, unused_kinds)
    off_ratio = [rows for rows in scheme.superblocks.values() if lowest_terms(expected_counts(rows)) != target]
    if off_ratio:
        first = off_ratio[0]
        counts = expected_counts(first)
        held = ", ".join(f"{float(counts.get(code, 0)):.10g} {code}" for code in target)
        others = f" So do {len(off_ratio) - 1} more of its superblocks." if len(off_ratio) > 1 else ""
        cause = f"Superblock {first[0].superblock} of scheme {scheme.name!r} ends off the ratio {ratio_text(target)}"
        yield first[0], f"{cause}: it holds {held}.{others}"
    for row in scheme.rows:
        takes_every_pattern = not row.replacement and row.count == row.kind.count
        # Blocks of one are simple randomization, which nobody expects to end on the ratio.
        if row.kind.varies and row.block_size > 1 and not takes_every_pattern:
            cause = f"Superblock {row.superblock} of scheme {scheme.name!r} can end off the ratio"
            yield row, f"{cause}: the patterns of {row.kind.name!r} hold the treatments in different numbers."
            break


def _intended_ratio(scheme: Scheme, unused_kinds: Sequence[BlockKind]) -> Ratio:
    """A workbook declares no ratio. Take the equal one or that of a kind, whichever is nearest to the scheme's own."""
    overall = lowest_terms(expected_counts(scheme.rows))
    equal = dict.fromkeys(scheme.codes, 1)
    kinds = list(dict.fromkeys(row.kind for row in scheme.rows))
    if any(_are_partners(kind, unused) for kind in kinds for unused in unused_kinds):
        return equal
    complete = [lowest_terms(kind.mean_counts) for kind in kinds if kind.codes == scheme.codes]
    if not complete and max(overall.values()) <= _LARGEST_PLAIN_TERM:
        return overall
    return min([equal, *complete], key=lambda ratio: _distance(ratio, overall))


def _are_partners(one: BlockKind, other: BlockKind) -> bool:
    """Whether the kinds are like AAP and APP: the same numbers, given to different codes."""
    return (
        one.codes == other.codes
        and one.mean_counts != other.mean_counts
        and sorted(one.mean_counts.values()) == sorted(other.mean_counts.values())
    )


def _distance(one: Ratio, other: Ratio) -> Fraction:
    one_total, other_total = sum(one.values()), sum(other.values())
    return sum((abs(Fraction(one[code], one_total) - Fraction(other[code], other_total)) for code in one), Fraction())
