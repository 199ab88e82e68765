"""The language's operators and functions on arrays.

A value that does not exist is NaN, and stays NaN through comparisons, so that a fault is never
mistaken for `false`. `and`, `or` and `if` drop it where their other operand settles the answer.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

# Numbers this close count as equal, so that ten steps of 0.1 reach an age of 1.
ROUNDING = 1e-11


def _has_nan(value: Any) -> bool:
    if value.dtype.kind == "b":
        return False
    least = value.min(initial=0) if value.ndim else value  # one pass, and NaN wins it
    return bool(least != least)


def _comparison(test: Callable[[Any, Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def compare(left: Any, right: Any) -> Any:
        left = np.asarray(left, float)
        if type(right) is np.float64 and right == right and not _has_nan(left):
            return test(left, float(right), ROUNDING * min(abs(float(right)), 1e300))
        right = np.asarray(right, float)
        slack = ROUNDING * np.minimum(np.abs(left if left.ndim < right.ndim else right), 1e300)
        answer = test(left, right, slack)
        if _has_nan(left) or _has_nan(right):
            return np.where(np.isnan(left) | np.isnan(right), np.nan, answer)
        return answer

    return compare


def _and(left: Any, right: Any) -> Any:
    if left.dtype == right.dtype == np.bool_:
        return left & right
    return np.where((left == 0) | (right == 0), 0.0, left * right)


def _not(value: Any) -> Any:
    return ~value if value.dtype == np.bool_ else 1.0 - value


def _if(condition: Any, then: Any, otherwise: Any) -> Any:
    value = np.where(condition, then, otherwise)
    return np.where(np.isnan(condition), np.nan, value) if _has_nan(condition) else value


def _numeric(function: np.ufunc) -> Callable[..., Any]:
    return lambda *args: function(*args, dtype=float)


def _floor(value: Any) -> Any:
    return np.floor(value + ROUNDING * np.abs(value), dtype=float)


def _mod(value: Any, divisor: Any) -> Any:
    rest = value - divisor * _floor(np.divide(value, divisor))
    return np.where(np.abs(rest) <= ROUNDING * np.abs(value), 0.0, rest)


def _special(name: str) -> Callable[..., Any]:
    def function(*args: Any) -> Any:
        from scipy import special  # slow to import, and most models do without

        return getattr(special, name)(*[1.0 * arg for arg in args])

    return function


def _normal_hazard(z: Any) -> Any:
    return np.sqrt(2 / np.pi) / _special("erfcx")(z / np.sqrt(2))


def _gamma_hazard(shape: Any, x: Any) -> Any:
    """Of the gamma distribution with scale 1. Where its tail underflows, Laplace's expansion."""
    tail = _special("gammaincc")(shape, x)
    density = np.exp(_special("xlogy")(shape - 1, x) - x - _special("gammaln")(shape))
    return np.where(
        tail < 1e-290, (x - shape + 1) / x + (shape - 1) / (x * (x - shape + 3)), density / tail
    )


COMPARISONS = {
    "<": _comparison(lambda a, b, slack: a < b - slack),
    "<=": _comparison(lambda a, b, slack: a <= b + slack),
    ">": _comparison(lambda a, b, slack: a > b + slack),
    ">=": _comparison(lambda a, b, slack: a >= b - slack),
    "==": _comparison(lambda a, b, slack: np.abs(a - b) <= slack),
    "!=": _comparison(lambda a, b, slack: np.abs(a - b) > slack),
}

OPERATIONS: dict[str, Callable[..., Any]] = {
    **COMPARISONS,
    "+": _numeric(np.add),
    "-": _numeric(np.subtract),
    "*": _numeric(np.multiply),
    "/": _numeric(np.divide),
    "^": _numeric(np.power),
    "neg": _numeric(np.negative),
    "min": _numeric(np.minimum),
    "max": _numeric(np.maximum),
    "abs": _numeric(np.fabs),
    "exp": _numeric(np.exp),
    "expm1": _numeric(np.expm1),
    "log": _numeric(np.log),
    "sqrt": _numeric(np.sqrt),
    "sin": _numeric(np.sin),
    "cos": _numeric(np.cos),
    "tanh": _numeric(np.tanh),
    "erf": _special("erf"),
    "normal_cdf": _special("ndtr"),
    "gamma_function": _special("gamma"),
    "normal hazard": _normal_hazard,
    "gamma hazard": _gamma_hazard,
    "floor": _floor,
    "ceil": lambda value: -_floor(-1.0 * value),
    "mod": _mod,
    "and": _and,
    "or": lambda left, right: _not(_and(_not(left), _not(right))),
    "not": _not,
    "if": _if,
}


def look_up(table: np.ndarray, indices: Sequence[Any]) -> Any:
    """Entries of `table`; NaN where an index is not a position in it."""
    valid: Any = True
    positions = []
    for index, length in zip(indices, table.shape, strict=True):
        position = np.rint(np.asarray(index, float))
        inside = (np.abs(index - position) < 1e-9) & (position >= 0) & (position < length)
        positions.append(np.where(inside, position, 0).astype(np.intp))
        valid = valid & inside
    return np.where(valid, table[tuple(positions)] if table.size else np.nan, np.nan)
