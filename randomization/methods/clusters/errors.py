"""The refusal that people see."""

from collections.abc import Sequence

_MOST_FAULTS_SHOWN = 50


class ClusterError(ValueError):
    """Everything that is wrong with a request. The message has a line for each fault."""

    def __init__(self, faults: str | Sequence[str]) -> None:
        self.faults = (faults,) if isinstance(faults, str) else tuple(dict.fromkeys(faults))
        super().__init__(self.faults)

    def __str__(self) -> str:
        hidden = len(self.faults) - _MOST_FAULTS_SHOWN
        return "\n".join([*self.faults[:_MOST_FAULTS_SHOWN], *([f"... and {hidden:,} more."] if hidden > 0 else [])])


def refuse(faults: Sequence[str]) -> None:
    if faults:
        raise ClusterError(faults)
