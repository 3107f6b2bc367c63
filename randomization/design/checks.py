"""The set-up checks. A design with an error is never frozen; a warning is for the designer to weigh."""

import math
from collections.abc import Collection, Iterator, Sequence

from randomization.design import arm_names
from randomization.design.comparisons import comparison_errors
from randomization.design.spec import MAX_RATIO, MAX_VIRTUAL_ARMS, MAX_WEIGHT, DesignSpec, ModeSpec
from randomization.minimization import drift
from trials.dictionary.branching import conditions
from trials.dictionary.calculations import calculations, moves_with_time, sources_of
from trials.dictionary.checks import repeated
from trials.dictionary.fields import FieldSpec
from trials.dictionary.idle_logic import idle_formulas, idly_named
from trials.dictionary.schema import SITE, Schema, split_reference
from trials.dictionary.values import by_value
from trials.logic import LogicError, parse

# Keeps a total times its weight far inside a 64-bit integer.
MAX_RATIO_MULTIPLE = 10**9
_FEW_LEVELS = 12


def errors(design: DesignSpec, schema: Schema) -> list[str]:
    """What stops the design from working. A version in force must keep passing these."""
    found = [
        *_filled_field_errors(design, schema),
        *input_errors(design, schema, "stratification field", design.strata),
        *_trigger_errors(design, schema),
        *_eligibility_errors(design, schema),
        *_conduct_errors(design, schema),
    ]
    if design.minimizes:
        found += [*_random_element_errors(design, schema), *_modes_errors(design, schema)]
    elif design.mode_field or len(design.modes) > 1:
        found.append("Only minimization has several modes. List the arms in one mode, or not at all.")
    else:
        found += [error for mode in design.modes for error in _arm_errors(design, schema, mode)]
    if design.by_cluster:
        found += _cluster_errors(design, schema)
    return list(dict.fromkeys(found))


def hazards(design: DesignSpec, schema: Schema) -> list[str]:
    """What lets the design work, but not as it says. They bar a new version, and never stop a running trial."""
    found = [*comparison_errors(design, schema), *arm_names.contradictions(design, schema)]
    if not design.ratio_may_drift:
        found += [f"{cause} {drift.ACCEPTING}" for cause in drift.causes(design)]
    return list(dict.fromkeys(found))


def warnings(design: DesignSpec, schema: Schema) -> list[str]:
    if not design.minimizes:
        unused = design.random_factor or design.initial_random or any(mode.variables for mode in design.modes)
        return ["Variables, a random factor and initial random allocations affect only minimization."] if unused else []
    found = list(dict.fromkeys(drift.causes(design))) if design.ratio_may_drift else []
    if not (design.random_factor and design.random_percent):
        found.append(
            "There is no random element, so someone who knows the earlier allocations can predict most of the next "
            "ones. Choose a random factor, such as R at 30%."
        )
    elif design.random_percent > 50:
        found.append("A random percentage above 50 works against balance more often than for it.")
    for reference in design.variables:
        if reference in design.strata:
            found.append(
                f"{reference} is both a stratification field and a variable; within a stratum it never varies."
            )
    for reference in dict.fromkeys([*design.strata, *design.variables]):
        field = schema.references.get(reference)
        if design.earlier_values == "current" and moves_with_time(schema, reference):
            found.append(
                f"{reference} is calculated from today or now, so earlier participants will drift to other levels "
                "whenever their records are saved. Count their values as randomized, or measure to a date field."
            )
        if field and reference != SITE and _has_many_levels(field):
            found.append(
                f"{reference} is free text or continuous, so few participants will share a value and it will balance "
                "little. Use a field with a few categories."
            )
    return found + list(_ratio_warnings(design))


def open_fields(design: DesignSpec) -> list[str]:
    """Those that everybody may know, and so the only ones that branching logic and filters may use."""
    return [each for each in (design.time_field, "" if design.blinded else design.field) if each]


def mode_title(design: DesignSpec, position: int) -> str:
    value = design.modes[position - 1].value
    return f"Mode {position} ({value})" if value else f"Mode {position}"


def _ratio_warnings(design: DesignSpec) -> Iterator[str]:
    if all(len({arm.ratio for arm in mode.arms}) < 2 for mode in design.modes):
        return
    if not design.preserve_ratio:
        yield (
            "With unequal ratios, minimization does not give each participant the stated ratio, and a random factor "
            "pulls the overall ratio toward equal. Choose to preserve the ratio (preserve_ratio)."
        )
    elif design.random_factor in ("S", "C") and design.random_percent:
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


