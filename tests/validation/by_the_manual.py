"""Works out the known answers from the manual's rules alone. It imports nothing of Trialdraw's."""

import hashlib
import hmac
import itertools
import math
import statistics
from fractions import Fraction


def uniform(secret, purpose, number, index=0):
    """docs/minimization.md, "Random numbers"."""
    digest = hmac.digest(secret, f"trialdraw/draw/1\n{purpose}\n{number}\n{index}".encode(), "sha256")
    return Fraction(int(digest.hex()[:16], 16) // 2**11, 2**53)


def simple(secret, ratios, count):
    """docs/simple.md, "How an arm is chosen"."""
    urn = _proportional_list(ratios)
    return "".join(urn[int(uniform(secret, "simple", number) * len(urn))] for number in range(1, count + 1))


def minimization(secret, people, ratios, weights, *, stratum=None, measure="totals", factor="R", percent=0, initial=0):
    """docs/minimization.md, "How an arm is chosen". `weights` names the variables."""
    arms, urn, given = list(ratios), _proportional_list(ratios), []
    scale = {arm: math.lcm(*ratios.values()) // ratios[arm] for arm in arms}
    for number, person in enumerate(people, 1):
        earlier = [(other, arm) for other, arm in given if not stratum or other[stratum] == person[stratum]]
        totals = dict.fromkeys(arms, 0)
        for variable, weight in weights.items():
            alike = [arm for other, arm in earlier if other[variable] == person[variable]]
            for arm in arms:
                joined = [[*alike, arm].count(each) * scale[each] for each in arms]
                totals[arm] += weight * (
                    max(joined) - min(joined) if measure == "range" else alike.count(arm) * scale[arm]
                )
        order = sorted((totals[arm], uniform(secret, "tie", number, at), arm) for at, arm in enumerate(arms))
        times, most = 0, len(arms) - 1 if factor == "C" else 1
        while times < most and 100 * uniform(secret, "factor", number, times) < percent:
            times += 1
        if number <= initial or (factor == "R" and times):
            given.append((person, urn[int(uniform(secret, "pick", number) * len(urn))]))
        else:
            given.append((person, order[times][2]))
    return "".join(arm for _, arm in given)


def block_list(seeds, segment, stratum, blocks):
    """docs/schedules.md, "The draw, exactly": one live superblock, of blocks that are each permuted."""
    multipliers, moduli = (11600, 47003, 23000, 33000), (2147483579, 2147483543, 2147483423, 2147483123)
    digest = hashlib.sha256("\n".join([*map(str, seeds), "live", segment, stratum, ""]).encode()).hexdigest()
    state = [1 + int(digest[16 * part : 16 * part + 16], 16) % (moduli[part] - 1) for part in range(4)]

    def draw():
        total = 0.0
        for part in range(4):
            state[part] = state[part] * multipliers[part] % moduli[part]
            total += state[part] / moduli[part]
        return total % 1

    drawn = []
    for block in blocks:
        patterns = sorted(set(itertools.permutations(block)))
        drawn.append((patterns[int(draw() * len(patterns))], draw()))
    return "".join("".join(pattern) for pattern, _ in sorted(drawn, key=lambda each: each[1]))


def clusters(seeds, rows, keep):
    """docs/clusters.md, "The method" and "The draw, exactly": a first, even block. I is intervention, C control."""
    columns = [
        [(value - statistics.mean(column)) / statistics.stdev(column) for value in column]
        for column in zip(*rows, strict=True)
    ]
    splits = [
        codes for codes in itertools.product((0, 1), repeat=len(rows)) if codes[0] and 2 * sum(codes) == len(rows)
    ]
    scores = {codes: sum(sum(itertools.compress(column, codes)) ** 2 for column in columns) for codes in splits}
    cut_off = sorted(scores.values())[keep - 1]
    candidates = sorted(codes for codes in splits if scores[codes] <= cut_off + 1e-9)

    def below(limit, purpose):
        key = "\n".join(map(str, seeds)).encode()
        return int(hmac.digest(key, f"trialdraw/clusters/1\n{purpose}\n1".encode(), "sha256").hex(), 16) % limit

    codes, intervention = candidates[below(len(candidates), "allocation")], below(2, "labels")
    return f"{cut_off:.6f}", "".join("I" if code == intervention else "C" for code in codes)


def _proportional_list(ratios):
    return [arm for arm, ratio in ratios.items() for _ in range(ratio)]
