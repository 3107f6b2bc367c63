import io
import itertools
import ssl
import subprocess
import zipfile
from dataclasses import replace
from unittest import mock

import pytest
from django.contrib.auth.models import User
from django.core import mail
from django.test import Client

from benchmarks.stand_in import TOKEN, Reply, StandIn
from randomization.connector import client
from randomization.connector.triggers import trigger_path
from randomization.models import RedcapConnection, RedcapToken
from tests import support
from tests.connector.support import (
    DESIGN,
    FIELDS,
    GROUPS,
    HTML,
    READY,
    committed,
    connect,
    connected,
    connection,
    enroll,
    failing,
    make_project,
    randomized,
    sync,
)
from trials.dictionary.fields import FieldSpec
from trials.errors import Refusal
from trials.models import Project, schema_of

CONNECT, CONNECTIONS = "/admin/randomization/redcapconnection/add/", "/admin/randomization/redcapconnection/"


def superuser():
    signed_in = Client()
    signed_in.force_login(User.objects.create_superuser("root"))
    return signed_in


def test_the_shell_connects_a_new_project_and_is_shown_the_triggers_address(db, settings):
    settings.BASE_URL = "https://trialdraw.example.org"
    events = {"day_0_arm_1": ["baseline", "enrollment", "randomization"], "week_4_arm_1": ["baseline"]}
    with StandIn(FIELDS, events, GROUPS) as redcap:
        out, error = connect(redcap)

    project = Project.objects.get()
    assert error is None
    assert f"Data Entry Trigger: https://trialdraw.example.org{trigger_path(connection())}" in out
    assert "https://trialdraw.example.org/projects/trial/redcap/record/?record=[record-name]" in out
    assert project.title == "Aspirin trial"
    assert list(schema_of(project).fields.values()) == FIELDS
    assert {each.name: list(each.forms) for each in schema_of(project).named_events} == events
    assert dict(project.sites.values_list("code", "name")) == GROUPS
    assert support.verification(project) is None


def test_a_superuser_connects_in_the_admin_and_is_shown_the_triggers_address(redcap):
    response = superuser().post(CONNECT, {"slug": "trial", "url": redcap.url[:-4], "token": f" {TOKEN} "}, follow=True)

    assert f"http://testserver{trigger_path(connection())}" in response.text
    assert connection().url == redcap.url


def test_a_designer_can_neither_connect_nor_see_the_trigger(redcap, trial, sign_in):
    designer, before = sign_in(trial, "designer"), len(redcap.requests)

    assert designer.post(CONNECT, {"slug": "trial", "url": redcap.url, "token": TOKEN}).status_code == 403
    assert designer.get(CONNECTIONS).status_code == 403
    assert designer.post(CONNECTIONS, {"disconnect": "trial", "sure": "on"}).status_code == 403
    assert connection().trigger_secret not in designer.get("/projects/trial/redcap/").text
    assert len(redcap.requests) == before


def test_those_in_charge_are_told_of_a_connection(redcap):
    project = make_project(redcap)
    User.objects.filter(pk=support.member(project, "data_manager").pk).update(email="dm@example.org")

    with committed():
        connect(redcap)

    assert [(each.to, redcap.url in each.body) for each in mail.outbox] == [(["dm@example.org"], True)]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("https://redcap.example.org", "https://redcap.example.org/api/"),
        (" HTTPS://Redcap.example.org/redcap/api ", "https://redcap.example.org/redcap/api/"),
        ("https://redcap.example.org:8443/api/index.php", "https://redcap.example.org:8443/api/"),
        ("http://localhost:8080/api/", "http://localhost:8080/api/"),
        ("http://[::1]/api/", "http://[::1]/api/"),
    ],
)
def test_an_address_is_taken_as_people_copy_it(typed, meant):
    assert client.api_address(typed) == meant


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        ("http://redcap.example.org/api/", "must begin with https"),
        ("http://localhost.example.org/api/", "must begin with https"),
        ("http://127.0.0.1@redcap.example.org/api/", "no password or query"),
        (f"https://redcap.example.org/api/?token={TOKEN}", "no password or query"),
        ("https://redcap.example.org:99999/", "Give the address"),
        ("ftp://redcap.example.org/", "Give the address"),
        (TOKEN, "Give the address"),
    ],
)
def test_only_https_will_do_except_on_loopback(typed, said):
    with pytest.raises(Refusal, match=said) as refused:
        client.api_address(typed)

    assert TOKEN not in str(refused.value)


@pytest.mark.parametrize("status", [301, 302, 307, 308])
def test_no_redirect_is_followed(redcap, status):
    with StandIn(FIELDS) as elsewhere:
        redcap.fault = failing(Reply(status, "", {"Location": elsewhere.url}))

        assert "redirect, which is never followed" in connect(redcap)[1]
        assert elsewhere.requests == []


