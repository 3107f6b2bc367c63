"""A design by simple randomization, from a project file or the admin."""

import re
import tomllib

import pytest

from randomization.design.words import in_words
from randomization.models import Randomization
from tests import support
from tests.html import submit, text
from tests.reference import ROOT
from tests.simple.support import simple, simple_project
from trials.errors import Refusal
from trials.models import schema_of

pytestmark = pytest.mark.django_db


def test_the_manuals_example_loads_without_a_warning_and_randomizes():
    (example,) = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/simple.md").read_text(), re.DOTALL)

    project, warnings = support.load_project(tomllib.loads(example))
    support.import_rows(project, [{"record_id": "1"}])

    assert warnings == []
    assert support.command("randomize", "trial", "1")[1] is None
    assert support.diagnostics_of(project.run.records.get())["probabilities"] == {"A": 2 / 3, "P": 1 / 3}


@pytest.mark.parametrize(
    ("design", "named"),
    [
        ({"modes": []}, "Simple randomization needs its arms"),
        (simple("A"), "at least two arms"),
        (simple("AA"), "used twice"),
        (simple("AX"), "not one of the choices"),
        (simple(ratios=[1, 0]), "ratio"),
        ({"modes": [support.mode(variables=[])] * 2}, "Only minimization has several modes"),
    ],
)
def test_it_needs_one_mode_with_sound_arms(design, named):
    with pytest.raises(Refusal, match=named):
        support.make_project(**simple() | design)


def test_variables_and_minimizations_settings_draw_warnings_and_are_not_asked_of_a_participant():
    design = {"method": "simple", "field": "arm", "measure": "range", "modes": [support.mode(variables=["sex"])]}

    project, warnings = support.load_project({"randomization": design})
    support.import_rows(project, [{"record_id": "1"}])

    assert "Variables affect only minimization." in warnings
    assert any("no effect: measure" in each for each in warnings)
    assert support.allocate_all(project)[0].failure is None


def test_an_exported_project_file_gives_the_same_design(tmp_path):
    project = simple_project("PA", [1, 2], strata=["sex"])

    assert support.command("export_project", "trial", "--out", tmp_path)[1] is None
    assert support.command("import_project", tmp_path / "project.toml")[1] is None

    assert tomllib.loads((tmp_path / "project.toml").read_text())["randomization"]["method"] == "simple"
    assert project.design_versions.count() == 1


def test_the_admin_offers_it(sign_in):
    project = support.make_project(measure="range")
    designer = sign_in(project, "designer")

    submit(designer, designer.get(f"/admin/randomization/design/{project.designs.get().pk}/change/"), method="simple")

    assert Randomization(project).version().spec.method == "simple"
    assert "by simple randomization" in text(designer.get("/projects/trial/design/"))


def test_its_words_give_the_ratio_and_say_that_strata_are_not_balanced():
    project = simple_project(ratios=[2, 1], strata=["sex"])

    words = in_words(Randomization(project).version().spec, schema_of(project))

    assert "Aspirin (A) and Placebo (P) in the ratio 2:1, by simple randomization" in words["Arms and chances"][0]
    assert words["Arms and chances"][-2].startswith("Each allocation records Sex. The ratio is the same")
