"""Builds a System from a checked model, a policy and the values of its params."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from ...dsl import tree
from ...dsl.diagnostics import CbmError, Span
from ...dsl.tree import Value
from ..expressions.expr import (
    FALSE,
    ONE,
    TRUE,
    ZERO,
    Expr,
    const,
    node,
    var,
)
from ..expressions.names import internal
from ..ir import system as bound
from ..ir.beliefs import as_if_seen, needs_belief, with_decisions
from ..ir.system import System, Variable
from ..laws.distribution import Continuous
from ..laws.registry import distribution
from .dynamics import (
    bind_chain,
    bind_hazard,
    bind_process,
    check_runs,
    checked_arguments,
    with_growth_capped,
    with_moving_followers,
)
from .overrides import Choices, did_you_mean
from .scope import DecisionScope, Scope, snapped
from .statements import StatementBinder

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
        self.deciding = DecisionScope(self.scope) if model.hidden else self.scope
        self._in_shock = False

    def system(self) -> System:
        model, policy, scope = self.model, self.policy, self.scope
        # These come first, so that no expression has to work one out from deep within itself.
        tunables = {tune.name: self.choices.tunable(tune.name) for tune in policy.tunes}
        rules = None if policy.optimal else tuple(self._rule(rule) for rule in policy.rules)
        chosen = set(policy.using) if rules is None else {rule.action for rule in rules}
        system = replace(
            self._unmaintained,
            params=_params(model, self.choices),
            tunables=tunables,
            running_costs=tuple(
                bound.RunningCost(cost.account, self._statements.running_rate(cost), cost.span)
                for cost in model.running_costs
            ),
            opening=self._statements.opening(),
            at_end=self._statements.body(model.at_end.body) if model.at_end else (),
            actions={n: self._action(action) for n, action in model.actions.items() if n in chosen},
            rules=rules,
            requirements=tuple(
                bound.Requirement(
                    r.text, scope.scalar(r.left), r.operator, scope.scalar(r.right), r.span
                )
                for r in model.requirements
            ),
        )
        if model.hidden:
            system = self._with_hidden(system)
        check_runs(system)
        return with_growth_capped(system)

    def _with_hidden(self, system: System) -> System:
        hidden = self.model.hidden
        hidden |= {clock for clock, start in system.delays.items() if start.reads & hidden}
        system = replace(system, hidden=hidden, failure_hidden=self.model.failure_hidden)
        return system if needs_belief(system) else with_decisions(system, as_if_seen)

    def _condition(self, when: tree.Expression | None, local: dict[str, Expr]) -> Expr:
        return self.deciding.scalar(when, local) if when else TRUE

    @cached_property
    def _statements(self) -> StatementBinder:
        objective = self.model.objective
        rate = self._positive(objective.discount_rate, "discount rate") or 0.0
        horizon = self._positive(objective.horizon, "horizon") or math.inf
        return StatementBinder(self.scope, self._variables, self._hazards[1], rate, horizon)

    def _positive(self, syntax: tree.Expression | None, what: str) -> float | None:
        if syntax is None:
            return None
        if (number := self.scope.number(syntax)) <= 0:
            raise self.model.source.error(
                syntax.span,
                f"the {what} must be above 0, but is {number:g}",
                "for the long run without discounting, write `minimize cost rate`",
            )
        return number

    @cached_property
    def _hazards(self) -> tuple[dict[str, bound.Hazard], dict[str, Expr]]:
        """And the clocks of their delays."""
        declared = [v for v in self.model.variables.values() if isinstance(v, tree.HazardDef)]
        found = [bind_hazard(hazard, self.scope) for hazard in declared]
        delays = {clock: start for _, own in found for clock, start in own.items()}
        return {hazard.name: hazard for hazard, _ in found}, delays

    @cached_property
    def _unmaintained(self) -> System:
        """The system without its actions: all that remaining life depends on."""
        model, scope, statements = self.model, self.scope, self._statements
        declared = model.variables.values()
        self._in_shock = True
        shocks = tuple(
            bound.Shock(shock.name, rate, statements.body(shock.body), shock.span)
            for shock in model.shocks.values()
            if (rate := scope.scalar(shock.rate)) is not ZERO
        )
        self._in_shock = False
        system = System(
            source=model.source,
            policy=self.policy.name,
            policy_span=self.policy.span,
            params={},
            tunables={},
            variables=self._variables,
            processes={
                d.name: bind_process(d, scope)
                for d in declared
                if isinstance(d, tree.DegradationDef)
            },
            hazards=self._hazards[0],
            failed=scope.scalar(model.failed) if model.failed else FALSE,
            running_costs=(),
            accounts=model.accounts,
            actions={},
            rules=None,
            objective=model.objective.kind,
            discount_rate=statements.discount_rate,
            horizon=statements.horizon,
            requirements=(),
            chains={
                s.name: bind_chain(self._variables[s.name], s.rates, scope)
                for s in declared
                if isinstance(s, tree.StateDef) and s.rates
            },
            shocks=shocks,
            delays=self._hazards[1],
            opening=(),
            at_end=(),
        )
        return with_moving_followers(system)

    @cached_property
    def _life(self) -> RemainingLife:
        from ..integrals.remaining_life import RemainingLife

        return RemainingLife(self._unmaintained)

    def _life_function(self, name: str, arguments: tuple[Expr, ...], span: Span) -> Expr:
        try:
            if self._in_shock:
                raise CbmError("the remaining life is computed from the shocks")
            life = self._life
        except CbmError as error:
            raise self.model.source.error(span, f"`{name}` cannot be used: {error}") from None
        return node(name, (*map(var, life.reads), *arguments), life)

    @cached_property
    def _variables(self) -> dict[str, Variable]:
        declared = {name: self._variable(v) for name, v in self.model.variables.items()}
        return declared | {clock: Variable(clock, "clock", 0.0) for clock in self._hazards[1]}

    def _start(
        self, start: tree.Expression, low: float = -math.inf, high: float = math.inf
    ) -> float:
        """One that is drawn has a stand-in, for what needs a single starting state."""
        if not isinstance(start, tree.Random):
            return self.scope.number(start)
        if not isinstance(distribution(start.law.name), Continuous):
            return min(max(0.0, low), high)
        law, arguments = checked_arguments(start.law, self.scope)
        median = float(law.quantile(0.5, *[argument.value for argument in arguments]))
        return min(max(median, low), high)

    def _variable(self, declared: tree.Variable) -> Variable:
        name, span = declared.name, declared.span
        if isinstance(declared, tree.ClockDef):
            return Variable(name, "clock", 0.0, span=span)
        if isinstance(declared, tree.HazardDef):
            return Variable(name, "hazard", 0.0, 0.0, 1.0, span=span)
        if isinstance(declared, tree.DegradationDef):
            start = self._start(declared.start) if declared.start else 0.0
            return Variable(name, "degradation", start, span=span)
        domain = declared.domain
        low, high = (
            default if limit is None else limit.value
            for limit, default in zip(self._limits(domain), (-math.inf, math.inf), strict=True)
        )
        whole, start = domain.kind != "real", self._start(declared.start, low, high)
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
        return self.deciding.scalar(domain.low), self.deciding.scalar(domain.high)

    def _rule(self, rule: tree.RuleDef) -> bound.Rule:
        arguments = tuple(self.deciding.scalar(argument) for argument in rule.arguments)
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
        body = self._statements.body(action.body, local)
        when = self._condition(action.when, local)
        return bound.Action(action.name, tuple(parameters), when, body, action.span)
