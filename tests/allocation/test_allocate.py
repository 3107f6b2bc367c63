from dataclasses import replace
from unittest import mock

import pytest
from django.core.exceptions import PermissionDenied
from django.db import connection
from django.test.utils import CaptureQueriesContext

from randomization.allocation import allocate as action
from randomization.allocation.ledger import Journal
from randomization.models import Allocation
from tests import support
from tests.support import allocate, diagnostics_of, make_project, mode, put
from trials.access import Access
from trials.actions.set_up.projects import open_run
from trials.dictionary.schema import SITE
from trials.errors import Refusal
from trials.models import Project

pytestmark = pytest.mark.django_db


def earlier(project, *rows):
    named = [{"record_id": f"e{at}", SITE: "north", **row} for at, row in enumerate(rows)]
    support.import_rows(project, named, with_allocations=True)


def base_totals(project, name="new", **values):
    record = put(project, name, **values)
    allocate(project, record)
    return diagnostics_of(record)["minim_totals"]["base"]


def test_a_worked_case():
    project = make_project(strata=[SITE], modes=[mode("AP", ["sex", "band"], [2, 1])])
    earlier(
        project,
        {"sex": "F", "age": 70, "arm": "A"},
        {"sex": "F", "age": 30, "arm": "A"},
        {"sex": "F", "age": 80, "arm": "P"},
        {"sex": "F", "age": 80, "arm": "C"},
        {"sex": "F", "age": 80, "arm": "A", SITE: "south"},
    )
    record = put(project, "new", sex="F", age=66)

    (outcome,) = allocate(project, record)

    found = diagnostics_of(record)
    del found["minim_totals"]["random"], found["bogus_value"]
    assert (outcome.number, Allocation.objects.get(record=record).arm) == (6, "A")
    assert found == {
        "num": 6,
        "stratify": True,
        "minim_multi": False,
        "strata_values": {SITE: "north"},
        "strata_records": 4,
        "codes_full": ["A", "A", "P"],
        "minim_values": {"sex": "F", "band": "2"},
        "minim_totals": {
            "fields": {"A": {"sex": 2, "band": 1}, "P": {"sex": 1, "band": 1}},
            "base": {"A": 3, "P": 2},
            "final": {"A": 3, "P": 4},
        },
        "minim_alloc": ["A", "P"],
        "minim_random": "none",
        "probabilities": {"A": 1, "P": 0},
        "design_version": 1,
    }


def test_numbers_match_by_value_and_text_exactly():
    project = make_project(modes=[mode("AP", ["age", "comment"])])
    earlier(project, {"age": "07", "comment": "01", "arm": "A"}, {"age": "70", "comment": "1", "arm": "P"})

    assert base_totals(project, age="7", comment="1") == {"A": 1, "P": 1}


def test_long_text_matches_only_itself():
    project = make_project(modes=[mode("AP", ["comment"])], strata=["comment"])
    earlier(project, {"comment": "x" * 9000, "arm": "A"}, {"comment": "x" * 8999 + "y", "arm": "P"})

    assert base_totals(project, comment="x" * 9000) == {"A": 1, "P": 0}


@pytest.mark.parametrize(("option", "expected"), [("current", {"A": 0, "P": 1}), ("as_randomized", {"A": 1, "P": 0})])
def test_earlier_records_count_with_the_values_that_the_design_asks_for(option, expected):
    project = make_project(earlier_values=option)
    earlier(project, {"sex": "F", "smoker": 1, "arm": "A"}, {"sex": "M", "smoker": 0, "arm": "P"})
    put(project, "e0", sex="M", smoker=0)
    put(project, "e1", sex="F", smoker=1)
    make_project(earlier_values=option, modes=[mode("AP", ["smoker"])])

    assert base_totals(project, smoker=1) == expected
    assert Allocation.objects.get(number=1).inputs == '{"sex":"F"}'
    assert support.verification(project) is None


def test_strata_mode_and_variables_may_each_come_from_another_event():
    events = [{"name": name, "forms": ["baseline", "randomization"]} for name in ("first", "second", "third")]
    windows = {key: f"third.{name}" for key, name in support.DESIGN.items() if key.endswith("field")}
    modes = [mode("AP", ["first.sex", "second.sex"], value="adult"), mode("AC", ["first.sex"], value="child")]
    project = make_project(
        events=events,
        **windows,
        strata=["second.smoker"],
        mode_field="third.cohort",
        modes=modes,
        eligibility="[first][age] > 5 and [age] > 50",
    )
    put(project, "1", redcap_event_name="first", sex="F", age=6)
    put(project, "1", redcap_event_name="second", smoker=0)
    record = put(project, "1", redcap_event_name="third", cohort="adult", age=51, sex="M")
    assert allocate(project, record)[0].failure.field == "second.sex"

    put(project, "1", redcap_event_name="second", sex="M")
    allocate(project, record)

    found = diagnostics_of(record)
    assert found["minim_values"] == {"first.sex": "F", "second.sex": "M"}
    assert (found["strata_values"], found["minim_mode"], found["minim_mode_value"]) == (
        {"second.smoker": "0"},
        1,
        "adult",
    )
    rows = support.exported("export_records", "trial", "--unblinded")
    assert [bool(row["arm"]) for row in rows] == [False, False, True]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "II----"),
        ({"initial_count": "stratum"}, "II-II-"),
        ({"initial_count": "fields", "initial_count_fields": ["smoker"]}, "III-I-"),
    ],
)
def test_initial_random_allocations_are_counted_three_ways(options, expected):
    project = make_project(strata=[SITE], initial_random=2, **options)
    people = zip(["north"] * 3 + ["south"] * 3, "010011", strict=True)
    records = [put(project, str(at), site, sex="F", smoker=smoker) for at, (site, smoker) in enumerate(people)]

    allocate(project, *records)

    random = [diagnostics_of(record)["minim_random"] for record in records]
    assert "".join("-" if each == "none" else "I" for each in random) == expected


