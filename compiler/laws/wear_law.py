"""What the engine may ask of a wear law: a process with independent increments.

An increment is given by its mean and variance. Kernels, running costs and remaining life follow
from its tail P(X > x), its stop-loss transform E(X - x)+ and its cumulants.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..budget import spend
from ..expressions.expr import Expr
from .random_source import RandomSource


def _broadcast(*arrays: Any) -> list[np.ndarray]:
    """On small arrays, copies are several times quicker than NumPy's views."""
    both = np.broadcast(*arrays)
    if both.size > 4096:
        return list(np.broadcast_arrays(*arrays))
    found = []
    for array in arrays:
        if type(array) is not np.ndarray or array.shape != both.shape:
            copy = np.empty(both.shape)
            copy[...], array = array, copy
        found.append(array)
    return found


class WearLaw(ABC):
    """Methods take broadcasting arrays. A variance of zero means that the increment is certain."""

    title: str  # as a sentence names it
    can_fall: bool
    effort = 1.0  # of its tail, against that of the normal law

    def bind(self, given: Mapping[str, Expr]) -> tuple[Expr, Expr]:
        """Mean and variance, from the arguments of a `degradation` line."""
        return given["mean"], given["variance"]

    @abstractmethod
    def survival(self, gap: Any, mean: Any, variance: Any) -> Any:
        """The chance that the whole path of an increment stays within `gap` above its start."""

    def quantile(self, p: float, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        low = self.bounds(mean, variance)[0] if self.can_fall else np.zeros(len(mean))
        high = mean + np.sqrt(variance) / math.sqrt(1 - p)  # Chebyshev's bound
        for _ in range(50):
            middle = (low + high) / 2
            below = self.below(middle, mean, variance) < p
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return high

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
        if not np.count_nonzero(width):
            return self.exceeds(level, mean, variance)
        level, mean, variance, width = _broadcast(level, mean, variance, width)
        if (point := width == 0).any():
            chance, cell = np.empty(level.shape), ~point
            chance[point] = self.exceeds(level[point], mean[point], variance[point])
            chance[cell] = self.spread_exceeds(level[cell], mean[cell], variance[cell], width[cell])
            return chance
        near, far = self.excess(np.array([level - width / 2, level + width / 2]), mean, variance)
        return np.minimum(np.maximum((mean - level) / width + 0.5, 0), 1) + (near - far) / width

    def moment_beyond(self, power: int, level: Any, mean: Any, variance: Any, width: Any) -> Any:
        """E(sum^power; sum > level), for the same sum of increment and offset."""
        level, mean, variance, width = _broadcast(level, mean, variance, width)
        # Far below all the mass, a level would only lose digits.
        level = np.maximum(level, self.bounds(mean, variance)[0] - width - 1e-6 * np.abs(mean))
        point = width <= 1e-7 * np.abs(level)
        answer = np.zeros(level.shape)
        if point.any():
            answer[point] = self._moments(power, level[point], mean[point], variance[point])[-1]
        level, mean, variance, width = (x[~point] for x in (level, mean, variance, width))
        half, top = np.array([width, -width]) / 2, power + 1
        moments = self._moments(top, *_broadcast(level - half, mean, variance))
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
        if self.can_fall:
            return mean - reach, mean + reach
        return np.maximum(mean - reach, 0), mean + reach + 50 * dispersion(variance, mean)

    def _prepare(self, level: Any, mean: Any, variance: Any) -> tuple[np.ndarray, ...]:
        level, mean, variance = _broadcast(level, mean, variance)
        random = variance > 0 if self.can_fall else (variance > 0) & (level > 0)
        spend("function of a law", np.count_nonzero(random) * self.effort + random.size / 8)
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

    @abstractmethod
    def log_density(self, x: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def likeliest_variance(self, x: np.ndarray, exposure: np.ndarray, mean: float) -> float:
        """The maximum-likelihood variance per unit of exposure, of increments `x`."""

    def parameters(self, mean: Any, deviation: Any) -> dict[str, Any]:
        """What a fit reports, from the mean and standard deviation over one unit of exposure."""
        return {"drift": mean, "sigma": deviation}

    def moments(self, parameters: Mapping[str, float]) -> tuple[float, float]:
        """Mean and variance over one unit of exposure, from what `parameters` gives."""
        return parameters["drift"], parameters["sigma"] ** 2

    def written(self, parameters: Mapping[str, str], exposure: str) -> str:
        """The arguments of a fitted `degradation` line."""
        drift, sigma = parameters["drift"], parameters["sigma"]
        return f"mean = {drift} * {exposure}, variance = {sigma}^2 * {exposure}"


class JumpLaw(WearLaw):
    """Wear that only rises. In units of its dispersion, an increment has one parameter: a shape."""

    can_fall = False
    # Dividing its mean by a factor, and its variance by this power of that, tilts its density.
    tilting: int

    def survival(self, gap: Any, mean: Any, variance: Any) -> Any:
        return self.below(gap, mean, variance)

    @abstractmethod
    def draw(self, random: RandomSource, ids: np.ndarray, shape: Any) -> np.ndarray:
        """An increment whose mean and variance are both `shape`."""

    @abstractmethod
    def bridge(
        self, random: RandomSource, ids: np.ndarray, a: Any, b: Any, total: Any
    ) -> np.ndarray:
        """The first one's share, where increments of shapes `a` and `b` sum to `total`."""

    @abstractmethod
    def characteristic(self, frequency: Any, shape: Any) -> np.ndarray:
        """E cos(frequency * increment), where its mean and variance are both `shape`."""

    def slowed(self, parameters: Mapping[str, str], factor: str) -> dict[str, str]:
        """The parameters, as `written` takes them, of a unit that wears `factor` times slower."""
        return {
            "drift": f"{parameters['drift']} / {factor}",
            "sigma": f"({parameters['sigma']} / {factor}^{self.tilting / 2:g})",
        }


class DiffusionLaw(WearLaw):
    """Wear with continuous paths, which can fall. Its first passage must be known exactly.

    `near` and `far` are the distances from a level at the two ends of a path. `before` and `after`
    are the variances of the increments up to a time within it, and from then on.
    """

    can_fall = True

    @abstractmethod
    def draw(self, random: RandomSource, ids: np.ndarray, variance: Any) -> np.ndarray:
        """An increment less its mean."""

    @abstractmethod
    def bridge(
        self, random: RandomSource, ids: np.ndarray, before: Any, after: Any, total: Any
    ) -> np.ndarray:
        """The first of two such draws, given their `total`."""

    @abstractmethod
    def excursion(self, half_rise: Any, variance: Any) -> Any:
        """How far from the middle of its two ends a path all but never strays."""

    @abstractmethod
    def log_touching(self, near: Any, far: Any, variance: Any) -> Any:
        """The logarithm of the chance that a path with known ends has touched the level."""

    @abstractmethod
    def passage_odds(
        self, random: RandomSource, ids: np.ndarray, near: Any, far: Any, variance: Any
    ) -> np.ndarray:
        """For a path that touches the level: the time before it first does, over that after."""

    @abstractmethod
    def bridge_short_of(
        self, random: RandomSource, ids: np.ndarray, near: Any, far: Any, before: Any, after: Any
    ) -> np.ndarray:
        """The distance from the level, within a path that has not touched it."""


def dispersion(variance: Any, mean: Any) -> Any:
    """The ratio of variance to mean, which is 0 for no increment."""
    return variance / np.where(mean > 0, mean, 1.0)
