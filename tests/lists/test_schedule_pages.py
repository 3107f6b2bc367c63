import csv
import io
import json
from unittest import mock

import pytest
from django.core.exceptions import PermissionDenied

from randomization.lists import schedules as actions
from randomization.methods import schedules
from randomization.models import Schedule, Seed
from tests import support
from tests.html import Page, submit, text, upload
from tests.lists.support import EXAMPLE, SEEDS, activate, enroll, expected, list_project
from tests.support import run_jobs
from trials.access import Access
from trials.actions.set_up.projects import open_run
from trials.models import AuditEntry, FilePiece, Job

pytestmark = pytest.mark.django_db
BASE = "/projects/trial/schedules/"


@pytest.fixture
def project():
    return list_project()


@pytest.fixture
def statistician(project, sign_in):
    return sign_in(project, "statistician")


def tabs(**appended):
    return [
        upload(each.name, each.read_bytes() + appended.get(each.stem, b"")) for each in sorted(EXAMPLE.glob("*.csv"))
    ]


def draft(client, page="upload/", run_type="dummy", workbook=None, **more):
    return submit(client, client.get(BASE + page), workbook=workbook or tabs(), run_type=run_type, **more)


def generate(client, page, **more):
    done = submit(client, page, step="generate", **more)
    run_jobs()
    return done


def file_of(client, number, name):
    return client.get(f"{BASE}{number}/files/{name}").getvalue()


def put_in_force(client, number):
    job = client.post(f"{BASE}{number}/", {"step": "activate"})["Location"]
    run_jobs()
    return text(client.get(job))


def test_three_people_give_seeds_unseen_and_the_result_is_the_documented_one(project, statistician, sign_in):
    page = draft(statistician, asks_for_seeds="on")
    assert "440 places in 6 lists" in text(page)
    assert not Job.objects.exists()
    people = [sign_in(project, role) for role in ("monitor", "site_staff", "designer", "pharmacist")]
    late = people[3].get("/projects/trial/seeds/")
    assert "must be a whole number" in text(submit(people[0], people[0].get("/projects/trial/seeds/"), seed="0"))
    for at, person in enumerate(people[:3]):
        assert f"Yours is seed {at + 1}" in text(submit(person, person.get("/projects/trial/seeds/"), seed=SEEDS[at]))
    assert "needs no more" in text(submit(people[3], late, seed="7"))

    with mock.patch("secrets.randbelow", return_value=SEEDS[3] - 1):
        generate(statistician, page, simulations=1)

    rows = list(csv.DictReader(io.StringIO(file_of(statistician, 1, "schedule.csv").decode())))
    assert "".join(row["treatment"] for row in rows if row["stratum"] == "S") == expected("Main/S/")
    assert {row["run_type"] for row in rows} == {"dummy"}
    seen = text(statistician.get(f"{BASE}1/")) + file_of(statistician, 1, "notes.json").decode()
    seen += "".join(AuditEntry.objects.values_list("data", flat=True))
    assert not any(str(seed) in seen for seed in SEEDS)
    assert "is in force" in put_in_force(statistician, 1)
    assert enroll(project, 20) == expected("Escalation//C1")
    assert "A list is running low" in text(statistician.get("/projects/trial/records/"))
    assert "running low" not in text(people[0].get("/projects/trial/records/"))
    assert support.verification(project) is None


def test_nobody_else_gives_a_seed_unless_asked(project, statistician):
    draft(statistician)

    with pytest.raises(PermissionDenied):
        actions.give_seed(Access.of(support.member(project, "monitor"), project), Schedule.objects.get(), "5")


def test_every_fault_of_a_workbook_is_shown_at_once(statistician):
    page = draft(statistician, workbook=tabs(Schemes=b"PBR4,1,nothing,1,Y\n", Segments=b"Late,,,,unknown\n"))

    assert all(place in text(page) for place in ("Schemes, row 12", "Segments, row 4"))
    assert not Schedule.objects.exists()