def test_refusals_come_in_order_are_audited_and_use_no_number():
    project = make_project(
        eligibility="[age] >= 18", strata=["smoker"], mode_field="cohort", modes=[mode(value="adult")]
    )
    found = []
    for values in [{}, {"age": 18}, {"smoker": 0}, {"cohort": "child"}, {"cohort": "adult"}, {"sex": "F"}, {"age": 1}]:
        (outcome,) = allocate(project, put(project, "1", **values))
        found.append(outcome.number or (outcome.failure.code, outcome.failure.field))

    assert found == [
        ("not_eligible", "age"),
        ("strata_value_missing", "smoker"),
        ("mode_not_found", "cohort"),
        ("mode_not_found", "cohort"),
        ("minimization_value_missing", "sex"),
        1,
        ("already_randomized", None),
    ]
    audited = [
        (each.details["failure"], each.details["field"]) for each in support.entries(project, "randomization_refused")
    ]
    assert audited == [each for each in found if each != 1]


@pytest.mark.parametrize("status", ["paused", "locked"])
def test_a_stopped_project_refuses(project, status):
    record = put(project, "1", sex="F")
    Project.objects.update(status=status)

    assert allocate(project, record)[0].failure.code == f"project_{status}"


def test_a_record_listed_twice_is_allocated_once(project):
    record = put(project, "1", sex="F")

    first, second = allocate(project, record, record)

    assert (first.number, second.failure.code) == (1, "already_randomized")


def test_a_batch_gives_what_single_clicks_give(db):
    def arms(slug, slice_size):
        modes = [mode("AP", ["sex"], value="adult"), mode("APC", ["smoker"], value="child")]
        with support.known_secret():
            project = make_project(slug, mode_field="cohort", modes=modes, random_factor="C", random_percent=30)
        cohorts = ["adult", "child", "child"]
        rows = [{"record_id": n, "sex": "FM"[n % 2], "smoker": n % 5 % 2, "cohort": cohorts[n % 3]} for n in range(40)]
        support.import_rows(project, rows)
        with mock.patch.object(action, "SLICE", slice_size):
            support.allocate_all(project)
        assert support.verification(project) is None
        return list(project.run.allocations.order_by("number").values_list("arm", "diagnostics"))

    assert arms("single", 1) == arms("sliced", 7) == arms("whole", 100)


def test_an_aborted_attempt_stores_nothing_and_gains_nothing(db):
    project = make_project(random_factor="R", random_percent=100)
    record, attempts = put(project, "1", sex="F"), set()

    def crash(journal):
        attempts.add(journal.allocations[0].diagnostics)
        raise OSError

    for _ in range(3):
        with mock.patch.object(Journal, "write", crash), pytest.raises(OSError, match=r"^$"):
            allocate(project, record)
    assert not project.run.counts.exists()
    allocate(project, record)

    assert attempts == {Allocation.objects.get().diagnostics}


def test_permission_is_checked_where_the_record_is_now(project):
    record = put(project, "1", sex="F")
    access = Access.of(support.member(project, "site_staff", "north"), project)
    put(project, "1", "south")

    with pytest.raises(PermissionDenied):
        action.randomize(access, [record], source="button")


@pytest.mark.parametrize(
    ("role", "source"), [("data_manager", "button"), ("site_staff", "batch"), ("statistician", "batch")]
)
def test_each_way_of_randomizing_has_its_roles(project, role, source):
    with pytest.raises(PermissionDenied):
        action.randomize(Access.of(support.member(project, role), project), [put(project, "1", sex="F")], source=source)


def test_a_new_run_starts_from_nothing_with_a_new_secret(project):
    old = put(project, "1", sex="F")
    allocate(project, old)
    stale = replace(support.shell(project), project=Project.objects.get())
    first = project.run

    open_run(project, "tester")

    with pytest.raises(Refusal, match="earlier run"):
        allocate(project, old)
    with pytest.raises(Refusal, match="new run"):
        action.randomize(stale, [old], source="batch")
    assert base_totals(project, "1", sex="F") == {"A": 0, "P": 0}
    assert project.run.allocations.get().number == 1
    assert project.run.secrets.get().key != first.secrets.get().key
    assert support.verification(project) is None


def test_a_slice_costs_the_same_few_queries_whatever_its_size(project):
    support.import_rows(project, [{"record_id": n, "sex": "FM"[n % 2]} for n in range(41)])
    access, records = support.shell(project), list(project.run.records.all())
    costs = []
    for some in (records[:1], records[1:]):
        with CaptureQueriesContext(connection) as queries:
            action.randomize(access, some, source="batch")
        costs.append(len(queries))

    assert costs[1] <= costs[0] <= 15
