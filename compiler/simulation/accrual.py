"""Running costs and uptime along a stretch of a run.

The integral of a rate is the length of the stretch times the rate's mean at random times. The times
are stratified and mirrored, and the wear at them lies on the lane's own path, so there is no bias
however few they are. Under discounting, they follow the discount's density.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from cbmlang.compiler.evaluation import Evaluator
from cbmlang.compiler.expr import FALSE, TRUE, ZERO, Expr, rewriter, var
from cbmlang.compiler.faults import Check
from cbmlang.compiler.operations import COMPARISONS
from cbmlang.compiler.simulation.course import Course, Stretch
from cbmlang.compiler.simulation.events import failure_check
from cbmlang.compiler.simulation.lanes import ALL, UPTIME, Ledger, Meter, pick, rows_where
from cbmlang.compiler.simulation.randomness import Stream
from cbmlang.compiler.system import System


def discounted_length(rate: float, start: Any, length: Any) -> Any:
    return np.exp(-rate * start) * np.expm1(-rate * length) / -rate if rate else length


class Accrual:
    """Adds to the ledger from `2 * pairs` times in each stretch."""

    def __init__(
        self,
        system: System,
        until_failed: bool,
        pairs: int,
        ledger: Ledger,
        stream: Stream,
        meter: Meter,
    ) -> None:
        self._system, self._pairs = system, pairs
        self._ledger, self._stream, self._meter = ledger, stream, meter
        checks = [(UPTIME, failure_check(system).mapped(lambda e: ~e if e is system.failed else e))]
        for cost in system.running_costs:
            check = Check(TRUE, (cost.rate,), cost.span, f"cost `{cost.account}`")
            checks.append((f"rate:{cost.account}", check))
        if until_failed and not system.failed.constant:
            working = rewriter(lambda part: FALSE if part is system.failed else None)
            checks = [(name, check.mapped(working)) for name, check in checks]
        checks = [(name, check) for name, check in checks if check.values[0] is not ZERO]
        moving = {*system.processes, *system.clocks}
        self._steady = [(n, c) for n, c in checks if c.values[0].reads.isdisjoint(moving)]
        self._moving = [(n, c) for n, c in checks if not c.values[0].reads.isdisjoint(moving)]
        self._reads = frozenset().union(*[check.values[0].reads for _, check in self._moving])
        self._stepwise = all(_is_stepwise(check.values[0], moving) for _, check in self._moving)

    def add(self, course: Course, stretch: Stretch) -> None:
        start, length = stretch.start.time, stretch.end.time - stretch.start.time
        ids = course.ids(stretch.rows)
        if (lasting := rows_where(length > 0, len(ids))) is not ALL:
            if lasting is not None:
                self.add(course, stretch.select(lasting))
            return
        rate = self._system.discount_rate
        weight = discounted_length(rate, course.elapsed(stretch.rows, start), length)
        if self._steady:
            self._book(
                self._steady, Evaluator(course.state(stretch.rows, stretch.start)), ids, weight
            )
        if not self._moving:
            return
        rows = self._settle(course, stretch, ids, weight) if self._stepwise else ALL
        if rows is not None:
            self._sample(course, stretch.select(rows), ids[rows], pick(weight, rows))

    def _settle(self, course: Course, stretch: Stretch, ids: np.ndarray, weight: Any) -> Any:
        """Books the lanes whose rates cannot change in the stretch. Returns the other rows."""
        bounds = course.bounds(stretch, self._reads)
        ranges = [bounds(check.values[0]) for _, check in self._moving]
        fixed: Any = np.True_
        for low, high in ranges:
            fixed = fixed & (low == high) & np.isfinite(low)
        for (name, _), (low, _) in zip(self._moving, ranges, strict=True):
            self._ledger.add(name, ids, np.where(fixed, low * weight, 0.0))
        return rows_where(~fixed, len(ids))

    def _sample(self, course: Course, stretch: Stretch, ids: np.ndarray, weight: Any) -> None:
        start, length = stretch.start.time, stretch.end.time - stretch.start.time
        rate, count = self._system.discount_rate, 2 * self._pairs
        offset = self._stream.uniform(ids)
        for stratum in range(count):
            self._meter.spend(len(ids))
            share = (stratum + (1 - offset if stratum % 2 else offset)) / count
            delay = np.log1p(share * np.expm1(-rate * length)) / -rate if rate else share * length
            point = course.inside(stretch, start + np.minimum(delay, length), self._reads)
            value = Evaluator(course.state(stretch.rows, point))
            self._book(self._moving, value, ids, weight / count)
            stretch = Stretch(stretch.rows, point, stretch.end)

    def _book(
        self, checks: list[tuple[str, Check]], value: Evaluator, ids: np.ndarray, weight: Any
    ) -> None:
        for name, check in checks:
            check.enforce(self._system, value)
            self._ledger.add(name, ids, value(check.values[0]) * weight)


def _is_stepwise(expr: Expr, moving: Collection[str]) -> bool:
    """Whether the moving variables enter only through comparisons."""
    hide = rewriter(lambda part: var("@test") if part.op in COMPARISONS else None)
    return hide(expr).reads.isdisjoint(moving)