def test_a_certificate_is_checked_and_an_institutions_own_authority_can_be_named(db, tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    made = [
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:P-256",
        "-nodes",
        "-subj",
        "/CN=a",
    ]
    subprocess.run(
        [*made, "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate],
        check=True,
        capture_output=True,
    )
    context, redcap = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), StandIn(FIELDS)
    context.load_cert_chain(certificate, key)
    redcap.server.socket = context.wrap_socket(redcap.server.socket, server_side=True)
    redcap.url = redcap.url.replace("http:", "https:")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with redcap:
        assert "No secure connection" in connect(redcap)[1]
        assert redcap.requests == []
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
        assert connect(redcap)[1] is None


def test_a_token_in_plain_text_never_goes_through_a_proxy(redcap, monkeypatch):
    with StandIn(FIELDS) as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        monkeypatch.setenv("no_proxy", "")

        assert connect(redcap)[1] is None
        assert proxy.requests == []


def _without(privilege):
    return lambda redcap: redcap.privileges.discard(privilege)


def _set(**changed):
    return lambda redcap: vars(redcap).update(changed)


def _settings(**changed):
    return lambda redcap: redcap.settings.update(changed)


def _repeating(redcap):
    redcap.settings["has_repeating_instruments_or_events"], redcap.repeating_forms = 1, {"enrollment"}


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (_set(token="0" * 32), "status 403"),
        (_without("export"), "does not let the token read"),
        (_without("import"), "can read but not write"),
        (_set(is_deidentified=True), "left rand_status, when out of its answer"),
        (_set(users_group="north"), "must be in no group"),
        (_set(groups={}), "REDCap has no data access groups"),
        (lambda redcap: redcap.fields.pop("sex"), "The design uses sex, which REDCap does not have"),
        (lambda redcap: redcap.fields.pop("rand_no"), "The design uses rand_no, which REDCap does not have"),
        (_repeating, "consent, which repeats in REDCap"),
        (_settings(in_production=0), "not in production, so it can serve only a test run"),
        (_settings(randomization_enabled=1), "its own randomization switched on"),
        (_set(fault=failing(Reply(500, "Oops"))), "status 500"),
        (_set(fault=failing(HTML)), "a web page or other text"),
        (_set(fault=failing(Reply(200, "[]"))), "does not describe a REDCap project"),
        (_set(fault=failing(None)), "could not be reached"),
    ],
)
def test_a_token_or_project_that_will_not_do_is_refused_by_its_cause_and_nothing_is_stored(redcap, change, said):
    project = support.go_live(make_project(redcap))
    redcap.put("1", group="north", **READY)
    change(redcap)

    _, error = connect(redcap)

    assert said in error
    project.refresh_from_db()
    assert (project.kept_in_redcap, RedcapConnection.objects.count(), RedcapToken.objects.count()) == (False, 0, 0)


def test_checking_that_the_token_can_write_writes_nothing(redcap):
    make_project(redcap)

    assert connect(redcap)[1] is None
    assert (redcap.records, redcap.written) == ({}, [])


def test_redcaps_own_randomization_is_refused_on_the_designs_field_and_allowed_on_another(redcap):
    make_project(redcap)
    redcap.settings["randomization_enabled"] = 1

    assert "own randomization fills arm" in connect(redcap, "--own-randomization-field", "arm")[1]
    assert "no such field" in connect(redcap, "--own-randomization-field", "typo")[1]
    assert connect(redcap, "--own-randomization-field", "cohort")[1] is None


def test_a_request_that_hangs_is_given_up(redcap, monkeypatch):
    monkeypatch.setattr(client, "ANSWER_SECONDS", 0.2)
    redcap.fault = lambda asked, answer: redcap.closing.wait() and None

    assert "did not answer in time" in connect(redcap)[1]


def test_an_answer_that_trickles_in_is_given_up(redcap):
    with mock.patch.object(client, "time", mock.Mock(monotonic=itertools.count(0, 31).__next__)):
        assert "did not answer in time" in connect(redcap)[1]


def test_an_answer_past_the_limit_is_refused(redcap, monkeypatch):
    monkeypatch.setattr(client, "MAX_ANSWER_BYTES", 1000)

    assert "over the limit" in connect(redcap)[1]


@pytest.mark.parametrize("token", ["", "short", "two words and more"])
def test_what_is_no_token_is_sent_nowhere(redcap, token):
    assert "not an API token" in connect(redcap, token=token)[1]
    assert redcap.requests == []


