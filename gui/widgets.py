"""Small parts that every page uses.

Qt reads a label or tooltip as HTML whenever it looks like HTML. Titles and names come from
users' files, so all text goes through `label` and `tooltip`, which keep it plain.
"""

from __future__ import annotations

import html
import re
from collections.abc import Callable, Sequence
from typing import Literal

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QPainter, QPaintEvent, QResizeEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFrame,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QLayout,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from .icons import icon

Margins = int | tuple[int, int, int, int]
Item = QWidget | QLayout | None  # None is stretchable space
Choice = tuple[str, Callable[[], object]]


def label(text: str = "", role: str = "", *, wrap: bool = False, copy: bool = False) -> QLabel:
    made = QLabel()
    made.setTextFormat(Qt.TextFormat.PlainText)
    made.setText(text)
    made.setProperty("role", role)
    made.setWordWrap(wrap)
    if wrap:
        made.setMinimumWidth(1)  # or one long word would widen the window
    if copy:
        made.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return made


def tooltip(text: str) -> str:
    wrapping = "pre-wrap" if len(text) > 70 else "pre"
    return f'<p style="white-space:{wrapping}">{html.escape(text)}</p>' if text else ""


def quoted(text: str) -> str:
    """Messages mark names with backticks, which suit only a terminal."""
    return re.sub(r"`([^`\n]*)`", r"‘\1’", text)


def without_mnemonics(text: str) -> str:
    return text.replace("&", "&&")


def button(text: str, clicked: Callable[[], object], role: str = "") -> QPushButton:
    made = QPushButton(without_mnemonics(text))
    made.setProperty("role", role)
    made.setAutoDefault(False)
    made.clicked.connect(lambda: clicked())
    return made


def combo(name: str, items: Sequence[str] = ()) -> QComboBox:
    made = QComboBox()
    made.setAccessibleName(name)
    made.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
    made.setMaximumWidth(240)
    made.setMaxVisibleItems(20)
    made.addItems(list(items))
    return made


def row(*items: Item, margins: Margins = 0, spacing: int = 8) -> QHBoxLayout:
    layout = QHBoxLayout()
    _fill(layout, items, margins, spacing)
    return layout


def column(*items: Item, margins: Margins = 0, spacing: int = 8) -> QVBoxLayout:
    layout = QVBoxLayout()
    _fill(layout, items, margins, spacing)
    return layout


def _fill(layout: QBoxLayout, items: Sequence[Item], margins: Margins, spacing: int) -> None:
    layout.setContentsMargins(*((margins,) * 4 if isinstance(margins, int) else margins))
    layout.setSpacing(spacing)
    for item in items:
        if item is None:
            layout.addStretch(1)
        elif isinstance(item, QLayout):
            layout.addLayout(item)
        else:
            layout.addWidget(item)


def frame(layout: QLayout, role: str = "") -> QFrame:
    made = QFrame()
    made.setProperty("role", role)
    made.setLayout(layout)
    return made


def rule() -> QFrame:
    line = frame(row(), "rule")
    line.setFixedHeight(1)
    return line


def scrolling(content: QWidget) -> QScrollArea:
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setWidget(content)
    return area


def clear(layout: QLayout) -> None:
    while (item := layout.takeAt(0)) is not None:
        if (widget := item.widget()) is not None:
            widget.hide()
            widget.deleteLater()
        elif (inner := item.layout()) is not None:
            clear(inner)


def restyle(widget: QWidget, name: str, value: str) -> None:
    """Change a property that the style sheet reads."""
    if widget.property(name) != value:
        widget.setProperty(name, value)
        widget.style().unpolish(widget)
        widget.style().polish(widget)


class ElidedLabel(QLabel):
    """One line that gives way to its neighbours, with the whole text as its tooltip."""

    def __init__(self, text: str = "", role: str = "") -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setProperty("role", role)
        self.setText(text)

    def setText(self, text: str) -> None:
        super().setText(" ".join(text.splitlines()))
        self.setToolTip(tooltip(text))

    def minimumSizeHint(self) -> QSize:
        return QSize(20, super().minimumSizeHint().height())

    def paintEvent(self, event: QPaintEvent) -> None:
        shown = self.fontMetrics().elidedText(
            self.text(), Qt.TextElideMode.ElideRight, self.width() + 1
        )
        with QPainter(self) as painter:
            painter.drawText(self.rect(), int(self.alignment()), shown)


