"""The manual, in a window of its own."""

from __future__ import annotations

from pathlib import Path

from PySide6.QtCore import Qt, QUrl
from PySide6.QtGui import (
    QColor,
    QDesktopServices,
    QTextBlock,
    QTextCharFormat,
    QTextCursor,
    QTextFormat,
    QTextFrameFormat,
    QTextTable,
)
from PySide6.QtWidgets import QLineEdit, QListWidget, QTextBrowser, QWidget

from .. import docs
from . import theme
from .widgets import column, combo, frame, row

_FOLDER = Path(docs.__file__).parent


class HelpWindow(QWidget):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent, Qt.WindowType.Window)
        self.setWindowTitle("cbmlang manual")
        self.resize(980, 660)
        self._files = sorted(_FOLDER.glob("*.md"))
        self._headings: list[tuple[str, int]] = []
        self.pages = combo("Page", [_title(file) for file in self._files])
        self.search = QLineEdit(placeholderText="Find in this page")
        self.contents = QListWidget()
        self.contents.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.browser = QTextBrowser(openLinks=False)
        self.browser.setSearchPaths([str(_FOLDER)])
        side = frame(column(column(self.pages, self.search, margins=8), self.contents), "side")
        side.setFixedWidth(256)
        self.setLayout(row(side, self.browser, spacing=0))
        self.pages.activated.connect(self._load)
        self.contents.currentRowChanged.connect(self._go_to_heading)
        self.search.returnPressed.connect(self._find)
        self.browser.anchorClicked.connect(self._follow)

    def open(self, name: str) -> None:
        self.pages.setCurrentIndex(self._files.index(_FOLDER / name))
        self._load()
        self.show()
        self.raise_()

    def apply_theme(self) -> None:
        self._load()

    def _load(self) -> None:
        lines = self._files[self.pages.currentIndex()].read_text(encoding="utf-8").split("\n")
        # A picture of the window is of no use inside it, and too wide for the page.
        self.browser.setMarkdown("\n".join(line for line in lines if not line.startswith("![")))
        self._style()
        self.contents.clear()
        self.contents.addItems([text for text, _ in self._headings])

    def _style(self) -> None:
        text, colours = self.browser.document(), theme.current()
        text.setDocumentMargin(22)
        code = QTextCharFormat()
        code.setFontFamilies(theme.code_font().families())
        self._headings = []
        cursor, block = QTextCursor(text), text.begin()
        cursor.beginEditBlock()
        while block.isValid():
            look = block.blockFormat()
            if look.headingLevel():
                self._headings.append((block.text(), block.position()))
                look.setTopMargin(18)
                look.setBottomMargin(6)
            elif look.hasProperty(QTextFormat.Property.BlockCodeFence):
                look.setBackground(QColor(colours.window))
                look.setNonBreakableLines(False)
                look.setTopMargin(0 if _fence(block.previous()) == _fence(block) else 10)
                look.setBottomMargin(0 if _fence(block.next()) == _fence(block) else 10)
            cursor.setPosition(block.position())
            cursor.setBlockFormat(look)
            for part in block.textFormats():
                if part.format.fontFixedPitch() or look.background().color() == colours.window:
                    cursor.setPosition(block.position() + part.start)
                    end = block.position() + part.start + part.length
                    cursor.setPosition(end, QTextCursor.MoveMode.KeepAnchor)
                    cursor.mergeCharFormat(code)
            block = block.next()
        for table in text.rootFrame().childFrames():
            if isinstance(table, QTextTable):
                grid = table.format()
                grid.setBorderCollapse(True)
                grid.setBorderStyle(QTextFrameFormat.BorderStyle.BorderStyle_Solid)
                grid.setBorderBrush(QColor(colours.edge))
                grid.setCellPadding(5)
                table.setFormat(grid)
        cursor.endEditBlock()

    def _go_to_heading(self, index: int) -> None:
        if index >= 0:
            text = self.browser.document()
            block = text.findBlock(self._headings[index][1])
            top = text.documentLayout().blockBoundingRect(block).top()
            self.browser.verticalScrollBar().setValue(int(top) - 12)

    def _find(self) -> None:
        if not self.browser.find(self.search.text()):
            self.browser.moveCursor(QTextCursor.MoveOperation.Start)
            self.browser.find(self.search.text())

    def _follow(self, url: QUrl) -> None:
        if url.scheme() in ("http", "https"):
            QDesktopServices.openUrl(url)
            return
        if _FOLDER / url.path() in self._files:
            self.open(url.path())
        anchors = [text.lower().replace(" ", "-") for text, _ in self._headings]
        if url.fragment() in anchors:
            self.contents.setCurrentRow(anchors.index(url.fragment()))


def _fence(block: QTextBlock) -> str | None:
    """The language of the code that the block is part of; None for prose."""
    look, names = block.blockFormat(), QTextFormat.Property
    is_code = block.isValid() and look.hasProperty(names.BlockCodeFence)
    return look.stringProperty(names.BlockCodeLanguage) if is_code else None


def _title(file: Path) -> str:
    return file.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ").replace("`", "")
