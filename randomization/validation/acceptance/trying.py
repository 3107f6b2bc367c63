"""The report's checks of one randomization: who was made up, what was expected of each, and what happened."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from typing import Any

from randomization.allocation.reasons import reason
from randomization.allocation.screening import Code
from randomization.design.words import listed
from randomization.models import Randomization
from randomization.planning.subjects import shares_of_earlier_arms
from randomization.validation.acceptance.participants import Check, Expected, Inventor, Participant, answer_in_words
from randomization.validation.acceptance.rehearsal import Outcome, Rehearsal
from randomization.validation.acceptance.reports import Verdict
from randomization.validation.acceptance.rules import Rules
from randomization.validation.acceptance.terms import Formulas, TooIntricate
from trials.dictionary.schema import SITE
from trials.logic.values import as_stored
from trials.models import schema_of

_NO_PLACE = (Code.LIST_EXHAUSTED, Code.CLUSTER_NOT_DRAWN)
_TOO_INTRICATE = "The design's formulas are too long to search, so no participant could be built. Try them by hand."


class Tryout:
    def __init__(self, randomization: Randomization, at: datetime) -> None:
        self._randomization, self._at, self._schema = randomization, at, schema_of(randomization.project)
        self._rehearsal = Rehearsal(randomization, at)
        self._design, self._tried = self._rehearsal.judges[randomization.name].design, 0
        self._first: tuple[Participant, Outcome] | None = None

    def checks(self, progress: Callable[[float], None]) -> list[dict[str, Any]]:
        """As the report stores them."""
        try:
            checks = self._invented()
        except TooIntricate:
            checks = [Check("The first participant", "Meets every rule", gaps=[_TOO_INTRICATE])]
        found = []
        for position, check in enumerate(checks):
            progress(position / len(checks))
            found.append(vars(check) | {"participants": list(map(self._row, check.participants))})
        return found

    def _invented(self) -> list[Check]:
        schema, formulas, judges = self._schema, Formulas(self._schema), self._rehearsal.judges
        group = {name: Rules(judge.design, judge.allocator.factors, formulas) for name, judge in judges.items()}
        earlier_arms = {
            reference: list(shares)
            for judge in judges.values()
            for reference, shares in shares_of_earlier_arms(self._randomization.project, judge.design).items()
        }
        name = self._randomization.name
        inventor = Inventor(name, group, earlier_arms, schema=schema, formulas=formulas, at=self._at)
        inventor.prefer(self._rehearsal.would_randomize)
        return inventor.checks()

    def _row(self, participant: Participant) -> dict[str, Any]:
        self._tried += 1
        if participant.follows_first:
            participant = replace(participant, answers=participant.answers | {self._design.same_arm_as: "1"})
        outcome = self._rehearsal.randomize(str(self._tried), participant)
        answers = self._answers_in_words(participant, outcome)
        self._first = self._first or (participant, outcome)
        return {
            "number": self._tried,
            "answers": answers,
            "expected": participant.expected,
            "happened": self._in_words(participant, outcome),
            "verdict": self._verdict(participant, outcome),
            "arm": outcome.arm and self._design.arm_title(outcome.arm),
        }

    def _answers_in_words(self, participant: Participant, outcome: Outcome) -> list[str]:
        """All of the first participant's. Of any other, those that are tried and those that differ."""
        first = self._first[0].answers if self._first else {}
        differing = [each for each, answer in participant.answers.items() if first.get(each) != answer]
        differing = [each for each in differing if each != SITE or self._schema.site_names]
        shown = [each for each in dict.fromkeys([*participant.about, *differing]) if each in self._schema.references]
        return [answer_in_words(self._schema, each, outcome.values.get(each)) for each in shown]

    def _in_words(self, participant: Participant, outcome: Outcome) -> str:
        """Without the arm, which only statisticians are shown."""
        if outcome.failure:
            return f"Refused. {reason(self._schema, outcome.failure)}"
        if outcome.is_left_out:
            return f"Left out of this one, and given {self._design.together_with} without it."
        if misplaced := self._misplaced(participant, outcome):
            return f"Randomized, but counted as {'; '.join(misplaced)}."
        if participant.follows_first:
            return f"Given {'the' if self._has_first_arm(outcome) else 'another than the'} first participant's arm."
        if self._design.has_availability or self._design.mode_field:
            return f"Randomized among {listed([self._design.arm_title(code) for code in outcome.among])}."
        return "Randomized."

    def _misplaced(self, participant: Participant, outcome: Outcome) -> list[str]:
        """The mode and levels under which they were randomized, where those are not their own."""
        if participant.expected != Expected.RANDOMIZED:
            return []
        used = {reference: outcome.levels.get(reference, "") for reference in participant.levels}
        wrong = {each: level for each, level in used.items() if as_stored(level) != participant.levels[each]}
        if outcome.mode != participant.mode:
            wrong[self._design.mode_field] = self._design.modes[outcome.mode].value
        return [answer_in_words(self._schema, *each) for each in wrong.items()]

    def _has_first_arm(self, outcome: Outcome) -> bool:
        return self._first is not None and self._first[1].arm == outcome.arm

    def _got_a_right_arm(self, participant: Participant, outcome: Outcome) -> bool:
        if not outcome.arm or (participant.follows_first and not self._has_first_arm(outcome)):
            return False
        return outcome.among == participant.arms and (outcome.arm in participant.arms or not participant.arms)

    def _verdict(self, participant: Participant, outcome: Outcome) -> Verdict:
        code = outcome.failure.code if outcome.failure else None
        match participant.expected:
            case Expected.UNSTATED:
                return Verdict.TO_JUDGE
            case Expected.REFUSED:
                # Whoever finds no place has passed the screening.
                is_right = not outcome.arm and code not in _NO_PLACE
            case Expected.INELIGIBLE:
                is_right = outcome.is_left_out or code == Code.NOT_ELIGIBLE
            case _ if code in _NO_PLACE or (participant.follows_first and self._first and not self._first[1].arm):
                return Verdict.NO_PLACE
            case _:
                is_right = self._got_a_right_arm(participant, outcome) and not self._misplaced(participant, outcome)
        return Verdict.AS_EXPECTED if is_right else Verdict.UNEXPECTED
