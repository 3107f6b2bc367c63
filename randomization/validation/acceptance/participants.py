"""Makes up the participants that try one randomization, each with what the design says should become of them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from enum import StrEnum
from itertools import product
from math import prod

from randomization.design.spec import ModeSpec
from randomization.design.words import listed, titles
from randomization.planning.levels import known_levels
from randomization.validation.acceptance.boundaries import Subject, both_sides
from randomization.validation.acceptance.questions import Choices, Question, question_for
from randomization.validation.acceptance.rules import Rules, others_allow
from randomization.validation.acceptance.search import Answers, Search
from randomization.validation.acceptance.terms import (
    YES,
    Formulas,
    all_of,
    any_of,
    equals,
    field_at,
    negated,
    read_by,
)
from trials.dictionary.calculations import calculations
from trials.dictionary.fields import CHECKED, FieldSpec, OptionSpec
from trials.dictionary.logic_words import LogicWords
from trials.dictionary.schema import SITE, Schema, join_reference, split_reference
from trials.dictionary.unknowns import branching_of
from trials.dictionary.values import as_typed
from trials.logic import parse
from trials.logic.terms import Call, Constant, Term
from trials.logic.values import BLANK, as_stored

MOST_STRATA, MOST_LEVELS, MOST_SETS = 200, 1_000, 64
_MOST_SETTINGS_FOR_A_BLANK = 100
_STAND_IN_SITE = "a made-up site"
NOT_BUILT = "No such participant could be built. There may be none; try it by hand."


class Expected(StrEnum):
    RANDOMIZED = "Randomized"
    INELIGIBLE = "Not eligible"
    REFUSED = "Refused"
    UNSTATED = "For you to judge"


@dataclass(frozen=True)
class Participant:
    answers: Answers
    expected: Expected
    about: Sequence[str]
    """The references that they try."""
    arms: tuple[str, ...] = ()
    """Those among which they should be randomized, if the design lists any."""
    mode: int = 0
    levels: Mapping[str, str] = field(default_factory=dict)
    """Those under which they should be counted, or served from a list."""
    has_had_earlier: bool = True
    follows_first: bool = False
    """Whether they name the report's first participant, so as to get the same arm."""


@dataclass
class Check:
    """The participants that try one thing."""

    section: str
    title: str
    participants: list[Participant] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)
    """What could not be tried."""


