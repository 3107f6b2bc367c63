"""No address or method may give a script something that it would take for success."""

import json

import pytest
from django.test import Client

from tests.redcap.support import call, token_for

pytestmark = pytest.mark.django_db


@pytest.fixture
def an_import(project):
    return {"token": token_for(project, "data_manager"), "content": "record", "data": json.dumps([{"record_id": "1"}])}


def post(address, data, **options):
    return Client(enforce_csrf_checks=True).post(address, data, follow=True, **options)


@pytest.mark.parametrize("address", ["/api/", "/api", "/api/index.php", "/api/index.php/", "/api//", "/api/?NOAUTH"])
def test_each_spelling_of_the_address_is_served(project, an_import, address):
    response = post(address, an_import)

    assert (response.redirect_chain, response.json()) == ([], {"count": 1})
    assert project.run.records.count() == 1


@pytest.mark.parametrize("address", ["/redcap/api/", "/redcap/api", "/API/", "/api/v1/", "/api/index.html"])
def test_a_near_miss_is_told_the_address_in_its_own_format(an_import, address):
    response = post(address, an_import | {"returnFormat": "csv"})

    assert response.status_code == 404
    assert response.text == "ERROR: Nothing was done. The API is at http://testserver/api/"


@pytest.mark.parametrize("address", ["/", "/sign-in", "/sign-in/", "/admin", "/projects/trial", "/projects/trial/api"])
def test_a_post_to_a_page_fails_and_is_not_redirected(an_import, address):
    response = post(address, an_import)

    assert (response.redirect_chain, response.status_code in (400, 403, 404)) == ([], True)


@pytest.mark.parametrize("address", ["/api/", "/api"])
def test_plain_http_is_refused_where_https_is_required(project, an_import, settings, address):
    settings.SECURE_SSL_REDIRECT = True

    response = post(address, an_import)

    assert (response.redirect_chain, response.status_code) == ([], 400)
    assert f"https://testserver{address} instead" in response.json()["error"]
    assert not project.run.records.exists()
    assert post(address, an_import, secure=True).json() == {"count": 1}


@pytest.mark.parametrize("address", ["/api/", "/api", "/api/index.php"])
def test_a_post_that_a_proxy_turned_into_a_get_fails(address):
    script = Client().get(address, headers={"Accept": "application/json, text/xml, */*"}, follow=True)
    browser = Client().get(address, headers={"Accept": "text/html, */*"}, follow=True)

    assert (script.status_code, script.text.startswith("ERROR: Nothing was done")) == (405, True)
    assert (browser.status_code, "to make a token" in browser.text) == (403, True)


@pytest.mark.parametrize("method", ["PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"])
def test_other_methods_are_refused(method):
    assert Client().generic(method, "/api").status_code == 405


def test_a_sign_in_that_is_held_up_does_not_divert_a_token(project, sign_in, an_import):
    client = sign_in(project, "monitor")
    session = client.session
    session["must_change_password"] = True
    session.save()

    assert client.get("/").url == "/password/"
    assert client.post("/api", an_import).json() == {"count": 1}


@pytest.mark.parametrize(
    ("content", "words"), [("event", "events"), ("arm", "arms"), ("formEventMapping", "form/event mappings")]
)
def test_a_project_without_events_says_so_in_redcaps_words(project, content, words):
    token, said = token_for(project, "monitor"), f"You cannot export {words} for classic projects"

    assert call(token, content, format="csv") == (400, f"ERROR: {said}")
    assert json.loads(call(token, content, format="json")[1]) == {"error": said}
