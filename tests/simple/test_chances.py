"""Chances that a statistician sets: who may, what they change, and how they are proved."""

import json
import math
import re
import shlex
from unittest import mock

import pytest

from benchmarks.server import Store
from randomization.conduct import cuts, restores
from randomization.design import amendments
from randomization.models import Randomization
from randomization.planning import simulating
from randomization.planning.simulating import SimulationOptions
from randomization.simple import setting
from randomization.simple.chances import Chances
from tests import support
from tests.conduct.support import Trial, arm_of, inspect
from tests.html import submit, text, upload
from tests.inspector.test_inspector import alter, verdict
from tests.planning.support import FIELDS, as_json, enroll
from tests.platform import availability
from tests.platform import support as platform
from tests.reference import ROOT
from tests.simple.support import ask, drawn, live_trial, set_chances, simple, simple_project
from trials.actions.approval import proposals
from trials.actions.set_up.configuration import configuring
from trials.audit.life_cycle import Standing
from trials.dictionary.file import write_dictionary
from trials.errors import Refusal
from trials.models import Site

pytestmark = pytest.mark.django_db
BY_SEX = "sex,A,P\nF,1,0\nM,0,1\n"


def by_command(tmp_path, content, *more, by="statistician"):
    (tmp_path / "c.csv").write_text(content)
    return support.command("set_probabilities", "trial", tmp_path / "c.csv", "--by", by, "--reason", "Interim", *more)


def chances_of(record):
    return support.diagnostics_of(record)["probabilities"]


def test_known_answers():
    # The random numbers are in test_rule.py: .058 .857 .665 .892 .510 .327 .630 .094
    project = simple_project("APC")
    set_chances(project, "C,P,A\n0.26,0.18,0.56\n")

    enroll(project, 8)

    assert drawn(project) == "ACPCAAPA"


def test_shares_follow_each_stratums_row_and_the_fake_arms_the_ratio():
    project = simple_project("APC", strata=["sex", support.SITE])
    table = {"F": {"A": 0.56, "P": 0.18, "C": 0.26}, "M": {"A": 0, "P": 0.9, "C": 0.1}}
    set_chances(project, "sex,A,P,C\nF,0.56,0.18,0.26\nM,0,0.9,0.1\n")
    enroll(project, 1_200)

    def is_near(arms, arm, chance):
        return abs(arms.count(arm) - len(arms) * chance) <= 3.5 * math.sqrt(len(arms) * chance * (1 - chance))

    for sex, chances in table.items():
        made = [each for each in project.run.allocations.all() if each.used["sex"] == sex]
        assert all(is_near([each.arm for each in made], arm, chance) for arm, chance in chances.items())
        assert all(is_near([each.fake_arm for each in made], arm, 1 / 3) for arm in chances)
    assert support.verification(project) is None


def test_each_allocation_keeps_the_chances_that_it_used():
    trial = live_trial()
    (first,) = trial.enroll(1)
    set_chances(trial.project, "A,P\n0.7,0.3\n")
    (second,) = trial.enroll(1)
    set_chances(trial.project, "A,P\n0.4995,0.4995\n")
    trial.enroll(1)

    rows = support.exported("export_diagnostics", "trial")
    page = text(trial.client("statistician").get(trial.url("allocations/2/")))

    assert [row["probability_A"] for row in rows] == ["0.5", "0.7", "0.5"]
    assert [support.diagnostics_of(each).get("chance_table") for each in (first, second)] == [None, 1]
    assert ("chance 70.0%" in page, "Table 1" in page) == (True, True)


def test_the_manuals_example(tmp_path):
    section = (ROOT / "docs/platform.md").read_text().split("## Chances that a statistician updates")[1]
    (content,) = re.findall(r"```csv\n(.*?)```", section, re.DOTALL)
    (line,) = re.findall(r"^trialdraw (set_probabilities .*)$", section, re.MULTILINE)
    trial = live_trial("APC", strata=["cohort"])
    support.member(trial.project, "statistician", username="stat2")
    support.member(trial.project, "statistician", username="stat1")
    (tmp_path / "chances.csv").write_text(content)

    words = [str(tmp_path / word) if word == "chances.csv" else word for word in shlex.split(line)]

    assert support.command(*words) == ("Table 1 of chances is in force.\n", None)
    assert chances_of(trial.randomize(1, cohort="adult").record) == {"A": 0.56, "P": 0.18, "C": 0.26}


