"""Everything reaches a method through its contract, and each method owns its settings."""

import re
import sqlite3
from contextlib import closing

import pytest

from randomization.allocation.method import METHODS
from randomization.design.settings import declared_by
from randomization.design.spec import DesignSpec
from randomization.design.stored import spec_from_json, to_json
from randomization.models import Randomization
from tests import support
from tests.html import submit
from tests.lists import support as lists
from tests.reference import ROOT
from tests.releases.stores import RELEASES, unpack

_ASKS = re.compile(
    r"\b(minimizes|uses_lists|has_virtual_arms)\(|\.method [!=]=|\.method (not )?in |METHODS\[\"|\bListMethod\("
    r"|isinstance\([^)]*(Minimization|List)Settings"
)


def test_at_most_six_lines_outside_the_methods_ask_which_method_it_is():
    own = {type(method).__module__.split(".")[1] for method in METHODS.values()} | {
        "methods",
        "inspector",
        "migrations",
    }
    source = ROOT / "randomization"
    asking = [
        f"{file.relative_to(source)}: {line.strip()}"
        for file in source.rglob("*.py")
        if file.relative_to(source).parts[0] not in own
        for line in file.read_text().splitlines()
        if _ASKS.search(line) and "request.method" not in line
    ]

    assert 0 < len(asking) <= 6, asking


def test_no_two_owners_declare_one_setting():
    names = [
        name for owner in (DesignSpec, *(each.settings for each in METHODS.values())) for name in declared_by(owner)
    ]

    assert len(names) == len(set(names))


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_a_stored_design_is_written_again_with_the_same_bytes(release, tmp_path):
    with closing(sqlite3.connect(unpack(release, tmp_path) / "trialdraw.sqlite3")) as database:
        texts = [text for (text,) in database.execute("SELECT text FROM randomization_designversion")]

    assert len({spec_from_json(text).method for text in texts}) >= 3
    assert [to_json(spec_from_json(text)) for text in texts] == texts


def test_another_methods_setting_is_named_and_has_no_effect(db):
    design = {"method": "list", "field": "arm", "measure": "range", "earlier_values": "current"}

    project, warnings = support.load_project({"randomization": design})

    assert warnings == ["These settings belong to another method, and have no effect: measure."]
    assert '"measure":"totals"' in Randomization(project).version().text


def test_saving_the_admins_page_keeps_the_order_of_a_list_of_fields(sign_in):
    project = support.make_project(initial_random=4, initial_count="fields", initial_count_fields=["smoker", "sex"])
    designer = sign_in(project, "designer")

    submit(designer, designer.get(f"/admin/randomization/design/{project.designs.get().pk}/change/"), target=9)

    design = Randomization(project).version().spec
    assert (design.target, design.counted_by) == (9, ("smoker", "sex"))


def test_the_rule_outlasts_a_change_of_method_and_back_in_the_admin(sign_in):
    project = support.make_project(measure="range", random_factor="S", random_percent=20)
    designer, rule = sign_in(project, "designer"), Randomization(project).version().spec.settings
    url = f"/admin/randomization/design/{project.designs.get().pk}/change/"

    submit(designer, designer.get(url), method="list", show_list_ids="on")
    assert Randomization(project).version().spec.settings.show_list_ids
    assert '"measure":"totals"' in Randomization(project).version().text
    submit(designer, designer.get(url), method="minimization")

    assert Randomization(project).version().spec.settings == rule


@pytest.mark.parametrize("name", ["target", "measure", "earlier_values", "initial_random", "field"])
def test_the_admin_refuses_a_blank_where_a_setting_needs_a_value(sign_in, name):
    project = support.make_project(target=100)
    designer = sign_in(project, "designer")

    page = submit(
        designer, designer.get(f"/admin/randomization/design/{project.designs.get().pk}/change/"), **{name: ""}
    )

    assert "This field is required" in page.text
    assert Randomization(project).version().number == 1


def test_a_designer_who_randomizes_cannot_read_which_settings_of_a_live_design_changed(trial):
    url = f"/admin/randomization/design/{trial.project.designs.get().pk}/history/"
    assert trial.client("designer").get(url).status_code == 200

    support.member(trial.project, "site_staff", username="designer")

    assert trial.client("designer").get(url).status_code == 403


def test_the_ids_of_packs_stay_in_sight_after_a_trial_has_left_its_lists(db, tmp_path):
    project = support.make_project(method="list", show_list_ids=True)
    (tmp_path / "table.csv").write_text("redcap_randomization_number,arm\nK1,A\nK2,P\n")
    assert lists.activate(tmp_path / "table.csv") is None
    support.allocate(project, support.put(project, "1", sex="F"))

    support.allocate(support.make_project(), support.put(project, "2", sex="F"))

    assert [row["list_id"] for row in support.exported("export_allocations", "trial")] == ["K1", ""]
