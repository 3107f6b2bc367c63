"""A refused request for unblinded data is in the trail."""

import pytest
from django.contrib.auth.models import User
from django.test import Client

from randomization.conduct import cuts
from tests import support
from tests.conduct.support import Trial
from trials.actions.people import tokens
from trials.audit import chain

pytestmark = pytest.mark.django_db
UNBLINDED_PAGES = [
    *(f"downloads/{name}.csv" for name in ("records-unblinded", "allocations-unblinded", "audit-unblinded")),
    *("downloads/diagnostics.csv", "downloads/kits.csv", "kits/", "lists/", "schedules/", "allocations/1/"),
    *("reports/cuts/1/closed/", "reports/cuts/1/closed.csv", "records/{record}/break-code/"),
]


def refused(trial):
    return [(each.actor, each.details["what"]) for each in support.entries(trial.project, "unblinding_refused")]


def test_each_refused_page_and_download_is_recorded_and_no_other_refusal():
    trial = Trial.of()
    record, monitor = trial.randomize(1).record, trial.client("monitor")
    cuts.make_cut(trial.access("statistician"))
    urls = [trial.url(path.format(record=record.pk)) for path in UNBLINDED_PAGES]

    assert {monitor.get(url).status_code for url in [*urls, trial.url("import/")]} == {403}

    assert refused(trial) == [("monitor", url) for url in urls]
    assert "Unblinded data refused" in monitor.get(trial.url("audit/")).content.decode()
    assert support.verification(trial.project) is None


def test_a_refused_closed_report_is_recorded_even_for_those_who_may_not_read_the_open_one():
    trial = Trial.of()
    cuts.make_cut(trial.access("statistician"))
    members = ["designer", "pharmacist", trial.at_site("investigator", "south")]
    closed = [trial.url(f"reports/cuts/1/closed{end}") for end in ("/", ".csv")]
    pooled = [trial.url(f"reports/cuts/1/open{end}") for end in ("/", ".csv")]

    assert {trial.client(member).get(url).status_code for member in members for url in closed + pooled} == {403}

    assert refused(trial) == [(member, url) for member in members for url in closed]


def test_asking_for_the_archive_before_the_release_is_recorded():
    trial = Trial.of()

    assert trial.client("data_manager").get(trial.url("status/archives/1.zip")).status_code == 409

    assert refused(trial) == [("data_manager", "the archive, before the codes were released")]


def test_a_code_break_at_another_site_or_with_a_wrong_password_is_recorded():
    trial = Trial.of()
    url, elsewhere = trial.url("break-code/", trial.randomize(1).record), trial.at_site("investigator", "south")

    trial.client(elsewhere).get(url)
    trial.client("investigator").get(url)
    trial.client("investigator").post(url, {"reason": "Curious", "password": "wrong"})

    assert [actor for actor, _ in refused(trial)] == [elsewhere, "investigator"]


def test_refused_commands_are_recorded(tmp_path):
    trial = Trial.of()

    assert support.command("archive", "trial", "--out", tmp_path / "a.zip")[1]
    for name in ("investigator", "statistician"):
        assert support.command("release_codes", "trial", "--by", name, "--reason", "Curious")[1]

    assert [what for _, what in refused(trial)] == [
        "the archive, before the codes were released",
        "the release of the codes",
        "the release of the codes, before the trial was locked",
    ]


def test_a_filter_on_the_arm_through_the_api_is_recorded():
    trial = Trial.of()
    token = tokens.issue(trial.project, User.objects.get(username="data_manager"), "tester")

    answer = Client().post("/api/", {"token": token, "content": "record", "filterLogic": "[arm] = 'A'"})

    assert (answer.status_code, refused(trial)) == (400, [("data_manager", "records filtered by [arm]")])


def test_an_outsider_cannot_write_to_the_trail():
    trial, outsider = Trial.of(), Client()
    outsider.force_login(User.objects.create_user("outsider"))
    before = chain.head(trial.project.pk)

    for client in (outsider, Client()):
        assert client.get(trial.url("downloads/diagnostics.csv")).status_code in (302, 404)
        client.post("/api/", {"token": "0" * 32, "content": "record", "filterLogic": "[arm] = 'A'"})

    assert chain.head(trial.project.pk) == before
