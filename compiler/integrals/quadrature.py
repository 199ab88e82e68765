"""Integrals over time, for many states at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..expressions.evaluation import evaluate
from ..expressions.expr import Expr, linear_form, parts, total, var
from ..expressions.operations import COMPARISONS
from ..expressions.rows import Columns, changes, subset
from .closure import Closure, cells_of, free_names

# The 4-point Lobatto rule and its 7-point Kronrod extension (Gander and Gautschi, 2000). They
# read the ends, so a failure that comes early in a very long run is not missed.
_NODES = (1 + np.array([-1, -((2 / 3) ** 0.5), -(0.2**0.5), 0, 0.2**0.5, (2 / 3) ** 0.5, 1])) / 2
_KRONROD = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940
_LOBATTO = np.array([1, 0, 5, 0, 5, 0, 1]) / 12
_MOST_ROUNDS = 80
_MOST_PANELS_A_ROW = 4096
_TURNING = {*COMPARISONS, "abs"}
_NOISE = 1e-9  # that rounding may leave in a chance of 0, times a cost


def integrate(
    function: Callable[[np.ndarray, np.ndarray], np.ndarray],
    start: np.ndarray,
    end: np.ndarray,
    tolerance: float,
) -> np.ndarray:
    """Integrates `function(rows, times)` for each row. NaN where that does not converge."""
    count = len(start)
    totals = np.zeros(count)
    rows = np.flatnonzero(end > start)
    low, high = start[rows], end[rows]
    depth, earlier = 0, np.full(count, np.inf)
    while len(rows):
        width = high - low
        times = low[:, None] + width[:, None] * _NODES
        # Just inside the ends, where a threshold or a pole often lies.
        inset = np.minimum(1e-9 * (end - start)[rows] + 1e-10 * high, 0.01 * width)
        times[:, 0] += inset
        times[:, -1] -= inset
        values = np.broadcast_to(function(rows, times), times.shape)
        panels = width * (values @ _KRONROD)
        size = np.abs(totals) + np.bincount(rows, np.fmin(np.fmax(np.abs(panels), 0), 1e300), count)
        ranked = np.sort(size)
        median = (ranked[count // 2] + ranked[(count - 1) // 2]) / 2
        allowed = tolerance * np.maximum(size, 1e-4 * median + 1e-5 * ranked[-1])[rows]
        # Deep panels hold a jump or a pole, where the higher rule is no better than the lower.
        errors = np.abs(panels - width * (values @ _LOBATTO))
        rough = errors > allowed * (1 if depth < 3 else 0.01)
        depth += 1
        if depth >= 3:
            # Cutting halves the error of a jump, and does more for a bend. It leaves noise alone.
            left = np.bincount(rows[rough], errors[rough], count)
            noise = (left > 0.6 * earlier) & (left < _NOISE / 100 * (end - start))
            rough &= ~(noise & (np.bincount(rows[rough], minlength=count) >= 8))[rows]
            earlier = left
        if depth == _MOST_ROUNDS or 2 * rough.sum() > _MOST_PANELS_A_ROW * count:
            # An integrand that is itself computed has noise, which no cutting removes.
            allowed = np.maximum(allowed, _NOISE * (end - start)[rows])
            left = np.bincount(rows[rough], errors[rough] / allowed[rough], count)
            return np.where(left <= 1, totals + np.bincount(rows, panels, count), np.nan)
        totals += np.bincount(rows[~rough], panels[~rough], count)
        rows, low, high = rows[rough], low[rough], high[rough]
        share = np.where(low == start[rows], 0.25 if depth < 3 else 1 / 16, 0.5)
        middle = low + (high - low) * share
        rows, low, high = map(np.concatenate, ((rows, rows), (low, middle), (middle, high)))
    return totals


@dataclass(frozen=True)
class Integral(Closure):
    """Operands: the start, the end, and the times between them at which the integrand may jump."""

    time: str
    cyclic: bool  # with features that a few nodes could step over

    def _sort_keys(self, columns: list[Any]) -> list[Any]:
        return [columns[0], *columns[2:], columns[1]]

    def compute(self, operands: list[np.ndarray], values: Columns) -> np.ndarray:
        """A row that differs from the one before only by a later end goes on from there."""
        start, end, *jumps = operands
        first = changes([start, *jumps, *values.values()], len(start))
        start = np.where(first, start, np.maximum(np.roll(end, 1), start))
        totals = self._between(start[:, None], end[:, None], jumps, values)
        rows = np.arange(len(first))
        depth = rows - np.maximum.accumulate(rows * first)
        # Sums within each group. A cumulative sum of all rows would lose the small ones' digits.
        for shift in 2 ** np.arange(int(depth.max()).bit_length()):
            totals[shift:] += np.where(depth[shift:] >= shift, totals[:-shift], 0)
        return totals

    def _between(
        self, start: np.ndarray, end: np.ndarray, turns: list[np.ndarray], values: Columns
    ) -> np.ndarray:
        shares = np.linspace(0, 1, min(cells_of(values), 256) + 1 if self.cyclic else 2)
        edges = start + (end - start) * shares
        if turns:
            jumps = np.clip(np.nan_to_num(np.stack(turns, 1)), start, end)
            edges = np.sort(np.hstack([edges, jumps]), 1)
        owner, place = np.nonzero(edges[:, 1:] > edges[:, :-1])

        def function(rows: np.ndarray, times: np.ndarray) -> np.ndarray:
            given = subset(values, owner[rows, None])
            return evaluate(self.template, {**given, self.time: times})

        # This bounds the lower rule's error; that of the rule used is far smaller.
        tolerance = max(0.5 / cells_of(values) ** 2, 1e-6)
        pieces = integrate(function, edges[owner, place], edges[owner, place + 1], tolerance)
        return 1.0 * np.bincount(owner, pieces, len(edges))


@lru_cache(maxsize=256)
def integral(template: Expr, time: str, start: Expr, end: Expr) -> Expr:
    if time not in template.reads:
        return template * (end - start)
    moving = [part for part in parts(template) if time in part.reads]
    jumps = [jump for part in moving if part.op in _TURNING and (jump := _turn(part, time))]
    cyclic = any(part.op in ("mod", "floor", "ceil", "sin", "cos") for part in moving)
    closure = Integral(template, free_names(template, [time]), time, cyclic)
    return closure.at(start, end, *dict.fromkeys(jumps))


def _turn(test: Expr, time: str) -> Expr | None:
    """When a comparison turns or `abs` bends, if its sides move steadily."""
    terms = dict(linear_form(test.args[0] - total(test.args[1:])))
    slope = terms.pop(var(time), 0.0)
    if not slope or any(time in term.reads for term in terms):
        return None
    return total(term * (-weight / slope) for term, weight in terms.items())


@dataclass(frozen=True)
class Reach(Closure):
    """Halves a duration for as long as hardly any unit would survive the shorter one."""

    time: str

    def compute(self, operands: list[np.ndarray], values: Columns) -> np.ndarray:
        duration = operands[0]
        for _ in range(200):
            # One factor for all rows, so that rows with equal durations still share kernels.
            survival = evaluate(self.template, {**values, self.time: duration / 2})
            if not np.all((survival < 1e-10) | (duration <= 0)) or not duration.any():
                break
            duration = duration / 2
        return duration


def reach(survival: Expr, time: str, duration: Expr) -> Expr:
    return Reach(survival, free_names(survival, [time]), time).at(duration)


@dataclass(frozen=True)
class Outlast(Closure):
    """A guess at a time that hardly any run outlasts, but no more than the operand.

    It is one time for all rows, so that they share kernels.
    """

    time: str

    def compute(self, operands: list[np.ndarray], values: Columns) -> np.ndarray:
        rows = np.arange(0, len(operands[0]), 1 + len(operands[0]) // 32)
        given = subset(values, rows[:, None])

        def first_past(times: np.ndarray) -> np.ndarray:
            times = np.broadcast_to(times, (len(rows), times.shape[-1]))
            survival = evaluate(self.template, {**given, self.time: times})
            return np.where(survival < 1e-7, times, np.inf).min(1)

        found = np.full(len(rows), np.inf)
        for power in range(-40, 60, 20):  # a law may overflow at times far past the answer
            if np.isinf(found).any():
                found = np.minimum(found, first_past(2.0 ** np.arange(power, power + 20, 2)))
        if np.isfinite(found).any():
            longest = found[np.isfinite(found)].max()
            finer = first_past(longest * 2 ** np.linspace(-2, 0, 9))
            found = np.where(np.isfinite(found), finer, np.inf)
        found = np.fmin(found, 2 ** np.ceil(np.log2(operands[0][rows])))
        return np.full(len(operands[0]), found[found < 1e200].max(initial=0) or 1.0)


def outlast(survival: Expr, time: str, most: Expr) -> Expr:
    return Outlast(survival, free_names(survival, [time]), time).at(most)
