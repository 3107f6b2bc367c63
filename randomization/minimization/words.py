"""A minimization design in plain words."""

from collections.abc import Collection

from randomization.design.spec import DesignSpec, ModeSpec
from randomization.design.words import arms_and_ratio, listed, titles
from randomization.minimization import drift
from randomization.minimization.settings import MinimizationDesign
from randomization.minimization.virtual_arms import carried_over
from trials.dictionary.schema import Schema

_EACH_SET = "Each set of available arms is a further stratum, with its own ratio and balance."


def describe(design: MinimizationDesign, schema: Schema) -> dict[str, list[str]]:
    return {"Arms and balance": _balance(design, schema), "The random element": _chance(design, schema)}


def amendment_effects(old: DesignSpec, new: MinimizationDesign, counted: Collection[DesignSpec] | None) -> list[str]:
    if counted is None:
        return ["Counts restart: minimization will balance only those randomized from now on."]
    carried = carried_over(old, new)
    afresh = [mode.value for mode in new.modes if new.settings.preserve_ratio and mode.value not in carried]
    where = f" in the mode {', '.join(afresh)}" if new.mode_field else ""
    effects = []
    if afresh:
        effects.append(f"The arms' totals restart{where}: a preserved ratio counts only those randomized under it.")
    if len(afresh) < len(new.modes):
        others = " in the other modes" if afresh else ""
        effects.append(f"Counts carry on{others}: minimization still counts the earlier participants.")
    if new.has_availability:
        effects.append("Each counts only toward those who have the same arms available as they had.")
    if drift.must_catch_up(counted, new):
        effects.append(drift.CATCHING_UP)
    return effects


def _mode(design: MinimizationDesign, schema: Schema, mode: ModeSpec) -> str:
    who = "Participants"
    if design.mode_field:
        who += f" whose {schema.title(design.mode_field)} is {schema.display(design.mode_field, mode.value)}"
    weights = [f" (weight {weight})" for weight in mode.weights] or [""] * len(mode.variables)
    variables = listed([schema.title(each) + weight for each, weight in zip(mode.variables, weights, strict=True)])
    return f"{who} are divided between {arms_and_ratio(design, mode)}, minimizing on {variables}."


def _balance(design: MinimizationDesign, schema: Schema) -> list[str]:
    among = f"those with the same {titles(schema, design.strata)}" if design.strata else "all earlier participants"
    values = "current values" if design.settings.earlier_values == "current" else "values as they stood when randomized"
    best = {
        "totals": "with the fewest participants like the new one",
        "range": "that would leave the smallest gaps between the arms among participants like the new one",
    }[design.settings.measure]
    preserved = (
        "So that every participant has the stated ratio, each arm is split into virtual arms of equal size, and those "
        "are ranked. Only allocations made this way, in the same mode and at the same ratio, are counted."
    )
    return [
        *(_mode(design, schema, mode) for mode in design.modes),
        f"Balance is kept among {among}, counted by their {values}.",
        *([_EACH_SET] if design.has_availability else []),
        f"The best arm is the one {best}, allowing for the ratio. Ties are broken at random.",
        *([preserved] if design.settings.preserve_ratio else []),
    ]


def _chance(design: MinimizationDesign, schema: Schema) -> list[str]:
    sentences, settings = [], design.settings
    if settings.initial_random:
        among = f"with the same {titles(schema, design.counted_by)}" if design.counted_by else "in the project"
        if design.has_availability and settings.initial_count == "stratum":
            among = f"{among} and available arms" if design.counted_by else "with the same available arms"
        sentences.append(f"The first {settings.initial_random:,} {among} are allocated at random, in the arms' ratio.")
    instead = {
        "S": "the second-best arm is taken instead of the best",
        "C": "the best arm is passed over, then with the same chance the next best, and so on down to the last",
        "R": "the arm is drawn at random, in the arms' ratio, instead of taking the best",
    }
    if settings.random_factor and settings.random_percent:
        return [*sentences, f"With a chance of {settings.random_percent:g}%, {instead[settings.random_factor]}."]
    return [*sentences, "Otherwise the best arm is always taken." if sentences else "The best arm is always taken."]
