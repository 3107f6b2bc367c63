"""Each method at 2:1."""

from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from randomization.validation import known_answers as known
from randomization.validation.checks.methods import draw_schedule
from randomization.validation.made_up import Trial, mode
from randomization.validation.requirement import Findings, compare, requirement
from trials.grouping import grouped

_RISK = "High: the arms would not have their planned sizes, and the trial could lose power."


@requirement(
    23,
    "Every block keeps the allocation ratio.",
    risk=_RISK,
    clause="E6 4.7",
    check="Draws two lists of 100 blocks of three and six at 2:1, and counts the arms in each block.",
)
def blocks_keep_the_ratio() -> Findings:
    with TemporaryDirectory() as folder:
        places = draw_schedule(Path(folder), 50, 50)
    blocks = grouped(((place["stratum"], place["block"]), place["treatment"]) for place in places)
    contents = Counter(sorted("".join(sorted(arms)) for arms in blocks.values()))
    yield compare("Blocks, by what they hold", {"AAAABB": 100, "AAB": 100}, dict(contents))


@requirement(
    24,
    "Minimization keeps an unequal ratio.",
    risk=_RISK,
    clause="E6 4.7",
    check="Minimizes 30 women and 30 men by sex, at 2:1 with preserve_ratio and no random element.",
)
def minimization_keeps_the_ratio() -> Findings:
    trial = Trial(preserve_ratio=True, random_factor="none", modes=[mode({"A": 2, "B": 1}, "sex")])
    trial.recruit([{"sex": "F"}, {"sex": "M"}] * 30)
    arms = trial.arms()
    yield compare("Among the women", {"A": 20, "B": 10}, dict(Counter(sorted(arms[::2]))))
    yield compare("Among the men", {"A": 20, "B": 10}, dict(Counter(sorted(arms[1::2]))))


@requirement(
    25,
    "Simple randomization follows an unequal ratio.",
    risk=_RISK,
    clause="E6 4.7",
    check="Randomizes 600 participants at 2:1. On average 400 would get A; the known secret fixes the exact count.",
)
def simple_randomization_follows_the_ratio() -> Findings:
    trial = Trial(method="simple", modes=[mode({"A": 2, "B": 1})])
    trial.recruit([{}] * 600)
    yield compare("Participants in each arm", known.SIMPLE_COUNTS, dict(Counter(sorted(trial.arms()))))
