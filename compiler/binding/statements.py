"""Binds statements. `do` is written out, and so is each form that simpler statements can say."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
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


def choosable(model: tree.CheckedModel, choose: tree.ChooseStatement) -> dict[int, tree.ActionDef]:
    """By their positions among the component's actions."""
    own = [a for name, a in model.actions.items() if tree.owner_of(name) == choose.component]
    return {
        position: action
        for position, action in enumerate(own)
        if (action.name in choose.using if choose.using else not action.parameters)
    }


@dataclass(frozen=True)
class StatementBinder:
    scope: Scope
    variables: Mapping[str, Variable]
    delays: Mapping[str, Expr]
    discount_rate: float
    horizon: float
    owner: str = ""  # the component whose statements these are
    components: Mapping[str, StatementBinder] = field(default_factory=dict)

    def body(
        self, statements: Sequence[tree.Statement], local: Locals | None = None
    ) -> tuple[bound.Statement, ...]:
        return tuple(self._with_delays(self._body(statements, local or {}, TRUE)))

    def opening(self) -> tuple[bound.Statement, ...]:
        span = self.scope.model.objective.span
        members = self._on_each(span, lambda own: own.opening())
        return (*self._random_starts(self.variables, TRUE), *members)

    @property
    def running_costs(self) -> list[tree.RunningCostDef]:
        return [cost for cost in self.scope.model.running_costs if cost.component == self.owner]

    def _on_members(
        self, component: str, span: Span, body: Iterable[bound.Statement]
    ) -> Iterator[bound.Statement]:
        if body := tuple(self.components[component]._with_delays(body)):
            yield bound.OnMembers(TRUE, span, (), component, body)

    def _on_each(
        self, span: Span, body: Callable[[StatementBinder], Iterable[bound.Statement]]
    ) -> Iterator[bound.Statement]:
        for component, own in self.components.items():
            yield from self._on_members(component, span, body(own))

    def _held(self, value: Expr, name: str, span: Span) -> Generator[bound.Statement, None, Expr]:
        """Keeps a value for members to read: they see no other member, and may change it."""
        if value.constant:
            return value
        yield bound.Assign(TRUE, span, ((internal("held", name), value),))
        return var(internal("held", name))

    def _choose(self, statement: tree.ChooseStatement, when: Expr) -> Iterator[bound.Statement]:
        component, span = statement.component, statement.span
        when, own = (yield from self._held(when, "when", span)), self.components[component]
        body: list[bound.Statement] = []
        for position, action in choosable(self.scope.model, statement).items():
            given = when & apply("==", var(bound.choice_of(component)), position)
            body += own._body(action.body, {}, given)
        yield from self._on_members(component, span, body)

    def condition(self, when: tree.Expression | None, local: Locals) -> Expr:
        return self.scope.scalar(when, local) if when else TRUE

    def running_rate(self, cost: tree.RunningCostDef) -> Expr:
        return choose(self.condition(cost.when, {}), self.scope.scalar(cost.rate), ZERO)

    def _with_delays(self, body: Iterable[bound.Statement]) -> Iterator[bound.Statement]:
        """A delay's clock returns to 0 wherever its condition may have turned false."""
        for statement in body:
            yield statement
            yield from self._delays_after(statement)
            yield from self._on_each(
                statement.span, partial(StatementBinder._delays_after, statement=statement)
            )

    def _delays_after(self, statement: bound.Statement) -> Iterator[bound.Statement]:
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
                if any(
                    cost.including_stops and cost.component
                    for cost in self.scope.model.running_costs
                ):
                    length = yield from self._held(
                        choose(when, scalar(duration), ZERO), "length", span
                    )
                    yield from self._on_each(span, lambda own: own._costs_of_stop(length, TRUE))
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
                if self.components:
                    when = yield from self._held(when, "when", span)
                yield from self._reset(list(self.variables), when, span)
                yield from self._on_each(
                    span, lambda own: own._reset(list(own.variables), when, span)
                )
            case tree.ChooseStatement():
                yield from self._choose(statement, when)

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
        given = {n: var(name) for n, name in names.items()}
        if (component := tree.owner_of(called.name)) == self.owner:
            yield from self._body(called.body, given, when)
            return
        if do.member:
            position = self.scope.position(component, do.member, local)
            position = yield from self._held(position, "position", do.span)
            when &= apply("==", var(self.scope.index_of(component)), position)
        body = self.components[component]._body(called.body, given, when)
        yield from self._on_members(component, do.span, body)

    def _reset(self, names: Sequence[str], when: Expr, span: Span) -> Iterator[bound.Statement]:
        if when is not TRUE and any(self._random_starts(names, TRUE)):
            guard = internal(f"guard {self.owner}".strip())
            yield bound.Assign(TRUE, span, ((guard, when),))
            when = var(guard)
        yield bound.Assign(when, span, tuple((n, const(self.variables[n].start)) for n in names))
        yield from self._random_starts(names, when)

    def _random_starts(self, names: Iterable[str], when: Expr) -> Iterator[bound.Statement]:
        for name in names:
            start = getattr(self.scope.model.variables.get(name), "start", None)
            if isinstance(start, tree.Random):
                yield from self._draw(name, start.law, when, start.span, {})
            elif start and (value := self.scope.scalar(start)).reads:  # it reads `index`
                yield bound.Assign(when, start.span, ((name, value),))

    def _costs_of_stop(self, length: Expr, when: Expr) -> Iterator[bound.Statement]:
        if math.isfinite(self.horizon):
            length = apply("min", length, apply("max", const(self.horizon) - var(ELAPSED), 0))
        if rate := self.discount_rate:
            length = apply("expm1", length * -rate) / -rate
        for cost in self.running_costs:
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
