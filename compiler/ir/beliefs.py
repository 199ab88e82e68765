"""Expressions that read hidden variables through what is known of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

from ..expressions.expr import ZERO, Expr, apply, node, parts, rewriter
from .system import System

MEAN, DEVIATION, LIFE_QUANTILE = "mean", "sd", "quantile of life"
ESTIMATES = (MEAN, DEVIATION, LIFE_QUANTILE)
# Marks `failed` where a decision reads it: that is seen, though what lies behind it is not.
SEEN = "seen"


def life_over_belief(life: Callable[[str], Expr], function: str) -> Expr:
    """A function of remaining life. `life` gives each of them for a known state."""
    known = life(function)
    if function == "rul_quantile":
        return node(LIFE_QUANTILE, known.args, known.value)
    if function == "rul_std":
        between = node(DEVIATION, (life("rul_mean"),))
        return apply("sqrt", node(MEAN, (known * known,)) + between * between)
    return node(MEAN, (known,))


def read_to_decide(system: System) -> Iterator[Expr]:
    for rule in system.rules or ():
        yield from (rule.when, *rule.arguments)
    for action in system.actions.values():
        yield action.when
        yield from (limit for p in action.parameters for limit in (p.low, p.high) if limit)
    for component in system.components.values():
        yield from read_to_decide(component.member)
        yield from (rule.when for rule in component.rules)
        yield component.priority or ZERO


def reads_belief(*exprs: Expr) -> bool:
    return any(part.op in ESTIMATES for part in parts(*exprs))


def needs_belief(system: System) -> bool:
    """Rules that read only what is seen need no filter, and are solved like any others."""
    return bool(system.hidden) and (system.optimal or reads_belief(*read_to_decide(system)))


def with_decisions(system: System, rewrite: Callable[[Expr], Expr]) -> System:
    """The system with everything that a decision reads rewritten."""
    actions = {
        name: replace(
            action,
            when=rewrite(action.when),
            parameters=tuple(
                replace(p, low=p.low and rewrite(p.low), high=p.high and rewrite(p.high))
                for p in action.parameters
            ),
        )
        for name, action in system.actions.items()
    }
    rules = system.rules and tuple(
        replace(rule, when=rewrite(rule.when), arguments=tuple(map(rewrite, rule.arguments)))
        for rule in system.rules
    )
    components = {
        name: replace(
            component,
            member=with_decisions(component.member, rewrite),
            rules=tuple(replace(rule, when=rewrite(rule.when)) for rule in component.rules),
            priority=component.priority and rewrite(component.priority),
        )
        for name, component in system.components.items()
    }
    return replace(system, actions=actions, rules=rules, components=components)


def as_if_seen(expr: Expr) -> Expr:
    def known(part: Expr) -> Expr | None:
        if part.op == LIFE_QUANTILE:
            return node("rul_quantile", tuple(map(rewrite, part.args)), part.value)
        if part.op in (MEAN, SEEN):
            return rewrite(part.args[0])
        return ZERO if part.op == DEVIATION else None

    rewrite = rewriter(known)
    return rewrite(expr)


def revealed(system: System) -> System:
    """The same system with nothing hidden."""
    seen = with_decisions(system, as_if_seen)
    components = {
        name: replace(c, member=revealed(c.member)) for name, c in seen.components.items()
    }
    return replace(seen, hidden=frozenset(), failure_hidden=False, components=components)
