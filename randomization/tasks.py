"""The module's background jobs."""

from collections.abc import Callable
from importlib import import_module

from trials.extensions import JobKind
from trials.jobs.attempt import Attempt
from trials.roles import Permission

_SCHEDULES, _CLUSTERS, _TRYING = Permission.MANAGE_SCHEDULES, Permission.DRAW_CLUSTERS, Permission.TRY_DESIGNS


def _action(module: str, function: str) -> Callable[[Attempt], None]:
    """Imported when it runs: most need NumPy, which would double the start-up time of every command."""
    return lambda attempt: getattr(import_module(f"randomization.{module}"), function)(attempt)


KINDS = {
    "randomize_batch": JobKind(
        _action("allocation.batch", "batch_as_job"), Permission.RANDOMIZE_BATCH, "allocation/_tally.html"
    ),
    "simulate_schedule": JobKind(_action("lists.schedules", "simulate_as_job"), _SCHEDULES),
    "generate_schedule": JobKind(
        _action("lists.schedules", "generate_as_job"), _SCHEDULES, "lists/_generated.html", shared=True
    ),
    "activate_list": JobKind(
        _action("lists.jobs", "activate_as_job"), _SCHEDULES, "lists/_activated.html", shared=True
    ),
    "score_clusters_part": JobKind(_action("clusters.blocks", "score_part_as_job"), _CLUSTERS),
    "score_clusters": JobKind(
        _action("clusters.blocks", "score_as_job"), _CLUSTERS, "clusters/_scored.html", shared=True
    ),
    "test_clusters": JobKind(
        _action("clusters.results", "test_as_job"), _CLUSTERS, "clusters/_tested.html", shared=True
    ),
}


def _reporting(module: str, function: str, permission: Permission, *, shared: bool = True) -> JobKind:
    return JobKind(_action(f"planning.{module}", function), permission, "planning/_ready.html", shared)


# Whatever is made from a schedule gives its block sizes away, so it has a kind of its own.
REPORT_KINDS = {
    "assess_workbook": _reporting("assessing", "assess_as_job", _TRYING, shared=False),
    "assess_schedule": _reporting("assessing", "assess_as_job", _SCHEDULES),
    "simulate_design": _reporting("simulating", "simulate_as_job", _TRYING),
    "simulate_lists": _reporting("simulating", "simulate_as_job", _SCHEDULES),
    "rerandomize": _reporting("rerandomizing", "rerandomize_as_job", Permission.SEE_CONCEALED),
}
KINDS |= {**REPORT_KINDS, "simulate_part": JobKind(_action("planning.simulating", "simulate_part_as_job"), _TRYING)}
