"""The text area: line numbers, indenting, and faults underlined where they are."""

from __future__ import annotations

import re
from collections.abc import Sequence

from PySide6.QtCore import QEvent, QMimeData, QRect, QRectF, Qt
from PySide6.QtGui import (
    QColor,
    QHelpEvent,
    QKeyEvent,
    QPainter,
    QPaintEvent,
    QResizeEvent,
    QTextBlock,
    QTextCharFormat,
    QTextCursor,
    QTextFormat,
)
from PySide6.QtWidgets import QPlainTextEdit, QTextEdit, QToolTip, QWidget

from ...dsl.diagnostics import Diagnostic, Span
from .. import preferences, theme
from ..document import Document, qt_length
from ..widgets import quoted, tooltip
from .completion import Completion, help_on, text_before_cursor
from .highlighter import Highlighter

_INDENT = "  "
_KEEP = QTextCursor.MoveMode.KeepAnchor


class TextEdit(QPlainTextEdit):
    def __init__(self, source: Document) -> None:
        super().__init__()
        self._source = source
        self._faults: list[tuple[QTextCursor, Diagnostic]] = []
        self._matches: Sequence[QTextCursor] = ()
        self._gutter = _Gutter(self)
        self.setAccessibleName("Model text")
        self.setDocument(source.buffer)
        source.buffer.setParent(self)  # Qt crashes if the text is destroyed before its editor
        self.setLineWrapMode(QPlainTextEdit.LineWrapMode.NoWrap)
        self._highlighter = Highlighter(source.buffer)
        self.completion = Completion(self, source)
        self.zoom(0)
        self.blockCountChanged.connect(self._place_gutter)
        self.updateRequest.connect(self._repaint_gutter)
        self.cursorPositionChanged.connect(self._decorate)
        source.checked.connect(self._underline)
        source.opened.connect(self._go_to_start)

    def apply_theme(self) -> None:
        self._highlighter.rehighlight()
        self._decorate()

    def zoom(self, steps: int) -> None:
        size = max(-3, min(preferences.get("zoom", 0) + steps, 16))
        if steps:
            preferences.put("zoom", size)
        font = theme.code_font()
        font.setPointSizeF(font.pointSizeF() + size)
        self.setFont(font)
        self.document().setDefaultFont(font)
        self.setTabStopDistance(4 * self.fontMetrics().horizontalAdvance(" "))
        self._place_gutter()

    def jump_to(self, span: Span) -> None:
        self.setTextCursor(self._cursor_over(span))
        self.centerCursor()
        self.setFocus()

    def show_matches(self, matches: Sequence[QTextCursor]) -> None:
        self._matches = matches
        self._decorate()

    def toggle_comment(self) -> None:
        lines = [block.text() for block in self._selected_blocks() if block.text().strip()]
        if all(line.lstrip().startswith("#") for line in lines):
            self._edit_line_starts(r"(\s*)# ?", r"\1")
        else:
            self._edit_line_starts(r"(\s*)(?=\S)", r"\1# ")

    def indent(self) -> None:
        self._edit_line_starts(r"(?=.)" if self.textCursor().hasSelection() else "", _INDENT)

    def outdent(self) -> None:
        self._edit_line_starts(r"( {1,2}|\t)", "")

    def _tab(self, forward: bool) -> None:
        """It moves on, as in any other field, unless several lines are selected."""
        if "\u2029" not in self.textCursor().selectedText():
            self.window().focusNextPrevChild(forward)
        elif forward:
            self.indent()
        else:
            self.outdent()

    def reveal(self, span: Span) -> None:
        """Scrolls to it, and leaves the cursor and the focus where they are."""
        self.verticalScrollBar().setValue(max(span.line - 6, 0))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        key = event.key()
        event.accept()  # or the list of completions would act on the key as well
        if self.completion.takes(event):
            return
        before = text_before_cursor(self)
        if key in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            indent = before[: len(before) - len(before.lstrip())]
            opens = before.partition("#")[0].rstrip().endswith(("{", "["))
            self.insertPlainText("\n" + indent + _INDENT * opens)
        elif event.text() == "}" and before.isspace():
            self.outdent()
            self.insertPlainText("}")
        elif key in (Qt.Key.Key_Tab, Qt.Key.Key_Backtab):
            self._tab(key == Qt.Key.Key_Tab)
        else:
            super().keyPressEvent(event)
        self.completion.after_key(event)

    def canInsertFromMimeData(self, source: QMimeData) -> bool:
        # A dropped file goes to the window, which opens it.
        files = any(url.isLocalFile() for url in source.urls())
        return not files and super().canInsertFromMimeData(source)

    def viewportEvent(self, event: QEvent) -> bool:
        if isinstance(event, QHelpEvent):
            text = self.explain(self.cursorForPosition(event.pos()))
            QToolTip.showText(event.globalPos(), tooltip(text), self)
            return True
        return super().viewportEvent(event)

    def explain(self, cursor: QTextCursor) -> str:
        """The fault at this place, or else what the word there means."""
        for over, fault in self._faults:
            if over.selectionStart() <= cursor.position() <= over.selectionEnd():
                return quoted(f"{fault.message}\n{fault.hint}".strip())
        cursor.select(QTextCursor.SelectionType.WordUnderCursor)
        return help_on(cursor.selectedText(), self._source.tree)

    def resizeEvent(self, event: QResizeEvent) -> None:
        was_in_view = 0 <= self.cursorRect().top() < event.oldSize().height()
        super().resizeEvent(event)
        self._place_gutter()
        if was_in_view:  # the list of problems must not open over the line being typed
            self.ensureCursorVisible()
            self.completion.follow_cursor()

    def paint_gutter(self, painter: QPainter) -> None:
        colours = theme.current()
        painter.fillRect(self._gutter.rect(), QColor(colours.surface))
        painter.setFont(self.font())
        ranked = sorted(self._faults, key=lambda pair: pair[1].severity == "error")
        severities = {over.blockNumber(): fault.severity for over, fault in ranked}
        block = self.firstVisibleBlock()
        while block.isValid():
            top = self.blockBoundingGeometry(block).translated(self.contentOffset()).top()
            if top > self.height():
                break
            line = QRectF(0, top, self._gutter.width() - 4, self.fontMetrics().height())
            index = block.blockNumber()
            colour = colours.text if index == self.textCursor().blockNumber() else colours.faint
            if index in severities:
                colour = getattr(colours, severities[index])
                painter.fillRect(QRectF(2, top + 1, 3, line.height() - 2), QColor(colour))
            painter.setPen(QColor(colour))
            painter.drawText(line, Qt.AlignmentFlag.AlignRight, str(index + 1))
            block = block.next()

    def _go_to_start(self) -> None:
        self.moveCursor(QTextCursor.MoveOperation.Start)

    def _place_gutter(self) -> None:
        digits = max(2, len(str(self.blockCount())))
        width = 18 + digits * self.fontMetrics().horizontalAdvance("9")
        self.setViewportMargins(width, 0, 0, 0)
        inside = self.contentsRect()
        self._gutter.setGeometry(QRect(inside.left(), inside.top(), width, inside.height()))

    def _repaint_gutter(self) -> None:
        self._gutter.update()

    def _cursor_over(self, span: Span) -> QTextCursor:
        cursor = QTextCursor(self.document())
        cursor.setPosition(self._position(span.line, span.column))
        cursor.setPosition(self._position(span.end_line, span.end_column), _KEEP)
        if not cursor.hasSelection():  # something is missing here: mark what comes before
            cursor.movePosition(QTextCursor.MoveOperation.PreviousCharacter, _KEEP)
        return cursor

    def _position(self, line: int, column: int) -> int:
        block = self.document().findBlockByNumber(line - 1)
        if not block.isValid():
            return self.document().characterCount() - 1
        return block.position() + qt_length(block.text()[: column - 1])

    def _underline(self) -> None:
        self._faults = [(self._cursor_over(d.span), d) for d in self._source.diagnostics if d.span]
        self._decorate()

    def _decorate(self) -> None:
        colours = theme.current()
        line = QTextCharFormat()
        line.setBackground(QColor(colours.window))
        line.setProperty(QTextFormat.Property.FullWidthSelection, True)
        here = self.textCursor()
        here.clearSelection()
        found = QTextCharFormat()
        found.setBackground(QColor(colours.warning_fill))
        marks = [(here, line), *((match, found) for match in self._matches)]
        for over, fault in self._faults:
            wave = QTextCharFormat()
            wave.setUnderlineStyle(QTextCharFormat.UnderlineStyle.WaveUnderline)
            wave.setUnderlineColor(QColor(getattr(colours, fault.severity)))
            if fault.severity == "error":
                wave.setBackground(QColor(colours.error_fill))
            marks.append((over, wave))
        selections = []
        for cursor, look in marks:
            selections.append(QTextEdit.ExtraSelection())
            selections[-1].cursor, selections[-1].format = cursor, look
        self.setExtraSelections(selections)
        self._gutter.update()

    def _selected_blocks(self) -> list[QTextBlock]:
        cursor, text = self.textCursor(), self.document()
        start = cursor.selectionStart()
        first = text.findBlock(start).blockNumber()
        last = text.findBlock(max(start, cursor.selectionEnd() - 1)).blockNumber()
        return [text.findBlockByNumber(number) for number in range(first, last + 1)]

    def _edit_line_starts(self, pattern: str, replacement: str) -> None:
        cursor = QTextCursor(self.document())
        cursor.beginEditBlock()
        for block in self._selected_blocks():
            if match := re.match(pattern, block.text()):
                cursor.setPosition(block.position())
                cursor.setPosition(block.position() + match.end(), _KEEP)
                cursor.insertText(match.expand(replacement))
        cursor.endEditBlock()


class _Gutter(QWidget):
    def __init__(self, editor: TextEdit) -> None:
        super().__init__(editor)
        self._editor = editor

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            self._editor.paint_gutter(painter)
