"""What is known of a block once it is scored, and before any draw."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from . import limits
from .arms.candidates import ArmCandidates, Pieces
from .arrays import pack, unpack
from .candidates import CandidateSet, Side
from .findings import Finding, problem_findings, set_findings
from .lopsided import lopsided_factors
from .pairs import PairCheck
from .plan import Way
from .problem import Problem
from .rules import count_allocations
from .sample import sample_size

_SIDES = ("left", "right")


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
        allocations: How many the design allows. An estimate if there are limits and the histogram is a sample's.

    Source: docs/clusters.md, "The method".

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
    candidates: CandidateSet | ArmCandidates
    pairs: PairCheck
    allocations: int

    @property
    def exact(self) -> bool:
        """Whether the set is the best of all allocations, and not of a sample."""
        return self.way != "sample"

    @property
    def allocations_are_estimated(self) -> bool:
        return bool(self.problem.design.limits) and not self.histogram.exact

    @property
    def sampled(self) -> int | None:
        """The size of the sample that the set comes from."""
        if self.exact:
            return None
        return sample_size(self.problem.size) if self.problem.design.is_even_split else limits.SAMPLE_SIZE

    @property
    def min(self) -> float:
        return float(self.candidates.scores[0])

    @property
    def set_size(self) -> int:
        return self.pairs.set_size

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        return (
            *set_findings(self.problem, self.pairs, self.sampled),
            *lopsided_factors(self.problem, self.candidates),
            *problem_findings(self.problem),
        )

    @property
    def to_acknowledge(self) -> tuple[Finding, ...]:
        return tuple(finding for finding in self.findings if finding.needs_acknowledgement)

    @property
    def larger_keep(self) -> int | None:
        """A `keep` to offer that gives a larger set, if there is one."""
        keep = min(2 * self.set_size, self.sampled or self.allocations, limits.MAX_KEEP)
        return keep if keep > self.set_size else None

    def to_bytes(self) -> bytes:
        candidates, pairs = self.candidates, self.pairs
        facts: dict[str, Any] = {
            "problem": self.problem.to_json(),
            "figures": {name: getattr(self, name) for name in ("way", "keep", "kth_score", "mean", "max")},
            "histogram": [self.histogram.width, self.histogram.counts, self.histogram.exact],
        }
        arrays: dict[str, NDArray[Any]] = {}
        for name, side in zip(_SIDES, (candidates.left, candidates.right), strict=True):
            if isinstance(side, Side):
                facts.setdefault("groups", {})[name] = side.groups
            arrays[f"{name}_counts"] = side.counts if isinstance(side, Side) else side.codes
            arrays[f"{name}_bundle"] = side.bundle
        arrays |= {"links": candidates.links, "scores": candidates.scores}
        if pairs.apart_by_design is None:
            arrays["both_code1"] = pairs.both_code1
        else:
            facts["allocations"] = self.allocations
            arrays |= {"same_arm": pairs.same_arm, "code_counts": pairs.code_counts, "apart": pairs.apart_by_design}
        return pack("scored block", facts, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Scored":
        facts, arrays = unpack("scored block", data)
        problem = Problem.from_json(facts["problem"])
        ids, sides = problem.block.ids, {name: (arrays[f"{name}_counts"], arrays[f"{name}_bundle"]) for name in _SIDES}
        candidates: CandidateSet | ArmCandidates
        if problem.design.is_even_split:
            left, right = (Side(tuple(map(tuple, facts["groups"][name])), *sides[name]) for name in _SIDES)
            candidates = CandidateSet(left, right, arrays["links"], arrays["scores"])
            pairs = PairCheck.of_two_codes(ids, candidates.size, arrays["both_code1"])
            allocations = count_allocations(problem.size, first=not problem.earlier)
        else:
            beginnings, endings = (Pieces(codes, bundle, int(bundle[-1]) + 1) for codes, bundle in sides.values())
            candidates = ArmCandidates(beginnings, endings, arrays["links"], arrays["scores"])
            pairs = PairCheck(ids, candidates.size, arrays["same_arm"], arrays["code_counts"], arrays["apart"])
            allocations = facts["allocations"]
        width, counts, exact = facts["histogram"]
        return cls(
            problem=problem,
            histogram=Histogram(width, tuple(counts), exact),
            candidates=candidates,
            pairs=pairs,
            allocations=allocations,
            **facts["figures"],
        )
