"""Randomizing every waiting record, at once or as a background job."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from randomization.allocation.allocate import Outcome, randomize, slice_size, waiting
from randomization.connector.guard import read_afresh
from randomization.models import Allocation, Randomization
from trials.access import Access
from trials.actions import jobs
from trials.database import give_way
from trials.extensions import JobKind
from trials.jobs.attempt import Attempt
from trials.models import Job
from trials.roles import Permission

MOST_REFUSALS_KEPT = 200
AT_ONCE = 100
"""A larger batch becomes a job."""


def run_batch(access: Access, last: int) -> dict[str, Any] | Job:
    """Takes the waiting records up to the id `last`. Returns the tally, or the job if there is more than a few."""
    Randomization.of(access).required_version()
    records = waiting(access).filter(pk__lte=last)
    if (count := records.count()) > AT_ONCE:
        return jobs.start(access, BATCH_JOB, f"Randomize {count:,} records", {"last": last, "count": count})
    return _tally({}, randomize(access, list(records), source=Allocation.Source.BATCH))


def batch_as_job(attempt: Attempt) -> None:
    """Each slice commits together with the tally, so after a crash no record is tried, or counted, twice."""
    access, arguments = attempt.access, attempt.job.arguments
    records = waiting(access).filter(pk__lte=arguments["last"])
    size = min(slice_size(access.project), AT_ONCE)
    while True:
        some = list(records.filter(pk__gt=attempt.result.get("reached", 0))[:size])
        read_afresh(access.project, [record.name for record in some])
        with attempt.step():
            outcomes = randomize(access, some, source=Allocation.Source.BATCH, is_fresh=True)
            attempt.result = _tally(attempt.result, outcomes)
        if len(some) < size:
            break
        attempt.report(
            min((attempt.result["randomized"] + attempt.result["refused"]) / arguments["count"], 1), "Randomizing"
        )
        give_way()
    with attempt.last_step():
        pass


def _tally(so_far: dict[str, Any], outcomes: Sequence[Outcome]) -> dict[str, Any]:
    refusals = [{"id": it.record.pk, "record": it.record.name, **it.failure.as_json()} for it in outcomes if it.failure]
    left_out = Counter(so_far.get("left_out", {})) + Counter(name for each in outcomes for name in each.left_out)
    return {
        "randomized": so_far.get("randomized", 0) + len(outcomes) - len(refusals),
        "refused": so_far.get("refused", 0) + len(refusals),
        "refusals": (so_far.get("refusals", []) + refusals)[:MOST_REFUSALS_KEPT],
        **({"left_out": dict(left_out)} if left_out else {}),
        "reached": outcomes[-1].record.pk if outcomes else so_far.get("reached", 0),
    }


BATCH_JOB = JobKind("randomize_batch", batch_as_job, Permission.RANDOMIZE_BATCH, "allocation/_tally.html")
