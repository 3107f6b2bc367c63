"""Charts as SVG. They carry their own styles, so they print, scale and need no script."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, floor, log10
from operator import itemgetter
from typing import Any, NamedTuple

from django.template.loader import render_to_string
from django.utils.safestring import SafeString

_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM = 720, 68, 704, 48, 272
_MOST_TICKS = 7
# Narrower than the histogram, so that their text can still be read on a phone.
_PLOT_WIDTH, _PLOT_HEIGHT, _PLOT_LEFT, _PLOT_RIGHT = 560, 220, 62, 536
_SCATTER_HEIGHT = 300
_LETTER_WIDTH, _LINE_HEIGHT = 7, 20
_MOST_POINTS = 1_000
# Okabe and Ito's colors, darkened for white paper. Dashes repeat the difference for those who cannot see it.
_COLORS = ("#0b5cad", "#c25400", "#00795a", "#a8457e", "#222222", "#8a6d00", "#2b8cbe", "#6a3d9a")
_DASHES = ("", "7 3", "2 3", "9 3 2 3")


@dataclass(frozen=True)
class Marker:
    """A labelled vertical line. The dash tells markers apart on a printer without color."""

    value: float
    label: str
    dashed: bool = False


@dataclass(frozen=True)
class Series:
    """`band` is the lower and the upper edge of a shaded range, each with a value for every x. A `stepped` line keeps
    its height until the next x, as a running count does. A `reference` line, such as a target, is thin and gray.
    One with no label has no key in the legend."""

    label: str
    x: Sequence[float]
    y: Sequence[float]
    band: tuple[Sequence[float], Sequence[float]] | None = None
    stepped: bool = False
    reference: bool = False


@dataclass(frozen=True)
class Bar:
    """`text` stands beside the bar in place of its value and target."""

    label: str
    value: float
    target: float | None = None
    text: str = ""


class Extent(NamedTuple):
    """A thick line runs from `low` to `high`, and a thin one on to `extreme`."""

    middle: float
    low: float
    high: float
    extreme: float


@dataclass(frozen=True)
class Point:
    """`tag` is a few characters that stand beside it, and before its label in the legend."""

    tag: str
    label: str
    x: Extent
    y: Extent


@dataclass(frozen=True)
class _Axis:
    low: float
    high: float
    start: float
    end: float
    ticks: list[tuple[float, str]]

    def at(self, value: float) -> float:
        return round(self.start + (value - self.low) / (self.high - self.low) * (self.end - self.start), 1)


def line_chart(
    series: Sequence[Series],
    *,
    title: str,
    x_label: str,
    y_label: str,
    x_ticks: Sequence[tuple[float, str]] | None = None,
    y_range: tuple[float, float] | None = None,
) -> SafeString:
    """`x_ticks` are positions with their text, such as dates. The y axis takes in the data and `y_range`, which is
    by default just zero."""
    legend, top = _legend([each.label for each in series if each.label] if len(series) > 1 else [])
    xs = [value for each in series for value in each.x]
    ys = [value for each in series for values in (each.y, *(each.band or ())) for value in values]
    x = _axis([*xs, *(at for at, _ in x_ticks or ())], _PLOT_LEFT, _PLOT_RIGHT, rounded=False, ticks=x_ticks)
    y = _axis([*ys, *(y_range or (0,))], top + _PLOT_HEIGHT, top)

    def path(across: Sequence[float], up: Sequence[float], stepped: bool) -> list[str]:
        points = _thinned(list(zip(across, up, strict=True)))
        if stepped:
            points = [
                corner for (_, held), point in pairwise(points[:1] + points) for corner in ((point[0], held), point)
            ]
        return [f"{x.at(left)} {y.at(height)}" for left, height in points]

    lines, drawn = [], 0
    for each in series:
        stroke = {"color": "#5c6873", "dash": "4 4", "width": 1} if each.reference else _stroke(drawn)
        drawn += not each.reference
        edges = [path(each.x, edge, each.stepped) for edge in each.band or ()]
        lines.append(
            stroke
            | {
                # The last segment has no length, so that a single point shows as a dot.
                "path": f"M{'L'.join(path(each.x, each.y, each.stepped))}h0" if len(each.x) else "",
                "band": f"M{'L'.join(edges[0] + edges[1][::-1])}z" if edges and len(each.x) else "",
            }
        )
    keyed = [line for each, line in zip(series, lines, strict=True) if each.label]
    context = _frame(title, x_label, y_label, x, y) | {"lines": lines, "legend": list(zip(legend, keyed, strict=False))}
    return render_to_string("charts/lines.svg", context)


def scatter_chart(
    points: Sequence[Point], *, title: str, x_label: str, y_label: str, joined: bool = False, limit: float | None = None
) -> SafeString:
    """`joined` points are one series, with a line through them and no legend. `limit` draws a line across."""
    legend, top = _legend([] if joined else [f"{each.tag}. {each.label}" for each in points])
    # The gap keeps the leftmost point off the axis's labels.
    x = _axis([value for each in points for value in each.x], _PLOT_LEFT + 16, _PLOT_RIGHT)
    y = _axis([0, limit or 0, *(value for each in points for value in each.y)], top + _SCATTER_HEIGHT, top + 8)
    crosses = [
        {"point": each, "x": Extent(*map(x.at, each.x)), "y": Extent(*map(y.at, each.y))} | _stroke(0 if joined else at)
        for at, each in enumerate(points)
    ]
    context = {
        "crosses": crosses,
        "legend": list(zip(legend, crosses, strict=False)),
        "path": "L".join(f"{x.at(each.x.middle)} {y.at(each.y.middle)}" for each in points) if joined else "",
        "limit": None if limit is None else y.at(limit),
    }
    return render_to_string("charts/scatter.svg", _frame(title, x_label, y_label, x, y) | context)


def bar_chart(bars: Sequence[Bar], *, title: str) -> SafeString:
    """A row for each bar, with its label on the left and a mark at its target."""
    texts = [bar.text or f"{bar.value:,.10g}" + (f" of {bar.target:,.10g}" if bar.target else "") for bar in bars]
    labels = [_shortened(bar.label, 24) for bar in bars]
    left = 12 + _LETTER_WIDTH * max(map(len, labels), default=0)
    right = max(_PLOT_WIDTH - 20 - _LETTER_WIDTH * max(map(len, texts), default=0), left + 100)
    x = _Axis(0, max((max(bar.value, bar.target or 0) for bar in bars), default=0) or 1, left, right, [])
    rows = [
        {
            "bar": bar,
            "label": label,
            "text": text,
            "y": 4 + 26 * row,
            "length": round(x.at(max(bar.value, 0)) - left, 1),
            "target": bar.target and x.at(bar.target),
        }
        for row, (bar, label, text) in enumerate(zip(bars, labels, texts, strict=True))
    ]
    frame = {"width": _PLOT_WIDTH, "height": 6 + 26 * len(bars), "left": left, "right": right}
    return render_to_string("charts/bars.svg", {"title": title, "frame": frame, "rows": rows})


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
    # The gap keeps a marker at the lowest value off the axis.
    x = _Axis(low, high, _LEFT + 8, _RIGHT, _ticks(low, high, _round_step(high - low)))
    y = _axis([0, *heights], _BOTTOM, _TOP)
    bars = (
        f"M{x.at(start + index * width)} {_BOTTOM}V{min(y.at(height), _BOTTOM - 1)}"
        f"H{x.at(start + (index + 1) * width)}V{_BOTTOM}z"
        for index, height in enumerate(heights)
        if height
    )
    # The leftmost label goes highest, so that no line crosses a label to its right.
    lines = [
        {"marker": marker, "x": x.at(marker.value), "y": 4 + 18 * row, "flipped": x.at(marker.value) > 0.75 * _WIDTH}
        for row, marker in enumerate(sorted(markers, key=lambda marker: marker.value))
    ]
    frame = _frame(title, x_label, y_label, x, y, width=_WIDTH, left=_LEFT)
    return render_to_string("charts/histogram.svg", frame | {"bars": "".join(bars), "markers": lines})


def _stroke(position: int) -> dict[str, Any]:
    return {"color": _COLORS[position % len(_COLORS)], "dash": _DASHES[position % len(_DASHES)], "width": 2}


def _shortened(text: str, longest: int) -> str:
    return text if len(text) <= longest else text[: longest - 1] + "…"


def _legend(labels: Sequence[str]) -> tuple[list[dict[str, Any]], int]:
    """Where each key stands, in as many rows as they need, and where the plot can begin below them."""
    keys, left, row = [], _PLOT_LEFT, 0
    for label in (_shortened(label, 60) for label in labels):
        width = 56 + _LETTER_WIDTH * len(label)
        if left > _PLOT_LEFT and left + width > _PLOT_WIDTH:
            left, row = _PLOT_LEFT, row + 1
        keys.append({"label": label, "x": left, "y": 10 + _LINE_HEIGHT * row})
        left += width
    return keys, 12 + (_LINE_HEIGHT * (row + 1) if keys else 0)


def _axis(
    values: Sequence[float],
    start: float,
    end: float,
    *,
    rounded: bool = True,
    ticks: Sequence[tuple[float, str]] | None = None,
) -> _Axis:
    """A `rounded` axis begins and ends on a tick. Whole numbers get no ticks between them."""
    low, high = float(min(values, default=0)), float(max(values, default=0))
    high = high if high - low > 1e-9 else low + 1
    step = _round_step(high - low)
    if all(value == round(value) for value in values):
        step = max(step, 1)
    if rounded:
        low, high = floor(low / step + 1e-9) * step, ceil(high / step - 1e-9) * step
    return _Axis(low, high, start, end, _ticks(low, high, step) if ticks is None else list(ticks))


def _frame(
    title: str, x_label: str, y_label: str, x: _Axis, y: _Axis, *, width: int = _PLOT_WIDTH, left: int = _PLOT_LEFT
) -> dict[str, Any]:
    return {
        "title": title,
        "x_label": x_label,
        "y_label": y_label,
        "frame": {"width": width, "height": y.start + 48, "left": left, "right": x.end, "bottom": y.start},
        "middle": {"x": (x.start + x.end) // 2, "y": (y.start + y.end) // 2},
        "x_ticks": [(x.at(value), text) for value, text in x.ticks],
        "y_ticks": [(y.at(value), text) for value, text in y.ticks],
    }


def _thinned(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Reduce a long series. Each stretch keeps its ends and its extremes, so that no peak is lost."""
    if len(points) <= _MOST_POINTS:
        return points
    size = ceil(4 * len(points) / _MOST_POINTS)
    kept = []
    for first in range(0, len(points), size):
        some = points[first : first + size]
        kept += sorted({some[0], some[-1], min(some, key=itemgetter(1)), max(some, key=itemgetter(1))})
    return kept


def _round_step(span: float) -> float:
    power = 10.0 ** floor(log10(span / _MOST_TICKS))
    return next(digit * power for digit in (1, 2, 5, 10, 20) if span / (digit * power) <= _MOST_TICKS)


def _ticks(low: float, high: float, step: float) -> list[tuple[float, str]]:
    values = (index * step for index in range(ceil(low / step - 1e-9), floor(high / step + 1e-9) + 1))
    return [(value, f"{value:,.10g}") for value in values]
