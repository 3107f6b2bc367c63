"""A requirement, the check that tests it, and what came of running that check."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from randomization.allocation.screening import Code


@dataclass(frozen=True)
class Comparison:
    what: str
    expected: str
    found: str
    agrees: bool


@dataclass(frozen=True)
class Caveat:
    """What a check could not look at, or found doubtful. It fails nothing, but stands at the top of the report."""

    text: str


Findings = Iterator[Comparison | Caveat]


def compare(what: str, expected: object, found: object) -> Comparison:
    return Comparison(what, _in_words(expected), _in_words(found), expected == found)


def _in_words(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Code):
        return f"refused ({value.replace('_', ' ')})"
    if isinstance(value, Mapping):
        value = [f"{_in_words(key)}: {_in_words(each)}" for key, each in value.items()]
    if isinstance(value, list | tuple):
        return ", ".join(map(_in_words, value)) or "none"
    return str(value)


@dataclass
class Result:
    comparisons: list[Comparison] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)
    error: str = ""

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls([Comparison(**each) for each in stored["comparisons"]], stored["caveats"], stored["error"])

    @property
    def passed(self) -> bool:
        return not self.error and all(each.agrees for each in self.comparisons)

    @property
    def verdict(self) -> str:
        if not self.passed:
            return "Failed"
        return "Passed" if self.comparisons else "Not checked"


@dataclass(frozen=True)
class Requirement:
    number: int
    """Sites cite it in their own records, so it never changes."""
    text: str
    risk: str
    """How serious a failure would be, then what it would do."""
    clause: str
    check: str
    """What `function` does, in words."""
    function: Callable[[], Findings]

    @property
    def id(self) -> str:
        return f"R{self.number}"

    def run(self) -> Result:
        """A check that crashes fails by itself, and keeps what it had found until then."""
        result = Result()
        try:
            for finding in self.function():
                if isinstance(finding, Caveat):
                    result.caveats.append(finding.text)
                else:
                    result.comparisons.append(finding)
        except Exception as error:
            result.error = f"{type(error).__name__}: {error}"
        if result == Result():
            result.error = "The check compared nothing."
        return result


def requirement(
    number: int, text: str, *, risk: str, clause: str = "", check: str
) -> Callable[[Callable[[], Findings]], Requirement]:
    return lambda function: Requirement(number, text, risk, clause, check, function)
