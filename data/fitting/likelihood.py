"""Maximum likelihood for a process with independent increments.

Over ages a to b the increment has mean m * s and variance v * s, where s = b^q - a^q is its
exposure, and q = 1 for a linear trend. Ages and increments are scaled to about 1 first, so that
nothing depends on their units. For a given q every law has m = sum(increment) / sum(s), and
v has a closed form or is one root, so only q is searched for.

Rounded readings tie, and a zero increment has no density under the monotone laws. If a reading
lies anywhere in its rounding step d, an increment X is recorded as x with probability
E[max(0, 1 - |X - x| / d)]. That over d replaces the density, for every law alike.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import special

from ...compiler.laws.wear_law import WearLaw

LEAST_POWER, GREATEST_POWER = 0.02, 20.0


@dataclass(frozen=True)
class Increments:
    """How much wear rose between pairs of ages."""

    before: np.ndarray
    after: np.ndarray
    rise: np.ndarray
    resolution: float | None = None

    @cached_property
    def age_scale(self) -> float:
        return float(self.after.max())

    @cached_property
    def rise_scale(self) -> float:
        return float(np.abs(self.rise).mean())

    def exposure(self, power: float) -> np.ndarray:
        before, after = self.before / self.age_scale, self.after / self.age_scale
        return np.maximum(after**power - before**power, 1e-300)


@dataclass(frozen=True)
class MaximumLikelihood:
    """`point` is scaled (log m, log v[, q]). Where wear can fall, m has no log."""

    law: WearLaw
    increments: Increments
    point: np.ndarray
    log_likelihood: float
    covariance: np.ndarray | None  # None unless the point is a true maximum

    def parameters(self, point: np.ndarray | None = None) -> dict[str, float]:
        """The law's parameters in the data's own units."""
        mean, variance, power = _unpack(self.law, self.point if point is None else point)
        size = self.increments.rise_scale
        with np.errstate(all="ignore"):
            span = np.float64(self.increments.age_scale) ** power
            found = self.law.parameters(mean * size / span, size * np.sqrt(variance / span))
        if len(self.point) == 3:
            found["power"] = power
        return {name: float(value) for name, value in found.items()}

    def intervals(self) -> dict[str, list[float]]:
        """95% intervals by the delta method, on a log scale for what is surely positive."""
        if self.covariance is None:
            return {}
        width = special.stdtrit(len(self.increments.rise) - len(self.point), 0.975)
        steps = 1e-4 * np.diag(np.sqrt(np.diag(self.covariance)))
        moved = [(self.parameters(self.point + h), self.parameters(self.point - h)) for h in steps]
        found = {}
        for name, value in self.parameters().items():
            slope = np.array([up[name] - down[name] for up, down in moved]) / (2 * np.diag(steps))
            half = width * math.sqrt(slope @ self.covariance @ slope)
            signed = self.law.can_fall and name == "drift"
            if signed and (len(self.point) == 2 or self.point[0] < 4 * steps[0, 0] / 1e-4):
                found[name] = [float(value - half), float(value + half)]
            else:
                factor = math.exp(min(half / value, 300))
                found[name] = [value / factor, value * factor]
        return found


def moments(law: WearLaw, parameters: dict[str, float]) -> tuple[float, float, float]:
    """Mean and variance for each unit of exposure, and the power."""
    return *law.moments(parameters), parameters.get("power", 1.0)


def _log_rounded(
    law: WearLaw, x: np.ndarray, mean: np.ndarray, variance: np.ndarray, step: float
) -> np.ndarray:
    found = law.log_density(x, mean, variance)
    # Where the step is fine, the density is as good, and the differences below would cancel.
    coarse = x < 30 * step if not law.can_fall else np.zeros(len(x), bool)
    coarse |= variance < (30 * step) ** 2
    x, mean, variance = x[coarse], mean[coarse], variance[coarse]
    upper = x > mean
    # The triangle is a second difference of max(0, X - level).
    mass = np.maximum(step - np.abs(x - mean), 0)
    for shift, weight in ((-step, 1), (0, -2), (step, 1)):
        mass += weight * law.excess(x + shift, mean, variance)
    # Far in a tail the mass underflows; the density at the nearest edge still points home.
    edge = law.log_density(x + np.where(upper, -0.9, 0.9) * step, mean, variance)
    found[coarse] = np.where(mass > 1e-250, np.log(mass / step**2), np.minimum(edge, -500))
    return found


def _unpack(law: WearLaw, point: np.ndarray) -> tuple[float, float, float]:
    mean = point[0] if law.can_fall else np.exp(point[0])
    return mean, np.exp(point[1]), point[2] if len(point) == 3 else 1.0


def _log_likelihood(law: WearLaw, data: Increments, point: np.ndarray) -> float:
    mean, variance, power = _unpack(law, point)
    exposure, x = data.exposure(power), data.rise / data.rise_scale
    if data.resolution is None:
        terms = law.log_density(x, mean * exposure, variance * exposure)
    else:
        step = data.resolution / data.rise_scale
        terms = _log_rounded(law, x, mean * exposure, variance * exposure, step)
    total = float(terms.sum()) - len(x) * math.log(data.rise_scale)
    return total if math.isfinite(total) and power > 0 else -1e300


def _profile(law: WearLaw, data: Increments, power: float) -> np.ndarray:
    """The best mean and variance at one power, for readings that are not rounded."""
    exposure, x = data.exposure(power), data.rise / data.rise_scale
    mean = x.sum() / exposure.sum()
    variance = law.likeliest_variance(x, exposure, mean)
    return np.array([mean if law.can_fall else np.log(mean), np.log(variance)])


def best_power(objective: Callable[[float], float]) -> float:
    """Where a profile likelihood peaks: a scan for the highest hill, then Brent on it."""
    from scipy.optimize import minimize_scalar

    grid = np.linspace(math.log(LEAST_POWER), math.log(GREATEST_POWER), 25)
    peak = int(np.argmax([objective(math.exp(x)) for x in grid]))
    bounds = grid[max(peak - 1, 0)], grid[min(peak + 1, len(grid) - 1)]
    found = minimize_scalar(
        lambda x: -objective(math.exp(x)), bounds=bounds, options={"xatol": 1e-10}
    )
    return math.exp(found.x)


def maximise(law: WearLaw, data: Increments, power_trend: bool) -> MaximumLikelihood:
    smooth = data
    if data.resolution is not None:
        ties = np.where(data.rise == 0, data.resolution / 3, data.rise)
        smooth = Increments(data.before, data.after, ties)

    def at(power: float) -> np.ndarray:
        return np.r_[_profile(law, smooth, power), [power] * power_trend]

    height = partial(_log_likelihood, law, data)
    with np.errstate(all="ignore"):
        power = best_power(lambda q: _log_likelihood(law, smooth, at(q))) if power_trend else 1.0
        point = at(power)
        covariance = _covariance(partial(_log_likelihood, law, smooth), point, _sizes(law, point))
        if data.resolution is not None:
            point, covariance = _climb(law, height, point, covariance)
        top = height(point)
    if power_trend and not 1.01 * LEAST_POWER < point[2] < 0.99 * GREATEST_POWER:
        covariance = None
    return MaximumLikelihood(law, data, point, top, covariance)


def _climb(
    law: WearLaw, height: Callable[[np.ndarray], float], start: np.ndarray, guide: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """From the fit that ignores rounding, whose covariance `guide` makes the hill nearly round."""
    from scipy.optimize import minimize

    if guide is not None:
        root = np.linalg.cholesky(guide)
        options: dict[str, object] = {"gtol": 1e-3, "eps": 1e-4}
        found = minimize(lambda z: -height(start + root @ z), 0 * start, options=options)
        point = start + root @ found.x
        covariance = _covariance(height, point, _sizes(law, point))
        if covariance is not None:
            return point, covariance
    simplex = np.vstack([start, start + 0.05 * np.diag(_sizes(law, start))])
    options = {"xatol": 1e-6, "fatol": 1e-8, "initial_simplex": simplex, "maxfev": 1000}
    point = minimize(lambda p: -height(p), start, method="Nelder-Mead", options=options).x
    return point, _covariance(height, point, _sizes(law, point))


def _sizes(law: WearLaw, point: np.ndarray) -> np.ndarray:
    """A fair-sized change in each coordinate."""
    first = abs(point[0]) + math.exp(min(point[1] / 2, 300)) if law.can_fall else 1.0
    return np.array([first, 1.0, *point[2:]])


def _covariance(
    height: Callable[[np.ndarray], float], point: np.ndarray, sizes: np.ndarray
) -> np.ndarray | None:
    """The inverse of the observed information, if `point` is level and the surface curves down."""
    top = height(point)
    steps = np.diag(1e-3 * sizes)
    for _ in range(2):
        # A twentieth of a standard error is small enough for a parabola, and well above rounding.
        drops = np.array([2 * top - height(point + h) - height(point - h) for h in steps])
        if not np.all((drops > 0) & (drops < 1e200)):
            return None
        steps = steps * (0.05 / np.sqrt(drops))
    slope = np.array([height(point + h) - height(point - h) for h in steps]) / 2
    information = np.array(
        [
            [
                height(point + g - h) + height(point - g + h)
                - height(point + g + h) - height(point - g - h)
                for h in steps
            ]
            for g in steps
        ]
    ) / 4  # fmt: skip
    if not np.all(np.abs(information) < 1e200) or np.linalg.eigvalsh(information)[0] <= 1e-9:
        return None
    inverse = np.linalg.inv(information)
    covariance = steps @ inverse @ steps
    # A variance known to no better than a factor of e^10 has slid towards zero.
    flat = covariance[1, 1] > 100
    return None if flat or slope @ inverse @ slope > 1e-3 else covariance
