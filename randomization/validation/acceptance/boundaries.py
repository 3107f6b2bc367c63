"""Answers on either side of each condition of a rule, chosen so that the condition alone decides the result."""

from collections.abc import Iterator
from typing import NamedTuple

from randomization.validation.acceptance.search import Answers, Search
from randomization.validation.acceptance.terms import (
    NO,
    YES,
    Formulas,
    all_of,
    any_of,
    negated,
    read_by,
    requirements,
    supposing,
)
from trials.dictionary.record import qualify
from trials.logic.terms import Comparison, Field, Term, walk

_MOST_FOR_ONE_QUESTION = 8


class Subject(NamedTuple):
    """A rule as it is written, or a calculated field that gives a level."""

    term: Term
    event: str
    within: Term = YES
    """What must hold for it to be asked at all."""
    is_level: bool = False


class Sides(NamedTuple):
    condition: Term
    event: str
    about: list[str]
    """The references that a reader needs to see."""
    answers: list[Answers]
    decides: bool
    """Whether crossing the condition changes the subject's result."""


def both_sides(subject: Subject, formulas: Formulas, search: Search, start: Answers, ready: Term) -> Iterator[Sides]:
    """`ready` holds for somebody who can be randomized. Where possible, one side of each condition is such a one."""
    whole, done, shown = formulas.written_out(subject.term, subject.event), set[Term](), list[Answers]()
    for written, event in formulas.conditions_in(subject.term, subject.event, is_condition=not subject.is_level):
        condition = formulas.written_out(written, event)
        if condition in done or not read_by(condition):
            continue
        done.add(condition)
        pairs, decides = _pairs(condition, whole, subject, search, start, ready)
        answers = list({str(each): each for pair in pairs for each in pair}.values())
        named = _named_in(written, event)
        if answers and named != read_by(condition) and all(each in shown for each in answers):
            continue  # The conditions inside its formula have tried the same.
        shown += answers
        about = named + _named_in(subject.term, subject.event) if subject.is_level else named
        yield Sides(written, event, about, answers, decides)


def _pairs(
    condition: Term, whole: Term, subject: Subject, search: Search, start: Answers, ready: Term
) -> tuple[list[tuple[Answers, Answers]], bool]:
    matters = _matters(condition, whole, is_level=subject.is_level)
    result = search.value if subject.is_level else search.holds
    idle: list[tuple[Answers, Answers]] = []
    for answers in _starts(
        condition, [(subject.within, *each) for each in [(ready, matters), (matters,), ()]], search, start
    ):
        deciding = []
        for reference in (each for each in read_by(condition) if each in search.questions):
            pairs = list(search.crossings(condition, answers, reference))
            changing = [(near, far) for near, far in pairs if result(whole, near) != result(whole, far)]
            deciding += changing[:_MOST_FOR_ONE_QUESTION]
            idle = idle or pairs[:1]
        if deciding:
            return deciding, True
    return idle, False


def _starts(condition: Term, wishes: list[tuple[Term, ...]], search: Search, start: Answers) -> Iterator[Answers]:
    for goals in wishes:
        if (answers := search.solve(all_of(goals), start)) is not None:
            yield answers
            # A score may be several answers from its threshold, so the search also starts from the other side.
            other_side = negated(condition) if search.holds(condition, answers) else condition
            yield from filter(None, [search.solve(all_of([*goals, other_side]), answers)])


def _matters(condition: Term, whole: Term, *, is_level: bool) -> Term:
    """Holds where the whole would change if the condition did."""
    if is_level:
        return Comparison((supposing(whole, condition, YES), supposing(whole, condition, NO)), "<>")
    parts = requirements(whole)
    others = [part for part in parts if condition not in walk(part)]
    if len(others) == len(parts):
        return YES  # It compares a formula's result, which has been taken apart into the formula's own conditions.
    if_met, if_not = (
        supposing(all_of(part for part in parts if part not in others), condition, it) for it in (YES, NO)
    )
    return all_of([*others, any_of([all_of([if_met, negated(if_not)]), all_of([if_not, negated(if_met)])])])


def _named_in(term: Term, event: str) -> list[str]:
    return list(dict.fromkeys(qualify(each.reference, event) for each in walk(term) if isinstance(each, Field)))
