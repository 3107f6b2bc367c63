"""The four seeds of a run, and the generator state that they give each list."""

import hashlib
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Literal

from randomization.methods.wichmann_hill import MODULI, State, as_state

from .errors import Findings, ScheduleError

RunType = Literal["dummy", "live"]


def check_seed(number: int, value: int | str) -> int:
    """Return a seed as an integer. A refusal does not repeat the value, which may be a secret.

    Args:
        number: Which of the seeds this is, from 1 to 4.
        value: A whole number or its digits, from 1 to the generator's modulus for that seed minus 1: about 2.1 billion.

    Source: docs/schedules.md, "The draw, exactly".

    >>> from randomization.methods import schedules
    >>> schedules.check_seed(1, " 271828 ")
    271828
    """
    if not 1 <= number <= len(MODULI):
        raise ScheduleError("The seeds are numbered 1 to 4.")
    largest = MODULI[number - 1] - 1
    digits = str(value).strip() if isinstance(value, str | Integral) else ""
    if not (digits.isascii() and digits.isdigit() and len(digits) <= 20 and 1 <= int(digits) <= largest):
        raise ScheduleError(f"Seed {number} must be a whole number from 1 to {largest}.")
    return int(digits)


def complete_seeds(given: Sequence[int | str | None] = (None, None, None, None)) -> State:
    """Check the seeds that were given, and draw the others from the operating system's generator.

    Args:
        given: Four values, each None or in the range of `check_seed`.

    Source: docs/schedules.md, "The draw, exactly".

    >>> from randomization.methods import schedules
    >>> seeds = schedules.complete_seeds([271828, None, None, None])
    >>> seeds[0], len(seeds)
    (271828, 4)
    """
    if len(given) != len(MODULI):
        raise ScheduleError(f"A schedule takes four seeds, not {len(given)}.")
    findings = Findings()
    seeds = []
    for number, (value, modulus) in enumerate(zip(given, MODULI, strict=True), 1):
        try:
            seeds.append(1 + secrets.randbelow(modulus - 1) if value is None else check_seed(number, value))
        except ScheduleError as error:
            findings.refuse(str(error))
    findings.raise_faults()
    return as_state(seeds)


@dataclass(frozen=True, init=False)
class Seeds:
    """The four checked seeds of a schedule.

    Args:
        values: Four values in the range of `check_seed`. None may be missing.
        live: True for real participants. A dummy schedule from the same seeds is unrelated to the live one.

    Source: docs/schedules.md, "The draw, exactly".

    >>> from randomization.methods import schedules
    >>> dummy, live = schedules.Seeds([1, 2, 3, 4]), schedules.Seeds([1, 2, 3, 4], live=True)
    >>> dummy.fingerprint == live.fingerprint, dummy.list_state("Main") == live.list_state("Main")
    (True, False)
    """

    values: State = field(repr=False)
    live: bool

    def __init__(self, values: Sequence[int | str], *, live: bool = False) -> None:
        # Drawing a missing seed here would give each worker a schedule of its own.
        if any(value is None for value in values):
            raise ScheduleError("A seed is missing. Draw it first, with complete_seeds.")
        object.__setattr__(self, "values", complete_seeds(values))
        object.__setattr__(self, "live", live)

    @property
    def run_type(self) -> RunType:
        return "live" if self.live else "dummy"

    @property
    def fingerprint(self) -> str:
        """The same for the same four seeds, dummy or live, so that their reuse can be found without showing them."""
        return self._digest("fingerprint").hex()

    def list_state(self, segment: str, stratum: str = "", cohort: str = "") -> State:
        """The state from which a list's treatments are drawn."""
        return _state(self._digest(self.run_type, segment, stratum, cohort))

    def id_state(self, segment: str, stratum: str = "", cohort: str = "") -> State:
        """The state from which a list's ids are shuffled. It is separate, so that ids reveal no treatment."""
        return _state(self._digest(self.run_type, segment, stratum, cohort, "ids"))

    def _digest(self, *items: str) -> bytes:
        return hashlib.sha256("\n".join([*map(str, self.values), *items]).encode()).digest()


def _state(digest: bytes) -> State:
    words = [int.from_bytes(digest[first : first + 8], "big") for first in range(0, 32, 8)]
    return as_state([1 + word % (modulus - 1) for word, modulus in zip(words, MODULI, strict=True)])
