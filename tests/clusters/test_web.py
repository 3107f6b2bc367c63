import csv
import io
from unittest import mock

import pytest
from django.db import DatabaseError, transaction

from randomization.clusters import blocks as actions
from randomization.clusters.server import block_seeds
from randomization.methods import clusters
from randomization.models import Allocation, ClusterDraw, Randomization, Scoring
from tests import support
from tests.clusters.web import COVARIATES, cluster_project, rows, score, scored_block, sheet
from tests.html import Page, submit, text, upload
from trials.access import Access
from trials.errors import Refusal
from trials.models import Job

pytestmark = pytest.mark.django_db
BASE = "/projects/trial/clusters/"


@pytest.fixture
def project():
    with support.known_secret():
        return cluster_project()


@pytest.fixture
def statistician(project, sign_in):
    return sign_in(project, "statistician")


@pytest.fixture
def access(project):
    return Access.of(support.member(project, "statistician"), project)


def draw(access, first, count, **options):
    scoring = scored_block(access, first, count, **options)
    actions.draw(access, scoring, acknowledged=True)
    return scoring


def send(client, content):
    return submit(client, client.get(BASE), file=upload("practices.csv", content))


def arms_of_clusters(client):
    table = client.get("/projects/trial/downloads/clusters.csv").getvalue().decode("utf-8-sig")
    return {row["cluster"]: row["arm"] for row in csv.DictReader(io.StringIO(table))}


def test_the_pages_draw_what_the_command_draws_from_the_same_seeds(project, statistician, tmp_path):
    columns = send(statistician, sheet(0, 14))
    guessed = Page(columns).main_form.data
    assert [guessed[f"kind_{at}"] for at in range(4)] == ["id", "number", "nominal", "ordinal"]

    plan = submit(statistician, columns, weight_1="2", levels_3="Low = 1\nMedium = 2\nHigh = 5")
    assert ("1,716" in text(plan), "The best 100" in text(plan), Job.objects.count()) == (True, True, 0)
    submit(statistician, plan, step="score")
    support.run_jobs()
    result = statistician.get(f"{BASE}tries/1/")
    assert all(part in text(result) for part in ("<svg", "The candidate set", "Pair check"))
    assert not ClusterDraw.objects.exists()
    statistician.post(f"{BASE}tries/1/", {"step": "draw", "acknowledged": "on"})

    (tmp_path / "p.csv").write_bytes(sheet(0, 14))
    codings = [
        "--nominal",
        "region=North,South",
        "--ordinal",
        "deprivation=Low:1,Medium:2,High:5",
        "--weight",
        "size=2",
    ]
    seeds = block_seeds(project.run.secrets.get().key, 1)
    support.command(
        "balance_clusters", tmp_path / "p.csv", "--id", "practice", *codings, "--seeds", *seeds, "--out", tmp_path / "o"
    )
    by_command = csv.DictReader(io.StringIO((tmp_path / "o/allocation.csv").read_text()))
    assert arms_of_clusters(statistician) == {row["practice"]: row["arm"] for row in by_command}
    assert not any(str(seed) in text(statistician.get(f"{BASE}blocks/1/report/")) for seed in seeds)
    assert statistician.get(f"{BASE}blocks/1/candidates.csv").getvalue().count(b"\n") >= 101


def test_participants_take_their_sites_arm_behind_the_gate(project, access, statistician, sign_in):
    early = support.put(project, "early", "P0")
    assert support.allocate(project, early)[0].failure.code == "cluster_not_drawn"
    draw(access, 0, 8)
    support.import_rows(
        project, [{"record_id": n, support.SITE: f"P{n % 9}"} for n in range(18)] + [{"record_id": "nowhere"}]
    )

    failures = [each.failure for each in support.allocate_all(project) if each.failure]

    assert [(each.code, each.field) for each in failures] == [("cluster_not_drawn", None)] * 2 + [
        ("strata_value_missing", support.SITE)
    ]
    drawn = {site: {"intervention": "A", "control": "P"}[arm] for site, arm in arms_of_clusters(statistician).items()}
    assert set(Allocation.objects.values_list("site_code", "arm")) == set(drawn.items())
    assert len(set(Allocation.objects.values_list("site_code", "fake_arm"))) == 8
    assert "Hidden, because" in text(sign_in(project, "site_staff").get(early.url(project)))
    assert support.exported("export_diagnostics", "trial")[0]["cluster_id"] == "P0"
    assert "Its cluster" in text(statistician.get("/projects/trial/allocations/1/"))
    assert support.verification(project) is None


