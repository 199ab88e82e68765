"""The gamma process. An increment has the density

    f(x) = rate^shape x^(shape - 1) exp(-rate x) / Gamma(shape),

with shape = mean^2 / variance and rate = mean / variance. Its bridge is a beta variable.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from ...expressions.expr import ONE, Expr
from ..random_source import RandomSource
from ..wear_law import JumpLaw, dispersion


class GammaProcess(JumpLaw):
    title = "gamma"
    effort = 2.5
    tilting = 2

    def bind(self, given: Mapping[str, Expr]) -> tuple[Expr, Expr]:
        if "shape" not in given:
            return super().bind(given)
        scale = given["scale"] if "scale" in given else ONE / given["rate"]
        return given["shape"] * scale, given["shape"] * (scale * scale)

    def quantile(self, p: float, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return special.gammaincinv(mean**2 / variance, p) * variance / mean

    def _tail(self, level: Any, mean: Any, variance: Any, upper: bool) -> Any:
        rate = mean / variance
        shape, x = np.broadcast_arrays(mean * rate, level * rate)
        if not upper:
            return special.gammainc(shape, x)
        # SciPy's upper function is slow for small x, where the complement mostly loses nothing.
        near, tail = (x <= 1.1) & (shape > 1e-3), np.empty(x.shape)
        tail[near] = 1 - special.gammainc(shape[near], x[near])
        tail[~near] = special.gammaincc(shape[~near], x[~near])
        return tail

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
        return (mean + k * dispersion(variance, mean)) * moments[k] + end

    def cumulant(self, order: int, mean: Any, variance: Any) -> Any:
        return special.factorial(order - 1) * variance * dispersion(variance, mean) ** (order - 2)

    def draw(self, random: RandomSource, ids: np.ndarray, shape: Any) -> np.ndarray:
        return random.gamma(ids, shape)

    def bridge(
        self, random: RandomSource, ids: np.ndarray, a: Any, b: Any, total: Any
    ) -> np.ndarray:
        return random.beta(ids, a, b)

    def characteristic(self, frequency: Any, shape: Any) -> np.ndarray:
        return np.exp(-shape * np.log1p(frequency**2) / 2) * np.cos(shape * np.arctan(frequency))

    def slowed(self, parameters: Mapping[str, str], factor: str) -> dict[str, str]:
        return {"shape": parameters["shape"], "rate": f"{parameters['rate']} * {factor}"}

    def log_density(self, x: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        shape, ratio = mean**2 / variance, x / mean
        return _stirling(shape) + shape * (np.log(ratio) - ratio + 1) - np.log(x)

    def likeliest_variance(self, x: np.ndarray, exposure: np.ndarray, mean: float) -> float:
        from scipy.optimize import brentq

        shortfall = exposure @ np.log(x / (mean * exposure))

        def score(log_shape: float) -> float:
            shape = math.exp(log_shape) * exposure
            gap = np.where(shape < 1e4, np.log(shape) - special.digamma(shape), 0.5 / shape)
            return exposure @ gap + shortfall

        if not score(-40) > 0 > score(60):
            return math.nan
        return mean**2 / math.exp(brentq(score, -40, 60, xtol=1e-11))

    def parameters(self, mean: Any, deviation: Any) -> dict[str, Any]:
        return {"shape": (mean / deviation) ** 2, "rate": mean / deviation / deviation}

    def moments(self, parameters: Mapping[str, float]) -> tuple[float, float]:
        mean = parameters["shape"] / parameters["rate"]
        return mean, mean / parameters["rate"]

    def written(self, parameters: Mapping[str, str], exposure: str) -> str:
        return f"shape = {parameters['shape']} * {exposure}, rate = {parameters['rate']}"


def _stirling(shape: np.ndarray) -> np.ndarray:
    """shape * log(shape) - shape - log(Gamma(shape)), whose terms cancel for a large shape."""
    direct = shape * np.log(shape) - shape - special.gammaln(shape)
    return np.where(shape < 1e3, direct, 0.5 * np.log(shape / (2 * np.pi)) - 1 / (12 * shape))


LAW = GammaProcess()
