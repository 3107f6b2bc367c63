"""A setting is declared once, as a field of a dataclass. The project file, the admin and the stored JSON follow it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from enum import Enum, auto
from typing import Any, ClassVar, Self, TypeVar

MAX_COUNT = 1_000_000_000
LONGEST_CODE, LONGEST_LABEL, LONGEST_REFERENCE = 100, 200, 201
_Value = TypeVar("_Value")


class Holds(Enum):
    FLAG = auto()
    FLAG_OR_BLANK = auto()
    COUNT = auto()
    RATIO = auto()
    WEIGHT = auto()
    PERCENT = auto()
    CHOICE = auto()
    ARM_CODE = auto()
    LABEL = auto()
    EXPRESSION = auto()
    FORM = auto()
    RANDOMIZATION = auto()
    ARM_FIELD = auto()
    TEXT_FIELD = auto()
    TEXT_OR_NUMBER_FIELD = auto()
    INPUT_FIELD = auto()
    INPUT_FIELDS = auto()

    @property
    def is_one_field(self) -> bool:
        return self.name.endswith("_FIELD")


@dataclass(frozen=True)
class Setting:
    default: Any
    holds: Holds
    label: str
    help: str = ""
    section: str = ""
    """The heading under which the admin shows it."""
    choices: Mapping[str, str] = field(default_factory=dict)
    """Labels by value. For a field, a form or a flag, the label of the blank."""
    required: bool = False
    concealed: bool = False
    """Whether it helps in guessing the next arm, and so is hidden from whoever can randomize."""
    stored_if_default: bool = True
    """False for every new setting, so that designs which do not use it keep their bytes."""


def setting(default: _Value, holds: Holds, label: str, help: str = "", *, compare: bool = True, **more: Any) -> _Value:
    """`more` are the other attributes of `Setting`. The default must be what older versions meant."""
    return field(default=default, compare=compare, metadata={"setting": Setting(default, holds, label, help, **more)})


def declared_by(owner: Any) -> dict[str, Setting]:
    return {each.name: each.metadata["setting"] for each in fields(owner) if "setting" in each.metadata}


def values_of(owner: Any) -> dict[str, Any]:
    return {name: getattr(owner, name) for name in declared_by(owner)}


def pick(owner: Any, values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the values that the owner declares, with JSON's lists as tuples."""
    own = ((name, values[name]) for name in declared_by(owner) if name in values)
    return {name: tuple(value) if isinstance(value, list) else value for name, value in own}


@dataclass(frozen=True)
class MethodSettings:
    """A method that has settings declares them in a subclass."""

    has_modes: ClassVar[bool] = False
    """Whether the method takes several modes, with variables. If so, it declares the setting `mode_field`."""

    @classmethod
    def as_stated(cls, values: Mapping[str, Any]) -> Self:
        """From what a person wrote, who may have left some to be worked out."""
        return cls(**pick(cls, values))

    def stated(self, modes: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
        """Written out in full, for `as_stated` to read back beside these modes."""
        return values_of(self)

    def counted_by(self, strata: tuple[str, ...]) -> tuple[str, ...]:
        """Further fields that a participant must have answered."""
        return ()
