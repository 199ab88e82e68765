"""Tokens to logical lines: where a line continues, and where a block begins and ends."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from ..vocabulary import DECLARATIONS, STATEMENTS
from .tokens import ASSIGNMENTS, OPERATORS, Token

OPENING = {"(": ")", "[": "]", "{": "}"}
CLOSING = frozenset(OPENING.values())

_JOINS_BOTH_WAYS = OPERATORS | ASSIGNMENTS | {",", ":", "..", "then", "else"}
_JOINS_NEXT = _JOINS_BOTH_WAYS | {"if", "not", "when"}
_CLAUSES = frozenset({"until", "per", "using", "increasing", "optimal"})
_LATE_CLAUSES = _CLAUSES | {"rates", "following", "on", "after", "including", "over"}
_OUTERMOST = ("component", "policy", "minimize", "maximize")
_STARTERS = frozenset({*DECLARATIONS, *STATEMENTS, "tune", "each"})


@dataclass(slots=True, eq=False)
class Block(Token):
    """`{ ... }` as one token, placed at its opening brace."""

    body: list[Token] = field(default_factory=list)
    closed: bool = True


def logical_lines(tokens: list[Token], *, rules: bool = False) -> Iterator[list[Token]]:
    """Declarations, statements or, with `rules`, the lines of a policy."""
    line: list[Token] = []
    depth = position = 0
    while position < len(tokens):
        token = tokens[position]
        text = token.text
        if line and token.line != tokens[position - 1].line:  # noqa: SIM102
            if not _continues(line, depth, tokens, position, rules):
                yield line
                line, depth = [], 0
        position += 1
        if text == ";" and not depth:
            if line:
                yield line
            line = []
        elif text == "{" and not depth and not (line and line[-1].text in (":", "=")):
            block, position = _block(tokens, position, bool(line) and line[0].text == "component")
            yield [*line, block]
            line = []
        else:
            line.append(token)
            if text in OPENING:
                depth += 1
            elif text in CLOSING and depth:
                depth -= 1
    if line:
        yield line


def _continues(line: list[Token], depth: int, tokens: list[Token], at: int, rules: bool) -> bool:
    """Whether the text line that starts with `tokens[at]` belongs to `line`."""
    first, second = tokens[at], _next_on_line(tokens, at)
    after = second.text if second else ""
    if _opens_line(tokens, at) or (first.text, after) == ("else", ":"):
        return False
    if first.text == "when":
        # Without the indent, a guard written above its statement would join the one before.
        return not rules and (first.column > line[0].column or line[0].text == "action")
    if depth:
        return True
    if rules and first.text == "else" and first.column <= line[0].column:
        return False
    if first.kind == "name" and after in ASSIGNMENTS:
        return False
    return (
        line[-1].text in _JOINS_NEXT
        or (line[-1].text == "using" and line[0].text == "policy")
        or first.text in _JOINS_BOTH_WAYS
        or first.text in _LATE_CLAUSES
        or first.text == "{"
    )


def _next_on_line(tokens: list[Token], at: int) -> Token | None:
    following = tokens[at + 1] if at + 1 < len(tokens) else None
    return following if following and following.line == tokens[at].line else None


def _opens_line(tokens: list[Token], at: int) -> bool:
    """A keyword and then a word or a number: nothing inside an expression looks like that."""
    second = _next_on_line(tokens, at) if tokens[at].text in _STARTERS else None
    if second is None:
        return False
    if tokens[at].text == "failed":
        return second.text == "when"
    return second.kind in ("name", "number", "string") and second.text not in _CLAUSES


def _block(tokens: list[Token], start: int, declares: bool) -> tuple[Block, int]:
    """The block whose body begins at `start`, and the position after it."""
    brace = tokens[start - 1]
    block = Block("block", "{", brace.line, brace.column, brace.end_column)
    depth, end = 1, len(tokens)
    for position in range(start, len(tokens)):
        token = tokens[position]
        depth += (token.text == "{") - (token.text == "}")
        if not depth:
            block.body = tokens[start:position]
            return block, position + 1
        # A block that is never closed ends before the first declaration in it.
        foreign = token.text in (_OUTERMOST if declares else DECLARATIONS) and token.text != "cost"
        if foreign and _opens_line(tokens, position):
            end = min(end, position)
            if token.text in ("action", "policy") and not declares:
                break
    block.body, block.closed = tokens[start:end], False
    return block, end