class IconButton(QToolButton):
    def __init__(self, name: str, purpose: str, clicked: Callable[[], object]) -> None:
        super().__init__()
        self._name = name
        self.setToolTip(tooltip(purpose))
        self.setAccessibleName(purpose)
        self.setStyleSheet("padding: 2px")
        self.clicked.connect(lambda: clicked())
        self.apply_theme()

    def apply_theme(self) -> None:
        self.setIcon(icon(self._name, "muted"))


class Banner(QFrame):
    """A message across the top of a page, with buttons for what to do about it."""

    def __init__(self, *, closable: bool = True) -> None:
        super().__init__()
        self._kind = "info"
        self._closable = closable
        self._symbol = label()
        self.message = label(wrap=True, copy=True)
        self._choices = row()
        layout = row(self._symbol, self.message, self._choices, margins=(12, 6, 8, 6))
        layout.setStretch(1, 1)
        if closable:
            layout.addWidget(IconButton("close", "Dismiss", self.hide))
        self.setLayout(layout)

    def tell(self, kind: Literal["info", "warning", "error"], text: str, *choices: Choice) -> None:
        self._kind = kind
        restyle(self, "role", kind)
        self.message.setText(quoted(text if len(text) < 900 else text[:900] + "…"))
        clear(self._choices)
        for name, act in choices:
            self._choices.addWidget(made := button(name, self._closing(act)))
            made.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.apply_theme()
        if self.parent() is not None:
            self.show()

    def apply_theme(self) -> None:
        colour = "accent" if self._kind == "info" else self._kind
        self._symbol.setPixmap(icon(self._kind, colour).pixmap(16))

    def _closing(self, act: Callable[[], object]) -> Callable[[], None]:
        def close_and_act() -> None:
            self.setHidden(self._closable)
            act()

        return close_and_act


class TileGrid(QWidget):
    """As many tiles in a row as fit. With `fill`, a few of them share the whole width."""

    def __init__(
        self, tiles: Sequence[QWidget], width: int, spacing: int, fill: bool = True
    ) -> None:
        super().__init__()
        self._tiles, self._pitch, self._fill, self._columns = tiles, width + spacing, fill, 0
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(spacing)
        self._arrange(len(tiles) if fill else 3)

    def minimumSizeHint(self) -> QSize:
        return QSize(self._pitch, super().minimumSizeHint().height())

    def resizeEvent(self, event: QResizeEvent) -> None:
        columns = max(1, (self.width() + self._grid.spacing()) // self._pitch)
        self._arrange(min(columns, len(self._tiles)) if self._fill else columns)

    def _arrange(self, columns: int) -> None:
        if columns != self._columns:
            for index in range(max(columns, self._columns)):
                self._grid.setColumnStretch(index, index < columns)
            self._columns = columns
            for index, tile in enumerate(self._tiles):
                self._grid.removeWidget(tile)
                self._grid.addWidget(tile, *divmod(index, columns))


class Wrapping(QWidget):
    """Two parts at the ends of a line, or one above the other where they do not fit."""

    def __init__(self, first: QWidget, second: QWidget) -> None:
        super().__init__()
        self._parts = first, second
        self._line = row(first, second, margins=(8, 4, 8, 4), spacing=4)
        self._line.setAlignment(first, Qt.AlignmentFlag.AlignLeft)
        self.setLayout(self._line)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def resizeEvent(self, event: QResizeEvent) -> None:
        fits = sum(part.sizeHint().width() for part in self._parts) + 24 <= self.width()
        ways, sides = QBoxLayout.Direction, Qt.AlignmentFlag
        self._line.setDirection(ways.LeftToRight if fits else ways.TopToBottom)
        self._line.setAlignment(self._parts[1], sides.AlignRight if fits else sides.AlignLeft)


def empty_state(title: str, text: str, *buttons: QPushButton) -> QFrame:
    """What a page shows before it has anything to show."""
    heading, body = label(title, "title"), label(text, "muted", wrap=True)
    body.setFixedWidth(460)
    for each in (heading, body):
        each.setAlignment(Qt.AlignmentFlag.AlignCenter)
    middle = column(None, heading, row(None, body, None), row(None, *buttons, None), None)
    middle.setSpacing(14)
    return frame(middle, "sheet")
