"""The state of many replications, and the totals that they run up."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from ..compiler.ir.members import member_measures
from ..compiler.ir.rules import Agent
from ..compiler.ir.system import ELAPSED, EXCESS, System

# A column for each variable, for ELAPSED and for REPLICATION. They are replaced, never written to.
# That of a member's variable has a row for each member.
Replications: TypeAlias = dict[str, np.ndarray]
# Positions in the columns, in rising order. ALL saves copying them.
Rows: TypeAlias = np.ndarray | slice

REPLICATION = Agent.UNIT
ALL = slice(None)

TIME, UPTIME, FAILURES = "time", "availability", "failures"


def fresh_replications(system: System, count: int) -> Replications:
    states = {name: np.full(count, variable.start) for name, variable in system.variables.items()}
    for component in system.components.values():
        shape, variables = (component.size, count), component.member.variables
        states |= {name: np.full(shape, variables[name].start) for name in component.own}
        states[component.index] = np.broadcast_to(np.arange(float(component.size))[:, None], shape)
    return {**states, ELAPSED: np.zeros(count), REPLICATION: np.arange(count)}


def fewer(system: System, count: int) -> int:
    """As many replications as take the work of `count` small ones. A large fleet needs few."""
    return max(
        count * 16 // max(system.members, 16), min(count, 16 if system.members < 2000 else 8)
    )


def size(states: Mapping[str, np.ndarray]) -> int:
    return len(states[REPLICATION])


def select(states: Replications, rows: Rows) -> Replications:
    return {
        n: column[rows] if column.ndim == 1 else column[:, rows] for n, column in states.items()
    }


def join(groups: list[Replications]) -> Replications:
    if len(groups) == 1:
        return groups[0]
    return {name: np.concatenate([group[name] for group in groups], -1) for name in groups[0]}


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


class RowView(Mapping[str, Any]):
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
    """Each replication's totals, named as `require` names their rates."""

    def __init__(self, system: System) -> None:
        self.costs = [f"rate:{account}" for account in system.accounts]
        choices = [f"frequency:{action}" for action in system.actions]
        self.names = [TIME, UPTIME, FAILURES, *self.costs, *choices, *member_measures(system)]
        self.names += [EXCESS] * (system.baseline is not None)
        self._position = {name: position for position, name in enumerate(self.names)}
        self.open(0)

    def open(self, count: int) -> None:
        self.totals = np.zeros((len(self.names), count))

    def add(self, name: str, states: np.ndarray, amount: Any) -> None:
        np.add.at(self.totals[self._position[name]], states, amount)

    def row(self, name: str) -> np.ndarray:
        return self.totals[self._position[name]]

    def cost(self) -> np.ndarray:
        return self.totals[[self._position[name] for name in self.costs]].sum(axis=0)
