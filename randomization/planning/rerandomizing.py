"""The re-randomization test of the current run. It uses the real arms, so it is audited as a sight of them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from itertools import compress
from math import ceil, isnan

import numpy as np

from randomization.allocation.gate import VisibleAllocation, look
from randomization.allocation.method import METHODS, method_of
from randomization.design.availability import first_comparison
from randomization.design.spec import DesignSpec
from randomization.methods import simulation
from randomization.methods.schedules.simulations import Progress
from randomization.methods.simulation.rerandomization import check_draws
from randomization.models import Randomization
from randomization.planning.delivery import REPORT_TEMPLATE, deliver
from randomization.planning.history import FOLLOWER, IMPORTED, MANUAL, UNKNOWN_SCHEME, Recorded, read_history
from randomization.planning.levels import reference_of
from randomization.planning.outcomes import as_numbers, event_level
from randomization.planning.tables import Findings, Table, Tables
from randomization.refusals import refusing
from trials.access import Access
from trials.actions import jobs
from trials.actions.capture.exports import note_export
from trials.dictionary.schema import SITE
from trials.errors import Refusal
from trials.extensions import JobKind
from trials.jobs.attempt import Attempt
from trials.models import Job, schema_of
from trials.roles import Permission

_NOT_TESTED = "The test cannot be made."
_AVERAGES_CODES = "These are means of the choices' codes. To compare proportions, give the event's value."
_BARS = 40
_WHY_FIXED = {
    MANUAL: "made by hand",
    FOLLOWER: "who took the arm of somebody who is kept fixed",
    IMPORTED: "imported, and not known to be this design's",
    UNKNOWN_SCHEME: "from a table, which does not say how it was drawn",
}


@dataclass(frozen=True)
class Question:
    outcome: str
    event_value: str = ""
    arms: Sequence[str] = ()
    """Two, or none for the design's first two, or its first and its control."""
    draws: int = 10_000
    seed: int = 1
    redraw_imports: bool = False
    """The statistician attests that this design made the imported allocations."""


def start(access: Access, question: Question) -> Job:
    reference, _ = _check(access, question)
    return jobs.start(access, TEST_JOB, f"Re-randomization test of {reference}", asdict(question))


def rerandomize_as_job(attempt: Attempt) -> None:
    deliver(attempt, rerandomize(attempt.access, Question(**attempt.job.arguments), attempt.report))


def rerandomize(access: Access, question: Question, progress: Progress) -> Findings:
    reference, event = _check(access, question)
    randomization = Randomization.of(access)
    design, field = randomization.required_version().spec, schema_of(access.project).references[reference]
    attested = ", attesting that this design made the imported allocations" if question.redraw_imports else ""
    note_export(access, f"re-randomization test of {reference}{attested}")
    progress(0, "Reading the trial's history")
    seen = look(access, randomization.allocations.order_by("number"), where="re-randomization test")
    given = {each.record: each.arm or "" for each in seen}
    recorded = read_history(randomization, given, redraw_imports=question.redraw_imports)
    if not any(recorded.history.redrawn):
        raise Refusal("No allocation can be redrawn.", _fixed(recorded))
    outcomes = as_numbers(field, event, {record: values.get(reference) for record, values in recorded.values.items()})
    first, second = question.arms or _first_two(design, list(given.values()))
    with refusing(_NOT_TESTED):
        test = simulation.rerandomize(
            recorded.history,
            list(given.values()),
            outcomes,
            arms=(first, second),
            draws=question.draws,
            seed=question.seed,
            progress=progress,
        )
    averages_codes = [_AVERAGES_CODES] if field.choices and not event else []
    followers = sum(bool(each.same_arm_as) for each in seen)
    together = [f"In every redraw, {followers:,} who took another's arm keep that one's arm."] if followers else []
    report = {
        "outcome": reference,
        "event_value": event or None,
        "arms": [first, second],
        "arm_titles": [design.arm_title(first), design.arm_title(second)],
        "compares": f"Proportion with {field.title}: {field.display(event)}" if event else f"Mean {field.title}",
        **{key: value for key, value in vars(test).items() if not isinstance(value, np.ndarray)},
        "seed": question.seed,
        "participants": len(given),
        "could_have_both": int(test.could_have_both.sum()),
        "without_outcome": outcomes.count(None),
        "fixed": dict(recorded.fixed),
        "exported_draws": test.allocations.shape[1],
        "histogram": _histogram(test, outcomes),
        "notes": [*averages_codes, *together, *_notes(question, recorded, test, outcomes)],
    }
    tables: Tables = {
        "statistics.csv": partial(_statistics_table, test),
        "redrawn_allocations.csv": partial(_allocations_table, seen, outcomes, recorded, test),
    }
    return Findings(report, tables)


def _statistics_table(test: simulation.Rerandomization) -> Table:
    numbered = enumerate(test.statistics.tolist(), 1)
    return ["draw", "statistic"], ([draw, None if isnan(value) else value] for draw, value in numbered)


