"""Related randomizations together with imports, lists, chances, twins and amendments."""

import pytest
from django.urls import reverse

from randomization.conduct import cuts
from randomization.design import amendments
from randomization.lists import stock
from tests import support
from tests.conduct.support import Trial, inspect
from tests.html import submit, text
from tests.kits.test_crossovers_and_cohorts import activated
from tests.lists.support import activate
from tests.platform.support import COIN, FIELDS, allocate, arms, make_project, words
from tests.platform.test_after import BY_STRATUM, LATER, OPEN, enrolled
from tests.platform.test_together import FOR_NONSMOKERS, HEPARIN
from tests.support import put
from trials.dictionary.fields import FieldSpec
from trials.errors import Refusal

pytestmark = pytest.mark.django_db
LISTED = LATER | {"method": "list", "strata": ["arm"]}
WITH_TWINS = [*FIELDS, FieldSpec("twin_of", "baseline", label="Twin of")]


def row(name, **values):
    return {"record_id": name, support.SITE: "north", "sex": "F", **values}


def with_field(name, choices):
    kept = [each for each in FIELDS if each.name != name]
    return [*kept, FieldSpec(name, "randomization", type="radio", choices_or_formula=choices)]


def activate_table(folder, **lists):
    rows = [f"{arm},{first}" for first, places in lists.items() for arm in places]
    (folder / "list.csv").write_text("\n".join(["second,arm", *rows]))
    return activate(folder / "list.csv", "--randomization", "heparin")


def set_chances(folder, table):
    (folder / "chances.csv").write_text(table)
    people = ("--by", "statistician", "--approved-by", "investigator", "--reason", "Interim analysis")
    return support.command("set_probabilities", "trial", folder / "chances.csv", "--randomization", "heparin", *people)[
        1
    ]


def both_verify(trial, folder):
    return support.verification(trial.project) is None and inspect(trial.archive(folder)).endswith("Verified.\n")


@pytest.mark.parametrize("smoker", "01")
def test_a_further_one_that_is_already_made_is_neither_promised_nor_left_out(tmp_path, smoker):
    trial = Trial(make_project(heparin=FOR_NONSMOKERS))
    support.import_rows(trial.project, [row("1", smoker=smoker, second="H")], with_allocations=True)
    nurse, record = trial.client("site_staff"), trial.project.run.records.get()

    asked = nurse.get(reverse("randomize", args=["trial", record.pk]))
    submit(nurse, asked)

    assert "Heparin" not in words(asked)
    assert (list(arms(trial.project, "main")), support.entries(trial.project, "left_out")) == (["1"], [])
    assert both_verify(trial, tmp_path)


def test_an_import_says_how_many_have_only_part_of_a_factorial():
    rows = [row("1", arm="A", second="H"), row("2", arm="P", second="")]

    report = support.import_rows(make_project(heparin=HEPARIN), rows, with_allocations=True)

    assert "but none in heparin, which is made together with it: 1." in " ".join(report.notes)


def test_the_form_that_randomizes_says_that_a_further_one_takes_a_twins_arm():
    project = make_project({"on_submit": "randomization"}, WITH_TWINS, heparin=HEPARIN | {"same_arm_as": "twin_of"})
    trial = Trial(project)

    page = trial.client("site_staff").get(trial.put(2, twin_of=1).form_url(project, "", "randomization"))

    assert "the same arm as participant 1" in text(page)


def test_superblocks_cannot_be_held_by_a_blinded_arm():
    with pytest.raises(Refusal) as refusal:
        make_project(heparin=LISTED | {"hold_superblocks": True})

    assert "Turn hold_superblocks off" in " ".join(refusal.value.problems)
    assert make_project(OPEN, heparin=LISTED | {"hold_superblocks": True})


def test_a_list_by_an_earlier_arm_needs_it_among_the_strata(tmp_path):
    make_project(heparin=LISTED | {"strata": []})

    assert "factor arm is filled by the randomization main" in activate_table(tmp_path, A="HN", P="NH")


def test_a_used_up_list_refuses_every_import_that_could_have_a_dropped_arm(tmp_path):
    project = make_project(
        fields=with_field("arm", "A, A | P, P | X, Dropped"), main={"fake_field": ""}, heparin=LISTED
    )
    support.import_rows(project, [row(at, arm=arm) for at, arm in enumerate("XXXA")], with_allocations=True)
    assert activate_table(tmp_path, A="HNHN", P="NHNH", X="HN") is None

    outcomes = allocate(project, "heparin", *project.run.records.order_by("pk"))

    assert [each.failure and each.failure.code for each in outcomes] == [None, None, "list_exhausted", "list_exhausted"]


