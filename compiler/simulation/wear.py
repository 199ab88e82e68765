"""Exact draws of wear during one run: forwards from its start, or between two known points.

Times count from the start of the run. Gamma and inverse Gaussian wear keeps one ratio of variance
to mean through a run: that of the whole run's increment.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbmlang.compiler.evaluation import Evaluator
from cbmlang.compiler.expr import ZERO, Expr, var
from cbmlang.compiler.faults import Check, increment_check
from cbmlang.compiler.laws import increment
from cbmlang.compiler.simulation.bounds import Bounds, Range
from cbmlang.compiler.simulation.lanes import ALL, LANE, Lanes, Rows, View, pick
from cbmlang.compiler.simulation.randomness import Stream
from cbmlang.compiler.system import Process, System

_TINY = 1e-300
# A Brownian bridge leaves its bounds with a chance of exp(-2 * this).
_EXCURSION = 7.0


@dataclass(frozen=True)
class Gain:
    """A process's increment between the times `@from` and `@to`."""

    system: System
    process: Process
    mean: Expr
    variance: Expr
    check: Check
    stationary: bool

    @staticmethod
    def of(system: System, process: Process) -> Gain:
        stationary = (process.mean.reads | process.variance.reads).isdisjoint(system.clocks)
        mean, variance = increment(
            system, process, ZERO if stationary else var("@from"), var("@to")
        )
        check = increment_check(system, process.name, mean, variance)
        return Gain(system, process, mean, variance, check, stationary)

    def at(self, lanes: Lanes, rows: Rows, start: Any, end: Any) -> Evaluator:
        return Evaluator(View(lanes, rows, {"@from": start, "@to": end}))

    def moments(self, lanes: Lanes, rows: Rows, start: Any, end: Any) -> tuple[Any, Any]:
        value = self.at(lanes, rows, start, end)
        self.check.enforce(self.system, value)
        return value(self.mean), value(self.variance)


class Wear(ABC):
    """One process through one run of the given lanes."""

    def __init__(self, gain: Gain, lanes: Lanes, duration: Any, stream: Stream) -> None:
        self._gain, self._lanes, self._stream = gain, lanes, stream
        self._duration = duration
        self.start = lanes[gain.process.name]
        self._mean, self._variance = gain.moments(lanes, ALL, 0.0, duration)
        self.random = bool(np.any(self._variance))

    def _moments(self, rows: Rows, start: Any, end: Any) -> tuple[Any, Any]:
        if not self._gain.stationary:
            return self._gain.moments(self._lanes, rows, start, end)
        share = (end - start) / np.maximum(pick(self._duration, rows), _TINY)
        return pick(self._mean, rows) * share, pick(self._variance, rows) * share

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


class _Jumps(Wear):
    """Wear that only rises."""

    def __init__(self, gain: Gain, lanes: Lanes, duration: Any, stream: Stream) -> None:
        super().__init__(gain, lanes, duration, stream)
        self._scale = self._variance / np.maximum(self._mean, _TINY)
        self._certain = not np.all(self._scale)

    def finish(self) -> np.ndarray:
        if not self.random:
            return self.start + self._mean
        shape = self._mean / np.maximum(self._scale, _TINY)
        if not self._certain:
            return self.start + self._increment(shape)
        drawn = self._increment(np.where(self._scale > 0, shape, 1.0))
        return self.start + np.where(self._scale > 0, drawn, self._mean)

    def _increment(self, shape: Any) -> np.ndarray:
        # A draw at a tiny shape underflows, but the wear has risen all the same.
        return np.maximum(self._scale * self._standard(self._lanes[LANE], shape), _TINY)

    def between(self, rows: Rows, t0: Any, x0: Any, t1: Any, x1: Any, time: Any) -> np.ndarray:
        before, after = self._moments(rows, t0, time)[0], self._moments(rows, time, t1)[0]
        rise = x1 - x0
        scale = pick(self._scale, rows)
        free = np.minimum(np.minimum(before, after), scale) > 0
        if free.all():
            lanes = self._lanes[LANE][rows]
            return x0 + rise * self._share(lanes, before / scale, after / scale, rise / scale)
        share = before / np.maximum(before + after, _TINY)
        if free.any():
            a, b, total = (np.where(free, x / scale, 1.0) for x in (before, after, rise))
            share = np.where(free, self._share(self._lanes[LANE][rows], a, b, total), share)
        return x0 + rise * share

    def range(self, rows: Rows, t0: Any, x0: Any, t1: Any, x1: Any) -> Range:
        return x0, x1

    def resolution(self, rows: Rows, time: Any, wear: Any) -> Any:
        variation = np.sqrt(pick(self._scale, rows) / np.maximum(wear - self.start[rows], _TINY))
        return 2.0**-14 * np.minimum(variation, 1)

    @abstractmethod
    def _standard(self, lanes: np.ndarray, shape: Any) -> np.ndarray:
        """A draw whose mean and variance are both `shape`."""

    @abstractmethod
    def _share(self, lanes: np.ndarray, a: Any, b: Any, total: Any) -> np.ndarray:
        """The first one's share, where standard draws at shapes `a` and `b` sum to `total`."""


class Gamma(_Jumps):
    def _standard(self, lanes: np.ndarray, shape: Any) -> np.ndarray:
        return self._stream.gamma(lanes, shape)

    def _share(self, lanes: np.ndarray, a: Any, b: Any, total: Any) -> np.ndarray:
        return self._stream.beta(lanes, a, b)


