"""Find and replace."""

from __future__ import annotations

from PySide6.QtCore import Qt
from PySide6.QtGui import QHideEvent, QKeyEvent, QTextCursor, QTextDocument
from PySide6.QtWidgets import QCheckBox, QFrame, QLineEdit

from ..widgets import IconButton, button, column, frame, label, row
from .text_edit import TextEdit

_MOST_HIGHLIGHTS = 1000


class FindBar(QFrame):
    def __init__(self, editor: TextEdit) -> None:
        super().__init__()
        self.setProperty("role", "side")
        self._editor = editor
        self.wanted, self.replacement = _line("Find"), _line("Replace with")
        self.match_case, self.whole_words = QCheckBox("Match case"), QCheckBox("Whole words")
        self.count = label(role="muted")
        self.replace_one = button("Replace", self._replace_one)
        self.replace_all = button("Replace all", self._replace_all)
        self._replacing = frame(row(self.replacement, self.replace_one, self.replace_all, None))
        finding = row(
            self.wanted,
            IconButton("up", "Previous match", lambda: self.step(-1)),
            IconButton("down", "Next match", lambda: self.step(1)),
            self.match_case,
            self.whole_words,
            self.count,
            None,
            IconButton("close", "Close", self._leave),
        )
        self.setLayout(column(finding, self._replacing, margins=(10, 6, 10, 6), spacing=4))
        self.wanted.textEdited.connect(lambda: self.step(0))
        self.match_case.toggled.connect(self._recount)
        self.whole_words.toggled.connect(self._recount)
        editor.textChanged.connect(self._recount)
        self.hide()

    def open(self, *, replace: bool) -> None:
        selected = self._editor.textCursor().selectedText()
        if selected and "\u2029" not in selected:
            self.wanted.setText(selected)
        self._replacing.setVisible(replace)
        self.show()
        self.wanted.selectAll()
        self.wanted.setFocus()
        self._recount()

    def step(self, direction: int) -> None:
        """Select the next match (1), the previous (-1) or the first from here (0), wrapping."""
        matches, start = self._matches(), self._editor.textCursor().selectionStart()
        if direction < 0:
            ahead = [m for m in matches if m.selectionStart() < start][-1:] or matches[-1:]
        else:
            skip = direction and self._editor.textCursor().hasSelection()
            ahead = [m for m in matches if m.selectionStart() >= start + skip] or matches
        if ahead:
            self._editor.setTextCursor(ahead[0])
        self._recount()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Escape:
            self._leave()
        elif event.key() not in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            super().keyPressEvent(event)
        elif self.replacement.hasFocus():
            self._replace_one()
        else:
            self.step(-1 if event.modifiers() & Qt.KeyboardModifier.ShiftModifier else 1)

    def hideEvent(self, event: QHideEvent) -> None:
        if self.isHidden():
            self._editor.show_matches(())

    def _leave(self) -> None:
        self.hide()
        self._editor.setFocus()

    def _matches(self) -> list[QTextCursor]:
        flags = QTextDocument.FindFlag(0)
        if self.match_case.isChecked():
            flags |= QTextDocument.FindFlag.FindCaseSensitively
        text, matches = self._editor.document(), []
        cursor = QTextCursor(text)
        while not (cursor := text.find(self.wanted.text(), cursor, flags)).isNull():
            # Qt's own test for whole words would find `cost` in `repair_cost`.
            around = (cursor.selectionStart() - 1, cursor.selectionEnd())
            joined = any(c.isalnum() or c == "_" for c in map(text.characterAt, around))
            if not (joined and self.whole_words.isChecked()):
                matches.append(cursor)
        return matches

    def _recount(self) -> None:
        if self.isHidden():
            return
        matches = self._matches()
        self._editor.show_matches(matches[:_MOST_HIGHLIGHTS])
        total = {0: "No matches", 1: "1 match"}.get(len(matches), f"{len(matches):,} matches")
        self.count.setText(total if self.wanted.text() else "")

    def _replace_one(self) -> None:
        cursor = self._editor.textCursor()
        if cursor in self._matches():
            self._editor.insertPlainText(self.replacement.text())
        self.step(0)

    def _replace_all(self) -> None:
        matches, cursor = self._matches(), QTextCursor(self._editor.document())
        cursor.beginEditBlock()
        for match in reversed(matches):
            match.insertText(self.replacement.text())
        cursor.endEditBlock()
        self.count.setText(f"Replaced {len(matches):,}")


def _line(name: str) -> QLineEdit:
    line = QLineEdit()
    line.setPlaceholderText(name)
    line.setAccessibleName(name)
    line.setFixedWidth(220)
    return line
