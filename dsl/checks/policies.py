"""Checks policies: their tuned variables, their rules and the actions that they may choose."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from .. import tree
from ..limits import MAX_RULES, MAX_TUNED_ITEMS, MAX_TUNES
from ..prose import plural
from ..walk import dependency_order, literal, names_in, route
from .actions import check_choice, report_unknown_action
from .domains import check_domain
from .expressions import Context, Expressions
from .types import NUMBER, Facts, Type, common, constant, domain_type, in_decision


def check_policy(
    policy: tree.PolicyDef, needs: Mapping[str, list[str]], expressions: Expressions
) -> tree.PolicyDef:
    """`needs` holds the names that each param and let mentions."""
    if policy.optimal:
        return _check_optimal(policy, expressions)
    names, report = expressions.names, expressions.report
    if len(policy.tunes) > MAX_TUNES:
        raise report.fatal(policy.span, f"a policy can have at most {MAX_TUNES} tuned variables")
    tunes: dict[str, tree.TuneDef] = {}
    for tune in policy.tunes:
        free = tune.name in names.params or names.is_new(tune.name, tune, names.values)
        if free and names.is_new(tune.name, tune, tunes):
            tunes[tune.name] = tune
    local = {name: Facts(_type(tune)) for name, tune in tunes.items() if name not in names.params}
    for tune in tunes.values():
        _check_tune(tune, local, expressions)
    policy = replace(policy, tunes=_ordered(tunes, needs, expressions))

    scope, each = Context(in_decision("a rule"), local), {}
    for block in policy.each:
        if not expressions.is_component(block.component, report.find(block.span, block.component)):
            continue
        if block.component in each:
            report.error(block.span, f"this policy has two `each {block.component}`", "join them")
        with expressions.within(block.component, deciding=True):
            # Labels and conditions have an order too.
            if block.by and expressions.check(block.by, scope).type.dimensions:
                report.error(block.by.span, "`by` takes one value for each member, not a list")
            rules = _check_rules(block, f"`each {block.component}`", scope, expressions)
        each[block.component] = replace(block, rules=rules)
    rules = _check_rules(policy, f"the policy `{policy.name}`", scope, expressions)
    return replace(policy, rules=rules, each=tuple(each.values()))


def _check_rules(
    block: tree.PolicyDef | tree.EachDef, subject: str, scope: Context, expressions: Expressions
) -> tuple[tree.RuleDef, ...]:
    """Returns those that can be reached."""
    report = expressions.report
    if len(block.rules) > MAX_RULES:
        raise report.fatal(block.span, f"a policy can have at most {MAX_RULES} rules")
    for rule in block.rules:
        expressions.condition(rule.when, scope)
        check_choice(rule, scope, expressions)
    last = next((at for at, rule in enumerate(block.rules) if rule.when is None), None)
    if last is None:
        if not any(word.lower() in ("else", "otherwise") for word in report.unread_words):
            hint = "end it with `else: action`, for the states that no other rule covers"
            report.error(block.span, f"{subject} has no `else` rule", hint)
        return block.rules
    line = block.rules[last].span.line
    for rule in block.rules[last + 1 :]:
        message = f"this rule is unreachable: it follows the `else` on line {line}"
        report.warn(rule.span, message, "put `else` last")
    return block.rules[: last + 1]


def _check_optimal(policy: tree.PolicyDef, expressions: Expressions) -> tree.PolicyDef:
    actions, report = expressions.names.actions_of(""), expressions.report
    using = tuple(dict.fromkeys(policy.using or actions))
    expressions.count(len(using), policy.span)
    for name in using:
        if name not in actions:
            report_unknown_action(report.find(policy.span, name, "using"), name, expressions)
            continue
        for parameter in actions[name].parameters:
            domain = parameter.domain
            if domain is None or (domain.kind == "real" and domain.low is None):
                message = f"an optimal policy chooses `{parameter.name}`, so it needs a range"
                hint = f"write `{parameter.name}: real 0..10`, or leave `{name}` out with `using`"
                report.error(parameter.span, message, hint)
    return replace(policy, using=using)


def _type(tune: tree.TuneDef) -> Type:
    item = domain_type(tune.domain)
    return item.listed if tune.length else item


def _check_tune(tune: tree.TuneDef, local: Mapping[str, Facts], expressions: Expressions) -> None:
    report, domain = expressions.report, tune.domain
    if domain.kind == "real" and domain.low is None:
        message = f"the search needs a range for `{tune.name}`"
        report.error(domain.span, message, "give one, as in `real 0..10`")
    check_domain(domain, Context(constant("a search range"), local), expressions)
    if tune.length:
        expressions.check(tune.length, Context(constant("a vector's length"), local), NUMBER)
        length = literal(tune.length)
        if length is not None and (length % 1 or not 0 <= length <= MAX_TUNED_ITEMS):
            message = f"a vector's length is a whole number, at most {MAX_TUNED_ITEMS:,}"
            report.error(tune.length.span, message)
        elif isinstance(tune.value, tree.ListOf) and length not in (None, len(tune.value.items)):
            given = plural(len(tune.value.items), "value")
            report.error(
                tune.value.span, f"`{tune.name}` has length {length:g}, but this gives {given}"
            )
        if domain.kind in ("bool", "enum"):
            report.error(
                domain.span, "a tuned vector holds numbers", "write a range, such as `0..1`"
            )
    elif tune.increasing:
        hint = f"give it a length, as in `tune {tune.name}[3]: ...`"
        report.error(
            report.find(tune.span, "increasing"), "only a vector can be `increasing`", hint
        )
    if tune.value:
        # Results give a label as its position, and that can be written back.
        position = domain.kind == "enum" and literal(tune.value) in range(len(domain.labels))
        wanted = NUMBER if position else _type(tune)
        expressions.check(tune.value, Context(constant("a tuned value"), local), wanted)
    param = expressions.known.get(tune.name)
    if param and not common(param.type, _type(tune)):
        message = f"the param `{tune.name}` is {param.type}, but it is tuned as {_type(tune)}"
        hint = (
            f"tune a list as `tune {tune.name}[length]: ...`" if param.type.dimensions == 1 else ""
        )
        report.error(tune.span, message, hint)


def _ordered(
    tunes: Mapping[str, tree.TuneDef], needs: Mapping[str, list[str]], expressions: Expressions
) -> tuple[tree.TuneDef, ...]:
    """The search sets tuned variables one after another, so their ranges cannot form a cycle."""
    graph = {name: _rests_on(tune, tunes, needs, expressions) for name, tune in tunes.items()}

    def circular(cycle: list[str]) -> None:
        message = f"the range or value of `{cycle[0]}` depends on itself: {route(cycle)}"
        hint = "give one of them bounds that do not depend on a tuned variable"
        expressions.report.error(tunes[cycle[0]].span, message, hint)

    after: dict[str, tuple[str, ...]] = {}
    for name in dependency_order(graph, circular):
        earlier = (first for other in graph[name] for first in (*after.get(other, ()), other))
        after[name] = tuple(dict.fromkeys(earlier))
    return tuple(replace(tune, after=after.get(name, ())) for name, tune in tunes.items())


def _rests_on(
    tune: tree.TuneDef,
    tunes: Mapping[str, tree.TuneDef],
    needs: Mapping[str, list[str]],
    expressions: Expressions,
) -> list[str]:
    """The tuned variables that its range, length and value read, through params and lets."""
    pending = names_in(tune.length, tune.domain.low, tune.domain.high, tune.value)
    if not tune.value and tune.name in needs:
        pending.append(tune.name)
    found: dict[str, bool] = {}
    while pending:
        name = pending.pop()
        if name not in found:
            # In its own line, a tuned param means the param as written.
            found[name] = name in tunes and not (name == tune.name and name in needs)
            if not found[name] and name in needs:
                pending += needs[name]
                expressions.count(len(needs[name]), tune.span)
    return [name for name, tuned in found.items() if tuned]
