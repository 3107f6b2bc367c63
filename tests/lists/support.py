import shutil

from randomization.models import Allocation
from tests import support
from tests.reference import ROOT
from trials.dictionary.fields import FieldSpec

EXAMPLE = ROOT / "examples/schedule"
SEEDS = [123456789, 345678901, 567890123, 789012345]
FIELDS = [*support.FIELDS, FieldSpec("dose", "baseline", validation="number")]


def list_project(slug="trial", **design):
    return support.make_project(slug, fields=FIELDS, **{"method": "list", "modes": []} | design)


def expected(name):
    lines = (EXAMPLE / "expected.txt").read_text().splitlines()
    return next(line.split()[2] for line in lines if line.startswith(f"{name} 0 "))


def drawn(folder, *options, seeds=SEEDS, **appended):
    """The example's output, with lines appended to its tabs."""
    workbook = shutil.copytree(EXAMPLE, folder / "workbook", ignore=shutil.ignore_patterns("*.txt"))
    for tab, lines in appended.items():
        with (workbook / f"{tab}.csv").open("a") as file:
            file.write(lines + "\n")
    assert (
        support.command("schedule", workbook, "--seeds", *seeds, "--out", folder / "out", "--no-workbook", *options)[1]
        is None
    )
    return folder / "out"


def activate_strictly(path, *options, slug="trial"):
    """The refusal, or None."""
    return support.command("activate_list", slug, path, *options)[1]


def activate(path, *options, slug="trial"):
    """The same, but accepts any warnings: tests of other things use tiny, patterned tables, often for one site."""
    refusal = activate_strictly(path, *options, slug=slug)
    if refusal and "--accept-warnings" in refusal:
        return activate_strictly(path, "--accept-warnings", "--reason", "Made for a test", *options, slug=slug)
    return refusal


def enroll(project, count=1, site="north", **values):
    """The arms that this many new participants get, with a dash for each refusal."""
    first = project.run.records.count()
    support.import_rows(project, [{"record_id": f"r{first + at}", support.SITE: site, **values} for at in range(count)])
    outcomes = support.allocate(project, *project.run.records.order_by("pk")[first:])
    return "".join("-" if each.failure else Allocation.objects.get(record=each.record).arm for each in outcomes)
