"""The admin's one page for a design."""

import pytest

from randomization.models import Design, Randomization
from tests import support
from tests.html import submit, text

pytestmark = pytest.mark.django_db
TWO_MODES = {
    "mode_field": "cohort",
    "strata": ["cohort", "smoker"],
    "duplicate_fields": ["initials"],
    "site_targets": {"north": 0, "south": 40},
    "eligibility": "[age] >= 1 and\n[age] < 100",
    "modes": [
        support.mode("APC", ["sex", "band"], value="adult", weights={"band": 3}),
        support.mode(ratios=[2, 1], value="child"),
    ],
}


@pytest.fixture
def save(sign_in):
    """Saves the design's page of a project with two modes."""
    project = support.make_project(**TWO_MODES)
    designer = sign_in(project, "designer")

    def saved(**changes):
        page = designer.get(f"/admin/randomization/design/{project.designs.get().pk}/change/")
        return text(submit(designer, page, **{name.replace("__", "-"): value for name, value in changes.items()}))

    saved.project, saved.designer = project, designer
    return saved


def test_saving_it_unchanged_makes_no_version(save):
    before = len(support.entries(save.project, "configured"))

    assert "in force as version 1" in save(eligibility="[age] >= 1 and\r\n[age] < 100")
    assert len(support.entries(save.project, "configured")) == before


def test_one_save_changes_arms_variables_strata_and_targets(save):
    save(
        modes__0__arms__2__DELETE="on",
        modes__0__variables__1__weight="1",
        modes__1__arms__0__ratio="1",
        modes__1__variables__1__reference="band",
        strata__1__DELETE="on",
        site_targets__north="",
    )

    design = Randomization(save.project).version().spec
    assert [(mode.proportional_list, mode.variables, mode.weights) for mode in design.modes] == [
        (["A", "P"], ("sex", "band"), ())
    ] * 2
    assert (design.strata, design.site_targets) == (("cohort",), {"south": 40})


def test_a_mode_is_removed_even_with_a_fault_in_it(save):
    save(modes__0__DELETE="on", modes__0__arms__0__ratio="0", modes__1__value="", mode_field="")

    assert [mode.proportional_list for mode in Randomization(save.project).version().spec.modes] == [["A", "A", "P"]]


@pytest.mark.parametrize(
    ("name", "value", "said"),
    [
        ("modes__1__arms__0__ratio", "0", "greater than or equal to 1"),
        ("modes__1__arms__2__label", "No code", "This field is required"),
        ("modes__0__variables__0__weight", "101", "less than or equal to 100"),
        ("strata__2__reference", "absent", "not one of the available choices"),
        ("site_targets__north", "-1", "greater than or equal to 0"),
        ("modes__0__arms__TOTAL_FORMS", "", "ManagementForm data is missing"),
    ],
)
def test_a_bad_cell_is_explained_with_everything_kept_and_nothing_saved(save, name, value, said):
    before = Design.objects.get().stated_json

    page = save(**{name: value, "modes__1__arms__1__label": "Typed with care"})

    assert (said in page, "Typed with care" in page) == (True, True)
    assert Design.objects.get().stated_json == before


def test_a_sites_target_goes_with_the_site(save):
    south = save.project.sites.get(code="south")

    submit(save.designer, save.designer.get(f"/admin/trials/site/{south.pk}/delete/"))

    assert Randomization(save.project).version().spec.site_targets == {"north": 0}
