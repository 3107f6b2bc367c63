"""Simulates a project's design beside others. It reads no record and no secret."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from io import BytesIO
from math import ceil
from typing import Any

import numpy as np

from randomization.audit import Kind
from randomization.design.spec import DesignSpec
from randomization.methods import simulation
from randomization.methods.schedules.simulations import Progress
from randomization.methods.simulation.limits import MAX_DESIGNS, MAX_LEVELS, check_range
from randomization.methods.simulation.measures import Measured
from randomization.models import Randomization
from randomization.planning.alternatives import alternative, swept, yardsticks
from randomization.planning.delivery import REPORT_TEMPLATE, deliver
from randomization.planning.participants import ByFactor, frequencies_for, read_frequencies
from randomization.planning.protocol import Protocol
from randomization.planning.sample import read_sample
from randomization.planning.subjects import CHANCES, Subject, shares_of_earlier_arms, subjects
from randomization.planning.tables import Findings, Table, Tables, simulation_tables
from randomization.planning.variants import Variant, arms_and_ratios, availability_rules, by_lists
from randomization.planning.whole_trials import whole_trials
from randomization.refusals import refusing
from randomization.simple.method import Simple
from trials.access import Access
from trials.actions import jobs
from trials.audit.chain import AuditEvent
from trials.dictionary.levels import Rank, level_rank
from trials.dictionary.schema import SITE
from trials.errors import Refusal
from trials.extensions import JobKind
from trials.jobs import files
from trials.jobs.attempt import Attempt
from trials.models import Job, Project, schema_of
from trials.models.projects import SiteFinder
from trials.roles import Permission
from trials.tables import DEFAULT_ENCODING

NOT_SIMULATED = "Nothing was simulated."
_REQUEST_FILE = "plan.json"
# A part takes a few seconds.
_ALLOCATIONS_PER_PART = 40_000_000
_MOST_TRIAL_ROWS = 200_000


@dataclass(frozen=True)
class SimulationOptions:
    """What to simulate, as a page or the command gives it."""

    participants: int
    trials: int
    seed: int = 1
    design: str = ""
    """A key of `subjects`, or blank for the first."""
    frequencies: Sequence[str] = ()
    sites: int | None = None
    """So many made-up sites, in place of the project's own."""
    site_spread: float = 1
    sample: tuple[str, bytes] | None = None
    encoding: str = DEFAULT_ENCODING
    """Of the sample's file."""
    site_column: str = ""
    compare: bool = False
    versus: Sequence[str] = ()
    """Keys of `subjects`, or lines of settings."""
    sweep: bool = False
    balance: simulation.Balance | None = None
    same_arm: float = 0
    """The percentage of participants who take the arm of the one before them."""


@dataclass
class SimulationRequest:
    """All that a worker needs, as JSON."""

    participants: int
    trials: int
    seed: int
    subject: dict[str, Any]
    versus: list[dict[str, Any] | str]
    compare: bool
    sweep: bool
    balance: dict[str, Any] | None
    frequencies: dict[str, dict[str, float]] = field(default_factory=dict)
    sample: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    same_arm: float = 0

    @property
    def is_concealed(self) -> bool:
        return any(Subject(**each).is_concealed for each in (self.subject, *self.versus) if isinstance(each, dict))


def request_for(access: Access, options: SimulationOptions) -> SimulationRequest:
    project, randomization, offered = access.project, Randomization.of(access), subjects(access)
    if options.design and options.design not in offered:
        raise Refusal(f'"{options.design}" cannot be simulated. The choices are: {", ".join(offered)}.')
    subject = offered[options.design or next(iter(offered))]
    lines = list(dict.fromkeys(filter(None, map(str.strip, options.versus))))
    if len(lines) > MAX_DESIGNS:
        raise Refusal(f"At most {MAX_DESIGNS} designs can be compared.")
    versus = [asdict(offered[line]) if line in offered else line for line in lines if offered.get(line) != subject]
    compare, balance = options.compare or bool(versus), asdict(options.balance) if options.balance else None
    request = SimulationRequest(
        options.participants, options.trials, options.seed, asdict(subject), versus, compare, options.sweep, balance
    )
    request.same_arm = options.same_arm
    if options.same_arm and not subject.spec.same_arm_as:
        raise Refusal("Nobody takes another's arm in this design: it has no same_arm_as field.")
    if CHANCES in offered and CHANCES in (options.design, *lines):
        randomization.note(access.actor, AuditEvent(Kind.CHANCES_SEEN, {"which": "In a simulation"}))
    designs = [each.design for each in _named_variants(randomization, request).values()]
    stated = read_frequencies(options.frequencies, schema_of(project))
    if options.sample:
        request.sample, request.notes = _sample(project, designs, stated, options)
    else:
        request.frequencies, request.notes = _frequencies(project, subject.spec, designs, stated, options)
    return request


