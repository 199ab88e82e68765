"""Runs the passes that turn a model's text into a checked model."""

from __future__ import annotations

from dataclasses import replace

from .. import tree
from ..diagnostics import Diagnostic, ModelError, Source
from ..syntax.builder import Require
from ..syntax.parser import parse_declarations
from ..syntax.reading import normalized
from ..syntax.report import Report, in_order
from ..syntax.tokens import tokenize
from ..walk import conjuncts, dependency_order, names_in, route, substituted
from .actions import check_actions
from .domains import check_domain
from .expressions import FAULTY, LET, Context, Expressions
from .laws import check_degradation, check_draw, check_life
from .lint import warn
from .names import Names
from .policies import check_policy
from .qualifying import qualified
from .types import (
    CLOCK,
    HIDDEN,
    MEASURE,
    NUMBER,
    NUMBERS,
    STATE,
    TRUTH,
    UNKNOWN,
    Facts,
    Place,
    constant,
    in_state,
    variable_type,
)

_START = Context(constant("a starting value"))


def parse(source: Source) -> tree.CheckedModel:
    """Reads and checks a model. Raises a ModelError that holds every error found."""
    source = normalized(source)
    tokens, comments = tokenize(source.text)
    report = Report(source, tokens)
    declarations = parse_declarations(tokens, comments, report)
    readable = not report.errors
    names = Names(qualified(declarations), report)
    expressions = Expressions(names, report)

    needs = _check_definitions(expressions)
    _check_dynamics(expressions)
    check_actions(expressions)
    policies = {name: check_policy(p, needs, expressions) for name, p in names.policies.items()}
    requirements = tuple(r for line in names.requires for r in _requirements(line, expressions))
    objective = names.objective
    if objective:
        _check_objective(objective, expressions)
    if readable:
        _check_complete(names, report)
    if report.errors or objective is None:
        raise report.failure()

    model = tree.CheckedModel(
        source=source,
        title=names.title.text if names.title else "",
        units=names.units,
        params={name: _typed(param, expressions) for name, param in names.params.items()},
        lets=names.lets,
        variables=names.variables,
        failed=names.failure.condition if names.failure else None,
        running_costs=tuple(names.running_costs),
        shocks=names.shocks,
        at_end=names.at_end,
        accounts=tuple(names.accounts),
        actions=names.actions,
        policies=policies,
        objective=objective,
        requirements=requirements,
        warnings=(),
        failure_hidden=bool(names.failure and names.failure.hidden),
        components={name: _with_failure(c, names) for name, c in names.components.items()},
        aggregates=expressions.aggregates,
    )
    if expressions.labels:
        model = replace(model, **substituted(vars(model), expressions.labels))
    warn(model, expressions.used, report)
    return replace(model, warnings=in_order(report.warnings), caveats=in_order(report.caveats))


def diagnose(source: Source) -> list[Diagnostic]:
    """A model's errors or, where it has none, its warnings."""
    try:
        return list(parse(source).warnings)
    except ModelError as error:
        return list(error.diagnostics)


def _check_definitions(expressions: Expressions) -> dict[str, list[str]]:
    """Checks params, lets and `failed`, each after those it uses. Returns what each one uses."""
    names, report = expressions.names, expressions.report
    needs = {name: names_in(param.value) for name, param in names.params.items()}
    for name, let in names.lets.items():
        hidden = set(let.parameters)
        needs[name] = [other for other in names_in(let.value) if other not in hidden]
    needs |= {name: names_in(failure.condition) for name, failure in names.failures.items()}

    def circular(cycle: list[str]) -> None:
        node = names.values.get(cycle[0]) or names.failures.get(cycle[0])
        span = report.find(node.span, cycle[0]) if node else None
        hint = "a value that builds on its own past is a `state` variable"
        if isinstance(node, tree.LetDef) and node.parameters:
            hint = "a let cannot call itself: use a formula or a list"
        report.error(span, f"`{cycle[0]}` is defined in terms of itself: {route(cycle)}", hint)

    order = dependency_order(needs, circular)
    for name in order:
        if name in names.params:
            expressions.known[name] = _check_param(names.params[name], expressions)
        elif name in names.lets:
            let = names.lets[name]
            facts = expressions.check(
                let.value, Context(LET, dict.fromkeys(let.parameters, FAULTY))
            )
            if let.parameters:
                expressions.functions.add(name)
            else:
                facts = facts._replace(depth=facts.depth + 1)
                expressions.known[name] = expressions.as_member(name, facts)
        else:
            failure, scope = names.failures[name], Context(Place("`failed when`", STATE | CLOCK))
            with expressions.within(failure.component):
                facts = expressions.check(failure.condition, scope, TRUTH)
            reads = facts.reads | STATE | HIDDEN if failure.hidden else facts.reads & ~HIDDEN
            facts = Facts(TRUTH, reads, facts.depth + 1, facts.terms)
            expressions.known[name] = expressions.as_member(name, facts)
    return {name: needs[name] for name in order}


