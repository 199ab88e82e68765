"""Turns a chart's layers into pyqtgraph's items."""

from __future__ import annotations

import html
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QFontMetrics
from PySide6.QtWidgets import QGraphicsPathItem

from ...views import blocks as spec
from .. import theme

SYMBOLS = {
    "circle": "o",
    "square": "s",
    "triangle": "t1",
    "diamond": "d",
    "cross": "x",
    "star": "star",
}
# On a dark ground, the darkest colours are too dim for a thin line, and a pale one is not quiet.
_ON_DARK = {spec.BLUE: "#2B7FDB", spec.INK: "#E4E9F0", spec.QUIET: "#4A5463", "#00395C": "#1B4F8F"}


def ink(colour: str) -> QColor:
    """The colour as it is drawn in the current theme."""
    return QColor(_ON_DARK.get(colour, colour) if theme.current().dark else colour)


def wash(colour: str) -> QColor:
    """The translucent fill of a band."""
    fill = ink(colour)
    fill.setAlpha(80 if theme.current().dark else 60)
    return fill


def draw(plot: Any, layer: spec.Layer) -> None:
    match layer:
        case spec.Line():
            pen = _pen(layer.color, layer.width, layer.dashed)
            x, y = _floats(layer.x), _floats(layer.y)
            plot.addItem(pg.PlotCurveItem(x, y, pen=pen, connect="finite", antialias=True))
        case spec.Band():
            _band(plot, layer)
        case spec.Points():
            # An outline, or yellow would vanish on white and a star on a heat map.
            outline = QColor("white") if layer.symbol == "star" else ink(layer.color).darker(135)
            if layer.color == spec.INK:  # which must show on every colour of a map
                outline = QColor(theme.current().surface)
            plot.addItem(
                pg.ScatterPlotItem(
                    _floats(layer.x),
                    _floats(layer.y),
                    symbol=SYMBOLS[layer.symbol],
                    size=layer.size + 1,
                    brush=ink(layer.color),
                    pen=pg.mkPen(outline, width=0.8),
                    antialias=True,
                )
            )
        case spec.Marker():
            _marker(plot, layer)
        case spec.Bars() if len(layer.left):
            plot.addItem(
                pg.BarGraphItem(
                    x0=_floats(layer.left),
                    x1=_floats(layer.right),
                    y0=_floats(layer.bottom),
                    y1=_floats(layer.top),
                    brush=ink(layer.color),
                    pen=pg.mkPen(ink(layer.color), width=1),  # so that the thinnest bar shows
                )
            )
        case spec.HeatMap():
            _heat_map(plot, layer)
        case spec.CategoryMap():
            colours = [ink(colour).getRgb() for _, colour in layer.categories]
            # The code -1 picks the last entry, which is clear.
            table = np.array([*colours, (0, 0, 0, 0)], np.uint8)
            _image(plot, layer, table[np.asarray(layer.codes, int)])


def thicken(plot: Any, factor: float) -> None:
    """pyqtgraph counts a line's width in the device's pixels, which may be very small."""
    for item in plot.items:
        if isinstance(item, pg.PlotCurveItem | pg.InfiniteLine):
            pen = pg.mkPen(item.pen if isinstance(item, pg.InfiniteLine) else item.opts["pen"])
            pen.setWidthF(pen.widthF() * factor)
            item.setPen(pen)


def _marker(plot: Any, layer: spec.Marker) -> None:
    pens = [_pen(layer.color, 1.5, dashed=True)]
    if any(isinstance(item, pg.ImageItem | pg.BarGraphItem) for item in plot.items):
        pens.insert(0, pg.mkPen(theme.current().surface, width=3))  # to stand out from the fill
    for pen in pens:
        plot.addItem(pg.InfiniteLine(layer.value, 90 if layer.axis == "x" else 0, pen))


def _band(plot: Any, layer: spec.Band) -> None:
    x, low, high = _floats(layer.x), _floats(layer.low), _floats(layer.high)
    known = np.flatnonzero(np.isfinite(x + low + high))
    for stretch in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
        if stretch.size:
            there, back = stretch, stretch[::-1]
            outline = np.r_[x[there], x[back]], np.r_[low[there], high[back]]
            shape = QGraphicsPathItem(pg.arrayToQPath(*outline))
            shape.setPen(pg.mkPen(None))
            shape.setBrush(wash(layer.color))
            plot.addItem(shape)


def _heat_map(plot: Any, layer: spec.HeatMap) -> None:
    scale = pg.ColorMap(None, list(spec.HEAT))
    values = _floats(layer.values)
    high = layer.high if layer.high > layer.low else layer.low + (abs(layer.low) or 1.0)
    shares = np.nan_to_num(np.clip((values - layer.low) / (high - layer.low), 0, 1))
    pixels = scale.map(shares, mode="byte")
    pixels[np.isnan(values)] = 0
    if len(layer.infeasible):
        pixels[np.asarray(layer.infeasible, bool)] = QColor(theme.current().edge).getRgb()
    _image(plot, layer, pixels)

    bar = pg.ColorBarItem(values=(layer.low, high), colorMap=scale, interactive=False, width=14)
    style_axis(bar.getAxis("right"), spec.ChartAxis(layer.label))
    bar.getAxis("right").setWidth(None)
    plot.layout.addItem(bar, 2, 5)
    plot.layout.setColumnFixedWidth(4, 10)


def _image(plot: Any, layer: spec.HeatMap | spec.CategoryMap, pixels: np.ndarray) -> None:
    # pyqtgraph's default takes the first index as x; a chart's rows go up the y axis.
    image = pg.ImageItem(pixels, axisOrder="row-major", levels=(0, 255))
    left, bottom = layer.x_edges[0], layer.y_edges[0]
    image.setRect(QRectF(left, bottom, layer.x_edges[-1] - left, layer.y_edges[-1] - bottom))
    plot.addItem(image)


def style_axis(item: Any, axis: spec.ChartAxis) -> None:
    colours = theme.current()
    item.enableAutoSIPrefix(False)
    item.setPen(colours.edge)
    item.setTickPen(colours.faint)
    item.setTextPen(colours.muted)
    item.setStyle(maxTickLevel=1, maxTextLevel=1, tickTextOffset=6, hideOverlappingLabels=False)
    item.setTickDensity(0.7)
    if axis.label:
        item.setLabel(html.escape(axis.label), color=colours.muted)  # pyqtgraph reads it as HTML
    if axis.ticks:
        item.setTicks([list(axis.ticks), []])
        if item.orientation == "left":
            # pyqtgraph makes room only after a first painting, in which long names are left out.
            metrics = QFontMetrics(item.font())
            widest = max(metrics.horizontalAdvance(text) for _, text in axis.ticks)
            item.setWidth(widest + 14 + metrics.height() * bool(axis.label))


def _pen(colour: str, width: float, dashed: bool) -> Any:
    style = Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine
    return pg.mkPen(ink(colour), width=width, style=style)


def _floats(values: Any) -> np.ndarray:
    floats = np.asarray(values, float)
    return np.where(np.isfinite(floats), floats, np.nan)