class Inventor:
    """`group` has the rules of all that are made together with the randomization `name`, the lead first.

    `earlier_arms` has the codes that each field of an earlier randomization can show.
    """

    def __init__(
        self,
        name: str,
        group: Mapping[str, Rules],
        earlier_arms: Mapping[str, Sequence[str]],
        *,
        schema: Schema,
        formulas: Formulas,
        at: datetime,
    ) -> None:
        self._schema, self._formulas, self._earlier_arms = schema, formulas, earlier_arms
        self._rules, self._design = group[name], group[name].design
        self._ready = all_of([self._rules.eligible, self._rules.complete, others_allow(group, name)])
        self._earlier = {reference for each in group.values() for reference in each.design.earlier}
        self._times = {reference for each in group.values() for reference in each.design.earlier_times}
        self._comes_later = any(each.design.after for each in group.values())
        read = all_of(term for each in group.values() for term in (each.complete, *each.deciding))
        shown = all_of(map(self._is_asked, read_by(read)))
        boxes = _required_boxes(schema, read_by(read))
        self._is_ticked = all_of(any_of(equals(field_at(box), CHECKED) for box in each) for each in boxes)
        everything, filled = (
            all_of([read, shown, self._is_ticked]),
            {it for each in group.values() for it in each.design.filled_fields},
        )
        questions = {
            reference: self._question(reference, everything, schema.wall_time("", at))
            for reference in dict.fromkeys([SITE, *read_by(everything)])
            if reference in schema.references and reference not in filled
        }
        self._search = Search(
            schema, questions, all_of([*(it for each in group.values() for it in each.deciding), shown]), at
        )
        usual = {reference: question.usual for reference, question in questions.items()}
        # With a box ticked that no rule reads, each of the others can be tried both ways.
        for each in boxes:
            usual[next((box for box in each if box not in read_by(read)), each[0])] = CHECKED
        in_all = all_of([self._ready, self._is_ticked, *(each.eligible for each in group.values())])
        goals = [all_of([in_all, shown]), in_all, self._ready, self._rules.eligible]
        self.first = self._solve(goals, usual) or usual
        """Every other participant differs from this one as little as possible."""

    def prefer(self, is_served: Callable[[Participant], bool]) -> None:
        """Moves the first participant to a stratum that the test list or draw serves, if theirs is not one."""
        if self._rules.strata and not is_served(self._participant(self.first)):
            served = filter(is_served, self._strata(self._rules.strata).participants)
            self.first = next((each.answers for each in served), self.first)

    def checks(self) -> list[Check]:
        first = Check("The first participant", "Meets every rule", [self._participant(self.first)])
        if first.participants[0].expected != Expected.RANDOMIZED:
            first.gaps.append("No participant who meets every rule could be built. Check that the rules can be met.")
        found = [first, *self._eligibility(), *self._modes_and_strata()]
        found += [*self._available_arms(), *self._variables(), *self._relations()]
        return [*found, *self._blanks([each for check in found for each in check.participants])]

    # Conditions

    def _eligibility(self) -> Iterator[Check]:
        if self._design.eligibility:
            yield from self._conditions(
                "Eligibility", Subject(parse(self._design.eligibility).term, self._design.event)
            )

    def _conditions(self, section: str, subject: Subject) -> Iterator[Check]:
        for sides in both_sides(subject, self._formulas, self._search, self.first, self._ready):
            check = Check(section, LogicWords(self._schema, sides.event).condition(sides.condition))
            check.participants = [self._participant(answers, sides.about) for answers in sides.answers]
            if not sides.answers:
                check.gaps.append("No two participants could be built on either side of it. Try it by hand.")
            elif not sides.decides:
                check.notes.append("No answers were found for which this condition alone changes the result.")
            yield check

    # Levels

    def _modes_and_strata(self) -> Iterator[Check]:
        if factors := [*filter(None, [self._design.mode_field]), *self._rules.strata]:
            yield self._strata(factors)
            yield from self._boundaries("Modes and strata", factors)

    def _strata(self, factors: Sequence[str]) -> Check:
        check = Check("Modes and strata", f"Each {titles(self._schema, factors)}")
        levels = [self._levels(each, check) for each in factors]
        if (count := prod(map(len, levels))) <= MOST_STRATA:
            strata = list(product(*levels))
        else:
            strata = [tuple(its[at % len(its)] for its in levels) for at in range(max(map(len, levels)))]
            check.notes.append(f"There are {count:,} combinations, so each level is tried, but not each combination.")
        for stratum in strata:
            self._add(check, dict(zip(factors, stratum, strict=True)))
        if len(strata) < count:
            # A level may have met only combinations that cannot be randomized.
            self._add_untried(check, dict(zip(factors, levels, strict=True)), check.participants)
        return check

    def _variables(self) -> Iterator[Check]:
        for mode in self._design.modes:
            if variables := [each for each in self._rules.variables_of(mode) if each not in self._rules.strata]:
                check = Check("Minimization's variables", f"Each level{self._in_the_mode(mode)}")
                levels = {each: self._levels(each, check) for each in variables if each != self._design.mode_field}
                self._add_untried(check, levels, [], self._rules.is_in(mode))
                yield check
        factors = [each for each in self._design.variables if each not in self._rules.strata]
        yield from self._boundaries("Minimization's variables", factors)

    def _boundaries(self, section: str, factors: Sequence[str]) -> Iterator[Check]:
        for reference in filter(calculations(self._schema).__contains__, factors):
            for check in self._conditions(section, Subject(field_at(reference), "", is_level=True)):
                yield replace(check, title=f"{self._schema.title(reference)}: {check.title}")

    def _add_untried(
        self, check: Check, levels: Mapping[str, Sequence[str]], tried: Sequence[Participant], within: Term = YES
    ) -> None:
        served = [each.answers for each in tried if each.expected == Expected.RANDOMIZED]
        for reference, its_levels in levels.items():
            value = self._formulas.value_of(reference)
            covered = {as_stored(self._search.value(value, answers)) for answers in served}
            for level in its_levels:
                if as_stored(level) not in covered:
                    self._add(check, {reference: level}, within)

    def _add(self, check: Check, levels: Mapping[str, str], within: Term = YES) -> None:
        """Somebody with these levels who can be randomized or, failing that, somebody who cannot."""
        entered = {reference: level for reference, level in levels.items() if reference in self.first}
        has_them = all_of([within, *(equals(self._formulas.value_of(each), levels[each]) for each in levels)])
        goals = [all_of([has_them, self._ready]), all_of([has_them, self._rules.eligible]), has_them]
        if answers := self._solve(goals, self.first | entered, fixed=list(entered)):
            check.participants.append(self._participant(answers, list(levels)))
        else:
            wanted = "; ".join(answer_in_words(self._schema, *each) for each in levels.items())
            check.gaps.append(f"{wanted}. {NOT_BUILT}")

    def _levels(self, reference: str, check: Check) -> list[str]:
        value, title = self._formulas.value_of(reference), self._schema.title(reference)
        if reference == SITE:
            levels = list(self._schema.site_names)
        else:
            known = self._earlier_arms.get(reference) or _results_of(value) or known_levels(self._schema, reference)
            levels = list(filter(None, known))
        if reference == self._design.mode_field:
            spellings = {as_stored(each): each for each in (*(mode.value for mode in self._design.modes), *levels)}
            levels = list(spellings.values())
        if not levels:
            levels = [as_stored(self._search.value(value, self.first))]
            why = "The project has no sites yet" if reference == SITE else f"The levels of {title} are not known"
            check.gaps.append(f"{why}, so only a made-up one is tried.")
        if len(levels) > MOST_LEVELS:
            check.gaps.append(f"{title} has {len(levels):,} levels, and only the first {MOST_LEVELS:,} are tried.")
        return levels[:MOST_LEVELS]

    # Arms

    def _available_arms(self) -> Iterator[Check]:
        for mode in self._design.modes:
            if texts := list(dict.fromkeys(arm.available_if for arm in mode.arms if arm.available_if)):
                yield self._sets_of_arms(mode, texts)
                for text in texts:
                    arms = listed([self._design.arm_title(arm.code) for arm in mode.arms if arm.available_if == text])
                    within = all_of([self._rules.is_in(mode), self._rules.eligible])
                    for check in self._conditions(
                        "Available arms", Subject(parse(text).term, self._design.event, within)
                    ):
                        yield replace(check, title=f"For {arms}{self._in_the_mode(mode)}: {check.title}")

    def _sets_of_arms(self, mode: ModeSpec, texts: Sequence[str]) -> Check:
        check = Check("Available arms", f"Each set of arms{self._in_the_mode(mode)}")
        sets = list(product((True, False), repeat=len(texts)))
        if len(sets) > MOST_SETS:
            check.notes.append(f"Of {len(sets):,} sets, those tried meet all rules, all but one, one, or none.")
            sets = [each for each in sets if min(each.count(True), each.count(False)) <= 1]
        rules = [self._rules.condition(text) for text in texts]
        about = self._design.availability_references(self._design.modes.index(mode))
        for met in sets:
            each_rule = (rule if holds else negated(rule) for rule, holds in zip(rules, met, strict=True))
            wanted = all_of([self._rules.is_in(mode), self._rules.eligible, *each_rule])
            if answers := self._solve([all_of([wanted, self._ready]), wanted], self.first):
                check.participants.append(self._participant(answers, about))
            else:
                holding = {"", *(text for text, holds in zip(texts, met, strict=True) if holds)}
                arms = [self._design.arm_title(arm.code) for arm in mode.arms if arm.available_if in holding]
                check.gaps.append(f"Only {listed(arms)}. {NOT_BUILT}" if arms else f"No arm. {NOT_BUILT}")
        return check

    def _relations(self) -> Iterator[Check]:
        first, section = self._participant(self.first), "Other participants and randomizations"
        if self._comes_later:
            early = replace(first, expected=Expected.REFUSED, has_had_earlier=False)
            yield Check(section, "Has not had the earlier randomization", [early])
        if question := self._design.same_arm_as:
            nobody = replace(first, answers=self.first | {question: "0"}, expected=Expected.REFUSED, about=[question])
            yield Check(section, "Names the first participant", [replace(first, about=[question], follows_first=True)])
            yield Check(section, "Names somebody who is not randomized", [nobody])

    # Blanks

    def _blanks(self, others: Sequence[Participant]) -> Iterator[Check]:
        check, deciding = Check("Blank answers", "Each answer that the design reads"), self._rules.deciding
        served = [each.answers for each in others if each.expected == Expected.RANDOMIZED]
        served = list({str(each): each for each in served}.values())[:_MOST_SETTINGS_FOR_A_BLANK]
        hidden = Check("Blank answers", "Questions that branching logic hides")
        for reference in read_by(all_of(deciding)):
            is_box = isinstance(self._schema.references.get(reference), OptionSpec)
            if is_box or reference in self._earlier or not self.first.get(reference):
                continue
            reading = [term for term in deciding if reference in read_by(term)]
            start = next((each for each in served if self._matters(reference, reading, each)), self.first)
            asked = self._is_asked(reference)
            for wanted, its_check in ((asked, check), (negated(asked), hidden)):
                if answers := self._solve([all_of([wanted, self._ready]), wanted], start):
                    its_check.participants.append(self._left_blank(reference, reading, answers))
        yield from (each for each in (check, hidden) if each.participants)

    def _left_blank(self, reference: str, reading: Sequence[Term], answers: Answers) -> Participant:
        """Unknown is never eligible: where the answer could matter, a blank must be refused."""
        blank = self._participant(answers | {reference: BLANK}, [reference])
        is_awaited = self._search.holds(self._is_asked(reference), answers)
        is_awaited = is_awaited and reference not in self._search.tested_for_blank
        if not self._search.holds(self._ready, blank.answers) or (
            is_awaited and self._matters(reference, reading, answers)
        ):
            return replace(blank, expected=Expected.REFUSED)
        return replace(blank, expected=Expected.UNSTATED)

    def _matters(self, reference: str, reading: Sequence[Term], answers: Answers) -> bool:
        value, variants = self._search.value, self._search.variants(answers, reference)
        results = [value(term, answers) for term in reading]
        return any([value(term, each) for term in reading] != results for each in variants)

    # What all of these share

    def _participant(self, answers: Answers, about: Sequence[str] = ()) -> Participant:
        holds, rules = self._search.holds, self._rules
        if not holds(rules.eligible, answers):
            return Participant(answers, Expected.INELIGIBLE, about)
        if not holds(self._ready, answers):
            return Participant(answers, Expected.REFUSED, about)
        if not all(answers.values()) or not holds(self._is_ticked, answers):
            return Participant(answers, Expected.UNSTATED, about)
        modes = self._design.modes
        position = next((at for at, mode in enumerate(modes) if holds(rules.is_in(mode), answers)), 0)
        arms, variables = (modes[position].arms, rules.variables_of(modes[position])) if modes else ((), ())
        codes = tuple(arm.code for arm in arms if holds(rules.condition(arm.available_if), answers))
        levels = {
            each: as_stored(self._search.value(self._formulas.value_of(each), answers))
            for each in (*rules.strata, *variables)
        }
        return Participant(answers, Expected.RANDOMIZED, about, codes, position, levels)

    def _solve(self, goals: Sequence[Term], start: Answers, fixed: Sequence[str] = ()) -> Answers | None:
        """For the first of the goals that can be met."""
        return next(filter(None, (self._search.solve(goal, start, fixed) for goal in goals)), None)

    def _question(self, reference: str, rules: Term, now: str) -> Question:
        spec = self._schema.question(reference)
        assert spec
        if reference == SITE and not spec.choices:
            return Choices([_STAND_IN_SITE])
        if arms := self._earlier_arms.get(reference):
            return Choices(arms)
        if reference in self._times and not spec.validation:
            spec = FieldSpec(spec.name, spec.form, validation="datetime_seconds_ymd")
        return question_for(reference, spec, rules, now)

    def _is_asked(self, reference: str) -> Term:
        branching = branching_of(self._schema, reference)
        return self._formulas.written_out(branching.term, split_reference(reference)[0]) if branching else YES

    def _in_the_mode(self, mode: ModeSpec) -> str:
        field = self._design.mode_field
        return f" in the mode {self._schema.display(field, mode.value)}" if field else ""


def answer_in_words(schema: Schema, reference: str, value: str) -> str:
    spec = schema.question(reference)
    shown = as_typed(spec, spec.display(value)) if spec and value else value
    title = schema.title(reference)
    return f"{title}{'' if title.endswith(('?', ':')) else ':'} {shown or 'blank'}"


def _required_boxes(schema: Schema, references: Sequence[str]) -> list[list[str]]:
    """The sets of checkboxes, among those read, that are unanswered until one is ticked."""
    found = {}
    for reference in references:
        box, event = schema.references.get(reference), split_reference(reference)[0]
        if isinstance(box, OptionSpec) and (boxes := schema.fields[box.owner]).required:
            found[event, box.owner] = [join_reference(event, each.name) for each in boxes.columns]
    return list(found.values())


def _results_of(formula: Term) -> list[str]:
    """Those of a formula that only chooses among constants. Otherwise none."""
    if isinstance(formula, Constant):
        return [as_stored(formula.value)]
    if not (isinstance(formula, Call) and formula.function == "if"):
        return []
    when_true, when_false = map(_results_of, formula.operands[1:])
    return list(dict.fromkeys([*when_true, *when_false])) if when_true and when_false else []
