"""What a policy and its statements do to a table of states, whatever settles the random steps."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from ..compiler.expressions.evaluation import Evaluator
from ..compiler.expressions.expr import TRUE, var
from ..compiler.expressions.names import internal
from ..compiler.ir import faults
from ..compiler.ir.rules import Chooser
from ..compiler.ir.system import ELAPSED, Assign, Cost, Draw, Run, Statement, Stop, System
from .events import failure_check
from .replications import (
    ALL,
    REPLICATION,
    Replications,
    column,
    join,
    rows_where,
    select,
    size,
)

# Marks a row whose action was cut short by the horizon.
_CUT = internal("cut")
_DRAWN = internal("drawn")
_ROUNDING = 1e-10


class Exit(Protocol):
    """Takes rows out part way through an action. Returns those that go on."""

    def __call__(self, states: Replications, action: str, position: int) -> Replications: ...


class Interpreter(ABC):
    """Rows that reach `horizon` drop out. The order of rows is not kept.

    `carried` names the columns that travel with the state from one decision to the next.
    """

    def __init__(
        self, system: System, chooser: Chooser, horizon: float, carried: Iterable[str] = ()
    ) -> None:
        self.system, self.horizon, self._chooser = system, horizon, chooser
        self._kept = [*system.variables, ELAPSED, REPLICATION, *carried]
        members = [name for component in system.components.values() for name in component.columns]
        self._kept += members
        # With no column at all, a policy that draws its action would draw one for everybody.
        timed = system.criterion == "total" or not system.variables
        self._shown = [*system.variables, *[ELAPSED] * timed, *members]
        self._failure = failure_check(system)
        self._checks: dict[int, list[faults.Check]] = {}

    def decide(self, states: Replications) -> tuple[np.ndarray, np.ndarray]:
        """Each row's action, and its arguments."""
        return self._chooser({name: states[name] for name in self._shown})

    def act(
        self, states: Replications, chosen: np.ndarray, arguments: np.ndarray, leave: Exit | None
    ) -> Replications:
        """Performs what `decide` gave."""
        groups = []
        for index, action in enumerate(self.system.actions.values()):
            if (rows := rows_where(chosen == index, size(states))) is None:
                continue
            group = select(states, rows)
            for position, parameter in enumerate(action.parameters):
                group[parameter.local] = arguments[rows, position]
            self._begin(group, action.name)
            groups.append(self.perform(group, action.name, 0, leave))
        return join(groups)

    def perform(
        self, states: Replications, action: str, first: int, leave: Exit | None
    ) -> Replications:
        """An action's statements from position `first` on."""
        body = self.system.actions[action].body
        with np.errstate(all="ignore"):
            for position in range(first, len(body)):
                states = self._guarded(states, body[position], action)
                if leave:
                    states = leave(states, action, position + 1)
                if _CUT in states:
                    states = self._without(states, states.pop(_CUT) != 0)
                if not size(states):
                    break
        states = {name: states[name] for name in self._kept}
        if math.isfinite(self.horizon):
            return self._without(states, self.ended(states))
        return states

    def at_once(self, states: Replications, body: Sequence[Statement]) -> Replications:
        """Statements that are part of no action, and take no time."""
        with np.errstate(all="ignore"):
            for statement in body:
                states = self._guarded(states, statement, "")
        return states

    def _without(self, states: Replications, over: np.ndarray) -> Replications:
        if self.system.at_end and self.horizon == self.system.horizon and over.any():
            self._finish(select(states, np.flatnonzero(over)))
        return select(states, np.flatnonzero(~over))

    @abstractmethod
    def _finish(self, states: Replications) -> None:
        """Notes that these rows have reached the model's horizon."""

    def ended(self, states: Replications) -> np.ndarray:
        return states[ELAPSED] >= self.horizon * (1 - _ROUNDING)

    @abstractmethod
    def _begin(self, states: Replications, action: str) -> None:
        """Notes that these rows have chosen the action."""

    @abstractmethod
    def _charge(self, states: Replications, account: str, amount: Any) -> None: ...

    @abstractmethod
    def _draw(self, states: Replications, statement: Draw, arguments: list[Any]) -> np.ndarray: ...

    @abstractmethod
    def _spend(
        self, states: Replications, statement: Run | Stop, duration: Any
    ) -> tuple[Replications, Any]:
        """The columns that a run or a stop moves, and the time that it takes."""

    def _applies(self, states: Replications, statement: Statement, action: str) -> Any:
        if statement.when is TRUE:
            return np.True_
        value = Evaluator(states)
        faults.Check(statement.when, (), statement.span, "").enforce(self.system, value, action)
        return value(statement.when) != 0

    def _guarded(self, states: Replications, statement: Statement, action: str) -> Replications:
        count = size(states)
        rows = rows_where(self._applies(states, statement, action), count)
        if rows is None:
            return states
        changes = self._execute(states if rows is ALL else select(states, rows), statement, action)
        if rows is not ALL:
            for name, changed in changes.items():
                changes[name] = states[name].copy() if name in states else np.zeros(count)
                changes[name][..., rows] = changed
        return {**states, **changes}

    def _verify(self, statement: Statement, value: Evaluator, action: str) -> None:
        if id(statement) not in self._checks:
            checks = faults.statement_checks(self.system, replace(statement, when=TRUE))
            self._checks[id(statement)] = _open_checks(checks)
        for check in self._checks[id(statement)]:
            check.enforce(self.system, value, action)

    def _execute(self, states: Replications, statement: Statement, action: str) -> Replications:
        """Returns the columns that changed."""
        count, value = size(states), Evaluator(states)
        self._verify(statement, value, action)
        if isinstance(statement, Cost):
            self._charge(states, statement.account, value(statement.amount))
            return {}
        if isinstance(statement, Assign):
            return {name: self._tidy(name, value(e), count) for name, e in statement.values}
        if isinstance(statement, Draw):
            drawn = self._draw(states, statement, [1.0 * value(e) for e in statement.arguments])
            if variable := self.system.variables.get(statement.name):
                check = faults.domain_check(variable, var(_DRAWN), TRUE, statement.span)
                check.enforce(self.system, Evaluator({**states, _DRAWN: drawn}), action)
            return {statement.name: self._tidy(statement.name, drawn, count)}
        return self._pass_time(states, statement, self._duration(states, statement, value))

    def _duration(self, states: Replications, statement: Run | Stop, value: Evaluator) -> Any:
        return np.maximum(value(statement.duration), 0.0)

    def _pass_time(
        self, states: Replications, statement: Run | Stop, duration: Any
    ) -> Replications:
        now, allowed = states[ELAPSED], duration
        if math.isfinite(self.horizon):
            left = np.maximum(self.horizon - now, 0.0)
            allowed = np.where(duration > left + _ROUNDING * self.horizon, left, duration)
        changes, passed = self._spend(states, statement, allowed)
        if allowed is not duration:
            changes[_CUT] = 1.0 * ((allowed < duration) & (passed >= allowed))
        return {**changes, ELAPSED: now + passed}

    def _met(self, states: Replications, run: Run) -> Any:
        """Whether the condition that ends the run holds."""
        if run.until is self.system.failed:
            return self._failed(states)
        value = Evaluator(states)
        check = faults.Check(TRUE, (run.until,), run.span, "the condition of `until`")
        check.enforce(self.system, value)
        return value(run.until) != 0

    def _failed(self, states: Replications) -> Any:
        value = Evaluator(states)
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


def _open_checks(checks: Iterable[faults.Check]) -> list[faults.Check]:
    """Leaves out those that pass whatever the state."""
    return [
        check
        for check in checks
        if any(value.reads for value in check.values) or check.fails(Evaluator({}))
    ]
