"""Values as messages and views spell them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any


def number(value: float, digits: int = 5) -> str:
    """`value` to `digits` significant digits, without an exponent at everyday sizes."""
    if math.isnan(value):
        return "-"
    if math.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    if 10**digits <= abs(value) + 0.5 < 1e12:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def value_text(value: Any, digits: int = 5) -> str:
    """A param's or a decision's value, in the language's own spelling."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, Sequence):
        return f"[{', '.join(value_text(item, digits) for item in value)}]"
    return number(value, digits)


def assignments(values: Mapping[str, Any], digits: int = 5) -> str:
    return ", ".join(f"{name} = {value_text(value, digits)}" for name, value in values.items())
