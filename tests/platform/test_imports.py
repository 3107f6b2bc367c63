"""A file may hold the earlier allocations of several randomizations."""

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from randomization.design import amendments
from tests import support
from tests.conduct.support import Trial, inspect
from tests.html import text
from tests.platform.support import COIN, allocate, arms, make_project
from trials.errors import Refusal

pytestmark = pytest.mark.django_db
ROWS = [
    {"record_id": name, support.SITE: "north", "sex": "F", "arm": arm, "second": second}
    for name, arm, second in [("1", "A", "H"), ("2", "P", ""), ("3", "", "N"), ("4", "P", "N")]
]


def without(column):
    return [{key: cell for key, cell in row.items() if key != column} for row in ROWS]


def problems(project, rows, **options):
    with pytest.raises(Refusal) as refusal:
        support.import_rows(project, rows, **options)
    return [refusal.value.summary, *refusal.value.problems]


def test_one_file_gives_each_its_own_and_each_goes_on_from_there(tmp_path):
    trial = Trial(make_project(heparin=COIN))
    report = support.import_rows(trial.project, ROWS, with_allocations=True)
    assert "Randomization heparin: Earlier allocations taken over: 3." in report.notes
    assert arms(trial.project, "main") == {"1": "A", "2": "P", "4": "P"}
    assert arms(trial.project, "heparin") == {"1": "H", "3": "N", "4": "N"}
    assert allocate(trial.project, "heparin", trial.project.run.records.get(name="2"))[0].number == 4
    assert "(heparin): 1 worked out again; 3 manual or imported" in inspect(trial.archive(tmp_path))


def test_a_fault_in_one_stores_nothing_of_any():
    project = make_project(heparin=COIN)
    rows = [*ROWS, {**ROWS[0], "record_id": "5", "second": "A"}]
    assert "Randomization heparin: Row 6, column second" in problems(project, rows, with_allocations=True)[1]
    assert (arms(project, "main"), project.run.records.count()) == ({}, 0)


@pytest.mark.parametrize(("column", "other"), [("arm", "second"), ("second", "arm")])
def test_an_ordinary_import_guards_the_columns_of_each(column, other):
    project = make_project(heparin=COIN)
    assert f"column {column}: record 1 has an allocation in the file but none" in problems(project, without(other))[1]


def test_the_column_of_one_that_is_not_approved_yet_is_guarded():
    project = Trial(make_project()).project
    make_project(heparin=COIN)
    project.refresh_from_db()
    for options in ({}, {"with_allocations": True}):
        assert "(heparin) has no randomization design yet" in problems(project, without("arm"), **options)[0]


def test_one_that_is_added_later_takes_its_own_from_a_whole_export_once():
    trial = Trial(make_project())
    support.import_rows(trial.project, without("second"), with_allocations=True)
    make_project(heparin=COIN)
    trial.approve(amendments.propose(trial.signer("designer").about("heparin"), restart_counts=False, reason="Added"))
    trial.project.refresh_from_db()
    unknown_here = [{**ROWS[2], "arm": "A"}]
    assert "record 3 has an allocation in the file" in problems(trial.project, unknown_here, with_allocations=True)[1]
    report = support.import_rows(trial.project, ROWS, with_allocations=True)
    assert "Left out, as only randomization fills them: arm." in report.notes
    assert arms(trial.project, "heparin") == {"1": "H", "3": "N", "4": "N"}
    assert "only once" in problems(trial.project, ROWS, with_allocations=True)[1]


def test_the_preview_has_each_under_its_name_on_the_page_and_at_the_command_line(tmp_path):
    trial = Trial(make_project(heparin=COIN))
    (tmp_path / "a.csv").write_bytes(support.as_csv(ROWS))
    out = support.command("import_records", "trial", tmp_path / "a.csv", "--with-allocations", "--dry-run")[0]
    main, heparin = out.split("Randomization heparin:\n")
    assert "By arm: Aspirin (A): 1, Placebo (P): 2." in main
    assert "By arm: Heparin (H): 1, No heparin (N): 2." in heparin
    posted = {"file": SimpleUploadedFile("a.csv", support.as_csv(ROWS)), "with_allocations": "on", "check": "1"}
    main, heparin = text(trial.client("statistician").post(trial.url("import/"), posted)).split(
        "Randomization heparin<"
    )
    assert "Aspirin (A)" in main.partition("Randomization main<")[2]
    assert "Heparin (H)" in heparin
    assert arms(trial.project, "heparin") == {}


@pytest.mark.parametrize(
    ("later_at", "is_refused"),
    [("2026-01-05 08:59:00", True), ("2026-01-04", True), ("2026-01-05 09:00", False), ("2026-01-05", False)],
)
def test_a_later_allocation_cannot_be_dated_before_the_one_that_it_comes_after(later_at, is_refused):
    project = make_project({"after": "heparin"}, heparin=COIN | {"time_field": "first_at"})
    rows = [ROWS[0] | {"first_at": "2026-01-05 09:00:30", "when": later_at}]

    if is_refused:
        assert "its time is before that one's" in problems(project, rows, with_allocations=True)[1]
    else:
        support.import_rows(project, rows, with_allocations=True)

    assert project.run.allocations.count() == (0 if is_refused else 2)
