"""Builds a System from a checked model, a policy and the values of its params."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from ...dsl import tree
from ...dsl.diagnostics import CbmError, Span
from ...dsl.tree import Value
from ..expressions.expr import (
    TRUE,
    Expr,
    node,
    var,
)
from ..expressions.names import internal
from ..ir import system as bound
from ..ir.beliefs import as_if_seen, needs_belief, with_decisions
from ..ir.system import System
from .choices import with_choices
from .dynamics import (
    check_runs,
    with_growth_capped,
)
from .overrides import Choices, did_you_mean
from .scope import DecisionScope, Scope
from .variables import VariableBinder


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
        self._own = VariableBinder(self.scope, policy)

    def system(self) -> System:
        model, policy, scope = self.model, self.policy, self.scope
        # These come first, so that no expression has to work one out from deep within itself.
        tunables = {tune.name: self.choices.tunable(tune.name) for tune in policy.tunes}
        rules = None if policy.optimal else tuple(self._rule(rule) for rule in policy.rules)
        chosen = set(policy.using) if rules is None else {rule.action for rule in rules}
        system = replace(
            self._own.unmaintained,
            params=_params(model, self.choices),
            tunables=tunables,
            running_costs=self._running_costs(self._own),
            components={name: self._component(name) for name in model.components},
            opening=self._own.statements.opening(),
            at_end=self._own.statements.body(model.at_end.body) if model.at_end else (),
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
        return with_choices(system, model) if model.components else with_growth_capped(system)

    def _hidden(self, system: System) -> frozenset[str]:
        hidden = self.model.hidden
        return hidden | {clock for clock, start in system.delays.items() if start.reads & hidden}

    def _with_hidden(self, system: System) -> System:
        hidden = self._hidden(system).union(*[c.member.hidden for c in system.components.values()])
        system = replace(system, hidden=hidden, failure_hidden=self.model.failure_hidden)
        return system if needs_belief(system) else with_decisions(system, as_if_seen)

    def _condition(self, when: tree.Expression | None, local: dict[str, Expr]) -> Expr:
        return self.deciding.scalar(when, local) if when else TRUE

    def _life_function(self, name: str, arguments: tuple[Expr, ...], span: Span) -> Expr:
        owner, function = tree.owner_of(name), tree.own_name(name)
        own = self._own.components[owner] if owner else self._own
        try:
            if own.in_shock:
                raise CbmError("the remaining life is computed from the shocks")
            life = own.life
        except CbmError as error:
            raise self.model.source.error(span, f"`{function}` cannot be used: {error}") from None
        return node(function, (*map(var, life.reads), *arguments), life)

    def _running_costs(self, own: VariableBinder) -> tuple[bound.RunningCost, ...]:
        return tuple(
            bound.RunningCost(cost.account, own.statements.running_rate(cost), cost.span)
            for cost in own.statements.running_costs
        )

    def _component(self, name: str) -> bound.Component:
        own, declared = self._own.components[name], self.model.components[name]
        each = next((each for each in self.policy.each if each.component == name), None)
        actions = {
            n: bound.Action(
                n, (), TRUE if a.parameters else self._condition(a.when, {}), (), a.span
            )
            for n, a in self.model.actions.items()
            if tree.owner_of(n) == name
        }
        member = replace(own.unmaintained, actions=actions, running_costs=self._running_costs(own))
        check_runs(member)
        return bound.Component(
            name,
            self.scope.members(name).size,
            replace(member, hidden=self._hidden(member), failure_hidden=declared.failure_hidden),
            tuple(own.statements.variables),
            self.scope.index_of(name),
            declared.span,
            tuple(map(self._rule, each.rules)) if each else (),
            self.deciding.scalar(each.by) if each and each.by else None,
        )

    def _rule(self, rule: tree.RuleDef) -> bound.Rule:
        arguments = tuple(self.deciding.scalar(argument) for argument in rule.arguments)
        return bound.Rule(self._condition(rule.when, {}), rule.action, arguments, rule.span)

    def _action(self, action: tree.ActionDef) -> bound.Action:
        parameters = []
        for parameter in action.parameters:
            domain = parameter.domain
            low, high = self._own.limits(domain, self.deciding) if domain else (None, None)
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
        body = self._own.statements.body(action.body, local)
        when = self._condition(action.when, local)
        return bound.Action(action.name, tuple(parameters), when, body, action.span)
