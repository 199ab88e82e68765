"""Paths of wear against age, and their increments."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...analysis.results.data import ObservedPath
from .likelihood import Increments


@dataclass
class Histories:
    """Readings sorted by unit and time. `first` marks the first reading of each path."""

    unit_names: list[str]
    unit: np.ndarray
    age: np.ndarray
    value: np.ndarray
    row: np.ndarray
    marked: np.ndarray
    first: np.ndarray
    time_name: str
    sign: float = 1.0  # -1 for a falling signal
    start: float = 0.0

    def take(self, index: np.ndarray) -> None:
        for name in ("unit", "age", "value", "row", "marked", "first"):
            setattr(self, name, getattr(self, name)[index])

    @property
    def later(self) -> np.ndarray:
        """The readings that end an increment."""
        return np.flatnonzero(~self.first)

    @property
    def path(self) -> np.ndarray:
        return np.cumsum(self.first) - 1

    def rises(self) -> np.ndarray:
        """Each reading's wear since the row before it."""
        return self.sign * np.diff(self.value, prepend=self.value[:1])

    def begin_new(self, before: np.ndarray) -> None:
        """Put the reading of a new unit, at age 0, ahead of these first readings."""
        index = np.sort(np.r_[np.arange(len(self.age)), before])
        self.take(index)
        added = np.flatnonzero(np.diff(index) == 0)
        self.age[added], self.value[added], self.first[added + 1] = 0.0, self.start, False

    def paths(self) -> list[ObservedPath]:
        starts = np.flatnonzero(self.first)
        ages, values = np.split(self.age, starts[1:]), np.split(self.value, starts[1:])
        return [
            ObservedPath(unit=self.unit_names[unit], age=age.tolist(), value=value.tolist())
            for unit, age, value in zip(self.unit[starts], ages, values, strict=True)
        ]


def increments_of(paths: list[ObservedPath], falling: bool, resolution: float | None) -> Increments:
    before = np.array([age for path in paths for age in path.age[:-1]])
    after = np.array([age for path in paths for age in path.age[1:]])
    rise = np.concatenate([np.diff(path.value) for path in paths]) * (-1 if falling else 1)
    # What arithmetic in a spreadsheet leaves of a tie is still a tie.
    size = max(abs(value) for path in paths for value in path.value)
    return Increments(before, after, np.where(abs(rise) <= 4e-15 * size, 0.0, rise), resolution)
