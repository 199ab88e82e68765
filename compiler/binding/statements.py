"""Binds statements. `do` is written out, and so is each form that simpler statements can say."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...dsl import tree
from ...dsl.diagnostics import Span
from ...dsl.limits import MAX_TRIALS
from ...dsl.walk import children
from ..expressions.expr import FALSE, TRUE, ZERO, Expr, apply, choose, const, var
from ..expressions.names import internal
from ..ir import system as bound
from ..ir.system import ELAPSED, FOREVER, Variable, targets
from ..laws.distribution import Continuous
from ..laws.registry import distribution
from .scope import Locals, Scope, drawn_at, snapped

_GUARD = internal("guard")


@dataclass(frozen=True)
class StatementBinder:
    scope: Scope
    variables: Mapping[str, Variable]
    delays: Mapping[str, Expr]
    discount_rate: float
    horizon: float

    def body(
        self, statements: Sequence[tree.Statement], local: Locals | None = None
    ) -> tuple[bound.Statement, ...]:
        return tuple(self._with_delays(self._body(statements, local or {}, TRUE)))

    def opening(self) -> tuple[bound.Statement, ...]:
        return tuple(self._random_starts(self.variables, TRUE))

    def condition(self, when: tree.Expression | None, local: Locals) -> Expr:
        return self.scope.scalar(when, local) if when else TRUE

    def running_rate(self, cost: tree.RunningCostDef) -> Expr:
        return choose(self.condition(cost.when, {}), self.scope.scalar(cost.rate), ZERO)

    def _with_delays(self, body: Iterable[bound.Statement]) -> Iterator[bound.Statement]:
        """A delay's clock returns to 0 wherever its condition may have turned false."""
        for statement in body:
            yield statement
            changed = targets(statement)
            for clock, start in self.delays.items():
                upset = isinstance(statement, bound.Run) or not start.reads.isdisjoint(changed)
                if upset and clock not in changed:
                    value = choose(start, var(clock), ZERO)
                    yield bound.Assign(TRUE, statement.span, ((clock, value),))

    def _body(
        self, statements: Sequence[tree.Statement], local: Locals, outer: Expr
    ) -> Iterator[bound.Statement]:
        for statement in statements:
            if (when := outer & self.condition(statement.when, local)) is not FALSE:
                yield from self._statement(statement, when, local)

    def _statement(
        self, statement: tree.Statement, when: Expr, local: Locals
    ) -> Iterator[bound.Statement]:
        span = statement.span

        def scalar(syntax: tree.Expression) -> Expr:
            return self.scope.scalar(syntax, local)

        match statement:
            case tree.RunStatement(duration=duration, until=until):
                yield from self._draws_in(duration, when, local)
                endless = isinstance(duration, tree.Number) and math.isinf(duration.value)
                length = FOREVER if endless else scalar(duration)
                yield bound.Run(when, span, length, scalar(until) if until else FALSE)
            case tree.StopStatement(duration=duration):
                yield from self._draws_in(duration, when, local)
                yield from self._costs_of_stop(scalar(duration), when)
                yield bound.Stop(when, span, scalar(duration))
            case tree.CostStatement():
                yield bound.Cost(when, span, statement.account, scalar(statement.amount))
            case tree.AssignStatement():
                yield from self._draws_in(statement.value, when, local)
                yield bound.Assign(when, span, ((statement.name, scalar(statement.value)),))
            case tree.DrawStatement():
                yield from self._draw(statement.name, statement.law, when, span, local)
            case tree.DoStatement():
                yield from self._do(statement, when, local)
            case tree.ResetStatement():
                yield from self._reset(statement.names, when, span)
            case tree.RenewStatement():
                yield from self._reset(list(self.variables), when, span)

    def _do(self, do: tree.DoStatement, when: Expr, local: Locals) -> Iterator[bound.Statement]:
        called = self.scope.model.actions[do.action]
        names = {p.name: internal(f"{called.name}.{p.name}") for p in called.parameters}
        values = [
            (name, self.scope.scalar(argument, local))
            for name, argument in zip(names.values(), do.arguments, strict=True)
        ]
        if when is not TRUE:
            # The condition is read once, though the body may change what it reads.
            values.append((internal("do", called.name), when))
            when = var(internal("do", called.name))
        if values:
            yield bound.Assign(TRUE, do.span, tuple(values))
        yield from self._body(called.body, {n: var(name) for n, name in names.items()}, when)

    def _reset(self, names: Sequence[str], when: Expr, span: Span) -> Iterator[bound.Statement]:
        if when is not TRUE and any(self._random_starts(names, TRUE)):
            yield bound.Assign(TRUE, span, ((_GUARD, when),))
            when = var(_GUARD)
        yield bound.Assign(when, span, tuple((n, const(self.variables[n].start)) for n in names))
        yield from self._random_starts(names, when)

    def _random_starts(self, names: Iterable[str], when: Expr) -> Iterator[bound.Statement]:
        for name in names:
            start = getattr(self.scope.model.variables.get(name), "start", None)
            if isinstance(start, tree.Random):
                yield from self._draw(name, start.law, when, start.span, {})

    def _costs_of_stop(self, length: Expr, when: Expr) -> Iterator[bound.Statement]:
        if math.isfinite(self.horizon):
            length = apply("min", length, apply("max", const(self.horizon) - var(ELAPSED), 0))
        if rate := self.discount_rate:
            length = apply("expm1", length * -rate) / -rate
        for cost in self.scope.model.running_costs:
            if cost.including_stops:
                yield bound.Cost(when, cost.span, cost.account, self.running_rate(cost) * length)

    def _draws_in(
        self, value: tree.Expression, when: Expr, local: Locals
    ) -> Iterator[bound.Statement]:
        for part in (value, *children(value)):
            if isinstance(part, tree.Random):
                if when is not TRUE:  # the name must have a value on every path
                    yield bound.Assign(TRUE, part.span, ((drawn_at(part.span), ZERO),))
                yield from self._draw(drawn_at(part.span), part.law, when, part.span, local)

    def _draw(
        self, name: str, call: tree.LawCall, when: Expr, span: Span, local: Locals
    ) -> Iterator[bound.Statement]:
        law = distribution(call.name)
        given: dict[str, Any] = {
            n: self.scope.argument(e, local) for n, e in call.arguments.items()
        }
        if isinstance(law, Continuous):
            yield bound.Draw(when, span, name, law, law.bind(given))
            return
        high = self.variables[name].high if name in self.variables else MAX_TRIALS
        most = int(max(0, min(high, MAX_TRIALS)))
        if (n := law.trials(given)) is not None:
            most = self._most_trials(name, call, n)
            fits = apply("==", n, apply("floor", n)) & apply(">=", n, 0) & apply("<=", n, most)
            if name in self.variables and (misfit := when & ~fits) is not FALSE:
                # Every trial could succeed, so the variable's own check refuses so many of them.
                yield bound.Assign(misfit, span, ((name, n),))
        yield bound.Draw(when, span, name, law, law.bind(given, most))

    def _most_trials(self, name: str, call: tree.LawCall, trials: Expr) -> int:
        """The greatest count that the variable can hold."""
        if name not in self.variables:
            # A draw that is added to something has no domain of its own.
            counted = self.variables.get(trials.value) if trials.op == "var" else None
            high = trials.value if trials.constant else counted.high if counted else MAX_TRIALS
            return int(max(0, min(snapped(high), MAX_TRIALS))) if high < math.inf else MAX_TRIALS
        high = self.variables[name].high
        most = int(max(0, min(high, snapped(trials.value)) if trials.constant else high))
        if most > MAX_TRIALS:
            raise self.scope.model.source.error(
                call.span,
                f"`{call.name}` takes at most {MAX_TRIALS} trials, but `{name}` can reach {most}",
                "narrow its domain",
            )
        return most
