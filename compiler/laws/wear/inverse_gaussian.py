"""The inverse Gaussian process. An increment with mean m and variance v has

P(X <= x) = Phi((x - m) / s) + exp(2 m^2 / v) Phi(-(x + m) / s),    s = sqrt(v x / m).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from ..random_source import RandomSource, inverse_gaussian, larger_root
from ..wear_law import JumpLaw, dispersion


class InverseGaussianProcess(JumpLaw):
    title = "inverse Gaussian"
    tilting = 3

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
        scale, level = dispersion(variance, mean), np.maximum(level, 0)
        with np.errstate(over="ignore"):
            exponent = -((level - mean) ** 2) / np.maximum(2 * scale * level, 1e-300)
        end = mean * np.sqrt(2 * scale / np.pi) * level ** (k - 0.5) * np.exp(exponent)
        return (2 * k - 1) * scale * moments[k] + mean**2 * moments[k - 1] + end

    def cumulant(self, order: int, mean: Any, variance: Any) -> Any:
        factor = special.factorial2(2 * order - 3)
        return factor * variance * dispersion(variance, mean) ** (order - 2)

    def draw(self, random: RandomSource, ids: np.ndarray, shape: Any) -> np.ndarray:
        return shape * inverse_gaussian(random, ids, 1 / shape)

    def bridge(
        self, random: RandomSource, ids: np.ndarray, a: Any, b: Any, total: Any
    ) -> np.ndarray:
        # Ribeiro and Webber's bridge: the ratio of the two parts is a root of a quadratic.
        ratio, root = b / a, larger_root(random.normal(ids) ** 2 * (total / a) / (2 * b))
        chance = (root + ratio) / ((1 + ratio) * (root + 1))
        return 1 / (1 + np.where(random.uniform(ids) < chance, ratio / root, ratio * root))

    def characteristic(self, frequency: Any, shape: Any) -> np.ndarray:
        exponent = 1 - np.sqrt(1 - 2j * frequency)
        return np.exp(shape * exponent.real) * np.cos(shape * exponent.imag)

    def log_density(self, x: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        spread = variance * x / mean
        return -0.5 * (np.log(2 * np.pi * spread * (x / mean) ** 2) + (x - mean) ** 2 / spread)

    def likeliest_variance(self, x: np.ndarray, exposure: np.ndarray, mean: float) -> float:
        return mean * np.mean((x - mean * exposure) ** 2 / x)


LAW = InverseGaussianProcess()
