"""Draws a chart as SVG, with values on hover and without scripts, fonts or ids."""

from __future__ import annotations

import html
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from . import scales
from .blocks import Band, Bars, CategoryMap, Chart, HeatMap, Layer, Line, Marker, Points
from .spreadsheets import printable
from .wording import number

_Ticks = Sequence[tuple[float, str]]

_INK, _FAINT, _EDGE, _GRID, _VEIL = "#1F2933", "#52606D", "#9AA5B1", "#E4E7EB", "#D9DDE1"
_LETTER = 7.0  # a generous width for one character, in pixels
_ROW = 20  # the height of a line of the legend
_MOST_HOVERS = 200  # on one line

# Corners, in a circle of radius 1.
_SHAPES = {
    "square": [(-0.9, -0.9), (0.9, -0.9), (0.9, 0.9), (-0.9, 0.9)],
    "triangle": [(0.0, -1.2), (1.15, 0.9), (-1.15, 0.9)],
    "diamond": [(0.0, -1.25), (1.25, 0.0), (0.0, 1.25), (-1.25, 0.0)],
    "star": [
        (r * math.sin(k * math.pi / 5), -r * math.cos(k * math.pi / 5))
        for k, r in enumerate([1.3, 0.55] * 5)
    ],
}


@dataclass(frozen=True)
class _Frame:
    """Places data in the plotting area, in pixels from its top left corner."""

    x_range: tuple[float, float]
    y_range: tuple[float, float]
    width: float
    height: float

    def x(self, value: float) -> float:
        return self.width * _share(value, *self.x_range)

    def y(self, value: float) -> float:
        return self.height * (1 - _share(value, *self.y_range))

    def path(self, points: Sequence[Sequence[float]]) -> str:
        return " ".join(f"{self.x(x):.1f},{self.y(y):.1f}" for x, y in points)

    def cell(self, x0: float, x1: float, y0: float, y1: float, hover: str, fill: str) -> str:
        # The outline closes the seams that smoothing leaves between neighbours.
        return self.box(x0, x1, y0, y1, hover, fill=fill, stroke=fill, stroke_width=0.7)

    def box(self, x0: float, x1: float, y0: float, y1: float, hover: str, **style: object) -> str:
        left, right = sorted((self.x(x0), self.x(x1)))
        top, bottom = sorted((self.y(y0), self.y(y1)))
        size = {"width": right - left, "height": bottom - top}
        return _tag("rect", _hover(hover), x=left, y=top, **size, **style)


def _share(value: float, low: float, high: float) -> float:
    # Viewers drop shapes whose coordinates are enormous.
    return min(max((value - low) / (high - low), -1e3), 1e3)


def escape(text: str) -> str:
    return html.escape(printable(text))


def _tag(name: str, inner: str = "", **attributes: object) -> str:
    written = "".join(
        f' {key.replace("_", "-")}="{round(v, 2) if isinstance(v, float) else escape(str(v))}"'
        for key, v in attributes.items()
    )
    return f"<{name}{written}>{inner}</{name}>" if inner else f"<{name}{written}/>"


def _text(text: str, x: float, y: float, anchor: str = "middle", **style: object) -> str:
    return _tag("text", escape(text), x=x, y=y, text_anchor=anchor, **style) if text else ""


def _hover(text: str) -> str:
    return _tag("title", escape(text)) if text else ""


def _fitted(text: str, pixels: float) -> str:
    room = max(int(pixels / _LETTER), 2)
    return text if len(text) <= room else text[: room - 1] + "…"


def render_svg(chart: Chart, width: int = 760, height: int = 420) -> str:
    """The chart as one `<svg>` element, which is also a whole file. A long legend adds height."""
    x_range, y_range = scales.extent(chart, "x"), scales.extent(chart, "y")
    heat = next((layer for layer in chart.layers if isinstance(layer, HeatMap)), None)
    y_ticks = _ticks(chart.y.ticks, y_range, 7)
    left = 42 + min(max((len(text) for _, text in y_ticks), default=0) * _LETTER, 120)
    plot_width = width - left - (110 if heat else 24)
    x_ticks = _ticks(chart.x.ticks, x_range, max(int(plot_width / 75), 2))
    longest = min(max((len(text) for _, text in x_ticks), default=0) * _LETTER, 140)
    slanted = longest * len(x_ticks) > plot_width
    top, below = 44.0, 50 + (longest * 0.55 if slanted else 0)
    frame = _Frame(x_range, y_range, plot_width, max(height - top - below - _ROW, 40))
    legend, rows = _legend(chart, plot_width)
    bottom = frame.height + below

    drawn = "".join(shape for layer in chart.layers for shape in _shapes(layer, frame))
    plot = [
        *_grid(frame, x_ticks, y_ticks),
        _tag("g", drawn, **{"class": "data"}),
        _mount(frame),
        _tag("rect", width=frame.width, height=frame.height, fill="none", stroke=_EDGE),
        *_axes(frame, x_ticks, y_ticks, slanted),
        _text(_fitted(chart.x.label, plot_width), frame.width / 2, bottom - 12),
        _upright(chart.y.label, 20 - left, frame),
        *(_color_bar(heat, frame) if heat else ()),
        _tag("g", legend, transform=f"translate(0 {bottom + 8:.0f})"),
    ]
    height = round(top + bottom + max(rows, 1) * _ROW)
    title = _fitted(chart.title, (width - left) / 1.15)
    return _tag(
        "svg",
        _tag("rect", width=width, height=height, fill="#FFFFFF")
        + _tag("g", "".join(plot), transform=f"translate({left:.0f} {top:.0f})")
        + _text(title, left, 26, "start", font_size=15, font_weight="bold"),
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {width} {height}",
        width=width,
        height=height,
        role="img",
        aria_label=chart.title,
        font_family="system-ui, 'Segoe UI', Helvetica, Arial, sans-serif",
        font_size=12,
        fill=_INK,
    )


