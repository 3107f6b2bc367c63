"""Every other part of the product, under a second name and beside a main one that it must leave alone."""

from datetime import UTC, datetime

import pytest
from django.urls import reverse
from django.utils import timezone

from randomization.clusters import blocks
from randomization.conduct import cuts, manual
from randomization.design import amendments
from randomization.kits import handovers, supply
from randomization.lists import schedules
from randomization.lists.activate_list import Answers
from randomization.lists.jobs import start_with_schedule
from randomization.methods.schedules import short_form_workbook
from randomization.models import Randomization
from randomization.planning import rerandomizing, simulating
from tests import support
from tests.clusters.web import scored_block
from tests.conduct.support import Trial, inspect
from tests.html import Page, submit, text
from tests.lists import support as lists
from tests.platform.support import COIN, allocate, arms, make_project
from trials.actions.conduct import restores
from trials.errors import Refusal
from trials.models import Letter

pytestmark = pytest.mark.django_db
MINIMIZED = {"field": "second", "modes": [support.mode("HN", variables=["smoker"])]}
LISTED = {"method": "list", "field": "second"}
HEPARIN = "randomizations/heparin/"


def in_both(trial, count):
    records = trial.enroll(count)
    assert [each.failure for each in allocate(trial.project, "heparin", *records)] == [None] * count
    return records


def verified(trial, tmp_path):
    said = inspect(trial.archive(tmp_path))
    assert said.endswith("Verified.\n")
    return said


def test_each_serves_its_own_lists(tmp_path):
    trial = Trial(make_project({"method": "list", "modes": []}, heparin=LISTED))
    for name, codes in {"main": "AP", "heparin": "HN"}.items():
        statistician = trial.access("statistician").about(name)
        workbook = {"w.xlsx": short_form_workbook(codes, block_sizes=[4], length=24)}
        schedule = schedules.create_draft(statistician, workbook, live=True)
        schedules.generate(statistician, schedule, simulations=2)
        support.run_jobs()
        schedule.refresh_from_db()
        start_with_schedule(statistician, schedule, Answers("The first"))
        support.run_jobs()
    in_both(trial, 8)
    assert sorted(arms(trial.project, "main").values()) == list("AAAAPPPP")
    assert sorted(arms(trial.project, "heparin").values()) == list("HHHHNNNN")
    client = trial.client("statistician")
    assert schedule.url in Page(client.get(trial.url(f"{HEPARIN}schedules/"))).links
    assert schedule.url not in Page(client.get(trial.url("schedules/"))).links
    assert client.get(schedule.url.replace(HEPARIN, "")).status_code == 404
    assert f"Generate {str(schedule).lower()} (heparin)" in text(client.get(trial.url("jobs/")))
    assert "(heparin): 8 worked out again" in verified(trial, tmp_path)


def test_one_table_cannot_serve_two(tmp_path):
    project = make_project({"method": "list", "modes": [], "fake_field": ""}, heparin=LISTED | {"field": "fake"})
    (tmp_path / "t.csv").write_text("redcap_randomization_group\n" + "A\nP\nP\nA\n")
    assert lists.activate(tmp_path / "t.csv") is None
    assert "belong to the randomization main" in lists.activate(tmp_path / "t.csv", "--randomization", "heparin")
    assert allocate(project, "heparin", support.put(project, "1"))[0].failure is not None


def test_an_import_skips_the_used_rows_of_the_one_that_has_lists(tmp_path):
    project = make_project(heparin=LISTED)
    (tmp_path / "t.csv").write_text("second\n" + "H\nN\nN\nH\n")
    assert lists.activate(tmp_path / "t.csv", "--randomization", "heparin") is None
    rows = [{"record_id": at, "sex": "F", "arm": "A", "second": arm} for at, arm in enumerate("HN")]
    support.import_rows(project, rows, with_allocations=True, skip_used=True)
    allocate(project, "heparin", support.put(project, "2"), support.put(project, "3"))
    assert "".join(arms(project, "heparin").values()) == "HNNH"


