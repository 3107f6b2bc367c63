import io
import re

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.core.management import call_command

from randomization.models import Allocation
from tests import support
from tests.allocation.takeover.support import ARMS, TEXT_FIELDS, activate, earlier, list_project, next_places, table
from tests.conduct.support import Trial
from tests.html import text
from tests.redcap.support import refusal, token_for
from trials.models import Job
from trials.roles import Role
from trials.views import imports

pytestmark = pytest.mark.django_db
NUMBERS = ["K01", "K02", "K03"]


def run_import(folder, rows, *options):
    (folder / "data.csv").write_bytes(support.as_csv(rows[::-1]))
    out = io.StringIO()
    call_command("import_records", "trial", folder / "data.csv", "--with-allocations", *options, stdout=out, stderr=out)
    return out.getvalue()


def words(response):
    return " ".join(re.sub("<[^>]*>", " ", text(response)).split())


def upload(trial, rows, **fields):
    file = SimpleUploadedFile("data.csv", support.as_csv(rows[::-1]))
    return trial.client("statistician").post(trial.url("import/"), {"file": file, "with_allocations": "on", **fields})


def test_the_command_previews_order_times_and_counts(tmp_path):
    list_project()

    said = run_import(tmp_path, earlier("APP"), "--dry-run", "--time-zone", "Asia/Tokyo")

    assert "numbered by their time" in said
    assert "read as Asia/Tokyo" in said
    assert "Allocation 1: record e999, 2024-03-01 08:00:00 JST\nAllocation 2: record e998, 2024-03-01 09:00" in said
    assert "By arm: Aspirin (A): 1, Placebo (P): 2." in said
    assert not Allocation.objects.exists()


def test_the_command_counts_looked_up_arms_only_when_unblinded_and_the_trail_keeps_that(tmp_path):
    project = list_project(fields=TEXT_FIELDS)
    activate(project, table())

    assert "By arm" not in run_import(tmp_path, earlier(NUMBERS), "--check-only")
    assert not support.entries(project, "arm_seen")
    assert "By arm: A: 1, P: 2." in run_import(tmp_path, earlier(NUMBERS), "--check-only", "--unblinded")
    assert len(support.entries(project, "arm_seen")) == 1
    assert "By arm" not in run_import(tmp_path, earlier(NUMBERS), "--unblinded")
    assert support.verification(project) is None


@pytest.mark.parametrize(("answer", "place"), [("--skip-used", "K11"), ("--no-skip-used", "K01")])
def test_the_command_takes_the_answer_about_used_rows(tmp_path, answer, place):
    project = list_project()
    activate(project, table())

    run_import(tmp_path, earlier(ARMS[:10]), answer)

    assert next_places(project, 1) == [place]


def test_the_page_asks_about_used_rows_previews_and_imports():
    trial = Trial(list_project())
    activate(trial.project, table())
    rows, answers = earlier(ARMS[:5]), {"skip_used": "yes", "time_zone": "Asia/Tokyo"}

    assert "may already be used" in text(upload(trial, rows))
    shown = words(upload(trial, rows, check="", **answers))
    assert "Aspirin (A) 2 Placebo (P) 3" in shown
    assert "1 e999 2024-03-01 08:00:00 JST" in shown
    assert "has been imported" in text(upload(trial, rows, **answers))

    assert Allocation.objects.get(number=1).randomized_at.hour == 23
    assert next_places(trial.project, 1) == ["K06"]


def test_the_page_the_command_and_the_api_all_refuse_a_time_whose_zone_is_in_doubt(tmp_path):
    trial, rows = Trial(list_project()), earlier("A", redcap_data_access_group="south")
    cause = "the site south is in Asia/Tokyo, so it could be local time or UTC"
    (tmp_path / "data.csv").write_bytes(support.as_csv(rows))

    assert cause in words(upload(trial, rows, check=""))
    assert cause in words(upload(trial, rows))
    assert cause in support.command("import_records", "trial", tmp_path / "data.csv", "--with-allocations")[1]
    assert "has an allocation in the file but none here" in refusal(token_for(trial.project, "data_manager"), data=rows)
    assert not Allocation.objects.exists()

    upload(trial, rows, time_zone="Asia/Tokyo")
    assert str(Allocation.objects.get().randomized_at) == "2024-02-29 23:00:00+00:00"


def test_a_preview_by_a_job_is_for_its_statistician_alone(monkeypatch):
    monkeypatch.setattr(imports, "MOST_BYTES_AT_ONCE", 0)
    trial = Trial(list_project(fields=TEXT_FIELDS))
    activate(trial.project, table())

    upload(trial, earlier(NUMBERS), check="")
    support.run_jobs()

    url = Job.objects.get().url
    assert "A 1 P 2" in words(trial.client("statistician").get(url))
    assert len(support.entries(trial.project, "arm_seen")) == 1
    assert {trial.client(role).get(url).status_code for role in Role.values if role != "statistician"} == {404}


def test_records_are_read_in_the_stated_encoding_by_a_job_too(monkeypatch):
    monkeypatch.setattr(imports, "MOST_BYTES_AT_ONCE", 0)
    trial = Trial.of()
    file = SimpleUploadedFile("data.csv", "record_id,comment\n1,Łukasz\n".encode("cp1250"))

    trial.client("data_manager").post(trial.url("import/"), {"file": file, "encoding": "windows-1250"})
    support.run_jobs()

    assert support.held(trial.project.run.records.get())["comment"] == "Łukasz"


def test_the_documented_steps_take_a_trial_over_and_lists_shows_who_has_each_place(tmp_path):
    trial = Trial(list_project())
    (tmp_path / "table.csv").write_bytes(support.as_csv(table()))

    run_import(tmp_path, earlier(ARMS[:10]), "--time-zone", "America/Chicago", "--dry-run")
    run_import(tmp_path, earlier(ARMS[:10]), "--time-zone", "America/Chicago")
    assert "--skip-used" in support.command("activate_list", "trial", tmp_path / "table.csv")[1]
    assert "skips 10 places" in support.command("activate_list", "trial", tmp_path / "table.csv", "--skip-used")[0]

    assert next_places(trial.project, 1) == ["K11"]
    shown = words(trial.client("statistician").get(trial.url("lists/1/")))
    assert "11 of 36 places are used" in shown
    assert "10 K10 A e990 11 K11 A n10 12 K12 P 13" in shown
