"""Colours the words of a model. It works line by line, so broken text is coloured too."""

from __future__ import annotations

import re
from collections.abc import Iterator

from PySide6.QtGui import QColor, QSyntaxHighlighter

from ...dsl import vocabulary
from .. import theme
from ..document import qt_length

_TOKEN = re.compile(
    r'(?P<comment>#.*)|(?P<string>"[^"]*"?)|(?P<word>[^\W\d]\w*)'
    r"|(?P<number>(?:\d+(?:\.\d+)?|(?<!\.)\.\d+)(?:[eE][-+]?\d+)?)"
)
_CALLED = {*vocabulary.FUNCTIONS, *vocabulary.LAWS, *vocabulary.DISTRIBUTIONS}
# After one of these comes a name of the user's own, even if it is spelt like a keyword.
_NAMING = {"param", "let", "state", "clock", "degradation", "hazard", "action", "policy", "tune"}
_NAMING |= {"shock", "following", "on"}
_LONGEST_LINE = 5000  # characters coloured


class Highlighter(QSyntaxHighlighter):
    def highlightBlock(self, text: str) -> None:
        for match, role in _tokens(text[:_LONGEST_LINE]):
            start = qt_length(text[: match.start()])
            self.setFormat(start, qt_length(match[0]), QColor(getattr(theme.current(), role)))


def _tokens(line: str) -> Iterator[tuple[re.Match[str], str]]:
    previous = ""
    for match in _TOKEN.finditer(line):
        word = match[0]
        if match.lastgroup != "word":
            yield match, str(match.lastgroup)
        elif previous in _NAMING:
            pass
        elif word in _CALLED and line[match.end() :].lstrip().startswith("("):
            yield match, "function"
        elif word in vocabulary.KEYWORDS or (previous, word) == ("cost", "rate"):
            yield match, "keyword"
        elif word in vocabulary.VALUES:
            yield match, "function"
        previous = word
