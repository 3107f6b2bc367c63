from dataclasses import replace
from datetime import UTC, datetime
from unittest import mock

import pytest
from django.urls import reverse

from randomization.models import Allocation
from tests import support
from tests.html import Page, submit, text
from tests.support import held, make_project, put

pytestmark = pytest.mark.django_db


def page_of(record):
    return reverse("randomize", args=["trial", record.pk])


def arm_label(record):
    return {"A": "Aspirin (A)", "P": "Placebo (P)"}[Allocation.objects.get(record=record).arm]


@pytest.mark.parametrize("blinded", [True, False])
def test_the_button_saves_shows_the_values_asks_and_gives_the_result(sign_in, blinded):
    project = make_project(blinded=blinded)
    record, nurse = put(project, "1", "south", sex="F"), sign_in(project, "site_staff", "south")
    form = nurse.get(record.form_url(project, "", "randomization"))
    save, button, _ = Page(form).main_form.buttons
    assert save == {}

    asked = submit(nurse, form, randomization_complete="2", **button)
    assert "<strong>Female</strong>" in text(asked)
    assert (held(record)["randomization_complete"], Allocation.objects.count()) == ("2", 0)

    with mock.patch("django.utils.timezone.now", return_value=datetime(2026, 1, 2, 20, 4, 5, tzinfo=UTC)):
        result = text(submit(nurse, asked))

    assert "3 Jan 2026, 05:04:05 JST" in result
    assert (arm_label(record) in result, "Hidden, because the trial is blinded" in result) == (not blinded, blinded)
    assert Allocation.objects.values_list("source", "randomized_by").get() == ("button", "site_staff_south")
    assert support.entries(project, "arm_seen") == []


@pytest.mark.parametrize("change", ["variable", "eligibility", "site", "design"])
def test_a_change_between_the_question_and_the_click_asks_again(sign_in, change):
    project = make_project(eligibility="[age] >= 18")
    record, nurse = put(project, "1", sex="F", age=40), sign_in(project, "site_staff")
    asked = nurse.get(page_of(record))
    if change == "design":
        make_project(eligibility="[age] >= 21")
    else:
        put(project, "1", **{"variable": {"sex": "M"}, "eligibility": {"age": 41}, "site": {"site": "south"}}[change])

    again = submit(nurse, asked)

    assert "Please check again" in text(again)
    assert not Allocation.objects.exists()
    assert "is randomized" in text(submit(nurse, again))


def test_a_click_that_confirms_nothing_randomizes_nobody(project, sign_in):
    sign_in(project, "site_staff").post(page_of(put(project, "1", sex="F")))

    assert not Allocation.objects.exists()


def test_a_second_click_shows_the_first_result(project, sign_in):
    record, nurse, colleague = (
        put(project, "1", sex="F"),
        sign_in(project, "site_staff"),
        sign_in(project, "investigator"),
    )
    mine, theirs = nurse.get(page_of(record)), colleague.get(page_of(record))

    assert text(submit(nurse, mine)).count("is randomized") == text(submit(nurse, mine)).count("is randomized") > 0
    assert "Somebody else had already randomized" in text(submit(colleague, theirs))
    assert Allocation.objects.get().randomized_by == "site_staff"


def test_a_refusal_names_the_field_links_to_it_and_is_audited(project, sign_in):
    record = put(project, "1")

    page = sign_in(project, "site_staff").get(page_of(record))

    assert "Sex has no answer." in text(page)
    assert record.form_url(project, "", "baseline") + "#div_id_sex" in Page(page).links
    assert "Confirm and randomize" not in text(page)
    assert support.entries(project, "randomization_refused")[0].details["field"] == "sex"


def test_a_value_calculated_from_a_blank_is_pointed_out(sign_in):
    project = make_project(modes=[support.mode(variables=["band"])])

    page = sign_in(project, "site_staff").get(page_of(put(project, "1", sex="F")))

    assert "Calculated without Age" in text(page)


@pytest.mark.parametrize(
    ("options", "role", "status", "allocated"),
    [
        ({}, "site_staff", "2", True),
        ({}, "site_staff", "1", False),
        ({"on_submit_status": "any"}, "site_staff", "0", True),
        ({"on_submit": "randomization"}, "site_staff", "2", False),
        ({}, "data_manager", "2", False),
    ],
)
def test_submitting_the_chosen_form_randomizes(sign_in, options, role, status, allocated):
    project = make_project(**{"on_submit": "baseline"} | options)
    record, client = put(project, "1"), sign_in(project, role)
    url = record.form_url(project, "", "baseline")

    done = submit(client, client.get(url), sex="F", baseline_complete=status)
    submit(client, client.get(url), age="50")

    assert ("is randomized</h1>" in text(done)) == allocated
    assert list(Allocation.objects.values_list("source", flat=True)) == ["submit"] * allocated
    assert support.entries(project, "randomization_refused") == []


