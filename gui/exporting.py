"""The Export button that charts, tables and results share."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path

from PySide6.QtGui import QAction, QStatusTipEvent
from PySide6.QtWidgets import QApplication, QMenu, QPushButton, QWidget

from ..analysis.results.record import Record
from ..analysis.results.storage import save
from ..dsl.diagnostics import CbmError
from . import dialogs


class ExportButton(QPushButton):
    def __init__(self, text: str, role: str = "link") -> None:
        super().__init__(text)
        self.setProperty("role", role)
        self._menu = QMenu(self)
        self.setMenu(self._menu)

    def offer(self, text: str, act: Callable[[], object]) -> QAction:
        action = self._menu.addAction(text)
        action.triggered.connect(lambda: act())
        return action

    def offer_file(self, text: str, title: str, suffix: str, write: Callable[[Path], None]) -> None:
        self.offer(text, lambda: save_as(self, text.rstrip("…"), title, suffix, write))


def choose_file(parent: QWidget, kind: str, title: str, suffix: str) -> Path | None:
    name = re.sub(r"\W+", "-", title.lower()).strip("-")[:60] or "result"
    return dialogs.file_to_save(parent, f"Export {kind}", name + suffix, f"{kind} (*{suffix})")


def save_as(
    parent: QWidget, kind: str, title: str, suffix: str, write: Callable[[Path], None]
) -> None:
    if path := choose_file(parent, kind, title, suffix):
        try:
            write(path)
        except CbmError as error:
            dialogs.inform(parent, str(error))
        else:
            announce(parent, f"Saved {path}")


def save_record(parent: QWidget, record: Record, title: str) -> None:
    save_as(parent, "Result", title, ".json", lambda path: save(record, path))


def announce(source: QWidget, text: str) -> None:
    """Put a line in the window's status bar."""
    QApplication.sendEvent(source.window(), QStatusTipEvent(text))
