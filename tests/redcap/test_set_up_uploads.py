"""The files of a set-up: their encoding, their choices, and their wait between preview and confirmation."""

from datetime import timedelta

import pytest
from django.db.models import F
from django.urls import reverse

from tests import support
from tests.html import submit, text, upload
from tests.redcap import study
from tests.redcap.study import field
from trials.dictionary.file import write_dictionary
from trials.errors import Refusal
from trials.jobs import running
from trials.models import Event, Field, HeldUpload

pytestmark = pytest.mark.django_db
WITH_POLISH = write_dictionary([*study.FIELDS, field("town", label="Łódź")])


@pytest.fixture
def previewed(sign_in):
    project = study.load()
    designer = sign_in(project, "designer")
    page = designer.get(reverse("admin:trials_project_dictionary", args=[project.pk]))
    dictionary = upload("d.csv", WITH_POLISH.encode("cp1250"))
    return project, designer, submit(designer, page, dictionary=dictionary, encoding="windows-1250")


def test_an_upload_is_kept_with_its_encoding_until_it_is_confirmed(previewed):
    _, designer, page = previewed
    assert HeldUpload.objects.count() == 1

    submit(designer, page)

    assert (Field.objects.get(name="town").label, HeldUpload.objects.count()) == ("Łódź", 0)


def test_nobody_else_can_confirm_it(previewed, admin_client):
    assert "no longer kept" in text(submit(admin_client, previewed[2]))
    assert (Field.objects.filter(name="town").count(), HeldUpload.objects.count()) == (0, 1)


def test_it_is_removed_if_nobody_confirms_it(previewed):
    _, designer, page = previewed
    running.sweep()
    assert HeldUpload.objects.update(uploaded_at=F("uploaded_at") - timedelta(hours=3)) == 1

    assert "no longer kept" in text(submit(designer, page))
    running.sweep()
    assert not HeldUpload.objects.exists()


def test_one_encoding_covers_a_project_file_and_all_that_it_names(tmp_path):
    files = {
        "p.toml": 'format = 1\nslug = "pl"\ntitle = "Żuk"\ndictionary = "d.csv"\nevents_file = "e.csv"',
        "d.csv": WITH_POLISH,
        "e.csv": "event_name,unique_event_name\nDzień 1,day_1_arm_1",
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content.encode("cp1250"))

    assert "--encoding" in support.command("import_project", tmp_path / "p.toml")[1]
    assert "Imported pl: Żuk" in support.command("import_project", tmp_path / "p.toml", "--encoding", "cp1250")[0]
    assert (Field.objects.get(name="town").label, Event.objects.get().label) == ("Łódź", "Dzień 1")


def test_choice_fields_with_no_choices_load_with_a_warning_and_hold_up_no_form(sign_in):
    empty = [field(f"no_{kind}", kind, required=True) for kind in ("radio", "dropdown", "checkbox")]
    fields = [study.FIELDS[0], *empty, field("weight")]

    project, (warning,) = support.load_project({"sites": study.SITES}, fields)

    assert "choice fields with no choices (no_radio, no_dropdown, no_checkbox)" in warning
    record, staff = support.put(project, "1", no_radio="3"), sign_in(project, "site_staff")
    page = staff.get(record.form_url(project, "", "visit"))
    assert 'name="no_' not in text(page)
    submit(staff, page, weight="80", visit_complete="2")
    assert support.held(record).items() >= {"no_radio": "3", "visit_complete": "2"}.items()


def test_a_design_cannot_use_a_field_with_no_choices():
    with pytest.raises(Refusal, match="empty"):
        study.load([*study.FIELDS, field("empty", "radio")], strata=["empty"])


def test_a_field_cannot_lose_all_the_choices_that_records_hold():
    support.put(study.load([*study.FIELDS, field("side", "radio", "1, Left")]), "1", side=1)

    with pytest.raises(Refusal, match="side that would no longer be among its codes"):
        study.load([*study.FIELDS, field("side", "radio")])


def test_an_uncoded_choice_among_coded_ones_is_named():
    fields = [study.FIELDS[0], field("side", "radio", "1, Left | right side | 2, Both"), field("w", "radio", "A | B")]

    _, (warning,) = support.load_project({}, fields)

    assert warning.startswith('Among the coded choices of side, "right side" has no code')


@pytest.mark.parametrize(("choices", "said"), [("", "needs choices"), ("1, Left | right | 2, Both", "has no code")])
def test_such_choices_cannot_be_typed_in_the_admin(sign_in, choices, said):
    designer = sign_in(study.load(), "designer")
    page = designer.get(reverse("admin:trials_field_change", args=[Field.objects.get(name="ward").pk]))

    assert said in text(submit(designer, page, choices_or_formula=choices))