@pytest.mark.parametrize(
    ("count", "most_listed", "ending"),
    [(8, 10, "candidates.csv"), (8, 4, "candidates-first-4-of-10.csv"), (101, 9999, "candidates-from-a-sample.csv")],
)
def test_the_name_of_the_candidates_file_says_what_it_lacks(
    access, statistician, monkeypatch, count, most_listed, ending
):
    monkeypatch.setattr("randomization.clusters.results.MAX_LISTED", most_listed)
    draw(access, 0, count)

    assert statistician.get(f"{BASE}blocks/1/candidates.csv").filename == f"trial-block-1-{ending}"


def test_a_block_is_drawn_once_and_then_nothing_about_it_changes(project, access):
    scoring = draw(access, 0, 10)

    for again in (
        lambda: actions.draw(access, scoring, acknowledged=True),
        lambda: actions.abandon(access, scoring, reason="Unlucky"),
        lambda: actions.score(access, scoring, shown=actions.problem_of(scoring).content_hash),
    ):
        with pytest.raises(Refusal, match="already drawn"):
            again()
    with pytest.raises(DatabaseError, match="append-only"), transaction.atomic():
        ClusterDraw.objects.all().delete()
    with pytest.raises(Refusal, match="P9"):
        scored_block(access, 9, 8)


@pytest.mark.parametrize(
    "design",
    [
        {"modes": [support.mode("PA", [])]},
        {"modes": [{"arms": [{"code": "A", "label": "Placebo"}, {"code": "P", "label": "Aspirin"}]}]},
        {"method": "minimization", "modes": [support.mode()]},
    ],
)
def test_whoever_has_seen_a_draw_cannot_swap_its_arms(access, design):
    draw(access, 0, 8)

    with pytest.raises(Refusal, match="cannot change in this run"):
        cluster_project(**design)


def test_blocks_drawn_before_the_arms_were_named_serve_nobody():
    project, _ = support.load_project({})
    draw(Access.of(support.member(project, "statistician"), project), 0, 8)

    with pytest.raises(Refusal, match="before the arms were named"):
        cluster_project()


def test_ids_that_lost_their_zeros_are_refused_and_other_strangers_acknowledged(project, access, statistician):
    support.import_rows(project, [{"record_id": n, support.SITE: f"0{n}"} for n in range(1, 9)])
    table = [{"size": 100 + n * n, "name": f"Clinic {n}", "code": n, "rate": f"{n}%"} for n in range(1, 9)]

    columns = send(statistician, support.as_csv(table))

    assert [Page(columns).main_form.data[f"kind_{at}"] for at in range(4)] == ["number", "unused", "id", "unused"]
    assert text(columns).count("These look like numbers") == 1
    assert "looks like &quot;01&quot;" in text(submit(statistician, columns))
    assert "<dt>Not used</dt><dd>code, rate" in text(submit(statistician, columns, kind_1="id", kind_2="unused"))
    scoring = scored_block(access, 0, 14)
    assert not actions.scored_of(scoring).to_acknowledge
    with pytest.raises(Refusal, match="Acknowledge"):
        actions.draw(access, scoring, acknowledged=False)


def test_a_new_ordinal_level_in_a_later_block_must_be_given_its_score(access, statistician):
    submit(statistician, submit(statistician, send(statistician, sheet(0, 14))), step="score")
    support.run_jobs()
    actions.draw(access, Scoring.objects.get(), acknowledged=True)
    columns = send(statistician, support.as_csv([each | {"deprivation": "Very low"} for each in rows(14, 6)]))

    assert "Very low is new" in text(submit(statistician, columns))
    plan = submit(statistician, columns, levels_3=Page(columns).main_form.data["levels_3"].replace("?", "0"))
    assert "Low = 1, Medium = 2, High = 3, Very low = 0" in text(plan)


