"""What a statistician does before anybody can be randomized: the list, the draw of clusters, the kits."""

from pathlib import Path

from randomization.clusters import blocks
from randomization.demo import drug_trials
from randomization.kits import supply
from randomization.lists import jobs, schedules
from randomization.lists.activate_list import Answers
from randomization.methods.clusters import Covariate, Options
from randomization.methods.schedules import short_form_workbook
from randomization.models import Randomization
from trials.access import Access
from trials.dictionary.schema import SITE
from trials.jobs import running
from trials.models import Job

_KITS_AT_A_SITE, _PLACES_AT_A_SITE = 15, 100


def prepare(statistician: Access, folder: Path) -> None:
    design = Randomization.of(statistician).required_version().spec
    if folder.name == "blocks":
        _put_a_list_in_force(statistician, list(design.arm_labels))
    if folder.name == "clusters":
        _draw_clusters(statistician, folder / "practices.csv")
    if design.visits:
        drug_trials.stock(statistician, drug_trials.RECORDS[folder.name])
    elif design.kits:
        sites = statistician.project.sites.all()
        supply.generate_kits(statistician, dict.fromkeys(design.arm_labels, 2 * _KITS_AT_A_SITE * len(sites)))
        for site in sites:
            supply.send_kits(statistician, site, counts=dict.fromkeys(design.arm_labels, _KITS_AT_A_SITE))


def _put_a_list_in_force(statistician: Access, arms: list[str]) -> None:
    factors = {SITE: [site.code for site in statistician.project.sites.all()]}
    workbook = short_form_workbook(arms, block_sizes=[4, 6], length=_PLACES_AT_A_SITE, factors=factors)
    schedule = schedules.create_draft(statistician, {"blocks.xlsx": workbook}, live=False)
    _run(schedules.generate(statistician, schedule))
    schedule.refresh_from_db()
    _run(jobs.start_with_schedule(statistician, schedule, Answers()))


def _draw_clusters(statistician: Access, file: Path) -> None:
    scoring = blocks.upload(statistician, file.name, file.read_bytes())
    covariates = [Covariate("patients"), Covariate("setting", "nominal", ("Rural", "Urban"))]
    blocks.describe(statistician, scoring, id_column="practice", covariates=covariates, options=Options(), recruited={})
    blocks.score(statistician, scoring, shown=blocks.problem_of(scoring).content_hash)
    scoring.refresh_from_db()
    assert scoring.job
    _run(scoring.job)
    blocks.draw(statistician, scoring, acknowledged=True)


def _run(job: Job) -> None:
    """No worker has started yet."""
    attempt = running.claim(job.pk)
    assert attempt
    running.perform(attempt)
    job.refresh_from_db()