def test_clusters_are_drawn_for_one_while_the_other_minimizes_participants(tmp_path):
    trial = Trial(make_project(heparin=COIN | {"method": "cluster"}))
    statistician = trial.access("statistician").about("heparin")
    blocks.draw(statistician, scored_block(statistician, 0, 8), acknowledged=True)
    records = [trial.randomize(at, f"P{at}").record for at in range(8)]
    allocate(trial.project, "heparin", *records)
    assert sorted(arms(trial.project, "heparin").values()) == list("HHHHNNNN")
    links = Page(trial.client("statistician").get(trial.url("allocations/"))).links
    assert trial.url(f"{HEPARIN}clusters/") in links
    assert trial.url("clusters/") not in links
    assert "(heparin): 8 worked out again" in verified(trial, tmp_path)
    assert [each.name for each in (tmp_path / "archive").glob("*clusters.csv")] == ["heparin-clusters.csv"]


def test_two_blinded_drugs_have_their_own_kits(tmp_path):
    trial = Trial(make_project({"kits": True}, heparin=COIN | {"kits": True}))
    heparin, north = Randomization(trial.project, "heparin"), trial.project.sites.get(code="north")
    pharmacist = trial.access("pharmacist").about("heparin")
    trial.stock(A=5, P=5)
    record = trial.randomize(1).record
    assert allocate(trial.project, "heparin", record)[0].failure is not None
    supply.generate_kits(pharmacist, {"H": 3, "N": 3}, lot="LOT8")
    with pytest.raises(Refusal):
        supply.send_kits(pharmacist, north, counts={}, numbers=[Randomization(trial.project).kits.first().number])
    supply.send_kits(pharmacist, north, counts={"H": 3, "N": 3})
    allocate(trial.project, "heparin", record)
    aspirin_kit, first = (handovers.current_kits(each, record)[0] for each in (Randomization(trial.project), heparin))

    nurse = trial.client("site_staff")
    page = nurse.get(trial.url(f"{HEPARIN}records/{record.pk}/replace-kit/"))
    assert f"Replace kit {first} of participant 1 (heparin)" in text(page)
    submit(nurse, page, reason="Dropped")
    second = heparin.kits.get(number=handovers.current_kits(heparin, record)[0])
    assert (second.number != first, second.arm) == (True, arms(trial.project, "heparin")["1"])
    assert handovers.current_kits(Randomization(trial.project), record)[0] == aspirin_kit
    assert "Earlier kit (heparin)" in text(nurse.get(trial.url(f"records/?q={first}")))
    assert "Kits given: 3." in verified(trial, tmp_path)


def test_manual_allocations_of_one_participant_wait_and_are_approved_apart(tmp_path):
    trial = Trial(make_project(heparin=COIN))
    record, entered = trial.put(1), {"at": timezone.now(), "reason": "Power cut"}
    statistician = trial.signer("statistician")
    with pytest.raises(Refusal, match="can have: H, N"):
        manual.propose(statistician.about("heparin"), record, arm="A", **entered)
    second = manual.propose(statistician.about("heparin"), record, arm="N", **entered)
    first = manual.propose(statistician, record, arm="A", **entered)
    trial.approve(second)
    assert (arms(trial.project, "main"), arms(trial.project, "heparin")) == ({}, {"1": "N"})
    trial.approve(first)
    assert "(heparin): 0 worked out again; 1 manual" in verified(trial, tmp_path)


def test_amendments_of_two_wait_side_by_side_and_restart_only_their_own_counts(tmp_path):
    trial = Trial(make_project(heparin=MINIMIZED))
    in_both(trial, 4)
    make_project({"target": 99}, heparin=MINIMIZED | {"strata": ["sex"]})
    designer = trial.signer("designer")
    asked = [
        amendments.propose(designer.about(name), restart_counts=name == "heparin", reason="Protocol 2")
        for name in ("heparin", "main")
    ]
    for each in asked:
        trial.approve(each)
    in_both(trial, 4)
    assert [Randomization(trial.project, name).version().counts_from for name in ("main", "heparin")] == [1, 5]
    assert "(heparin): 8 worked out again" in verified(trial, tmp_path)


def test_reports_and_cuts_count_one_alone():
    trial = Trial(make_project(heparin=COIN))
    allocate(trial.project, "heparin", *trial.enroll(5)[:2])
    statistician, client = trial.access("statistician"), trial.client("statistician")
    made = [cuts.make_cut(statistician.about(name)) for name in ("main", "heparin")]
    assert [(each.number, cuts.about(each)["randomized"]) for each in made] == [(1, 5), (1, 2)]
    page = text(client.get(trial.url(f"{HEPARIN}reports/cuts/1/closed/")))
    assert ("Heparin (H)" in page, "Aspirin" in page) == (True, False)
    assert "(heparin) · A trial</title>" in page
    file = client.get(trial.url(f"{HEPARIN}reports/cuts/1/closed.csv"))
    assert file.getvalue()
    assert "trial-heparin-cut-1-closed.csv" in file["Content-Disposition"]
    assert support.verification(trial.project) is None


