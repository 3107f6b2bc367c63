"""The set-up checks and the words for `available_if` and `control`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from randomization.allocation.method import method_of
from randomization.design.spec import SET_SEPARATOR, ArmSpec, DesignSpec
from trials.dictionary.logic_words import LogicWords
from trials.dictionary.schema import Schema
from trials.dictionary.unknowns import Unknowns
from trials.logic import parse
from trials.logic.terms import Junction

# Checks and simulations go through every set of arms, and each further rule doubles their number.
MOST_RULES_IN_A_MODE = 12


def errors(design: DesignSpec, schema: Schema) -> Iterator[str]:
    yield from _control_errors(design, schema)
    if not design.has_availability:
        return
    if not method_of(design).takes_availability:
        yield (
            "Only minimization and simple randomization can leave out an arm (available_if). Lists and clusters are "
            "drawn before anybody knows which arms a participant can have."
        )
    for mode in design.modes:
        if sum(bool(arm.available_if) for arm in mode.arms) > MOST_RULES_IN_A_MODE:
            yield f"At most {MOST_RULES_IN_A_MODE} arms of a mode can have a rule of availability (available_if)."
        for code in (code for code in mode.codes if SET_SEPARATOR in code):
            yield f'The arm code "{code}" cannot contain {SET_SEPARATOR}, which joins the available arms in exports.'


def _control_errors(design: DesignSpec, schema: Schema) -> Iterator[str]:
    control, field = design.control, schema.references.get(design.field)
    if not control:
        return
    found = [arm for arm in design.arms if arm.code == control]
    if not found and (design.modes or (field and field.choices and control not in field.choices)):
        yield f'The control "{control}" is not the code of one of the arms.'
    elif any(control not in mode.codes for mode in design.modes):
        yield f'The control "{control}" is always available, so every mode must have it.'
    if any(arm.available_if for arm in found):
        yield f'The control "{control}" is always available, so it cannot have a rule of availability (available_if).'


def first_comparison(design: DesignSpec, codes: Sequence[str]) -> list[str]:
    """The first two of these arms or, if the control is among them, the first other one and the control."""
    if design.control in codes:
        return [*[code for code in codes if code != design.control][:1], design.control]
    return list(codes[:2])


def rule_in_words(design: DesignSpec, schema: Schema, arm: ArmSpec, record: Unknowns | None = None) -> str:
    """For a record that fails some of the conditions which the rule requires, only those."""
    rule = parse(arm.available_if)
    term = rule.term
    if record and isinstance(term, Junction) and term.needs_all:
        failed = tuple(each for each in term.operands if record.part_holds(rule, design.event, each) is False)
        term = replace(term, operands=failed or term.operands)
    return LogicWords(schema, design.event).condition(term)


def only_if(design: DesignSpec, schema: Schema, arm: ArmSpec, record: Unknowns | None = None) -> str:
    return f"{design.arm_title(arm.code)} is available only if {rule_in_words(design, schema, arm, record)}."


def amendment_effects(old: DesignSpec, new: DesignSpec) -> list[str]:
    """What opening or closing an arm means for its comparisons."""
    was, will_be = old.codes, new.codes
    if not (was and will_be and (new.control or old.has_availability or new.has_availability)):
        return []
    closed = [
        f"{old.arm_title(code)} closes. It is compared only with those randomized until now."
        for code in was
        if code not in will_be
    ]
    opened = [
        f"{new.arm_title(code)} opens. It is compared only with those randomized while it is open."
        for code in will_be
        if code not in was
    ]
    return closed + opened


def in_words(design: DesignSpec, schema: Schema) -> dict[str, list[str]]:
    sentences = []
    for mode in design.modes:
        where = f"In the mode {mode.value}, " if design.mode_field else ""
        sentences += [where + only_if(design, schema, arm) for arm in mode.arms if arm.available_if]
    if sentences:
        sentences.append(
            "A participant is randomized among the arms that are available to them, in those arms' ratio, and is "
            "refused if there are fewer than two."
        )
    if design.control:
        sentences.append(
            f"The control is {design.arm_title(design.control)}. Each other arm is compared only with controls who "
            "could have had it."
        )
    return {"Who can have which arm": sentences} if sentences else {}