def test_they_wait_for_a_second_person(tmp_path):
    trial = live_trial()

    said, _ = by_command(tmp_path, "A,P\n1,0\n")
    before, request = trial.randomize(1).record, trial.project.proposals.get(state="open")
    with pytest.raises(Refusal, match="a second person must approve"):
        trial.approve(request, by="statistician")
    trial.approve(request)

    assert f"They wait for approval, as {request}." in said
    assert [chances_of(before)["A"], chances_of(trial.randomize(2).record)["A"]] == [0.5, 1]


@pytest.mark.parametrize(
    ("by", "approver", "named"),
    [
        ("designer", "investigator", "takes a statistician"),
        ("pharmacist", "investigator", "takes a statistician"),
        ("statistician", "statistician", "a second person"),
        ("statistician", "monitor", "cannot approve"),
    ],
)
def test_the_wrong_people_leave_nothing_behind(tmp_path, by, approver, named):
    trial = live_trial()
    requests = trial.project.proposals.count()

    assert named in by_command(tmp_path, "A,P\n1,0\n", "--approved-by", approver, by=by)[1]
    assert (trial.project.proposals.count(), Randomization(trial.project).chance_tables.count()) == (requests, 0)


def test_another_method_and_a_locked_trial_refuse_them(tmp_path):
    trial = Trial.of()
    assert 'only for the method "simple"' in by_command(tmp_path, "A,P\n1,0\n")[1]
    trial.amend(**simple())
    trial.set_status("locked")

    assert "The trial is locked." in by_command(tmp_path, "A,P\n1,0\n")[1]
    assert "locked" in text(trial.client("statistician").get(trial.url("chances/new/")))


def test_on_the_pages_a_statistician_asks_and_another_sees_what_they_approve():
    trial = live_trial(strata=["sex"])
    support.member(trial.project, "statistician", username="second")
    asker, second = trial.client("statistician"), trial.client("second")
    blank = b"".join(asker.get(trial.url("chances/chances.csv")).streaming_content).decode("utf-8-sig")

    def send(content):
        page = asker.get(trial.url("chances/new/"))
        return submit(asker, page, table=upload("c.csv", content), reason="Interim 1", password=support.PASSWORD)

    refused = text(send(b"sex,A,P\nF,0.7,0.4\nM,0.5,0.5\n"))
    send(blank.replace("F,,", "F,0.7,0.3").replace("M,,", "M,0.00001,0.99999").encode())
    request = second.get(trial.project.proposals.get(state="open").url)
    submit(second, request, password=support.PASSWORD)
    page = text(asker.get(trial.url("chances/")))

    assert "Row 2: the chances add up to 1.1, not to 1" in refused
    assert "From now on, for Sex: Female: Aspirin (A)\xa070%, Placebo (P)\xa030%" in text(request)
    assert "Interim 1" in text(request)
    assert [each in page for each in ("Table 1 is in force", "70%", "0.001%", "By second")] == [True] * 4
    assert [each.actor for each in support.entries(trial.project, "chances_seen")][-2:] == ["second", "statistician"]


def test_a_test_runs_chances_do_not_carry_into_the_live_one():
    project = simple_project()
    set_chances(project, "A,P\n1,0\n")
    waiting = ask(project, "A,P\n0,1\n")
    trial = Trial(project)

    assert chances_of(trial.randomize(1).record) == {"A": 0.5, "P": 0.5}
    with pytest.raises(Refusal):
        trial.approve(waiting)
    assert support.verification(project) is None


def test_they_belong_to_one_randomization(tmp_path):
    trial = Trial(platform.make_project(simple(), heparin=platform.COIN))
    more = ["--randomization", "heparin", "--approved-by", "investigator"]

    assert by_command(tmp_path, "H,N\n0,1\n", *more)[1] is None
    platform.allocate(trial.project, "heparin", *trial.enroll(12))

    assert set(platform.arms(trial.project, "heparin").values()) == {"N"}
    assert {row["probability_A"] for row in support.exported("export_diagnostics", "trial")} == {"0.5"}
    assert support.verification(trial.project) is None
    assert inspect(trial.archive(tmp_path)).endswith("Verified.\n")


