"""Edits that the program makes to a model's text on the user's behalf."""

from __future__ import annotations

import re

from ..analysis.model import Model, system_of
from ..dsl import format_value, parse
from ..dsl.diagnostics import CbmError, ModelError, Source, Span
from ..dsl.tree import CheckedModel, ParamDef, TuneDef, Value, is_hidden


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


def _range_place(tree: CheckedModel, policy: str, name: str) -> tuple[int, int] | None:
    for tune in tree.policies[policy].tunes:
        if tune.name == name and tune.domain.low is not None:
            start, end = _offsets(tree.source.text, tune.domain.span)
            keyword = (
                re.match(r"real\b\s*", tree.source.text[start:end])
                if tune.domain.kind == "real"
                else None
            )
            return start + (keyword.end() if keyword else 0), end
    return None


def range_text(tree: CheckedModel, policy: str, name: str) -> str:
    """Empty unless the policy tunes `name` between two numbers."""
    place = _range_place(tree, policy, name)
    return " ".join(tree.source.text[slice(*place)].split()) if place else ""


def with_range(text: str, policy: str, name: str, typed: str) -> str:
    """`typed` is as `0.5..8`, or `0.5 to 8`. Raises CbmError if the model cannot take it."""
    place = _range_place(parse(Source(text)), policy, name)
    ends = re.split(r"\s*\.\.\s*|\s+to\s+", typed.strip())
    if place is None or len(ends) != 2 or re.search(r"[#;={}\n]", typed):
        raise CbmError("write the two ends, as in `0.5..8`")
    changed = f"{text[: place[0]]}{'..'.join(ends)}{text[place[1] :]}"
    try:
        system_of(Model(parse(Source(changed))), policy)
    except ModelError as error:
        raise CbmError(error.diagnostics[0].message) from None
    return changed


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

    `declaration` may also hold a clock or param that the law reads, and a falling signal's `let`.
    """
    lines = [line for line in declaration.split("\n") if not _is_declared(text, line)]
    if process is None:
        first = re.search(r"(?m)^(?:degradation|failed|action)\b", text)
        if first is None:
            return "\n".join([*filter(None, [text.rstrip("\n")]), *lines, ""])
        return text[: first.start()] + "\n".join([*lines, ""]) + text[first.start() :]
    fitted = "\n".join(line for line in lines if not line.startswith("let "))
    declared = parse(Source(text)).variables[process]
    start, end = _offsets(text, declared.span)
    start -= len(before[0]) if (before := re.search(r"\bhidden\s+$", text[:start])) else 0
    named = "hidden " * is_hidden(declared) + f"degradation {process}"
    return text[:start] + re.sub(r"\bdegradation \w+", named, fitted, count=1) + text[end:]


def _is_declared(text: str, line: str) -> bool:
    found = re.match(r"(clock|param) (\w+)", line)
    return bool(found and re.search(rf"(?m)^\s*{found[1]}\s+{found[2]}\b", text))
