"""Putting lists in force from the web app. Reading a million places takes too long for a request."""

from collections.abc import Mapping
from dataclasses import asdict

from randomization.lists.activate_list import Activation, Answers, list_design
from randomization.lists.files import lists_in
from randomization.models import Randomization, Schedule
from trials.access import Access
from trials.actions import jobs
from trials.errors import Refusal
from trials.extensions import JobKind
from trials.jobs import files
from trials.jobs.attempt import Attempt
from trials.models import Job
from trials.roles import Permission
from trials.tables import DEFAULT_ENCODING


def start_with_schedule(access: Access, schedule: Schedule, answers: Answers) -> Job:
    list_design(Randomization.of(access))
    if not schedule.is_generated:
        raise Refusal(f"{schedule} has not been generated.")
    arguments = {"name": str(schedule), "schedule": schedule.pk, **asdict(answers)}
    return jobs.start(access, ACTIVATE_JOB, f"Put {str(schedule).lower()} in force", arguments)


def start_with_files(access: Access, uploads: Mapping[str, bytes], answers: Answers, *, encoding: str) -> Job:
    list_design(Randomization.of(access))
    name = ", ".join(uploads)
    arguments = {"name": name, "schedule": None, "encoding": encoding, **asdict(answers)}
    return jobs.start(access, ACTIVATE_JOB, f"Put {name} in force", arguments, files=uploads)


def activate_as_job(attempt: Attempt) -> None:
    arguments = attempt.job.arguments
    attempt.report(0.05, "Reading the lists")
    if arguments["schedule"]:
        source = Job.objects.get(schedule=arguments["schedule"])
        given = {name: b"".join(files.output(source, name)) for name in ("notes.json", "schedule.csv")}
    else:
        given = files.inputs(attempt.job)
    encoding = arguments.get("encoding", DEFAULT_ENCODING)
    served = lists_in(Randomization.of_job(attempt.job), given, arguments["name"], encoding=encoding)
    attempt.report(0.5, "Checking them against the project")
    answers = Answers(arguments["reason"], arguments["despite_warnings"], arguments.get("skip_used"))
    activation = Activation(attempt.access, served, name=arguments["name"], answers=answers)
    activation.store_places(lambda share: attempt.report(0.7 + share * 0.3, "Storing the places"))
    with attempt.last_step() as project:
        activation.commit(Randomization(project, attempt.job.randomization))
        warnings = activation.warnings + activation.remarks
        attempt.result = {"summary": str(activation), "warnings": warnings, "waiting": bool(activation.waiting)}


ACTIVATE_JOB = JobKind(
    "activate_list", activate_as_job, Permission.MANAGE_SCHEDULES, "lists/_activated.html", shared=True
)
