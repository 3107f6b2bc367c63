"""A locked trial's set-up cannot change, by any way in."""

import io

import pytest

from tests import support
from tests.html import Page, submit, text
from trials.actions.set_up.configuration import configuring, snapshot
from trials.errors import Refusal

pytestmark = pytest.mark.django_db
LOCKED = "This trial is locked, so its set-up cannot change"


def pages_of(project):
    field, site = project.fields.get(name="comment"), project.sites.first()
    return {
        f"trials/project/{project.pk}/change/": {"title": "Another"},
        f"trials/project/{project.pk}/change/?": {"time_zone": "Asia/Tokyo"},
        f"trials/site/{site.pk}/change/": {"name": "Another"},
        f"trials/site/{site.pk}/delete/": {},
        f"trials/site/add/?project={project.pk}": {"code": "east"},
        f"trials/form/{field.form_id}/change/": {"label": "Another"},
        f"trials/field/{field.pk}/change/": {"position": field.position + 1},
        f"trials/field/{field.pk}/delete/": {},
        f"trials/event/add/?project={project.pk}": {"name": "later", "forms": [field.form_id]},
        f"randomization/design/{project.designs.get().pk}/change/": {"target": 5},
    }


def test_the_admin_offers_no_save_and_refuses_a_page_opened_earlier(trial):
    designer, pages = trial.client("designer"), pages_of(trial.project)
    opened = {path: designer.get(f"/admin/{path}") for path in pages}
    trial.set_status("locked")
    before = snapshot(trial.project)

    for path, changes in pages.items():
        now = designer.get(f"/admin/{path}", follow=True)
        assert (LOCKED in text(now), Page(now).main_form.buttons) == (True, []), path
        assert "successfully" not in text(submit(designer, opened[path], **changes)), path

    assert snapshot(support.shell(trial.project).project) == before
    assert "Add site" not in text(designer.get(f"/admin/trials/site/?project={trial.project.pk}"))


def test_files_are_refused_by_command_and_by_page(trial, tmp_path):
    support.command("export_project", "trial", "--out", tmp_path)
    file, dictionary, designer = tmp_path / "project.toml", tmp_path / "dictionary.csv", trial.client("designer")
    file.write_text(file.read_text().replace("A trial", "Another"))
    trial.set_status("locked")

    assert LOCKED in support.command("import_project", file)[1]
    assert LOCKED in support.command("import_dictionary", "trial", dictionary)[1]
    uploads = {"project_file": io.BytesIO(file.read_bytes()), "dictionary": io.BytesIO(dictionary.read_bytes())}
    assert LOCKED in text(submit(designer, designer.get("/admin/trials/project/import/"), **uploads))
    assert support.shell(trial.project).project.title == "A trial"


@pytest.mark.parametrize("change", [{"title": "Another"}, {"time_zone": "Asia/Tokyo"}, {"require_second_factor": True}])
def test_any_other_caller_is_refused(trial, change):
    trial.set_status("locked")

    with pytest.raises(Refusal, match=LOCKED), configuring(trial.project, "tester"):
        type(trial.project).objects.update(**change)


def test_an_inspector_can_still_be_admitted(trial):
    trial.set_status("locked")
    designer = trial.client("designer")
    page = designer.get(f"/admin/trials/member/add/?project={trial.project.pk}")

    added = submit(designer, page, username="inspector", password=support.PASSWORD, role="monitor", all_sites="on")

    assert "added successfully" in text(added)
