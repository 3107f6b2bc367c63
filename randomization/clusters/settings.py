"""What a project's design says of its clusters: the arms with their ratio, or the steps of a wedge."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import gcd
from typing import Any, NamedTuple

from randomization.design.settings import Holds, MethodSettings, setting
from randomization.design.spec import DesignSpec

NAME = "cluster"


@dataclass(frozen=True)
class ClusterSettings(MethodSettings):
    wedge_steps: int = setting(
        0,
        Holds.COUNT,
        "Steps of a stepped wedge",
        "Every site starts on the control, and crosses over to the intervention at its step. 0 for parallel arms.",
        section="The clusters",
        stored_if_default=False,
    )


class Shape(NamedTuple):
    """What clusters are divided among, whatever it is called."""

    ratios: tuple[int, ...]
    """In their lowest terms. A wedge has two equal arms."""
    steps: int


def wedge_steps(design: DesignSpec) -> int:
    """0 unless the design is a stepped wedge."""
    return design.settings.wedge_steps if isinstance(design.settings, ClusterSettings) else 0


def arm_codes(design: DesignSpec) -> list[str]:
    """The mode's arms, or else the allocation field's choices. Of two, the first is the intervention."""
    return list(design.ratios or design.arm_labels)


def arm_titles(design: DesignSpec) -> list[str] | None:
    """The arms' titles, which a draw records so that nobody can rename them later. None under another method."""
    return [design.arm_title(code) for code in arm_codes(design)] if design.method == NAME else None


def shape_of(design: DesignSpec) -> Shape:
    return _shape([design.ratios.get(code, 1) for code in arm_codes(design)], wedge_steps(design))


def stored_shape(problem: Mapping[str, Any]) -> Shape:
    """That of a block's problem, as JSON holds it."""
    design = problem.get("design", {})
    return _shape([ratio for _, ratio in design.get("arms", ())] or [1, 1], design.get("wedge") or 0)


def serves(draw_content: Mapping[str, Any], design: DesignSpec) -> bool:
    """Whether the design has the arms, the ratio and the steps that a block was drawn for."""
    is_named_alike = draw_content["arms"] == arm_titles(design)
    return is_named_alike and (
        design.method != NAME or stored_shape(draw_content["allocation"]["problem"]) == shape_of(design)
    )


def _shape(ratios: list[int], steps: int) -> Shape:
    return Shape(tuple(ratio // gcd(*ratios) for ratio in ratios), steps)