def _sample(
    project: Project, designs: list[simulation.Design], stated: ByFactor, options: SimulationOptions
) -> tuple[dict[str, list[str]], list[str]]:
    """The participants in the file, and notes."""
    assert options.sample
    name, data = options.sample
    sample, notes = read_sample(
        data,
        name,
        designs=designs,
        extra=list(stated),
        schema=schema_of(project),
        site_column=options.site_column.strip(),
        site_code=SiteFinder(project).code_for,
        encoding=options.encoding,
    )
    if options.sites is not None or options.site_spread != 1 or any(stated.values()):
        notes.append("The file decides how common each level and site is, not the stated numbers.")
    return sample, notes


def _frequencies(
    project: Project, spec: DesignSpec, designs: list[simulation.Design], stated: ByFactor, options: SimulationOptions
) -> tuple[ByFactor, list[str]]:
    """How common each level and site is, and notes."""
    if options.site_column.strip():
        raise Refusal("A column of sites is named, but there is no file to draw participants from. Give the file too.")
    codes = list(project.sites.values_list("code", flat=True))
    if options.sites is not None:
        with refusing(NOT_SIMULATED):
            check_range("The number of sites", options.sites, 1, MAX_LEVELS)
        codes = [f"site{number + 1}" for number in range(options.sites)]
    earlier = {key: it for key, it in shares_of_earlier_arms(project, spec).items() if not stated.get(key)}
    frequencies, notes = frequencies_for(designs, stated | earlier, schema_of(project), codes, options.site_spread)
    notes += [f"The earlier arm {reference} is drawn in the ratio of its own design." for reference in earlier]
    if options.sites not in (None, used := len(frequencies.get(SITE, ()))):
        notes.append(f"The sites are the {used:,} that the design or the frequencies name, not {options.sites:,}.")
    return frequencies, notes


