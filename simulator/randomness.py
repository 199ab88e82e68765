"""Random numbers for replications: plain, stratified, or common to the policies compared."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..compiler.budget import spend
from ..compiler.laws.random_source import RandomSource
from .replications import pick

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_BLOCK = np.uint64(2**24 - 1)
_LEAST_GROUPS, _SMALLEST_GROUP, _LARGEST_GROUP = 32, 16, 4096
_LEAST_RANKED = 256  # fewer replications do not repay the sorting
# Quadratic irrationals with small continued fractions, whose multiples fill the interval evenly.
_KRONECKER_STEPS = (
    (5**0.5 - 1) / 2,
    2**0.5 - 1,
    (13**0.5 - 3) / 2,
    3**0.5 - 1,
    (221**0.5 - 9) / 14,
    (10**0.5 - 2) / 3,
    (85**0.5 - 5) / 6,
)


class Stream:
    """Each method gives one draw for each of `ids`, which are numbers of replications."""

    repeats = True  # whether a number may come twice among `ids`, for two independent draws

    def __init__(self, seed: int) -> None:
        self._generator = np.random.Generator(np.random.SFC64(seed))
        self.used = False  # stays False for a model without chance
        self.group = 1  # so many replications in a row depend on each other

    def restart(self, count: int, family: int) -> None:
        """Prepares for a new batch of `count` replications."""

    def for_members(self) -> Stream:
        """A source for the members of one component, whose numbers are not the replications'."""
        self.used = True
        return Stream(self.new_seed())

    def spawn(self, count: int) -> list[Stream]:
        """Independent streams of the same kind."""
        return [type(self)(self.new_seed()) for _ in range(count)]

    def new_seed(self) -> int:
        return int(self._generator.integers(2**62))

    def align(self, ids: np.ndarray) -> None:
        """Marks the start of a run."""

    def ranked(self, ids: np.ndarray, key: Any) -> RandomSource:
        """A source for the next few draws of `ids`, whose futures are alike where `key` is."""
        return self

    def uniform(self, ids: np.ndarray) -> np.ndarray:
        self._note(len(ids) / 8)
        return self._generator.random(len(ids))

    def normal(self, ids: np.ndarray) -> np.ndarray:
        self._note(len(ids) / 2)
        return self._generator.standard_normal(len(ids))

    def gamma(self, ids: np.ndarray, shape: Any) -> np.ndarray:
        self._note(len(ids))
        return self._generator.standard_gamma(shape, len(ids))

    def beta(self, ids: np.ndarray, a: Any, b: Any) -> np.ndarray:
        self._note(3 * len(ids))
        return self._generator.beta(a, b, len(ids))

    def _note(self, effort: float) -> None:
        """`effort` counts in draws from a gamma law."""
        self.used = True
        spend("draw", effort)


class StratifiedStream(Stream):
    """Array-RQMC (L'Ecuyer, Lécot and Tuffin, 2008): replications in like states get unlike luck.

    Each group is sorted by its state, and takes the points of a randomly shifted Kronecker
    sequence in that order. Every replication still has the right law, and the groups are
    independent, so their spread gives the error.
    """

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self._coordinates = 0

    def restart(self, count: int, family: int) -> None:
        self.group = min(max(count // _LEAST_GROUPS, 1), _LARGEST_GROUP)
        if self.group < _SMALLEST_GROUP:
            self.group = 1

    def ranked(self, ids: np.ndarray, key: Any) -> RandomSource:
        if self.group == 1 or len(ids) < _LEAST_RANKED:
            return self
        spend("rank", len(ids))
        groups, ranks = ids // self.group, np.empty(len(ids))
        # One sort of whole numbers, which hold the group, the key's leading bits and the row.
        bits = np.asarray(key, np.float32).view(np.int32).astype(np.int64)
        bits = ((bits ^ ((bits >> 31) & 0x7FFFFFFF)) + 2**31) >> 10
        # Ties that kept their order would tie one draw to the next.
        ties = self._generator.integers(2**11, size=len(ids))
        packed = (groups << 51) | (bits << 29) | (ties << 18) | np.arange(len(ids))
        packed.sort()
        ranks[packed & (2**18 - 1)] = np.arange(len(ids))
        return _ShiftedSequence(self, groups, ranks)

    def coordinate(self, groups: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        self._note(len(groups) / 2)
        step = _KRONECKER_STEPS[self._coordinates % len(_KRONECKER_STEPS)]
        self._coordinates += 1
        points = ranks * step + self._generator.random(groups.max() + 1)[groups]
        return np.maximum(points - np.floor(points), 2.0**-53)


class _ShiftedSequence:
    """Each call takes the next coordinate."""

    def __init__(self, stream: StratifiedStream, groups: np.ndarray, ranks: np.ndarray) -> None:
        self._stream, self._groups, self._ranks = stream, groups, ranks

    def uniform(self, ids: np.ndarray) -> np.ndarray:
        return self._stream.coordinate(self._groups, self._ranks)

    def normal(self, ids: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        spend("draw", len(ids))
        return ndtri(self.uniform(ids))

    def gamma(self, ids: np.ndarray, shape: Any) -> np.ndarray:
        """A rejected point gives way to a plain draw. A small shape is scaled down from above 1."""
        small = shape < 1
        raised = shape + small
        with np.errstate(all="ignore"):
            scaling = self.uniform(ids) ** np.where(small, 1 / shape, 0) if np.any(small) else 1.0
            logs, taken = _marsaglia_tsang(raised, self.normal(ids), self._stream.uniform(ids))
        draws, again = np.exp(logs), np.flatnonzero(~taken)
        draws[again] = self._stream.gamma(again, pick(raised, again))
        return draws * scaling

    def beta(self, ids: np.ndarray, a: Any, b: Any) -> np.ndarray:
        return self._stream.beta(ids, a, b)


def _marsaglia_tsang(shape: Any, z: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The logarithm of a candidate for a gamma draw of shape 1 or more, and whether to take it."""
    mode = shape - 1 / 3
    log_cube = 3 * np.log1p(z / np.sqrt(9 * mode))
    return np.log(mode) + log_cube, np.log(u) < z * z / 2 + mode * (log_cube - np.expm1(log_cube))


class CommonStream(Stream):
    """A draw depends only on its replication, the run that this is in, and its place in the run.

    So a replication meets the same luck under every policy, whatever the others do, and a draw
    moves smoothly with its parameters.
    """

    repeats = False

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self._seed = seed
        self._positions = np.zeros(0, np.uint64)

    def for_members(self) -> Stream:
        return CommonStream(self.new_seed())

    def restart(self, count: int, family: int) -> None:
        origins = np.random.SFC64([self._seed, family]).random_raw(count)
        self._positions = origins & ~_BLOCK

    def align(self, ids: np.ndarray) -> None:
        self._positions[ids] = (self._positions[ids] | _BLOCK) + np.uint64(1)

    def _keys(self, ids: np.ndarray) -> np.ndarray:
        self._note(3 * len(ids))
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
                drawn, taken = _marsaglia_tsang(shape[waiting] + 1, _normal(first), _fraction(keys))
                logs[waiting[taken]] += drawn[taken]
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
