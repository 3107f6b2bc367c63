"""More arms, ratios, strata and limits in the app."""

import csv
import io
from collections import Counter
from unittest import mock

import pytest

from randomization.clusters import blocks as actions
from randomization.methods import clusters
from randomization.models import Allocation, Randomization
from tests import support
from tests.clusters.test_web import BASE, arms_of_clusters, draw, send
from tests.clusters.web import cluster_project, rows, score, scored_block, sheet
from tests.conduct.support import Trial, inspect
from tests.html import Page, submit, text, upload
from tests.inspector.test_inspector import cell, each_is_caught
from trials.access import Access
from trials.errors import Refusal
from trials.jobs.attempt import Attempt
from trials.models import Job

pytestmark = pytest.mark.django_db
THREE_ARMS = [support.mode("APC", [], [2, 1, 1])]
TITLES = {"Aspirin (A)": "A", "Placebo (P)": "P", "Clopidogrel (C)": "C"}


def score_and_draw(client, plan):
    submit(client, plan, step="score")
    support.run_jobs()
    scored = client.get(plan.request["PATH_INFO"])
    client.post(plan.request["PATH_INFO"], {"step": "draw", "acknowledged": "on"})
    return scored


def problem(project):
    return actions.problem_of(Randomization(project).scorings.latest("number"))


def test_three_arms_with_strata_and_a_limit_go_from_two_blocks_to_the_archive(tmp_path, subtests):
    trial = Trial(cluster_project(modes=THREE_ARMS))
    client = trial.client("statistician")
    plan = submit(client, send(client, sheet(0, 12)), kind_2="stratum", limit_1="2500")
    assert all(
        words in text(plan) for words in ("in the ratio 2:1:1", "Stratified by region", "at most 2500", "About ")
    )
    assert all(words in text(score_and_draw(client, plan)) for words in ("<svg", "Pair check", "Aspirin (A):"))
    columns = send(client, sheet(12, 8))
    assert [Page(columns).main_form.data[key] for key in ("kind_2", "limit_1")] == ["stratum", "2500"]
    score_and_draw(client, submit(client, columns))
    for site in range(20):
        trial.randomize(site, f"P{site}")

    drawn = {site: TITLES[title] for site, title in arms_of_clusters(client).items()}
    assert dict(Allocation.objects.values_list("site_code", "arm")) == drawn
    assert Counter(drawn.values()) == {"A": 10, "P": 5, "C": 5}
    assert Counter((row["region"], drawn[row["practice"]]) for row in rows(0, 20))["North", "A"] == 5
    assert all(words in text(client.get(f"{BASE}blocks/2/report/")) for words in ("All blocks", "Clopidogrel (C)"))
    assert support.verification(trial.project) is None
    folder = trial.archive(tmp_path)
    assert "20 worked out again" in inspect(folder)
    assert next(csv.DictReader(io.StringIO((folder / "clusters.csv").read_text())))["stratum"] == "north"
    each_is_caught(folder, subtests, [("clusters.csv", cell("arm", "control"), "clusters.csv has other arms")])


def test_the_pages_draw_what_the_command_draws_from_the_same_seeds(sign_in, tmp_path):
    project = cluster_project(modes=[support.mode("APC", [], [2, 2, 2])])
    client = sign_in(project, "statistician")
    score_and_draw(client, submit(client, send(client, sheet(0, 13)), kind_2="stratum", kind_3="unused"))
    (tmp_path / "p.csv").write_bytes(sheet(0, 13))
    seeds = actions.block_seeds(Randomization(project).secret().key, 1)
    flags = ["--id", "practice", "--covariates", "size", "--stratify", "region", "--arms", ",".join(TITLES)]
    support.command("balance_clusters", tmp_path / "p.csv", *flags, "--seeds", *seeds, "--out", tmp_path / "o")

    by_command = csv.DictReader(io.StringIO((tmp_path / "o/allocation.csv").read_text()))
    assert arms_of_clusters(client) == {row["practice"]: row["arm"] for row in by_command}


@pytest.mark.parametrize(
    ("answers", "expected"),
    [({"arms": "Usual=2, New"}, {"Usual": 8, "New": 4}), ({"wedge": "2"}, {"step 1": 6, "step 2": 6})],
)
def test_without_a_design_the_statistician_names_the_arms_or_steps(sign_in, answers, expected):
    client = sign_in(support.load_project({"slug": "trial"})[0], "statistician")
    score_and_draw(client, submit(client, send(client, sheet(0, 12)), **answers))

    assert Counter(arms_of_clusters(client).values()) == expected