def test_a_later_block_waits_for_the_earlier_and_is_balanced_together_with_it(project, access, statistician):
    first = scored_block(access, 0, 9)
    with pytest.raises(Refusal, match="not yet drawn"):
        actions.upload(access, "more.csv", sheet(9, 7))
    actions.draw(access, first, acknowledged=True)

    assert "lacks these earlier covariates: region" in text(send(statistician, b"practice,size\nP9,1"))
    columns = send(statistician, sheet(9, 7))
    assert Page(columns).main_form.options["kind_3"] == ["id", "unused"]
    submit(statistician, submit(statistician, columns, pooled="on"), step="score")
    support.run_jobs()
    actions.draw(access, Scoring.objects.latest("number"), acknowledged=True)

    one, two = actions.drawn(Randomization(project))
    assert (two.problem.earlier, two.problem.options.pooled) == ((one.block,), True)
    assert sorted(arms_of_clusters(statistician).values()) == ["control"] * 8 + ["intervention"] * 8
    assert support.verification(project) is None


def test_locked_pairs_must_be_acknowledged_and_a_larger_set_is_on_offer(access, statistician):
    scored_block(access, 0, 10, keep=1)
    url = f"{BASE}tries/1/"

    assert "Acknowledge the warnings first" in text(statistician.post(url, {"step": "draw"}))
    assert not ClusterDraw.objects.exists()
    larger = statistician.post(url, {"step": "larger"}, follow=True)
    assert "The best 2" in text(larger)
    actions.draw(access, score(access, Scoring.objects.get(number=2)), acknowledged=True)

    report = text(statistician.get(f"{BASE}blocks/1/report/"))
    assert all(
        part in report for part in ("Acknowledged", "A larger candidate set was chosen.", "TEST RUN", "Aspirin (A)")
    )


def test_abandoning_needs_a_reason_and_cannot_toss_an_odd_blocks_coin_again(project, access):
    draw(access, 0, 8)
    scoring, sizes = scored_block(access, 8, 7), set()
    with pytest.raises(Refusal, match="Give a reason"):
        actions.abandon(access, scoring, reason="")

    for _ in range(6):
        sizes.add(actions.problem_of(scoring).code1_size)
        scoring = score(access, actions.abandon(access, scoring, reason="Trying again"))

    assert sizes in ({3}, {4})
    assert len(support.entries(project, "clusters_abandoned")) == 6


def test_options_changed_behind_a_page_are_not_scored_unseen(access):
    scoring = actions.abandon(access, scored_block(access, 0, 10), reason="Other options")

    with pytest.raises(Refusal, match="just been changed"):
        actions.score(access, scoring, shown="0" * 64)


def test_scoring_in_parts_gives_the_same_draw(project, access):
    with mock.patch.object(clusters.ScoringPlan, "chunks", 3):
        scoring = draw(access, 0, 16)

    assert scoring.job.parts.filter(state="done").count() == 3
    whole = clusters.draw(clusters.score(actions.problem_of(scoring)), block_seeds(project.run.secrets.get().key, 1))
    assert actions.drawn(Randomization(project)) == [whole]


@pytest.mark.parametrize(
    ("content", "answers", "said"),
    [
        (sheet(0, 7), {}, "at least 8"),
        (sheet(0, 8) + sheet(0, 1).splitlines()[1], {"kind_0": "id"}, "repeated"),
        (sheet(0, 8).replace(b"South", b"", 1), {}, "row 3: region"),
        (sheet(0, 8), {"kind_0": "unused"}, "exactly one column"),
        (sheet(0, 8), {"kind_2": "number"}, "must be a number"),
        (sheet(0, 8), {"weight_1": "0"}, "weight"),
        (sheet(0, 8), {"keep": "5", "keep_percent": "10"}, "cannot be allocated"),
        (sheet(0, 8), {"levels_3": "Low = x\nMedium\nHigh"}, "cannot be allocated"),
    ],
)
def test_bad_data_is_explained_and_the_answers_stay(statistician, content, answers, said):
    page = submit(statistician, send(statistician, content), **answers)

    assert said in text(page)
    assert answers.items() <= Page(page).main_form.data.items()
    assert Scoring.objects.get().problem_json == ""


