from dataclasses import replace

import pytest
from django.urls import reverse
from django.utils.html import escape

from tests import support
from tests.html import Page, submit, text
from tests.support import FIELDS, held, make_project, put
from trials.dictionary.fields import FieldSpec
from trials.dictionary.schema import SITE

pytestmark = pytest.mark.django_db


@pytest.fixture
def record(project):
    return put(project, "1")


@pytest.fixture
def url(project, record):
    return record.form_url(project, "", "baseline")


@pytest.fixture
def nurse(project, sign_in):
    return sign_in(project, "site_staff", "north")


def test_staff_add_a_record_at_their_own_site_under_a_suggested_name(project, nurse):
    put(project, "N-009")
    put(project, "N-010", "south")
    page = nurse.get(reverse("add_record", args=["trial"]))

    assert Page(page).main_form.options["site"] == [str(project.sites.get(code="north").pk)]
    assert "Record N-011 has been added" in text(submit(nurse, page))
    assert "already a record named N-011" in text(submit(nurse, page))
    assert held(project.run.records.get(name="N-011")) == {SITE: "north"}


def test_a_save_is_one_audit_entry_with_who_old_new_and_why(project, record, url, nurse):
    submit(nurse, nurse.get(url), age="70", seen_on="3/4/2026", comment="a\r\nb", baseline_complete="1")
    page = nurse.get(url)
    assert Page(page).main_form.data["seen_on"] == "03-04-2026"

    done = submit(nurse, page, age="60", **{"change-reason": "Misread"})

    entry = support.entries(project, "record_changed")[-1]
    assert (entry.actor, entry.record, entry.details["reason"]) == ("site_staff_north", "1", "Misread")
    assert entry.details["values"] == {"age": ["70", "60"], "band": ["2", "1"]}
    assert (held(record)["seen_on"], held(record)["comment"]) == ("2026-04-03", "a\nb")
    assert "Unverified" in text(done)


def test_a_refused_save_keeps_what_was_typed(record, url, nurse):
    page = submit(nurse, nurse.get(url), age="7o", seen_on="31-02", comment="a long story", sex="M")

    typed = Page(page).main_form.data
    assert [typed[name] for name in ("age", "seen_on", "comment", "sex")] == ["7o", "31-02", "a long story", "M"]
    assert 'href="#div_id_age">Age</a>: This must be a whole number' in text(page)
    assert held(record) == {SITE: "north"}


def test_a_required_field_holds_back_only_a_complete_form(record, url, nurse):
    make_project(fields=[replace(each, required=each.name == "sex") for each in FIELDS])

    assert "needed before the form can be marked Complete" in text(submit(nurse, nurse.get(url), baseline_complete="2"))
    assert "have been saved" in text(submit(nurse, nurse.get(url), age="5"))


def test_a_colleagues_edit_is_shown_and_neither_loses_anything(project, record, url, nurse, sign_in):
    colleague = sign_in(project, "investigator", "north")
    mine = nurse.get(url)
    submit(colleague, colleague.get(url), age="41", sex="M")

    asked = submit(nurse, mine, age="40", comment="mine")

    assert "investigator_north changed this form" in text(asked)
    assert "they saved <strong>41</strong>" in text(asked)
    assert (held(record)["age"], "comment" in held(record)) == ("41", False)
    submit(nurse, asked)
    assert [held(record)[name] for name in ("age", "sex", "comment")] == ["40", "M", "mine"]


def test_a_double_click_on_save_and_an_edit_to_another_form_are_no_conflict(project, record, url, nurse):
    page = nurse.get(url)
    put(project, "1", randomization_complete=1)

    assert all("have been saved" in text(submit(nurse, page, age="40")) for _ in range(2))
    assert held(record)["randomization_complete"] == "1"


def test_computed_and_read_only_fields_cannot_be_posted(project, record, url, nurse):
    make_project(fields=[replace(each, annotation="@READONLY") if each.name == "sex" else each for each in FIELDS])

    submit(nurse, nurse.get(url), age="1", band="9", sex="F", arm="A")
    submit(nurse, nurse.get(record.form_url(project, "", "randomization")), arm="A", fake="A", when="2020-01-01 10:00")

    assert held(record).keys() == {SITE, "age", "band", "baseline_complete", "randomization_complete"}


def test_a_save_leaves_alone_answers_that_a_form_would_not_have_taken(project, record, url, nurse):
    put(project, "1", age=100, initials="two\nlines")
    make_project(fields=[replace(each, maximum="90") if each.name == "age" else each for each in FIELDS])
    page = nurse.get(url)

    submit(nurse, page, sex="F")

    assert '<textarea name="initials"' in text(page)
    assert [held(record)[name] for name in ("age", "initials", "sex")] == ["100", "two\nlines", "F"]


def test_the_same_form_holds_other_values_at_each_event(sign_in):
    events = [{"name": "one", "forms": ["baseline", "randomization"]}, {"name": "two", "forms": ["baseline"]}]
    project = make_project(events=events, modes=[support.mode(variables=["one.sex"])])
    record, nurse = put(project, "1", redcap_event_name="one", age=70), sign_in(project, "site_staff")

    submit(nurse, nurse.get(record.form_url(project, "two", "baseline")), age="30")

    assert [held(record)[name] for name in ("one.age", "one.band", "two.age", "two.band")] == ["70", "2", "30", "1"]
    assert nurse.get(record.form_url(project, "two", "randomization")).status_code == 404


def test_a_save_goes_on_only_to_a_page_of_this_record(project, record, url, nurse):
    done = submit(nurse, nurse.get(url), **{"go-to": "https://example.invalid/"})

    assert done.redirect_chain == [(record.url(project), 302)]


def test_users_text_stays_text(sign_in):
    bad = "<script>alert(1)</script>"
    words = dict.fromkeys(("label", "note", "section_header"), bad + escape(bad))
    fields = [replace(each, **words) for each in FIELDS]
    fields += [FieldSpec("pick", "baseline", type="radio", choices_or_formula=f"{bad}, {bad}", **words)]
    project = make_project(fields=fields, blinded=False, modes=[support.mode(variables=["comment", "pick"])])
    record = put(project, bad, bad, comment=bad, pick=bad)
    for role in ("site_staff", "data_manager", "statistician", "designer"):
        client = sign_in(project, role, username="everything")
    urls = [reverse(name, args=["trial", record.pk]) for name in ("record", "randomize", "move_record")]
    urls += [reverse(name, args=["trial"]) for name in ("records", "add_record", "audit", "design")]
    urls += [
        record.form_url(project, "", "baseline"),
        reverse("admin:randomization_design_change", args=[project.designs.get().pk]),
    ]

    pages = [text(client.get(url)) for url in urls]
    support.allocate(project, record)
    pages += [text(client.get(url)) for url in ("/projects/trial/allocations/", "/projects/trial/allocations/1/")]

    assert [(escape(bad) in page, bad in page) for page in pages] == [(True, False)] * len(pages)
