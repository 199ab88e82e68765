"""Exact draws of wear during one run: forwards from its start, or between two known points.

Times count from the start of the run. Wear that only rises keeps one ratio of variance
to mean through a run: that of the whole run's increment.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..compiler.expressions.evaluation import Evaluator
from ..compiler.expressions.expr import ZERO, Expr, var
from ..compiler.ir import increments
from ..compiler.ir.faults import Check, increment_check
from ..compiler.ir.increments import FROM, TO
from ..compiler.ir.system import Process, System
from ..compiler.laws.random_source import RandomSource
from ..compiler.laws.wear_law import DiffusionLaw, JumpLaw, WearLaw
from .bounds import Bounds, Range
from .randomness import Stream
from .replications import ALL, REPLICATION, Replications, Rows, RowView, pick

_TINY, _HUGE = 1e-300, 1e300


@dataclass(frozen=True)
class IncrementMoments:
    """A process's increment between the times FROM and TO."""

    system: System
    process: Process
    mean: Expr
    variance: Expr
    check: Check
    stationary: bool
    totals: tuple[Expr, ...]  # the mean and variance since time 0, at the time TO

    @staticmethod
    def of(system: System, process: Process) -> IncrementMoments:
        stationary = (process.mean.reads | process.variance.reads).isdisjoint(system.clocks)
        mean, variance = increments.increment(
            system, process, ZERO if stationary else var(FROM), var(TO)
        )
        check = increment_check(system, process.name, mean, variance)
        totals = (increments.total_at(system, e, var(TO)) for e in (process.mean, process.variance))
        return IncrementMoments(system, process, mean, variance, check, stationary, (*totals,))

    def at(self, states: Replications, rows: Rows, start: Any, end: Any) -> Evaluator:
        return Evaluator(RowView(states, rows, {FROM: start, TO: end}))

    def moments(self, states: Replications, rows: Rows, start: Any, end: Any) -> tuple[Any, Any]:
        value = self.at(states, rows, start, end)
        self.check.enforce(self.system, value)
        return value(self.mean), value(self.variance)


class Wear(ABC):
    """One process through one run of the given replications."""

    def __init__(
        self, increment: IncrementMoments, states: Replications, duration: Any, stream: Stream
    ) -> None:
        self._increment, self._states, self._stream = increment, states, stream
        self._law: Any = increment.process.law
        self._duration = duration
        self.start = states[increment.process.name]
        self._mean, self._variance = increment.moments(states, ALL, 0.0, duration)
        self.random = bool(np.any(self._variance))

    def _moments(self, rows: Rows, start: Any, end: Any) -> tuple[Any, Any]:
        if not self._increment.stationary:
            return self._increment.moments(self._states, rows, start, end)
        share = (end - start) / np.maximum(pick(self._duration, rows), _TINY)
        return pick(self._mean, rows) * share, pick(self._variance, rows) * share

    def _parts(self, moment: int, rows: Rows, t0: Any, time: Any, t1: Any) -> tuple[Any, Any]:
        """The mean (0) or the variance (1) that is added before and after `time`."""
        increment, total = self._increment, self._increment.totals[moment]
        if total.reads.isdisjoint(increment.system.clocks):
            whole = pick((self._mean, self._variance)[moment], rows)
            rate = whole / np.maximum(pick(self._duration, rows), _TINY)
            return rate * (time - t0), rate * (t1 - time)
        times = np.stack(np.broadcast_arrays(t0, time, t1)).reshape(3, -1)
        with np.errstate(invalid="ignore"):
            parts = np.diff(increment.at(self._states, rows, 0.0, times)(total), axis=0)
        least = -_HUGE if self._law.can_fall and not moment else 0.0
        if least <= parts.min(initial=0) and parts.max(initial=0) <= _HUGE:
            return parts[0], parts[1]
        # The careful way tells rounding from a fault.
        return self._moments(rows, t0, time)[moment], self._moments(rows, time, t1)[moment]

    def _ranked(self) -> RandomSource:
        return self._stream.ranked(self._states[REPLICATION], self.start + self._mean)

    @abstractmethod
    def finish(self) -> np.ndarray:
        """The wear at the end of the run."""

    @abstractmethod
    def between(self, rows: Rows, t0: Any, x0: Any, t1: Any, x1: Any, time: Any) -> np.ndarray:
        """The wear at `time`, given that it is `x0` at `t0` and `x1` at `t1`."""

    @abstractmethod
    def range(self, rows: Rows, t0: Any, x0: Any, t1: Any, x1: Any) -> Range:
        """Bounds on the path between two known points."""

    @abstractmethod
    def resolution(self, rows: Rows, time: Any, wear: Any) -> Any:
        """How closely to locate a passage near this point, as a share of `time`."""