def _missing(schema: Schema, role: str, reference: str) -> str:
    name = split_reference(reference)[1]
    if name == schema.record_field:
        return f"The {role} {reference} names the record, so it cannot be used."
    if name in schema.fields and not schema.fields[name].holds_value:
        return f"The {role} {reference} is a {schema.fields[name].type} field, which holds no value here."
    if name in schema.columns and schema.named_events:
        return f"The {role} {reference} must be written event.field, with an event that has its form."
    return f"The {role} {reference} is not a field of this project."


def _filled_field_errors(design: DesignSpec, schema: Schema) -> Iterator[str]:
    if not design.field:
        yield "Choose the allocation field."
    roles = {
        "allocation field": design.field,
        "fake allocation field": design.fake_field,
        "diagnostic field": design.diagnostic_field,
        "time field": design.time_field,
    }
    for role, reference in roles.items():
        field = schema.references.get(reference)
        if reference and field is None:
            yield _missing(schema, role, reference)
        elif field and (field.name not in schema.fields or field.is_calculated):
            yield f"The {role} {reference} must be an ordinary field, not a site, a status or a calculation."
        elif field and role in ("diagnostic field", "time field") and (field.choices or field.is_numeric):
            yield f"The {role} {reference} must be a text or notes field."
    names = [split_reference(reference)[1] for reference in design.filled_fields]
    for name in repeated(names):
        yield f"{name} cannot be two of the allocation, fake allocation, diagnostic and time fields."
    open_names = {split_reference(reference)[1] for reference in open_fields(design)}
    yield from reading_errors(schema, names, closed=set(names) - open_names)


def reading_errors(schema: Schema, names: Collection[str], *, closed: set[str]) -> Iterator[str]:
    """No formula may read the named fields, and no other logic may read those of them that are `closed`."""
    for reference, calculation in calculations(schema).items():
        for source in calculation.sources:
            if split_reference(source)[1] in names:
                yield f"The formula of {reference} uses {source}, which is kept with the allocation and not the record."
    for name, condition in conditions(schema).items():
        for used in sorted(closed & {each.field for each in condition.references}):
            yield f"The branching logic of {name} uses {used}, and would give away what is blinded or concealed."
    for name in (each for each in schema.fields if each not in names):
        for used in sorted(closed & idly_named(schema, name)):
            yield (
                f"The logic or action tag of {name} uses {used}. It is not followed here, but values that it gave "
                f"elsewhere would give away what is blinded or concealed. Remove {name}, or that use."
            )


def _usable_errors(design: DesignSpec, schema: Schema, role: str, reference: str) -> Iterator[str]:
    if reference not in schema.references:
        yield _missing(schema, role, reference)
    elif any(split_reference(reference)[1] == split_reference(filled)[1] for filled in design.filled_fields):
        yield f"The {role} {reference} is filled in by randomization, so it cannot be used to randomize."
    else:
        for used in [reference, *sources_of(schema, reference)]:
            field = schema.references.get(used)
            if field is None or (field.is_calculated and used not in calculations(schema)):
                yield f"The {role} {reference} depends on {used}, which never gets a value. Check its formula and type."
            elif field.name in idle_formulas(schema):
                yield (
                    f"The {role} {reference} depends on {used}, whose action tag is not followed here, "
                    "so it could be out of date. Make it a calc field, or remove the tag and have people enter it."
                )


def input_errors(design: DesignSpec, schema: Schema, role: str, references: Sequence[str]) -> Iterator[str]:
    for reference in repeated(references):
        yield f"The {role} {reference} is listed twice."
    for reference in references:
        yield from _usable_errors(design, schema, role, reference)
        if reference in schema.references and schema.references[reference].identifier:
            yield (
                f"The {role} {reference} is marked as an identifier. An allocation keeps the values that it used for "
                "good, so use a category calculated from it."
            )


def _trigger_errors(design: DesignSpec, schema: Schema) -> Iterator[str]:
    event, form = split_reference(design.on_submit)
    if design.on_submit and not any(form in each.forms for each in schema.events.values() if event in ("", each.name)):
        yield f"The form {design.on_submit}, whose submission should randomize, is not a form of this project."


def _eligibility_errors(design: DesignSpec, schema: Schema) -> Iterator[str]:
    try:
        references = design.eligibility_references
    except LogicError as error:
        yield f"The eligibility rule cannot be read: {error}"
        return
    if design.eligibility and parse(design.eligibility).lacks_clock:
        yield 'The eligibility rule cannot use "today" or "now". Use a calculated field that makes this comparison.'
    for reference in references:
        yield from _usable_errors(design, schema, "eligibility field", reference)


