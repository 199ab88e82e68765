"""The ranges, ticks and colours with which a chart is drawn."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Literal

from .blocks import HEAT, Band, Bars, CategoryMap, Chart, HeatMap, Layer, Marker


def extent(chart: Chart, direction: Literal["x", "y"]) -> tuple[float, float]:
    """The range of one axis: as the chart fixes it, or else the data with a margin."""
    axis = chart.x if direction == "x" else chart.y
    values = [v for layer in chart.layers for v in _reach(layer, direction) if math.isfinite(v)]
    low = min(values, default=0.0) if axis.low is None else axis.low
    high = max(values, default=1.0) if axis.high is None else axis.high
    if high - low <= 1e-12 * max(abs(low), abs(high)):
        spare = abs(low) / 20 or 1.0
        return low - (spare if axis.low is None else 0), low + spare
    if any(isinstance(layer, HeatMap | CategoryMap) for layer in chart.layers):
        return low, high
    margin = (high - low) * 0.04
    on_floor = low == 0 and direction == "y" and any(isinstance(x, Bars) for x in chart.layers)
    return (
        low - margin if axis.low is None and not on_floor else low,
        high + margin if axis.high is None else high,
    )


def _reach(layer: Layer, direction: str) -> Iterable[float]:
    across = direction == "x"
    if isinstance(layer, Marker):
        return [layer.value] if layer.axis == direction else []
    if isinstance(layer, HeatMap | CategoryMap):
        return layer.x_edges if across else layer.y_edges
    if isinstance(layer, Bars):
        return chain(layer.left, layer.right) if across else chain(layer.bottom, layer.top)
    if isinstance(layer, Band):
        return layer.x if across else chain(layer.low, layer.high)
    return layer.x if across else layer.y


def ticks(low: float, high: float, most: int) -> list[tuple[float, str]]:
    """Up to about `most` round numbers in a range, each with its text."""
    step = round_up((high - low) / most)
    first, last = math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9)
    places = -math.floor(math.log10(step) + 1e-9)
    size = max(abs(low), abs(high))

    def text(value: float) -> str:
        if 1e-4 < size < 1e7 or not value:
            return f"{value:.{max(places, 0) if 1e-4 < size < 1e7 else 0}f}"
        return f"{value:.{max(math.floor(math.log10(size)) + places, 0) + 1}g}"

    return [(i * step, text(i * step + 0.0)) for i in range(first, last + 1)]


def round_up(value: float) -> float:
    """The least of 1, 2, 5, 10, 20, ... (at any power of ten) that is not below `value`."""
    unit = 10.0 ** math.floor(math.log10(value))
    return next(k * unit for k in (1, 2, 5, 10) if k * unit >= value * (1 - 1e-9))


def heat_color(layer: HeatMap, value: float) -> str:
    share = (value - layer.low) / (layer.high - layer.low) if layer.high > layer.low else 0.0
    position = min(max(share, 0.0), 1.0) * (len(HEAT) - 1)
    stop = min(int(position), len(HEAT) - 2)
    pairs = zip(bytes.fromhex(HEAT[stop][1:]), bytes.fromhex(HEAT[stop + 1][1:]), strict=True)
    return "#" + bytes(round(a + (b - a) * (position - stop)) for a, b in pairs).hex()


def stretches(*series: Iterable[float]) -> Iterator[list[tuple[float, ...]]]:
    """The unbroken stretches of points whose coordinates are all finite."""
    stretch: list[tuple[float, ...]] = []
    for point in zip(*series, strict=True):
        if all(map(math.isfinite, point)):
            stretch.append(point)
        elif stretch:
            yield stretch
            stretch = []
    if stretch:
        yield stretch


def legend(chart: Chart) -> list[tuple[str, Layer]]:
    """Each label once, with a layer that shows what it looks like."""
    entries: dict[str, Layer] = {}
    for layer in chart.layers:
        if isinstance(layer, CategoryMap):
            for label, color in layer.categories:
                entries.setdefault(label, Bars(label, (), (), (), (), color))
        elif isinstance(layer, HeatMap):
            if any(map(any, layer.infeasible)):
                entries.setdefault("Infeasible", layer)
        elif layer.label:
            entries.setdefault(layer.label, layer)
    return list(entries.items())


def ceiling(costs: Iterable[float], best: float) -> float | None:
    """A top for a cost axis, where a few very poor values would otherwise flatten the rest."""
    ordered = sorted(filter(math.isfinite, costs))
    if not ordered:
        return None
    least, middle = ordered[0], max(ordered[len(ordered) // 2], best)
    top = least + max(3 * (middle - least), 0.25 * abs(least))
    return top if least < top < ordered[-1] else None
