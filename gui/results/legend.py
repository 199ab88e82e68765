"""A chart's legend. It stands beside the plot, where it hides no data."""

from __future__ import annotations

from collections.abc import Iterator

from pyqtgraph.graphicsItems.ScatterPlotItem import Symbols
from PySide6.QtCore import QLineF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from ...views import blocks as spec
from .. import theme
from ..widgets import column, label, row
from .layers import SYMBOLS, ink, wash

_MOST_ENTRIES = 14


class Legend(QWidget):
    def __init__(self, chart: spec.Chart) -> None:
        super().__init__()
        self.entries = {text: (shape, colour) for text, shape, colour in _entries(chart) if text}
        layout = column(margins=(4, 8, 0, 0), spacing=5)
        for text, (shape, colour) in list(self.entries.items())[:_MOST_ENTRIES]:
            line = row(_Swatch(shape, colour), label(text, wrap=True), spacing=6)
            layout.addLayout(line)
        if len(self.entries) > _MOST_ENTRIES:
            layout.addWidget(label(f"and {len(self.entries) - _MOST_ENTRIES} more", "muted"))
        layout.addStretch()
        self.setLayout(layout)
        widest = max(map(self.fontMetrics().horizontalAdvance, self.entries), default=0)
        self.setFixedWidth(min(widest + 40, 180) if self.entries else 0)


def _entries(chart: spec.Chart) -> Iterator[tuple[str, str, str]]:
    for layer in chart.layers:
        match layer:
            case spec.Line():
                yield layer.label, "dashes" if layer.dashed else "line", layer.color
            case spec.Marker():
                yield layer.label, "dashes", layer.color
            case spec.Points():
                yield layer.label, layer.symbol, layer.color
            case spec.Bars():
                yield layer.label, "patch", layer.color
            case spec.Band():
                yield layer.label, "band", layer.color
            case spec.CategoryMap():
                yield from ((text, "patch", colour) for text, colour in layer.categories)
            case spec.HeatMap() if any(map(any, layer.infeasible)):
                yield "Infeasible", "void", spec.GREY


class _Swatch(QWidget):
    def __init__(self, shape: str, colour: str) -> None:
        super().__init__()
        self._shape, self._colour = shape, colour
        self.setFixedSize(22, 14)

    def paintEvent(self, event: QPaintEvent) -> None:
        colour = ink(self._colour)
        fills = {
            "patch": colour,
            "band": wash(self._colour),
            "void": QColor(theme.current().edge),
        }
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            if self._shape in fills:
                painter.fillRect(QRectF(4, 1, 14, 12), fills[self._shape])
            elif self._shape in SYMBOLS:
                painter.translate(11, 7)
                painter.scale(*(14, 14) if self._shape == "star" else (10, 10))
                painter.fillPath(Symbols[SYMBOLS[self._shape]], colour)
            else:
                style = Qt.PenStyle.DashLine if self._shape == "dashes" else Qt.PenStyle.SolidLine
                painter.setPen(QPen(colour, 2, style))
                painter.drawLine(QLineF(1, 7, 21, 7))