def test_no_blinded_arm_moves_on_to_the_next_cohorts_doses_alone(tmp_path):
    doses = ["D10", "P10", "D20", "P20"]
    fields = with_field("second", " | ".join(f"{each}, {each}" for each in doses))
    later = LISTED | {"after": "heparin", "field": "second", "strata": ["third"], "fake_field": ""}
    later["may_hint_at_blinded_arm"] = True
    project = make_project(
        later | {"modes": [support.mode(doses, variables=())]},
        fields,
        heparin=COIN | {"field": "third", "modes": [support.mode("DU", variables=())]},
    )
    Trial(project)
    refusal = activated(
        tmp_path,
        Blocks='BlockKind,Treatments,Permute\ntwo,"A,P",Y\n',
        Schemes="Scheme,SuperBlock,BlockKind,Count\nS,1,two,1\n",
        Strata="Stratum,Kind,third\nD,Diet,D\nU,Diet,U\n",
        Cohorts='Cohort,Kind,Doses\nC1,Dose,"A=D10, P=P10"\nC2,Dose,"A=D20, P=P20"\n',
        Segments="Segment,StrataKind,CohortKind,Outer,Scheme\nEscalation,Diet,Dose,Cohort,S\n",
    )
    assert refusal is None
    statistician = support.shell(project, unblinded=True)
    stock.switch(statistician, {"cohort": "C2"}, to_open=True)
    support.import_rows(project, [row(at, third=arm) for at, arm in enumerate("DDDU")], with_allocations=True)
    records = list(project.run.records.order_by("pk"))

    assert [each.failure is None for each in allocate(project, "main", *records)] == [True, True, False, False]
    stock.switch(statistician, {"cohort": "C1"}, to_open=False)
    assert [each.failure for each in allocate(project, "main", *records[2:])] == [None, None]


def test_chances_by_a_blinded_arm_are_used_and_proved_unless_an_open_arm_would_tell_it(tmp_path):
    trial = Trial(make_project(heparin=LATER | {"strata": ["arm"], "may_hint_at_blinded_arm": True}))

    assert "so that arm would give it away" in set_chances(tmp_path, "arm,H,N\nA,1,0\nP,0.5,0.5\nC,0.5,0.5\n")
    assert set_chances(tmp_path, "arm,H,N\nA,0.6,0.4\nP,0.3,0.7\nC,0.5,0.5\n") is None
    allocate(trial.project, "heparin", *enrolled(trial.project, 6))

    rows = support.exported("export_diagnostics", "trial", "--randomization", "heparin")
    assert {each["record_id"]: each["arm"] for each in rows} == arms(trial.project, "main")
    assert {(each["arm"], each["probability_H"]) for each in rows} == {("A", "0.6"), ("P", "0.3")}
    assert both_verify(trial, tmp_path)


def test_a_later_ones_open_report_does_not_count_the_earlier_open_arms():
    trial = Trial(make_project(OPEN, heparin=BY_STRATUM))
    allocate(trial.project, "heparin", *enrolled(trial.project, 4))
    statistician = trial.access("statistician").about("heparin")
    cut = cuts.make_cut(statistician)

    assert "Aspirin" not in str(cuts.report(statistician, cut, closed=False))
    assert "Aspirin" in str(cuts.report(statistician, cut, closed=True))


def test_a_field_that_once_showed_an_earlier_time_can_become_an_ordinary_one(tmp_path):
    later = LATER | {"eligibility": '[first_at] <> ""'}
    make_project(OPEN, heparin=later)
    trial = Trial(make_project({"blinded": False}, heparin=later))
    record = trial.put(1, first_at="Typed by hand")

    assert [allocate(trial.project, name, record)[0].failure for name in ("main", "heparin")] == [None, None]
    assert both_verify(trial, tmp_path)


def test_twins_rules_an_earlier_blinded_arm_and_an_amendment_in_one_trial(tmp_path):
    fields = [*with_field("third", "D, Diet | E, Exercise | U, Usual"), WITH_TWINS[-1]]
    offered = [{"code": "U"}, {"code": "D"}, {"code": "E", "available_if": '[smoker] = "1"'}]
    twins = {"same_arm_as": "twin_of"}
    diet = BY_STRATUM | twins | {"field": "third", "control": "U", "modes": [{"variables": ["sex"], "arms": offered}]}
    trial = Trial(make_project(twins, fields, heparin=HEPARIN | twins, diet=diet))
    project = trial.project
    records = [put(project, str(at), sex="FM"[at % 3 == 0], smoker=str(at % 2)) for at in range(10)]
    records.insert(4, put(project, "twin", sex="M", smoker="1", twin_of="2"))
    allocate(project, "main", *records)
    allocate(project, "diet", *records[:7])
    closed = diet | {"modes": [{"variables": ["sex"], "arms": offered[:2]}]}
    make_project(twins, fields, heparin=HEPARIN | twins, diet=closed)
    trial.approve(amendments.propose(trial.signer("designer").about("diet"), restart_counts=False, reason="Futile"))
    trial.correct(records[4], sex="F")
    allocate(project, "diet", *records[7:])

    table = {each["record"]: each for each in support.exported("export_participants", "trial")}

    assert all(arms(project, name)["twin"] == arms(project, name)["2"] for name in ("main", "heparin", "diet"))
    assert {table[name]["diet_E_vs_U"] for name in ("0", "2", "twin", "7", "9")} == {"0"}
    assert {"main_allocation", "diet_arm"}.isdisjoint(table["twin"])
    assert len(arms(project, "diet")) == len(records)
    assert both_verify(trial, tmp_path)
