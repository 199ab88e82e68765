"""The state of many lanes, and the totals that they run up."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from cbmlang.compiler.system import ELAPSED, System

# A column for each variable, for ELAPSED and for LANE. Columns are replaced, never written to.
Lanes: TypeAlias = dict[str, np.ndarray]
# Positions in the columns, in rising order. ALL saves copying them.
Rows: TypeAlias = np.ndarray | slice

LANE = "@lane"
ALL = slice(None)

TIME, UPTIME, FAILURES = "time", "availability", "failures"


def fresh_lanes(system: System, count: int) -> Lanes:
    lanes = {name: np.full(count, variable.start) for name, variable in system.variables.items()}
    return {**lanes, ELAPSED: np.zeros(count), LANE: np.arange(count)}


def size(lanes: Mapping[str, np.ndarray]) -> int:
    return len(lanes[LANE])


def select(lanes: Lanes, rows: Rows) -> Lanes:
    return {name: column[rows] for name, column in lanes.items()}


def join(groups: list[Lanes]) -> Lanes:
    if len(groups) == 1:
        return groups[0]
    return {name: np.concatenate([group[name] for group in groups]) for name in groups[0]}


def rows_where(mask: Any, count: int) -> Rows | None:
    """None where there are no such rows."""
    marked = np.count_nonzero(mask)
    if not marked:
        return None
    return ALL if marked == count or np.ndim(mask) == 0 else np.flatnonzero(mask)


def column(value: Any, count: int) -> np.ndarray:
    return np.asarray(value, float) if np.ndim(value) else np.full(count, value, float)


def pick(value: Any, rows: Rows) -> Any:
    """Rows of a value that may be the same for all."""
    return value[rows] if np.ndim(value) else value


class View(Mapping[str, Any]):
    """Some rows of `base`, copied only when read. The values in `given` take precedence."""

    def __init__(self, base: Mapping[str, Any], rows: Rows, given: dict[str, Any]) -> None:
        self._base, self._rows, self._known = base, rows, given

    def __getitem__(self, name: str) -> Any:
        if name not in self._known:
            self._known[name] = self._base[name][self._rows]
        return self._known[name]

    def __iter__(self) -> Iterator[str]:
        return iter({**dict.fromkeys(self._base), **self._known})

    def __len__(self) -> int:
        return len(list(iter(self)))


class Ledger:
    """Each lane's totals, named as `require` names their rates."""

    def __init__(self, system: System) -> None:
        self.costs = [f"rate:{account}" for account in system.accounts]
        choices = [f"frequency:{action}" for action in system.actions]
        self.names = [TIME, UPTIME, FAILURES, *self.costs, *choices]
        self._position = {name: position for position, name in enumerate(self.names)}
        self.open(0)

    def open(self, count: int) -> None:
        self.totals = np.zeros((len(self.names), count))

    def add(self, name: str, lanes: np.ndarray, amount: Any) -> None:
        np.add.at(self.totals[self._position[name]], lanes, amount)

    def cost(self) -> np.ndarray:
        return self.totals[[self._position[name] for name in self.costs]].sum(axis=0)


class Meter:
    """Counts work, so that a cap falls at the same place on any machine, and reports progress."""

    _CALL = 1200  # a pass over the lanes costs as much as this many more lanes
    _PAUSE = 0.1  # seconds between reports

    def __init__(self, report: Callable[[], None] | None = None) -> None:
        self.work = 0
        self._report = report
        self._reported = 0.0

    def spend(self, lanes: int) -> None:
        self.work += lanes + self._CALL
        if self._report and time.monotonic() - self._reported > self._PAUSE:
            self._reported = time.monotonic()
            self._report()