@pytest.mark.parametrize(("reset", "status"), [(True, "0"), (False, "2")])
def test_a_refused_submission_keeps_the_answers(sign_in, reset, status):
    project = make_project(on_submit="baseline", reset_on_refusal=reset)
    record, nurse = put(project, "1"), sign_in(project, "site_staff")

    done = submit(nurse, nurse.get(record.form_url(project, "", "baseline")), comment="typed", baseline_complete="2")

    assert "Sex has no answer." in text(done)
    assert ("put back to Incomplete" in text(done)) == reset
    assert (held(record)["comment"], held(record)["baseline_complete"]) == ("typed", status)
    assert len(support.entries(project, "randomization_refused")) == 1


def test_a_project_that_randomizes_on_submission_has_no_button(sign_in):
    project = make_project(on_submit="baseline")
    record, nurse = put(project, "1", sex="F"), sign_in(project, "site_staff")

    assert ">Randomize<" not in text(nurse.get(record.form_url(project, "", "randomization")))
    assert nurse.post(page_of(record)).status_code == 409


def test_a_batch_takes_only_the_records_that_were_counted_at_own_sites(project, sign_in):
    for name, site, sex in [("b", "north", "F"), ("far", "south", "F"), ("blank", "north", ""), ("a", "north", "M")]:
        put(project, name, site, sex=sex)
    manager = sign_in(project, "data_manager", "north")
    asked = manager.get(reverse("batch", args=["trial"]))
    put(project, "late", sex="F")

    done = submit(manager, asked)

    assert "2 randomized, 1 refused" in text(done)
    assert list(Allocation.objects.order_by("number").values_list("record__name", flat=True)) == ["b", "a"]


def test_each_sight_of_an_arm_is_audited_and_a_pharmacist_sees_only_their_site(project, sign_in):
    near, far = put(project, "near", sex="F"), put(project, "far", "south", sex="F")
    support.allocate(project, near, far)
    sign_in(project, "monitor", username="pat")
    pharmacist = sign_in(project, "pharmacist", "north", username="pat")

    listed = text(pharmacist.get(reverse("allocations", args=["trial"])))
    shown = [arm_label(record) in text(pharmacist.get(record.url(project))) for record in (near, far)]

    assert (arm_label(near) in listed, arm_label(far) in listed, shown) == (True, False, [True, False])
    sights = [(each.actor, each.record, each.details["numbers"]) for each in support.entries(project, "arm_seen")]
    assert sights == [("pat", "near", "1")] * 2


def test_an_open_label_trial_still_conceals_its_diagnostics(sign_in):
    project = make_project(blinded=False)
    record = put(project, "1", sex="F")
    support.allocate(project, record)
    urls = [record.form_url(project, "", "randomization"), reverse("diagnostics", args=["trial", 1])]
    urls += [reverse("download", args=["trial", name]) for name in ("records", "records-unblinded", "diagnostics")]

    def sees(role):
        client = sign_in(project, role)
        return [b"minim_" in client.get(url).getvalue() for url in urls]

    assert sees("statistician") == [True, True, False, True, True]
    assert not any(any(sees(role)) for role in ("site_staff", "pharmacist", "data_manager", "monitor", "designer"))


def test_an_allocation_keeps_the_label_that_its_arm_had(sign_in):
    project = make_project(blinded=False)
    record = put(project, "1", sex="F")
    support.allocate(project, record)
    renamed = [replace(f, choices_or_formula="A, New | P, New") if "P" in f.choices else f for f in support.FIELDS]
    make_project(blinded=False, fields=renamed)
    monitor = sign_in(project, "monitor")

    pages = [text(monitor.get(url)) for url in (record.url(project), "/projects/trial/allocations/")]

    assert [(arm_label(record) in page, "New (" in page) for page in pages] == [(True, False)] * 2


def test_an_unanswered_eligibility_question_is_named(sign_in):
    project = make_project(eligibility="[age] >= 18")

    assert "Go to Age" in text(sign_in(project, "site_staff").get(page_of(put(project, "1", sex="F"))))
