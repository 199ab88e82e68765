"""Offers the language's words and the model's own names as the user types."""

from __future__ import annotations

import re

from PySide6.QtCore import QModelIndex, QStringListModel, Qt
from PySide6.QtGui import QKeyEvent, QTextCursor
from PySide6.QtWidgets import QAbstractItemView, QCompleter, QPlainTextEdit

from ...dsl import vocabulary
from ...dsl.tree import CheckedModel
from ..document import Document, qt_length
from ..widgets import quoted

_LANGUAGE = {
    **vocabulary.DISTRIBUTIONS,
    **vocabulary.LAWS,
    **vocabulary.FUNCTIONS,
    **vocabulary.KEYWORDS,
    **vocabulary.VALUES,
}
_LAWS = [*vocabulary.LAWS.values(), *vocabulary.DISTRIBUTIONS.values()]
_ARGUMENTS = {name for law in _LAWS for form in law.forms for name in form if len(name) > 1}
# Read from the text, because a model that is being typed seldom parses.
_DECLARED = re.compile(
    r"(?m)^[ \t]*(?:hidden[ \t]+)?"
    r"(?:param|let|state|clock|degradation|hazard|shock|action|policy|tune|cost)"
    r"[ \t]+(\w+)"
)
_LETTERS_BEFORE_OFFERING = 2


def text_before_cursor(editor: QPlainTextEdit) -> str:
    cursor = editor.textCursor()
    cursor.setPosition(cursor.selectionStart())
    cursor.movePosition(QTextCursor.MoveOperation.StartOfBlock, QTextCursor.MoveMode.KeepAnchor)
    return cursor.selectedText()


class Completion(QCompleter):
    """Tab takes the first offer. Enter takes one only if it was picked with the arrows."""

    def __init__(self, editor: QPlainTextEdit, document: Document) -> None:
        super().__init__(editor)
        self._editor, self._document = editor, document
        self._words = QStringListModel(self)
        self.setModel(self._words)
        self.setWidget(editor)
        self.setCompletionMode(QCompleter.CompletionMode.UnfilteredPopupCompletion)
        self._list.setProperty("role", "popup")
        self.activated.connect(self._insert)

    @property
    def _list(self) -> QAbstractItemView:
        popup = self.popup()
        assert popup is not None
        return popup

    def offer(self) -> None:
        typed = self._typed()
        known = {*_LANGUAGE, *_ARGUMENTS, *_DECLARED.findall(self._document.text)} - {typed}
        words = sorted(word for word in known if word.lower().startswith(typed.lower()))
        before = text_before_cursor(self._editor)
        if not words or "#" in before or before.count('"') % 2:
            self._list.hide()
            return
        self._words.setStringList(words)
        self._list.setFont(self._editor.font())
        place = self._editor.cursorRect().translated(self._editor.viewport().pos())
        place.translate(-self._editor.fontMetrics().horizontalAdvance(typed) - 4, 2)
        place.setWidth(self._list.sizeHintForColumn(0) + 30)
        self.complete(place)
        self._list.setCurrentIndex(QModelIndex())

    def follow_cursor(self) -> None:
        if self._list.isVisible():
            self.offer()

    def takes(self, event: QKeyEvent) -> bool:
        """Act on a key that is meant for the list of offers."""
        if not self._list.isVisible():
            return False
        picked = self._list.currentIndex().data()
        enter = event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter)
        if event.key() == Qt.Key.Key_Tab or (enter and picked):
            self._insert(picked or self._words.stringList()[0])
        elif event.key() != Qt.Key.Key_Escape:
            return False
        self._list.hide()
        return True

    def after_key(self, event: QKeyEvent) -> None:
        letter = event.text().isalnum() or event.text() == "_"
        shortening = event.key() == Qt.Key.Key_Backspace and self._list.isVisible()
        if (letter or shortening) and len(self._typed()) >= _LETTERS_BEFORE_OFFERING:
            self.offer()
        elif event.key() != Qt.Key.Key_Shift:
            self._list.hide()

    def _typed(self) -> str:
        return re.findall(r"\w*$", text_before_cursor(self._editor)[-200:])[0]

    def _insert(self, word: str) -> None:
        cursor = self._editor.textCursor()
        start = cursor.position() - qt_length(self._typed())
        cursor.setPosition(start, QTextCursor.MoveMode.KeepAnchor)
        cursor.insertText(word)
        self._editor.setTextCursor(cursor)


def help_on(word: str, tree: CheckedModel | None) -> str:
    if tree is not None and word in tree.params:
        return tree.params[word].description
    entry = _LANGUAGE.get(word)
    return f"{entry.usage}\n{quoted(entry.help)}" if entry else ""
