"""Honestly drawn tables, by plain code that shares nothing with the product."""

from randomization.methods.schedules.signs import ArmList

RATIOS = [(1, 1)] * 5 + [(2, 1), (2, 1), (3, 1), (3, 2), (1, 1, 1), (1, 1, 1), (2, 2, 1), (2, 1, 1), (1, 1, 1, 1)]


def simple(rng, balls, length):
    return rng.choices(balls, k=length)


def blocks(*multiples):
    def draw(rng, balls, length):
        arms = []
        while len(arms) < length:
            block = balls * rng.choice(multiples)
            rng.shuffle(block)
            arms += block
        return arms[:length]

    return draw


def shuffled(rng, balls, length):
    return blocks(length // len(balls) + 1)(rng, balls, length)


def block_urn(rng, balls, length):
    urn, drawn, arms = balls * rng.choice([2, 3]), [], []
    for _ in range(length):
        arms.append(urn.pop(rng.randrange(len(urn))))
        drawn.append(arms[-1])
        if all(drawn.count(arm) >= balls.count(arm) for arm in balls):
            for arm in balls:
                drawn.remove(arm)
            urn += balls
    return arms


def coin(chance_of_evening_out):
    def draw(rng, balls, length):
        arms, lead = [], 0
        for at in range(length):
            evens_out = rng.random() < (chance_of_evening_out(abs(lead), at) if lead else 0.5)
            step = -1 if evens_out == (lead >= 0) else 1
            arms.append(balls[step > 0])
            lead += step
        return arms

    return draw


FOR_ANY_RATIO = {
    "simple": simple,
    "smallest blocks": blocks(1),
    "double blocks": blocks(2),
    "triple blocks": blocks(3),
    "blocks of two sizes": blocks(1, 2),
    "blocks of three sizes": blocks(1, 2, 3),
    "larger mixed blocks": blocks(2, 3, 4),
    "shuffled": shuffled,
    "block urn": block_urn,
}
FOR_TWO_EQUAL_ARMS = {
    "big stick 2": coin(lambda lead, at: 1 if lead >= 2 else 0.5),
    "big stick 3": coin(lambda lead, at: 1 if lead >= 3 else 0.5),
    "efron": coin(lambda lead, at: 2 / 3),
    "wei urn": coin(lambda lead, at: (at + lead) / (2 * at)),
}
PROCEDURES = FOR_ANY_RATIO | FOR_TWO_EQUAL_ARMS


def sound_table(rng, procedure):
    """Of any size, and cut off anywhere. One in five states no ratio."""
    ratio = dict(zip("APCD", rng.choice(RATIOS) if procedure in FOR_ANY_RATIO else (1, 1), strict=False))
    balls = [arm for arm, term in ratio.items() for _ in range(term)]
    (strata,) = rng.choices([1, 2, 4, 12, 40, 300], [100, 50, 30, 10, 3, 0.5])
    lengths = [12, 20, 24, 30, 40, 60, 100, 200] + ([1000] if strata < 4 else [4, 8])
    length, uneven, stated = rng.choice(lengths), rng.choice([0, 5]), ratio if rng.random() < 0.8 else None
    return [
        ArmList(f"list {at}", PROCEDURES[procedure](rng, balls, length + rng.randint(0, uneven)), stated)
        for at in range(strata)
    ]