def test_the_token_is_on_no_page_and_in_no_export_log_backup_or_archive(redcap, sign_in, tmp_path, caplog):
    caplog.set_level("DEBUG")
    project, root = support.go_live(make_project(redcap)), superuser()
    redcap.fault = failing(Reply(403, f'{{"error": "The token {TOKEN} is not valid"}}'))
    pages = [root.post(CONNECT, {"slug": "trial", "url": redcap.url, "token": TOKEN}).text]
    redcap.fault = None
    pages.append(root.post(CONNECT, {"slug": "trial", "url": redcap.url, "token": TOKEN}, follow=True).text)
    enroll(redcap, "1")
    redcap.fault = failing(Reply(400, f"ERROR: bad request with {TOKEN}"))
    pages += [*support.command("sync_redcap", "trial"), root.get(f"{CONNECT}?project=trial").text]
    manager = sign_in(project, "data_manager")
    pages += [manager.get(f"/projects/trial/{path}").text for path in ("redcap/", "audit/")]
    support.member(project, "statistician")
    support.command("set_status", "trial", "locked", "--by", "asker", "--reason", "Done")
    support.command("release_codes", "trial", "--by", "statistician", "--reason", "Done")
    assert support.command("archive", "trial", "--out", tmp_path / "archive.zip")[1] is None
    assert support.command("backup", tmp_path / "store.backup")[1] is None
    for name in ("archive.zip", "store.backup"):
        with zipfile.ZipFile(io.BytesIO((tmp_path / name).read_bytes())) as files:
            pages += [files.read(each).decode() for each in files.namelist()]

    assert any(redcap.url in each for each in pages)
    assert not any(TOKEN in each for each in [*pages, caplog.text, *(each.body for each in mail.outbox)])


def test_without_the_privilege_for_groups_sites_come_from_the_records(redcap):
    redcap.privileges.discard("dag")
    project = connected(redcap)
    redcap.groups["east"] = "East Clinic"

    enroll(redcap, "1", group="east")

    assert project.run.records.get().site.code == "east"
    assert randomized(project) == ["1"]


def test_a_trial_with_one_site_needs_no_groups(redcap):
    redcap.settings["in_production"] = 0
    redcap.groups = {}
    document = {"sites": [{"code": "only"}], "randomization": support.DESIGN | DESIGN}
    project = support.load_project(document, FIELDS)[0]
    connect(redcap)

    enroll(redcap, "1", group="")

    assert project.run.allocations.get().site_code == "only"


def test_a_formula_on_the_time_of_randomization_is_left_to_redcap(redcap):
    project = make_project(redcap)
    redcap.fields["days"] = FieldSpec(
        "days", "randomization", type="calc", label="Days", choices_or_formula='datediff([when], "today", "d")'
    )

    assert connect(redcap)[1] is None
    project.refresh_from_db()
    assert not schema_of(project).fields["days"].is_calculated


def test_connecting_again_takes_the_new_token_and_dictionary_and_keeps_the_trigger(redcap, trial):
    before = trigger_path(connection())
    redcap.token = "B" * 32
    redcap.fields["sex"] = replace(redcap.fields["sex"], choices_or_formula="F, Female | M, Male | X, Other")
    redcap.put("1", group="north", **READY | {"sex": "X"})
    assert "status 403" in support.command("sync_redcap", "trial")[1]

    assert connect(redcap, token="B" * 32)[1] is None
    sync()

    assert trigger_path(connection()) == before
    assert randomized(trial) == ["1"]


def test_a_live_trial_is_never_connected_to_another_redcap_project(redcap, trial):
    enroll(redcap, "1")

    with StandIn(FIELDS, groups=GROUPS, project_id=999) as other:
        assert "the token opens another" in connect(other)[1]
    assert connection().url == redcap.url


def test_two_projects_never_serve_one_redcap_project(redcap, trial):
    assert "The project trial serves that one already" in connect(redcap, slug="second")[1]
    assert Project.objects.count() == 1


def test_a_test_run_starts_afresh_with_another_redcap_project(redcap):
    project = connected(redcap, live=False)
    enroll(redcap, "1")

    with StandIn(FIELDS, groups=GROUPS, project_id=999) as other:
        other.settings["in_production"] = 0
        other.put("1", group="south", sex="M")
        assert connect(other)[1] is None
        sync()

    assert (randomized(project), project.run.number, other.written) == ([], 2, [])


def test_after_disconnecting_redcap_is_left_alone_and_records_are_entered_here(redcap, trial):
    enroll(redcap, "1")
    path = trigger_path(connection())

    assert support.command("connect_redcap", "trial", "--disconnect")[1] is None
    before = len(redcap.requests)

    assert not RedcapToken.objects.exists()
    assert Client().post(path, redcap.trigger_for("1", "enrollment")).status_code == 404
    assert "not connected" in support.command("sync_redcap", "trial")[1]
    assert support.allocate(trial, support.put(trial, "2", **READY))[0].number == 2
    assert len(redcap.requests) == before
    assert support.verification(trial) is None


def test_a_locked_trial_is_neither_connected_again_nor_disconnected(redcap, trial):
    support.command("set_status", "trial", "locked", "--by", "asker", "--reason", "Done")

    assert "is locked" in connect(redcap)[1]
    assert "is locked" in support.command("connect_redcap", "trial", "--disconnect")[1]
    assert "is locked" in superuser().post(CONNECTIONS, {"disconnect": "trial", "sure": "on"}, follow=True).text
    assert Project.objects.get().kept_in_redcap


def test_verify_notices_a_connection_that_was_turned_elsewhere(redcap, trial):
    RedcapConnection.objects.update(url=f"{redcap.url}elsewhere/")

    assert "connection to REDCap was changed outside the audit trail" in support.verification(trial)
