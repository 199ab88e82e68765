"""The numbers behind a chart."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise

from .blocks import (
    Band,
    Bars,
    CategoryMap,
    Cell,
    Chart,
    ChartAxis,
    HeatMap,
    Layer,
    Line,
    Marker,
    Points,
    Table,
)

_Row = tuple[str, float | None, float | None, float | None, float | None, Cell]


def chart_table(chart: Chart) -> Table:
    """A row for each point, bar or cell. What has a width or a height has a second, `to` column."""
    x, y = chart.x.label or "x", chart.y.label or "y"
    heat = next((layer.label for layer in chart.layers if isinstance(layer, HeatMap)), "Value")
    columns = ["Series", x, f"{x} to", y, f"{y} to", heat, f"{x} name", f"{y} name"]
    rows: list[list[Cell]] = [
        [*row, _name(chart.x, *row[1:3]), _name(chart.y, *row[3:5])]
        for number, layer in enumerate(chart.layers, 1)
        for row in _rows(layer, getattr(layer, "label", "") or f"Series {number}")
    ]
    kept = [i for i in range(len(columns)) if any(row[i] is not None for row in rows)]
    return Table(chart.title, [columns[i] for i in kept], [[row[i] for i in kept] for row in rows])


def _name(axis: ChartAxis, low: float | None, high: float | None) -> str | None:
    if low is None:
        return None
    ends = sorted((low, low if high is None else high))
    inside = [text for place, text in axis.ticks if ends[0] - 1e-9 <= place <= ends[1] + 1e-9]
    return inside[0] or None if len(inside) == 1 else None


def _rows(layer: Layer, name: str) -> Iterator[_Row]:
    match layer:
        case Line() | Points():
            points = zip(layer.x, layer.y, strict=True)
            yield from ((name, x, None, y, None, None) for x, y in points if math.isfinite(y))
        case Band():
            stretches = zip(layer.x, layer.low, layer.high, strict=True)
            yield from ((name, x, None, a, b, None) for x, a, b in stretches if math.isfinite(a))
        case Bars():
            for left, right, low, high in zip(
                layer.left, layer.right, layer.bottom, layer.top, strict=True
            ):
                yield name, left, right, low, high, None
        case Marker():
            across = layer.axis == "x"
            yield (
                name,
                layer.value if across else None,
                None,
                None if across else layer.value,
                None,
                None,
            )
        case HeatMap() | CategoryMap():
            for row, (low, high) in enumerate(pairwise(layer.y_edges)):
                for column, (left, right) in enumerate(pairwise(layer.x_edges)):
                    if (cell := _cell(layer, row, column)) is not None:
                        barred = (
                            isinstance(layer, HeatMap)
                            and layer.infeasible
                            and layer.infeasible[row][column]
                        )
                        yield "Infeasible" if barred else "Map", left, right, low, high, cell


def _cell(layer: HeatMap | CategoryMap, row: int, column: int) -> Cell:
    if isinstance(layer, CategoryMap):
        code = layer.codes[row][column]
        return layer.categories[code][0] if code >= 0 else None
    value = layer.values[row][column]
    return value if math.isfinite(value) else None
