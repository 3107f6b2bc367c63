"""Each design of a comparison, with the settings that would make it the project's own."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from randomization.design.settings import MethodSettings
from randomization.design.spec import ArmSpec, DesignSpec, ModeSpec
from randomization.lists.method import Lists as ListMethod
from randomization.lists.settings import ListSettings, uses_lists
from randomization.methods.simulation import Design, Lists, Minimization, Mode, Rule, StratifiedBlocks
from randomization.simple.method import Simple


@dataclass(frozen=True)
class Variant:
    design: Design
    spec: DesignSpec | None
    """None if no project could run it."""
    schedule: int | None = None
    """The number of the schedule whose lists it draws."""

    def to_adopt(self) -> dict[str, Any]:
        """For the report. Only what decides the arm: who is eligible, and the like, was not simulated."""
        if (spec := self.spec) is None:
            return {"settings": None}
        modes = [
            {"value": mode.value, "arms": list(map(asdict, mode.arms)), "variables": list(mode.variables)}
            | {"weights": list(mode.weights)}
            for mode in spec.modes
        ]
        # Those of lists say only what is shown.
        own = {} if uses_lists(spec) else spec.settings.stated(modes)
        found: dict[str, Any] = {
            "settings": {"method": spec.method, "strata": list(spec.strata), "modes": modes}
            | {name: list(value) if isinstance(value, tuple) else value for name, value in own.items()}
        }
        if isinstance(self.design, StratifiedBlocks):
            size = self.design.repeats * int(self.design.ratios[0].sum())
            found["blocks"] = {"size": size, "strata": list(self.design.strata), "ratio": _ratio(self.design.modes[0])}
        return found | ({"schedule": self.schedule} if self.schedule else {})


def by_simple_randomization(spec: DesignSpec, design: Minimization) -> DesignSpec:
    if design.mode_factor:
        # Only minimization has several modes, and this is how it draws every arm at random.
        return replace(spec, settings=replace(spec.settings, random_factor="R", random_percent=100.0))
    mode = ModeSpec("", arms_of(spec, design.modes[0]), ())
    return replace(spec, method=Simple.name, settings=MethodSettings(), modes=(mode,))


def by_lists(spec: DesignSpec, design: Lists | StratifiedBlocks) -> DesignSpec | None:
    if spec.has_availability or (isinstance(design, StratifiedBlocks) and design.mode_factor):
        return None
    if uses_lists(spec):
        # The lists decide. The design only stops asking for strata that they lack, so those in force still fit it.
        return replace(spec, strata=tuple(each for each in spec.strata if each in design.strata))
    if isinstance(design, StratifiedBlocks):
        modes = list(design.modes)
    else:
        # Lists that differ in their arms or ratio have no one ratio for the design to state.
        ratio = design.lists[0].ratio
        modes = [Mode(list(ratio), Rule(tuple(ratio.values())))] if len(design.ratios) == 1 < len(ratio) else []
    stated = tuple(ModeSpec("", arms_of(spec, mode), ()) for mode in modes)
    return replace(spec, method=ListMethod.name, settings=ListSettings(), strata=tuple(design.strata), modes=stated)


def arms_of(spec: DesignSpec, mode: Mode) -> tuple[ArmSpec, ...]:
    """A simulated mode's arms, with the labels and rules of availability that the design gives them."""
    stated = {arm.code: arm for arm in spec.arms}
    return tuple(replace(stated.get(code, ArmSpec(code)), ratio=ratio) for code, ratio in _ratio(mode).items())


def _ratio(mode: Mode) -> dict[str, int]:
    return dict(zip(mode.arms, map(int, mode.rule.ratios), strict=True))


def arms_and_ratios(spec: DesignSpec) -> dict[str, dict[str, int]]:
    """By mode. A simulation says nothing of a design that differs in these."""
    return {mode.value: {arm.code: arm.ratio for arm in mode.arms} for mode in spec.modes}


def availability_rules(spec: DesignSpec) -> dict[str, dict[str, str]]:
    """By mode and arm, for the modes that have any."""
    rules = {mode.value: {arm.code: arm.available_if for arm in mode.arms if arm.available_if} for mode in spec.modes}
    return {value: its for value, its in rules.items() if its}
