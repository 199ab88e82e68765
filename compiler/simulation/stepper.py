"""Carries lanes from one decision to the next, statement by statement."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from cbmlang.compiler import faults
from cbmlang.compiler.decision import Chooser
from cbmlang.compiler.evaluation import Evaluator
from cbmlang.compiler.expr import TRUE, var
from cbmlang.compiler.simulation.accrual import Accrual, discounted_length
from cbmlang.compiler.simulation.course import Course, Stretch
from cbmlang.compiler.simulation.draws import draw
from cbmlang.compiler.simulation.events import failure_check
from cbmlang.compiler.simulation.lanes import (
    ALL,
    FAILURES,
    LANE,
    TIME,
    Lanes,
    Ledger,
    Meter,
    column,
    join,
    pick,
    rows_where,
    select,
    size,
)
from cbmlang.compiler.simulation.randomness import Stream
from cbmlang.compiler.simulation.running import Runner
from cbmlang.compiler.system import ELAPSED, Assign, Cost, Draw, Run, Statement, Stop, System

# Marks a lane whose action was cut short by the horizon.
_CUT = "@cut"
_ROUNDING = 1e-10
# A lane whose time stands still for this many decisions is in a loop.
STALL = 2048


class Observer(Protocol):
    """Follows lanes in order to draw them."""

    def decided(self, action: str, lanes: Lanes) -> None: ...

    def moved(self, lanes: Lanes) -> None: ...

    def ran(self, course: Course, stretch: Stretch) -> None: ...


class Exit(Protocol):
    """Takes lanes out of the simulation part way through an action. Returns those that go on."""

    def __call__(self, lanes: Lanes, action: str, position: int) -> Lanes: ...


class Stepper:
    """Lanes that reach `horizon` drop out. The order of lanes is not kept."""

    def __init__(
        self,
        system: System,
        chooser: Chooser,
        stream: Stream,
        meter: Meter,
        *,
        horizon: float | None = None,
        pairs: int = 1,
        observer: Observer | None = None,
    ) -> None:
        self.system, self.stream, self.meter = system, stream, meter
        self.ledger = Ledger(system)
        self._chooser, self._observer = chooser, observer
        self.horizon = system.horizon if horizon is None else horizon
        self._kept = [*system.variables, ELAPSED, LANE]
        self._shown = [*system.variables, *([ELAPSED] if system.criterion == "total" else [])]
        self._failure = failure_check(system)
        statements = [s for action in system.actions.values() for s in action.body]
        self._checks = {
            id(statement): _open_checks(
                faults.statement_checks(system, replace(statement, when=TRUE))
            )
            for statement in statements
        }
        self._runners = {
            until_failed: Runner(
                system,
                until_failed,
                Accrual(system, until_failed, pairs, self.ledger, stream, meter),
                stream,
                meter,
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

    def step(self, lanes: Lanes, leave: Exit | None = None) -> Lanes:
        """One decision in each lane, and the action that follows it."""
        count = size(lanes)
        self.meter.spend(count)
        self.decisions += 1
        chosen, arguments = self._chooser({name: lanes[name] for name in self._shown})
        if len(chosen) != count:  # a model without variables has one state
            chosen, arguments = np.repeat(chosen, count), np.repeat(arguments, count, axis=0)
        if self.decisions % STALL == 1:
            self._check_time_passes(lanes, chosen)
        groups = []
        for index, action in enumerate(self.system.actions.values()):
            if (rows := rows_where(chosen == index, count)) is None:
                continue
            group = select(lanes, rows)
            for position, parameter in enumerate(action.parameters):
                group[parameter.local] = arguments[rows, position]
            self.ledger.add(f"frequency:{action.name}", group[LANE], self._weight(group))
            if self._observer:
                self._observer.decided(action.name, group)
            groups.append(self.perform(group, action.name, 0, leave))
        return join(groups)

    def perform(self, lanes: Lanes, action: str, first: int, leave: Exit | None) -> Lanes:
        """An action's statements from position `first` on."""
        body = self.system.actions[action].body
        with np.errstate(all="ignore"):
            for position in range(first, len(body)):
                lanes = self._guarded(lanes, body[position], action)
                if _CUT in lanes:
                    lanes = select(lanes, np.flatnonzero(lanes.pop(_CUT) == 0))
                if leave:
                    lanes = leave(lanes, action, position + 1)
                if not size(lanes):
                    break
        lanes = {name: lanes[name] for name in self._kept}
        if math.isfinite(self.horizon):
            return select(lanes, np.flatnonzero(lanes[ELAPSED] < self.horizon * (1 - _ROUNDING)))
        return lanes

    def _check_time_passes(self, lanes: Lanes, chosen: np.ndarray) -> None:
        stalled = lanes[ELAPSED] <= self._earlier[lanes[LANE]] * (1 + 1e-12)
        if stalled.any():
            action = list(self.system.actions)[chosen[np.argmax(stalled)]]
            raise faults.timeless_loop(self.system, faults.state_at(lanes, stalled), action)
        self._earlier[lanes[LANE]] = lanes[ELAPSED]

    def _weight(self, lanes: Mapping[str, np.ndarray]) -> Any:
        rate = self.system.discount_rate
        return np.exp(-rate * lanes[ELAPSED]) if rate else 1.0

    def _guarded(self, lanes: Lanes, statement: Statement, action: str) -> Lanes:
        count, holds = size(lanes), np.True_
        if statement.when is not TRUE:
            value = Evaluator(lanes)
            faults.Check(statement.when, (), statement.span, "").enforce(self.system, value, action)
            holds = value(statement.when) != 0
        if isinstance(statement, Run) and statement.until_failed:
            holds = holds & ~self._failed(lanes)
        rows = rows_where(holds, count)
        if rows is None:
            return lanes
        changes = self._execute(lanes if rows is ALL else select(lanes, rows), statement, action)
        if rows is not ALL:
            for name, changed in changes.items():
                changes[name] = lanes[name].copy() if name in lanes else np.zeros(count)
                changes[name][rows] = changed
        return {**lanes, **changes}

    def _execute(self, lanes: Lanes, statement: Statement, action: str) -> Lanes:
        """Returns the columns that changed."""
        count, value = size(lanes), Evaluator(lanes)
        self.meter.spend(count if isinstance(statement, Run) else count // 8)
        for check in self._checks[id(statement)]:
            check.enforce(self.system, value, action)
        if isinstance(statement, Cost):
            amount = value(statement.amount) * self._weight(lanes)
            self.ledger.add(f"rate:{statement.account}", lanes[LANE], amount)
            return {}
        if isinstance(statement, Assign):
            changes = {name: self._tidy(name, value(e), count) for name, e in statement.values}
        elif isinstance(statement, Draw):
            changes = self._draw(lanes, statement, value, action)
        else:
            changes = self._pass_time(lanes, statement, np.maximum(value(statement.duration), 0.0))
        after = {**lanes, **changes}
        if not self.system.failed.reads.isdisjoint(changes):
            failed = self._failed(after)
            if (rows := rows_where(failed, count)) is not None:
                fresh = ~self._failed(select(lanes, rows))
                self.ledger.add(
                    FAILURES, lanes[LANE][rows], fresh * pick(self._weight(after), rows)
                )
        if self._observer:
            self._observer.moved(after)
        return changes

    def _failed(self, lanes: Lanes) -> Any:
        value = Evaluator(lanes)
        self._failure.enforce(self.system, value)
        return value(self.system.failed) != 0

    def _tidy(self, name: str, value: Any, count: int) -> np.ndarray:
        """Removes the rounding that the check of a domain lets through."""
        variable = self.system.variables.get(name)
        if variable and variable.discrete:
            value = np.rint(1.0 * value)
        elif variable and variable.kind == "real":
            value = np.clip(value, variable.low, variable.high)
        return column(value, count)

    def _draw(self, lanes: Lanes, statement: Draw, value: Evaluator, action: str) -> Lanes:
        arguments = [value(argument) for argument in statement.arguments]
        drawn = draw(statement.distribution, arguments, self.stream, lanes[LANE])
        variable = self.system.variables[statement.name]
        check = faults.domain_check(variable, var("@drawn"), TRUE, statement.span)
        check.enforce(self.system, Evaluator({**lanes, "@drawn": drawn}), action)
        return {statement.name: self._tidy(statement.name, drawn, size(lanes))}

    def _pass_time(self, lanes: Lanes, statement: Run | Stop, duration: Any) -> Lanes:
        changes: Lanes = {}
        now, allowed = lanes[ELAPSED], duration
        if math.isfinite(self.horizon):
            left = np.maximum(self.horizon - now, 0.0)
            allowed = np.where(duration > left + _ROUNDING * self.horizon, left, duration)
        passed = allowed
        if isinstance(statement, Run):
            changes, passed = self._runners[statement.until_failed].run(lanes, allowed)
        if allowed is not duration:
            changes[_CUT] = 1.0 * ((allowed < duration) & (passed >= allowed))
        self.ledger.add(
            TIME, lanes[LANE], discounted_length(self.system.discount_rate, now, passed)
        )
        return {**changes, ELAPSED: now + passed}


def _open_checks(checks: Iterable[faults.Check]) -> list[faults.Check]:
    """Leaves out those that pass whatever the state."""
    return [
        check
        for check in checks
        if any(value.reads for value in check.values) or check.fails(Evaluator({}))
    ]
