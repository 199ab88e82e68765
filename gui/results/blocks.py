"""A scrolling page of sentences, tables and charts."""

from __future__ import annotations

import re
from collections.abc import Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QGridLayout, QScrollArea, QVBoxLayout, QWidget

from cbmlang.analysis.charts.spec import Block, Chart, Table, Text
from cbmlang.analysis.charts.wording import cell_text
from cbmlang.gui import theme
from cbmlang.gui.results.chart import ChartView
from cbmlang.gui.results.table import TableView
from cbmlang.gui.widgets import Banner, column, frame, label, quoted, row

_KEY_FIGURES = "Key figures"  # the table that is shown as tiles
_NARROW_TABLE = 410  # two of these fit side by side


class BlocksView(QScrollArea):
    def __init__(self) -> None:
        super().__init__()
        self.setWidgetResizable(True)
        self.charts: list[ChartView] = []
        self.tables: list[TableView] = []
        self.show_blocks(())

    def show_blocks(self, blocks: Sequence[Block]) -> None:
        self.charts, self.tables = [], []
        page = column(margins=(20, 14, 20, 14), spacing=14)
        narrow: list[TableView] = []
        for block in blocks:
            made = self._widget(block)
            if (
                isinstance(made, TableView)
                and made.natural_width <= _NARROW_TABLE
                and not made.long
            ):
                narrow.append(made)
                continue
            _pair_up(page, narrow)
            grows = isinstance(made, ChartView) or (isinstance(made, TableView) and made.long)
            page.addWidget(made, 100 if grows else 0)
        _pair_up(page, narrow)
        if not (self.charts or any(table.long for table in self.tables)):
            page.addStretch(1)
        self._replace(frame(page, "sheet"))

    def show_message(self, text: str, *below: QWidget) -> None:
        self.charts, self.tables = [], []
        message = label(text, "muted", wrap=True, copy=True)
        message.setAlignment(Qt.AlignmentFlag.AlignCenter)
        page = column(None, message, row(None, *below, None), None, margins=60, spacing=14)
        self._replace(frame(page, "sheet"))

    def add_footer(self, widget: QWidget) -> None:
        page = self.widget()
        layout = page.layout() if page else None
        assert isinstance(layout, QVBoxLayout)
        layout.addLayout(row(widget, None))

    def _replace(self, page: QFrame) -> None:
        # Not deleted at once: the signal that led here may have come from inside it.
        if (old := self.takeWidget()) is not None:
            old.setParent(self)
            old.deleteLater()
        self.setWidget(page)

    def _widget(self, block: Block) -> QWidget:
        if isinstance(block, Chart):
            self.charts.append(ChartView(block))
            return self.charts[-1]
        if isinstance(block, Text):
            return _text(block)
        if block.title == _KEY_FIGURES:
            return _tiles(block)
        self.tables.append(TableView(block))
        return self.tables[-1]


def _pair_up(page: QVBoxLayout, tables: list[TableView]) -> None:
    """Lay the waiting tables out in two columns, each going to the shorter one."""
    if tables:
        sides, heights = [column(spacing=14), column(spacing=14)], [0, 0]
        for table in tables:
            side = heights.index(min(heights))
            sides[side].addWidget(table)
            heights[side] += table.model.rowCount() + 3
        both = row(spacing=28)
        for each in sides:
            each.addStretch(1)
            both.addLayout(each, 1)
        page.addLayout(both)
        tables.clear()


def _text(block: Text) -> QWidget:
    if block.style == "warning":
        banner = Banner(closable=False)
        banner.tell("warning", block.text[:1].upper() + block.text[1:])
        return banner
    if block.style == "code":
        code = label(block.text, wrap=True, copy=True)
        code.setFont(theme.code_font())
        return frame(column(code, margins=10), "tile")
    text = block.text if block.style == "title" else quoted(block.text)
    return label(text, block.style, wrap=True, copy=True)


def _tiles(table: Table) -> QWidget:
    grid = QGridLayout()
    grid.setContentsMargins(0, 0, 0, 0)
    grid.setSpacing(10)
    for index, cells in enumerate(table.rows):
        name, value, note = map(cell_text, cells)
        # A long unit goes beneath its figure, so that the figure stays on one line.
        figure = re.fullmatch(r"([-+.,\de%]+(?: ± [-+.\de]+)?) (\D.*)", value)
        value, unit = figure.groups() if figure else (value, "")
        inside = column(
            label(name, "muted", wrap=True),
            label(value, "title", wrap=True, copy=True),
            label("\n".join(filter(None, (unit, note))), "note", wrap=True),
            None,
            margins=(14, 10, 10, 8),
            spacing=2,
        )
        grid.addWidget(frame(inside, "tile"), 0, index)
        grid.setColumnStretch(index, 1)
    return frame(grid)
