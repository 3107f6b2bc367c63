"""The concealed part of an allocation."""

from collections.abc import Sequence
from typing import NamedTuple

from randomization.design.spec import SET_SEPARATOR
from randomization.methods import draws
from trials.canonical import canonical_json


class Result(NamedTuple):
    arm: str
    fake_arm: str
    diagnostics: str
    # Where a list gave it. The diagnostics say the same, so the seal covers these too.
    list_key: str = ""
    list_position: int | None = None
    list_id: str = ""
    available_arms: str = ""
    """Their joined codes, or blank if the design has no `available_if`. The audit trail holds this openly."""
    same_arm_as: str = ""
    """The name of the record whose arm this is, if it was not drawn. The audit trail holds this openly too."""

    @property
    def available(self) -> tuple[str, ...]:
        return split_codes(self.available_arms)

    def among(self, available: Sequence[str]) -> "Result":
        """The same result, keeping the arms that were available."""
        return self._replace(available_arms=SET_SEPARATOR.join(available)) if available else self

    def seal(self, secret: bytes, number: int, record: str) -> str:
        """All that the audit trail holds of it."""
        return draws.seal(secret, canonical_json([number, record, self.arm, self.fake_arm, self.diagnostics]))


def split_codes(available_arms: str) -> tuple[str, ...]:
    return tuple(available_arms.split(SET_SEPARATOR)) if available_arms else ()


def draw_fake(proportional_list: Sequence[str], secret: bytes, number: int) -> int:
    """A position in the list, from a number that nothing else uses."""
    return int(draws.uniform(secret, "fake", number) * len(proportional_list))


def seal_of(secret: bytes, kind: str, text: str) -> str:
    """`kind` keeps a page of a list, a draw of clusters and an allocation from ever passing for one another."""
    return draws.seal(secret, f"{kind}\n{text}")
