"""What a person checks before a participant is randomized: answers, eligibility, and anything left undone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from randomization.allocation.same_arm import leader_named
from randomization.allocation.screening import unknowns_of
from randomization.allocation.submission import randomizing_form
from randomization.conduct.duplicates import unusable_fields
from randomization.design.spec import DesignSpec
from randomization.design.words import titles
from trials.dictionary.asking import hidden_by, is_waiting, question_behind, unstarted_forms
from trials.dictionary.calculations import sources_of
from trials.dictionary.checklist import Criterion, State, checklist
from trials.dictionary.record import RecordValues
from trials.dictionary.schema import SITE, join_reference, split_reference
from trials.dictionary.values import as_typed
from trials.extensions import Caution, Link
from trials.logic import parse
from trials.models import Project, Record, schema_of


@dataclass(frozen=True)
class Answer:
    title: str
    shown: str
    link: Link | None
    """To the question at which it can be changed. Its note is what to do there."""
    blank_sources: str
    """For a calculated field: a formula gives an answer even when what it is calculated from is missing."""
    hidden_by: str
    """The questions whose answers keep the form from asking it."""


@dataclass(frozen=True)
class Line:
    """A criterion of eligibility, with the answers that it judges."""

    criterion: Criterion
    answers: dict[str, Answer]
    parts: list["Line"]
    is_spare: bool
    """One of several alternatives, of which another is met."""

    @property
    def references(self) -> set[str]:
        return set(self.answers).union(*(part.references for part in self.parts))


class Review:
    """One record's values under one design. It makes no queries."""

    def __init__(self, project: Project, design: DesignSpec, record: Record, values: RecordValues) -> None:
        self._project, self._design, self._record, self._values = project, design, record, values
        self._schema = schema_of(project)
        self._unknowns = unknowns_of(design, self._schema, record.name, values)

    def answer(self, reference: str) -> Answer:
        schema = self._schema
        spec, value = schema.references[reference], self._values.get(reference)
        shown = str(self._record.site or "") if reference == SITE else as_typed(spec, spec.display(value))
        blank = [schema.title(each) for each in sources_of(schema, reference) if is_waiting(self._unknowns, each)]
        hiding = [] if spec.is_calculated else hidden_by(self._unknowns, reference)
        hiders = titles(schema, hiding) if hiding else ""
        return Answer(schema.title(reference), shown, self._link(reference), ", ".join(blank), hiders)

    def eligibility(self) -> list[Line]:
        design = self._design
        criteria = checklist(self._unknowns, parse(design.eligibility), design.event) if design.eligibility else []
        return self._lines(criteria, are_spare=False)

    def cautions(self) -> list[Caution]:
        """What does not stop a randomization, but cannot be made up for afterwards."""
        return [*self._unstarted_before(*randomizing_form(self._design, self._schema)), *self.unchecked()]

    def unchecked(self) -> list[Caution]:
        """The blanks that keep the check for duplicates from running."""
        return list(map(self._unchecked, unusable_fields(self._design, self._values)))

    def cautions_on(self, event: str, form: str) -> list[Caution]:
        """`cautions`, for the form that randomizes, whose own questions are still being answered."""
        here = {join_reference(event, column.name): column.name for column in self._schema.columns_by_form[form]}
        blank, cautions = unusable_fields(self._design, self._values), list(self._unstarted_before(event, form))
        cautions += self._same_arm(is_asked_here=self._design.same_arm_as in here)
        for reference in self._design.duplicate_fields:
            typed_at = question_behind(self._unknowns, reference) if sources_of(self._schema, reference) else reference
            if typed_at in here:
                cautions.append(Caution(self._unchecked(reference).text, None, here[typed_at], reference in blank))
            elif reference in blank:
                cautions.append(self._unchecked(reference))
        return cautions

    def _same_arm(self, *, is_asked_here: bool) -> list[Caution]:
        """Saving the form randomizes with no confirmation page, so the form must say it."""
        if is_asked_here:
            whom = f"If {self._schema.title(self._design.same_arm_as)} names a participant"
            return [Caution(f"{whom}, no arm is drawn: this one gets the same arm as them.", None)]
        if leader := leader_named(self._design, self._values):
            link = self._link(self._design.same_arm_as)
            text = f"No arm will be drawn: this participant will get the same arm as participant {leader}."
            return [Caution(text, link and Link(f"Go to {link.label}", link.url))]
        return []

    def _lines(self, criteria: Sequence[Criterion], are_spare: bool) -> list[Line]:
        return [
            Line(
                each,
                {reference: self.answer(reference) for reference in each.questions},
                self._lines(each.parts, are_spare or each.state == State.MET),
                are_spare and each.state != State.MET,
            )
            for each in criteria
        ]

    def _unstarted_before(self, own_event: str, own_form: str) -> Iterator[Caution]:
        for event, form in unstarted_forms(self._unknowns, own_event, own_form):
            title = self._schema.form_title(event, form)
            link = Link(f"Fill in {title}", self._record.form_url(self._project, event, form))
            yield Caution(f"The earlier form {title} has not been started.", link)

    def _unchecked(self, reference: str) -> Caution:
        title, link = self._schema.title(reference), self._link(reference)
        text = f"Without an answer to {title}, nobody can check whether this person is already in the trial."
        return Caution(text, link and Link(f"Go to {link.label}", link.url))

    def _link(self, reference: str) -> Link | None:
        target = question_behind(self._unknowns, reference)
        if not target or self._project.kept_in_redcap or reference in self._design.earlier:
            return None
        question = self._schema.references[target]
        form = self._record.form_url(self._project, split_reference(target)[0], question.form)
        verb = "Answer" if is_waiting(self._unknowns, target) else "Change"
        return Link(self._schema.title(target), f"{form}#div_id_{question.owner}", verb)
