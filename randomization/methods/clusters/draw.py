"""The draw and the two coins. Drawn trials depend on every byte here: see docs/clusters.md."""

import hmac
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import permutations, product
from typing import Any

import numpy as np

from randomization.methods.schedules import ScheduleError, complete_seeds
from randomization.methods.wichmann_hill import State

from .arms.sizes import size_options
from .arms.space import arm_space_of
from .design import Design
from .errors import ClusterError
from .inputs import Block
from .problem import Problem
from .scored import Scored
from .space import has_size_coin, space_of


@dataclass(frozen=True)
class Allocation:
    """A drawn block, as `draw` returns it. It holds no seeds.

    Attributes:
        problem: What was allocated.
        codes: Each cluster's code, from 0, in the block's order. `arm` gives a code's arm or step.
        intervention_code: With two arms, the code of the first. None in a later block whose problem does not say.
        index: Its position, from 0, among the candidates in the dictionary order of their codes.
        score: Its imbalance, 0 or more.
        set_size: The number of candidates that it was drawn from.
        labels: With three or more arms, each code's arm as its place in the design. None as for `intervention_code`.

    Source: docs/clusters.md, "The draw, exactly".

    >>> from randomization.methods import clusters
    >>> block = clusters.Block("1", [clusters.Cluster(f"P{n}", [str(n**3)]) for n in range(8)])
    >>> problem = clusters.Problem([clusters.Covariate("size")], block)
    >>> allocation = clusters.draw(clusters.score(problem), (1, 2, 3, 4))
    >>> [allocation.arm(code) for code in allocation.codes].count("intervention")
    4
    >>> clusters.Allocation.from_json(allocation.to_json()) == allocation
    True
    """

    problem: Problem
    codes: tuple[int, ...] = field(repr=False)
    intervention_code: int | None = field(repr=False)
    index: int = field(repr=False)
    score: float = field(repr=False)
    set_size: int
    labels: tuple[int, ...] | None = field(default=None, repr=False)

    @property
    def block(self) -> Block:
        """This block as an earlier one, for the next problem."""
        block = self.problem.block
        clusters = (replace(cluster, code=code) for cluster, code in zip(block.clusters, self.codes, strict=True))
        return Block(block.name, tuple(clusters), self.set_size)

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (*self.problem.earlier, self.block)

    @property
    def arm_of_code(self) -> tuple[int, ...] | None:
        """Each code's arm or step, as its place in the design. None if nothing says."""
        design = self.problem.design
        if len(design.swappable) == len(design.ratios):
            return tuple(range(len(design.ratios)))
        if self.intervention_code is not None:
            return (1, 0) if self.intervention_code else (0, 1)
        return self.labels

    def arm(self, code: int | None) -> str:
        arms = self.arm_of_code
        return f"code {code}" if arms is None or code is None else self.problem.design.names[arms[code]]

    def to_json(self) -> dict[str, Any]:
        plain = vars(self) | {"codes": list(self.codes), "problem": self.problem.to_json()}
        # Stored blocks of two arms are sealed without this key.
        labels = plain.pop("labels")
        return plain | ({"labels": list(labels)} if labels else {})

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Allocation":
        problem = Problem.from_json(data["problem"])
        codes, labels = tuple(data["codes"]), tuple(data["labels"]) if "labels" in data else None
        return cls(problem, codes, data["intervention_code"], data["index"], data["score"], data["set_size"], labels)


def fresh_seeds() -> State:
    """Draw four seeds from the operating system's generator. Keep them: they reproduce the block's draw.

    Source: docs/clusters.md, "The draw, exactly".

    >>> from randomization.methods import clusters
    >>> len(clusters.fresh_seeds())
    4
    """
    return complete_seeds()


def check_seeds(seeds: Sequence[int | str]) -> State:
    if len(seeds) != 4 or any(seed is None for seed in seeds):
        raise ClusterError("A draw takes four seeds.")
    try:
        return complete_seeds(seeds)
    except ScheduleError as error:
        raise ClusterError([str(fault) for fault in error.faults]) from None


