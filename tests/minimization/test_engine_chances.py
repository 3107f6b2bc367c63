"""The chances of the live path, whose numbers come from the secret and not from NumPy."""

import hashlib
import json
from collections import Counter

import pytest

from randomization.allocation.screening import Candidate
from randomization.design.spec import ArmSpec, ModeSpec
from randomization.minimization import engine
from randomization.minimization.cells import judged_by
from tests import support

DRAWS = 4000
SECRET = bytes(range(32))
CANDIDATE = Candidate(0, {"sex": "F"})


def results(ratios, totals, draws=DRAWS, **options):
    mode = ModeSpec("", tuple(ArmSpec(code, ratio=ratio) for code, ratio in zip("ABC", ratios, strict=False)), ("sex",))
    design = support.spec(modes=(mode,), fields={"sex": {"numeric": False}}, **options)
    cells = judged_by(design, CANDIDATE).by_arm_and_variable
    counts = Counter({row[0]: total for row, total in zip(cells, totals, strict=True)})
    return [engine.allocate(design, 1, CANDIDATE, counts, SECRET, number) for number in range(1, draws + 1)]


def near(count, chance):
    return abs(count / DRAWS - chance) <= 4 * (chance * (1 - chance) / DRAWS) ** 0.5


@pytest.mark.parametrize(
    ("ratios", "totals", "options", "expected"),
    [
        ((2, 1, 1), (2, 1, 1), {}, (1 / 3, 1 / 3, 1 / 3)),
        ((1, 1, 1), (1, 2, 3), {"random_factor": "S", "random_percent": 20}, (0.8, 0.2, 0)),
        ((1, 1, 1), (1, 2, 3), {"random_factor": "C", "random_percent": 20}, (0.8, 0.16, 0.04)),
        ((1, 1, 2), (1, 2, 9), {"random_factor": "R", "random_percent": 40}, (0.7, 0.1, 0.2)),
        ((3, 2, 1), (90, 0, 0), {"initial_random": 1}, (1 / 2, 1 / 3, 1 / 6)),
    ],
    ids=["ties", "S", "C", "R", "initial"],
)
def test_real_and_fake_arms_have_their_chances_and_are_independent(ratios, totals, options, expected):
    found = results(ratios, totals, **options)

    real, pairs = Counter(each.arm for each in found), Counter(each[:2] for each in found)
    for arm, chance in zip("ABC", expected, strict=True):
        assert near(real[arm], chance)
        for fake, ratio in zip("ABC", ratios, strict=True):
            assert near(pairs[arm, fake], chance * ratio / sum(ratios)), (arm, fake)
    assert list(json.loads(found[0].diagnostics)["probabilities"].values()) == pytest.approx(expected)


def test_the_diagnostics_account_for_every_skip():
    seen = set()
    for result in results((1, 1, 1), (1, 2, 3), 100, random_factor="C", random_percent=50):
        diagnostics = json.loads(result.diagnostics)
        random = diagnostics["minim_random"]
        skips = sum(value < 50 for value in random["values"])
        assert result.arm == diagnostics["minim_alloc"][skips]
        assert (random["factor"], random["threshold"], random["initial"]) == ("C" if skips else None, 50, False)
        assert result.fake_arm == diagnostics["codes_full"][diagnostics["bogus_value"]]
        seen.add((skips, len(random["values"])))
    assert seen == {(0, 1), (1, 2), (2, 2)}


def test_stored_trials_still_replay():
    """Any change to a draw, or to one byte of the diagnostics, would fail every trial already stored."""
    options = [{"random_factor": factor, "random_percent": 50.0} for factor in "SCR"] + [{"initial_random": 1}, {}]
    text = "".join("".join(each[:3]) for more in options for each in results((2, 1, 1), (2, 1, 3), 50, **more))

    assert (
        hashlib.sha256(text.encode()).hexdigest() == "da9c23665a80fffcd6d959b5fb829f513fb0f6a485f383ee19c3fd4e939cfa4f"
    )
