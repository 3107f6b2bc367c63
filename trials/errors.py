"""The errors that actions and `verify` raise."""

from collections.abc import Sequence


class Refusal(Exception):
    """Nothing was changed. The message names the cause and is fit to show to whoever asked."""

    def __init__(self, summary: str, problems: Sequence[str] = (), *, most_shown: int = 200) -> None:
        self.summary = summary
        self.problems = list(problems[:most_shown])
        if len(problems) > most_shown:
            self.problems.append(f"... and {len(problems) - most_shown:,} more.")
        super().__init__("\n".join([summary, *(f"- {problem}" for problem in self.problems)]))


class Mismatch(Exception):
    """What is stored is not what the audit trail proves. The message never names an arm."""
