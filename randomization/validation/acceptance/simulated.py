"""The report's simulated ratio, balance and predictability, from the simulator that Planning uses."""

from statistics import fmean
from typing import Any

from randomization.allocation.method import method_of
from randomization.design.spec import DesignSpec
from randomization.methods.schedules.simulations import Progress
from randomization.models import Randomization
from randomization.planning import wording
from randomization.planning.simulating import SimulationOptions, simulate
from trials.access import Access
from trials.errors import Refusal

USUAL_PARTICIPANTS, MOST_PARTICIPANTS = 200, 50_000
_MOST_TRIALS, _MOST_ALLOCATIONS = 1_000, 5_000_000
_LIVE_LISTS = "The live lists are put in force later. These figures hold for them only if they have the same schemes."


def simulated(
    randomization: Randomization, design: DesignSpec, participants: int | None, progress: Progress
) -> dict[str, Any]:
    """The same whoever asks for the report: `reports.shown_to` decides who reads it."""
    access, method = Access.of_shell(randomization.project, unblinded=True).about(randomization.name), method_of(design)
    # Lists that cannot be simulated leave the newest schedule, if there is one.
    if not method.has_places and (why_not := method.why_not_simulated(access)):
        return {"why_not": why_not}
    size = participants or min(design.target, MOST_PARTICIPANTS) or USUAL_PARTICIPANTS
    options = SimulationOptions(size, trials=min(_MOST_TRIALS, _MOST_ALLOCATIONS // size))
    try:
        report = simulate(access, options, progress).report
    except Refusal as refusal:
        return {"why_not": " ".join([refusal.summary, *refusal.problems])}
    ratio = [
        [design.arm_title(arm), *(f"{each:.1%}" for each in (fmean(stated), fmean(shares), min(shares), max(shares)))]
        for arm, shares in report["arm_share_by_position"].items()
        for stated in [report["stated_share_by_position"][arm]]
    ]
    return {
        **{name: report[name] for name in ("name", "participants", "trials", "seed", "warnings")},
        "notes": [*report["notes"], _LIVE_LISTS] if method.has_places else report["notes"],
        "ratio": ratio,
        "figures": wording.spread_rows(report["figures"]),
        "comparison_headers": wording.COMPARISON_HEADERS,
        "comparisons": wording.comparison_rows(report),
    }
