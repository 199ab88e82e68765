"""Carries replications from one decision to the next, by Monte Carlo."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from ..compiler.budget import spend
from ..compiler.ir import faults
from ..compiler.ir.rules import Chooser
from ..compiler.ir.system import ELAPSED, Cost, Draw, Run, Statement, Stop, System
from .accrual import Accrual, discounted_length
from .interpreter import Exit, Interpreter
from .randomness import Stream
from .replications import (
    FAILURES,
    REPLICATION,
    TIME,
    Ledger,
    Replications,
    pick,
    rows_where,
    select,
    size,
)
from .run_path import RunPath, Segment
from .running import RunSampler

# A replication whose time stands still for this many decisions is in a loop.
STALL = 2048


class Observer(Protocol):
    """Follows replications in order to draw them."""

    def decided(self, action: str, states: Replications) -> None: ...

    def moved(self, states: Replications) -> None: ...

    def ran(self, path: RunPath, segment: Segment) -> None: ...


class Stepper(Interpreter):
    """Settles each random step by sampling, and keeps a ledger."""

    def __init__(
        self,
        system: System,
        chooser: Chooser,
        stream: Stream,
        *,
        horizon: float | None = None,
        pairs: int = 1,
        observer: Observer | None = None,
    ) -> None:
        super().__init__(system, chooser, system.horizon if horizon is None else horizon)
        self.stream, self._observer = stream, observer
        self.ledger = Ledger(system)
        statements = [s for action in system.actions.values() for s in action.body]
        self._runners = {
            until_failed: RunSampler(
                system,
                until_failed,
                Accrual(system, until_failed, pairs, self.ledger, stream),
                stream,
                observer.ran if observer else None,
            )
            for until_failed in {s.until_failed for s in statements if isinstance(s, Run)}
        }

    def open(self, count: int, family: int = 0) -> None:
        """Begins a batch. Under common random numbers, batches of one `family` share their luck."""
        self.ledger.open(count)
        self.stream.restart(count, family)
        self.decisions = 0
        self._earlier = np.full(count, -1.0)

    def step(self, states: Replications, leave: Exit | None = None) -> Replications:
        """One decision in each replication, and the action that follows it."""
        spend("decision", size(states))
        self.decisions += 1
        chosen, arguments = self.decide(states)
        if self.decisions % STALL == 1:
            self._check_time_passes(states, chosen)
        return self.act(states, chosen, arguments, leave)

    def _check_time_passes(self, states: Replications, chosen: np.ndarray) -> None:
        stalled = states[ELAPSED] <= self._earlier[states[REPLICATION]] * (1 + 1e-12)
        if stalled.any():
            action = list(self.system.actions)[chosen[np.argmax(stalled)]]
            raise faults.timeless_loop(self.system, faults.state_at(states, stalled), action)
        self._earlier[states[REPLICATION]] = states[ELAPSED]

    def _weight(self, states: Mapping[str, np.ndarray]) -> Any:
        rate = self.system.discount_rate
        return np.exp(-rate * states[ELAPSED]) if rate else 1.0

    def _begin(self, states: Replications, action: str) -> None:
        self.ledger.add(f"frequency:{action}", states[REPLICATION], self._weight(states))
        if self._observer:
            self._observer.decided(action, states)

    def _applies(self, states: Replications, statement: Statement, action: str) -> Any:
        holds = super()._applies(states, statement, action)
        if isinstance(statement, Run) and statement.until_failed:
            return holds & ~self._failed(states)
        return holds

    def _execute(self, states: Replications, statement: Statement, action: str) -> Replications:
        count = size(states)
        spend("run" if isinstance(statement, Run) else "statement", count)
        changes = super()._execute(states, statement, action)
        if isinstance(statement, Cost):
            return changes
        after = {**states, **changes}
        if not self.system.failed.reads.isdisjoint(changes):
            failed = self._failed(after)
            if (rows := rows_where(failed, count)) is not None:
                fresh = ~self._failed(select(states, rows))
                self.ledger.add(
                    FAILURES, states[REPLICATION][rows], fresh * pick(self._weight(after), rows)
                )
        if self._observer:
            self._observer.moved(after)
        return changes

    def _charge(self, states: Replications, account: str, amount: Any) -> None:
        self.ledger.add(f"rate:{account}", states[REPLICATION], amount * self._weight(states))

    def _draw(self, states: Replications, statement: Draw, arguments: list[Any]) -> np.ndarray:
        ids = states[REPLICATION]
        source = self.stream.ranked(ids, sum(i * x for i, x in enumerate(arguments, 1)))
        return statement.distribution.draw(source, ids, *arguments)

    def _spend(
        self, states: Replications, statement: Run | Stop, duration: Any
    ) -> tuple[Replications, Any]:
        changes: Replications = {}
        if isinstance(statement, Run):
            changes, duration = self._runners[statement.until_failed].run(states, duration)
        weight = discounted_length(self.system.discount_rate, states[ELAPSED], duration)
        self.ledger.add(TIME, states[REPLICATION], weight)
        return changes, duration
