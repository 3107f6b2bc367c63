"""A schedule in the web app: a draft from a workbook, its seeds, and its generation."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict

from django.db.models import QuerySet

from randomization.audit import Kind
from randomization.lists.building import misnamed_arms
from randomization.lists.catalog import content_digest
from randomization.lists.replay import schedule_seal
from randomization.lists.settings import uses_lists
from randomization.lists.stock import is_replaced, schedule_in_force
from randomization.methods import schedules
from randomization.models import Randomization, Schedule, Seed, WorkbookFile, locked
from randomization.models.schedules import MOST_SEEDS_FROM_PEOPLE, SEEDS
from randomization.refusals import refusing
from trials.access import Access
from trials.actions import jobs
from trials.audit import chain
from trials.database import writing
from trials.errors import Refusal
from trials.extensions import JobKind
from trials.jobs import files
from trials.jobs.attempt import Attempt
from trials.models import Job
from trials.roles import Permission
from trials.tables import DEFAULT_ENCODING

MAX_WORKBOOK_BYTES = 10_000_000


def create_draft(
    access: Access,
    workbook: Mapping[str, bytes],
    *,
    live: bool,
    asks_for_seeds: bool = False,
    extends: Schedule | None = None,
    encoding: str = DEFAULT_ENCODING,
) -> Schedule:
    """Reads the workbook and draws nothing new. An extension takes the seeds of the schedule that it extends."""
    access.require(Permission.MANAGE_SCHEDULES)
    plan = read_workbook(workbook, encoding, "The workbook cannot be used. Correct these and upload it again:")
    _check_arm_names(Randomization.of(access), plan)
    if extends:
        _check_extension(extends, plan)
    summary = json.dumps(asdict(schedules.summarize(plan)))
    with locked(access) as randomization:
        schedule = Schedule.objects.create(
            project=randomization.project,
            randomization=randomization.name,
            number=randomization.project.schedules.count() + 1,
            live=extends.live if extends else live,
            summary_json=summary,
            encodings=dict.fromkeys(workbook, encoding),
            extends=extends,
            asks_for_seeds=asks_for_seeds and not extends,
            created_by=access.actor,
        )
        WorkbookFile.objects.bulk_create(WorkbookFile(schedule=schedule, name=n, data=d) for n, d in workbook.items())
        for seed in extends.seeds.all() if extends else ():
            Seed.objects.create(schedule=schedule, number=seed.number, value=seed.value, given_by=seed.given_by)
    return schedule


def read_workbook(workbook: Mapping[str, bytes], encoding: str, refusal: str) -> schedules.Plan:
    if sum(map(len, workbook.values())) > MAX_WORKBOOK_BYTES:
        raise Refusal(f"A workbook may be at most {MAX_WORKBOOK_BYTES // 1_000_000} MB.")
    with refusing(refusal):
        return schedules.parse_plan(workbook, encoding=encoding)


def plan_of(schedule: Schedule) -> schedules.Plan:
    return schedules.parse_plan(schedule.workbook())


def discard(access: Access, schedule: Schedule) -> None:
    access.require(Permission.MANAGE_SCHEDULES)
    with writing(access.project):
        _require_draft(schedule)
        schedule.discarded = True
        schedule.save(update_fields=["discarded"])


def give_seed(access: Access, schedule: Schedule, value: str) -> int:
    """Any member may, if the draft asks for seeds. Returns which seed it became."""
    access = access.about(schedule.randomization)
    if not schedule.asks_for_seeds:
        access.require(Permission.MANAGE_SCHEDULES)
    with locked(access) as randomization:
        _require_draft(schedule)
        number = schedule.seeds.count() + 1
        if number > MOST_SEEDS_FROM_PEOPLE:
            raise Refusal("This schedule has all the seeds that people may give. The system always draws the last.")
        with refusing("The seed was not taken."):
            schedule.seeds.create(number=number, value=schedules.check_seed(number, value), given_by=access.actor)
        details = {"schedule": schedule.number, "seed": number}
        randomization.audit(access.actor, [chain.AuditEvent(Kind.SEED_GIVEN, details)])
    return number


def would_replace(schedule: Schedule) -> QuerySet[Schedule]:
    """The live schedules that generating this one would set aside. One that it merely extends is not among them."""
    if not schedule.live or schedule.extends_id:
        return Schedule.objects.none()
    live = schedule.project.schedules.filter(randomization=schedule.randomization, live=True, replaced_by=None)
    return live.exclude(seeds_fingerprint="").exclude(pk=schedule.pk)


def needs_reason(schedule: Schedule) -> bool:
    """An extension too: a segment added to a schedule that has been read is a fresh draw."""
    return schedule.live and (schedule.extends_id is not None or would_replace(schedule).exists())


def generate(
    access: Access, schedule: Schedule, *, simulations: int = 0, audit_simulations: Sequence[int] = (), reason: str = ""
) -> Job:
    """The seeds are fixed here, so cancelling the job and asking again gives the same schedule."""
    access.require(Permission.MANAGE_SCHEDULES)
    with refusing("The schedule was not generated."):
        plan = plan_of(schedule)
        schedules.check_simulations(plan, simulations, audit_simulations)
    _check_arm_names(Randomization.of(access), plan)
    ranges = schedules.split_simulations(plan, simulations)
    parts = [(PART_JOB, {"first": each.start, "stop": each.stop}) for each in ranges if len(ranges) > 1]
    with locked(access) as randomization:
        _require_draft(schedule)
        replaced = _check_live(randomization, schedule, reason)
        given = [seed.value for seed in schedule.seeds.all()]
        drawn = schedules.complete_seeds([*given, *[None] * (SEEDS - len(given))])
        for at in range(len(given), SEEDS):
            schedule.seeds.create(number=at + 1, value=drawn[at])
        arguments = {"simulations": simulations, "audit_simulations": list(audit_simulations)}
        schedule.job = jobs.start(access, GENERATE_JOB, f"Generate {str(schedule).lower()}", arguments, parts=parts)
        schedule.save(update_fields=["job"])
        details = {"schedule": schedule.number, "run_type": schedule.run_type, "reason": reason}
        relations = {"extends": schedule.extends and schedule.extends.number, "replaces": replaced}
        randomization.audit(access.actor, [chain.AuditEvent(Kind.SCHEDULE_REQUESTED, details | relations)])
    return schedule.job


def simulate_as_job(attempt: Attempt) -> None:
    job = attempt.job
    schedule = Schedule.objects.get(job=job.whole_id)
    with refusing("The simulations could not be drawn."):
        numbers = range(job.arguments["first"], job.arguments["stop"])
        chunk = schedules.simulate_chunk(plan_of(schedule), _seeds(schedule), numbers, attempt.report)
    attempt.finish_part(chunk)


def generate_as_job(attempt: Attempt) -> None:
    job = attempt.job
    schedule, chunks = Schedule.objects.get(job=job), attempt.results_of_parts()
    with refusing("The schedule could not be drawn."):
        plan, seeds = plan_of(schedule), _seeds(schedule)
        notes = schedules.write_schedule(
            plan, seeds, attempt.open_file, chunks=chunks, progress=attempt.report, **job.arguments
        )
    drawn = ((each.factors, _arms(each, seeds)) for each in plan.lists)
    digest = content_digest(drawn, notes["files"]["schedule.csv"]["sha256"])
    written = b"".join(files.written(job, "notes.json"))
    with attempt.last_step() as project:
        randomization = Randomization(project, schedule.randomization)
        would_replace(schedule).update(replaced_by=schedule)
        schedule.seeds_fingerprint = seeds.fingerprint
        schedule.content_digest = digest
        # An extension gives way to a later schedule when the one that it extends does.
        extended = Schedule.objects.filter(pk=schedule.extends_id or 0)
        schedule.replaced_by_id = extended.values_list("replaced_by", flat=True).first()
        schedule.save(update_fields=["seeds_fingerprint", "content_digest", "replaced_by"])
        seal = schedule_seal(randomization.secret().key, written)
        details = {"schedule": schedule.number, "run_type": schedule.run_type, "seal": seal}
        randomization.audit(attempt.access.actor, [chain.AuditEvent(Kind.SCHEDULE_GENERATED, details)])
        sizes = {name: file["bytes"] for name, file in notes["files"].items()} | {"notes.json": len(written)}
        attempt.result = {"url": schedule.url, "remarks": notes["remarks"], "sizes": sizes}


def _seeds(schedule: Schedule) -> schedules.Seeds:
    return schedules.Seeds([seed.value for seed in schedule.seeds.all()], live=schedule.live)


def _arms(plan: schedules.ListPlan, seeds: schedules.Seeds) -> list[str]:
    return [plan.treatments[index].code for index in schedules.draw_list(plan, seeds).treatments[0].tolist()]


def _require_draft(schedule: Schedule) -> None:
    schedule.refresh_from_db()
    if not schedule.is_draft:
        raise Refusal(f"{schedule} is no longer a draft.")


def _check_arm_names(randomization: Randomization, plan: schedules.Plan) -> None:
    version = randomization.version()
    treatments = (treatment for each in plan.lists for treatment in each.treatments)
    if version and uses_lists(version.spec) and (problems := misnamed_arms(version.spec, treatments)):
        raise Refusal("The workbook contradicts the design.", problems)


def _check_live(randomization: Randomization, schedule: Schedule, reason: str) -> int | None:
    """Drawing live schedules until one looks right would spoil the randomization, so none replaces another unseen."""
    if schedule.live and randomization.schedules.filter(live=True, job__state__in=Job.UNFINISHED).exists():
        raise Refusal("Another live schedule is being generated. Wait for it, or cancel it.")
    if earlier := schedule.extends:
        if is_replaced(earlier, schedule_in_force(randomization)):
            raise Refusal(f"{earlier} has been replaced, so it cannot be extended.")
        if schedule.live and (later := earlier.extensions.exclude(seeds_fingerprint="").first()):
            raise Refusal(f"{earlier} has been extended already. Extend {str(later).lower()} instead.")
    latest = would_replace(schedule).order_by("number").last()
    if needs_reason(schedule) and not reason.strip():
        raise Refusal("This would replace or extend a live schedule. If that is meant, give a reason.")
    return latest.number if latest else None


def _check_extension(earlier: Schedule, plan: schedules.Plan) -> None:
    """Otherwise renaming a stratum would be a fresh draw, with no reason given."""
    if not earlier.is_generated:
        raise Refusal(f"{earlier} has not been generated, so there is nothing to extend.")
    seeds, later, problems = _seeds(earlier), {each.key: each for each in plan.lists}, []
    with refusing(f"The workbook of {str(earlier).lower()} cannot be read, so it cannot be extended."):
        old_lists = plan_of(earlier).lists
    for old in old_lists:
        new = later.get(old.key)
        if new is None or new.factors != old.factors:
            problems.append(f"The list {old.name} is missing, or has other factor values.")
        elif (new.segment_order, new.cohort_order) != (old.segment_order, old.cohort_order):
            problems.append(f"The list {old.name} would move. Add new segments and cohorts after the existing ones.")
        elif _arms(new, seeds)[: old.length] != _arms(old, seeds):
            problems.append(
                f"The list {old.name} would change. Leave its rows of Schemes as they are, and append a superblock."
            )
    if problems:
        raise Refusal(f"The workbook does not extend {str(earlier).lower()}.", problems)


PART_JOB = JobKind("simulate_schedule", simulate_as_job, Permission.MANAGE_SCHEDULES)
GENERATE_JOB = JobKind(
    "generate_schedule", generate_as_job, Permission.MANAGE_SCHEDULES, "lists/_generated.html", shared=True
)