class Jumps(Wear):
    """Wear that only rises."""

    _law: JumpLaw

    def __init__(
        self, increment: IncrementMoments, states: Replications, duration: Any, stream: Stream
    ) -> None:
        super().__init__(increment, states, duration, stream)
        self._scale = self._variance / np.maximum(self._mean, _TINY)
        self._certain = not np.all(self._scale)

    def finish(self) -> np.ndarray:
        if not self.random:
            return self.start + self._mean
        shape = self._mean / np.maximum(self._scale, _TINY)
        if not self._certain:
            return self.start + self._rise(shape)
        drawn = self._rise(np.where(self._scale > 0, shape, 1.0))
        return self.start + np.where(self._scale > 0, drawn, self._mean)

    def _rise(self, shape: Any) -> np.ndarray:
        # A draw at a tiny shape underflows, but the wear has risen all the same.
        drawn = self._law.draw(self._ranked(), self._states[REPLICATION], shape)
        return np.maximum(self._scale * drawn, _TINY)

    def between(self, rows: Rows, t0: Any, x0: Any, t1: Any, x1: Any, time: Any) -> np.ndarray:
        before, after = self._parts(0, rows, t0, time, t1)
        rise = x1 - x0
        scale = pick(self._scale, rows)
        free = np.minimum(np.minimum(before, after), scale) > 0
        if free.all():
            states = self._states[REPLICATION][rows]
            return x0 + rise * self._law.bridge(
                self._stream, states, before / scale, after / scale, rise / scale
            )
        share = before / np.maximum(before + after, _TINY)
        if free.any():
            a, b, total = (np.where(free, x / scale, 1.0) for x in (before, after, rise))
            share = np.where(
                free,
                self._law.bridge(self._stream, self._states[REPLICATION][rows], a, b, total),
                share,
            )
        return x0 + rise * share

    def range(self, rows: Rows, t0: Any, x0: Any, t1: Any, x1: Any) -> Range:
        return x0, x1

    def resolution(self, rows: Rows, time: Any, wear: Any) -> Any:
        variation = np.sqrt(pick(self._scale, rows) / np.maximum(wear - self.start[rows], _TINY))
        return 2.0**-14 * np.minimum(variation, 1)


class Diffusion(Wear):
    """Wear that can also fall."""

    _law: DiffusionLaw

    def finish(self) -> np.ndarray:
        if not self.random:
            return self.start + self._mean
        noise = self._law.draw(self._ranked(), self._states[REPLICATION], self._variance)
        return self.start + self._mean + noise

    def between(self, rows: Rows, t0: Any, x0: Any, t1: Any, x1: Any, time: Any) -> np.ndarray:
        (drift, rest), (before, after) = (self._parts(m, rows, t0, time, t1) for m in (0, 1))
        if not self.random:
            return x0 + drift
        ids, noise = self._states[REPLICATION][rows], x1 - x0 - drift - rest
        return x0 + drift + self._law.bridge(self._stream, ids, before, after, noise)

    def expected(
        self, rows: Rows, t0: Any, x0: Any, t1: Any, x1: Any, time: Any
    ) -> tuple[np.ndarray, Any, Any]:
        """The mean of `between`, and the variances of the increments before and after `time`."""
        (drift, rest), (before, after) = (self._parts(m, rows, t0, time, t1) for m in (0, 1))
        share = before / np.maximum(before + after, _TINY)
        return x0 + drift + share * (x1 - x0 - drift - rest), before, after

    def range(self, rows: Rows, t0: Any, x0: Any, t1: Any, x1: Any) -> Range:
        mean, variance = self._moments(rows, t0, t1)
        least = most = 0.0
        if not self._increment.stationary:
            # Bound the trend and the noise about it separately.
            first = dict(RowView(self._states, rows, {FROM: t0, TO: t0}))
            least, most = Bounds(first, {**first, TO: t1})(self._increment.mean)
            x1 = x1 - mean
        middle = (x0 + x1) / 2
        reach = self._law.excursion(middle - x0, variance)
        return middle - reach + least, middle + reach + most

    def resolution(self, rows: Rows, time: Any, wear: Any) -> Any:
        spread = np.sqrt(pick(self._variance / np.maximum(self._duration, _TINY), rows) * time)
        variation = spread / np.maximum(np.abs(wear - self.start[rows]), _TINY)
        return np.minimum(2.0**-14 * variation, 2.0**-22)


class AbsorbedDiffusion(Diffusion):
    """A stationary diffusion up to its first passage through a level, which is drawn exactly."""

    def passage(self, level: Any) -> tuple[np.ndarray, np.ndarray]:
        """When the wear reaches `level` and its value then; or else the end of the run."""
        states, end = self._states[REPLICATION], self.finish()
        self._level, self._side = level, np.sign(level - self.start)
        near, far = np.abs(level - self.start), self._side * (level - end)
        crosses = np.log(self._stream.uniform(states)) < self._law.log_touching(
            near, far, self._variance
        )
        far = np.maximum(np.abs(far), 1e-100 * near)
        odds = self._law.passage_odds(self._stream, states, near, far, self._variance)
        time = np.where(near > 0, self._duration / (1 + 1 / odds), 0.0)
        crosses |= near == 0
        return np.where(crosses, time, self._duration), np.where(crosses, level, end)

    def between(self, rows: Rows, t0: Any, x0: Any, t1: Any, x1: Any, time: Any) -> np.ndarray:
        ids, level = self._states[REPLICATION][rows], pick(self._level, rows)
        before, after = self._parts(1, rows, t0, time, t1)
        near, far = np.abs(level - x0), np.abs(level - x1)
        distance = self._law.bridge_short_of(self._stream, ids, near, far, before, after)
        return level - self._side[rows] * distance

    def range(self, rows: Rows, t0: Any, x0: Any, t1: Any, x1: Any) -> Range:
        reach = self._law.excursion(0.0, 2 * self._moments(rows, t0, t1)[1])
        low, high = np.minimum(x0, x1) - reach, np.maximum(x0, x1) + reach
        level, below = pick(self._level, rows), self._side[rows] > 0
        return (
            np.where(below, low, np.maximum(low, level)),
            np.where(below, np.minimum(high, level), high),
        )

    def resolution(self, rows: Rows, time: Any, wear: Any) -> Any:
        return 1.0


def wear_sampler(law: WearLaw) -> type[Wear]:
    return Diffusion if law.can_fall else Jumps
