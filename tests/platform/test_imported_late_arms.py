"""An imported arm that opened or closed partway must say so, or it is compared with the wrong controls."""

from datetime import date, timedelta

import pytest

from tests import support
from tests.platform.availability import DX, METHODS, UC, kept, make_project
from trials.actions.importing.import_records import ImportOptions, import_records
from trials.errors import Refusal

pytestmark = pytest.mark.django_db
AZ = {"code": "AZ"}
WITHOUT, WITH = ["UC", "DX"] * 20, ["AZ", "UC", "DX"] * 5


def rows(arms, days_apart=1):
    days = (date(2020, 1, 1) + timedelta(at * days_apart) for at in range(len(arms)))
    return [
        {"record_id": at, "sex": "F", "arm": arm, "when": f"{day} 09:00", "seen_on": day}
        for at, (arm, day) in enumerate(zip(arms, days, strict=True), 1)
    ]


def take_over(project, given, unblinded=True, **options):
    access, options = support.shell(project, unblinded), ImportOptions(with_allocations=True, **options)
    return import_records(access, support.as_csv(given), "records.csv", options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("arms", "stretch"), [(WITHOUT + WITH, "first 40"), (WITH + WITHOUT, "last 42"), (WITHOUT, "first 40")]
)
def test_it_is_refused_with_the_arm_the_stretch_and_the_cure(method, arms, stretch):
    project = make_project(method, (UC, DX, AZ))

    with pytest.raises(Refusal, match=f"Azithromycin.* none of the {stretch} allocations.*available_if") as refusal:
        take_over(project, rows(arms)[::-1])

    assert len(refusal.value.problems) == 1
    assert not project.run.records.exists()


@pytest.mark.parametrize("others", [(UC, DX), (UC,)], ids=["three arms", "one was dropped"])
def test_a_rule_cures_it(others):
    with pytest.raises(Refusal, match="first 40"):
        take_over(make_project(arms=(*others, AZ)), rows(WITHOUT + WITH))
    project = make_project(arms=(*others, AZ | {"available_if": '[seen_on] >= "2020-02-10"'}))

    take_over(project, rows(WITHOUT + WITH))

    assert ["AZ" in each for each in kept(project)] == [False] * 40 + [True] * 15


def test_somebody_blinded_is_told_neither_the_arm_nor_the_stretch():
    with pytest.raises(Refusal, match="--unblinded") as refusal:
        take_over(make_project(arms=(UC, DX, AZ), blinded=True), rows(WITHOUT + WITH), unblinded=False)

    assert not any(word in str(refusal.value) for word in ("AZ", "Azithromycin", "40", "first"))


@pytest.mark.parametrize(
    ("design", "given", "options"),
    [
        pytest.param({}, rows(WITHOUT[2:] + WITH), {}, id="chance could do it"),
        pytest.param({"arms": (UC | {"ratio": 2}, DX, AZ)}, rows(WITHOUT + WITH), {}, id="a small ratio"),
        pytest.param({}, rows(WITHOUT + WITH, days_apart=0), {}, id="equal times"),
        pytest.param({}, [row | {"when": ""} for row in rows(WITHOUT + WITH)], {}, id="no order"),
        pytest.param({}, rows(WITHOUT + WITH), {"order_by": "file"}, id="file order"),
        pytest.param({"control": ""}, rows(WITHOUT + WITH), {}, id="no control"),
        pytest.param({"arms": (UC, DX)}, rows(WITH + WITHOUT), {}, id="a dropped arm"),
        pytest.param({"arms": (UC, DX)}, rows(["UC"] * 30 + WITHOUT), {}, id="two arms"),
    ],
)
def test_what_proves_nothing_or_has_no_cure_is_taken(design, given, options):
    project = make_project("simple", **{"arms": (UC, DX, AZ)} | design)

    take_over(project, given, **options)

    assert project.run.allocations.count() == len(given)
