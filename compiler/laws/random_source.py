"""The random numbers from which a law makes its own."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np


class RandomSource(Protocol):
    """Each method gives one draw for each of the replications that `ids` numbers."""

    def uniform(self, ids: np.ndarray) -> np.ndarray: ...

    def normal(self, ids: np.ndarray) -> np.ndarray: ...

    def gamma(self, ids: np.ndarray, shape: Any) -> np.ndarray: ...

    def beta(self, ids: np.ndarray, a: Any, b: Any) -> np.ndarray: ...


def larger_root(x: Any) -> Any:
    """Of r + 1 / r = 2 (1 + x), in a form that does not cancel."""
    return 1 + x + np.sqrt(x) * np.sqrt(x + 2)


def inverse_gaussian(random: RandomSource, ids: np.ndarray, variance: Any) -> np.ndarray:
    """With mean 1, by the method of Michael, Schucany and Haas."""
    normal = random.normal(ids)
    root = larger_root(normal**2 * variance / 2)
    # The sign does half of the choosing, so that evenly spread normals give evenly spread draws.
    return np.where((normal > 0) & (random.uniform(ids) * (1 + root) < 2), root, 1 / root)
