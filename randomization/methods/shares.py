"""Judges whether a list's counts of arms fit a ratio. A list does not state the ratio that it was made for."""

from collections import Counter
from collections.abc import Mapping

# A list cut short within a block may be off by a row or two, which is no cause for a warning.
_ROWS_OF_SLACK = 2
SHARE_OF_SLACK = 0.05


def is_off_ratio(places: Counter[str], ratio: Mapping[str, int]) -> bool:
    """Whether an arm's count differs from its expected count by at least 2 and at least 5%."""
    total, parts = places.total(), sum(ratio.values())
    expected = {arm: total * part / parts for arm, part in ratio.items()}
    return any(
        abs(places[arm] - count) >= max(_ROWS_OF_SLACK, SHARE_OF_SLACK * count) for arm, count in expected.items()
    )
