"""One table. Cells are worded only as they come into view, so long tables stay quick."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt, QTimer
from PySide6.QtGui import QColor, QKeyEvent, QKeySequence, QResizeEvent
from PySide6.QtWidgets import QApplication, QFrame, QHeaderView, QLineEdit, QSizePolicy, QTableView

from ...views.blocks import Cell, Table
from ...views.spreadsheets import csv_text, write_table
from ...views.wording import cell_text, numeric_columns
from .. import theme
from ..exporting import ExportButton
from ..widgets import column, label, quoted, row, tooltip
from .columns import Columns

Index = QModelIndex | QPersistentModelIndex
_ROOT = QModelIndex()
_SHORT = 16  # rows that are shown without a scroll bar or a filter
_SAMPLE = 60  # rows that decide a column's width and alignment
_WIDEST = 560
ALARMS = ("NOT MET", "DISAGREES")  # verdicts that are shown in red


class TableModel(QAbstractTableModel):
    def __init__(self, table: Table) -> None:
        super().__init__()
        self.table = table
        self._columns = table.rows if isinstance(table.rows, Columns) else Columns(table)
        self._order = list(range(len(table.rows)))
        self.shown = self._order  # indices into table.rows, sorted and filtered
        self._wanted = ""
        self._words: list[str] = []
        self.numeric = numeric_columns(replace(table, rows=table.rows[:_SAMPLE]))

    def rowCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.shown)

    def columnCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.table.columns)

    def data(self, index: Index, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role == Qt.ItemDataRole.TextAlignmentRole:
            return self._alignment(index.column())
        if role == Qt.ItemDataRole.ForegroundRole and self.cell(index) in ALARMS:
            return QColor(theme.current().error)
        if role not in (Qt.ItemDataRole.DisplayRole, Qt.ItemDataRole.ToolTipRole):
            return None
        text = cell_text(self.cell(index))
        return text if role == Qt.ItemDataRole.DisplayRole else tooltip(text * (len(text) > 30))

    def headerData(
        self, section: int, orientation: Qt.Orientation, role: int = Qt.ItemDataRole.DisplayRole
    ) -> Any:
        if orientation == Qt.Orientation.Horizontal:
            if role == Qt.ItemDataRole.DisplayRole:
                return self.table.columns[section]
            if role == Qt.ItemDataRole.TextAlignmentRole:
                return self._alignment(section)
        return None

    def cell(self, index: Index) -> Cell:
        return self._columns.cell(self.shown[index.row()], index.column())

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        """Column -1 is the table's own order. Empty cells come last either way."""
        self._order = list(range(len(self.table.rows)))
        if column >= 0:
            keys = list(map(_sort_key, self._columns.values[column]))
            filled = [i for i in self._order if keys[i]]
            filled.sort(key=keys.__getitem__, reverse=order == Qt.SortOrder.DescendingOrder)
            self._order = filled + [i for i in self._order if not keys[i]]
        self.filter(self._wanted)

    def filter(self, wanted: str) -> None:
        """Keep the rows that have `wanted` in a cell of text."""
        self._wanted = wanted = wanted.strip().casefold()
        if wanted and not self._words:
            self._words = [
                "\n".join([cell for cell in cells if isinstance(cell, str)]).casefold()
                for cells in zip(*self._columns.values, strict=True)
            ]
        self.beginResetModel()
        self.shown = [i for i in self._order if wanted in self._words[i]] if wanted else self._order
        self.endResetModel()

    def _alignment(self, column: int) -> Qt.AlignmentFlag:
        side = Qt.AlignmentFlag.AlignRight if self.numeric[column] else Qt.AlignmentFlag.AlignLeft
        return side | Qt.AlignmentFlag.AlignVCenter


def _sort_key(value: str | float | None) -> tuple[float, str] | tuple[()]:
    if isinstance(value, str):
        return (math.inf, value.casefold()) if value else ()
    return () if value is None or math.isnan(value) else (value, "")


