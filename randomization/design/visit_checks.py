"""The set-up checks of a design's visits and crossover periods."""

from collections.abc import Iterator
from itertools import zip_longest

from randomization.design.spec import DesignSpec
from randomization.design.visits import (
    LONGEST_VISIT,
    MOST_DAYS,
    MOST_KITS_AT_A_VISIT,
    MOST_VISITS,
    UNSCHEDULED,
    VISIT_NAME,
    VisitSpec,
)
from trials.dictionary.checks import repeated
from trials.dictionary.record import qualify
from trials.dictionary.schema import Schema, split_reference
from trials.logic import LogicError, parse


def errors(design: DesignSpec, schema: Schema) -> Iterator[str]:
    if design.visits and not design.kits:
        yield "The design lists visits, but gives no kits. Turn kits on, or remove the visits."
    if len(design.visits) > MOST_VISITS:
        yield f"A design can have at most {MOST_VISITS} visits."
        return
    for name in repeated([visit.name.casefold() for visit in design.visits]):
        yield f"The visit {name} is listed twice."
    for visit in design.visits:
        yield from (f"The visit {visit.name} {problem}" for problem in _problems(design, schema, visit))
    days = [visit.day for visit in design.visits if visit.day]
    if days != sorted(days):
        yield "List the visits in the order of the days on which they are due."
    yield from _period_errors(design)


def warnings(design: DesignSpec) -> Iterator[str]:
    if names := [visit.name for visit in design.visits if _lacks_margin(visit)]:
        yield (
            f"A kit that expires the next day can be given at {', '.join(names)}. State how many days a kit must have "
            "left there (min_days_left)."
        )


def errors_for_real_use(design: DesignSpec) -> Iterator[str]:
    """Only the designer knows how long a kit is in use, so no default is safe."""
    for visit, following in zip_longest(design.visits, design.visits[1:]):
        if _lacks_margin(visit):
            until = following.name if following else "it is used up"
            yield (
                f"A kit that is given at {visit.name} could expire long before {until}. State how many days it must "
                "have left (min_days_left), which is 1 if it is used up on the day."
            )


def _lacks_margin(visit: VisitSpec) -> bool:
    return not visit.min_days_left and visit.kits != "0"


def _problems(design: DesignSpec, schema: Schema, visit: VisitSpec) -> Iterator[str]:
    if not VISIT_NAME.fullmatch(visit.name):
        yield f"must be named by up to {LONGEST_VISIT} letters and digits, with _ or - between them."
    if visit.name.casefold().startswith(UNSCHEDULED):
        yield f'needs another name: those that begin with "{UNSCHEDULED}" are for visits that are not in the design.'
    if max(visit.min_days_left, visit.day) > MOST_DAYS:
        yield f"cannot count more than {MOST_DAYS:,} days."
    if not visit.kits:
        yield "needs a number of kits."
    if visit is design.visits[0] and (visit.day or visit.kit_field):
        yield "is the randomization itself, so it has no day, and its kits go in the design's own kit field."
    for what, text in visit.expressions.items():
        yield from (f"has a {what} that {problem}" for problem in _expression_problems(design, schema, visit, text))
    if not (visit.kits and _is_readable(visit.kits)):
        return
    count = parse(visit.kits)
    number = "" if count.references else count.calculate(lambda _: "")
    if not count.references and not (number.isdecimal() and int(number) <= MOST_KITS_AT_A_VISIT):
        yield f"must give a whole number of kits, from 0 to {MOST_KITS_AT_A_VISIT}."
    reference = design.kit_field if visit is design.visits[0] else visit.kit_field
    if number != "1" and (field := schema.references.get(reference)) and field.validation:
        yield f"can give several kits, so the kit field {reference} must have no validation."


def _is_readable(text: str) -> bool:
    try:
        parse(text)
    except LogicError:
        return False
    return True


def _expression_problems(design: DesignSpec, schema: Schema, visit: VisitSpec, text: str) -> Iterator[str]:
    try:
        expression = parse(text)
    except LogicError as error:
        yield f'cannot be read: {error} A word needs quotes of its own, as in "low".'
        return
    if expression.lacks_clock:
        yield 'uses "today" or "now". Use a calculated field that makes this comparison.'
    for reference in {qualify(used, design.event) for used in expression.references} & design.earlier.keys():
        yield f"uses {reference}, which another randomization fills."
    for used in expression.references if visit is not design.visits[0] else ():
        events = [split_reference(each)[0] for each in schema.places if split_reference(each)[1] == used.field]
        # It would be read at the randomization's event, and so give the first dose for ever.
        if not used.event and len(events) > 1:
            yield f"uses [{used.field}], which several events have. Say which, as in [{events[-1]}][{used.field}]."


def _period_errors(design: DesignSpec) -> Iterator[str]:
    last = max((visit.period for visit in design.visits), default=0)
    for arm in design.arms:
        if not all(arm.treatments):
            yield f'The periods of the arm "{arm.code}" must be treatments with commas between them, such as A,B,C.'
        elif len(arm.treatments) < last:
            yield f'A visit names period {last}, so the arm "{arm.code}" needs that many periods, such as A,B,C.'
        elif arm.treatments != design.sequences.get(arm.code, ()):
            yield f'The arm "{arm.code}" must have the same periods in every mode.'
    if design.kits and design.sequences:
        if not design.visits:
            yield "The arms have periods, so list the visits, and the period whose treatment each gives."
        for visit in design.visits:
            if not visit.period and visit.kits != "0":
                yield f"The arms have periods, so the visit {visit.name} must name one."