@pytest.mark.parametrize(
    ("amended", "ends"),
    [
        (simple(strata=["sex"], target=500), False),
        (simple("PA", strata=["sex"]), False),
        (simple("APC", strata=["sex"]), True),
        (simple(ratios=[2, 1], strata=["sex"]), True),
        (simple(strata=["sex", "smoker"]), True),
        (simple(), True),
    ],
)
def test_an_amendment_of_arms_ratio_or_strata_ends_the_table_for_good(tmp_path, amended, ends):
    trial = live_trial(strata=["sex"])
    set_chances(trial.project, BY_SEX)
    waiting = ask(trial.project, "A,P\n0.5,0.5\n")
    support.make_project(**amended)
    request = amendments.propose(trial.signer("designer"), restart_counts=False, reason="Protocol 2")
    trial.approve(request)

    records = trial.enroll(6)
    is_stale = bool(proposals.why_stale(trial.access("investigator"), waiting))
    alert = "An amendment ended the table" in text(trial.client("statistician").get(trial.url("allocations/")))
    trial.amend(**simple(strata=["sex"]))
    records += trial.enroll(6)

    warned = "end when this is approved" in str(request.summary)
    assert (warned, is_stale, alert) == (ends, ends, ends)
    assert {"chance_table" in support.diagnostics_of(each) for each in records} == {not ends}
    assert support.verification(trial.project) is None
    assert verdict(trial.archive(tmp_path)).endswith("Verified.")


def test_a_site_added_since_gets_the_ratio_and_statisticians_are_told(tmp_path):
    trial = live_trial(strata=[support.SITE])
    set_chances(trial.project, "site,A,P\nNorth Clinic,1,0\nsouth,0,1\n")
    with configuring(trial.project, "tester"):
        Site.objects.create(project=trial.project, code="east")

    outcomes = [trial.randomize(site, site) for site in ("north", "south", "east")]

    assert [chances_of(each.record)["A"] for each in outcomes] == [1, 0, 0.5]
    assert "Some strata have no row" in text(trial.client("statistician").get(trial.url("allocations/")))
    assert "Site: east" in text(trial.client("statistician").get(trial.url("chances/")))
    assert verdict(trial.archive(tmp_path)).endswith("Verified.")


def test_a_site_needs_kits_of_an_arm_with_no_chance_and_a_manual_allocation_may_give_it():
    trial = live_trial(kits=True)
    set_chances(trial.project, "A,P\n1,0\n")
    trial.stock(A=3)

    refused = trial.randomize(1)
    trial.approve(trial.ask_for_manual(refused.record, arm="P"))

    assert (refused.failure.code, arm_of(refused.record)) == ("no_kit", "P")


def test_the_chances_of_the_available_arms_are_rescaled():
    trial = Trial(availability.make_project("simple"))
    set_chances(trial.project, "UC,DX,AZ,CP\n0.1,0,0.3,0.6\n")

    made = [trial.randomize(at, site, suits=suits) for at, (site, suits) in enumerate([("south", 1), ("south", 0)])]

    assert [chances_of(each.record) for each in made] == [{"UC": 0.25, "DX": 0, "AZ": 0.75}, {"UC": 1, "DX": 0}]
    # The set is open to all, so it keeps an arm that had no chance.
    assert availability.kept(trial.project) == ["UC|DX|AZ", "UC|DX"]
    assert support.verification(trial.project) is None


def test_a_table_that_could_leave_somebody_without_any_chance_is_refused():
    project = availability.make_project("simple")

    with pytest.raises(Refusal, match="Row 2: a participant who can have only UC and DX would have no chance"):
        ask(project, "UC,DX,AZ,CP\n0,0,0.5,0.5\n")
    set_chances(project, "UC,DX,AZ,CP\n0,1e-9,0.5,0.5\n")

    assert arm_of(availability.enrol(project, 1, "south", suits=0)[0].record) == "DX"


def test_a_later_randomization_may_have_its_chances_by_a_blinded_earlier_arm(tmp_path):
    later = platform.COIN | {"after": "main", "strata": ["arm"]}
    trial = Trial(platform.make_project(heparin=later))
    more = ["--randomization", "heparin", "--approved-by", "investigator"]
    assert by_command(tmp_path, "arm,H,N\nA,1,0\nP,0,1\nC,0,1\n", *more)[1] is None

    platform.allocate(trial.project, "heparin", *trial.enroll(8))

    first, second = (platform.arms(trial.project, name) for name in ("main", "heparin"))
    assert {(first[record], second[record]) for record in first} == {("A", "H"), ("P", "N")}
    assert support.verification(trial.project) is None
    assert verdict(trial.archive(tmp_path)).endswith("Verified.")


