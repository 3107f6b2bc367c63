import re
from decimal import Decimal
from xml.etree import ElementTree

import numpy as np
import pytest

from randomization.clusters.report import AbandonedRun, histogram_svg, pair_table, render_report
from randomization.clusters.wording import figure, methods_paragraph, percent
from randomization.methods.clusters import Block, Cluster, Covariate, Problem, balance_rows, draw, score
from tests.methods.clusters.arms.helpers import design_problem
from tests.methods.clusters.helpers import SEEDS, normal, problem_of, use_way


def report(problem, **extras):
    scored = score(problem)
    return render_report(scored, draw(scored, SEEDS), **extras)


def test_users_text_is_escaped_and_nothing_is_fetched():
    mark = "<script>alert(1)</script>"
    block = Block(mark, [Cluster(f"{mark}{n}", [mark if n % 2 else "b"]) for n in range(8)])
    problem = Problem([Covariate(mark, "nominal", (mark, "b"))], block)
    html = report(problem, title=mark, details=[(mark, mark)], abandoned=[AbandonedRun(mark, mark, mark, mark)])
    assert "&lt;script&gt;" in html
    assert not re.search(r"<script|src=|href=|url\(", html)


def test_a_later_block_is_reported_by_block_and_overall():
    html = report(problem_of(normal(8), [(normal(8, seed=1), [0, 1] * 4)]), abandoned=[])
    assert re.findall(r'rowspan="2">(.*?)<', html) == ["Block 1", "Block 2", "All blocks"]
    assert "No run was abandoned" in html


def test_the_figures_by_arm():
    rows = normal(9, 1)
    allocation = draw(score(problem_of(rows)), SEEDS)
    (row,) = balance_rows(allocation.problem.covariates, allocation.block.clusters)
    for code, arm in enumerate(row.by_code):
        values = rows[np.array(allocation.codes) == code]
        assert (arm.n, float(arm.mean), float(arm.sd)) == pytest.approx(
            (len(values), values.mean(), values.std(ddof=1))
        )
    shown = re.findall(r'<td class="arm">(\d+)</td>', render_report(score(allocation.problem), allocation))
    assert int(shown[0]) == allocation.codes.count(allocation.intervention_code)


def test_the_parts_stand_alone_before_the_draw():
    scored = score(problem_of(normal(10)))
    before, after = (
        "".join(ElementTree.fromstring(histogram_svg(scored, each)).itertext()) for each in (None, draw(scored, SEEDS))
    )
    assert ("Cut-off" in before, "Drawn" in before, "Drawn" in after) == (True, False, True)
    assert [share.members for share in pair_table(scored).rows[3].same_arm] == scored.pairs.same_arm[3, :3].tolist()
    assert "All 126 possible allocations (mirror images counted once) were scored" in methods_paragraph(scored)


def test_a_sample_is_called_a_sample(monkeypatch):
    use_way(monkeypatch, "sample")
    html = report(problem_of(normal(40)))
    for words in ("A uniform sample of 30,000", "% of a sample", "Cut-off in the sample", "Least often together"):
        assert words in html


@pytest.mark.parametrize("scale", [0, 1e-250, 1e250])
def test_extreme_scales_are_reported(scale):
    assert not re.search(r"\b(nan|inf|infinity)\b", report(problem_of(normal(8) * scale)), re.IGNORECASE)


def test_rounding_never_suggests_a_lock():
    assert [percent(count, 1000) for count in (0, 1, 5, 500, 995, 1000)] == ["0", "<1", "<1", "50", ">99", "100"]
    assert figure(Decimal("1234.56"), 3, Decimal(20)) == "1,234.6"


def test_a_first_blocks_chances_are_those_of_the_arms_after_the_labels_are_shuffled():
    table = pair_table(score(design_problem(normal(8), (2, 1, 1), keep_share=1)))

    assert list(table.chance_names) == ["A", "B", "C"]
    assert {tuple(share.percent for share in row.chances) for row in table.rows} == {("50", "25", "25")}
