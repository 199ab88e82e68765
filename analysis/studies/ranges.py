"""Lists of values to sweep over, as people type them."""

from __future__ import annotations

import math
from decimal import Decimal

from ...dsl import parse_value
from ...dsl.diagnostics import CbmError
from ...dsl.tree import Value

MOST_POINTS = 100_000  # of one sweep


def parse_range(text: str) -> list[Value]:
    """The values of `1,2,3`, `1..5`, `0..1:0.25`, `[1,2],[3,4]` or a mixture such as `1..3,10`."""
    values: list[Value] = []
    for item in _items(text):
        if not item.strip():
            raise CbmError("a value is missing: write a list such as 1,2,3")
        if ":" in item and ".." not in item:
            raise CbmError("a range is written FROM..TO or FROM..TO:STEP, such as 0..1:0.25")
        values += _steps(item) if ".." in item else [parse_value(item)]
        _check_count(len(values))
    return values


def _items(text: str) -> list[str]:
    """`text`, split at the commas that are outside brackets."""
    items, depth, start = [], 0, 0
    for position, character in enumerate(text):
        depth += (character in "[(") - (character in "])")
        if character == "," and depth == 0:
            items.append(text[start:position])
            start = position + 1
    return [*items, text[start:]]


def _steps(item: str) -> list[Value]:
    ends, colon, written_step = item.partition(":")
    if "..." in ends:
        raise CbmError("a range has two dots, as in 1..5")
    first, last = (_decimal(end) for end in ends.split("..", 1))
    step = abs(_decimal(written_step)) if colon else Decimal(1)
    if not step:
        raise CbmError("the step of a range cannot be 0")
    if not colon and (last - first) != int(last - first):
        raise CbmError(
            f"steps of 1 do not lead from {first} to {last}: add a step, as in 0..1:0.25"
        )
    # Allow for a step, such as 1/3, that has been rounded.
    count = math.floor(abs(last - first) / step + Decimal("1e-9")) + 1
    _check_count(count)
    values = [first + i * step * (1 if last >= first else -1) for i in range(count)]
    whole = first == int(first) and step == int(step)
    return [int(value) if whole else float(f"{value:.15g}") for value in values]


def _check_count(count: int) -> None:
    if count > MOST_POINTS:
        raise CbmError(f"the range has more than the {MOST_POINTS:,} values that a sweep may have")


def _decimal(text: str) -> Decimal:
    """In decimal arithmetic the steps of 0..1:0.1 are the numbers that one would type."""
    value = parse_value(text) if text.strip() else None
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise CbmError(f"a range is made of numbers, as in 0..1:0.25, not {text.strip()!r}")
    return Decimal(repr(value))