def number_below(bound: int, seeds: Sequence[int | str], purpose: str, block_number: int) -> int:
    """Uniform from 0 up to `bound`. The remainder of 256 bits has a bias below 2^-200."""
    key = "\n".join(map(str, check_seeds(seeds))).encode()
    digest = hmac.digest(key, f"trialdraw/clusters/1\n{purpose}\n{block_number}".encode(), "sha256")
    return int.from_bytes(digest, "big") % bound


def toss_size_coin(problem: Problem, seeds: Sequence[int | str]) -> Problem:
    """Decide which codes get the extra clusters, and return the problem ready to score.

    This is needed only where several arms are equally far behind their share. Any other problem is returned as it is.

    Args:
        problem: The block to allocate.
        seeds: The block's four seeds, each from 1 to about 2.1 billion. Give the same ones to `draw`.

    Source: docs/clusters.md, "The draw, exactly".

    >>> from randomization.methods import clusters
    >>> block = clusters.Block("1", [clusters.Cluster(f"P{n}", [str(n**3)]) for n in range(8)])
    >>> problem = clusters.Problem([clusters.Covariate("size")], block)
    >>> first = clusters.draw(clusters.score(problem), (1, 2, 3, 4))
    >>> seven = clusters.Block("2", [clusters.Cluster(f"Q{n}", [str(n)]) for n in range(7)])
    >>> later = clusters.Problem(problem.covariates, seven, earlier=first.blocks)
    >>> clusters.toss_size_coin(later, (5, 6, 7, 8)).code1_size in (3, 4)
    True
    """
    if not problem.design.is_even_split and problem.sizes is None:
        options = size_options(problem, problem.earlier_codes)
        if len(set(options)) > 1:
            return replace(problem, sizes=options[number_below(len(options), seeds, "size", problem.number)])
    if not has_size_coin(problem) or problem.code1_size is not None:
        return problem
    return replace(problem, code1_size=problem.size // 2 + number_below(2, seeds, "size", problem.number))


def draw(scored: Scored, seeds: Sequence[int | str]) -> Allocation:
    """Draw one candidate, each as likely as another. In a first block, also draw which code is which arm.

    Args:
        scored: From `score` or `merge_chunks`.
        seeds: The block's four seeds, each from 1 to about 2.1 billion.

    Source: docs/clusters.md, "The draw, exactly".

    >>> from randomization.methods import clusters
    >>> block = clusters.Block("1", [clusters.Cluster(f"P{n}", [str(n**3)]) for n in range(8)])
    >>> problem = clusters.Problem([clusters.Covariate("size")], block)
    >>> clusters.draw(clusters.score(problem), (1, 2, 3, 4)).codes
    (1, 0, 0, 0, 1, 1, 1, 0)
    """
    problem = scored.problem
    index = number_below(scored.set_size, seeds, "allocation", problem.number)
    codes = scored.candidates.member(index)
    design = problem.design
    space = space_of(problem) if design.is_even_split else arm_space_of(problem)
    score = float(space.score_codes(np.array([codes], np.uint8))[0])
    sizes = tuple(map(codes.count, range(len(design.ratios))))
    has_sizes = sizes[1] in space.sizes if design.is_even_split else sizes == space.sizes
    if not has_sizes or score not in scored.candidates.scores:
        raise ClusterError("The stored candidate set does not belong to these clusters. Score the block again.")
    intervention, labels = problem.intervention_code, problem.labels
    if not problem.earlier and not design.wedge:
        shuffles = _label_shuffles(design)
        shuffle = shuffles[number_below(len(shuffles), seeds, "labels", problem.number)]
        intervention, labels = (shuffle.index(0), None) if design.has_two_arms else (None, shuffle)
    return Allocation(problem, codes, intervention, index, score, scored.set_size, labels)


def _label_shuffles(design: Design) -> list[tuple[int, ...]]:
    """Every way to give each code an arm of its own ratio, in dictionary order."""
    codes = [code for group in design.swappable for code in group]
    shuffles = (sum(parts, ()) for parts in product(*map(permutations, design.swappable)))
    return sorted(tuple(arms[codes.index(code)] for code in range(len(codes))) for arms in shuffles)
