"""Everything reaches a method through its contract, and each method owns its settings."""

import re
import sqlite3
from contextlib import closing

import pytest

from randomization.allocation.method import METHODS
from randomization.design.settings import declared_by
from randomization.design.spec import DesignSpec
from randomization.design.stored import spec_from_json, to_json
from randomization.models import Design, version_in_force
from tests import support
from tests.html import submit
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
    assert '"measure":"totals"' in version_in_force(project).text


def test_the_admin_keeps_only_the_chosen_methods_settings(sign_in):
    project = support.make_project(measure="range")
    designer = sign_in(project, "designer")
    page = designer.get(f"/admin/randomization/design/{project.design.pk}/change/")

    submit(designer, page, method="list", show_list_ids="on")

    assert "measure" not in Design.objects.get().stated
    assert version_in_force(project).spec.settings.show_list_ids


def test_saving_the_admins_page_keeps_the_order_of_a_list_of_fields(sign_in):
    project = support.make_project(initial_random=4, initial_count="fields", initial_count_fields=["smoker", "sex"])
    designer = sign_in(project, "designer")

    submit(designer, designer.get(f"/admin/randomization/design/{project.design.pk}/change/"), target=9)

    design = version_in_force(project).spec
    assert (design.target, design.counted_by) == (9, ("smoker", "sex"))
