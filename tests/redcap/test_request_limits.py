"""How a posted body is read, and how large it may be for the API and for a page."""

import io
import tracemalloc
from unittest import mock
from urllib.parse import urlencode

import pytest
from django.http import multipartparser
from django.test import Client
from django.test.client import BOUNDARY, MULTIPART_CONTENT, encode_multipart

from tests.redcap.support import token_for
from tests.support import held, put

pytestmark = pytest.mark.django_db
FORM = "application/x-www-form-urlencoded"
each_encoding = pytest.mark.parametrize("content_type", [FORM, MULTIPART_CONTENT], ids=["form", "multipart"])


def post(address, fields, content_type):
    body = urlencode(fields) if content_type == FORM else encode_multipart(BOUNDARY, fields)
    return Client().generic("POST", address, body, content_type)


@pytest.fixture
def asked(project):
    return {"token": token_for(project, "data_manager"), "content": "record", "format": "csv"}


@each_encoding
def test_a_large_import_arrives_letter_for_letter(project, asked, content_type):
    rows = "".join(f"{number},{'Ł+&%' * 700 + 'a' * 26_000}\n" for number in range(95))

    assert post("/api/", {"data": f"record_id,comment\n{rows}"} | asked, content_type).text == "95"
    assert held(project.run.records.get(name="69"))["comment"] == "Ł+&%" * 700 + "a" * 26_000


@each_encoding
def test_a_list_may_be_longer_than_a_page_may_post(project, asked, content_type):
    put(project, "10500")
    records = {f"records[{at}]": at for at in range(11_000)}

    response = post("/api/", asked | records | {"fields": "record_id"}, content_type)

    assert response.getvalue().split() == [b"record_id", b"10500"]


def test_data_may_be_sent_as_a_file(project, asked):
    assert post("/api/", asked | {"data": io.BytesIO("record_id\nZoë\n".encode())}, MULTIPART_CONTENT).text == "1"
    assert project.run.records.get().name == "Zoë"


def test_what_is_not_utf_8_is_refused_and_not_replaced(project, asked):
    response = post("/api/", asked | {"data": "record_id\n1\n", "reason": "Zoë".encode("cp1252")}, FORM)

    assert response.text == "ERROR: reason is not UTF-8 text."
    assert not project.run.records.exists()


def test_multipart_with_no_boundary_is_told_so():
    assert "malformed" in Client().generic("POST", "/api/", b"----", "multipart/form-data").json()["error"]


@pytest.mark.parametrize(("address", "status"), [("/api/", 403), ("/redcap/api/", 404), ("/sign-in/", 400)])
def test_a_strangers_large_form_is_refused_without_being_unescaped(address, status):
    body = b"data=" + b"%C3" * 1_000_000 + b"&token=wrong&format=csv"
    Client().post(address)  # So that loading the pages is not counted.
    tracemalloc.start()
    try:
        response = Client().generic("POST", address, body, FORM)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()

    assert (response.status_code, response.text.startswith("ERROR: ")) == (status, "api" in address)
    assert peak < 10 * len(body)


@pytest.mark.parametrize(("address", "status"), [("/api/", 403), ("/sign-in/", 400)])
def test_a_strangers_many_parts_are_refused_without_being_parsed(address, status):
    fields = {f"records[{at}]": at for at in range(11_000)} | {"token": "wrong", "format": "csv"}

    with mock.patch.object(
        multipartparser, "parse_boundary_stream", wraps=multipartparser.parse_boundary_stream
    ) as read:
        response = post(address, fields, MULTIPART_CONTENT)

    assert (response.status_code, response.text.startswith("ERROR: ")) == (status, "api" in address)
    assert read.call_count < 10


@each_encoding
@pytest.mark.parametrize(
    ("size", "count", "status"), [(2_000_000, 1, 200), (2_700_000, 1, 400), (1, 10_000, 200), (1, 10_001, 400)]
)
def test_a_page_keeps_its_lower_limits(content_type, size, count, status):
    fields = {f"field{at}": "a" * size for at in range(count)}

    assert post("/sign-in/", fields, content_type).status_code == status


def test_a_members_upload_may_be_larger_than_the_api_takes_but_its_fields_may_not(project, sign_in):
    member = sign_in(project, "data_manager")

    assert member.post("/account/", {"file": io.BytesIO(b"a" * 33_000_000)}).status_code == 200
    assert member.post("/account/", {"text": "a" * 2_700_000}).status_code == 400
    assert member.post("/account/", {"text": ["a"] * 10_001}).status_code == 400
