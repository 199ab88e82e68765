"""Text to tokens. Signs pasted from a typeset page stand for their plain forms."""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

from ..diagnostics import Span
from ..limits import MAX_NAME_LENGTH
from ..vocabulary import RESERVED

# `symbol` covers the reserved words too. `invalid` is reported when the parser reaches it.
Kind = Literal["name", "number", "string", "symbol", "block", "end", "invalid"]

ASSIGNMENTS = frozenset({"=", "+=", "-=", "*=", "/=", "~"})
COMPARISONS = frozenset({"<", "<=", ">", ">=", "==", "!="})
OPERATORS = COMPARISONS | {"+", "-", "*", "/", "^", "and", "or"}

_TYPESET = {
    **dict.fromkeys("−–—‐‑‒﹣", "-"),
    **dict.fromkeys("×·⋅∙∗✕", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("≤⩽≦", "<="),
    **dict.fromkeys("≥⩾≧", ">="),
    **dict.fromkeys("∼˜", "~"),
    "≠": "!=",
    "ˆ": "^",
    "…": "..",
    # The full-width forms that East Asian keyboards give.
    **{chr(ord(sign) + 0xFEE0): sign for sign in "()[]{},:;=+-*/^<>~"},
}
SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")
_SIGNS = re.escape("".join(_TYPESET))
_INVISIBLE = "\u00ad\u200b-\u200f\u2060\ufeff"
_FOREIGN_LETTER = rf"[^\x00-\x7f\s{_SIGNS}{_INVISIBLE}{SUPERSCRIPTS}“”„‘’«»]"

_TOKEN = re.compile(
    rf"""[\s{_INVISIBLE}\x1a]*+(?:
      (?P<name>(?:[A-Za-z_]|{_FOREIGN_LETTER})(?:[A-Za-z0-9_]|{_FOREIGN_LETTER})*+)
    | (?P<number>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+−–]?[0-9]+)?)
    | (?P<foreign>\*\*|//|/\*|&&|\|\||=<|=>|<>|:=|===|\.\.\.+|(?<=[0-9])[–·](?=[0-9]))
    | (?P<symbol>\.\.|(?<=[\w\]])\.(?=[^\W\d])|[-+*/<>=!]=|[-+*/^<>=~()\[\]{{}},:;{_SIGNS}])
    | (?P<comment>\#.*)
    | (?P<string>"[^"]*"|[“„”"][^“„”"]*[”“"]|'[^']*'|[‘’][^‘’]*’|«[^«»]*»)
    | (?P<stray>[{SUPERSCRIPTS}]+|.)
    | (?P<end>$)
    )""",
    re.VERBOSE,
)


@dataclass(slots=True, eq=False)
class Token:
    kind: Kind
    text: str  # a string keeps its quotes, so that it never looks like a word or a sign
    line: int
    column: int
    end_column: int
    type: str = ""  # the grammar's terminal, which the parser chooses

    @property
    def end_line(self) -> int:
        return self.line

    @property
    def span(self) -> Span:
        return Span(self.line, self.column, self.line, self.end_column)

    def touches(self, following: Token) -> bool:
        return self.line == following.line and self.end_column == following.column


def tokenize(text: str) -> tuple[list[Token], dict[int, str]]:
    """The tokens, and the comment on each line that has one."""
    tokens: list[Token] = []
    comments: dict[int, str] = {}
    for number, line in enumerate(text.split("\n"), 1):
        for match in _TOKEN.finditer(line):
            group = match.lastgroup or "end"
            written = match[group]
            if group == "comment":
                comments[number] = written.lstrip("#").replace("\u200b", "").strip()
            elif group != "end":
                start, end = match.span(group)
                tokens.append(Token(*_classify(group, written), number, start + 1, end + 1))
    return tokens, comments


def _classify(group: str, written: str) -> tuple[Kind, str]:
    if group == "symbol":
        return "symbol", _TYPESET.get(written, written)
    if group == "name":
        if written in RESERVED:
            return "symbol", written
        if len(written) > MAX_NAME_LENGTH:
            return "invalid", written
        if written.isascii():
            return "name", written
        name = unicodedata.normalize("NFC", written)
        return "name" if is_name(name) else "invalid", name
    if group == "number":
        plain = written.replace("−", "-").replace("–", "-")
        return "number" if math.isfinite(float(plain)) else "invalid", plain
    return "string" if group == "string" else "invalid", written


def is_name(text: str) -> bool:
    return text.translate(_SUBSCRIPTS).isidentifier()
