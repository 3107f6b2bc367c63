import io

import pytest
from django.contrib.auth.models import User
from django.db import connection
from django.test import Client
from django.test.utils import CaptureQueriesContext
from django.urls import reverse

from tests import support
from tests.html import submit, text
from tests.support import put
from trials.models import AuditEntry
from trials.roles import Role

pytestmark = pytest.mark.django_db
READERS = {"site_staff", "investigator", "data_manager", "statistician", "monitor"}
WHO_MAY = {
    "records/": READERS,
    "records/{id}/forms/baseline/": READERS,
    "records/add/": {"site_staff", "investigator", "data_manager"},
    "records/{id}/randomize/": {"site_staff", "investigator"},
    "records/{id}/move/": {"data_manager"},
    "allocations/": {"pharmacist", "data_manager", "statistician", "monitor"},
    "batch/": {"data_manager"},
    "import/": {"data_manager", "statistician"},
    "design/": {"designer", "statistician"},
    "audit/": {"data_manager", "statistician", "monitor"},
    "downloads/allocations.csv": {"data_manager", "statistician"},
    "downloads/records.csv": {"data_manager", "statistician"},
    "downloads/allocations-unblinded.csv": {"statistician"},
    "downloads/records-unblinded.csv": {"statistician"},
    "downloads/diagnostics.csv": {"statistician"},
}


def statuses(client, record):
    responses = {path: client.get(f"/projects/trial/{path}".format(id=record.pk)) for path in WHO_MAY}
    for response in responses.values():
        response.getvalue()
    return {path: response.status_code for path, response in responses.items()}


@pytest.mark.parametrize("role", Role.values)
def test_each_role_opens_its_own_pages_and_no_others(project, sign_in, role):
    client = sign_in(project, role)

    assert statuses(client, put(project, "1")) == {path: 200 if role in who else 403 for path, who in WHO_MAY.items()}
    assert client.get("/projects/trial/", follow=True).status_code == 200
    assert client.get("/admin/", follow=True).status_code == (200 if role == "designer" else 403)


def test_outsiders_and_superusers_get_404_and_strangers_are_asked_to_sign_in(project, sign_in, admin_client):
    record = put(project, "1")

    assert set(statuses(sign_in(support.make_project("other"), "statistician"), record).values()) == {404}
    assert set(statuses(admin_client, record).values()) == {404}
    assert set(statuses(Client(), record).values()) == {302}


def test_other_sites_records_are_not_found_listed_exported_or_audited(project, sign_in):
    put(project, "near", sex="F")
    far = put(project, "faraway", "south", sex="F")
    support.allocate_all(project)
    manager = sign_in(project, "data_manager", "north")
    paths = ["records/", "allocations/", "audit/", *(f"downloads/{n}.csv" for n in ("records", "allocations", "audit"))]

    pages = [manager.get(f"/projects/trial/{path}").getvalue().decode() for path in paths]

    assert [("near" in page, "faraway" in page) for page in pages] == [(True, False)] * len(paths)
    assert manager.get(far.url(project)).status_code == 404


def test_a_reader_cannot_save(project, sign_in):
    url = put(project, "1").form_url(project, "", "baseline")

    assert sign_in(project, "monitor").post(url, {"age": "1"}).status_code == 403


def test_a_moved_record_changes_hands_with_a_reason(project, sign_in):
    record, manager = put(project, "1"), sign_in(project, "data_manager")
    page = manager.get(reverse("move_record", args=["trial", record.pk]))

    submit(manager, page, site=project.sites.get(code="south").pk, reason="Moved house")

    assert sign_in(project, "site_staff", "north").get(record.url(project)).status_code == 404
    assert "Reason: Moved house" in text(manager.get("/projects/trial/audit/?record=1"))


def test_sign_ins_are_on_their_own_chain_without_anything_mistyped(project, client):
    support.member(project, "monitor")
    for name, password in [("monitor", "wrong"), ("my-real-password", "x"), ("monitor", support.PASSWORD)]:
        client.post(reverse("sign_in"), {"username": name, "password": password})
    assert "Sign-in failed" in text(client.get(reverse("sign_ins", args=["trial"])))
    client.post(reverse("sign_out"))

    trail = AuditEntry.objects.filter(chain=0, kind__startswith="sign").order_by("sequence")
    assert list(trail.values_list("kind", "actor")) == [
        ("sign_in_failed", "monitor"),
        ("sign_in_failed", "(unknown user)"),
        ("signed_in", "monitor"),
        ("signed_out", "monitor"),
    ]


def test_a_member_changes_their_password(project, sign_in):
    client, new = sign_in(project, "monitor"), "another-long-phrase"

    submit(
        client,
        client.get(reverse("change_password")),
        old_password=support.PASSWORD,
        new_password1=new,
        new_password2=new,
    )

    assert User.objects.get().check_password(new)
    assert AuditEntry.objects.filter(chain=0).latest("sequence").details["change"] == "password changed"


@pytest.mark.parametrize(
    ("content", "button", "said", "count"),
    [
        (b"record_id,age\n1,40\n", {}, "1 added", 1),
        (b"record_id,age\n1,40\n", {"check": ""}, "Nothing has been stored yet", 0),
        (b"record_id,age\n1,old\n", {}, "Row 2, column age", 0),
        (b"\x00\x01\x02", {}, "Nothing was imported", 0),
        (b"record_id,arm\n1,A\n", {"with_allocations": "on"}, "has an allocation in the file", 0),
    ],
)
def test_the_import_page(project, sign_in, content, button, said, count):
    manager, file = sign_in(project, "data_manager"), io.BytesIO(content)
    file.name = "people.csv"

    assert said in text(submit(manager, manager.get("/projects/trial/import/"), file=file, **button))
    assert project.run.records.count() == count


@pytest.mark.parametrize("path", ["records/", "allocations/", "audit/"])
def test_lists_are_paged_searchable_and_cost_no_more_queries_as_they_grow(project, sign_in, path):
    client, costs = sign_in(project, "data_manager"), []
    for size in (2, 120):
        support.import_rows(project, [{"record_id": f"r{n}x", support.SITE: f"s{n}", "sex": "F"} for n in range(size)])
        support.allocate_all(project)
        with CaptureQueriesContext(connection) as queries:
            page = client.get(f"/projects/trial/{path}")
        costs.append(len(queries))

    assert costs[1] <= costs[0]
    assert "1 to 50 of" in text(page)
    found = text(client.get(f"/projects/trial/{path}?q=r7x&record=r7x&page=x"))
    assert ("r7x" in found, "r8x" in found) == (True, False)
    for odd in ("%00", "9" * 30, "%25", "\N{SUPERSCRIPT TWO}"):
        assert client.get(f"/projects/trial/{path}?q={odd}&site={odd}&page={odd}&record={odd}").status_code == 200
    assert client.get(f"/projects/trial/records/{'9' * 30}/").status_code == 404


def test_projects_with_one_title_are_listed_oldest_first(project, client):
    support.member(support.make_project("later"), "designer", username="both")
    client.force_login(support.member(project, "monitor", username="both"))

    page = text(client.get("/"))

    assert page.index("/projects/trial/") < page.index("/projects/later/")