def _allocations_table(
    seen: list[VisibleAllocation], outcomes: list[float | None], recorded: Recorded, test: simulation.Rerandomization
) -> Table:
    codes, draws = np.array(recorded.history.arms, object), range(1, test.allocations.shape[1] + 1)
    each = zip(seen, outcomes, recorded.history.redrawn, test.could_have_both, test.allocations, strict=True)
    rows = (
        [it.record, it.number, it.arm, value, int(free), int(both), *codes.take(drawn)]
        for it, value, free, both, drawn in each
    )
    headers = ["record", "number", "allocation", "outcome", "redrawn", "could_have_both"]
    return [*headers, *(f"draw_{draw}" for draw in draws)], rows


def _check(access: Access, question: Question) -> tuple[str, str]:
    """What can be refused at once. Returns the outcome's reference, and the event's value."""
    access.require_at(Permission.SEE_CONCEALED, None)
    randomization = Randomization.of(access)
    design, schema = randomization.required_version().spec, schema_of(access.project)
    reference, randomized = reference_of(schema, question.outcome), randomization.last_number()
    if why_not := method_of(design).why_not_redrawn:
        raise Refusal(why_not)
    for method in METHODS.values():
        if why_not := method.why_run_not_redrawn(randomization):
            raise Refusal(why_not)
    if reference in (*design.filled_fields, SITE):
        raise Refusal(f"{reference} is not an outcome. Name a field that is entered or calculated.")
    if not randomized:
        raise Refusal("Nobody has been randomized yet.")
    if question.redraw_imports and not method_of(design).redraws_imports:
        raise Refusal("Imported allocations cannot be redrawn: they have no place in a list.")
    with refusing(_NOT_TESTED):
        check_draws(question.draws, question.seed, randomized)
    return reference, event_level(schema.references[reference], question.event_value)


def _first_two(design: DesignSpec, given: list[str]) -> list[str]:
    ordered = [*design.codes, *design.arm_labels, *sorted(set(given))]
    used = [code for code in dict.fromkeys(ordered) if code in given]
    if len(used) < 2:
        raise Refusal("Everybody so far is in one arm, so there is nothing to compare.")
    return first_comparison(design, used)


def _fixed(recorded: Recorded) -> list[str]:
    return [f"Kept fixed: {count:,} {_WHY_FIXED[reason]}." for reason, count in recorded.fixed.items()]


def _notes(
    question: Question, recorded: Recorded, test: simulation.Rerandomization, outcomes: list[float | None]
) -> list[str]:
    notes = []
    if (arms := len(recorded.history.arms)) > 2:
        notes.append(
            f"All {arms} arms are redrawn, so this tests whether all arms are alike. A small p does not by itself show "
            "that these two differ."
        )
    if not test.could_have_both.all():
        notes.append(
            f"Only the {test.could_have_both.sum():,} of {len(outcomes):,} participants who could have had both arms "
            f"are compared. That leaves out {test.not_comparable:,} in these arms who could not have had the other, "
            "because of their answers, site, mode, list or design version."
        )
    if missing := outcomes.count(None):
        notes.append(f"Redrawn, but left out of the difference: {missing:,} with no outcome.")
    if len(set(compress(outcomes, test.could_have_both)) - {None}) == 1:
        notes.append("Everybody has the same outcome. Check the field and the event's value.")
    if question.redraw_imports:
        notes.append("Imported allocations are redrawn, as it was attested that this design made them.")
    if test.undefined:
        notes.append(f"Counted as extreme: {test.undefined:,} redraws that left one of the arms with no outcome.")
    if (kept := test.allocations.shape[1]) < test.draws:
        notes.append(f"The file of redrawn allocations has the first {kept:,} redraws.")
    return notes + _fixed(recorded)


def _histogram(test: simulation.Rerandomization, outcomes: list[float | None]) -> dict[str, object]:
    """The observed difference is at the middle of a bar."""
    defined = test.statistics[~np.isnan(test.statistics)]
    reach = max(float(abs(defined).max(initial=0)), abs(test.statistic)) or 1
    width = reach / _BARS * 2
    if all(each is None or each.is_integer() for each in outcomes):
        # Such differences come in steps, and bars that held unequal numbers of steps would stand up like a comb.
        step = sum(1 / size for size in test.sizes)
        width = step * ceil(width / step)
    first, last = (round((end - test.statistic) / width) for end in (-reach, reach))
    bars = np.rint((defined - test.statistic) / width).astype(np.int64) - first
    heights = np.bincount(bars, minlength=last - first + 1)
    return {"start": test.statistic + (first - 0.5) * width, "width": width, "heights": heights.tolist()}


TEST_JOB = JobKind("rerandomize", rerandomize_as_job, Permission.SEE_CONCEALED, REPORT_TEMPLATE, shared=True)
