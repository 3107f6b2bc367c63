import pytest

from . import plain_loop
from .helpers import BY_SITE, SCHEMES, SEED_VALUES, SEGMENTS, faults_of, plan_of, schedule_of


def study(id_format, shuffle="N"):
    return f'Key,Value\nIdFormat,"{id_format}"\nShuffleIds,{shuffle}\n'


@pytest.mark.parametrize(
    ("id_format", "first", "last"),
    [
        ("", "1", "40"),
        ("{stratum}-{n:03}", "N-001", "S-020"),
        ("{Segment}{serial:04d}", "Main0001", "Main0040"),
        ("%s{{{stratum}}},{n}/{serial}", "%s{N},1/1", "%s{S},20/40"),
    ],
)
def test_id_formats(id_format, first, last):
    rows = schedule_of(plan_of(**BY_SITE, Study=study(id_format)))
    assert (rows[0]["id"], rows[-1]["id"]) == (first, last)


@pytest.mark.parametrize(
    "id_format",
    ["{n.__class__}", "{stratum[0]}{n}", "{n!r}", "{n:0999999999}", "{n:{n}}", "{0}", "{}", "{n", "n}", "{treatment}"],
)
def test_a_format_can_name_only_the_fields(id_format):
    (fault,) = faults_of(Study=study(id_format))
    assert fault.startswith("Study, row 2: IdFormat cannot read")


def test_a_stratum_is_never_read_as_a_format():
    plan = plan_of(**{**BY_SITE, "Strata": "Stratum,Kind\n{n.real}%d,Site\n"}, Study=study("{stratum}-{n}"))
    assert schedule_of(plan)[0]["id"] == "{n.real}%d-1"


@pytest.mark.parametrize(("id_format", "cause"), [("{stratum}", "collide"), ("R{n}", "both have 'R1'")])
def test_ids_that_collide_are_refused(id_format, cause):
    (fault,) = faults_of(**BY_SITE, Study=study(id_format))
    assert fault.startswith("Study, row 2:")
    assert cause in fault


def test_ids_that_collide_only_by_running_together_are_refused():
    tabs = {**BY_SITE, "Strata": "Stratum,Kind\n1,Site\n11,Site\n"}
    assert "both have '111'" in faults_of(**tabs, Study=study("{stratum}{n}"))[0]
    assert plan_of(**tabs, Study=study("{stratum}{n:02}")).places == 40


def test_shuffled_ids_follow_the_manual_and_change_no_treatment():
    schemes = SCHEMES + "S,1,K,3,\nS,2,K,5,\n"
    plain = schedule_of(plan_of(Schemes=schemes))
    shuffled = schedule_of(plan_of(Schemes=schemes, Study=study("{n}", "Y")))
    assert [{**row, "id": ""} for row in shuffled] == [{**row, "id": ""} for row in plain]
    source = plain_loop.numbers(SEED_VALUES, ["dummy", "Main", "", "", "ids"])
    keys = [(row["superblock"], next(source)) for row in plain]
    assert [int(row["id"]) for row in shuffled] == [sorted(keys).index(key) + 1 for key in keys]


def test_outer_sets_only_order_and_numbering():
    tabs = {**BY_SITE, "Cohorts": "Cohort,Kind\nC1,Dose\nC2,Dose\n"}
    strata, cohorts = (
        schedule_of(plan_of(**{**tabs, "Segments": SEGMENTS + f"Main,Site,Dose,{outer},S\n"}))
        for outer in ("Strata", "cohorts")
    )
    assert [(row["id"], row["stratum"], row["cohort"]) for row in cohorts[::20]] == [
        ("1", "N", "C1"),
        ("21", "S", "C1"),
        ("41", "N", "C2"),
        ("61", "S", "C2"),
    ]
    assert [row["treatment"] for row in strata[20:40]] == [row["treatment"] for row in cohorts[40:60]]
