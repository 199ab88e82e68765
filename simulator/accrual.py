"""Running costs and uptime along a segment of a run.

The integral of a rate is the length of the segment times the rate's mean at random times. The times
are stratified and mirrored, and the wear at them lies on the replication's own path, so there is no
bias however few they are. Under discounting, they follow the discount's density.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from ..compiler.budget import spend
from ..compiler.expressions.evaluation import Evaluator
from ..compiler.expressions.expr import FALSE, TRUE, ZERO, Expr, rewriter, var
from ..compiler.expressions.names import internal
from ..compiler.expressions.operations import COMPARISONS
from ..compiler.ir.faults import Check
from ..compiler.ir.system import System
from ..compiler.ir.usage import ends_on_failure
from .events import failure_check
from .randomness import Stream
from .replications import ALL, UPTIME, Ledger, pick, rows_where
from .run_path import PathPoint, RunPath, Segment, joined

_MOST_HELD = 50_000  # segments
_SHORT = 2.0**-9  # of the time since the run began


def discounted_length(rate: float, start: Any, length: Any) -> Any:
    return np.exp(-rate * start) * np.expm1(-rate * length) / -rate if rate else length


class Accrual:
    """Adds to the ledger from `2 * pairs` times in each segment."""

    def __init__(
        self,
        system: System,
        until: Expr,
        pairs: int,
        ledger: Ledger,
        stream: Stream,
    ) -> None:
        self._system, self._pairs = system, pairs
        self._ledger, self._stream = ledger, stream
        checks = [(UPTIME, failure_check(system).mapped(lambda e: ~e if e is system.failed else e))]
        for cost in system.running_costs:
            check = Check(TRUE, (cost.rate,), cost.span, f"cost `{cost.account}`")
            checks.append((f"rate:{cost.account}", check))
        if ends_on_failure(system, until) and not system.failed.constant:
            working = rewriter(lambda part: FALSE if part is system.failed else None)
            checks = [(name, check.mapped(working)) for name, check in checks]
        checks = [(name, check) for name, check in checks if check.values[0] is not ZERO]
        moving = {*system.processes, *system.clocks}
        self._steady = [(n, c) for n, c in checks if c.values[0].reads.isdisjoint(moving)]
        self._moving = [(n, c) for n, c in checks if not c.values[0].reads.isdisjoint(moving)]
        self.reads = frozenset().union(*[check.values[0].reads for _, check in self._moving])
        self._stepwise = all(_is_stepwise(check.values[0], moving) for _, check in self._moving)
        self._follows_hazards = any(c.values[0].reads & system.hazards.keys() for _, c in checks)
        self._waiting: list[Segment] = []
        self._held = 0

    def add(self, path: RunPath, segment: Segment) -> None:
        """Segments may wait for `close`, since one long array is far cheaper than many short."""
        if not self._moving or self._follows_hazards or segment.rows is ALL:
            self._accrue(path, segment)
            return
        self._waiting.append(segment)
        self._held += len(segment.end.time)
        if self._held > _MOST_HELD:
            self.close(path)

    def close(self, path: RunPath) -> None:
        waiting, self._waiting, self._held = self._waiting, [], 0
        if waiting:
            self._accrue(path, joined(waiting))

    def _accrue(self, path: RunPath, segment: Segment) -> None:
        start, length = segment.start.time, segment.end.time - segment.start.time
        ids = path.ids(segment.rows)
        if (lasting := rows_where(length > 0, len(ids))) is not ALL:
            if lasting is not None:
                self._accrue(path, segment.select(lasting))
            return
        rate = self._system.discount_rate
        weight = discounted_length(rate, path.elapsed(segment.rows, start), length)
        if self._steady:
            self._book(
                self._steady, Evaluator(path.state(segment.rows, segment.start)), ids, weight
            )
        if not self._moving:
            return
        if self._stepwise:
            rows = self._settle(path, segment, ids, weight)
        else:
            rows = self._book_short(path, segment, ids, weight)
        if rows is not None:
            self._sample(path, segment.select(rows), ids[rows], pick(weight, rows))

    def _settle(self, path: RunPath, segment: Segment, ids: np.ndarray, weight: Any) -> Any:
        """Books the rows whose rates cannot change in the segment. Returns the other rows."""
        bounds = path.bounds(segment, self.reads)
        ranges = [bounds(check.values[0]) for _, check in self._moving]
        fixed: Any = np.True_
        for low, high in ranges:
            fixed = fixed & (low == high) & np.isfinite(low)
        for (name, _), (low, _) in zip(self._moving, ranges, strict=True):
            self._ledger.add(name, ids, np.where(fixed, low * weight, 0.0))
        return rows_where(~fixed, len(ids))

    def _book_short(self, path: RunPath, segment: Segment, ids: np.ndarray, weight: Any) -> Any:
        """The midpoint rule, for the slivers that locate a failure. Returns the other rows."""
        short = segment.start.time > (1 - _SHORT) * segment.end.time
        if (rows := rows_where(short, len(ids))) is not None:
            sliver = segment.select(rows)
            start, end = sliver.start, sliver.end
            wear = {name: (x + end.wear[name]) / 2 for name, x in start.wear.items()}
            middle = path.state(sliver.rows, PathPoint((start.time + end.time) / 2, wear))
            self._book(self._moving, Evaluator(middle), ids[rows], pick(weight, rows))
        return rows_where(np.logical_not(short), len(ids))

    def _sample(self, path: RunPath, segment: Segment, ids: np.ndarray, weight: Any) -> None:
        start, length = segment.start.time, segment.end.time - segment.start.time
        rate, count = self._system.discount_rate, 2 * self._pairs
        offset = self._stream.uniform(ids)
        for stratum in range(count):
            spend("run", len(ids))
            share = (stratum + (1 - offset if stratum % 2 else offset)) / count
            delay = np.log1p(share * np.expm1(-rate * length)) / -rate if rate else share * length
            point = path.inside(segment, start + np.minimum(delay, length), self.reads)
            value = Evaluator(path.state(segment.rows, point))
            self._book(self._moving, value, ids, weight / count)
            segment = Segment(segment.rows, point, segment.end)

    def _book(
        self, checks: list[tuple[str, Check]], value: Evaluator, ids: np.ndarray, weight: Any
    ) -> None:
        for name, check in checks:
            check.enforce(self._system, value)
            self._ledger.add(name, ids, value(check.values[0]) * weight)


def _is_stepwise(expr: Expr, moving: Collection[str]) -> bool:
    """Whether the moving variables enter only through comparisons."""
    hide = rewriter(lambda part: var(internal("test")) if part.op in COMPARISONS else None)
    return hide(expr).reads.isdisjoint(moving)
