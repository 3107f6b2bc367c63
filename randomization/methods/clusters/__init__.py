"""Covariate-constrained randomization of whole clusters, a block at a time. See docs/clusters.md.

After B. R. Carter and K. Hood, Balance algorithm for cluster randomized trials, BMC Medical Research Methodology 2008,
8:65.

>>> block = Block("1", tuple(Cluster(f"P{n}", (str(n * n),)) for n in range(8)))
>>> scored = score(Problem((Covariate("size"),), block))
>>> scored.allocations, sum(draw(scored, (1, 2, 3, 4)).codes)
(35, 4)
"""

# ruff: noqa: F401
# mypy: implicit-reexport

from ..schedules.simulations import Progress
from .balance import BalanceRow, balance_rows
from .cells import Suggestion, suggest_columns
from .checks import design_faults
from .design import Design
from .draw import Allocation, check_seeds, draw, fresh_seeds, toss_size_coin
from .errors import ClusterError
from .findings import ADVICE, problem_findings
from .inputs import Block, Cluster, Covariate, Options
from .output import OUTPUT_FILES, allocation_csv, candidates_csv, read_allocation, summary
from .permutation import PermutationTest, check_permutation_test, permutation_test
from .plan import ScoringPlan, plan_scoring
from .problem import Problem
from .reading import read_cluster_table, read_clusters, read_outcomes
from .scored import Histogram, Scored
from .scoring import merge_chunks, score, score_chunk
from .sheet import Layout, read_problem
from .space import has_size_coin
