import io
import zipfile

import pytest
from django.contrib import admin
from django.contrib.auth.models import User
from django.forms import Select
from django.urls import reverse
from pytest_django.asserts import assertHTMLEqual

from randomization.models import Randomization
from tests import support
from tests.html import Page, submit, text
from tests.support import make_project, put
from trials.admin.scoped import ScopedAdmin
from trials.admin.widgets import LongSelect
from trials.models import AuditEntry, Field, Project, schema_of

pytestmark = pytest.mark.django_db
SCOPED = [model for model, each in admin.site._registry.items() if isinstance(each, ScopedAdmin)]


@pytest.fixture
def designer(project, sign_in):
    return sign_in(project, "designer")


def url(thing, view="change"):
    arguments = [] if isinstance(thing, type) else [thing.pk]
    return reverse(f"admin:{thing._meta.app_label}_{thing._meta.model_name}_{view}", args=arguments)


def add_page(client, project, model):
    return client.get(f"/admin/{model}/add/?project={project.pk}")


def test_a_designer_reaches_nothing_of_another_project(project, designer):
    events = [{"name": "one", "forms": ["baseline", "randomization"]}]
    other = make_project("other", events=events)
    support.member(other, "monitor")

    for model in SCOPED:
        path = admin.site._registry[model].project_path
        theirs = model.objects.filter(**{path: other.pk}).first()
        assert theirs not in designer.get(url(model, "changelist")).context["cl"].queryset
        for view in ("change", "history", "delete"):
            assert designer.get(url(theirs, view)).status_code in (302, 403), (model, view)
        if model is not Project:
            assert "to which project?" in text(designer.get(f"{url(model, 'add')}?project={other.pk}"))
    assert [designer.get(url(other, view)).status_code for view in ("export", "afresh")] == [404, 404]
    assert designer.get(url(User, "changelist")).status_code == 403
    assert len(SCOPED) == 7


def test_choices_offer_only_this_projects_things(project, designer):
    make_project("other", fields=[*support.FIELDS, support.FieldSpec("theirs", "their_form")])

    options = Page(designer.get(url(project.designs.get()))).main_form.options

    assert options["modes-0-variables-0-reference"] == [
        *("", support.SITE, "initials", "age", "band", "sex", "cohort", "smoker", "seen_on", "comment")
    ]
    assert len(Page(add_page(designer, project, "trials/field")).main_form.options["form"]) == 3
    assert len(Page(add_page(designer, project, "trials/member")).main_form.options["sites"]) == 2


def test_a_new_project_belongs_to_its_maker_and_can_take_records(designer):
    submit(designer, designer.get(url(Project, "add")), title="New", slug="new")

    project = Project.objects.get(slug="new")
    assert project.members.get().role == "designer"
    assert schema_of(project).record_field == "record_id"
    assert support.verification(project) is None


def test_a_failing_draft_is_saved_and_shown_while_the_version_in_force_stays(project, designer):
    page = submit(designer, designer.get(url(project.designs.get())), **{"modes-0-arms-1-code": "A"})

    assert "The arm code &quot;A&quot; is used twice" in text(page)
    assert "Version 1 stays in force" in text(page)

    page = submit(designer, designer.get(url(project.designs.get())), **{"modes-0-arms-1-code": "C"})
    assert "in force as version 2" in text(page)
    assert Randomization(project).version().spec.modes[0].codes == ["A", "C"]


def test_a_change_that_would_break_the_design_is_refused_above_what_was_typed(project, designer):
    put(project, "1")
    sex = project.fields.get(name="sex")

    page = submit(designer, designer.get(url(sex)), name="gender", note="typed with care")

    assert "would break design version 1" in text(page)
    assert Page(page).main_form.data["note"] == "typed with care"
    assert "sex" in schema_of(support.shell(project).project).fields


def test_what_holds_data_cannot_be_deleted_and_no_record_is_named(project, designer):
    put(project, "secret-name", comment="kept")
    comment = project.fields.get(name="comment")

    assert "would be lost" in text(submit(designer, designer.get(url(comment, "delete"))))
    assert "cannot be removed" in text(submit(designer, designer.get(url(comment.form, "delete"))))
    protected = text(designer.get(url(project.sites.get(code="north"), "delete")))
    assert ("Records of this project" in protected, "secret-name" in protected) == (True, False)
    assert "was deleted" in text(submit(designer, designer.get(url(project.fields.get(name="seen_on"), "delete"))))


