"""A trial by simple randomization, from its first click to its archive."""

from unittest import mock

import pytest

from benchmarks.server import Store
from randomization.conduct import cuts
from randomization.models import Allocation
from randomization.simple import allocator
from tests import support
from tests.conduct.support import arm_of, inspect
from tests.html import submit, text
from tests.inspector.test_inspector import alter, cell, verdict
from tests.lists import support as lists
from tests.redcap.support import answer, token_for
from tests.simple.support import drawn, live_trial, simple, simple_project
from trials.actions.conduct.verify import Verdict
from trials.dictionary.file import write_dictionary
from trials.errors import Refusal

pytestmark = pytest.mark.django_db


def test_every_way_to_randomize_gives_the_next_number_its_arm(sign_in):
    project = simple_project(on_submit="baseline")
    first, second, *_ = [support.put(project, str(name)) for name in range(1, 9)]
    nurse, manager = sign_in(project, "site_staff"), sign_in(project, "data_manager")

    submit(nurse, nurse.get(first.form_url(project, "", "baseline")), baseline_complete="2")
    simple_project()
    submit(nurse, nurse.get(f"/projects/trial/records/{second.pk}/randomize/"))
    answer(token_for(project, "site_staff", username="script"), action="randomize", record="3")
    support.command("randomize", "trial", "4")
    submit(manager, manager.get("/projects/trial/batch/"))
    support.run_jobs()

    assert drawn(project) == "APPPPAPA"
    assert list(Allocation.objects.order_by("number").values_list("source", flat=True))[:3] == [
        "submit",
        "button",
        "api",
    ]
    assert support.verification(project) is None


def test_a_stratum_must_be_answered_and_is_exported_with_the_diagnostics():
    project = simple_project(ratios=[3, 1], strata=["sex"])
    (refused,) = support.allocate(project, support.put(project, "1"))
    support.allocate(project, support.put(project, "1", sex="M"))

    (allocation,) = support.exported("export_allocations", "trial", "--unblinded")
    (row,) = support.exported("export_diagnostics", "trial")

    assert refused.failure.code == "strata_value_missing"
    assert (allocation["sex"], allocation["allocation"]) == ("M", "A")
    assert [row[key] for key in ("arm", "sex", "probability_A", "probability_P")] == ["A", "M", "0.75", "0.25"]
    assert float(row["random_number"]) == pytest.approx(0x0EEEE2A5 / 2**32)


def test_only_a_statistician_reads_how_an_arm_was_drawn():
    trial = live_trial("PA", [1, 3])
    trial.enroll(1)

    page = text(trial.client("statistician").get(trial.url("allocations/1/")))

    assert "0.0583" in page
    assert "Placebo (P): chance 25.0%, for a number from 0 to below 0.25" in page
    assert "Aspirin (A): chance 75.0%, for a number from 0.25 to below 1" in page
    assert trial.client("data_manager").get(trial.url("allocations/1/")).status_code == 403
    for export in ("export_allocations", "export_records"):
        assert "0583" not in support.command(export, "trial")[0]


def test_imports_manual_allocations_kits_and_reports_reach_the_archive(tmp_path):
    trial = live_trial(kits=True)
    support.import_rows(trial.project, [{"record_id": "old", support.SITE: "north", "arm": "P"}], with_allocations=True)
    trial.stock(A=9, P=9)
    with pytest.raises(Refusal, match="arm"):
        trial.ask_for_manual(trial.put("outage"), arm="C")
    trial.approve(trial.ask_for_manual(trial.put("outage"), arm="A"))
    records = trial.enroll(6)
    cuts.make_cut(trial.access("statistician"))

    assert drawn(trial.project) == "PA" + "PPPAPA"
    assert [record.kits.get().arm for record in records] == [arm_of(record) for record in records]
    assert "Aspirin" in text(trial.client("statistician").get(trial.url("reports/cuts/1/closed/")))
    assert "Aspirin" not in text(trial.client("monitor").get(trial.url("reports/")))
    assert "6 worked out again; 2 manual or imported" in inspect(trial.archive(tmp_path))


