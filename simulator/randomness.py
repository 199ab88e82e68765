"""Random numbers for replications: a fast stream, and a common one for comparing policies."""

from __future__ import annotations

from typing import Any

import numpy as np

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_BLOCK = np.uint64(2**24 - 1)


class Stream:
    """Each method gives one draw for each of `ids`, which are distinct numbers of replications."""

    def __init__(self, seed: int) -> None:
        self._generator = np.random.Generator(np.random.SFC64(seed))
        self.used = False  # stays False for a model without chance

    def restart(self, count: int, family: int) -> None:
        """Prepares for a new batch of `count` replications."""

    def align(self, ids: np.ndarray) -> None:
        """Marks the start of a run."""

    def uniform(self, ids: np.ndarray) -> np.ndarray:
        self.used = True
        return self._generator.random(len(ids))

    def normal(self, ids: np.ndarray) -> np.ndarray:
        self.used = True
        return self._generator.standard_normal(len(ids))

    def gamma(self, ids: np.ndarray, shape: Any) -> np.ndarray:
        self.used = True
        return self._generator.standard_gamma(shape, len(ids))

    def beta(self, ids: np.ndarray, a: Any, b: Any) -> np.ndarray:
        self.used = True
        return self._generator.beta(a, b, len(ids))


class CommonStream(Stream):
    """A draw depends only on its replication, the run that this is in, and its place in the run.

    So a replication meets the same luck under every policy, whatever the others do, and a draw
    moves smoothly with its parameters.
    """

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self._seed = seed
        self._positions = np.zeros(0, np.uint64)

    def restart(self, count: int, family: int) -> None:
        origins = np.random.SFC64([self._seed, family]).random_raw(count)
        self._positions = origins & ~_BLOCK

    def align(self, ids: np.ndarray) -> None:
        self._positions[ids] = (self._positions[ids] | _BLOCK) + np.uint64(1)

    def _keys(self, ids: np.ndarray) -> np.ndarray:
        self.used = True
        positions = self._positions[ids] + np.uint64(1)
        self._positions[ids] = positions
        return _mix(positions * _GOLDEN)

    def uniform(self, ids: np.ndarray) -> np.ndarray:
        return _fraction(self._keys(ids))

    def normal(self, ids: np.ndarray) -> np.ndarray:
        return _normal(self._keys(ids))

    def gamma(self, ids: np.ndarray, shape: Any) -> np.ndarray:
        return np.exp(self._log_gamma(ids, shape))

    def beta(self, ids: np.ndarray, a: Any, b: Any) -> np.ndarray:
        with np.errstate(over="ignore"):
            return 1 / (1 + np.exp(self._log_gamma(ids, b) - self._log_gamma(ids, a)))

    def _log_gamma(self, ids: np.ndarray, shape: Any) -> np.ndarray:
        """Marsaglia and Tsang's method at shape + 1, which seldom rejects, scaled down to shape."""
        keys = self._keys(ids)
        shape = np.broadcast_to(shape, keys.shape)
        waiting = np.arange(len(keys))
        with np.errstate(all="ignore"):
            logs = np.log(_fraction(keys)) / shape
            while len(waiting):
                first = _mix(keys + _GOLDEN)
                keys = _mix(first + _GOLDEN)
                z, mode = _normal(first), shape[waiting] + 2 / 3
                log_cube = 3 * np.log1p(z / np.sqrt(9 * mode))
                taken = np.log(_fraction(keys)) < z * z / 2 + mode * (log_cube - np.expm1(log_cube))
                logs[waiting[taken]] += (np.log(mode) + log_cube)[taken]
                waiting, keys = waiting[~taken], keys[~taken]
        return logs


def _mix(bits: np.ndarray) -> np.ndarray:
    """The output function of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def _fraction(bits: np.ndarray) -> np.ndarray:
    return ((bits >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52


def _normal(bits: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    return ndtri(_fraction(bits))
