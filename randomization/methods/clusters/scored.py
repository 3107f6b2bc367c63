"""What is known of a block once it is scored, and before any draw."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from . import limits
from .arrays import pack, unpack
from .candidates import CandidateSet, Side
from .findings import Finding, problem_findings, set_findings
from .pairs import PairCheck
from .plan import Way
from .problem import Problem
from .rules import count_allocations
from .sample import sample_size


@dataclass(frozen=True)
class Histogram:
    """Bin i counts the scores from i widths up to i + 1."""

    width: float
    counts: tuple[int, ...]
    exact: bool
    """Otherwise it is a sample's, and so are the mean of an l1 score and, as the largest found, the maximum."""


@dataclass(frozen=True, eq=False)
class Scored:
    """A block after scoring and before its draw, as `score` and `merge_chunks` return it.

    Attributes:
        problem: What was scored.
        way: "all" if every allocation was scored, "tree" for an exact search, or "sample".
        keep: The size of the candidate set before ties are added, k.
        kth_score: The score of the k-th best allocation.
        mean, max: The mean and the highest score of the allocations.
        histogram: The distribution of their scores.
        candidates: The best k allocations, and all that tie with the k-th.
        pairs: How often each pair of clusters shares an arm among the candidates.

    Source: docs/clusters.md, "The method" and "Warnings".

    >>> from randomization.methods import clusters
    >>> block = clusters.Block("1", [clusters.Cluster(f"P{n}", [str(n**3)]) for n in range(8)])
    >>> problem = clusters.Problem([clusters.Covariate("size")], block)
    >>> scored = clusters.Scored.from_bytes(clusters.score(problem).to_bytes())
    >>> scored.min <= scored.kth_score < scored.mean < scored.max
    True
    """

    problem: Problem
    way: Way
    keep: int
    kth_score: float
    mean: float
    max: float
    histogram: Histogram
    candidates: CandidateSet
    pairs: PairCheck

    @property
    def exact(self) -> bool:
        """Whether the set is the best of all allocations, and not of a sample."""
        return self.way != "sample"

    @property
    def allocations(self) -> int:
        return count_allocations(self.problem.size, first=not self.problem.earlier)

    @property
    def sampled(self) -> int | None:
        """The size of the sample that the set comes from."""
        return None if self.exact else sample_size(self.problem.size)

    @property
    def min(self) -> float:
        return float(self.candidates.scores[0])

    @property
    def set_size(self) -> int:
        return self.pairs.set_size

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        return (*set_findings(self.problem, self.pairs, self.sampled), *problem_findings(self.problem))

    @property
    def to_acknowledge(self) -> tuple[Finding, ...]:
        return tuple(finding for finding in self.findings if finding.needs_acknowledgement)

    @property
    def larger_keep(self) -> int | None:
        """A `keep` to offer that gives a larger set, if there is one."""
        keep = min(2 * self.set_size, self.sampled or self.allocations, limits.MAX_KEEP)
        return keep if keep > self.set_size else None

    def to_bytes(self) -> bytes:
        left, right = self.candidates.left, self.candidates.right
        facts = {
            "problem": self.problem.to_json(),
            "figures": {name: getattr(self, name) for name in ("way", "keep", "kth_score", "mean", "max")},
            "histogram": [self.histogram.width, self.histogram.counts, self.histogram.exact],
            "groups": {"left": left.groups, "right": right.groups},
        }
        arrays: dict[str, NDArray[Any]] = {
            "left_counts": left.counts,
            "left_bundle": left.bundle,
            "right_counts": right.counts,
            "right_bundle": right.bundle,
            "links": self.candidates.links,
            "scores": self.candidates.scores,
            "both_code1": self.pairs.both_code1,
        }
        return pack("scored block", facts, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Scored":
        facts, arrays = unpack("scored block", data)
        problem = Problem.from_json(facts["problem"])
        left, right = (
            Side(tuple(map(tuple, facts["groups"][side])), arrays[f"{side}_counts"], arrays[f"{side}_bundle"])
            for side in ("left", "right")
        )
        candidates = CandidateSet(left, right, arrays["links"], arrays["scores"])
        width, counts, exact = facts["histogram"]
        return cls(
            problem=problem,
            histogram=Histogram(width, tuple(counts), exact),
            candidates=candidates,
            pairs=PairCheck(problem.block.ids, candidates.size, arrays["both_code1"]),
            **facts["figures"],
        )