def test_too_many_simulations_are_refused_before_any_work(statistician):
    page = generate(statistician, draft(statistician), simulations=10**9)

    assert "Ask for 0 to" in text(page)
    assert (Job.objects.count(), Seed.objects.count()) == (0, 0)


def test_a_live_schedule_is_replaced_only_with_a_reason_and_then_serves_nobody(project, statistician, tmp_path):
    generate(statistician, draft(statistician, run_type="live"))
    (tmp_path / "table.csv").write_bytes(file_of(statistician, 1, "redcap_allocation.csv"))
    assert "cannot serve a test run" in put_in_force(statistician, 1)
    assert "belong to a live schedule" in activate(tmp_path / "table.csv")
    second = draft(statistician, run_type="live")

    assert "This field is required" in text(generate(statistician, second))
    generate(statistician, second, reason="Wrong sites")

    requested = [each.details for each in support.entries(project, "schedule_requested")]
    assert [(each["replaces"], each["reason"]) for each in requested] == [(None, ""), (1, "Wrong sites")]
    assert len(support.entries(project, "schedule_generated")) == 2
    open_run(project, "tester", kind="live")
    assert "has been replaced" in put_in_force(statistician, 1)
    assert "is in force" in put_in_force(statistician, 2)


def test_cancelling_and_asking_again_cannot_change_the_seeds(statistician):
    page = draft(statistician)
    running = submit(statistician, page, step="generate")
    seeds = list(Seed.objects.values_list("value", flat=True))

    assert "was cancelled" in text(statistician.post(Job.objects.get().url, follow=True))
    assert statistician.get(f"{BASE}1/files/schedule.csv").status_code == 404
    generate(statistician, page)

    assert "Cancel the job" in text(running)
    assert (len(seeds), list(Seed.objects.values_list("value", flat=True))) == (4, seeds)
    assert "no longer a draft" in text(generate(statistician, page))


def test_an_extension_keeps_the_seeds_and_may_only_append(project, statistician):
    generate(statistician, draft(statistician))
    put_in_force(statistician, 1)
    before = enroll(project, 21)

    assert "would change" in text(draft(statistician, "1/extend/", workbook=tabs(Schemes=b"Sentinel,1,2of4,9,Y\n")))
    generate(statistician, draft(statistician, "1/extend/", workbook=tabs(Schemes=b"Sentinel,3,2of4,1,Y\n")))

    assert "as an extension" in put_in_force(statistician, 2)
    assert (before[-1], sorted(enroll(project, 5))) == ("-", list("-AAPP"))


def test_simulations_split_into_parts_give_the_same_files(statistician):
    with mock.patch("secrets.randbelow", return_value=5):
        generate(statistician, draft(statistician), simulations=10, audit_simulations="7")
        with mock.patch("randomization.methods.schedules.simulations._CHUNK_PLACES", 440 * 3):
            generate(statistician, draft(statistician), simulations=10, audit_simulations="7")

    assert Job.objects.filter(whole__isnull=False, state="done").count() == 4
    for name in ("simulations.csv", "audit_blocks.csv"):
        assert file_of(statistician, 1, name) == file_of(statistician, 2, name)
    assert not FilePiece.objects.filter(job__whole__isnull=False).exists()


def test_verify_catches_an_altered_file_of_a_schedule(project, statistician):
    generate(statistician, draft(statistician))

    FilePiece.objects.filter(name="schedule.csv").update(data=b"id")

    assert "schedule.csv of schedule 1 has been altered" in support.verification(project)


