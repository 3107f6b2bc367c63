"""A job that fails, or is cancelled, leads back to its form with the answers kept."""

from unittest import mock

import pytest

from randomization.methods.schedules import short_form_workbook
from tests import support
from tests.clusters.test_web import draw
from tests.clusters.web import cluster_project, sheet
from tests.html import Page, submit, text, upload
from tests.lists.support import list_project
from tests.planning.support import enroll, people, planned
from trials.actions.conduct import life_cycle
from trials.extensions import registry
from trials.models import Job

pytestmark = pytest.mark.django_db
HOME = "/projects/trial/"
WORKBOOK = short_form_workbook("AP", block_sizes=[4], length=8)


def minimized(sign_in):
    project = planned()
    enroll(project, 6)
    support.import_rows(project, people(2, 6))
    return project, sign_in(project, "statistician")


def managed(sign_in):
    project, _ = minimized(sign_in)
    return project, sign_in(project, "data_manager")


def drafted(sign_in):
    project = list_project()
    client = sign_in(project, "statistician")
    submit(client, client.get(HOME + "schedules/upload/"), workbook=upload("w.xlsx", WORKBOOK))
    return project, client


def generated(sign_in):
    project, client = drafted(sign_in)
    submit(client, client.get(HOME + "schedules/1/"), step="generate")
    support.run_jobs()
    return project, client


def described(sign_in):
    project = cluster_project()
    client = sign_in(project, "statistician")
    submit(client, submit(client, client.get(HOME + "clusters/"), file=upload("p.csv", sheet(0, 8))))
    return project, client


def drawn(sign_in):
    project = cluster_project()
    client = sign_in(project, "statistician")
    draw(support.signer(project, "statistician").access, 0, 8)
    return project, client


def released(sign_in):
    project, client = minimized(sign_in)
    support.go_live(project)
    life_cycle.set_status(support.signer(project, "asker"), "locked", reason="Done")
    life_cycle.release_codes(support.signer(project, "statistician"), reason="Signed")
    return project, client


OUTCOMES = support.as_csv([{"practice": f"P{at}", "uptake": at} for at in range(8)])
# By kind of job: its set-up, its page, the answers to keep, and what else is sent.
CASES = {
    "simulate_design": (
        minimized,
        "planning/simulate/",
        {"trials": "77", "versus": "measure=range", "frequencies": "sex: F=9, M=1", "statistic": "worst"},
        {},
    ),
    "simulate_lists": (drafted, "planning/simulate/", {"participants": "7", "seed": "5"}, {}),
    "assess_schedule": (drafted, "planning/assess/", {"schedule": "1", "simulations": "500"}, {}),
    "assess_workbook": (minimized, "planning/assess/", {"seed": "9"}, {"workbook": WORKBOOK}),
    "rerandomize": (minimized, "planning/rerandomize/", {"outcome": "healed", "first": "P", "second": "A"}, {}),
    "generate_schedule": (
        drafted,
        "schedules/1/",
        {"simulations": "3", "audit_simulations": "1, 2"},
        {"step": "generate"},
    ),
    "activate_list": (generated, "schedules/1/", {"reason": "As agreed", "despite_warnings": "on"}, {}),
    "score_clusters": (described, "clusters/tries/1/", {}, {"step": "score"}),
    "test_clusters": (
        drawn,
        "clusters/test/",
        {"id_column": "practice", "outcome_column": "uptake"},
        {"file": OUTCOMES},
    ),
    "import_records": (managed, "import/", {"missing_codes": "UNK", "blanks_erase": "on"}, {"file": b"record_id\n1"}),
    "import_allocations": (
        minimized,
        "import/",
        {"with_allocations": "on", "time_zone": "Asia/Tokyo"},
        {"file": b"a\n1"},
    ),
    "randomize_batch": (managed, "batch/", {}, {}),
    "verify": (minimized, "audit/verify/", {"head": "ab" * 32}, {}),
    "acceptance_report": (minimized, "design/acceptance/", {"participants": "77"}, {}),
    "archive": (released, "status/", {}, {}),
}


@pytest.fixture(autouse=True)
def even_small_work_is_a_job():
    with (
        mock.patch("trials.views.imports.MOST_BYTES_AT_ONCE", 0),
        mock.patch("randomization.allocation.batch.AT_ONCE", 1),
        mock.patch("trials.actions.conduct.verify.MOST_ENTRIES_AT_ONCE", 0),
    ):
        yield


def way_back(client, job):
    (link,) = [each for each in Page(client.get(job.url)).links if "again=" in each]
    return client.get(link)


def test_every_kind_that_a_person_sees_has_a_case():
    assert CASES.keys() == {name for name, kind in registry.job_kinds.items() if kind.template}


@pytest.mark.parametrize("kind", CASES)
def test_a_cancelled_job_leads_back_to_its_form(sign_in, kind):
    set_up, path, answers, more = CASES[kind]
    _, client = set_up(sign_in)
    names = {"workbook": "mine.xlsx", "file": "mine.csv"}
    sent = {name: upload(names[name], value) if name in names else value for name, value in more.items()}
    waiting = submit(client, client.get(HOME + path), **answers, **sent)
    job = Job.objects.get(kind=kind)
    assert "again=" not in text(waiting)

    client.post(job.url)
    support.run_jobs()

    page = way_back(client, job)
    assert (page.status_code, page.request["PATH_INFO"]) == (200, HOME + path)
    assert answers.items() <= Page(page).main_form.data.items()
    assert ("Choose the file again: it was mine." in text(page)) == bool(names.keys() & more.keys())


def test_a_failed_jobs_answers_are_for_their_author_alone_and_stay_text(sign_in):
    project = list_project()
    author, colleague = sign_in(project, "statistician"), sign_in(project, "statistician", username="colleague")
    table = upload("<b>.csv", b"no,arms\n1,2")
    submit(author, author.get(HOME + "lists/upload/"), table=table, reason="<i>Mine</i>")
    support.run_jobs()
    job = Job.objects.get(state="failed")

    own, other = way_back(author, job), way_back(colleague, job)

    assert Page(own).main_form.data["reason"] == "<i>Mine</i>"
    assert "it was &lt;b&gt;.csv" in text(own)
    assert "Mine" not in text(other)
    assert "with your answers" not in text(colleague.get(job.url))
    assert author.get(HOME + "lists/upload/?again=" + "9" * 30).status_code == 200


def test_a_box_that_was_cleared_stays_clear(sign_in):
    _, client = minimized(sign_in)
    submit(client, client.get(HOME + "planning/simulate/"), sweep="")
    job = Job.objects.get()
    client.post(job.url)

    assert {"compare", "sweep"} & Page(way_back(client, job)).main_form.data.keys() == {"compare"}
