"""Logical lines to syntax trees. A line that cannot be read is reported and left out."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cache
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import Any, cast

import lark

from .. import tree
from ..limits import MAX_LIST_LENGTH, MAX_NESTING, MAX_OPERATORS
from .builder import LineError, TreeBuilder
from .errors import Start, explain
from .layout import CLOSING, OPENING, Block, logical_lines
from .report import Report
from .tokens import ASSIGNMENTS, OPERATORS, Token

_TERMINALS = {
    "name": "NAME",
    "number": "NUMBER",
    "string": "STRING",
    "block": "BLOCK",
    "end": "$END",
}
_SYSTEM_ONLY = ("model", "units", "component", "policy", "minimize", "maximize", "require", "at")


class _NoLexer(lark.lexer.Lexer):
    """Tokens are fed to the parser one by one, so lark need not compile a lexer of its own."""

    def __init__(self, configuration: object) -> None:
        pass

    def lex(self, *arguments: Any) -> Any:
        return iter(())


@cache
def _grammar() -> tuple[lark.Lark, dict[str, str]]:
    """The parser, and the terminal for each keyword and sign."""
    grammar = lark.Lark(
        Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8"),
        parser="lalr",
        lexer=_NoLexer,
        start=["declaration", "statement", "policy_line", "value"],
        transformer=TreeBuilder(),
        keep_all_tokens=True,
    )
    return grammar, {terminal.pattern.value: terminal.name for terminal in grammar.terminals}


def _check_size(line: list[Token]) -> None:
    """Refuses a line that is past a limit, without taking the time to parse it."""
    opened: list[Token] = []
    items, operators = [1], [0]  # so far, in the line and in each open bracket
    for token, following in zip_longest(line, line[1:]):
        if token.text in OPENING:
            opened.append(token)
            items.append(1)
            operators.append(0)
            if len(opened) > MAX_NESTING:
                raise LineError(token.span, f"brackets can be nested at most {MAX_NESTING} deep")
        elif token.text in CLOSING and opened:
            del opened[-1], items[-1], operators[-1]
        elif token.text == "," and following and following.text not in CLOSING:
            items[-1] += 1
            operators[-1] = 0
            if items[-1] > MAX_LIST_LENGTH:
                span = (opened[-1] if opened else line[0]).span
                raise LineError(span, f"a list can hold at most {MAX_LIST_LENGTH:,} items")
        elif token.text in OPERATORS:
            operators[-1] += 1
            if operators[-1] > MAX_OPERATORS:
                message = f"an expression can have at most {MAX_OPERATORS:,} operators in a row"
                raise LineError(token.span, message, "write a long sum as `sum([a, b, ...])`")


def _own_name(tokens: list[Token], variables: Collection[str]) -> Token | None:
    """The token of a statement that is a name of the model's, though spelt like a keyword."""
    first, second = tokens[:2]
    if second.text in ASSIGNMENTS:
        timed = second.text == "~" and first.text in ("run", "stop")
        return None if timed and first.text not in variables else first
    if (first.text, second.text) == ("run", "until"):
        third = tokens[2]
        goes_on = third.text in (*OPERATORS, "when", "until", "[", "")
        if goes_on or (third.text == "(" and "until" in variables):
            return second
    return None


def parse_line(line: list[Token], start: Start, variables: Collection[str] = ()) -> Any:
    """The node for one logical line. Raises LineError."""
    _check_size(line)
    grammar, terminals = _grammar()
    parser = grammar.parse_interactive(start=start)
    last = line[-1]
    tokens = [*line, Token("end", "", last.line, last.end_column, last.end_column + 1)]
    target = _own_name(tokens, variables) if start == "statement" else None
    node = None
    for position, token in enumerate(tokens):
        token.type = _TERMINALS.get(token.kind, "")
        if token.kind == "symbol":
            token.type = terminals.get(token.text, "")
        elif token.kind == "name" and token is not target:
            keyword = terminals.get(token.text)
            if keyword and keyword in parser.choices():
                token.type = keyword
        try:
            node = parser.feed_token(cast(lark.Token, token))
        except lark.UnexpectedToken:
            spellings = {name: text for text, name in (*terminals.items(), *_TERMINALS.items())}
            spellings[terminals["end"]] = "at end"  # "end" stands for the end of the line
            expected = {spellings[terminal] for terminal in parser.accepts()}
            raise explain(tokens, position, expected, start) from None
    return node


def parse_declarations(
    tokens: list[Token], comments: dict[int, str], report: Report
) -> list[tree.Node]:
    declaring = ("state", "clock", "degradation", "hazard", "let")
    variables = {name.text for word, name in pairwise(tokens) if word.text in declaring}

    def read(line: list[Token], start: Start) -> Any:
        try:
            node = parse_line(line, start, variables)
        except LineError as error:
            report.error(error.span, error.message, error.hint)
            report.unread_words.update(token.text for token in line)
            return None
        if isinstance(node, tree.ParamDef | tree.TuneDef):
            comment = comments.get(node.span.line) or comments.get(node.span.end_line)
            return replace(node, description=comment) if comment else node
        return node

    def lines_of(block: Block, rules: bool = False) -> Iterator[list[Token]]:
        if not block.closed:
            report.error(block.span, "this `{` is never closed", "end the block with `}`")
        return logical_lines(block.body, rules=rules)

    def policy_line(line: list[Token], nested: bool = False) -> Any:
        node, block = read(line, "policy_line"), line[-1]
        if nested and isinstance(node, tree.TuneDef | tree.EachDef):
            hint = "move it out, into the policy"
            report.error(node.span, f"`{line[0].text}` cannot stand inside `each`", hint)
            report.unread_words.update(token.text for token in line)
            return None
        if isinstance(node, tree.EachDef) and isinstance(block, Block):
            rules = [policy_line(inner, True) for inner in lines_of(block, True)]
            return replace(node, rules=tuple(filter(None, rules)))
        return node

    def declaration(line: list[Token], nested: bool = False) -> Any:
        node, block, keyword = read(line, "declaration"), line[-1], line[0].text.lower()
        if nested and node and keyword in _SYSTEM_ONLY:
            message = f"`{keyword}` cannot stand inside a component"
            report.error(node.span, message, "move it outside the braces")
            report.unread_words.update(token.text for token in line)
            return None
        if not isinstance(block, Block):
            return node
        if not node:
            report.unread_words.update(token.text for token in block.body)
        if keyword in ("action", "shock", "at"):
            body = [read(inner, "statement") for inner in lines_of(block)]
            return node and replace(node, body=tuple(filter(None, body)))
        if keyword == "policy":
            body = [policy_line(inner) for inner in lines_of(block, True)]
            kinds = {"tunes": tree.TuneDef, "rules": tree.RuleDef, "each": tree.EachDef}
            parts = {key: tuple(p for p in body if type(p) is kind) for key, kind in kinds.items()}
            return node and replace(node, **parts)
        if keyword == "component" and node:
            body = [declaration(inner, True) for inner in lines_of(block)]
            return replace(node, declarations=tuple(filter(None, body)))
        return node

    return list(filter(None, map(declaration, logical_lines(tokens))))
