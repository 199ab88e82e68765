"""The charts of several runs, drawn on one another."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from .blocks import Bars, Block, Chart, ChartAxis, Layer, Line, Marker, Points, Text, color


def overlaid(runs: Mapping[str, Sequence[Block]]) -> list[Block]:
    """One chart for each pair of axes. Each run has one colour, and maps keep only their lines."""
    groups: dict[object, dict[str, Chart]] = {}
    for name, blocks in runs.items():
        for chart in blocks:
            if isinstance(chart, Chart) and any(_outlines(chart, name, "")):
                # A histogram's title names its horizon.
                title = chart.title if any(isinstance(x, Bars) for x in chart.layers) else ""
                key = title, chart.x.label, chart.y.label, _names(chart.x), _names(chart.y)
                groups.setdefault(key, {}).setdefault(name, chart)
    colors = {name: color(index) for index, name in enumerate(runs)}
    charts: list[Block] = []
    for group in groups.values():
        own = list(group.values())
        layers = [x for name, chart in group.items() for x in _outlines(chart, name, colors[name])]
        absent = [name for name in runs if name not in group]
        note = f"{', '.join(absent)} has no chart on these axes." * bool(absent)
        axes = _widest([chart.x for chart in own]), _widest([chart.y for chart in own])
        charts.append(Chart(own[0].title, *axes, layers, note))
    return charts or [Text("These runs have no curves in this view.")]


def _names(axis: ChartAxis) -> tuple[tuple[float, str], ...]:
    """Ticks that are more than their own numbers."""
    return tuple((place, text) for place, text in axis.ticks if text != f"{place:g}")


def _widest(axes: list[ChartAxis]) -> ChartAxis:
    lows = [axis.low for axis in axes if axis.low is not None]
    highs = [axis.high for axis in axes if axis.high is not None]
    return ChartAxis(
        axes[0].label,
        min(lows) if len(lows) == len(axes) else None,
        max(highs) if len(highs) == len(axes) else None,
        sorted({tick for axis in axes for tick in axis.ticks}),
    )


def _outlines(chart: Chart, run: str, shade: str) -> Iterator[Layer]:
    curves = [layer for layer in chart.layers if isinstance(layer, Line | Bars)]
    for layer in chart.layers:
        label = (
            f"{run}: {layer.label}"
            if isinstance(layer, Line | Bars) and curves[1:] and layer.label
            else run
        )
        dashed = bool(curves) and layer is not curves[0]
        if isinstance(layer, Line):
            yield replace(layer, label=label, color=shade, dashed=layer.dashed or dashed)
        elif isinstance(layer, Bars):
            x = [end for ends in zip(layer.left, layer.right, strict=True) for end in ends]
            yield Line(label, x, [top for top in layer.top for _ in range(2)], shade, dashed)
        elif isinstance(layer, Points) and curves:
            yield replace(layer, label="", color=shade)
        elif isinstance(layer, Marker) and not curves and layer.label.startswith("Limit"):
            yield replace(layer, label=f"{run}: {layer.label.lower()}", color=shade)
