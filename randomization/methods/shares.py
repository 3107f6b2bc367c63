"""Whether places hold the arms in a ratio. A list states none, so only its counts can tell."""

from collections import Counter
from collections.abc import Mapping

# A list cut short within a block may be off by a row or two, which is no cause for a warning.
_ROWS_OF_SLACK = 2
SHARE_OF_SLACK = 0.05


def is_off_ratio(places: Counter[str], ratio: Mapping[str, int]) -> bool:
    """Both are by arm, and the ratio need not be in its lowest terms."""
    total, parts = places.total(), sum(ratio.values())
    dues = {arm: total * part / parts for arm, part in ratio.items()}
    return any(abs(places[arm] - due) >= max(_ROWS_OF_SLACK, SHARE_OF_SLACK * due) for arm, due in dues.items())
