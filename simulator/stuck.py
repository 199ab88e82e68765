"""Finds a variable that could change for good, but does so too seldom for a path to show it.

The limit of a unit that repairs keep alive is one. The long run averages over many such limits,
and a path shows only the first, with no drift to betray that.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..compiler.expressions.expr import TRUE, Expr, const, parts, rewriter, var
from ..compiler.expressions.names import internal
from ..compiler.expressions.operations import COMPARISONS
from ..compiler.ir.beliefs import revealed
from ..compiler.ir.system import Action, Assign, Draw, Statement, System, targets
from ..compiler.ir.usage import expressions
from ..compiler.laws.distribution import Continuous
from .bounds import Bounds


def stuck_variable(
    system: System, kept: Mapping[str, np.ndarray], taken: Collection[str], failing: bool
) -> str | None:
    """`kept` is the value that each path has kept, or NaN. `taken` are the usual actions."""
    system = revealed(system)
    kept = {name: kept[name] for name in system.variables.keys() & kept.keys() - system.moving}
    low: dict[str, Any] = {name: np.float64(v.low) for name, v in system.variables.items()}
    high: dict[str, Any] = {name: np.float64(v.high) for name, v in system.variables.items()}
    for name, value in kept.items():
        low[name], high[name] = np.fmax(value, low[name]), np.fmin(value, high[name])
    bounds = Bounds(low, high)

    def may_hold(test: Expr) -> Any:
        return bounds(test)[1] != 0 if test.reads <= low.keys() else True

    def may_choose(action: Action) -> Any:
        chosen, waiting = system.optimal, True
        for rule in system.rules or ():
            chosen = chosen | (waiting & may_hold(rule.when) & (rule.action == action.name))
            waiting = waiting & may_hold(~rule.when)
        return chosen & may_hold(action.when)

    def may_change(statement: Statement, name: str) -> Any:
        if not isinstance(statement, Assign):
            return True
        if system.optimal:
            return False  # it may shun the action for good
        if not (value := dict(statement.values)[name]).reads <= low.keys():
            return True
        least, greatest = bounds(value)
        return (least != kept[name]) | (greatest != kept[name])

    for name in sorted(kept):
        setters = [(a, s) for a in system.actions.values() for s in a.body if name in targets(s)]
        if any(action.name in taken and _may_repeat(s) for action, s in setters):
            continue
        start = (name, const(system.variables[name].start))
        last = {action.name: statement for action, statement in setters}
        if any(isinstance(s, Assign) and start in s.values for s in last.values()):
            continue  # a change need not last
        for action, statement in setters:
            possible = may_choose(action) & may_hold(statement.when) & may_change(statement, name)
            if (possible & ~np.isnan(kept[name])).mean() > 0.5 and _matters(system, name, failing):
                return name
    return None


def _may_repeat(statement: Statement) -> bool:
    """Whether it could have run, and left the value as it was."""
    return statement.when is TRUE or not (
        isinstance(statement, Draw) and isinstance(statement.distribution, Continuous)
    )


def _matters(system: System, name: str, failing: bool) -> bool:
    """Whether anything reads the kept value. Where nothing fails, the test of failure does not."""
    idle = [] if failing else [p for p in parts(system.failed) if p.op in COMPARISONS]
    sides = {frozenset(test.args) for test in idle}

    def masked(part: Expr) -> Expr | None:
        decides = part.op in COMPARISONS and frozenset(part.args) in sides
        return var(internal("either")) if decides else None

    def until_set(action: Action) -> Action:
        sets = (i for i, s in enumerate(action.body, 1) if s.when is TRUE and name in targets(s))
        return replace(action, body=action.body[: next(sets, None)])

    system = replace(system, actions={n: until_set(a) for n, a in system.actions.items()})
    return any(name in expr.reads for expr in map(rewriter(masked), expressions(system)))