def _conduct_errors(design: DesignSpec, schema: Schema) -> Iterator[str]:
    for reference in design.duplicate_fields:
        yield from _usable_errors(design, schema, "field that finds duplicates", reference)
    if design.kits and not design.modes and not design.minimizes:
        yield "Kits need the arms to be listed. Add a mode with the arms."


def _random_element_errors(design: DesignSpec, schema: Schema) -> Iterator[str]:
    if design.random_percent is not None and not 0 <= design.random_percent <= 100:
        yield "The random percentage must be from 0 to 100."
    if design.random_factor and design.random_percent is None:
        yield f"The random factor {design.random_factor} needs a percentage."
    if (design.initial_count == "fields") != bool(design.initial_count_fields):
        yield 'To count initial random allocations by "fields", both choose that way and list the fields.'
    yield from input_errors(design, schema, "initial count field", design.initial_count_fields)


def _modes_errors(design: DesignSpec, schema: Schema) -> Iterator[str]:
    if not design.modes:
        yield "Add a mode, with its arms and variables."
    if design.mode_field:
        yield from input_errors(design, schema, "mode field", [design.mode_field])
        field = schema.references.get(design.mode_field)
        values = [by_value(mode.value) if field and field.is_numeric else mode.value for mode in design.modes]
        for value in repeated(filter(None, values)):
            yield f'The mode value "{value}" is used twice.'
        for position, mode in enumerate(design.modes, 1):
            if not mode.value:
                yield f"{mode_title(design, position)} needs the value of {design.mode_field} that selects it."
            elif field and field.choices and mode.value not in field.choices:
                yield f'The mode value "{mode.value}" is not one of the choices of {design.mode_field}.'
    elif len(design.modes) > 1 or any(mode.value for mode in design.modes):
        yield "Choose the mode field: it is needed when there are several modes, or a mode has a value."
    labels = {(arm.code, arm.label) for mode in design.modes for arm in mode.arms if arm.label}
    for code in sorted(repeated(code for code, _ in labels)):
        yield f'The arm "{code}" has different labels in different modes. Give each treatment a code of its own.'
    for position, mode in enumerate(design.modes, 1):
        yield from (f"{mode_title(design, position)}: {error}" for error in _mode_errors(design, schema, mode))


def _mode_errors(design: DesignSpec, schema: Schema, mode: ModeSpec) -> Iterator[str]:
    if not mode.variables:
        yield "It needs at least one variable to minimize on."
    yield from input_errors(design, schema, "variable", mode.variables)
    if not all(1 <= weight <= MAX_WEIGHT for weight in mode.weights):
        yield f"A variable's weight must be a whole number from 1 to {MAX_WEIGHT}."
    if design.preserve_ratio and len(mode.virtual_arms) > MAX_VIRTUAL_ARMS:
        yield f"To preserve the ratio, its lowest terms may add up to {MAX_VIRTUAL_ARMS} at most. Use a simpler one."
    yield from _arm_errors(design, schema, mode)


def _cluster_errors(design: DesignSpec, schema: Schema) -> Iterator[str]:
    field = schema.references.get(design.field)
    if field and len(design.ratios or field.choices) != 2:
        yield "Clusters are divided between two arms. Add a mode with the intervention first and the control second."
    if len(set(design.ratios.values())) > 1:
        yield "Clusters are divided equally, so both arms need the same ratio."
    if set(design.strata) - {SITE}:
        yield "Clusters are not stratified: balance them on covariates instead."


def _arm_errors(design: DesignSpec, schema: Schema, mode: ModeSpec) -> Iterator[str]:
    if len(mode.arms) < 2:
        yield "It needs at least two arms."
    for code in repeated(mode.codes):
        yield f'The arm code "{code}" is used twice.'
    for arm in mode.arms:
        if not arm.code:
            yield "Every arm needs a code."
        if not 1 <= arm.ratio <= MAX_RATIO:
            yield f'The ratio of arm "{arm.code}" must be a whole number from 1 to {MAX_RATIO:,}.'
        for reference in (design.field, design.fake_field):
            field = schema.references.get(reference)
            if field and field.choices and arm.code not in field.choices:
                yield f'The arm "{arm.code}" is not one of the choices of {reference}.'
    if math.lcm(*(arm.ratio for arm in mode.arms)) > MAX_RATIO_MULTIPLE:
        yield f"The ratios have no common multiple under {MAX_RATIO_MULTIPLE:,}. Use simpler ones."
