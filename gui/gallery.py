"""The Examples page, which is also the first thing that a new user sees."""

from __future__ import annotations

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QResizeEvent, QShowEvent
from PySide6.QtWidgets import QGridLayout, QPushButton, QScrollArea

from ..analysis.bundled import Example, bundled_files, examples
from .widgets import ElidedLabel, column, frame, label, row, tooltip

_CARD_WIDTH = 290
_FIRST = "coating"  # the one that the manual begins with


class Gallery(QScrollArea):
    chosen = Signal(object)  # the Path of a bundled model

    def __init__(self, *starts: QPushButton) -> None:
        super().__init__()
        self.setWidgetResizable(True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.cards: dict[str, QPushButton] = {}
        self._columns = 0
        self._grid = QGridLayout()
        self._grid.setSpacing(12)
        welcome = column(
            label("When should you inspect, repair or replace?", "title"),
            label(
                "Open an example, change a cost in its form, and press Optimise.",
                "muted",
                wrap=True,
            ),
            spacing=4,
        )
        heading = row(welcome, *starts)
        heading.setStretch(0, 1)
        page = column(heading, self._grid, None, margins=(28, 20, 28, 20), spacing=18)
        self.setWidget(frame(page, "side"))

    def showEvent(self, event: QShowEvent) -> None:
        if not self.cards:
            listed = sorted(examples(), key=lambda example: example.name != _FIRST)
            self.cards = {example.name: self._card(example) for example in listed}
            self._columns = 0
            self._arrange()

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._arrange()

    def _arrange(self) -> None:
        columns = max(1, (self.width() - 56) // _CARD_WIDTH)
        if columns != self._columns:
            for index in range(max(columns, self._columns)):
                self._grid.setColumnStretch(index, index < columns)
            self._columns = columns
            for index, card in enumerate(self.cards.values()):
                self._grid.removeWidget(card)
                self._grid.addWidget(card, *divmod(index, columns))

    def _card(self, example: Example) -> QPushButton:
        card = QPushButton()
        card.setProperty("role", "card")
        card.setAccessibleName(example.title)
        card.setToolTip(tooltip(f"{example.title}\n\n{example.description}"))
        card.setCursor(Qt.CursorShape.PointingHandCursor)
        card.setFixedHeight(self.fontMetrics().lineSpacing() * 6 + 36)
        title = ElidedLabel(example.title, "heading")
        title.setToolTip("")
        about = label(_opening(example.description), "muted", wrap=True)
        about.setAlignment(Qt.AlignmentFlag.AlignTop)
        start = label("Start here" if example.name == _FIRST else "", "good")
        foot = row(label(f"{example.name}.cbm", "note"), None, start)
        inside = column(title, about, foot, margins=12, spacing=4)
        inside.setStretch(1, 1)
        card.setLayout(inside)
        card.clicked.connect(lambda: self.chosen.emit(bundled_files()[f"{example.name}.cbm"]))
        return card


def _opening(description: str, most: int = 150) -> str:
    """As many whole sentences as fit on a card."""
    if len(description) <= most:
        return description
    end = description.rfind(". ", 0, most)
    return description[: end + 1] if end > 0 else description[:most].rpartition(" ")[0] + "…"
