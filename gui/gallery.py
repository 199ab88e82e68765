"""The Examples page, which is also the first thing that a new user sees."""

from __future__ import annotations

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QPushButton, QScrollArea

from ..analysis.bundled import Example, bundled_files, by_question, examples
from .widgets import ElidedLabel, TileGrid, column, frame, label, row, tooltip

_CARD_WIDTH = 278
_FIRST = "coating"  # the one that the manual begins with


class Gallery(QScrollArea):
    chosen = Signal(object)  # the Path of a bundled model

    def __init__(self, *starts: QPushButton) -> None:
        super().__init__()
        self.setWidgetResizable(True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.cards: dict[str, QPushButton] = {}
        welcome = column(
            label("When should you inspect, repair or replace?", "title", wrap=True),
            label(
                "Answer a few questions about your own units, or open an example.",
                "muted",
                wrap=True,
            ),
            spacing=4,
        )
        self._page = column(welcome, row(*starts, None), margins=(28, 20, 28, 20), spacing=12)
        self.setWidget(frame(self._page, "side"))

    def showEvent(self, event: QShowEvent) -> None:
        if not self.cards:
            for question, models in by_question(examples()).items():
                cards = {example.name: self._card(example) for example in models}
                self.cards |= cards
                self._page.addSpacing(6)
                self._page.addWidget(label(question, "lead", wrap=True))
                self._page.addWidget(TileGrid(list(cards.values()), _CARD_WIDTH, 12, fill=False))
            self._page.addStretch()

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
        start = label("A first example" if example.name == _FIRST else "", "good")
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
