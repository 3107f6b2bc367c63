"""The set-up checks. A design with an error is never frozen; a warning is for the designer to weigh."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence

from randomization.allocation.method import method_of
from randomization.design import arm_names, availability, visit_checks
from randomization.design.comparisons import comparison_errors
from randomization.design.spec import MAX_RATIO, DesignSpec, ModeSpec
from trials.dictionary.branching import conditions
from trials.dictionary.calculations import calculations, sources_of
from trials.dictionary.checks import repeated
from trials.dictionary.idle_logic import idle_formulas, idly_named
from trials.dictionary.record import qualify
from trials.dictionary.schema import Schema, split_reference
from trials.logic import LogicError, parse

# Keeps a total times its weight far inside a 64-bit integer.
MAX_RATIO_MULTIPLE = 10**9
_VALIDATIONS = {"number field": ("", "integer"), "kit field": ("", "integer"), "status field": ("",)}


def errors(design: DesignSpec, schema: Schema) -> list[str]:
    """What stops the design from working. A version in force must keep passing these."""
    found = [
        *_filled_field_errors(design, schema),
        *input_errors(design, schema, "stratification field", design.strata),
        *_trigger_errors(design, schema),
        *_eligibility_errors(design, schema),
        *_availability_rule_errors(design, schema),
        *availability.errors(design, schema),
        *_conduct_errors(design, schema),
        *_same_arm_errors(design, schema),
        *_visit_errors(design, schema),
        *_single_mode_errors(design, schema),
        *method_of(design).errors(design, schema),
    ]
    return list(dict.fromkeys(found))


def hazards(design: DesignSpec, schema: Schema) -> list[str]:
    """Faults that let a design run, but not as it says. They block a new version, but never stop a running trial."""
    found = [*comparison_errors(design, schema), *arm_names.contradictions(design, schema)]
    # No error, since an upgrade marks such a field even in a running trial.
    found += identifier_errors(schema, design.kept_references)
    return list(dict.fromkeys([*found, *method_of(design).hazards(design, schema)]))


def warnings(design: DesignSpec, schema: Schema) -> list[str]:
    found = list(method_of(design).warnings(design, schema))
    found += visit_checks.warnings(design)
    if not design.settings.has_modes and any(mode.variables for mode in design.modes):
        found.append("Variables affect only minimization.")
    return found


def open_fields(design: DesignSpec) -> list[str]:
    """The filled fields that are neither blinded nor concealed. Branching logic and filters may use only these."""
    always = (design.time_field, design.number_field, design.status_field, *design.kit_fields)
    return [each for each in (*always, "" if design.blinded else design.field) if each]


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
        "number field": design.number_field,
        "kit field": design.kit_field,
        "status field": design.status_field,
    }
    for role, reference in [*roles.items(), *(("kit field", each) for each in design.visit_kit_fields.values())]:
        field = schema.references.get(reference)
        if reference and field is None:
            yield _missing(schema, role, reference)
        elif field and (field.name not in schema.fields or field.is_calculated):
            yield f"The {role} {reference} must be an ordinary field, not a site, a status or a calculation."
        elif field and role in ("diagnostic field", "time field") and (field.choices or field.is_numeric):
            yield f"The {role} {reference} must be a text or notes field."
        elif (
            field
            and role in _VALIDATIONS
            and not (field.type in ("text", "notes") and field.validation in _VALIDATIONS[role])
        ):
            allowed = " or ".join(each or "no" for each in _VALIDATIONS[role])
            yield f"The {role} {reference} must be a text or notes field, with {allowed} validation."
    if design.kit_field and not design.kits:
        yield f"The kit field {design.kit_field} would stay empty, since the design gives no kits."
    names = [split_reference(reference)[1] for reference in design.filled_fields]
    # One field can show the kits of several visits, each in an event of its own.
    kit_fields = design.kit_fields
    others = [split_reference(reference)[1] for role, reference in roles.items() if reference and role != "kit field"]
    for name in [*repeated([*others, *{split_reference(each)[1] for each in kit_fields}]), *repeated(kit_fields)]:
        yield f"{name} cannot be two of the fields that randomization fills."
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
    elif split_reference(reference)[1] in design.names_filled:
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


def identifier_errors(schema: Schema, references: Iterable[str]) -> list[str]:
    return [
        f"{reference} is marked as an identifier. Randomization keeps the values that it uses for good, so use another "
        "field, such as a category calculated from it."
        for reference in references
        if reference in schema.references and schema.references[reference].identifier
    ]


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


def _availability_rule_errors(design: DesignSpec, schema: Schema) -> Iterator[str]:
    for arm in (arm for arm in design.arms if arm.available_if):
        whose = f'The availability rule of the arm "{arm.code}"'
        try:
            rule = parse(arm.available_if)
        except LogicError as error:
            yield f"{whose} cannot be read: {error}"
            continue
        if rule.lacks_clock:
            yield f'{whose} cannot use "today" or "now". Open or close an arm by amending the design.'
        references = dict.fromkeys(qualify(used, design.event) for used in rule.references)
        yield from input_errors(design, schema, "availability field", list(references))


def _visit_errors(design: DesignSpec, schema: Schema) -> list[str]:
    return list(visit_checks.errors(design, schema)) or list(
        input_errors(design, schema, "field of a visit", design.visit_references)
    )


def _conduct_errors(design: DesignSpec, schema: Schema) -> Iterator[str]:
    for reference in design.duplicate_fields:
        yield from _usable_errors(design, schema, "field that finds duplicates", reference)


def _same_arm_errors(design: DesignSpec, schema: Schema) -> Iterator[str]:
    if not (reference := design.same_arm_as):
        return
    yield from _usable_errors(design, schema, "same_arm_as field", reference)
    field = schema.references.get(reference)
    if field and (field.name not in schema.fields or field.type != "text" or field.is_calculated):
        yield f"The same_arm_as field {reference} must be a text field, in which people type a record's name."
    if method_of(design).allocates_sites:
        yield "A site's arm is already the same for everybody there, so same_arm_as cannot be used with clusters."


def _single_mode_errors(design: DesignSpec, schema: Schema) -> Iterator[str]:
    if design.settings.has_modes:
        return
    if len(design.modes) > 1:
        yield "Only minimization has several modes. List the arms in one mode, or not at all."
    elif design.modes:
        yield from arm_errors(design, schema, design.modes[0])
    elif design.kits:
        yield "Kits need the arms to be listed."


def arm_errors(design: DesignSpec, schema: Schema, mode: ModeSpec) -> Iterator[str]:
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
