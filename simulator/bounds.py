"""Interval arithmetic: the least and greatest value of an expression over a box of states.

The bounds may be wider than the truth, and close in on it as the box shrinks. They let the
simulator prove that nothing happens on a segment of path without looking inside it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from ..compiler.budget import spend
from ..compiler.expressions.expr import Expr
from ..compiler.expressions.operations import COMPARISONS, OPERATIONS, look_up

Range: TypeAlias = tuple[Any, Any]

_RISING = frozenset(("+", "min", "max", "exp", "expm1", "floor", "ceil", "and", "or"))
_RISING |= {"tanh", "erf", "normal_cdf", "normal hazard"}
_LEAST_GAMMA = 1.4616321449683623  # where the gamma function is least


class Bounds:
    """`low` and `high` are the box's corners. A value that does not vary is one object in both."""

    def __init__(self, low: Mapping[str, Any], high: Mapping[str, Any]) -> None:
        self._low, self._high = low, high
        self._known: dict[Expr, Range] = {}

    def __call__(self, expr: Expr) -> Range:
        """Where nothing is known, the bounds are infinite or NaN."""
        known = len(self._known)
        with np.errstate(all="ignore"):
            found = self._range(expr)
        steps = len(self._known) - known
        spend("bound", steps * np.size(found[0]), steps)
        return found

    def _range(self, expr: Expr) -> Range:
        if expr.op == "const":
            value = np.float64(expr.value)
            return value, value
        if expr.op == "var":
            return self._low[expr.value], self._high[expr.value]
        found = self._known.get(expr)
        if found is None:
            found = self._known[expr] = _combine(expr, [self._range(arg) for arg in expr.args])
        return found


def _function(expr: Expr) -> Callable[..., Any]:
    if expr.op == "table":
        return lambda *indices: look_up(expr.value.values, indices)
    return OPERATIONS.get(expr.op) or (lambda *args: expr.value(expr.op, list(args)))


def _combine(expr: Expr, args: list[Range]) -> Range:
    op, function = expr.op, _function(expr)
    lows, highs = [low for low, _ in args], [high for _, high in args]
    if all(low is high for low, high in args):
        value = function(*lows)
        return value, value
    if op in _RISING:
        return function(*lows), function(*highs)
    if op in ("neg", "not"):
        return function(*highs), function(*lows)
    if op in ("log", "sqrt"):
        return function(np.maximum(lows[0], 0.0)), function(*highs)
    if op in ("-", ">", ">="):
        return function(lows[0], highs[1]), function(highs[0], lows[1])
    if op in ("<", "<="):
        return function(highs[0], lows[1]), function(lows[0], highs[1])
    if op in ("==", "!="):
        at_most = COMPARISONS["<="]
        always = (at_most(highs[0], lows[1]) == 1) & (at_most(highs[1], lows[0]) == 1)
        never = (at_most(lows[0], highs[1]) == 0) | (at_most(lows[1], highs[0]) == 0)
        return (always, ~never) if op == "==" else (never, ~always)
    if op in _RULES:
        return _RULES[op](*args)
    first, last = function(*lows), function(*highs)
    if op == "table":
        fixed = reduce(np.logical_and, [low == high for low, high in args])
        entries = expr.value.values
        least, most = np.fmin.reduce(entries, axis=None), np.fmax.reduce(entries, axis=None)
        return np.where(fixed, first, least), np.where(fixed, first, most)
    return _hull(first, last)  # remaining life is taken to move one way between the corners


def _hull(*values: Any) -> Range:
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _corners(op: str, left: Range, right: Range) -> Range:
    def ends(side: Range) -> tuple[Any, ...]:
        return side[:1] if side[0] is side[1] else side

    return _hull(*[OPERATIONS[op](a, b) for a in ends(left) for b in ends(right)])


def _unless(unbounded: Any, bounds: Range) -> Range:
    if not np.any(unbounded):
        return bounds
    return np.where(unbounded, -np.inf, bounds[0]), np.where(unbounded, np.inf, bounds[1])


def _quotient(top: Range, bottom: Range) -> Range:
    return _unless((bottom[0] < 0) & (bottom[1] >= 0), _corners("/", top, bottom))


def _power(base: Range, exponent: Range) -> Range:
    low, high = _corners("^", base, exponent)
    crosses = (base[0] < 0) & (base[1] >= 0)
    if not np.any(crosses):
        return low, high
    at_zero = np.where(crosses, OPERATIONS["^"](0.0, exponent[0]), np.nan)
    return _unless(crosses & (exponent[0] < 0), _hull(low, high, at_zero))


def _magnitude(value: Range) -> Range:
    low, high = 1.0 * value[0], 1.0 * value[1]
    return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)


def _cosine(angle: Range) -> Range:
    def reaches(offset: float) -> Any:
        return np.ceil((angle[0] - offset) / (2 * np.pi)) <= (angle[1] - offset) / (2 * np.pi)

    low, high = _hull(np.cos(angle[0]), np.cos(angle[1]))
    return np.where(reaches(np.pi), -1.0, low), np.where(reaches(0.0), 1.0, high)


def _remainder(value: Range, divisor: Range) -> Range:
    floor = OPERATIONS["floor"]
    fewest, most = _quotient(value, divisor)
    smooth = floor(fewest) == floor(most)
    low, high = _corners("mod", value, divisor)
    return (
        np.where(smooth, low, np.minimum(divisor[0], 0)),
        np.where(smooth, high, np.maximum(divisor[1], 0)),
    )


def _gamma_function(value: Range) -> Range:
    points = (*value, np.clip(_LEAST_GAMMA, *value))
    return _unless(
        (value[0] <= 0) & (value[0] < value[1]), _hull(*map(OPERATIONS["gamma_function"], points))
    )


def _either(condition: Range, then: Range, otherwise: Range) -> Range:
    always, never = condition[0] == 1, condition[1] == 0

    def side(index: int, extreme: np.ufunc) -> Any:
        both = extreme(then[index], otherwise[index])
        return np.where(always, then[index], np.where(never, otherwise[index], both))

    return side(0, np.fmin), side(1, np.fmax)


_RULES: dict[str, Callable[..., Range]] = {
    "*": lambda left, right: _corners("*", left, right),
    "/": _quotient,
    "^": _power,
    "abs": _magnitude,
    "cos": _cosine,
    "sin": lambda angle: _cosine((angle[0] - np.pi / 2, angle[1] - np.pi / 2)),
    "mod": _remainder,
    "if": _either,
    "gamma_function": _gamma_function,
    "gamma hazard": lambda shape, x: _corners("gamma hazard", shape, x),
}
