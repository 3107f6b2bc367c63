"""A trial's steps in their order, and the work that is done in the background."""

import subprocess
import time

from randomization.allocation.screening import Code
from randomization.validation.made_up import DONE, RANDOMIZED, REFUSED, Trial, attempt
from randomization.validation.requirement import Findings, compare, requirement
from randomization.validation.scratch_store import process_on, url_in_use
from trials.actions import jobs
from trials.actions.conduct.verify import VERIFY_JOB
from trials.roles import Role

_LONGEST_WAIT_SECONDS = 180


@requirement(
    31,
    "Going live takes a second person's approval.",
    risk="High: one person could start a trial with a design that nobody has checked.",
    clause="11.10(f), (g)",
    check="A statistician asks to go live. They try to approve it themselves; then a monitor does, then a designer.",
)
def going_live_takes_two() -> Findings:
    trial = Trial(live=False, roles=[Role.MONITOR])
    for role, expected in ((Role.STATISTICIAN, "development"), (Role.MONITOR, "development"), (Role.DESIGNER, "live")):
        attempt(trial.set_status, "live", approver=trial.signer(role))
        yield compare(f"Status after the {role}'s approval", expected, str(trial.shell.project.status))


@requirement(
    32,
    "A pause stops randomization; a lock also stops changes.",
    risk="High: recruitment could go on after a safety stop, or data could change after the lock.",
    clause="11.10(f)",
    check="Pauses, resumes and locks a trial. Each time, tries to randomize a participant and to change an answer.",
)
def pause_and_lock_hold() -> Findings:
    trial = Trial()
    steps = (
        ("paused", Code.PROJECT_PAUSED, DONE),
        ("live", RANDOMIZED, DONE),
        ("locked", Code.PROJECT_LOCKED, REFUSED),
    )
    for record, (status, randomizing, changing) in zip(trial.enter([{}] * 3), steps, strict=True):
        trial.set_status(status)
        yield compare(f"Randomizing while {status}", [randomizing], trial.randomize([record]))
        changed = attempt(trial.save, [{"record_id": record.name, "age": 40}])
        yield compare(f"Changing an answer while {status}", changing, changed)


@requirement(
    33,
    "A worker carries out background jobs.",
    risk="Medium: schedules, cluster scoring, large imports and archives would never finish.",
    check="Queues a job, and starts a worker of this installation for the scratch store, with its queue in memory.",
)
def worker_runs_jobs() -> Findings:
    job = jobs.start(Trial().signer(Role.STATISTICIAN).access, VERIFY_JOB, "Verify the trial", {"head": ""})
    deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
    with process_on(url_in_use(), "trials", "worker", "--supervised", stdout=subprocess.DEVNULL) as worker:
        while job.is_unfinished and worker.poll() is None and time.monotonic() < deadline:
            time.sleep(0.1)
            job.refresh_from_db()
    yield compare("The job's state", "done", str(job.state))
