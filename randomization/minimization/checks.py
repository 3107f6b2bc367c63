"""Minimization's own set-up checks."""

from collections.abc import Iterator

from randomization.design.checks import arm_errors, input_errors
from randomization.design.spec import MAX_WEIGHT, ModeSpec
from randomization.minimization import drift
from randomization.minimization.settings import MinimizationDesign
from trials.dictionary.calculations import moves_with_time
from trials.dictionary.checks import repeated
from trials.dictionary.fields import FieldSpec
from trials.dictionary.schema import SITE, Schema
from trials.dictionary.values import by_value

MAX_VIRTUAL_ARMS = 50
_FEW_LEVELS = 12


def errors(design: MinimizationDesign, schema: Schema) -> list[str]:
    return [*_random_element_errors(design, schema), *_modes_errors(design, schema)]


def warnings(design: MinimizationDesign, schema: Schema) -> list[str]:
    found = list(dict.fromkeys(drift.causes(design))) if design.settings.ratio_may_drift else []
    if not (design.settings.random_factor and design.settings.random_percent):
        found.append(
            "There is no random element, so someone who knows the earlier allocations can predict most of the next "
            "ones. Choose a random factor, such as R at 30%."
        )
    elif design.settings.random_percent > 50:
        found.append("A random percentage above 50 works against balance more often than for it.")
    for reference in design.variables:
        if reference in design.strata:
            found.append(
                f"{reference} is both a stratification field and a variable; within a stratum it never varies."
            )
    for reference in dict.fromkeys([*design.strata, *design.variables]):
        field = schema.references.get(reference)
        if field and reference != SITE and _has_many_levels(field):
            found.append(
                f"{reference} is free text or continuous, so few participants will share a value and it will balance "
                "little. Use a field with a few categories."
            )
    return [*found, *errors_for_real_use(design, schema), *_ratio_warnings(design)]


def errors_for_real_use(design: MinimizationDesign, schema: Schema) -> list[str]:
    return [
        f"{reference} is calculated from today or now, so earlier participants will drift to other levels whenever "
        "their records are saved. For a live trial, count their values as randomized "
        '(earlier_values = "as_randomized"), or measure to a date field.'
        for reference in dict.fromkeys([*design.strata, *design.variables])
        if design.settings.earlier_values == "current" and moves_with_time(schema, reference)
    ]


def _mode_title(design: MinimizationDesign, position: int) -> str:
    value = design.modes[position - 1].value
    return f"Mode {position} ({value})" if value else f"Mode {position}"


def _ratio_warnings(design: MinimizationDesign) -> Iterator[str]:
    if all(len({arm.ratio for arm in mode.arms}) < 2 for mode in design.modes):
        return
    if not design.settings.preserve_ratio:
        yield (
            "With unequal ratios, minimization does not give each participant the stated ratio, and a random factor "
            "pulls the overall ratio toward equal. Choose to preserve the ratio (preserve_ratio), unless earlier "
            "allocations must go on counting."
        )
    elif design.settings.random_factor in ("S", "C") and design.settings.random_percent:
        yield (
            "With the ratio preserved, a skip often lands on the same arm, so the design is more predictable than the "
            "same percentage is with equal arms. Simulate it, and consider a higher percentage or the factor R."
        )


def _has_many_levels(field: FieldSpec) -> bool:
    if field.is_calculated:
        return not field.choices_or_formula.lower().replace(" ", "").startswith("if(")
    if field.validation == "integer" and field.minimum.isdecimal() and field.maximum.isdecimal():
        return int(field.maximum) - int(field.minimum) >= _FEW_LEVELS
    return not field.choices


def _random_element_errors(design: MinimizationDesign, schema: Schema) -> Iterator[str]:
    if design.settings.random_percent is not None and not 0 <= design.settings.random_percent <= 100:
        yield "The random percentage must be from 0 to 100."
    if design.settings.random_factor and design.settings.random_percent is None:
        yield f"The random factor {design.settings.random_factor} needs a percentage."
    if (design.settings.initial_count == "fields") != bool(design.settings.initial_count_fields):
        yield 'To count initial random allocations by "fields", both choose that way and list the fields.'
    yield from input_errors(design, schema, "initial count field", design.settings.initial_count_fields)


def _modes_errors(design: MinimizationDesign, schema: Schema) -> Iterator[str]:
    if not design.modes:
        yield "List the arms, and the variables to balance them on."
    if design.mode_field:
        yield from input_errors(design, schema, "mode field", [design.mode_field])
        field = schema.references.get(design.mode_field)
        values = [by_value(mode.value) if field and field.is_numeric else mode.value for mode in design.modes]
        for value in repeated(filter(None, values)):
            yield f'The mode value "{value}" is used twice.'
        for position, mode in enumerate(design.modes, 1):
            if not mode.value:
                yield f"{_mode_title(design, position)} needs the value of {design.mode_field} that selects it."
            elif field and field.choices and mode.value not in field.choices:
                yield f'The mode value "{mode.value}" is not one of the choices of {design.mode_field}.'
    elif len(design.modes) > 1 or any(mode.value for mode in design.modes):
        yield "Choose the mode field: it is needed when there are several modes, or a mode has a value."
    labels = {(arm.code, arm.label) for mode in design.modes for arm in mode.arms if arm.label}
    for code in sorted(repeated(code for code, _ in labels)):
        yield f'The arm "{code}" has different labels in different modes. Give each treatment a code of its own.'
    for position, mode in enumerate(design.modes, 1):
        yield from (f"{_mode_title(design, position)}: {error}" for error in _mode_errors(design, schema, mode))


def _mode_errors(design: MinimizationDesign, schema: Schema, mode: ModeSpec) -> Iterator[str]:
    if not mode.variables:
        yield "It needs at least one variable to minimize on."
    yield from input_errors(design, schema, "variable", mode.variables)
    if not all(1 <= weight <= MAX_WEIGHT for weight in mode.weights):
        yield f"A variable's weight must be a whole number from 1 to {MAX_WEIGHT}."
    if design.settings.preserve_ratio and len(mode.virtual_arms) > MAX_VIRTUAL_ARMS:
        yield (
            f"To preserve the ratio, its lowest terms may add up to {MAX_VIRTUAL_ARMS} at most. Use a simpler one, or "
            "do not preserve it (preserve_ratio = false)."
        )
    yield from arm_errors(design, schema, mode)
