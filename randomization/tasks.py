"""The module's background jobs."""

from collections.abc import Callable
from importlib import import_module

from trials.extensions import JobKind
from trials.jobs.attempt import Attempt
from trials.roles import Permission

_SCHEDULES, _CLUSTERS = Permission.MANAGE_SCHEDULES, Permission.DRAW_CLUSTERS


def _action(module: str, function: str) -> Callable[[Attempt], None]:
    """Imported when it runs: most need NumPy, which would double the start-up time of every command."""
    return lambda attempt: getattr(import_module(f"randomization.actions.{module}"), function)(attempt)


KINDS = {
    "randomize_batch": JobKind(
        _action("batch", "batch_as_job"), Permission.RANDOMIZE_BATCH, "randomization/_tally.html"
    ),
    "simulate_schedule": JobKind(_action("schedules", "simulate_as_job"), _SCHEDULES),
    "generate_schedule": JobKind(
        _action("schedules", "generate_as_job"), _SCHEDULES, "schedules/_generated.html", shared=True
    ),
    "activate_list": JobKind(
        _action("list_jobs", "activate_as_job"), _SCHEDULES, "schedules/_activated.html", shared=True
    ),
    "score_clusters_part": JobKind(_action("clusters", "score_part_as_job"), _CLUSTERS),
    "score_clusters": JobKind(_action("clusters", "score_as_job"), _CLUSTERS, "clusters/_scored.html", shared=True),
    "test_clusters": JobKind(
        _action("cluster_results", "test_as_job"), _CLUSTERS, "clusters/_tested.html", shared=True
    ),
}
