"""The Wiener process with drift. An increment is normal.

With mean m and variance v, its path stays below a level a > 0 with the chance

    Phi((a - m) / sqrt(v)) - exp(2 a m / v) Phi(-(a + m) / sqrt(v)).

Between known ends at distances a and b from a level, the Brownian bridge touches that level with
the chance exp(-2 a b / v).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from ..random_source import RandomSource, inverse_gaussian
from ..wear_law import DiffusionLaw

_TINY = 1e-300
# A Brownian bridge leaves its bounds with a chance of exp(-2 * this).
_EXCURSION = 7.0


class WienerProcess(DiffusionLaw):
    title = "Wiener"

    def quantile(self, p: float, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return mean + np.sqrt(variance) * special.ndtri(p)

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

    def survival(self, gap: Any, mean: Any, variance: Any) -> Any:
        deviation = np.sqrt(variance)
        far = (gap + mean) / deviation
        mirror = np.where(
            far > 0,
            np.exp(-((gap - mean) ** 2) / (2 * variance)) * special.erfcx(far / np.sqrt(2)) / 2,
            np.exp(2 * mean * gap / variance) * special.ndtr(-far),
        )
        return np.where(variance > 0, special.ndtr((gap - mean) / deviation) - mirror, mean < gap)

    def draw(self, random: RandomSource, ids: np.ndarray, variance: Any) -> np.ndarray:
        return np.sqrt(variance) * random.normal(ids)

    def bridge(
        self, random: RandomSource, ids: np.ndarray, before: Any, after: Any, total: Any
    ) -> np.ndarray:
        share = before / np.maximum(before + after, _TINY)
        return share * total + np.sqrt(share * after) * random.normal(ids)

    def excursion(self, half_rise: Any, variance: Any) -> Any:
        return np.sqrt(half_rise**2 + _EXCURSION * variance)

    def log_touching(self, near: Any, far: Any, variance: Any) -> Any:
        return -2 * near * far / np.maximum(variance, _TINY)

    def passage_odds(
        self, random: RandomSource, ids: np.ndarray, near: Any, far: Any, variance: Any
    ) -> np.ndarray:
        return near / far * inverse_gaussian(random, ids, variance / (near * far))

    def bridge_short_of(
        self, random: RandomSource, ids: np.ndarray, near: Any, far: Any, before: Any, after: Any
    ) -> np.ndarray:
        """That distance is the length of a Brownian bridge in 3 dimensions."""
        variance = np.maximum(before + after, _TINY)
        share = before / variance
        # The angle between the bridge's two ends follows a von Mises-Fisher law.
        focus = np.maximum(near * far / variance, 1e-100)
        versine = -np.log1p(random.uniform(ids) * np.expm1(-2 * focus)) / focus
        straight = ((1 - share) * near + share * far) ** 2
        centre = np.sqrt(np.maximum(straight - 2 * share * (1 - share) * near * far * versine, 0))
        along = centre + np.sqrt(share * after) * random.normal(ids)
        across = -2 * share * after * np.log1p(-random.uniform(ids))
        return np.sqrt(along**2 + across)

    def log_density(self, x: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return -0.5 * (np.log(2 * np.pi * variance) + (x - mean) ** 2 / variance)

    def likeliest_variance(self, x: np.ndarray, exposure: np.ndarray, mean: float) -> float:
        return np.mean((x - mean * exposure) ** 2 / exposure)


LAW = WienerProcess()
