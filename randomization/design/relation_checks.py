"""The set-up checks that concern several randomizations."""

from collections.abc import Callable, Iterator

from randomization.allocation.method import method_of
from randomization.design.relations import Designs, all_before, lead_of
from randomization.design.spec import ARM, BLINDED_ARM, TIME, DesignSpec
from randomization.design.words import listed
from trials.dictionary.schema import split_reference
from trials.logic import LogicError


def errors(designs: Designs, name: str) -> list[str]:
    """What stops this one from working beside the others."""
    found = list(_link_errors(designs, name))
    return [*found, *_field_errors(designs, name), *([] if found else _reading_errors(designs, name))]


def warnings(design: DesignSpec) -> list[str]:
    return errors_for_real_use(design) or [f"{hint} The design accepts this." for hint in _hints(design)]


def errors_for_real_use(design: DesignSpec) -> list[str]:
    cure = (
        "It cannot be used in a live trial until you blind it, stop balancing on that arm, or accept this "
        "(may_hint_at_blinded_arm)."
    )
    return [] if design.may_hint_at_blinded_arm else [f"{hint} {cure}" for hint in _hints(design)]


def _hints(design: DesignSpec) -> list[str]:
    if design.blinded or not (method_of(design).keeps_counts or method_of(design).has_places):
        return []
    return [
        f"It is open-label, and balances on the blinded arm of {design.earlier[reference]['randomization']}, so "
        "somebody who follows the open arms could guess which participants share one."
        for reference in design.blinded_inputs
    ]


def earlier_read(designs: Designs, name: str) -> dict[str, dict[str, str]]:
    """`DesignSpec.earlier`, as the other designs now stand."""
    offered = {}
    for other in filter(designs.__contains__, all_before(designs, name)):
        its = designs[other]
        offered[its.time_field] = {"randomization": other, "holds": TIME}
        offered[its.field] = {"randomization": other, "holds": BLINDED_ARM if its.blinded else ARM}
    return {each: offered[each] for each in [*designs[name].inputs, *_rules(designs[name])] if each in offered}


def errors_in_force(designs: Designs, name: str) -> list[str]:
    """For frozen designs, which must also still agree on what this one reads of the others."""
    if found := errors(designs, name):
        return found
    frozen, now = designs[name].earlier, earlier_read(designs, name)
    return [
        f"It reads {reference} as the {source['holds']} of {source['randomization']}, which that would not be."
        if (source := frozen.get(reference))
        else f"It reads {reference} as an ordinary field, which that would not be."
        for reference in frozen | now
        if frozen.get(reference) != now.get(reference)
    ]


def _link_errors(designs: Designs, name: str) -> Iterator[str]:
    design = designs[name]
    if design.together_with and design.after:
        yield (
            f"It cannot have both together_with and after. Give after to {lead_of(designs, name)}, and it holds for "
            "all that are made together."
        )
        return
    setting, named = ("after", design.after) if design.after else ("together_with", design.together_with)
    if named == name:
        yield f"{setting} names this randomization itself. Name another."
    elif named and named not in designs:
        others = listed([other for other in designs if other != name])
        yield f'{setting} names "{named}", which is not a randomization of this project. It has {others} besides.'
    elif circle := _circle(designs, name):
        yield f"It is in a circle, so none of these could ever be made: {circle}."
    elif design.together_with and design.on_submit not in ("", designs.get(lead_of(designs, name), design).on_submit):
        yield f"It is made together with {lead_of(designs, name)}, so it cannot have an on_submit form of its own."


def _circle(designs: Designs, start: str) -> str:
    """In words, if following the settings from this one leads back to it."""
    steps, name = list[str](), start
    while name in designs and len(steps) < len(designs):
        design = designs[name]
        named = design.after or design.together_with
        steps.append(f"{name} {'comes after' if design.after else 'is made together with'} {named}")
        if (name := named) == start:
            return listed(steps)
    return ""


def _field_errors(designs: Designs, name: str) -> Iterator[str]:
    """By name, whatever the event: it is by name that a field is closed to entry, and open to branching logic."""
    own = designs[name].names_filled
    for other, its in designs.items():
        for field in sorted(own & its.names_filled) if other != name else ():
            yield f"The randomization {other} fills {field} too. Each needs fields of its own."


def _reading_errors(designs: Designs, name: str) -> Iterator[str]:
    design, earlier, before = designs[name], earlier_read(designs, name), all_before(designs, name)
    rules = {*_rules(design), design.mode_field}
    # What it reads from the record's stored values, where no arm ever is. Only randomizing lays earlier ones over them.
    stored = [*design.duplicate_fields, design.same_arm_as, *_unless_unreadable(lambda: design.visit_references)]
    stored += [each for each in [*design.inputs, *rules] if each not in earlier]
    from_record = _names(stored) | (design.names_read - _names(list(earlier)))
    for other, its in designs.items():
        for field in sorted(from_record & its.names_filled) if other != name else ():
            if other in before:
                allowed = listed([each for each in (its.field, its.time_field) if each])
                yield f"It cannot use {field} in this way. Of the randomization {other}, it can randomize on {allowed}."
            else:
                yield f'It uses {field}, which the randomization {other} fills. That takes after = "{other}".'
    for reference, source in earlier.items():
        if source["holds"] != BLINDED_ARM:
            continue
        whose = f"{reference}, the blinded arm of {source['randomization']}"
        if reference in rules:
            yield f"A rule or the mode reads {whose}, and would give it away. It can only be a stratum or a variable."
        if method_of(design).shows_place_ids(design):
            yield f"It is stratified by {whose}, which a place's id would give away. Turn show_list_ids off."


def _rules(design: DesignSpec) -> list[str]:
    return _unless_unreadable(lambda: design.rule_references)


def _unless_unreadable(references: Callable[[], list[str]]) -> list[str]:
    try:
        return references()
    except LogicError:
        return []  # The design's own checks say so.


def _names(references: list[str]) -> set[str]:
    return {split_reference(each)[1] for each in references if each}
