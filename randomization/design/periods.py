"""A crossover's sequences over a whole run, in which amendments can add periods and drop arms."""

from randomization.design.guarded_fields import versions_of_run
from randomization.models import Randomization


def sequences_of_run(randomization: Randomization) -> dict[str, tuple[str, ...]]:
    """Each arm's treatments by period, from the last design that gave it any."""
    return {arm: each for version in versions_of_run(randomization) for arm, each in version.spec.sequences.items()}
