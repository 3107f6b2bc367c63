"""The one way in which an action says no."""

from collections.abc import Sequence

MOST_PROBLEMS_SHOWN = 200


class Refusal(Exception):
    """Nothing was changed. The message names the cause and is fit to show to whoever asked."""

    def __init__(self, summary: str, problems: Sequence[str] = ()) -> None:
        self.summary = summary
        self.problems = list(problems[:MOST_PROBLEMS_SHOWN])
        if len(problems) > MOST_PROBLEMS_SHOWN:
            self.problems.append(f"... and {len(problems) - MOST_PROBLEMS_SHOWN:,} more.")
        super().__init__("\n".join([summary, *(f"- {problem}" for problem in self.problems)]))


class Mismatch(Exception):
    """What is stored is not what the audit trail proves. The message never names an arm."""