class Experiment:
    """A simulation request, ready to run. Making one checks the limits."""

    def __init__(self, randomization: Randomization, request: SimulationRequest) -> None:
        self._request, self._subject = request, Subject(**request.subject)
        self._schema = schema_of(randomization.project)
        self._variants, self._notes = _named_variants(randomization, request), list(request.notes)
        self._notes += _caveats(randomization, self._subject, request.same_arm)
        designs = {name: each.design for name, each in self._variants.items()}
        self._roles = {name: "other" if at else "own" for at, name in enumerate(designs)}
        self._own = own = next(iter(designs.values()))
        with refusing(NOT_SIMULATED):
            sample = request.sample
            population = simulation.Sample(sample) if sample else simulation.Frequencies(request.frequencies)
            spec = self._subject.spec
            study = partial(
                simulation.Study,
                population=population,
                participants=request.participants,
                trials=request.trials,
                seed=request.seed,
                site=SITE if SITE in population.levels else "",
                control=spec.control if spec.control in own.arms else "",
                same_arm_percent=request.same_arm,
            )
            added = {"yardstick": yardsticks(spec, own, study(designs).criteria.factors) if request.compare else {}}
            added["sweep"] = self._swept() if request.sweep else {}
            for role, its in added.items():
                self._variants |= its
                designs |= {name: each.design for name, each in its.items()}
                self._roles |= dict.fromkeys(its, role)
            self.study = study(designs)

    def measure(self, batches: range, progress: Progress) -> Iterator[list[Measured]]:
        with refusing(NOT_SIMULATED):
            yield from (self.study.run(batch, progress) for batch in batches)

    def findings(self, measured: Iterable[list[Measured]]) -> Findings:
        request, results = self._request, self.study.summarize(measured)
        protocol = Protocol(self._schema, self._subject.spec.arm_title, self.study, self._subject.spec.event)
        designs = [
            {
                "name": name,
                "role": self._roles[name],
                "summary": protocol.summary(self.study.designs[name]),
                **self._variants[name].to_adopt(),
                "figures": {figure: asdict(spread) for figure, spread in each.figures.items()},
                "warnings": each.warnings,
                "protocol": protocol.paragraph(self.study.designs[name], each),
            }
            for name, each in results.items()
        ]
        own, factors = next(iter(results.values())), list(self.study.population.levels)
        by_level = sorted(own.by_level, key=lambda it: (factors.index(it.factor), self._ranks({it.factor: it.level})))
        report = {
            "participants": request.participants,
            "trials": request.trials,
            "seed": request.seed,
            "notes": self._notes,
            "arms": arms_and_ratios(self._subject.spec),
            "available_if": availability_rules(self._subject.spec),
            "frequencies": {factor: self._shares(factor, weights) for factor, weights in request.frequencies.items()},
            "correct_guess_share": own.correct_guess_share,
            **{key: value for key, value in designs[0].items() if key != "role"},
            "full_stratum": own.criteria.full_stratum,
            "arm_share_by_position": own.arm_share_by_position,
            "stated_share_by_position": own.stated_share_by_position,
            "by_level": list(map(asdict, by_level)),
            "by_stratum": list(map(asdict, sorted(own.by_stratum, key=lambda each: self._ranks(each.levels)))),
            "by_comparison": [
                asdict(each) | {"titles": [self._subject.spec.arm_title(code) for code in (each.arm, each.versus)]}
                for each in own.by_comparison
            ],
            "designs": designs,
            "balance": request.balance,
            "least_predictable": request.balance
            and simulation.least_predictable(results, simulation.Balance(**request.balance)),
        }
        whole = partial(whole_trials, self._subject, self._own, self.study)
        tables: Tables = {"by_trial.csv": partial(_by_trial, results), "whole_trials.csv": whole}
        return Findings(report, {**simulation_tables(report), **tables})

    def _ranks(self, levels: Mapping[str, str]) -> list[Rank]:
        return [level_rank(self._schema, factor, level) for factor, level in levels.items()]

    def _shares(self, factor: str, weights: Mapping[str, float]) -> dict[str, float]:
        total, levels = sum(weights.values()), sorted(weights, key=partial(level_rank, self._schema, factor))
        return {level: round(weights[level] / total, 6) for level in levels}

    def _swept(self) -> dict[str, Variant]:
        if not (isinstance(self._own, simulation.Minimization) and self._own.variables):
            self._notes.append("Only minimization has a random percentage, so there is no sweep.")
            return {}
        return swept(self._subject.spec, self._own)


def simulate(access: Access, options: SimulationOptions, progress: Progress) -> Findings:
    experiment = Experiment(Randomization.of(access), request_for(access, options))
    return experiment.findings(experiment.measure(experiment.study.batches, progress))


def start(access: Access, options: SimulationOptions) -> Job:
    request = request_for(access, options)
    study = Experiment(Randomization.of(access), request).study
    size = ceil(len(study.batches) / ceil(study.work / _ALLOCATIONS_PER_PART))
    ranges = [study.batches[first : first + size] for first in study.batches[::size]]
    parts = [(PART_JOB, {"first": each.start, "stop": each.stop}) for each in ranges if len(ranges) > 1]
    name = request.subject["name"]
    title = f"Simulation of {name[0].lower()}{name[1:]}: {request.trials:,} trials of {request.participants:,}"
    kind = LISTS_JOB if request.is_concealed else DESIGN_JOB
    return jobs.start(access, kind, title, {}, files={_REQUEST_FILE: json.dumps(asdict(request)).encode()}, parts=parts)


