"""The members of one component in many replications, as so many single units."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from ..compiler.expressions.aggregates import over_members
from ..compiler.expressions.expr import FALSE, TRUE, const, var
from ..compiler.expressions.names import internal
from ..compiler.ir.members import chosen, labels, member_measure
from ..compiler.ir.system import ELAPSED, Component, Run, Statement, System
from ..compiler.ir.usage import dynamics, operands
from .randomness import Stream
from .replications import REPLICATION, TIME, Ledger, Replications, size
from .snapshots import Snapshots
from .stepper import Stepper

_LENGTH = internal("length")


def undecided(states: Any) -> Any:
    raise AssertionError("the system decides for its members")


class MemberLedger(Ledger):
    """Books in the system's ledger. Replications are numbered member by member."""

    def __init__(self, whole: Ledger, system: System, component: Component) -> None:
        self._whole, self._size, self._labels = whole, component.size, labels(system, component)

    def add(self, name: str, states: np.ndarray, amount: Any) -> None:
        if name != TIME:
            count = self._whole.totals.shape[1]
            amounts = np.broadcast_to(amount, states.shape)
            self.book(name, np.bincount(states, amounts, self._size * count).reshape(-1, count))

    def book(self, name: str, amounts: np.ndarray, rows: Any = slice(None)) -> None:
        """`amounts` are members by those replications."""
        if name.startswith("rate:"):
            self._whole.row(name)[rows] += over_members(amounts)
            name = "cost"
        groups = amounts if len(self._labels) > 1 else [over_members(amounts)]
        for label, own in zip(self._labels, groups, strict=True):
            self._whole.row(member_measure(label, name))[rows] += own


class MemberStepper:
    """`watched` are the variables whose values in a run the system asks for."""

    def __init__(
        self,
        system: System,
        component: Component,
        ledger: Ledger,
        stream: Stream,
        watched: Collection[str],
        pairs: int,
    ) -> None:
        self.component, self._whole = component, ledger
        self._chosen = chosen(system, component)
        self.ledger = MemberLedger(ledger, system, component)
        self.snapshots = Snapshots([name for name in component.own if name in watched])
        observer = self.snapshots if self.snapshots.names else None
        self._stepper = Stepper(
            component.member,
            undecided,
            stream,
            horizon=math.inf,
            pairs=pairs,
            observer=observer,
            ledger=self.ledger,
        )
        member = component.member
        self._always = {ELAPSED, *component.columns, *member.clocks}.union(
            *[e.reads for e in dynamics(member)]
        )
        self._runs: dict[float | None, Run] = {}

    def open(self, count: int, family: int) -> None:
        self._stepper.stream.restart(count * self.component.size, family)

    def count_choices(self, states: Replications, weight: Any) -> None:
        for position, action in self._chosen.items():
            given = (states[self.component.choice] == position) * weight
            self.ledger.book(f"frequency:{action}", given, states[REPLICATION])

    def _rows(self, states: Replications, names: Collection[str]) -> Replications:
        shape = self.component.size, size(states)
        rows = {n: np.broadcast_to(states[n], shape).ravel() for n in names if n in states}
        first = np.arange(shape[0])[:, None] * self._whole.totals.shape[1]
        return rows | {REPLICATION: (first + states[REPLICATION]).ravel()}

    def _changed(self, before: Replications, after: Replications) -> Replications:
        names = [name for name in self.component.own if after[name] is not before[name]]
        return {name: after[name].reshape(self.component.size, -1) for name in names}

    def perform(self, states: Replications, body: Sequence[Statement]) -> Replications:
        """Returns the columns that changed."""
        read = self._always.union(
            *[expr.reads for statement in body for expr in operands(statement)]
        )
        rows = self._rows(states, read)
        return self._changed(rows, self._stepper.at_once(rows, body))

    def run(
        self, states: Replications, duration: Any, times: np.ndarray
    ) -> tuple[Replications, dict[str, np.ndarray]]:
        """The columns that moved, and what is watched, as times by members by replications."""
        members = self.component.size
        rows = self._rows({**states, _LENGTH: duration}, {*self._always, _LENGTH})
        key = None if np.ndim(duration) else float(duration)
        length = var(_LENGTH) if key is None else const(key)
        run = self._runs.setdefault(key, Run(TRUE, self.component.span, length, FALSE))
        watching = self.snapshots.names and len(times)
        if watching:
            self.snapshots.aim(rows, np.tile(times, members))
        after = self._stepper.at_once(rows, [run])
        seen = self.snapshots.taken(after) if watching else {}
        return self._changed(rows, after), {
            n: x.reshape(len(times), members, -1) for n, x in seen.items()
        }
