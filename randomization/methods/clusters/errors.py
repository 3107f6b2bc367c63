"""The error that a refused request raises."""

from collections.abc import Sequence

_MOST_FAULTS_SHOWN = 50


class ClusterError(ValueError):
    """A refused request. Its message has a line for each fault, up to 50.

    Args:
        faults: One sentence, or several. The attribute of this name holds them all, without repeats.

    Source: docs/clusters.md, "Limits".

    >>> from randomization.methods import clusters
    >>> clusters.ClusterError(["No id.", "No size.", "No id."]).faults
    ('No id.', 'No size.')
    """

    def __init__(self, faults: str | Sequence[str]) -> None:
        self.faults = (faults,) if isinstance(faults, str) else tuple(dict.fromkeys(faults))
        super().__init__(self.faults)

    def __str__(self) -> str:
        hidden = len(self.faults) - _MOST_FAULTS_SHOWN
        return "\n".join([*self.faults[:_MOST_FAULTS_SHOWN], *([f"... and {hidden:,} more."] if hidden > 0 else [])])


def refuse(faults: Sequence[str]) -> None:
    if faults:
        raise ClusterError(faults)