@pytest.mark.parametrize(
    ("of_placebo", "accepted", "said"),
    [
        ("0.90,0.1", False, "None"),
        ("0.1,0.9", False, "would hint at it"),
        ("0.1,0.9", True, "None"),
        ("0,1", True, "would give it away"),
    ],
)
def test_an_open_ones_chances_may_not_tell_of_a_blinded_earlier_arm(tmp_path, of_placebo, accepted, said):
    later = {"after": "main", "strata": ["arm"], "blinded": False, "may_hint_at_blinded_arm": accepted}
    Trial(platform.make_project(heparin=platform.COIN | later))
    table = f"arm,H,N\nA,0.9,0.1\nP,{of_placebo}\nC,0.9,0.1\n"

    assert said in str(by_command(tmp_path, table, "--randomization", "heparin")[1])


def test_a_closed_report_judges_by_the_chances_and_compares_those_who_had_one():
    trial = live_trial("APC", strata=["sex"])
    set_chances(trial.project, "sex,A,P,C\nF,1,0,0\nM,0,0.5,0.5\n")
    trial.enroll(30)
    statistician = trial.access("statistician")

    rows = cuts.report(statistician, cuts.make_cut(statistician), closed=True).rows

    (women,) = (row for row in rows if (row.heading, row.level) == ("Sex", "Female"))
    compared = {row.heading: row.total for row in rows if row.heading.startswith("Could") and row.level == "Everybody"}
    assert (women.by_arm, women.gap) == ([20, 0, 0], 0)
    assert compared == {"Could have had both Placebo (P) and Clopidogrel (C)": 10}


@pytest.mark.parametrize("then", [simple(), {}])
def test_the_rerandomization_test_is_refused_once_a_table_is_set(then):
    project = simple_project()
    enroll(project, 12)
    test = ["rerandomize", "trial", "--outcome", "score", "--draws", 100]
    request = ask(project, "A,P\n0.6,0.4\n")
    assert support.command(*test)[1] is None

    proposals.approve(support.signer(project, "investigator"), request)
    support.make_project(fields=FIELDS, **then)

    assert "once a table of chances has been set" in support.command(*test)[1]


@pytest.mark.parametrize(
    ("statement", "named"),
    [
        ("UPDATE randomization_chancetable SET text = REPLACE(text, '0.7', '0.6')", "not the one sealed"),
        ("UPDATE randomization_chancetable SET design_version = 9", "not the one sealed"),
        ("DELETE FROM randomization_chancetable", "not the one sealed"),
        (
            "INSERT INTO randomization_chancetable (run_id, randomization, number, design_version, text) "
            "SELECT run_id, randomization, 2, design_version, text FROM randomization_chancetable",
            "not in the audit trail",
        ),
    ],
)
def test_verify_finds_an_altered_table_before_anybody_is_randomized_by_it(statement, named):
    trial = live_trial()
    set_chances(trial.project, "A,P\n0.7,0.3\n")
    with support.guards_lifted() as cursor:
        cursor.execute(statement)

    assert named in support.verification(trial.project)


def test_both_verifiers_find_chances_set_without_approval(tmp_path):
    trial = live_trial()
    request = ask(trial.project, "A,P\n0.7,0.3\n")
    request.decided_by = "statistician"
    setting.PROPOSAL.carry_out(trial.project, request)

    assert "without a second person's approval" in support.verification(trial.project)
    with mock.patch.object(Standing, "use_approval"):
        assert "It had no approval" in verdict(trial.archive(tmp_path))


def test_both_verifiers_find_an_arm_that_ignored_the_table(tmp_path):
    trial = live_trial()
    set_chances(trial.project, "A,P\n1,0\n")
    with mock.patch.object(Chances, "weights_for", return_value=None):
        trial.enroll(8)
        folder = trial.archive(tmp_path)

    assert "is not what its design" in support.verification(trial.project)
    assert "is not what the design" in verdict(folder)


