"""Set-ups of several randomizations that cannot work are refused by name."""

import pytest

from randomization.design import amendments
from randomization.design.freezing import review
from randomization.models import Randomization
from tests import support
from tests.platform.support import COIN, DIET, FIELDS, make_project
from trials.errors import Refusal

pytestmark = pytest.mark.django_db
LATER = COIN | {"after": "main"}
OPEN = {"blinded": False, "time_field": "first_at"}
ON_ARM = {"eligibility": '[arm] = "A"'}
BY_MODE = {"method": "minimization", "mode_field": "arm", "modes": [support.mode("HN", value=each) for each in "AP"]}
RULED = [{"arms": [{"code": "H", "available_if": '[arm] = "A"'}, {"code": "N"}]}]
BY_ARM = [{"name": "randomization", "type": "[arm]"}]
BLIND_RULE = "heparin: A rule or the mode reads arm, the blinded arm of main"


@pytest.mark.parametrize(
    ("main", "heparin", "diet", "said"),
    [
        ({"after": "diet"}, LATER, {"after": "heparin"}, "main comes after diet, diet comes after heparin and"),
        ({"after": "heparin"}, {"together_with": "main"}, {}, "main comes after heparin and heparin is made together"),
        ({}, {"together_with": "diet"}, {"together_with": "heparin"}, "diet: It is in a circle"),
        ({}, {"after": "heparin"}, {}, "heparin: after names this randomization itself"),
        ({}, {"after": "mian"}, {}, 'heparin: after names "mian", which is not a randomization of this project'),
        ({}, {"together_with": "mian"}, {}, 'heparin: together_with names "mian"'),
        ({}, {"together_with": "main", "after": "diet"}, {}, "cannot have both together_with and after"),
        ({}, {"together_with": "main", "on_submit": "randomization"}, {}, "cannot have an on_submit form of its own"),
        ({}, {}, {"field": "second", "modes": COIN["modes"]}, "diet: The randomization heparin fills second too"),
        (OPEN, {"time_field": "first_at"}, {}, "The randomization heparin fills first_at too"),
        ({}, LATER | ON_ARM, {}, BLIND_RULE),
        ({}, LATER | BY_MODE, {}, BLIND_RULE),
        ({}, LATER | {"modes": RULED}, {}, BLIND_RULE),
        ({}, LATER | {"duplicate_fields": ["arm"], "strata": ["arm"]}, {}, "It cannot use arm in this way"),
        ({}, LATER | {"method": "list", "strata": ["arm"], "show_list_ids": True}, {}, "Turn show_list_ids off"),
        ({}, LATER | {"strata": ["arm"], "kits": True, "visits": BY_ARM}, {}, "It cannot use arm in this way"),
        (OPEN, ON_ARM, {}, 'heparin: It uses arm, which the randomization main fills. That takes after = "main"'),
        (OPEN, {"together_with": "main", "strata": ["arm"]}, {}, "It uses arm, which the randomization main fills"),
        ({"number_field": "first_at"}, LATER | {"strata": ["first_at"]}, {}, "Of the randomization main, it can"),
    ],
)
def test_the_project_file_is_refused(main, heparin, diet, said):
    with pytest.raises(Refusal) as refused:
        make_project(main, heparin=COIN | heparin, diet=DIET | diet)

    assert said in str(refused.value)


def test_a_design_that_relates_to_no_other_keeps_its_bytes():
    text = Randomization(make_project()).version().text

    assert not any(f'"{key}"' in text for key in ("together_with", "after", "earlier"))


def test_one_may_read_whatever_is_made_before_it_however_indirectly():
    later = DIET | {"after": "main", "strata": ["second"], **ON_ARM}
    project = make_project(OPEN, diet=later, heparin=COIN | {"together_with": "main"})

    assert Randomization(project, "diet").version().spec.earlier == {
        "arm": {"randomization": "main", "holds": "open-label arm"},
        "second": {"randomization": "heparin", "holds": "blinded arm"},
    }


def redrafted(project, main, **named):
    document = {"slug": "trial", "randomization": support.DESIGN | main, "randomizations": named}
    return support.load_project(document, FIELDS)[0]


def test_an_amendment_that_would_break_another_waits_for_that_one():
    project = make_project(OPEN, heparin=LATER | {"eligibility": '[first_at] <> ""'})
    support.go_live(project)

    project = redrafted(project, {"blinded": False}, heparin=LATER)

    (obstacle,) = amendments.obstacles(Randomization(project))
    assert obstacle.startswith(
        "It would break the randomization heparin, which must be amended first. It reads first_at"
    )
    assert amendments.obstacles(Randomization(project, "heparin")) == []


def test_one_cannot_be_added_before_the_one_that_it_waits_for():
    project = make_project()
    support.go_live(project)

    project = redrafted(project, {}, heparin=LATER, diet=DIET | {"after": "heparin"})

    assert "heparin, which is not in force yet" in amendments.obstacles(Randomization(project, "diet"))[0]


BALANCED = LATER | {"method": "minimization", "blinded": False, "modes": [support.mode("HN", ["arm"])]}


@pytest.mark.parametrize("later", [BALANCED, LATER | {"method": "list", "blinded": False, "strata": ["arm"]}])
def test_an_open_one_that_balances_on_a_blinded_arm_cannot_go_live(later):
    project = make_project(heparin=later)

    assert "cannot be used in a live trial" in str(review(Randomization(project, "heparin")).warnings)
    with pytest.raises(Refusal, match="could guess which participants share one"):
        support.go_live(project)


@pytest.mark.parametrize(
    ("cure", "is_refused"),
    [
        ({}, True),
        ({"blinded": True}, False),
        ({"modes": [support.mode("HN", ["sex"])]}, False),
        ({"may_hint_at_blinded_arm": True}, False),
    ],
)
def test_nor_can_an_amendment_bring_one_in_until_a_cure_is_taken(cure, is_refused):
    project = make_project()
    support.go_live(project)

    obstacles = amendments.obstacles(Randomization(redrafted(project, {}, heparin=BALANCED | cure), "heparin"))

    assert ("could guess" in str(obstacles)) if is_refused else obstacles == []
