"""Builds a System from a checked model, a policy and the values of its params."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ...dsl import tree
from ...dsl.diagnostics import CbmError, Span
from ...dsl.limits import MAX_TRIALS
from ...dsl.tree import Value
from ..expressions.expr import (
    FALSE,
    ONE,
    TRUE,
    ZERO,
    Expr,
    apply,
    choose,
    const,
    node,
    var,
)
from ..expressions.names import internal
from ..ir import system as bound
from ..ir.system import System, Variable
from ..laws.distribution import Continuous
from ..laws.registry import distribution, wear_law
from .overrides import Choices, did_you_mean
from .scope import Locals, Scope, snapped

if TYPE_CHECKING:
    from ..integrals.remaining_life import RemainingLife


def bind(
    model: tree.CheckedModel,
    policy: str | None = None,
    overrides: Mapping[str, Value] | None = None,
    decisions: Mapping[str, Value] | None = None,
) -> System:
    """`overrides` are the user's and pin a tuned variable; `decisions` are a search's."""
    name = next(iter(model.policies)) if policy is None else policy
    if name not in model.policies:
        advice = did_you_mean(str(name), list(model.policies), "policies")
        raise CbmError(f"{model.source.name} has no policy `{name}`. {advice}")
    return _Binder(model, model.policies[name], overrides or {}, decisions or {}).system()


def param_values(model: tree.CheckedModel, overrides: Mapping[str, Value]) -> dict[str, Value]:
    return _params(model, Choices(model, {}, overrides, {}))


def _params(model: tree.CheckedModel, choices: Choices) -> dict[str, Value]:
    scope = Scope(model, choices)
    return {
        name: scope.value(param.value, param.truth) if (given := choices(name)) is None else given
        for name, param in model.params.items()
    }


class _Binder:
    def __init__(
        self,
        model: tree.CheckedModel,
        policy: tree.PolicyDef,
        overrides: Mapping[str, Value],
        decisions: Mapping[str, Value],
    ) -> None:
        self.model = model
        self.policy = policy
        self.choices = Choices(model, {t.name: t for t in policy.tunes}, overrides, decisions)
        self.scope = Scope(model, self.choices, self._life_function)

    def system(self) -> System:
        model, policy, scope = self.model, self.policy, self.scope
        # These come first, so that no expression has to work one out from deep within itself.
        tunables = {tune.name: self.choices.tunable(tune.name) for tune in policy.tunes}
        rules = None if policy.optimal else tuple(self._rule(rule) for rule in policy.rules)
        chosen = set(policy.using) if rules is None else {rule.action for rule in rules}
        return replace(
            self._unmaintained,
            params=_params(model, self.choices),
            tunables=tunables,
            running_costs=tuple(
                bound.RunningCost(
                    cost.account,
                    choose(self._condition(cost.when, {}), scope.scalar(cost.rate), ZERO),
                    cost.span,
                )
                for cost in model.running_costs
            ),
            actions={n: self._action(action) for n, action in model.actions.items() if n in chosen},
            rules=rules,
            requirements=tuple(
                bound.Requirement(
                    r.text, scope.scalar(r.left), r.operator, scope.scalar(r.right), r.span
                )
                for r in model.requirements
            ),
        )

    @cached_property
    def _unmaintained(self) -> System:
        """The system without its actions: all that remaining life depends on."""
        model, objective = self.model, self.model.objective
        argument = self.scope.number(objective.argument) if objective.argument else 0.0
        if objective.argument and argument <= 0:
            what = "discount rate" if objective.kind == "discounted" else "horizon"
            raise model.source.error(
                objective.argument.span,
                f"the {what} must be above 0, but is {argument:g}",
                "for the long run without discounting, write `minimize cost rate`",
            )
        declared = model.variables.values()
        return System(
            source=model.source,
            policy=self.policy.name,
            policy_span=self.policy.span,
            params={},
            tunables={},
            variables=self._variables,
            processes={
                d.name: self._process(d) for d in declared if isinstance(d, tree.DegradationDef)
            },
            hazards={
                h.name: bound.Hazard(h.name, self.scope.scalar(h.rate), h.span)
                for h in declared
                if isinstance(h, tree.HazardDef)
            },
            failed=self.scope.scalar(model.failed) if model.failed else FALSE,
            running_costs=(),
            accounts=model.accounts,
            actions={},
            rules=None,
            criterion=objective.kind,
            discount_rate=argument if objective.kind == "discounted" else 0.0,
            horizon=argument if objective.kind == "total" else math.inf,
            requirements=(),
        )

    @cached_property
    def _life(self) -> RemainingLife:
        from ..integrals.remaining_life import RemainingLife

        return RemainingLife(self._unmaintained)

    def _life_function(self, name: str, arguments: tuple[Expr, ...], span: Span) -> Expr:
        try:
            life = self._life
        except CbmError as error:
            raise self.model.source.error(span, f"`{name}` cannot be used: {error}") from None
        return node(name, (*map(var, life.reads), *arguments), life)

    @cached_property
    def _variables(self) -> dict[str, Variable]:
        return {name: self._variable(v) for name, v in self.model.variables.items()}

    def _variable(self, declared: tree.Variable) -> Variable:
        name, span, number = declared.name, declared.span, self.scope.number
        if isinstance(declared, tree.ClockDef):
            return Variable(name, "clock", 0.0, span=span)
        if isinstance(declared, tree.HazardDef):
            return Variable(name, "hazard", 0.0, 0.0, 1.0, span=span)
        if isinstance(declared, tree.DegradationDef):
            start = number(declared.start) if declared.start else 0.0
            return Variable(name, "degradation", start, span=span)
        domain, start = declared.domain, number(declared.start)
        low, high = (
            default if limit is None else limit.value
            for limit, default in zip(self._limits(domain), (-math.inf, math.inf), strict=True)
        )
        whole = domain.kind != "real"
        if whole:
            low, high, start = snapped(low), snapped(high), snapped(start)
        if whole and not (low.is_integer() and high.is_integer()):
            raise self.model.source.error(
                domain.span,
                f"`{name}` takes whole numbers, but its domain is {low:g}..{high:g}",
                "write `real` before the range for a variable that takes any value",
            )
        if low > high:
            raise self.model.source.error(
                domain.span, f"`{name}` has an empty domain: {low:g}..{high:g}"
            )
        if not low <= start <= high or (whole and not start.is_integer()):
            raise self.model.source.error(
                declared.start.span,
                f"`{name}` starts at {start:g}, outside its domain {low:g}..{high:g}",
            )
        return Variable(name, domain.kind, start, low, high, domain.labels, span)

    def _limits(self, domain: tree.Domain, fixed: bool = True) -> tuple[Expr | None, Expr | None]:
        if domain.kind in ("bool", "enum"):
            return ZERO, const(len(domain.labels) - 1) if domain.labels else ONE
        if domain.low is None or domain.high is None:
            return None, None
        if fixed:
            return const(self.scope.number(domain.low)), const(self.scope.number(domain.high))
        return self.scope.scalar(domain.low), self.scope.scalar(domain.high)

    def _process(self, declared: tree.DegradationDef) -> bound.Process:
        given = {name: self.scope.scalar(e) for name, e in declared.law.arguments.items()}
        law = wear_law(declared.law.name)
        return bound.Process(declared.name, law, *law.bind(given), declared.law.span)

    def _condition(self, when: tree.Expression | None, local: Locals) -> Expr:
        return self.scope.scalar(when, local) if when else TRUE

    def _rule(self, rule: tree.RuleDef) -> bound.Rule:
        arguments = tuple(self.scope.scalar(argument) for argument in rule.arguments)
        return bound.Rule(self._condition(rule.when, {}), rule.action, arguments, rule.span)

    def _action(self, action: tree.ActionDef) -> bound.Action:
        parameters = []
        for parameter in action.parameters:
            domain = parameter.domain
            low, high = self._limits(domain, fixed=False) if domain else (None, None)
            parameters.append(
                bound.Parameter(
                    parameter.name,
                    internal(f"{action.name}.{parameter.name}"),
                    domain.kind if domain else "real",
                    low,
                    high,
                    domain.labels if domain else (),
                )
            )
        local = {p.name: var(p.local) for p in parameters}
        body = tuple(self._body(action, TRUE))
        when = self._condition(action.when, local)
        return bound.Action(action.name, tuple(parameters), when, body, action.span)

    def _body(self, action: tree.ActionDef, outer: Expr) -> Iterator[bound.Statement]:
        local = {p.name: var(internal(f"{action.name}.{p.name}")) for p in action.parameters}
        for statement in action.body:
            when, span = outer & self._condition(statement.when, local), statement.span
            if when is FALSE:
                continue
            if isinstance(statement, tree.DrawStatement):
                yield from self._draw(statement, when, local)
                continue
            if not isinstance(statement, tree.DoStatement):
                yield self._statement(statement, when, local)
                continue
            called = self.model.actions[statement.action]
            values = [
                (internal(f"{called.name}.{parameter.name}"), self.scope.scalar(argument, local))
                for parameter, argument in zip(called.parameters, statement.arguments, strict=True)
            ]
            if when is not TRUE:
                # The condition is read once, though the body may change what it reads.
                values.append((internal("do", called.name), when))
                when = var(internal("do", called.name))
            if values:
                yield bound.Assign(TRUE, span, tuple(values))
            yield from self._body(called, when)

    def _statement(self, statement: tree.Statement, when: Expr, local: Locals) -> bound.Statement:
        span = statement.span

        def scalar(syntax: tree.Expression) -> Expr:
            return self.scope.scalar(syntax, local)

        match statement:
            case tree.RunStatement():
                return bound.Run(when, span, scalar(statement.duration), statement.until_failed)
            case tree.StopStatement():
                return bound.Stop(when, span, scalar(statement.duration))
            case tree.CostStatement():
                return bound.Cost(when, span, statement.account, scalar(statement.amount))
            case tree.AssignStatement():
                return bound.Assign(when, span, ((statement.name, scalar(statement.value)),))
        names = statement.names if isinstance(statement, tree.ResetStatement) else self._variables
        return bound.Assign(when, span, tuple((n, const(self._variables[n].start)) for n in names))

    def _draw(
        self, draw: tree.DrawStatement, when: Expr, local: Locals
    ) -> Iterator[bound.Statement]:
        law = distribution(draw.law.name)
        given: dict[str, Any] = {
            name: self.scope.argument(e, local) for name, e in draw.law.arguments.items()
        }
        if isinstance(law, Continuous):
            yield bound.Draw(when, draw.span, draw.name, law, law.bind(given))
            return
        most = 0
        if (n := law.trials(given)) is not None:
            most = self._most_trials(draw, n)
            fits = apply("==", n, apply("floor", n)) & apply(">=", n, 0) & apply("<=", n, most)
            if (misfit := when & ~fits) is not FALSE:
                # Every trial could succeed, so the variable's own check refuses so many of them.
                yield bound.Assign(misfit, draw.span, ((draw.name, n),))
        yield bound.Draw(when, draw.span, draw.name, law, law.bind(given, most))

    def _most_trials(self, draw: tree.DrawStatement, trials: Expr) -> int:
        """The greatest count that the variable can hold."""
        high = self._variables[draw.name].high
        most = int(max(0, min(high, snapped(trials.value)) if trials.constant else high))
        if most > MAX_TRIALS:
            raise self.model.source.error(
                draw.law.span,
                f"`{draw.law.name}` takes at most {MAX_TRIALS} trials, "
                f"but `{draw.name}` can reach {most}",
                "narrow its domain",
            )
        return most
