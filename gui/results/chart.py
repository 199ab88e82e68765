"""One chart: title, plot, legend and caption, with values on hover and export."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QBuffer, QEvent, QPoint, QPointF, QSize, Qt
from PySide6.QtGui import (
    QColor,
    QImage,
    QImageWriter,
    QKeyEvent,
    QMouseEvent,
    QPainter,
    QWheelEvent,
)
from PySide6.QtWidgets import QApplication, QFrame, QSizePolicy, QWidget

from ...analysis.files import write_file
from ...views import blocks as spec
from ...views.chart_tables import chart_table
from ...views.spreadsheets import write_table
from ...views.svg import render_svg
from .. import theme
from ..exporting import ExportButton
from ..widgets import column, label, quoted, row
from . import layers
from .hover import readout
from .legend import Legend

_EXPORT_SCALE = 2
_ARROWS: dict[int, tuple[int, int]] = {
    Qt.Key.Key_Left: (-1, 0),
    Qt.Key.Key_Right: (1, 0),
    Qt.Key.Key_Down: (0, -1),
    Qt.Key.Key_Up: (0, 1),
}


class ChartView(QFrame):
    def __init__(self, chart: spec.Chart) -> None:
        super().__init__()
        self.setProperty("role", "sheet")
        self.chart = chart
        self.plot = Plot(chart)
        self.legend = Legend(chart)
        self.grows = not _is_strip(chart)
        self.export = ExportButton("Export")
        self.export.offer_file("PNG picture…", chart.title, ".png", self._write_png)
        self.export.offer_file("SVG drawing…", chart.title, ".svg", self._write_svg)
        self.export.offer_file("Numbers as CSV…", chart.title, ".csv", self._write_numbers)
        self.export.offer_file("Numbers for Excel…", chart.title, ".xlsx", self._write_numbers)
        self.export.offer("Copy picture", lambda: QApplication.clipboard().setImage(self.image()))
        heading = row(label(chart.title, "heading", wrap=True), self.export)
        heading.setStretch(0, 1)
        layout = column(heading, row(self.plot, self.legend, spacing=4), spacing=4)
        layout.setStretch(1, 1)
        if chart.note:
            layout.addWidget(label(quoted(chart.note), "note", wrap=True, copy=True))
        self.setLayout(layout)

    def image(self) -> QImage:
        """The chart as it is shown, at twice the resolution and with a margin."""
        margin = QPoint(12, 12)
        size = self.rect().adjusted(0, 0, 2 * margin.x(), 2 * margin.y()).size()
        image = QImage(size * _EXPORT_SCALE, QImage.Format.Format_RGB32)
        image.setDevicePixelRatio(_EXPORT_SCALE)
        image.fill(QColor(theme.current().surface))
        thicker = _EXPORT_SCALE / self.devicePixelRatioF()
        layers.thicken(self.plot.item, thicker)
        with QPainter(image) as painter:
            self.render(painter, margin)
            painter.fillRect(self.export.geometry().translated(margin), theme.current().surface)
        layers.thicken(self.plot.item, 1 / thicker)
        return image

    def _write_png(self, path: Path) -> None:
        buffer = QBuffer()
        QImageWriter(buffer, b"png").write(self.image())
        write_file(path, bytes(buffer.data().data()))

    def _write_numbers(self, path: Path) -> None:
        table = chart_table(self.chart)
        write_table(path, table.columns, table.rows)

    def _write_svg(self, path: Path) -> None:
        write_file(path, render_svg(self.chart))


class Plot(pg.GraphicsView):
    """Drag a box to zoom, and double-click to go back. The wheel is left to the page."""

    def __init__(self, chart: spec.Chart) -> None:
        super().__init__()
        self._chart = chart
        self.item: Any = None
        height = 150 if _is_strip(chart) else 400 if self._is_map() else 320
        self.setMinimumSize(
            240, min(height, max(self.screen().availableSize().height() - 260, 240))
        )
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.setAccessibleName(chart.title)
        self.readout = label()
        self.readout.setParent(self)
        self.readout.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.readout.hide()
        self.apply_theme()

    def sizeHint(self) -> QSize:
        return self.minimumSize()

    def apply_theme(self) -> None:
        colours, chart = theme.current(), self._chart
        self.readout.setStyleSheet(
            f"background: {colours.text}; color: {colours.surface};"
            "border-radius: 4px; padding: 4px 6px"
        )
        self.setBackground(colours.surface)
        self.item = pg.PlotItem(enableMenu=False)
        self.item.hideButtons()
        self.item.layout.setContentsMargins(6, 10, 16, 8)
        self.item.vb.setMouseMode(pg.ViewBox.RectMode)
        self.setCentralItem(self.item)
        for side, axis in (("bottom", chart.x), ("left", chart.y)):
            layers.style_axis(self.item.getAxis(side), axis)
        for layer in chart.layers:
            layers.draw(self.item, layer)
        layers.thicken(self.item, self.devicePixelRatioF())
        if not self._is_map():
            self.item.showGrid(x=not chart.x.ticks, y=True, alpha=0.22)
            for side in ("bottom", "left"):
                self.item.getAxis(side).setZValue(-1000)
        self.show_all()

    def show_all(self) -> None:
        box = self.item.vb
        ranges = []
        for axis, bounds in zip((self._chart.x, self._chart.y), box.childrenBounds(), strict=True):
            low, high = bounds or (0.0, 1.0)
            pad = 0 if self._is_map() else 0.04 * ((high - low) or abs(high) or 1.0)
            ranges.append(
                (
                    low - pad if axis.low is None else axis.low,
                    high + pad if axis.high is None else axis.high,
                )
            )
        box.setRange(xRange=ranges[0], yRange=ranges[1], padding=0)

    def position_of(self, x: float, y: float) -> QPoint:
        point: QPoint = self.mapFromScene(self.item.vb.mapViewToScene(QPointF(x, y)))
        return point

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        super().mouseMoveEvent(event)
        box, here = self.item.vb, event.position().toPoint()
        scene = self.mapToScene(here)
        if not box.sceneBoundingRect().contains(scene):
            self.readout.hide()
            return
        point = box.mapSceneToView(scene)
        self.readout.setText(readout(self._chart, point.x(), point.y(), box.viewPixelSize()))
        self.readout.adjustSize()
        self.readout.move(_beside(here, self.readout, self))
        self.readout.show()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Plus and minus zoom, Shift with an arrow pans, and 0 goes back."""
        box, shifted = self.item.vb, event.modifiers() & Qt.KeyboardModifier.ShiftModifier
        if event.text() in ("+", "=", "-"):
            box.scaleBy([1.5 if event.text() == "-" else 1 / 1.5] * 2)
        elif event.text() == "0":
            self.show_all()
        elif shifted and event.key() in _ARROWS:
            (left, right), (bottom, top) = box.viewRange()
            way = _ARROWS[event.key()]
            box.translateBy(x=way[0] * (right - left) / 5, y=way[1] * (top - bottom) / 5)
        else:
            event.ignore()

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self.show_all()

    def leaveEvent(self, event: QEvent) -> None:
        super().leaveEvent(event)
        self.readout.hide()

    def wheelEvent(self, event: QWheelEvent) -> None:
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            super().wheelEvent(event)
        else:
            event.ignore()

    def _is_map(self) -> bool:
        return any(isinstance(each, spec.HeatMap | spec.CategoryMap) for each in self._chart.layers)


def _is_strip(chart: spec.Chart) -> bool:
    """A map over one variable, whose height says nothing."""
    return any(isinstance(each, spec.CategoryMap) and len(each.codes) == 1 for each in chart.layers)


def _beside(pointer: QPoint, note: QWidget, within: QWidget) -> QPoint:
    """Below and to the right of the pointer, unless the note would not fit there."""
    x, y = pointer.x() + 14, pointer.y() + 14
    if x + note.width() > within.width():
        x = max(0, pointer.x() - 8 - note.width())
    if y + note.height() > within.height():
        y = max(0, pointer.y() - 8 - note.height())
    return QPoint(x, y)
