from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from randomization.design.settings import Holds, MethodSettings, setting
from randomization.design.spec import DesignSpec

FACTORS = {
    "S": "S: take the second-best arm",
    "C": "C: pass over the best arm, and perhaps the next",
    "R": "R: allocate at random, in the arms' ratio",
}
NO_FACTOR = "none"
# R keeps any ratio, so it suits a design that does not choose.
DEFAULT_FACTOR, DEFAULT_PERCENT = "R", 30.0
MEASURES = {
    "totals": "Totals: how many participants in each arm are like the new one",
    "range": "Range: the gap between the arms that each choice would leave (Pocock and Simon)",
}
_CHANCE: dict[str, Any] = {"section": "The random element", "concealed": True}
_BALANCE = "Balance"


@dataclass(frozen=True)
class MinimizationSettings(MethodSettings):
    has_modes: ClassVar[bool] = True

    random_factor: str = setting(
        "",
        Holds.CHOICE,
        "Random factor",
        choices={
            "": f"The default: {DEFAULT_FACTOR}, at {DEFAULT_PERCENT:g}% unless another percentage is given",
            **FACTORS,
            NO_FACTOR: "None: always take the best arm, which is easy to predict",
        },
        **_CHANCE,
    )
    """Once `as_stated` has read it: one of `FACTORS`, or blank for none."""
    random_percent: float | None = setting(
        None,
        Holds.PERCENT,
        "Random percentage",
        "How often it applies. 20 is usual for S or C, and 30 for R.",
        **_CHANCE,
    )
    initial_random: int = setting(
        0, Holds.COUNT, "Initial random allocations", "How many are allocated at random before minimizing.", **_CHANCE
    )
    initial_count: str = setting(
        "project",
        Holds.CHOICE,
        "Counted",
        choices={"project": "In the whole project", "stratum": "In each stratum", "fields": "By the fields below"},
        **_CHANCE,
    )
    initial_count_fields: tuple[str, ...] = setting((), Holds.INPUT_FIELDS, "Fields to count them by", **_CHANCE)
    mode_field: str = setting(
        "",
        Holds.INPUT_FIELD,
        "Mode field",
        "Only if some participants have other arms or variables: its value chooses their mode.",
        choices={"": "None: there is one mode"},
    )
    earlier_values: str = setting(
        "current",
        Holds.CHOICE,
        "Earlier participants count with",
        choices={"current": "Their values now, with corrections", "as_randomized": "Their values when randomized"},
        section=_BALANCE,
    )
    measure: str = setting("totals", Holds.CHOICE, "Measure of imbalance", choices=MEASURES, section=_BALANCE)
    preserve_ratio: bool = setting(
        False,
        Holds.FLAG_OR_BLANK,
        "Preserve the ratio",
        "With unequal ratios, gives every participant the stated chance of each arm. Earlier allocations stop "
        "counting when this is switched on or the ratios change.",
        choices={"": "The default: if the ratios are unequal"},
        section=_BALANCE,
    )
    ratio_may_drift: bool = setting(
        False,
        Holds.FLAG,
        "Let the ratio drift",
        "Accepts a design that cannot deliver its own ratio. Only for a trial that must keep the rule it began with.",
        section=_BALANCE,
        stored_if_default=False,
        compare=False,  # It only lifts a set-up check, so designs that differ in this alone are the same.
    )

    @classmethod
    def as_stated(cls, values: Mapping[str, Any]) -> Self:
        stated = super().as_stated(values)
        if values.get("preserve_ratio") is None:
            stated = replace(stated, preserve_ratio=_are_unequal(values.get("modes", ())))
        if stated.random_factor in ("", DEFAULT_FACTOR):
            percent = DEFAULT_PERCENT if stated.random_percent is None else stated.random_percent
            return replace(stated, random_factor=DEFAULT_FACTOR, random_percent=percent)
        return replace(stated, random_factor="") if stated.random_factor == NO_FACTOR else stated

    def stated(self, modes: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
        # With equal ratios it stays open, so that a ratio that is later made unequal gets the default.
        preserve_ratio = self.preserve_ratio or (False if _are_unequal(modes) else None)
        chosen = {"random_factor": self.random_factor or NO_FACTOR, "preserve_ratio": preserve_ratio}
        return super().stated(modes) | chosen

    def counted_by(self, strata: tuple[str, ...]) -> tuple[str, ...]:
        """What a participant shares with those who count toward the initial random allocations."""
        scopes = {"project": (), "stratum": strata, "fields": self.initial_count_fields}
        return scopes[self.initial_count] if self.initial_random else ()


MinimizationDesign = DesignSpec[MinimizationSettings]


def _are_unequal(modes: Iterable[Mapping[str, Any]]) -> bool:
    return any(len({arm.get("ratio", 1) for arm in mode["arms"]}) > 1 for mode in modes)


def minimizes(design: DesignSpec) -> bool:
    return isinstance(design.settings, MinimizationSettings)


def has_virtual_arms(design: DesignSpec) -> bool:
    return minimizes(design) and bool(design.settings.preserve_ratio)


def counts_current_values(design: DesignSpec) -> bool:
    return minimizes(design) and bool(design.settings.earlier_values == "current")
