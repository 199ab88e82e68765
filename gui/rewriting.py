"""Edits that the program makes to a model's text on the user's behalf."""

from __future__ import annotations

import re

from ..dsl import format_value, parse
from ..dsl.diagnostics import Source, Span
from ..dsl.tree import CheckedModel, ParamDef, TuneDef, Value


def with_value(text: str, policy: str, name: str, value: Value) -> str:
    """`text` with `value` written into the declaration that gives `name` its value."""
    declared = _declaration(parse(Source(text)), policy, name)
    end = _offsets(text, declared.span)[1]
    if declared.value is None:
        return f"{text[:end]} = {format_value(value)}{text[end:]}"
    # From the equals sign, since the value's own span leaves out any brackets around it.
    start = text.rindex("=", 0, _offsets(text, declared.value.span)[0]) + 1
    written, rest = f" {format_value(value)}", text[end:]
    if gap := re.match(r" {2,}(?=#)", rest):  # keep a column of comments straight
        rest = " " * max(1, gap.end() + end - start - len(written)) + rest[gap.end() :]
    return text[:start] + written + rest


def _declaration(tree: CheckedModel, policy: str, name: str) -> ParamDef | TuneDef:
    own = [tune for tune in tree.policies[policy].tunes if tune.name == name]
    if own and (own[0].value is not None or name not in tree.params):
        return own[0]
    if name in tree.params:
        return tree.params[name]
    return next(t for other in tree.policies.values() for t in other.tunes if t.name == name)


def _offsets(text: str, span: Span) -> tuple[int, int]:
    starts = [0, *(match.end() for match in re.finditer("\n", text))]
    return starts[span.line - 1] + span.column - 1, starts[span.end_line - 1] + span.end_column - 1


def with_law(text: str, declaration: str, process: str | None = None) -> str:
    """`text` with a fitted `degradation` line: in place of `process`, or else as a new one.

    `declaration` may also hold the clock that the law reads, and a `let` for a falling signal.
    """
    lines = [line for line in declaration.split("\n") if not _has_clock(text, line)]
    if process is None:
        first = re.search(r"(?m)^(?:degradation|failed|action)\b", text)
        if first is None:
            return "\n".join([*filter(None, [text.rstrip("\n")]), *lines, ""])
        return text[: first.start()] + "\n".join([*lines, ""]) + text[first.start() :]
    fitted = "\n".join(line for line in lines if not line.startswith("let "))
    start, end = _offsets(text, parse(Source(text)).variables[process].span)
    return text[:start] + re.sub(r"(?<=degradation )\w+", process, fitted, count=1) + text[end:]


def _has_clock(text: str, line: str) -> bool:
    return line.startswith("clock ") and bool(re.search(rf"(?m)^\s*{re.escape(line)}\b", text))
