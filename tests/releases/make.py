"""Stores made-up live trials in a folder named after this release: python -m tests.releases.make"""

import gzip
import os
import tempfile
from pathlib import Path

import django
from django.core.management import call_command

import trials
from tests.releases.stores import export_command


def keep(folder):
    from django.db import connection

    from randomization.models import Allocation
    from tests import support
    from trials.audit import chain
    from trials.models import Job, Project

    Job.objects.update(worker="")
    heads = {project.slug: chain.head(project.pk)[1] for project in Project.objects.order_by("pk")}
    for name in [f"{slug}-{what}.csv" for slug in heads for what in ("allocations", "participants", "records")]:
        (folder / name).write_text(support.command(*export_command(name))[0])
    (folder / "heads.txt").write_text("".join(f"{slug} {head}\n" for slug, head in heads.items()))
    support.command("backup", folder / "store.backup")
    with connection.cursor() as cursor:
        cursor.execute("VACUUM INTO %s", [str(plain := folder / "trialdraw.sqlite3")])
    (folder / "trialdraw.sqlite3.gz").write_bytes(gzip.compress(plain.read_bytes(), mtime=0))
    plain.unlink()
    for slug in heads:
        support.command("randomize", slug, "next")
    made = Allocation.objects.filter(record__name="next", randomization="main")
    drawn = dict(made.values_list("run__project__slug", "arm"))
    (folder / "next.txt").write_text("".join(f"{slug} {drawn[slug]}\n" for slug in heads))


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
        from tests.releases.made_up import TRIALS

        for make in TRIALS:
            make()
        keep(folder)


if __name__ == "__main__":
    main()
