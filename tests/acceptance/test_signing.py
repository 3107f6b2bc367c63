"""What making a report leaves behind, who reads which part, and its place in going live."""

import hashlib
import re
from unittest import mock

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from randomization.design import concealed
from randomization.lists import schedules
from randomization.lists.activate_list import Answers
from randomization.lists.jobs import start_with_schedule
from randomization.methods.schedules import short_form_workbook
from randomization.models import AcceptanceReport
from randomization.validation.acceptance import making, reports
from tests import support
from tests.acceptance.support import make_report
from tests.conduct.support import Trial, inspect
from tests.html import submit, text
from tests.lists.support import activate, list_project
from trials.access import Access
from trials.errors import Refusal

pytestmark = pytest.mark.django_db
OVERVIEW, REPORT = "/projects/trial/design/acceptance/", "/projects/trial/design/acceptance/1/"
GO_LIVE = "/projects/trial/status/to/live/"
ELEMENT = {"random_factor": "S", "random_percent": 17, "initial_random": 3}


def test_making_one_writes_only_the_report_and_its_audit_entry_and_reads_no_secret():
    project = support.make_project(eligibility="[age] >= 18", **ELEMENT)

    with CaptureQueriesContext(connection) as queries:
        report = make_report(project)

    statements = " ".join(each["sql"][:2000] for each in queries)
    written = re.findall(r'(?:INSERT INTO|(?<!FOR NO KEY )UPDATE|DELETE FROM) "?(\w+)', statements)
    assert written == ["randomization_acceptancereport", "trials_auditentry"]
    assert "randomization_secret" not in statements
    assert support.entries(project, "acceptance_reported")[0].details == {"report": 1, "sha256": report.sha256}


def test_a_designer_makes_it_from_the_design_page_and_both_signatures_keep_its_hash(project, sign_in):
    designer, investigator = sign_in(project, "designer"), sign_in(project, "investigator")
    assert OVERVIEW in text(designer.get("/projects/trial/design/"))
    job_page = submit(designer, designer.get(OVERVIEW), participants=10)
    support.run_jobs()
    assert REPORT in text(designer.get(job_page.request["PATH_INFO"]))
    sha256 = AcceptanceReport.objects.get().sha256
    support.member(project, "monitor")

    asking = designer.get(GO_LIVE)
    submit(designer, asking, reason="Ready", password=support.PASSWORD)
    approving = investigator.get(project.proposals.get().url)
    submit(investigator, approving, password=support.PASSWORD)

    assert all(part in text(page) for page in (asking, approving) for part in (REPORT, sha256, "As expected: 4."))
    for kind in ("proposed", "approved"):
        assert support.entries(project, kind)[0].details["evidence"] == {"Acceptance report 1": sha256}
    assert "By designer and investigator" in text(investigator.get(REPORT))
    assert "this trial is live" in text(designer.post(OVERVIEW))
    assert "Acceptance reports: 1, each as it was made." in support.command("verify", "trial")[0]


@pytest.mark.parametrize(
    "change",
    [{"random_factor": "R", "random_percent": 5}, {"fields": support.FIELDS[:7] + support.FIELDS[8:]}],
    ids=["design", "dictionary"],
)
def test_a_report_of_an_earlier_set_up_is_out_of_date_and_is_not_signed(project, sign_in, change):
    report, designer = make_report(project), sign_in(project, "designer")
    assert "Out of date" not in text(designer.get(REPORT))

    support.make_project(**change)

    assert "Out of date" in text(designer.get(REPORT))
    assert "Acceptance report 1 is out of date" in text(designer.get(GO_LIVE))
    support.go_live(project)
    (asked,), (approved,) = (support.entries(project, kind) for kind in ("proposed", "approved"))
    assert report.sha256 not in asked.data + approved.data


def put_in_force(folder, arms):
    (folder / "list.csv").write_text("\n".join(["arm", *arms]))
    assert activate(folder / "list.csv") is None


def test_another_test_list_makes_it_out_of_date_and_the_live_list_does_not(tmp_path):
    project = list_project()
    without_a_list = make_report(project)
    put_in_force(tmp_path, "APPA")
    with_a_list = make_report(project)
    assert (reports.is_current(without_a_list), reports.is_current(with_a_list)) == (False, True)

    support.go_live(project)
    put_in_force(tmp_path, "PAAPPA")

    assert reports.is_current(AcceptanceReport.objects.get(number=2))


@pytest.mark.parametrize("has_a_report", [True, False])
def test_a_request_to_go_live_is_not_approved_if_it_lacks_the_newest_report(project, sign_in, has_a_report):
    designer, investigator = sign_in(project, "designer"), sign_in(project, "investigator")
    if has_a_report:
        make_report(project)
    submit(designer, designer.get(GO_LIVE), reason="Ready", password=support.PASSWORD)
    approving = investigator.get(project.proposals.get().url)

    make_report(project)

    assert "An acceptance report has been made" in text(submit(investigator, approving, password=support.PASSWORD))
    assert not support.entries(project, "approved")


@pytest.mark.parametrize("change", [make_report, lambda project: support.make_project(target=9)])
def test_what_changed_while_the_go_live_page_was_open_is_not_signed_unseen(project, sign_in, change):
    designer = sign_in(project, "designer")
    asking = designer.get(GO_LIVE)

    change(project)

    assert "changed while you were reading" in text(submit(designer, asking, reason="Go", password=support.PASSWORD))
    assert not project.proposals.exists()


