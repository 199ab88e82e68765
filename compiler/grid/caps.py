"""Where the lattice of a clock, or of a counter with a very wide domain, is cut off."""

from __future__ import annotations

import math

import numpy as np

from ..ir.periods import periods
from ..ir.system import ELAPSED
from ..ir.usage import read_beyond
from .ranges import Ranges

_FAR = 512  # steps. A threshold further off is approached only as the mass calls for it
# Not 2: a calendar held at caps that double would always stand in the same season.
_GROWTH = 2.07


class Cap:
    """Values above `limit` all count as the first of them, which is `value`."""

    def __init__(self, ranges: Ranges, name: str, widenings: int) -> None:
        self.system, self.name, self.widenings = ranges.system, name, widenings
        self.thresholds = ranges.thresholds[name]
        self.variable = self.system.variables.get(name)
        self.start = self.variable.start if self.variable else 0.0
        self.least_step = 0.0  # the least first step, once one has been taken
        self.limit = self.value = math.inf
        self.lossy = False  # whether it matters how far above the limit a value is
        self.short = False  # whether a threshold lies above the limit

    @staticmethod
    def needed(ranges: Ranges, name: str) -> bool:
        variable = ranges.trace.variables[name]
        if variable.kind == "clock":
            return True
        return variable.kind == "integer" and variable.high - variable.start > _FAR

    def applied(self, values: np.ndarray) -> np.ndarray:
        column = np.atleast_1d(values)
        if not self.least_step and len(steps := column[column > self.start] - self.start):
            self.least_step = float(steps.min())
            self.limit = self._limit(float(steps.max()))
        if math.isinf(self.value) and len(over := column[column > self.limit]):
            self.value = float(over.min())
        return np.minimum(values, self.value)

    def _limit(self, longest: float) -> float:
        if self.name == ELAPSED or self.name in periods(self.system):
            limit = self.system.horizon if self.name == ELAPSED else periods(self.system)[self.name]
            return limit * (1 + 1e-9)
        assert self.variable is not None
        last = max([self.start, *self.thresholds])
        near = (
            self.start
            + max(_FAR / 4 * self.least_step, 4 * longest) * (2 * _GROWTH) ** self.widenings
        )
        self.short = last - self.start > _FAR * self.least_step and near < last
        self.lossy = (
            self.short or self.variable.discrete or read_beyond(self.system, self.name, last, 1)
        )
        extra = self.lossy * max(32 * self.least_step, 4 * longest) * _GROWTH**self.widenings
        limit = min(near if self.short else last + extra, self.variable.high)
        return limit + 1e-10 * abs(limit)