def _ticks(named: _Ticks, limits: tuple[float, float], most: int) -> _Ticks:
    if not named:
        return scales.ticks(*limits, most)
    return [tick for tick in named if limits[0] <= tick[0] <= limits[1]][:: len(named) // 40 + 1]


def _upright(label: str, x: float, frame: _Frame) -> str:
    label = _fitted(label, frame.height + 60)
    return _text(label, -frame.height / 2, x, transform="rotate(-90)")


def _mount(frame: _Frame) -> str:
    """A white surround that hides what leaves the plot. Some viewers, such as Qt, cannot clip."""
    window = f"M0 0H{frame.width:.1f}V{frame.height:.1f}H0Z"
    return _tag("path", d=f"M-200 -99H9999V9999H-200Z{window}", fill="#FFFFFF", fill_rule="evenodd")


def _grid(frame: _Frame, x_ticks: _Ticks, y_ticks: _Ticks) -> Iterator[str]:
    for x in (frame.x(value) for value, _ in x_ticks):
        yield _tag("line", x1=x, x2=x, y1=0, y2=frame.height, stroke=_GRID)
    for y in (frame.y(value) for value, text in y_ticks if text):
        yield _tag("line", x1=0, x2=frame.width, y1=y, y2=y, stroke=_GRID)


def _axes(frame: _Frame, x_ticks: _Ticks, y_ticks: _Ticks, slanted: bool) -> Iterator[str]:
    for value, text in x_ticks:
        x, y = frame.x(value), frame.height + 18
        yield _tag("line", x1=x, x2=x, y1=frame.height, y2=frame.height + 4, stroke=_EDGE)
        if slanted:
            turn = f"rotate(-35 {x:.1f} {y:.1f})"
            yield _text(_fitted(text, 140), x, y, "end", fill=_FAINT, transform=turn)
        else:
            yield _text(_fitted(text, 140), x, y, fill=_FAINT)
    for value, text in y_ticks:
        y = frame.y(value)
        if text:
            yield _tag("line", x1=-4, x2=0, y1=y, y2=y, stroke=_EDGE)
            yield _text(_fitted(text, 120), -8, y + 4, "end", fill=_FAINT)


def _color_bar(layer: HeatMap, frame: _Frame) -> Iterator[str]:
    high = layer.high if layer.high > layer.low else layer.low + (abs(layer.low) or 1)
    bar = _Frame((0, 1), (layer.low, high), 14, frame.height)
    step = (high - layer.low) / 48
    shapes = []
    for k in range(48):
        low = layer.low + k * step
        fill = scales.heat_color(layer, low + step / 2)
        shapes.append(bar.cell(0, 1, low, low + step, "", fill))
    for value, text in scales.ticks(layer.low, high, 6):
        shapes.append(_text(text, 19, bar.y(value) + 4, "start", fill=_FAINT))
    shapes.append(_upright(layer.label, 86, frame))
    yield _tag("g", "".join(shapes), transform=f"translate({frame.width + 14:.0f} 0)")


def _legend(chart: Chart, width: float) -> tuple[str, int]:
    shapes, x, row = [], 0.0, 0
    for label, layer in scales.legend(chart):
        label = _fitted(label, width - 44)
        needed = 44 + len(label) * _LETTER
        if x and x + needed > width:
            x, row = 0.0, row + 1
        y = float(row * _ROW)
        shapes += [_swatch(layer, x, y), _text(label, x + 27, y + 4, "start")]
        x += needed
    return "".join(shapes), row + 1


def _swatch(layer: Layer, x: float, y: float) -> str:
    if isinstance(layer, Line | Marker):
        return _tag("line", x1=x, x2=x + 22, y1=y, y2=y, **_stroke(layer))
    if isinstance(layer, Points):
        return _symbol(layer, x + 11, y, "", min(max(layer.size, 7), 11))
    fill = _VEIL if isinstance(layer, HeatMap | CategoryMap) else layer.color
    opacity = 0.25 if isinstance(layer, Band) else 1
    return _tag("rect", x=x + 4, y=y - 6, width=16, height=12, fill=fill, fill_opacity=opacity)


def _stroke(layer: Line | Marker) -> dict[str, Any]:
    dashed = isinstance(layer, Marker) or layer.dashed
    return {
        "stroke": layer.color,
        "stroke_width": layer.width if isinstance(layer, Line) else 1.5,
        "stroke_dasharray": "6 4" if dashed else "none",
    }


def _symbol(layer: Points, x: float, y: float, hover: str, size: float) -> str:
    r, inner = size / 2, _hover(hover)
    if layer.symbol == "cross":
        d = f"M{x - r:.1f} {y - r:.1f}l{size} {size}m0 -{size}l-{size} {size}"
        return _tag("path", inner, d=d, stroke=layer.color, stroke_width=max(size / 4, 1.0))
    style = {"fill": layer.color, "stroke": _FAINT, "stroke_width": 0.7 if size > 7 else 0}
    if layer.symbol == "circle":
        return _tag("circle", inner, cx=x, cy=y, r=r, **style)
    corners = " ".join(f"{x + r * a:.1f},{y + r * b:.1f}" for a, b in _SHAPES[layer.symbol])
    return _tag("polygon", inner, points=corners, **style)


def _at(label: str, x: float, y: float) -> str:
    return f"{label + ': ' if label else ''}{number(x)}, {number(y)}"


def _shapes(layer: Layer, frame: _Frame) -> Iterator[str]:
    if isinstance(layer, Line):
        yield from _line(layer, frame)
    elif isinstance(layer, Band):
        for stretch in scales.stretches(layer.x, layer.low, layer.high):
            outline = [p[:2] for p in stretch] + [p[::2] for p in reversed(stretch)]
            style = {"fill": layer.color, "fill_opacity": 0.22}
            yield _tag("polygon", _hover(layer.label), points=frame.path(outline), **style)
    elif isinstance(layer, Points):
        for i, (x, y) in enumerate(zip(layer.x, layer.y, strict=True)):
            if math.isfinite(x) and math.isfinite(y):
                hover = layer.notes[i] if layer.notes else _at(layer.label, x, y)
                yield _symbol(layer, frame.x(x), frame.y(y), hover, layer.size)
    elif isinstance(layer, Marker):
        if math.isfinite(layer.value):
            x, y = frame.x(layer.value), frame.y(layer.value)
            d = (
                f"M{x:.1f} 0V{frame.height:.1f}"
                if layer.axis == "x"
                else f"M0 {y:.1f}H{frame.width:.1f}"
            )
            hover = _hover(f"{layer.label}: {number(layer.value)}")
            yield _tag("path", hover, d=d, **_stroke(layer))
    elif isinstance(layer, Bars):
        for i, box in enumerate(zip(layer.left, layer.right, layer.bottom, layer.top, strict=True)):
            if all(map(math.isfinite, box)):
                hover = (
                    layer.notes[i] if layer.notes else _at(layer.label, sum(box[:2]) / 2, box[3])
                )
                yield frame.box(*box, hover, fill=layer.color, shape_rendering="crispEdges")
    else:
        cells = _heat(layer, frame) if isinstance(layer, HeatMap) else _categories(layer, frame)
        yield _tag("g", "".join(cells), shape_rendering="crispEdges")


def _line(layer: Line, frame: _Frame) -> Iterator[str]:
    style = {**_stroke(layer), "fill": "none", "stroke_linejoin": "round"}
    for stretch in scales.stretches(layer.x, layer.y):
        yield _tag("polyline", _hover(layer.label), points=frame.path(stretch), **style)
        if len(layer.x) <= _MOST_HOVERS and layer.label:
            for x, y in stretch:
                hover = _hover(_at(layer.label, x, y))
                yield _tag("circle", hover, cx=frame.x(x), cy=frame.y(y), r=5, fill_opacity=0)


def _heat(layer: HeatMap, frame: _Frame) -> Iterator[str]:
    for row, values in enumerate(layer.values):
        y0, y1 = layer.y_edges[row], layer.y_edges[row + 1]
        for column, value in enumerate(values):
            if math.isfinite(value):
                x0, x1 = layer.x_edges[column], layer.x_edges[column + 1]
                barred = len(layer.infeasible) > 0 and layer.infeasible[row][column]
                hover = f"{_at('', (x0 + x1) / 2, (y0 + y1) / 2)}: {number(value)}"
                fill = _VEIL if barred else scales.heat_color(layer, value)
                yield frame.cell(x0, x1, y0, y1, hover + " (infeasible)" * bool(barred), fill)


def _categories(layer: CategoryMap, frame: _Frame) -> Iterator[str]:
    """One rectangle for each upright run of like cells, across neighbouring like columns."""
    for codes, left, right in _runs(zip(*layer.codes, strict=True), layer.x_edges):
        for code, bottom, top in _runs(codes, layer.y_edges):
            if code >= 0:
                label, fill = layer.categories[code]
                yield frame.cell(left, right, bottom, top, label, fill)


def _runs(cells: Iterable[Any], edges: Sequence[float]) -> Iterator[tuple[Any, float, float]]:
    last = 0
    for cell, run in groupby(cells):
        first, last = last, last + len(list(run))
        yield cell, edges[first], edges[last]
