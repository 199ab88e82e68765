"""The degradation laws, each given by the mean and variance of an increment.

To add a law, subclass Law, list it in LAWS, and teach the simulator to draw from it.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from cbmlang.compiler.evaluation import Evaluator
from cbmlang.compiler.expr import ZERO, Expr, apply, choose, substitute, var
from cbmlang.compiler.faults import increment_check
from cbmlang.compiler.system import RUNNING_TIME, Process, System


class Law(ABC):
    """Methods take broadcasting arrays. A variance of zero means that the increment is certain."""

    monotone = True

    def exceeds(self, level: Any, mean: Any, variance: Any) -> np.ndarray:
        """P(increment > level), accurate when it is tiny."""
        level, mean, variance, random = self._prepare(level, mean, variance)
        chance = np.array((mean > level) | ((variance > 0) & (level <= 0)), float)
        chance[random] = self._tail(level[random], mean[random], variance[random], upper=True)
        return chance

    def below(self, level: Any, mean: Any, variance: Any) -> np.ndarray:
        """P(increment <= level), accurate when it is tiny."""
        level, mean, variance, random = self._prepare(level, mean, variance)
        chance = np.array((mean <= level) & (variance <= 0), float)
        chance[random] = self._tail(level[random], mean[random], variance[random], upper=False)
        return chance

    def excess(self, level: Any, mean: Any, variance: Any) -> np.ndarray:
        """E(increment - level)+ less (mean - level)+. It fades on both sides of the mean."""
        level, mean, variance, random = self._prepare(level, mean, variance)
        excess = np.zeros(level.shape)
        excess[random] = np.maximum(self._excess(level[random], mean[random], variance[random]), 0)
        return excess

    def spread_exceeds(self, level: Any, mean: Any, variance: Any, width: Any) -> np.ndarray:
        """P(increment + offset > level), the offset being uniform over a centred `width`."""
        if not np.any(width):
            return self.exceeds(level, mean, variance)
        level, mean, variance, width = np.broadcast_arrays(level, mean, variance, width)
        chance = np.empty(level.shape)
        point = width == 0
        chance[point] = self.exceeds(level[point], mean[point], variance[point])
        level, mean, variance, width = (x[~point] for x in (level, mean, variance, width))
        near, far = self.excess(np.stack([level - width / 2, level + width / 2]), mean, variance)
        chance[~point] = np.clip((mean - level) / width + 0.5, 0, 1) + (near - far) / width
        return chance

    def moment_beyond(self, power: int, level: Any, mean: Any, variance: Any, width: Any) -> Any:
        """E(sum^power; sum > level), for the same sum of increment and offset."""
        level, mean, variance, width = np.broadcast_arrays(level, mean, variance, width)
        # Far below all the mass, a level would only lose digits.
        level = np.maximum(level, self.bounds(mean, variance)[0] - width - 1e-6 * np.abs(mean))
        point = width <= 1e-7 * np.abs(level)
        answer = np.zeros(level.shape)
        answer[point] = self._moments(power, level[point], mean[point], variance[point])[-1]
        level, mean, variance, width = (x[~point] for x in (level, mean, variance, width))
        half, top = np.stack([width, -width]) / 2, power + 1
        moments = self._moments(top, *np.broadcast_arrays(level - half, mean, variance))
        # The mean over the offset is a difference of the antiderivative at its two ends.
        ends = sum(math.comb(top, k) * half ** (top - k) * moments[k] for k in range(top + 1))
        ends = ends - level**top * moments[0]
        answer[~point] = (ends[0] - ends[1]) / (top * width)
        return answer

    def _moments(self, most: int, level: Any, mean: Any, variance: Any) -> list[np.ndarray]:
        """E(increment^k; increment > level) for each k up to `most`."""
        chance = self.exceeds(level, mean, variance)
        first = self.excess(level, mean, variance) + np.maximum(mean - level, 0) + level * chance
        moments = [chance, first]
        for k in range(1, most):
            moments.append(self._next_moment(k, level, mean, variance, moments))
        return moments

    def bounds(self, mean: Any, variance: Any) -> tuple[Any, Any]:
        """Limits that the increment all but never passes."""
        reach = 8 * np.sqrt(variance)
        if not self.monotone:
            return mean - reach, mean + reach
        return np.maximum(mean - reach, 0), mean + reach + 50 * _ratio(variance, mean)

    def _prepare(self, level: Any, mean: Any, variance: Any) -> tuple[np.ndarray, ...]:
        level, mean, variance = np.broadcast_arrays(level, mean, variance)
        random = (variance > 0) & (level > 0) if self.monotone else variance > 0
        return level, mean, variance, random

    @abstractmethod
    def _tail(self, level: Any, mean: Any, variance: Any, upper: bool) -> Any: ...

    @abstractmethod
    def _excess(self, level: Any, mean: Any, variance: Any) -> Any: ...

    @abstractmethod
    def _next_moment(self, k: int, level: Any, mean: Any, variance: Any, moments: list[Any]) -> Any:
        """Entry k + 1 of `_moments`, from integration by parts."""

    @abstractmethod
    def cumulant(self, order: int, mean: Any, variance: Any) -> Any:
        """For orders of 3 and above."""


class Gamma(Law):
    def _tail(self, level: Any, mean: Any, variance: Any, upper: bool) -> Any:
        rate = mean / variance
        return (special.gammaincc if upper else special.gammainc)(mean * rate, level * rate)

    def _excess(self, level: Any, mean: Any, variance: Any) -> Any:
        rate = mean / variance
        shape, x = mean * rate, level * rate
        high = level > mean
        tail = np.empty(level.shape)
        # SciPy's upper function is slow for small x, where the complement loses nothing.
        far = high & (x > 1.1)
        tail[far] = special.gammaincc(shape[far], x[far])
        lower = special.gammainc(shape[~far], x[~far])
        tail[~far] = np.where(high[~far], 1 - lower, lower)
        # The plain log density cancels for a large shape, so expand it about the mean.
        ratio = level / mean
        large = shape > 1e3
        log_density = np.where(
            large,
            shape * (np.log(ratio) - (ratio - 1))
            + np.log(shape / (2 * np.pi)) / 2
            - 1 / 12 / shape,
            shape * np.log(x) - x - special.gammaln(shape),
        )
        return np.exp(log_density) / rate - np.abs(level - mean) * tail

    def _next_moment(self, k: int, level: Any, mean: Any, variance: Any, moments: list[Any]) -> Any:
        end = np.maximum(level, 0) ** k * (moments[1] - mean * moments[0])
        return (mean + k * _ratio(variance, mean)) * moments[k] + end

    def cumulant(self, order: int, mean: Any, variance: Any) -> Any:
        return special.factorial(order - 1) * variance * _ratio(variance, mean) ** (order - 2)


class Wiener(Law):
    monotone = False

    def _tail(self, level: Any, mean: Any, variance: Any, upper: bool) -> Any:
        return special.ndtr((mean - level if upper else level - mean) / np.sqrt(variance))

    def _excess(self, level: Any, mean: Any, variance: Any) -> Any:
        deviation = np.sqrt(variance)
        z = np.minimum(np.abs(level - mean) / deviation, 40)
        return deviation * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * special.ndtr(-z))

    def _next_moment(self, k: int, level: Any, mean: Any, variance: Any, moments: list[Any]) -> Any:
        end = level**k * (moments[1] - mean * moments[0])
        return mean * moments[k] + k * variance * moments[k - 1] + end

    def cumulant(self, order: int, mean: Any, variance: Any) -> Any:
        return 0.0


class InverseGaussian(Law):
    @staticmethod
    def _terms(level: Any, mean: Any, variance: Any) -> tuple[Any, Any]:
        spread = np.sqrt(variance * level / mean)
        near, far = (level - mean) / spread, (level + mean) / spread
        # exp(2 mean^2 / variance) * Phi(-far), whose first factor alone would overflow.
        return near, np.exp(-near * near / 2) * special.erfcx(far / np.sqrt(2)) / 2

    def _tail(self, level: Any, mean: Any, variance: Any, upper: bool) -> Any:
        near, mirror = self._terms(level, mean, variance)
        return np.clip(special.ndtr(-near) - mirror if upper else special.ndtr(near) + mirror, 0, 1)

    def _excess(self, level: Any, mean: Any, variance: Any) -> Any:
        near, mirror = self._terms(level, mean, variance)
        return (level + mean) * mirror - np.abs(level - mean) * special.ndtr(-np.abs(near))

    def _next_moment(self, k: int, level: Any, mean: Any, variance: Any, moments: list[Any]) -> Any:
        scale, level = _ratio(variance, mean), np.maximum(level, 0)
        with np.errstate(over="ignore"):
            exponent = -((level - mean) ** 2) / np.maximum(2 * scale * level, 1e-300)
        end = mean * np.sqrt(2 * scale / np.pi) * level ** (k - 0.5) * np.exp(exponent)
        return (2 * k - 1) * scale * moments[k] + mean**2 * moments[k - 1] + end

    def cumulant(self, order: int, mean: Any, variance: Any) -> Any:
        factor = special.factorial2(2 * order - 3)
        return factor * variance * _ratio(variance, mean) ** (order - 2)


def _ratio(variance: Any, mean: Any) -> Any:
    return variance / np.where(mean > 0, mean, 1.0)


LAWS: dict[str, Law] = {"gamma": Gamma(), "wiener": Wiener(), "inverse_gaussian": InverseGaussian()}


def increment(system: System, process: Process, start: Expr, end: Expr) -> tuple[Expr, Expr]:
    """Mean and variance of the wear added between two times into a run, from its first state."""

    def at(total: Expr, time: Expr) -> Expr:
        return substitute(total, {RUNNING_TIME: time, **{c: var(c) + time for c in system.clocks}})

    def gain(total: Expr) -> Expr:
        if total.reads.isdisjoint(system.clocks):
            return at(total, end - start) - at(total, ZERO)
        before, after = at(total, start), at(total, end)
        # Rounding must not make a flat total look as if it fell.
        return choose(apply(">=", after, before), apply("max", after - before, 0), after - before)

    return gain(process.mean), gain(process.variance)


def increments(
    system: System, process: Process, values: Mapping[str, Any], start: Any, end: Any
) -> tuple[Any, Any]:
    """`increment` on arrays. `values` is the state when the run began. Raises ModelError."""
    mean, variance = increment(system, process, var("@from"), var("@to"))
    value = Evaluator({**values, "@from": start, "@to": end})
    increment_check(system, process.name, mean, variance).enforce(system, value)
    return value(mean), value(variance)


def unsteady_laws(system: System) -> list[str]:
    """Gamma and inverse Gaussian processes whose scale, variance over mean, moves with time."""
    starts = {name: variable.start for name, variable in system.variables.items()}
    value = Evaluator({**starts, "@to": np.array([1.0, 2.0])})
    found = []
    for name, process in system.processes.items():
        mean, variance = increment(system, process, ZERO, var("@to"))
        first, second = np.broadcast_to(value(variance / mean), 2)
        if process.law != "wiener" and abs(first - second) > 1e-6 * abs(first):
            found.append(name)
    return found
