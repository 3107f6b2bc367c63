"""Finds answers that meet a goal, by changing one answer at a time. The same goal always gives the same answers."""

import random
from collections.abc import Collection, Iterator, Mapping
from datetime import datetime
from functools import cache, partial
from itertools import chain

from randomization.validation.acceptance.questions import Moments, Question
from randomization.validation.acceptance.terms import all_of, distance, is_blank_test, read_by, requirements
from trials.dictionary.schema import SITE, Schema
from trials.logic import NOW
from trials.logic.references import Lookup
from trials.logic.terms import Comparison, Term, walk
from trials.logic.values import BLANK, Value, is_true

Answers = dict[str, str]
"""What was entered, by reference."""
_MOST_ROUNDS, _MOST_FRESH_STARTS = 30, 4
# Counted and not timed, so that a busy server makes the same report.
_MOST_TRIES = 300_000


class Search:
    def __init__(self, schema: Schema, questions: Mapping[str, Question], rules: Term, at: datetime) -> None:
        """An answer is left blank only if `rules` ask whether it is."""
        self.questions = questions
        self.tested_for_blank = {each for term in walk(rules) if is_blank_test(term) for each in read_by(term)}
        self._now_at, self._tries = cache(partial(schema.wall_time, moment=at)), 0

    def value(self, term: Term, answers: Answers) -> Value:
        return term.evaluate(self._lookup(answers))

    def holds(self, term: Term, answers: Answers) -> bool:
        return is_true(self.value(term, answers))

    def solve(self, goal: Term, start: Answers, fixed: Collection[str] = ()) -> Answers | None:
        """Answers that differ little from `start`. None means that none were found, not that there are none."""
        parts = {part: read_by(part) for part in requirements(goal)}
        answers, chance, fresh_starts = start, random.Random(0), 0
        for _ in range(_MOST_ROUNDS):
            unmet = [read for part, read in parts.items() if not self.holds(part, answers)]
            if not unmet:
                return self._without_needless_changes(goal, answers, start)
            changeable = [[each for each in read if each in self.questions and each not in fixed] for read in unmet]
            if not all(changeable) or fresh_starts > _MOST_FRESH_STARTS or self._tries > _MOST_TRIES:
                break
            before, free = answers, list(dict.fromkeys(chain.from_iterable(changeable)))
            for reference in free:
                concerned = all_of(part for part, read in parts.items() if reference in read)
                answers = self._nearest_to(concerned, answers, reference)
            if answers == before:
                fresh_starts += 1
                for reference in chance.sample(free, min(len(free), fresh_starts)):
                    answers = chance.choice([answers, *self.variants(answers, reference)])
        return None

    def variants(self, answers: Answers, reference: str) -> Iterator[Answers]:
        """With other answers to one question."""
        others = chain.from_iterable(self._paths(reference, answers[reference]))
        return (answers | {reference: other} for other in others)

    def crossings(self, condition: Term, answers: Answers, reference: str) -> Iterator[tuple[Answers, Answers]]:
        """Pairs that differ in this answer alone, on either side of the condition and as close as can be."""
        question, truth = self.questions[reference], self.holds(condition, answers)

        def is_across(answer: str) -> bool:
            return self.holds(condition, answers | {reference: answer}) != truth

        for path in self._paths(reference, answers[reference]):
            near = answers[reference]
            for far in filter(lambda each: self._has_result(condition, answers | {reference: each}), path):
                if is_across(far):
                    while near and far and (middle := question.between(near, far)):
                        near, far = (near, middle) if is_across(middle) else (middle, far)
                    yield answers | {reference: near}, answers | {reference: far}
                    if isinstance(question, Moments):
                        return  # A difference of dates has no sign, so a birth to come would give an age too.
                    break
                near = far

    def _has_result(self, condition: Term, answers: Answers) -> bool:
        """Dividing by zero makes a comparison fail, but is no boundary of it."""
        operands = condition.operands if isinstance(condition, Comparison) and not is_blank_test(condition) else ()
        return all(self.value(each, answers) != BLANK for each in operands)

    def _paths(self, reference: str, answer: str) -> list[list[str]]:
        blank = [[BLANK]] if answer and reference in self.tested_for_blank else []
        return self.questions[reference].paths_from(answer) + blank

    def _lookup(self, answers: Answers) -> Lookup:
        return lambda used: self._now_at(answers.get(SITE, "")) if used == NOW else answers.get(used.field, "")

    def _nearest_to(self, goal: Term, answers: Answers, reference: str) -> Answers:
        best, least = answers, distance(goal, self._lookup(answers))
        for variant in self.variants(answers, reference):
            if not least:
                break
            self._tries += 1
            if (left := distance(goal, self._lookup(variant))) < least:
                best, least = variant, left
        return best

    def _without_needless_changes(self, goal: Term, answers: Answers, start: Answers) -> Answers:
        for reference, answer in start.items():
            if answers[reference] != answer and self.holds(goal, answers | {reference: answer}):
                answers = answers | {reference: answer}
        return answers
