"""The module's background jobs. Most need NumPy, so this is imported only once a job's kind is asked for."""

from randomization.allocation import batch
from randomization.clusters import blocks, results
from randomization.lists import jobs, schedules
from randomization.planning import assessing, rerandomizing, simulating
from randomization.validation.acceptance import making as acceptance

# Whatever is made from a schedule gives its block sizes away, so it has a kind of its own.
REPORT_KINDS = [
    *(assessing.WORKBOOK_JOB, assessing.SCHEDULE_JOB),
    *(simulating.DESIGN_JOB, simulating.LISTS_JOB, rerandomizing.TEST_JOB),
]
KINDS = [
    *(*REPORT_KINDS, simulating.PART_JOB, batch.BATCH_JOB, acceptance.JOB),
    *(schedules.PART_JOB, schedules.GENERATE_JOB, jobs.ACTIVATE_JOB),
    *(blocks.PART_JOB, blocks.SCORE_JOB, results.TEST_JOB),
]
