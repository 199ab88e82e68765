"""What to say about the place on a chart where the pointer is."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...views import blocks as spec
from ...views.wording import number

_REACH = 14  # pixels


def readout(chart: spec.Chart, x: float, y: float, pixel: tuple[float, float]) -> str:
    """The nearest point or line within reach, else the bar or cell beneath, else the place.

    `pixel` is the width and height of one pixel, in the axes' units.
    """
    candidates = [_nearest(chart, layer, x, y, pixel) for layer in chart.layers]
    distance, text = min(candidates, default=(np.inf, ""), key=lambda found: found[0])
    if distance <= _REACH:
        return text
    beneath = (_beneath(chart, layer, x, y) for layer in reversed(chart.layers))
    return next(filter(None, beneath), _place(chart, x, y))


def _nearest(
    chart: spec.Chart, layer: spec.Layer, x: float, y: float, pixel: tuple[float, float]
) -> tuple[float, str]:
    if isinstance(layer, spec.Marker):
        along = layer.axis == "x"
        distance = abs(layer.value - (x if along else y)) / pixel[not along]
        # Data beside a marker is the likelier target.
        return distance + _REACH / 2, _lines(
            layer.label, _on(getattr(chart, layer.axis), layer.value)
        )
    if not isinstance(layer, spec.Line | spec.Points) or not len(layer.x):
        return np.inf, ""
    xs, ys = np.asarray(layer.x, float), np.asarray(layer.y, float)
    with np.errstate(all="ignore"):
        across, up = (xs - x) / pixel[0], (ys - y) / pixel[1]
        distances = np.nan_to_num(np.hypot(across, up), nan=np.inf)
        index = int(distances.argmin())
        distance = distances[index]
        if isinstance(layer, spec.Line) and len(xs) > 1:
            # Between far-apart points, the line itself counts; the nearer end is what is read.
            dx, dy = np.diff(across), np.diff(up)
            share = np.clip(-(across[:-1] * dx + up[:-1] * dy) / (dx**2 + dy**2), 0, 1)
            off = np.nan_to_num(
                np.hypot(across[:-1] + share * dx, up[:-1] + share * dy), nan=np.inf
            )
            segment = int(off.argmin())
            if off[segment] < distance:
                index, distance = segment + int(share[segment] > 0.5), off[segment]
            distance += _REACH / 2  # a point that sits on a line says more than the line
    if isinstance(layer, spec.Points) and layer.notes:
        return distance, layer.notes[index]
    return distance, _lines(layer.label, _place(chart, xs[index], ys[index]))


def _beneath(chart: spec.Chart, layer: spec.Layer, x: float, y: float) -> str:
    if isinstance(layer, spec.Bars):
        for i, (left, right) in enumerate(zip(layer.left, layer.right, strict=True)):
            low, high = sorted((layer.bottom[i], layer.top[i]))
            if left <= x <= right and low <= y <= high:
                if layer.notes:
                    return layer.notes[i]
                height = layer.top[i] - layer.bottom[i]
                return _lines(layer.label, _place(chart, (left + right) / 2, height))
    elif isinstance(layer, spec.Band) and len(layer.x) and layer.x[0] <= x <= layer.x[-1]:
        low, high = (float(np.interp(x, layer.x, edge)) for edge in (layer.low, layer.high))
        if low <= y <= high:
            return _lines(layer.label, _on(chart.x, x), f"{number(low, 4)} to {number(high, 4)}")
    elif isinstance(layer, spec.HeatMap | spec.CategoryMap):
        column, row = _cell(layer.x_edges, x), _cell(layer.y_edges, y)
        if column is None or row is None:
            return ""
        centre = (
            np.mean(layer.x_edges[column : column + 2]),
            np.mean(layer.y_edges[row : row + 2]),
        )
        place = _place(chart, *map(float, centre))
        if isinstance(layer, spec.CategoryMap):
            code = layer.codes[row][column]
            return _lines(layer.categories[code][0], place) if code >= 0 else ""
        barred = len(layer.infeasible) and layer.infeasible[row][column]
        value = f"{layer.label}: {number(layer.values[row][column])}"
        return _lines(value, place, "Infeasible" if barred else "")
    return ""


def _cell(edges: Sequence[float], value: float) -> int | None:
    index = int(np.searchsorted(edges, value, side="right")) - 1
    return index if 0 <= index < len(edges) - 1 else None


def _place(chart: spec.Chart, x: float, y: float) -> str:
    return _lines(_on(chart.x, x), _on(chart.y, y))


def _on(axis: spec.ChartAxis, value: float) -> str:
    shown = number(value)
    if axis.ticks:
        shown = min(axis.ticks, key=lambda tick: abs(tick[0] - value))[1]
    return f"{axis.label}: {shown}" if axis.label else shown


def _lines(*lines: str) -> str:
    return "\n".join(filter(None, lines))
