"""Problems of any design, and a plain brute force that shares no code with the library."""

from collections import Counter
from dataclasses import replace
from fractions import Fraction
from itertools import combinations

import numpy as np

from randomization.methods.clusters import Covariate, Design, Options, Problem, toss_size_coin
from tests.methods.clusters.helpers import SEEDS, block_of, plain_z


def design_problem(rows, ratios=(), *, wedge=None, strata=None, limits=(), earlier=(), seeds=SEEDS, **options):
    """`earlier` holds the rows and codes of each earlier block. `strata` has a level for every cluster of the trial."""
    design = Design(zip("ABCDEFGHI", ratios, strict=False), wedge, ["level"] if strata else [], limits)
    blocks = [block_of(number, *block) for number, block in enumerate([*earlier, (rows,)], 1)]
    if strata:
        levels = iter(strata)
        blocks = [replace(b, clusters=[replace(each, stratum=next(levels)) for each in b.clusters]) for b in blocks]
    covariates = [Covariate(f"x{index}") for index in range(len(rows[0]))]
    return toss_size_coin(Problem(covariates, blocks[-1], blocks[:-1], Options(**options), design=design), seeds)


def with_sizes(sizes):
    """Every list of codes that has these numbers of each."""
    found = [[None] * sum(sizes)]
    for code, size in enumerate(sizes):
        found = [
            [code if at in taken else old for at, old in enumerate(codes)]
            for codes in found
            for taken in combinations([at for at, old in enumerate(codes) if old is None], size)
        ]
    return found


def keeps_strata(codes, strata, ratios, only=None):
    counts, totals = Counter(zip(strata, codes, strict=True)), Counter(strata)
    return all(
        abs(counts[level, code] - Fraction(total * ratio, sum(ratios))) < 1
        for level, total in totals.items()
        if only is None or level in only
        for code, ratio in enumerate(ratios)
    )


def keeps_limit(codes, values, gap):
    arms = [[value for value, own in zip(values, codes, strict=True) if own == code] for code in set(codes)]
    means = [sum(arm) / len(arm) for arm in arms]
    return max(means) - min(means) <= gap


def partition(codes, ratios):
    """What is left of an allocation when arms of equal ratio are not told apart."""
    return frozenset((ratio, tuple(np.flatnonzero(np.array(codes) == code))) for code, ratio in enumerate(ratios))


def brute_force(rows, sizes, ratios=(), *, wedge=None, strata=None, limits=(), earlier=(), metric="l2", pooled=False):
    """Every allowed allocation's score, by its partition in a first block of arms and otherwise by its codes."""
    ratios = ratios or (1,) * wedge
    blocks = [*(block[0] for block in earlier), rows]
    z = plain_z(np.vstack(blocks)) if pooled else np.vstack([plain_z(block) for block in blocks])
    before = [code for block in earlier for code in block[1]]
    allowed = with_sizes(sizes)
    if strata:
        allowed = [codes for codes in allowed if keeps_strata(codes, strata[len(before) :], ratios)]
        present = set(strata[len(before) :])
        allowed = [codes for codes in allowed if keeps_strata(before + codes, strata, ratios, present)] or allowed
    for name, gap in dict(limits).items():
        values = [Fraction(str(row[int(name[1:])])) for block in blocks for row in block]
        allowed = [codes for codes in allowed if keeps_limit(before + codes, values, Fraction(str(gap)))]
    size = np.abs if metric == "l1" else np.square
    scores = {}
    for codes in allowed:
        sums = np.array([z[np.array(before + codes) == code].sum(axis=0) for code in range(len(ratios))])
        if wedge:
            score = size(np.array([(wedge - step + 1) / (wedge + 1) for step in range(1, wedge + 1)]) @ sums).sum()
        else:
            score = (size(sums).sum(axis=1) / ratios).sum() / (1 / np.array(ratios)).sum()
        scores[tuple(codes) if wedge or earlier else partition(codes, ratios)] = score
    return scores


def best(scores, keep):
    cut = sorted(scores.values())[keep - 1] + 1e-9
    return {key for key, score in scores.items() if score <= cut}


def listed(scored):
    return [tuple(codes) for codes in scored.candidates.best(10**6)[0].tolist()]


def sizes_of(scored):
    return np.bincount(listed(scored)[0], minlength=len(scored.problem.design.ratios)).tolist()
