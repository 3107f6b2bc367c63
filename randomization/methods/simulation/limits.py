"""What is refused before any work begins, and the error that says so."""

MAX_PARTICIPANTS = 50_000
MAX_TRIALS = 1_000_000
MAX_DRAWS = 1_000_000
MAX_ALLOCATIONS = 1_000_000_000
MAX_LEVELS = 1_000
MAX_FACTORS = 30
MAX_LISTS = 2_000
MAX_ARMS = 50
MAX_RATIO_TERMS = 200
MAX_ARM_RULES = 6
MAX_TERMS_WITH_RULES = 600
MAX_RULE_COMBINATIONS = 200_000
MAX_DESIGNS = 30
MAX_KEPT_FIGURES = 30_000_000
MAX_SEED = 2**63 - 1


class SimulationError(ValueError):
    """A refused request. The message names the cause, and may be shown to whoever asked.

    Source: docs/planning.md, "Limits".

    >>> from randomization.methods import simulation as sim
    >>> try:
    ...     sim.Frequencies({"sex": {"F": 0, "M": 0}})
    ... except sim.SimulationError as error:
    ...     print(error)
    The frequencies of sex must be 0 or more, and not all 0.
    """


def check_range(what: str, value: int, lowest: int, highest: int) -> None:
    if not lowest <= value <= highest:
        raise SimulationError(f"{what} must be from {lowest:,} to {highest:,}, not {value:,}.")


def check_work(allocations: int, advice: str) -> None:
    if allocations > MAX_ALLOCATIONS:
        raise SimulationError(f"That is {allocations:,} allocations, and the limit is {MAX_ALLOCATIONS:,}. {advice}")