def _with_failure(component: tree.ComponentDef, names: Names) -> tree.ComponentDef:
    if failure := names.failures.get(f"{component.name}.failed"):
        return replace(component, failed=failure.condition, failure_hidden=failure.hidden)
    return component


def _check_param(param: tree.ParamDef, expressions: Expressions) -> Facts:
    facts = expressions.check(param.value, Context(constant("a param")))
    if facts.type.kind == "label":
        hint = "write `let`, or make the param a number that indexes a list of labels"
        expressions.report.error(param.value.span, "a param cannot be a label", hint)
    return Facts(facts.type, depth=facts.depth + 1)


def _typed(param: tree.ParamDef, expressions: Expressions) -> tree.ParamDef:
    found = expressions.known[param.name].type
    return replace(param, truth=found.kind == "truth", dimensions=found.dimensions)


def _check_objective(objective: tree.ObjectiveDef, expressions: Expressions) -> None:
    if objective.discount_rate:
        expressions.check(objective.discount_rate, Context(constant("the discount rate")), NUMBER)
    if objective.horizon:
        expressions.check(objective.horizon, Context(constant("the horizon")), NUMBER)
    elif at_end := expressions.names.at_end:
        message = "`at end` needs a horizon, and this objective has none"
        hint = "write `minimize total cost over H` or `minimize discounted cost at r over H`"
        expressions.report.error(at_end.span, message, hint)


def _check_start(variable: tree.StateDef | tree.DegradationDef, expressions: Expressions) -> None:
    if isinstance(variable.start, tree.Random):
        check_draw(variable.start.law, variable, _START, expressions)
    elif variable.start:
        expressions.check(variable.start, _START, variable_type(variable))


def _check_rates(state: tree.StateDef, rates: tree.Expression, expressions: Expressions) -> None:
    expressions.check(rates, Context(Place("`rates`", STATE | CLOCK)), NUMBERS.listed)
    if state.domain.kind == "real":
        message = f"`{state.name}` is real, so it has no grades to jump between"
        hint = "give it whole numbers or labels, or declare it as a `degradation`"
        expressions.report.error(state.domain.span, message, hint)


def _check_dynamics(expressions: Expressions) -> None:
    names = expressions.names
    for component in names.components.values():
        if component.size:
            expressions.check(component.size, Context(constant("the number of members")), NUMBER)
    for name, variable in names.variables.items():
        with expressions.within(tree.owner_of(name)):
            _check_variable(variable, expressions)
    for name, shock in names.shocks.items():
        with expressions.within(tree.owner_of(name)):
            expressions.check(shock.rate, Context(Place("a shock's rate", STATE | CLOCK)), NUMBER)
    scope = Context(in_state("a running cost"))
    for cost in names.running_costs:
        with expressions.within(cost.component):
            expressions.check(cost.rate, scope, NUMBER)
            expressions.condition(cost.when, scope)


def _check_variable(variable: tree.Variable, expressions: Expressions) -> None:
    hazard = Context(Place("a hazard", STATE | CLOCK))
    match variable:
        case tree.StateDef():
            check_domain(variable.domain, Context(constant("a domain")), expressions)
            _check_start(variable, expressions)
            if variable.rates:
                _check_rates(variable, variable.rates, expressions)
        case tree.DegradationDef():
            check_degradation(variable, expressions)
            _check_start(variable, expressions)
        case tree.HazardDef(rate=tree.Life() as life):
            check_life(life, hazard, expressions)
        case tree.HazardDef(rate=rate) if not isinstance(rate, tree.Life):
            expressions.check(rate, hazard, NUMBER)


def _requirements(line: Require, expressions: Expressions) -> list[tree.RequirementDef]:
    """One for each comparison that `and` joins."""
    report, scope = expressions.report, Context(Place("`require`", MEASURE))
    requirements = []
    for part in conjuncts(line.condition):
        if not (isinstance(part, tree.Binary) and part.operator in ("<", "<=", ">", ">=")):
            hint = "write it as in `require availability >= 0.99`"
            report.error(part.span, "a requirement compares with `<=` or `>=`", hint)
            continue
        sides = [expressions.check(side, scope, NUMBER) for side in (part.left, part.right)]
        if not any(side.reads or side.type == UNKNOWN for side in sides):
            hint = "constrain `availability`, `rate(account)` or `frequency(action)`"
            report.error(part.span, "this requirement does not depend on the policy", hint)
        text = report.written(part.span)
        requirements.append(
            tree.RequirementDef(
                part.span, part.left, "<=" if "<" in part.operator else ">=", part.right, text
            )
        )
    return requirements


def _check_complete(names: Names, report: Report) -> None:
    for present, what, example in (
        (names.actions_of(""), "action", "action wait { run 1 }"),
        (names.policies, "policy", "policy best optimal"),
        (names.objective, "objective", "minimize cost rate"),
    ):
        if not present:
            report.error(None, f"the model has no {what}", f"add one, such as `{example}`")
