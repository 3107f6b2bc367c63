"""The module's background jobs. Most need NumPy, so this is imported only once a job's kind is asked for."""

from randomization.allocation import batch
from randomization.clusters import blocks, results
from randomization.lists import jobs, schedules
from randomization.planning import assessing, rerandomizing, simulating
from trials.extensions import JobKind
from trials.roles import Permission

_SCHEDULES, _CLUSTERS, _PLANNING = Permission.MANAGE_SCHEDULES, Permission.DRAW_CLUSTERS, Permission.TRY_DESIGNS
_REPORT = "planning/_ready.html"

# Whatever is made from a schedule gives its block sizes away, so it has a kind of its own.
REPORT_KINDS = {
    "assess_workbook": JobKind(assessing.assess_as_job, _PLANNING, _REPORT),
    "assess_schedule": JobKind(assessing.assess_as_job, _SCHEDULES, _REPORT, shared=True),
    "simulate_design": JobKind(simulating.simulate_as_job, _PLANNING, _REPORT, shared=True),
    "simulate_lists": JobKind(simulating.simulate_as_job, _SCHEDULES, _REPORT, shared=True),
    "rerandomize": JobKind(rerandomizing.rerandomize_as_job, Permission.SEE_CONCEALED, _REPORT, shared=True),
}
KINDS = REPORT_KINDS | {
    "simulate_part": JobKind(simulating.simulate_part_as_job, _PLANNING),
    "randomize_batch": JobKind(batch.batch_as_job, Permission.RANDOMIZE_BATCH, "allocation/_tally.html"),
    "simulate_schedule": JobKind(schedules.simulate_as_job, _SCHEDULES),
    "generate_schedule": JobKind(schedules.generate_as_job, _SCHEDULES, "lists/_generated.html", shared=True),
    "activate_list": JobKind(jobs.activate_as_job, _SCHEDULES, "lists/_activated.html", shared=True),
    "score_clusters_part": JobKind(blocks.score_part_as_job, _CLUSTERS),
    "score_clusters": JobKind(blocks.score_as_job, _CLUSTERS, "clusters/_scored.html", shared=True),
    "test_clusters": JobKind(results.test_as_job, _CLUSTERS, "clusters/_tested.html", shared=True),
}
