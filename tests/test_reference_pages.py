"""The reference pages' examples work as written, and --help names what the commands give."""

import csv
import re
import shlex
import tomllib
from pathlib import Path

import pytest
from django.core.management import load_command_class

from randomization.methods.schedules import short_form_workbook
from tests import support
from tests.planning.support import as_json, enroll, planned
from trials.dictionary.fields import FieldSpec

pytestmark = pytest.mark.django_db

ROOT = Path(__file__).resolve().parent.parent
ARMS = "A, Aspirin | P, Placebo | UC, Usual care | DX, Dexamethasone | AZ, Azithromycin"
FIELDS = [
    FieldSpec("record_id", "baseline"),
    FieldSpec("sex", "baseline", type="radio", choices_or_formula="F, Female | M, Male"),
    *(FieldSpec(name, "baseline", type="yesno") for name in ("severity", "age_band", "suits", "bleeding_risk")),
    *(FieldSpec(name, "randomization", type="radio", choices_or_formula=ARMS) for name in ("arm", "heparin", "second")),
]


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.DOTALL | re.MULTILINE)


def run_as_written(page, start):
    """Runs each line of the page that begins so, and returns what the last one printed."""
    lines = re.findall(rf"^trialdraw ({start}.*)", (ROOT / "docs" / page).read_text(), re.MULTILINE)
    results = [support.command(*shlex.split(line.replace("SLUG", "trial"))) for line in lines]
    assert [error for _, error in results if error] == []
    return results[-1][0]


def missing_from_help(command, names):
    text = load_command_class("randomization", command).create_parser("trialdraw", command).format_help()
    return set(names) - set(re.findall(r"\w+(?:\.\w+)?", text))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("page", "position"), [("minimization.md", 0), ("lists.md", 0), ("project-file.md", 0), ("platform.md", 2)]
)
def test_a_design_loads_without_a_warning(page, position):
    _, warnings = support.load_project(tomllib.loads(examples(page, "toml")[position]), FIELDS)

    assert warnings == []


@pytest.mark.parametrize("position", [0, 1], ids=["together", "after"])
def test_a_further_randomization_is_made(position):
    ((name, further),) = tomllib.loads(examples("platform.md", "toml")[position])["randomizations"].items()
    modes = {"modes": [support.mode()]}
    document = {"randomization": {"field": "arm", **modes}, "randomizations": {name: further | modes}}
    project, _ = support.load_project(document, FIELDS)
    support.import_rows(project, [{"record_id": "1", "sex": "F", "bleeding_risk": "0"}])

    support.command("randomize", "trial", "1")
    if "after" in further:
        support.command("randomize", "trial", "1", "--randomization", name)

    assert project.run.allocations.count() == 2


def test_a_schedule_is_drawn_and_its_help_names_each_file_and_column(folder):
    run_as_written("schedules.md", "schedule")

    headers = (folder / "out/audit_blocks.csv").read_text().partition("\n")[0].split(",")
    assert missing_from_help("schedule", [*headers, *(file.name for file in (folder / "out").iterdir())]) == set()


def test_a_schedule_is_drawn_from_python(folder):
    exec(examples("schedules.md", "python")[0], {})

    assert (folder / "out/simulations.csv").exists()


def test_the_help_of_assess_names_each_metric(folder):
    (folder / "short.xlsx").write_bytes(short_form_workbook("AP", block_sizes=[4], length=8))

    (metrics,) = as_json("assess", "short.xlsx", "--simulations", 100).values()

    assert missing_from_help("assess", metrics) == set()


def test_a_design_is_simulated_and_its_help_names_each_figure():
    planned()

    assert "5,000 trials of 400 participants" in run_as_written("planning.md", "simulate")
    assert missing_from_help("simulate", as_json("simulate", "trial", "--participants", 20)["figures"]) == set()


def test_the_help_of_export_diagnostics_names_each_key():
    project = planned(strata=["cohort"], preserve_ratio=True)
    enroll(project, 1)

    assert missing_from_help("export_diagnostics", support.diagnostics_of(project.run.records.get())) == set()


def test_two_blocks_of_clusters_are_drawn_and_tested(folder):
    rows = [f"P{at},{['North', 'South', 'West'][at % 3]},{at * at}" for at in range(16)]
    (folder / "practices.csv").write_text("\n".join(["practice,region,size", *rows[:10]]))
    (folder / "results.csv").write_text("\n".join(["practice,uptake", *(f"P{at},{at % 5}" for at in range(16))]))

    run_as_written("clusters.md", "balance_clusters practices.csv")
    (folder / "more.csv").write_text((folder / "block1/allocation.csv").read_text() + ",,,\n".join([*rows[10:], ""]))
    run_as_written("clusters.md", "balance_clusters more.csv")

    assert "Two-sided p" in run_as_written("clusters.md", "cluster_test results.csv --id practice")
    with (folder / "block2/allocation.csv").open() as file:
        assert {row["arm"] for row in csv.DictReader(file)} == {"intervention", "control"}
    assert missing_from_help("balance_clusters", (file.name for file in (folder / "block2").iterdir())) == set()
