"""Stores three made-up live trials in a folder named after this release: python -m tests.releases.make"""

import gzip
import os
import tempfile
from datetime import date
from pathlib import Path

import django
from django.core.management import call_command

import trials
from tests.releases.stores import EXPORTS, SLUGS


def fill():
    from randomization.clusters import blocks
    from randomization.conduct import code_breaks, cuts, error_flags
    from randomization.kits import replacing, supply
    from randomization.lists import jobs, schedules
    from randomization.lists.activate_list import Answers
    from randomization.methods.schedules import short_form_workbook
    from tests import support
    from tests.clusters.web import cluster_project, scored_block
    from tests.conduct.support import Trial
    from trials.actions.capture import erasure

    design = {"kits": True, "random_factor": "R", "random_percent": 20, "duplicate_fields": ["initials", "age"]}
    trial = Trial.of(slug="minimization", **design)
    supply.generate_kits(trial.access("pharmacist"), {"A": 2, "P": 2}, lot="OLD", expires=date(2099, 1, 31))
    for site in ("north", "south"):
        trial.stock(site, A=12, P=12)
    first, second, third, *_ = trial.enroll(8) + trial.enroll(4, "south")
    trial.correct(first, sex="M", initials="ZÖ")
    erasure.erase_identifiers(trial.signer("data_manager"), first, reason="Consent withdrawn")
    code_breaks.break_code(trial.signer("investigator"), second, reason="Overdose")
    error_flags.flag_in_error(trial.access("investigator"), third, reason="Not eligible")
    replacing.replace_kit(trial.access("site_staff"), third, current=third.kits.get().number, reason="Dropped")
    trial.approve(trial.ask_for_manual(trial.put("outage", initials="AB", comment='Two\nlines, "quoted"'), arm="A"))
    trial.amend(**design, modes=[support.mode(variables=["sex", "smoker"], ratios=[2, 1])], preserve_ratio=True)
    trial.enroll(6)
    cuts.make_cut(trial.access("statistician"))
    trial.put("next", smoker=1)

    trial = Trial.of(slug="list", method="list", modes=[])
    statistician = trial.access("statistician")
    workbook = short_form_workbook(["A", "P"], block_sizes=[2, 4], length=24, factors={"sex": ["F", "M"]})
    schedule = schedules.create_draft(statistician, {"blocks.xlsx": workbook}, live=True)
    schedules.generate(statistician, schedule)
    support.run_jobs()
    schedule.refresh_from_db()
    jobs.start_with_schedule(statistician, schedule, Answers())
    support.run_jobs()
    trial.enroll(10)
    trial.put("next")

    trial = Trial(cluster_project(slug="clusters"))
    statistician = trial.access("statistician")
    blocks.draw(statistician, scored_block(statistician, 0, 8), acknowledged=True)
    for site in range(8):
        trial.enroll(1, f"P{site}")
    trial.put("next", "P3")


def keep(folder):
    from django.db import connection

    from randomization.models import Allocation
    from tests import support
    from trials.audit import chain
    from trials.models import Job, Project

    Job.objects.update(worker="")
    for name, command in EXPORTS.items():
        (folder / name).write_text(support.command(*command)[0])
    heads = {project.slug: chain.head(project.pk)[1] for project in Project.objects.all()}
    (folder / "heads.txt").write_text("".join(f"{slug} {heads[slug]}\n" for slug in SLUGS))
    support.command("backup", folder / "store.backup")
    with connection.cursor() as cursor:
        cursor.execute("VACUUM INTO %s", [str(plain := folder / "trialdraw.sqlite3")])
    (folder / "trialdraw.sqlite3.gz").write_bytes(gzip.compress(plain.read_bytes(), mtime=0))
    plain.unlink()
    for slug in SLUGS:
        support.command("randomize", slug, "next")
    drawn = dict(Allocation.objects.filter(record__name="next").values_list("run__project__slug", "arm"))
    (folder / "next.txt").write_text("".join(f"{slug} {drawn[slug]}\n" for slug in SLUGS))


def main():
    folder = Path(__file__).parent / trials.__version__
    folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        for name in [name for name in os.environ if name.startswith("TRIALDRAW_")]:
            del os.environ[name]
        os.environ.update(
            DJANGO_SETTINGS_MODULE="trials.config.settings", TRIALDRAW_DATA_DIR=scratch, LOGNAME="operator"
        )
        django.setup()
        call_command("migrate", verbosity=0)
        fill()
        keep(folder)


if __name__ == "__main__":
    main()