@pytest.mark.parametrize(
    ("design", "answers", "message"),
    [
        ({"wedge_steps": 12}, {}, "12 steps and only 10 clusters"),
        ({"modes": THREE_ARMS}, {"limit_1": "1"}, "Loosen the limit on size from 1"),
        ({}, {"limit_1": "wide"}, "must be a number, 0 or more"),
        ({}, {"limit_0": "3"}, "practice is not a covariate"),
    ],
)
def test_an_impossible_request_is_refused_on_the_columns_page_before_any_job(sign_in, design, answers, message):
    client = sign_in(cluster_project(**design), "statistician")

    assert message in text(submit(client, send(client, sheet(0, 10)), **answers))
    assert not Job.objects.exists()


@pytest.mark.parametrize(("levels", "is_ticked"), [("abc", False), ("abcd", True)])
def test_a_nominal_factor_of_four_levels_starts_with_one_column_a_level(sign_in, levels, is_ticked):
    project = cluster_project()
    client = sign_in(project, "statistician")
    columns = send(client, support.as_csv([{"id": f"P{at}", "area": levels[at % len(levels)]} for at in range(12)]))

    assert ("indicators" in Page(columns).main_form.data) == is_ticked
    assert ("one column a level" in text(submit(client, columns))) == is_ticked == problem(project).options.indicators
    submit(client, client.get(f"{BASE}tries/1/columns/"), indicators="")
    assert not problem(project).options.indicators


def test_so_does_one_that_was_guessed_to_be_a_number(sign_in):
    project = cluster_project()
    client = sign_in(project, "statistician")
    submit(
        client, send(client, support.as_csv([{"id": f"P{at}", "area": at % 4} for at in range(12)])), kind_1="nominal"
    )

    assert problem(project).options.indicators


def test_a_large_block_is_a_job_in_chunks_with_progress_and_the_same_result():
    project = cluster_project(modes=THREE_ARMS)
    access = Access.of(support.member(project, "statistician"), project)
    with (
        mock.patch("randomization.methods.clusters.arms.scoring.seconds", return_value=7),
        mock.patch.object(Attempt, "report", autospec=True) as report,
    ):
        scoring = scored_block(access, 0, 15)

    assert Job.objects.filter(whole=scoring.job).count() == 4
    assert any(0 < call.args[1] < 1 for call in report.call_args_list)
    assert actions.scored_of(scoring).to_bytes() == clusters.score(actions.problem_of(scoring)).to_bytes()


def test_a_try_is_not_drawn_after_the_ratio_has_changed_and_a_draw_fixes_the_ratio():
    project = cluster_project(modes=THREE_ARMS)
    access = Access.of(support.member(project, "statistician"), project)
    scoring = scored_block(access, 0, 10)
    access = Access.of(support.member(project, "statistician"), cluster_project(modes=[support.mode("APC", [])]))

    with pytest.raises(Refusal, match="ratio or steps have changed"):
        actions.draw(access, scoring, acknowledged=True)
    with pytest.raises(Refusal, match="Confirm the columns again"):
        score(access, actions.abandon(access, scoring, reason="Another ratio"))
    draw(access, 0, 10)
    with pytest.raises(Refusal, match="their ratio and steps cannot change"):
        cluster_project(modes=THREE_ARMS)


def test_the_page_tests_all_arms_or_two_and_says_when_the_set_is_too_small(sign_in):
    project = cluster_project(modes=[support.mode("APC", [])])
    draw(Access.of(support.member(project, "statistician"), project), 0, 9, keep_share=1)
    client = sign_in(project, "statistician")

    def outcome(**answers):
        given = {"file": upload("o.csv", sheet(0, 9)), "id_column": "practice", "outcome_column": "size"}
        started = submit(client, client.get(f"{BASE}test/"), **given, **answers)
        support.run_jobs()
        return text(client.get(started.request["PATH_INFO"]) if started.redirect_chain else started)

    assert all(words in outcome() for words in ("standard deviation between the arms", "All 280 allocations"))
    assert "too small to compare Aspirin (A) with Placebo (P)" in outcome(one="Aspirin (A)", other="Placebo (P)")
    assert "Name two of these" in outcome(one="Aspirin (A)")