def test_a_change_while_it_is_being_made_stores_nothing(project):
    def change(share, stage):
        if not project.designs.get().spec().target:
            support.make_project(target=9)

    with pytest.raises(Refusal, match="changed while the report was being made"):
        making.make(support.shell(project), 10, change)
    assert not AcceptanceReport.objects.exists()


def test_each_role_reads_its_own_part(sign_in):
    project = support.make_project(**ELEMENT)
    report = make_report(project)

    def reads(role, *sites):
        client = sign_in(project, role, *sites)
        page, file = client.get(REPORT), client.get(f"{REPORT}report.json")
        assert report.content["salt"] not in text(page)
        assert report.content["set_up"] not in text(page)
        parts = ("Sex: Male", "17%", "Guessed", "Got ")
        return {part for part in parts if part in text(page)} | ({"file"} if file.status_code == 200 else set())

    assert reads("statistician") == {"Sex: Male", "17%", "Guessed", "Got ", "file"}
    assert reads("designer") == {"Sex: Male", "17%", "Guessed"}
    assert reads("investigator") == reads("data_manager") == {"Sex: Male"}
    assert reads("investigator", "north") == reads("site_staff") == reads("monitor") == reads("pharmacist") == set()
    support.member(project, "site_staff", username="designer")
    assert reads("designer") == {"Sex: Male"}


def test_somebody_who_randomizes_gets_the_same_page_whatever_the_random_element(project, sign_in):
    investigator, pages = sign_in(project, "investigator"), set()
    others = [{"random_factor": "R", "random_percent": 83}, {"initial_random": 5, "initial_count": "stratum"}]
    for element in [ELEMENT, *others]:
        report = make_report(support.make_project(strata=["smoker"], **element))
        said = text(investigator.get(reports.url_of(report))).partition("Each made-up participant")[2]
        pages.add(re.sub(r"version \d", "", said))

    (page,) = pages
    assert concealed.NOT_SHOWN in page


def test_only_a_statistician_reads_the_simulation_of_lists(sign_in):
    project = list_project()
    statistician = Access.of(support.member(project, "statistician"), project)
    workbook = {"w.xlsx": short_form_workbook("AP", block_sizes=[4], length=12)}
    schedule = schedules.create_draft(statistician, workbook, live=False)
    schedules.generate(statistician, schedule, simulations=2)
    support.run_jobs()
    schedule.refresh_from_db()
    start_with_schedule(statistician, schedule, Answers(""))
    support.run_jobs()
    designer = sign_in(project, "designer")

    submit(designer, designer.get(OVERVIEW), participants=12)
    support.run_jobs()

    page = text(designer.get(REPORT))
    assert (reports.FOR_STATISTICIANS in page, "Guessed" in page, "Got " in page) == (True, False, False)
    assert "The lists in force, in 1,000 trials of 12" in text(sign_in(project, "statistician").get(REPORT))


def test_the_hash_is_that_of_the_file_and_cannot_be_guessed_from_the_settings(project, sign_in):
    first, second = make_report(project), make_report(project)

    file = sign_in(project, "statistician").get(f"{REPORT}report.json")

    assert hashlib.sha256(file.content).hexdigest() == first.sha256
    assert (len(first.content["salt"]), first.content["salt"] != second.content["salt"]) == (64, True)


def test_an_altered_report_is_not_shown_or_signed_and_fails_verify(project, sign_in):
    report, designer = make_report(project), sign_in(project, "designer")

    with support.guards_lifted():
        AcceptanceReport.objects.update(text=report.text.replace("Female", "Male"))

    assert all("has been altered outside Trialdraw" in text(designer.get(url)) for url in (REPORT, GO_LIVE))
    assert "Acceptance report 1 is missing, or is not what the audit trail says" in support.verification(project)


def test_the_archive_holds_it_and_its_verifier_finds_a_replacement(project, tmp_path):
    report, folder = make_report(project), Trial(project).archive(tmp_path)
    file, sums = folder / "acceptance-report-1.json", folder / "SHA256SUMS"
    assert (file.read_text(), inspect(folder).endswith("Verified.\n")) == (report.text, True)

    file.write_text(report.text.replace("Female", "Male"))
    sums.write_text(sums.read_text().replace(report.sha256, hashlib.sha256(file.read_bytes()).hexdigest()))

    assert "acceptance-report-1.json is not the one recorded" in inspect(folder)


def test_the_command_makes_one_and_refuses_what_the_page_does(project):
    out, error = support.command("acceptance_report", "trial", "--participants", 10)

    assert (error, out.splitlines()[0]) == (None, f"Acceptance report 1 is at {REPORT}")
    assert AcceptanceReport.objects.get().sha256 in out
    assert "from 1 to 50,000 participants" in support.command("acceptance_report", "trial", "--participants", 0)[1]
    with mock.patch("randomization.allocation.judge.Judge.draw", return_value=mock.Mock(arm="C", diagnostics="")):
        assert "not treated as expected" in support.command("acceptance_report", "trial", "--participants", 10)[1]
    support.go_live(project)
    assert "this trial is live" in support.command("acceptance_report", "trial")[1]
