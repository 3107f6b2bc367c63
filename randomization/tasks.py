"""The module's background jobs. Those that need NumPy import it when they run, so that commands start fast."""

from randomization.actions.batch import batch_as_job
from trials.extensions import JobKind
from trials.jobs.attempt import Attempt
from trials.roles import Permission


def _simulate_schedule(attempt: Attempt) -> None:
    from randomization.actions.schedules import simulate_as_job

    simulate_as_job(attempt)


def _generate_schedule(attempt: Attempt) -> None:
    from randomization.actions.schedules import generate_as_job

    generate_as_job(attempt)


def _activate_list(attempt: Attempt) -> None:
    from randomization.actions.list_jobs import activate_as_job

    activate_as_job(attempt)


KINDS = {
    "randomize_batch": JobKind(batch_as_job, Permission.RANDOMIZE_BATCH, "randomization/_tally.html"),
    "simulate_schedule": JobKind(_simulate_schedule, Permission.MANAGE_SCHEDULES),
    "generate_schedule": JobKind(
        _generate_schedule, Permission.MANAGE_SCHEDULES, "schedules/_generated.html", shared=True
    ),
    "activate_list": JobKind(_activate_list, Permission.MANAGE_SCHEDULES, "schedules/_activated.html", shared=True),
}