class InverseGaussian(_Jumps):
    def _standard(self, lanes: np.ndarray, shape: Any) -> np.ndarray:
        return shape * _inverse_gaussian(self._stream, lanes, 1 / shape)

    def _share(self, lanes: np.ndarray, a: Any, b: Any, total: Any) -> np.ndarray:
        # Ribeiro and Webber's bridge: the ratio of the two parts is a root of a quadratic.
        ratio, root = b / a, _root(self._stream.normal(lanes) ** 2 * (total / a) / (2 * b))
        chance = (root + ratio) / ((1 + ratio) * (root + 1))
        return 1 / (1 + np.where(self._stream.uniform(lanes) < chance, ratio / root, ratio * root))


def _root(x: Any) -> Any:
    return 1 + x + np.sqrt(x) * np.sqrt(x + 2)


def _inverse_gaussian(stream: Stream, lanes: np.ndarray, variance: Any) -> np.ndarray:
    """With mean 1, by the method of Michael, Schucany and Haas in a form that does not cancel."""
    root = _root(stream.normal(lanes) ** 2 * variance / 2)
    return np.where(stream.uniform(lanes) * (1 + root) < 1, root, 1 / root)


class Wiener(Wear):
    def finish(self) -> np.ndarray:
        if not self.random:
            return self.start + self._mean
        noise = np.sqrt(self._variance) * self._stream.normal(self._lanes[LANE])
        return self.start + self._mean + noise

    def between(self, rows: Rows, t0: Any, x0: Any, t1: Any, x1: Any, time: Any) -> np.ndarray:
        (drift, before), (rest, after) = (
            self._moments(rows, t0, time),
            self._moments(rows, time, t1),
        )
        if not self.random:
            return x0 + drift
        share = before / np.maximum(before + after, _TINY)
        noise = np.sqrt(share * after) * self._stream.normal(self._lanes[LANE][rows])
        return x0 + drift + share * (x1 - x0 - drift - rest) + noise

    def range(self, rows: Rows, t0: Any, x0: Any, t1: Any, x1: Any) -> Range:
        mean, variance = self._moments(rows, t0, t1)
        least = most = 0.0
        if not self._gain.stationary:
            # Bound the trend and the noise about it separately.
            first = dict(View(self._lanes, rows, {"@from": t0, "@to": t0}))
            least, most = Bounds(first, {**first, "@to": t1})(self._gain.mean)
            x1 = x1 - mean
        middle = (x0 + x1) / 2
        reach = np.sqrt((middle - x0) ** 2 + _EXCURSION * variance)
        return middle - reach + least, middle + reach + most

    def resolution(self, rows: Rows, time: Any, wear: Any) -> Any:
        spread = np.sqrt(pick(self._variance / np.maximum(self._duration, _TINY), rows) * time)
        variation = spread / np.maximum(np.abs(wear - self.start[rows]), _TINY)
        return np.minimum(2.0**-14 * variation, 2.0**-22)


class AbsorbedWiener(Wiener):
    """Stationary Wiener wear up to its first passage through a level, which is drawn exactly."""

    def passage(self, level: Any) -> tuple[np.ndarray, np.ndarray]:
        """When the wear reaches `level` and its value then; or else the end of the run."""
        lanes, end = self._lanes[LANE], self.finish()
        self._level, self._side = level, np.sign(level - self.start)
        near, far = np.abs(level - self.start), self._side * (level - end)
        crosses = np.log(self._stream.uniform(lanes)) * self._variance < -2 * near * far
        # Given a crossing, time before it over time after it is inverse Gaussian.
        far = np.maximum(np.abs(far), 1e-100 * near)
        odds = near / far * _inverse_gaussian(self._stream, lanes, self._variance / (near * far))
        time = np.where(near > 0, self._duration / (1 + 1 / odds), 0.0)
        crosses |= near == 0
        return np.where(crosses, time, self._duration), np.where(crosses, level, end)

    def between(self, rows: Rows, t0: Any, x0: Any, t1: Any, x1: Any, time: Any) -> np.ndarray:
        """Kept from the level, the distance to it is that of a Brownian bridge in 3 dimensions."""
        stream, lanes, level = self._stream, self._lanes[LANE][rows], pick(self._level, rows)
        before, after = self._moments(rows, t0, time)[1], self._moments(rows, time, t1)[1]
        variance = np.maximum(before + after, _TINY)
        share, near, far = before / variance, np.abs(level - x0), np.abs(level - x1)
        # The angle between the bridge's two ends follows a von Mises-Fisher law.
        focus = np.maximum(near * far / variance, 1e-100)
        versine = -np.log1p(stream.uniform(lanes) * np.expm1(-2 * focus)) / focus
        straight = ((1 - share) * near + share * far) ** 2
        centre = np.sqrt(np.maximum(straight - 2 * share * (1 - share) * near * far * versine, 0))
        along = centre + np.sqrt(share * after) * stream.normal(lanes)
        across = -2 * share * after * np.log1p(-stream.uniform(lanes))
        return level - self._side[rows] * np.sqrt(along**2 + across)

    def range(self, rows: Rows, t0: Any, x0: Any, t1: Any, x1: Any) -> Range:
        reach = np.sqrt(2 * _EXCURSION * self._moments(rows, t0, t1)[1])
        low, high = np.minimum(x0, x1) - reach, np.maximum(x0, x1) + reach
        level, below = pick(self._level, rows), self._side[rows] > 0
        return (
            np.where(below, low, np.maximum(low, level)),
            np.where(below, np.minimum(high, level), high),
        )

    def resolution(self, rows: Rows, time: Any, wear: Any) -> Any:
        return 1.0


WEAR: dict[str, type[Wear]] = {
    "gamma": Gamma,
    "inverse_gaussian": InverseGaussian,
    "wiener": Wiener,
}
