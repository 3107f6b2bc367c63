"""Charts as SVG. They carry their own styles, so they print, scale and need no script."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, floor, log10

from django.template.loader import render_to_string
from django.utils.safestring import SafeString

_WIDTH, _HEIGHT = 720, 320
_LEFT, _RIGHT, _TOP, _BOTTOM = 68, 704, 48, 272
_MOST_TICKS = 7


@dataclass(frozen=True)
class Marker:
    """A labelled vertical line. The dash tells markers apart on a printer without color."""

    value: float
    label: str
    dashed: bool = False


def histogram(
    heights: Sequence[float],
    width: float,
    *,
    title: str,
    x_label: str,
    y_label: str,
    start: float = 0,
    markers: Sequence[Marker] = (),
) -> SafeString:
    """Bar i spans `width` from `start + i * width`. `title` is for those who cannot see the chart."""
    low = min([start, *(marker.value for marker in markers)])
    high = max([start + width * max(len(heights), 1), *(marker.value for marker in markers)])
    tallest = max(heights, default=0) or 1
    y_step = _round_step(tallest)
    top = ceil(tallest / y_step) * y_step
    x_step = _round_step(high - low)

    def x(value: float) -> float:
        # The gap keeps a marker at the lowest value off the axis.
        return round(_LEFT + 8 + (value - low) / (high - low) * (_RIGHT - _LEFT - 8), 2)

    def y(value: float) -> float:
        return round(_BOTTOM - value / top * (_BOTTOM - _TOP), 2)

    bars = (
        f"M{x(start + index * width)} {_BOTTOM}V{min(y(height), _BOTTOM - 1)}"
        f"H{x(start + (index + 1) * width)}V{_BOTTOM}z"
        for index, height in enumerate(heights)
        if height
    )
    context = {
        "title": title,
        "x_label": x_label,
        "y_label": y_label,
        "frame": {"width": _WIDTH, "height": _HEIGHT, "left": _LEFT, "right": _RIGHT, "bottom": _BOTTOM},
        "middle": {"x": (_LEFT + _RIGHT) // 2, "y": (_TOP + _BOTTOM) // 2},
        "bars": "".join(bars),
        "x_ticks": [(x(value), f"{value:,.10g}") for value in _ticks(low, high, x_step)],
        "y_ticks": [(y(value), f"{value:,.10g}") for value in _ticks(0, top, y_step)],
        # The leftmost label goes highest, so that no line crosses a label to its right.
        "markers": [
            {"marker": marker, "x": x(marker.value), "y": 4 + 18 * row, "flipped": x(marker.value) > 0.75 * _WIDTH}
            for row, marker in enumerate(sorted(markers, key=lambda marker: marker.value))
        ],
    }
    return render_to_string("charts/histogram.svg", context)


def _round_step(span: float) -> float:
    power = 10.0 ** floor(log10(span / _MOST_TICKS))
    return next(digit * power for digit in (1, 2, 5, 10, 20) if span / (digit * power) <= _MOST_TICKS)


def _ticks(low: float, high: float, step: float) -> list[float]:
    return [index * step for index in range(ceil(low / step - 1e-9), floor(high / step + 1e-9) + 1)]