def run_test(client, count):
    outcomes = support.as_csv([{"practice": each["practice"], "uptake": each["size"] % 97} for each in rows(0, count)])
    answers = {"file": upload("o.csv", outcomes), "id_column": "practice", "outcome_column": "uptake", "redraws": 200}
    page = submit(client, client.get(f"{BASE}test/"), **answers)
    support.run_jobs()
    return page


def test_the_permutation_test_is_the_librarys_over_every_block(project, access, statistician):
    assert "No block is drawn yet" in text(run_test(statistician, 8))
    draw(access, 0, 10)
    draw(access, 10, 7)
    assert "no outcome for these clusters: P16" in text(run_test(statistician, 16))

    run_test(statistician, 17)

    job = Job.objects.get(kind="test_clusters")
    outcomes = {each["practice"]: each["size"] % 97 for each in rows(0, 17)}
    expected = clusters.permutation_test(actions.drawn(Randomization(project)), outcomes, redraws=200)
    assert (job.result["p_value"], job.result["statistic"]) == (expected.p_value, expected.statistic)
    assert f"{expected.p_value:.3g}" in text(statistician.get(job.url))


def test_recruitment_weights_are_taken_for_every_earlier_cluster_and_bar_the_test(project, access, statistician):
    draw(access, 0, 8)
    columns = send(statistician, sheet(8, 6))
    assert "Give one number for each" in text(submit(statistician, columns, recruited="P0 = 5"))

    submit(statistician, columns, recruited="\n".join(f"p{n} = {n + 1}" for n in range(8)))
    actions.draw(access, score(access, Scoring.objects.get(number=2)), acknowledged=True)

    assert "Recruitment weights were used" in text(run_test(statistician, 14))
    assert support.verification(project) is None


@pytest.mark.parametrize(
    ("statement", "named"),
    [
        ("""UPDATE randomization_clusterdraw SET text = replace(text, '"codes":[1', '"codes":[0')""", "Block 1"),
        ("DELETE FROM randomization_clusterdraw", "Block 1"),
        ("DELETE FROM trials_filepiece", "lost the candidate set"),
        ("UPDATE randomization_allocation SET arm = 'C'", "Allocation 1"),
    ],
)
def test_verify_catches_tampering(project, access, statement, named):
    draw(access, 0, 8)
    support.allocate(project, support.put(project, "1", "P1"))

    with support.guards_lifted() as cursor:
        cursor.execute(statement)

    assert named in support.verification(project)


@pytest.mark.parametrize(
    ("design", "named"),
    [
        ({"strata": ["sex"]}, "not stratified"),
        ({"control": "A"}, "List the intervention first"),
        ({"wedge_steps": 21}, "2 to 20 steps"),
        ({"wedge_steps": 1}, "2 to 20 steps"),
        ({"wedge_steps": 4, "modes": []}, "A wedge has two arms"),
        ({"wedge_steps": 4, "modes": [support.mode(variables=[], ratios=[2, 1])]}, "with no ratio"),
    ],
)
def test_a_design_that_clusters_cannot_follow_is_refused(design, named):
    with pytest.raises(Refusal, match=named):
        cluster_project(**design)


def test_a_cluster_may_be_given_by_its_sites_name():
    project = cluster_project()
    access = support.shell(project, unblinded=True)
    data = sheet(1, 8).replace(b"P1,", b"north clinic,")
    scoring = actions.upload(access, "practices.csv", data)
    described = {"id_column": "practice", "covariates": COVARIATES, "recruited": {}, "options": clusters.Options()}

    actions.describe(access, scoring, **described)
    assert list(actions.problem_of(scoring).block.ids[:2]) == ["north", "P2"]

    scoring = actions.upload(access, "practices.csv", data.replace(b"P2,", b"north,"))
    with pytest.raises(Refusal, match="north"):
        actions.describe(access, scoring, **described)