def test_a_simulation_is_read_and_adopted_only_where_it_was_made(client):
    project = make_project(heparin=MINIMIZED)
    statistician = support.member(project, "statistician")
    access = support.signer(project, "statistician").access.about("heparin")
    job = simulating.start(access, simulating.SimulationOptions(participants=20, trials=20, compare=True))
    support.run_jobs()
    client.force_login(statistician)
    report = reverse("planning_report", args=[access.address, job.pk])
    assert report in Page(client.get(f"/projects/trial/{HEPARIN}planning/")).links
    assert client.get(report.replace(HEPARIN, "")).status_code == 404
    pages = [client.get(link) for link in Page(client.get(report)).links if "adopt" in link]
    adoptable = next(page for page in pages if len([form for form in Page(page).forms if form.method == "post"]) > 1)
    client.post(adoptable.wsgi_request.get_full_path(), Page(adoptable).main_form.data)
    assert [Randomization(project, name).version().number for name in ("main", "heparin")] == [1, 2]


def test_a_rerandomization_test_redraws_its_own_allocations():
    trial = Trial(make_project(heparin=MINIMIZED))
    allocate(trial.project, "heparin", *trial.enroll(12)[:8])
    job = rerandomizing.start(
        trial.access("statistician").about("heparin"), rerandomizing.Question("sex", "F", draws=20)
    )
    support.run_jobs()
    job.refresh_from_db()
    assert job.state == "done"
    page = text(trial.client("statistician").get(reverse("planning_report", args=[f"trial/{HEPARIN[:-1]}", job.pk])))
    assert ("Heparin" in page, "Aspirin" in page) == (True, False)


def test_after_a_restore_each_has_its_steps_and_a_new_secret(tmp_path):
    trial = Trial(make_project(heparin=COIN))
    allocate(trial.project, "heparin", *trial.enroll(3)[:2])
    assert set(restores.verify_and_pause("operator", datetime.now(UTC)).values()) == {""}
    investigator = trial.client("investigator")
    page = investigator.get(trial.url("status/restored/"))
    main, heparin = text(page).split("Randomization heparin:", 1)
    assert ("ends at number 3" in main, "ends at number 2" in heparin) == (True, True)
    submit(investigator, page, entered="on", reason="All are entered", password=support.PASSWORD)
    trial.project.refresh_from_db()
    in_both(trial, 1)
    used = Randomization(trial.project, "heparin").allocations.order_by("number").values_list("secret__number")
    assert list(used) == [(1,), (1,), (2,)]
    assert "(heparin): 3 worked out again" in verified(trial, tmp_path)


def test_tabs_stay_with_it_and_downloads_and_emails_name_it():
    trial = Trial(make_project(heparin=COIN))
    in_both(trial, 1)
    client = trial.client("data_manager")
    links = Page(client.get(trial.url(f"{HEPARIN}allocations/?q=1"))).links
    assert {trial.url(f"{HEPARIN}reports/"), trial.url("records/"), trial.url("allocations/?q=1")} <= set(links)
    shared = client.get(trial.url(f"{HEPARIN}records/"))
    assert f'aria-current="page" href="{trial.url("records/")}"' in text(shared)
    offered = [each for each in Page(client.get(trial.url("downloads/"))).links if each.endswith("/allocations.csv")]
    files = list(map(client.get, offered))
    assert all(each.getvalue() for each in files)
    names = [each["Content-Disposition"].partition('"')[2][:-16] for each in files]
    assert names == ["trial-main-allocations", "trial-heparin-allocations"]
    assert Letter.objects.filter(subject__contains="participant 1 randomized (heparin)").exists()


def test_with_only_main_no_page_names_it():
    trial = Trial(make_project())
    record = trial.randomize(1).record
    client = trial.client("investigator")
    for path in ("allocations/", "reports/", "design/", *(f"records/{record.pk}/{it}" for it in ("", "break-code/"))):
        assert "(main)" not in (page := text(client.get(trial.url(path))))
        assert 'aria-label="Randomizations"' not in page
