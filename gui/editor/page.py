"""The Model page: the text, with the list of its problems beneath."""

from __future__ import annotations

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QListWidget, QListWidgetItem, QSplitter

from ...dsl.diagnostics import Diagnostic
from ..document import Document
from ..icons import icon
from ..widgets import column, frame, label, quoted, row, tooltip
from .find_bar import FindBar
from .text_edit import TextEdit


class EditorPage(QSplitter):
    def __init__(self, document: Document) -> None:
        super().__init__(Qt.Orientation.Vertical)
        self._document = document
        self._listed: list[Diagnostic] = []
        self.text = TextEdit(document)
        self.find_bar = FindBar(self.text)
        self.problems = QListWidget()
        self.problems.setAccessibleName("Problems")
        self.problems.setWordWrap(True)
        self.problems.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.problems.itemClicked.connect(self._jump)
        self.problems.itemActivated.connect(self._jump)
        self.verdict = label(role="section")
        self._place = label(role="note")
        heading = row(self.verdict, None, self._place, margins=(14, 6, 14, 6))
        self._panel = frame(column(heading, self.problems, spacing=0), "side")
        self.addWidget(frame(column(self.find_bar, self.text, spacing=0)))
        self.addWidget(self._panel)
        self.setStretchFactor(0, 1)
        self.setHandleWidth(1)
        self.setChildrenCollapsible(False)
        self.setFocusProxy(self.text)
        document.checked.connect(self._list_problems)
        self.text.cursorPositionChanged.connect(self._show_place)
        self._list_problems()

    def apply_theme(self) -> None:
        self._list_problems()

    def reveal_problem(self) -> None:
        if self._listed and (span := self._listed[0].span) and not self.text.hasFocus():
            self.text.reveal(span)

    def next_problem(self) -> None:
        if self._listed:
            self.problems.setCurrentRow((self.problems.currentRow() + 1) % len(self._listed))
            self._jump(self.problems.currentItem())

    def _jump(self, item: QListWidgetItem) -> None:
        if span := self._listed[self.problems.row(item)].span:
            self.text.jump_to(span)

    def _show_place(self) -> None:
        cursor = self.text.textCursor()
        self._place.setText(f"Line {cursor.blockNumber() + 1}, column {cursor.columnNumber() + 1}")

    def _list_problems(self) -> None:
        self._listed = sorted(self._document.diagnostics, key=lambda d: d.severity != "error")
        self.problems.clear()
        for found in self._listed:
            place = f"Line {found.span.line}: " if found.span else ""
            text = quoted(f"{place}{found.message}\n{found.hint}".strip())
            item = QListWidgetItem(icon(found.severity, found.severity), text, self.problems)
            item.setToolTip(tooltip(text))
        errors = sum(found.severity == "error" for found in self._listed)
        counts = ((errors, "ERROR"), (len(self._listed) - errors, "WARNING"))
        verdict = ", ".join(f"{n} {what}{'S' * (n > 1)}" for n, what in counts if n)
        self.verdict.setText(verdict or "NO PROBLEMS")

        appearing = bool(self._listed) and self.problems.isHidden()
        self.problems.setVisible(bool(self._listed))
        bar = self.verdict.sizeHint().height() + 12
        self._panel.setMaximumHeight(10_000 if self._listed else bar)
        if appearing:
            self.setSizes([self.height() - 150, 150])
        elif not self._listed:
            self.setSizes([self.height() - bar, bar])