def test_the_archives_verifier_finds_an_altered_table(tmp_path):
    trial = live_trial()
    set_chances(trial.project, "A,P\n0.7,0.3\n")
    trial.enroll(3)
    folder = trial.archive(tmp_path)
    proof = json.loads((folder / "proof.json").read_text())
    proof["chance_tables"]["1"] = proof["chance_tables"]["1"].replace("0.7", "0.70")
    (folder / "proof.json").write_text(json.dumps(proof))
    alter(folder / "records.csv", lambda table: table)

    assert 'A "chances" text in proof.json is not the one that was sealed' in verdict(folder)


def test_a_simulation_uses_the_ratio_unless_a_statistician_asks_for_the_chances(tmp_path):
    trial = live_trial("APC", strata=["sex"])
    set_chances(trial.project, "sex,A,P,C\nF,0.56,0.18,0.26\nM,0,0.9,0.1\n")
    simulate = ["simulate", "trial", "--participants", 50, "--trials", 400, "--frequencies", "sex: F=75, M=25"]

    by_ratio, by_chances = as_json(*simulate), as_json(*simulate, "--design", "chances", "--compare", "--out", tmp_path)

    def shares(report):
        return [sum(each) / 50 for each in report["arm_share_by_position"].values()]

    assert shares(by_ratio) == pytest.approx([1 / 3] * 3, abs=0.015)
    assert shares(by_chances) == pytest.approx([0.42, 0.36, 0.22], abs=0.015)
    assert by_chances["correct_guess_share"] == pytest.approx(0.75 * 0.56 + 0.25 * 0.9, abs=0.015)
    assert (by_chances["settings"], "%" in by_chances["protocol"]) == (None, False)
    assert any("not the chances" in note for note in by_ratio["notes"])


def test_a_designer_can_neither_simulate_the_chances_nor_open_a_statisticians_simulation():
    trial = live_trial()
    set_chances(trial.project, "A,P\n0.8,0.2\n")
    options = SimulationOptions(participants=20, trials=20, design="chances")

    job = simulating.start(trial.access("statistician"), options)
    support.run_jobs()

    with pytest.raises(Refusal, match="cannot be simulated"):
        simulating.start(trial.access("designer"), options)
    url = trial.url(f"jobs/{job.pk}/")
    assert [trial.client(name).get(url, follow=True).status_code for name in ("statistician", "designer")] == [200, 404]


def test_simulated_chances_are_rescaled_among_the_available_arms():
    set_chances(availability.make_project("simple"), "UC,DX,AZ,CP\n0.1,0,0.3,0.6\n")
    people = ["--frequencies", "suits: 1=100", "--frequencies", "site: south=100"]

    report = as_json("simulate", "trial", "--participants", 50, "--trials", 400, "--design", "chances", *people)

    shares = [sum(each) / 50 for each in report["arm_share_by_position"].values()]
    assert shares == pytest.approx([0.25, 0, 0.75, 0], abs=0.015)


@pytest.mark.slow
def test_a_restore_keeps_the_table_and_says_to_set_any_later_one_again(tmp_path):
    (tmp_path / "d.csv").write_text(write_dictionary(support.FIELDS))
    (tmp_path / "c.csv").write_text("A,P\n0.7,0.3\n")
    (tmp_path / "project.toml").write_text(
        'format = 1\nslug = "trial"\ntitle = "A trial"\ndictionary = "d.csv"\n'
        '[randomization]\nmethod = "simple"\nfield = "arm"\nmodes = [{ arms = [{ code = "A" }, { code = "P" }] }]\n'
    )
    (tmp_path / "records.csv").write_text("record_id\n1\n")
    store, restored = Store(tmp_path / "one"), Store(tmp_path / "two")
    store.run_all(
        ["migrate"],
        ["import_project", tmp_path / "project.toml"],
        *(["add_member", "trial", name, "--role", "statistician"] for name in ("one", "two")),
        [
            "set_probabilities",
            "trial",
            tmp_path / "c.csv",
            "--by",
            "one",
            "--approved-by",
            "two",
            "--reason",
            "Interim",
        ],
        ["import_records", "trial", tmp_path / "records.csv"],
        ["backup", tmp_path / "store.backup"],
    )

    *_, exported, _ = restored.run_all(
        ["restore", tmp_path / "store.backup"],
        ["set_status", "trial", "development", "--by", "one", "--reason", "Nothing was lost"],
        ["randomize", "trial", "1"],
        ["export_diagnostics", "trial"],
        ["verify", "trial"],
    )

    assert ",0.7,0.3," in exported
    assert any("sets again any chances" in step for step in restores.steps(simple_project()))