@pytest.mark.parametrize("restart_counts", [False, True])
def test_amendments_lead_to_it_and_from_it(tmp_path, restart_counts):
    trial = live_trial()
    trial.enroll(5)
    trial.amend(restart_counts, preserve_ratio=True)
    trial.enroll(4)
    trial.amend(restart_counts, **simple("APC", [2, 1, 1]))
    trial.correct(trial.enroll(5)[0], sex="M")
    trial.amend(restart_counts, method="list", modes=[])
    assert lists.activate(lists.drawn(tmp_path, "--live")) is None
    trial.enroll(2)
    trial.amend(restart_counts, **simple())
    trial.enroll(2)
    trial.amend(restart_counts)
    trial.enroll(6)

    rows = support.exported("export_diagnostics", "trial")
    assert "".join("s" if row["random_number"] else "-" for row in rows) == "sssss----sssss--ss------"
    assert [rows[at]["probability_C"] for at in (0, 9)] == ["", "0.25"]
    assert "24 worked out again" in inspect(trial.archive(tmp_path))


def test_minimization_can_count_those_who_were_randomized_simply():
    trial = live_trial()
    for name in range(5):
        trial.randomize(name)
    trial.amend()
    for name in range(5, 8):
        trial.randomize(name)

    assert drawn(trial.project) == "APPPP" + "AAA"


def test_both_verifiers_catch_a_chosen_arm_though_it_was_sealed_as_usual(tmp_path):
    trial = live_trial()
    trial.enroll(2)
    with mock.patch.object(allocator, "arm_at", return_value="A"):
        trial.enroll(1)

    assert "Allocation 3" in support.verification(trial.project)
    with mock.patch("trials.actions.conduct.archive.verify", return_value=Verdict([])):
        assert "The arm of 3 is not what the design" in inspect(trial.archive(tmp_path))


@pytest.mark.parametrize("change", ["arm = 'A'", "fake_arm = 'A'", "diagnostics = replace(diagnostics, '0.5', '0.4')"])
def test_verify_catches_an_altered_allocation(change):
    trial = live_trial()
    trial.enroll(3)

    with support.guards_lifted() as cursor:
        cursor.execute(f"UPDATE randomization_allocation SET {change} WHERE number = 2")

    assert "Allocation 2" in support.verification(trial.project)


@pytest.mark.parametrize("column", ["allocation", "fake_allocation", "diagnostics"])
def test_the_archives_verifier_catches_an_altered_allocation(tmp_path, column):
    trial = live_trial()
    trial.enroll(3)
    folder = trial.archive(tmp_path)

    alter(folder / "allocations.csv", cell(column, "A", row=2))

    assert "The arm of 2 is not the one that was sealed" in verdict(folder)


@pytest.mark.slow
def test_a_backup_restores_its_allocations(tmp_path):
    (tmp_path / "d.csv").write_text(write_dictionary(support.FIELDS))
    (tmp_path / "records.csv").write_text("record_id\n1\n2\n3\n")
    (tmp_path / "project.toml").write_text(
        'format = 1\nslug = "trial"\ntitle = "A trial"\ndictionary = "d.csv"\n'
        '[randomization]\nmethod = "simple"\nfield = "arm"\nmodes = [{ arms = [{ code = "A" }, { code = "P" }] }]\n'
    )
    store, restored, export = Store(tmp_path / "one"), Store(tmp_path / "two"), ["export_diagnostics", "trial"]
    *_, exported, _ = store.run_all(
        ["migrate"],
        ["import_project", tmp_path / "project.toml"],
        ["import_records", "trial", tmp_path / "records.csv"],
        ["randomize", "trial", "--all"],
        export,
        ["backup", tmp_path / "store.backup"],
    )

    assert "verified" in restored.run("restore", tmp_path / "store.backup")

    assert len(exported.splitlines()) == 4
    assert restored.run(*export).splitlines() == exported.splitlines()
