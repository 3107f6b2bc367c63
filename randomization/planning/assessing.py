"""How predictable and how balanced each scheme of a workbook is."""

from collections.abc import Mapping
from dataclasses import asdict

from randomization.lists.schedules import read_workbook
from randomization.methods import schedules
from randomization.methods.schedules.assessment import check_assessment
from randomization.methods.schedules.simulations import Progress
from randomization.models import Schedule
from randomization.planning.delivery import REPORT_TEMPLATE, deliver
from randomization.planning.tables import Findings, assessment_tables
from randomization.refusals import refusing
from trials.access import Access
from trials.actions import jobs
from trials.extensions import JobKind
from trials.jobs import files
from trials.jobs.attempt import Attempt
from trials.models import Job
from trials.roles import Permission
from trials.tables import DEFAULT_ENCODING, AcceptedFile

NOT_ASSESSED = "The workbook cannot be assessed."


def assess(plan: schedules.Plan, *, simulations: int, seed: int, progress: Progress) -> Findings:
    with refusing(NOT_ASSESSED):
        found = schedules.assess_plan(plan, simulations=simulations, seed=seed, progress=progress)
    schemes = {name: asdict(each) for name, each in found.items()}
    # A scheme that no list uses is there to be compared.
    warnings = [warning for warning in plan.warnings if "Nothing uses the Scheme" not in warning]
    report = {"seed": seed, "warnings": warnings, "schemes": schemes}
    return Findings(report, assessment_tables(report))


def start(
    access: Access,
    source: Schedule | Mapping[str, bytes],
    *,
    simulations: int,
    seed: int,
    encoding: str = DEFAULT_ENCODING,
) -> Job:
    """The result gives block sizes away, so an uploaded workbook's is shown only to whoever uploaded it."""
    workbook: Mapping[str, bytes]
    if isinstance(source, Schedule):
        kind, name, workbook = SCHEDULE_JOB, str(source).lower(), source.workbook()
        encodings, reads_formats = source.encodings, source.reads_formats
    else:
        kind, name, workbook = WORKBOOK_JOB, next(iter(source)) if len(source) == 1 else "a workbook", source
        encodings, reads_formats = dict.fromkeys(source, encoding), True
    plan = read_workbook(workbook, encoding, NOT_ASSESSED)
    with refusing(NOT_ASSESSED):
        check_assessment(plan, simulations, seed)
    arguments = {"simulations": simulations, "seed": seed, "encodings": encodings, "reads_formats": reads_formats}
    return jobs.start(access, kind, f"Assessment of {name}", arguments, files=workbook)


def assess_as_job(attempt: Attempt) -> None:
    arguments = dict(attempt.job.arguments)
    encodings, reads_formats = arguments.pop("encodings", {}), arguments.pop("reads_formats", False)
    workbook = {
        name: AcceptedFile(data, encodings.get(name, DEFAULT_ENCODING), reads_formats=reads_formats)
        for name, data in files.inputs(attempt.job).items()
    }
    with refusing(NOT_ASSESSED):
        plan = schedules.parse_plan(workbook)
    deliver(attempt, assess(plan, progress=attempt.report, **arguments))


WORKBOOK_JOB = JobKind("assess_workbook", assess_as_job, Permission.TRY_DESIGNS, REPORT_TEMPLATE)
SCHEDULE_JOB = JobKind("assess_schedule", assess_as_job, Permission.MANAGE_SCHEDULES, REPORT_TEMPLATE, shared=True)