@pytest.mark.parametrize(
    ("answers", "lists", "codes"),
    [
        ({"arms": "A, Aspirin\nP, Placebo", "ratio": "2:1", "block_sizes": "3, 6"}, 1, "A P"),
        (
            {"factors": [support.SITE, "sex"], "other_factors": "band: 1, 2", "arms": "A\nP", "block_sizes": "4"},
            8,
            "A P",
        ),
        ({"layout": "sequences", "block_sizes": "6"}, 1, "ACP APC CAP CPA PAC PCA"),
        ({"arms": "A\nB\nC\nD", "layout": "williams", "block_sizes": "4"}, 1, "ABDC BCAD CDBA DACB"),
    ],
)
def test_the_short_form_writes_the_workbook(statistician, answers, lists, codes):
    page = statistician.get(f"{BASE}short-form/")

    plan = schedules.parse_plan({"w.xlsx": submit(statistician, page, download="", **answers).getvalue()})
    submit(statistician, page, **answers)

    assert (len(plan.lists), " ".join(sorted(each.code for each in plan.lists[0].treatments))) == (lists, codes)
    assert len(json.loads(Schedule.objects.get().summary_json)["lists"]) == lists


def test_the_short_form_explains_a_block_that_cannot_hold_the_ratio(statistician):
    page = submit(statistician, statistician.get(f"{BASE}short-form/"), block_sizes="4")

    assert "4 cannot hold the ratio" in text(page)
    assert Page(page).main_form.data["block_sizes"] == "4"


def test_the_statistician_opens_a_cohort_and_reads_a_list_and_both_are_audited(project, statistician):
    generate(statistician, draft(statistician))
    put_in_force(statistician, 1)
    page = statistician.get("/projects/trial/lists/")
    cohort = {"segment": "Escalation", "cohort": "C2"}
    assert {"open": json.dumps(cohort)} in [button for form in Page(page).forms for button in form.buttons]

    submit(statistician, page, open=json.dumps(cohort))

    assert "-" not in enroll(project, 22)
    assert "r21" in text(statistician.get("/projects/trial/lists/2/"))
    assert support.entries(project, "lists_switched")[0].details["which"] == cohort
    assert len(support.entries(project, "list_seen")) == 1
    assert statistician.post("/projects/trial/lists/", {"open": "[]"}).status_code == 409


@pytest.mark.parametrize("role", ["site_staff", "pharmacist", "data_manager", "designer", "monitor"])
def test_an_open_label_trial_conceals_its_schedule_from_every_other_role(sign_in, role):
    project = list_project(blinded=False)
    statistician = sign_in(project, "statistician")
    generate(statistician, draft(statistician))
    put_in_force(statistician, 1)
    urls = [BASE + path for path in ("", "1/", "1/files/schedule.csv", "1/workbook/1/")]
    urls += ["/projects/trial/lists/", "/projects/trial/lists/1/", *(job.url for job in Job.objects.all())]

    client = sign_in(project, role)

    assert {statistician.get(url).status_code for url in urls} == {200}
    assert {client.get(url).status_code for url in urls} == {403, 404}


def test_an_extension_is_no_way_to_draw_a_live_schedule_again_unseen(project, statistician, tmp_path):
    generate(statistician, draft(statistician, run_type="live"))
    header, rest = (EXAMPLE / "Segments.csv").read_bytes().split(b"\n", 1)
    in_front = [each for each in tabs() if each.name != "Segments.csv"]
    in_front.append(upload("Segments.csv", header + b"\nAgain,Site,,,PBR4\n" + rest))
    assert "would move" in text(draft(statistician, "1/extend/", workbook=in_front))

    appended = draft(statistician, "1/extend/", workbook=tabs(Segments=b"Again,Site,,,PBR4\n"))
    assert "This field is required" in text(generate(statistician, appended))

    open_run(project, "tester", kind="live")
    (tmp_path / "own.csv").write_text("arm\nA\nP")
    assert "pass over the live schedule" in activate(tmp_path / "own.csv")
    put_in_force(statistician, 1)
    assert support.entries(project, "list_activated")[0].details["source"] == "live schedule 1"


@pytest.mark.parametrize(
    "statement", ["UPDATE randomization_seed SET value = 1", "UPDATE randomization_schedule SET live = TRUE"]
)
def test_verify_catches_altered_seeds(project, statistician, statement):
    generate(statistician, draft(statistician))

    with support.guards_lifted() as cursor:
        cursor.execute(statement)

    assert "The seeds of schedule 1" in support.verification(project)
