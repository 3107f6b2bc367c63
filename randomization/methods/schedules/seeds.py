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
    """Seed `number` (1 to 4) as an integer. A refusal does not repeat the value, which may be a secret."""
    if not 1 <= number <= len(MODULI):
        raise ScheduleError("The seeds are numbered 1 to 4.")
    largest = MODULI[number - 1] - 1
    digits = str(value).strip() if isinstance(value, str | Integral) else ""
    if not (digits.isascii() and digits.isdigit() and len(digits) <= 20 and 1 <= int(digits) <= largest):
        raise ScheduleError(f"Seed {number} must be a whole number from 1 to {largest}.")
    return int(digits)


def complete_seeds(given: Sequence[int | str | None] = (None, None, None, None)) -> State:
    """Check the seeds that were given, and draw each that is None from the operating system's generator."""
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
    """Four checked seeds, and whether they are for a live schedule or a dummy."""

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
        """The state from which a list's ids are shuffled. It is apart so that ids say nothing of treatments."""
        return _state(self._digest(self.run_type, segment, stratum, cohort, "ids"))

    def _digest(self, *items: str) -> bytes:
        return hashlib.sha256("\n".join([*map(str, self.values), *items]).encode()).digest()


def _state(digest: bytes) -> State:
    words = [int.from_bytes(digest[first : first + 8], "big") for first in range(0, 32, 8)]
    return as_state([1 + word % (modulus - 1) for word, modulus in zip(words, MODULI, strict=True)])