def simulate_part_as_job(attempt: Attempt) -> None:
    assert attempt.job.whole
    experiment, batches = _experiment(attempt.job.whole), range(*attempt.job.arguments.values())

    def progress(share: float, stage: str) -> None:
        attempt.report((share * len(experiment.study.batches) - batches.start) / len(batches), stage)

    arrays: dict[str, Any] = {
        f"{batch} {design} {name}": values
        for batch, by_design in enumerate(experiment.measure(batches, progress))
        for design, measured in enumerate(by_design)
        for name, values in measured.items()
    }
    np.savez_compressed(content := BytesIO(), **arrays)
    attempt.finish_part(content.getvalue())


def simulate_as_job(attempt: Attempt) -> None:
    experiment, parts = _experiment(attempt.job), attempt.results_of_parts()
    if parts is None:
        measured = experiment.measure(experiment.study.batches, attempt.report)
    else:
        measured = (batch for part in parts for batch in _batches_in(part))
    deliver(attempt, experiment.findings(measured))


def _experiment(job: Job) -> Experiment:
    return Experiment(Randomization.of_job(job), SimulationRequest(**json.loads(files.inputs(job)[_REQUEST_FILE])))


def _batches_in(part: bytes) -> list[list[Measured]]:
    batches: dict[str, dict[str, Measured]] = {}
    with np.load(BytesIO(part)) as arrays:
        for key in arrays:
            batch, design, name = key.split()
            batches.setdefault(batch, {}).setdefault(design, {})[name] = arrays[key]
    return [list(by_design.values()) for by_design in batches.values()]


def _caveats(randomization: Randomization, subject: Subject, same_arm: float) -> list[str]:
    notes = []
    if subject.chance_table_id:
        notes.append("The chances are taken to hold for the whole trial. Any other design uses the design's ratio.")
    elif subject.method.name == Simple.name and randomization.chance_tables.exists():
        notes.append("This uses the design's ratio, and not the chances that a statistician has set.")
    if same_arm:
        notes.append(
            f"{same_arm:g}% of participants take the arm, site and levels of the one before them. The shares guessed "
            "are of the arms that are drawn, and in the few whole trials every arm is drawn."
        )
    elif subject.spec.same_arm_as:
        notes.append("Every arm is drawn here. State how many take another's arm (--same-arm): they add imbalance.")
    return notes


def _named_variants(randomization: Randomization, request: SimulationRequest) -> dict[str, Variant]:
    """The subject, then those that it was asked to be compared with."""
    subject = Subject(**request.subject)
    variants = {subject.name: (own := _variant_of(randomization, subject))}
    for each in request.versus:
        if isinstance(each, str):
            variants[each] = alternative(each, subject.spec, own.design, schema_of(randomization.project))
        else:
            variants[each["name"]] = _variant_of(randomization, Subject(**each))
    return variants


def _variant_of(randomization: Randomization, subject: Subject) -> Variant:
    design = subject.design(randomization.project)
    if subject.schedule_id is None:
        # A table is no part of a design, so it cannot be adopted.
        return Variant(design, None if subject.chance_table_id else subject.spec)
    assert isinstance(design, simulation.Lists)
    return Variant(design, by_lists(subject.spec, design), randomization.schedules.get(pk=subject.schedule_id).number)


def _by_trial(results: dict[str, simulation.Simulation]) -> Table:
    names, most = list(next(iter(results.values())).by_trial), _MOST_TRIAL_ROWS // len(results)
    rows = (
        [design, trial, *row]
        for design, each in results.items()
        for trial, row in enumerate(
            np.array([each.by_trial[name][:most] for name in names], float).T.round(5).tolist(), 1
        )
    )
    return ["design", "trial", *names], rows


PART_JOB = JobKind("simulate_part", simulate_part_as_job, Permission.TRY_DESIGNS)
DESIGN_JOB = JobKind("simulate_design", simulate_as_job, Permission.TRY_DESIGNS, REPORT_TEMPLATE, shared=True)
LISTS_JOB = JobKind("simulate_lists", simulate_as_job, Permission.MANAGE_SCHEDULES, REPORT_TEMPLATE, shared=True)