class TableView(QFrame):
    def __init__(self, table: Table) -> None:
        super().__init__()
        self.model = TableModel(table)
        self.model.setParent(self)
        self.long = len(table.rows) > _SHORT
        self.grid = _Grid(self.model, self.long)
        self.natural_width = sum(self.grid.widths)
        self.export = ExportButton("Export")
        self.export.offer_file("CSV file…", table.title, ".csv", self._write)
        self.export.offer_file("Excel workbook…", table.title, ".xlsx", self._write)
        self.export.offer("Copy table", self.grid.copy_all)
        heading = row(label(table.title, "heading", wrap=True))
        heading.setStretch(0, 1)
        self.count = label(role="muted")
        self.search = QLineEdit(self)
        self.search.setVisible(self.long)
        if self.long:
            self._add_search()
            heading.addLayout(row(self.count, self.search))
        heading.addWidget(self.export)
        layout = column(heading, self.grid, spacing=4)
        if table.note:
            layout.addWidget(label(quoted(table.note), "note", wrap=True, copy=True))
        self.setLayout(layout)

    def _add_search(self) -> None:
        self.search.setPlaceholderText("Filter")
        self.search.setAccessibleName("Filter")
        self.search.setClearButtonEnabled(True)
        self.search.setFixedWidth(170)
        pause = QTimer(self)
        pause.setSingleShot(True)
        pause.setInterval(150)
        pause.timeout.connect(self._filter)
        self.search.textChanged.connect(lambda: pause.start())
        self._filter()

    def _filter(self) -> None:
        self.model.filter(self.search.text())
        shown, total = len(self.model.shown), len(self.model.table.rows)
        self.count.setText(f"{total:,} rows" if shown == total else f"{shown:,} of {total:,} rows")

    def _write(self, path: Path) -> None:
        """The rows that are shown, in the order shown."""
        table = self.model.table
        write_table(path, table.columns, (table.rows[i] for i in self.model.shown))


class _Grid(QTableView):
    def __init__(self, model: TableModel, long: bool) -> None:
        super().__init__()
        self._model, self._long = model, long
        self.setModel(model)
        self.setAccessibleName(model.table.title)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setAlternatingRowColors(True)
        self.setTabKeyNavigation(False)
        self.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        self.verticalHeader().hide()
        self.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 10)
        header = self.horizontalHeader()
        header.setVisible(any(model.table.columns))
        header.setHighlightSections(False)
        self.widths = self._natural_widths()
        header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        header.setSortIndicatorClearable(True)
        self.setSortingEnabled(True)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Expanding)
        if long:
            self.setMinimumHeight(300)
        else:
            self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
            self.horizontalScrollBar().rangeChanged.connect(self._fit_height)
            self._fit_height()

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        if event.size().width() != event.oldSize().width():
            scale = max(1.0, self.viewport().width() / sum(self.widths))
            for index, width in enumerate(self.widths):
                self.setColumnWidth(index, int(width * scale))

    def copy_all(self) -> None:
        self._copy(self._model.shown)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.matches(QKeySequence.StandardKey.Copy):
            shown, selection = self._model.shown, self.selectionModel().selection()
            parts = [selection.at(i) for i in range(selection.count())]
            self._copy([i for part in parts for i in shown[part.top() : part.bottom() + 1]])
        elif event.key() == Qt.Key.Key_Space and (place := self.currentIndex().column()) >= 0:
            header, orders = self.horizontalHeader(), Qt.SortOrder
            again = (header.sortIndicatorSection(), header.sortIndicatorOrder()) == (
                place,
                orders.AscendingOrder,
            )
            self.sortByColumn(place, orders.DescendingOrder if again else orders.AscendingOrder)
            self.setCurrentIndex(self._model.index(0, place))
        else:
            super().keyPressEvent(event)

    def _copy(self, rows: list[int]) -> None:
        table = self._model.table
        text = csv_text(table.columns, (table.rows[i] for i in rows), "\t")
        QApplication.clipboard().setText(text)

    def _natural_widths(self) -> list[int]:
        table, width = self._model.table, self.fontMetrics().horizontalAdvance
        sample = table.rows[:: max(1, len(table.rows) // _SAMPLE)]
        widths = []
        for index, name in enumerate(table.columns):
            widest = max((width(cell_text(cells[index])) for cells in sample), default=0)
            widths.append(min(max(widest + 24, int(width(name) * 1.16) + 22), _WIDEST))
        return widths

    def _fit_height(self) -> None:
        header, bar = self.horizontalHeader(), self.horizontalScrollBar()
        header.ensurePolished()
        rows = len(self._model.table.rows) * self.verticalHeader().defaultSectionSize()
        heading = header.sizeHint().height() if any(self._model.table.columns) else 0
        self.setFixedHeight(rows + heading + (bar.sizeHint().height() if bar.maximum() else 0) + 2)