def test_saving_a_page_unchanged_changes_nothing(designer):
    fields = [
        *support.FIELDS,
        support.FieldSpec("x", "baseline", section_header="a\nb", label="c\nd", validation="email"),
    ]
    project = make_project(fields=fields)
    before = AuditEntry.objects.filter(chain=project.pk).count()

    for thing in (
        project,
        project.fields.get(name="x"),
        project.forms.first(),
        project.designs.get(),
    ):
        assert "was changed successfully" in text(submit(designer, designer.get(url(thing))))

    assert AuditEntry.objects.filter(chain=project.pk).count() == before


@pytest.mark.parametrize(
    ("model", "data", "said"),
    [
        ("trials/site", {"code": "NORTH"}, "already has a site"),
        ("trials/form", {"name": "Visit 1"}, "lower-case letters"),
        ("trials/form", {"name": "x", "fields-0-name": "sex"}, "already has a field sex"),
        ("trials/form", {"name": "x", "fields-0-name": "y", "fields-1-name": "y"}, "Two fields are named y"),
        ("trials/form", {"name": "x", "fields-0-name": "y", "fields-0-type": "radio"}, "y needs choices"),
        ("trials/member", {"username": "new", "role": "monitor", "all_sites": "on"}, "needs a password"),
        ("trials/member", {"username": "new", "password": "weak", "role": "monitor", "all_sites": "on"}, "too weak"),
        ("trials/member", {"username": "designer", "password": "x", "role": "monitor"}, "keeps its own password"),
        ("trials/member", {"username": "designer", "role": "designer"}, "already has this role"),
        ("trials/member", {"username": "designer", "role": "monitor", "sites": []}, "Either tick this"),
    ],
)
def test_bad_input_is_explained_and_stores_nothing(project, designer, model, data, said):
    before = AuditEntry.objects.count()

    assert said in text(submit(designer, add_page(designer, project, model), **{"sites": []} | data))
    assert AuditEntry.objects.count() == before


def test_a_project_goes_out_and_comes_in_by_page_but_never_over_somebody_elses(project, designer):
    archive = zipfile.ZipFile(io.BytesIO(designer.get(url(project, "export")).getvalue()))
    make_project("theirs")

    def upload(slug):
        files = {"project_file": io.BytesIO(archive.read("project.toml").replace(b'"trial"', f'"{slug}"'.encode()))}
        files["dictionary"] = io.BytesIO(archive.read("dictionary.csv"))
        return text(submit(designer, designer.get(url(Project, "import")), **files))

    assert "has been imported" in upload("copy")
    assert "not yours" in upload("theirs")


def test_starting_afresh_opens_a_new_run(project, designer):
    put(project, "1")

    submit(designer, designer.get(url(project, "afresh")), reason="Second round of testing")

    assert support.shell(project).project.run.records.count() == 0
    assert support.entries(project, "run_opened")[-1].details["reason"] == "Second round of testing"


def test_a_superusers_change_to_an_account_is_audited(project, admin_client):
    user = support.member(project, "monitor")

    submit(admin_client, admin_client.get(url(user)), is_superuser="on")

    entry = AuditEntry.objects.filter(chain=0).latest("sequence")
    assert (entry.actor, entry.details["user"], "superuser: True" in entry.details["change"]) == (
        "admin",
        "monitor",
        True,
    )


def test_a_page_opened_before_a_colleagues_change_does_not_undo_it_unseen(project, designer):
    first, second = (designer.get(url(project.designs.get())) for _ in range(2))
    submit(designer, first, eligibility="[age] >= 18")

    refused = submit(designer, second, initial_random="5")

    assert "changed after this page was opened" in text(refused)
    assert Page(refused).main_form.data["initial_random"] == "5"
    assert Randomization(project).version().spec.eligibility == "[age] >= 18"


@pytest.mark.parametrize("value", [None, "", 7, '"><b>', "absent"])
def test_a_long_select_is_drawn_as_djangos_own(value):
    choices = [("", "None"), (7, "Seven & <i>more</i>"), ('"><b>', "{0} %s")]
    ours, theirs = (
        kind({"aria-label": 'A "label"'}, choices).render("field", value, {"id": "id_field", "required": True})
        for kind in (LongSelect, Select)
    )
    assertHTMLEqual(ours, theirs)


def test_the_page_that_deletes_a_form_lists_its_fields_but_no_nameless_row(sign_in):
    project = make_project(events=[{"name": "one", "forms": ["baseline", "randomization"]}])
    page = text(sign_in(project, "designer").get(url(project.forms.get(name="baseline"), "delete")))

    assert "Event-form relationships: 1" in page
    assert url(Field.objects.get(name="sex")) in page
    assert "object (" not in page


def test_a_page_does_not_ask_for_each_of_its_fields_who_is_a_designer(project, designer, django_assert_max_num_queries):
    with django_assert_max_num_queries(80):
        assert designer.get(url(project.designs.get())).status_code == 200
