"""The simulator and the test against every course that a small trial can take, listed in plain Python."""

from collections import Counter
from itertools import permutations, product
from math import prod

import pytest

from randomization.methods import simulation as sim
from tests.methods.schedules.helpers import BLOCKS, PROCEDURES, plan_of

SITES, SEXES = {"north": 0.75, "south": 0.25}, {"F": 0.5, "M": 0.5}
PEOPLE = sim.Frequencies({"site": SITES, "sex": SEXES})
TWO_TO_ONE = [sim.Mode("AP", sim.Rule((2, 1)))]


def chances(earlier, person, ratios):
    """Minimizing on site and sex, with S at 20%."""
    first, second = (
        sum(
            mine == theirs
            for other, given in earlier
            if given == arm
            for mine, theirs in zip(person, other, strict=True)
        )
        * ratios[1 - arm]
        for arm in (0, 1)
    )
    return (0.5, 0.5) if first == second else (0.8, 0.2) if first < second else (0.2, 0.8)


def courses(people, ratios):
    for arms in product((0, 1), repeat=len(people)):
        course = list(zip(people, arms, strict=True))
        yield course, prod(chances(course[:at], person, ratios)[arm] for at, (person, arm) in enumerate(course))


def design(ratios):
    return sim.Minimization([sim.Mode("AP", sim.Rule(ratios, "S", 20), ["site", "sex"])])


@pytest.mark.parametrize("ratios", [(1, 1), (2, 1)])
def test_guesses_and_their_spread(ratios):
    expected, spread = Counter(), Counter()
    for people in product(product(SITES, SEXES), repeat=4):
        for course, chance in courses(people, ratios):
            chance *= prod(SITES[site] * SEXES[sex] for site, sex in people)
            right = Counter()
            for at, (person, arm) in enumerate(course):
                at_site = [each for each in course[:at] if each[0][0] == person[0]]
                for who, known in (("correct_guess_share", course[:at]), ("own_site_guess_share", at_site)):
                    right[who] += {0.8: 1, 0.5: 0.5, 0.2: 0}[chances(known, person, ratios)[arm]] / 4
            expected.update({who: chance * share for who, share in right.items()})
            spread[right["correct_guess_share"]] += chance

    found = sim.simulate(design(ratios), PEOPLE, participants=4, trials=20_000, site="site")

    for name, share in expected.items():
        assert found.figures[name].mean == pytest.approx(share, abs=4 * found.figures[name].se)
    for share, chance in spread.items():
        assert (found.by_trial["correct_guess_share"] == share).mean() == pytest.approx(chance, abs=0.012)


def test_the_p_of_a_minimized_trial():
    sites, sexes, outcomes, given = "nnsnssnn", "FMFFMMFM", [5, 1, 6, None, 0, 3, 4, 2], [0, 1, 0, 1, 1, 0, 0, 1]

    def gap(arms):
        groups = [[y for y, its in zip(outcomes, arms, strict=True) if its == arm and y is not None] for arm in (0, 1)]
        return abs(sum(groups[0]) / len(groups[0]) - sum(groups[1]) / len(groups[1])) if all(groups) else 99

    listed = courses(list(zip(sites, sexes, strict=True)), (2, 1))
    exact = sum(chance for course, chance in listed if gap([arm for _, arm in course]) >= gap(given) - 1e-9)

    trial = sim.Enrolled(design((2, 1)), {"site": sites, "sex": sexes})
    found = sim.rerandomize(trial, ["AP"[arm] for arm in given], outcomes, arms=("A", "P"), draws=50_000)

    assert found.p_value == pytest.approx(exact, abs=4 * (exact / 50_000) ** 0.5)


def test_unequal_blocks_are_guessed_as_well_as_anybody_could():
    patterns = set(permutations("AAAAPP"))
    begun = Counter(each[:length] for each in patterns for length in range(7))
    best = sum(max(begun[*start, code] for code in "AP") for start in begun) / len(patterns) / 6
    plan = plan_of(Blocks=BLOCKS + "K,AAAAPP,Y\n", Schemes=PROCEDURES + "S,1,K,5,,,\n")
    designs = {"blocks": sim.StratifiedBlocks(TWO_TO_ONE), "list": sim.Lists.of_plan(plan)}

    for found in sim.compare(designs, PEOPLE, participants=30, trials=2_000).values():
        assert found.correct_guess_share == pytest.approx(best, abs=4 * found.figures["correct_guess_share"].se)


def test_watching_one_site_is_never_worse_than_naming_the_larger_arm():
    people = sim.Frequencies({"site": dict.fromkeys(map(str, range(10)), 1), "sex": SEXES})
    mode = sim.Mode("AP", sim.Rule((2, 1), "R", 20, preserve_ratio=True), ["sex"])
    designs = {"minimized": sim.Minimization([mode]), "blocks": sim.StratifiedBlocks(TWO_TO_ONE)}

    for found in sim.compare(designs, people, participants=120, trials=300, site="site").values():
        assert found.figures["own_site_guess_share"].mean > 0.66
