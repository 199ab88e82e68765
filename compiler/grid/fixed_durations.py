"""Where a clock on a grid needs exact points: whole runs before each of its thresholds.

A unit that never fails passes through exactly these times, so they hold mass of their own, and
the cost to go jumps at them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..expressions.evaluation import evaluate
from ..expressions.expr import FALSE, TRUE, Expr, choose, const, substitute, var
from ..expressions.rows import Columns
from ..ir.system import Action, Assign, Draw, Run, Statement, Stop, System, targets
from ..ir.usage import beyond
from ..laws.distribution import Continuous

_MOST_LEVELS, _FEW_LEVELS = 500, 24


def fixed_durations(system: System, stops: bool) -> list[float]:
    """The fixed lengths of runs, and of stops if those count. Runs come first."""
    calls = [(system.actions[rule.action], rule.arguments) for rule in system.rules or ()]
    lengths = []
    for kind in (Run, Stop) if stops else (Run,):
        for action, arguments in calls or [(action, ()) for action in system.actions.values()]:
            given = {p.local: a for p, a in zip(action.parameters, arguments, strict=False)}
            stack, traced = list(_durations(action, kind, given)), set()
            while stack:
                length = stack.pop()
                if (states := _combinations(system, action, length)) is not None:
                    lengths += np.ravel(evaluate(length, states)).tolist()
                elif length.op == "table":
                    lengths += length.value.values.ravel().tolist()
                elif length.op in ("if", "min", "max"):
                    stack += length.args[-2:]
                elif length.op == "var" and length not in traced:
                    traced.add(length)
                    stack += _values_set(system, length.value)
    return [length for length in dict.fromkeys(lengths) if 0 < length < math.inf]


def _durations(action: Action, kind: type[Run | Stop], given: dict[str, Expr]) -> Iterator[Expr]:
    """With the arguments of each `do`, and whatever else the action sets, filled in."""
    for statement in _before_chance(action):
        if isinstance(statement, kind):
            yield substitute(statement.duration, given)
        values = statement.values if isinstance(statement, Assign) else ()
        known = {
            name: substitute(choose(statement.when, value, var(name)), given)
            for name, value in values
        }
        given = {n: value for n, value in given.items() if n not in targets(statement)} | known


def _values_set(system: System, name: str) -> list[Expr]:
    """Those that a real state starts with or is given, such as an interval that others choose."""
    variable = system.variables.get(name)
    drawn = any(isinstance(s, Draw) and s.name == name for s in system.statements)
    if variable is None or variable.kind != "real" or drawn:
        return []
    assigned = [pair for s in system.statements if isinstance(s, Assign) for pair in s.values]
    return [const(variable.start), *[value for target, value in assigned if target == name]]


def _before_chance(action: Action) -> Iterator[Statement]:
    """Its statements up to a run of a drawn length. After that, no one time holds any mass."""
    drawn: set[Expr] = set()
    for statement in action.body:
        sure = statement.when is TRUE
        if isinstance(statement, Run) and sure and statement.duration in drawn:
            return
        drawn -= set(map(var, targets(statement)))
        if isinstance(statement, Draw) and sure and isinstance(statement.distribution, Continuous):
            drawn.add(var(statement.name))
        yield statement


def last_start(system: System, clock: str, thresholds: list[float]) -> float:
    """The threshold past which the guards let no action run the clock on; infinite if none."""

    def runs_on(action: Action) -> bool:
        for statement in action.body:
            if isinstance(statement, Run):
                return True
            values = dict(statement.values) if isinstance(statement, Assign) else {}
            if statement.when is TRUE and clock in values and values[clock].constant:
                return False
        return False

    guards = [action.when for action in system.actions.values() if runs_on(action)]
    closed = (t for t in thresholds if all(beyond(clock, t, 1)(g) is FALSE for g in guards))
    return min(closed, default=math.inf) if guards else math.inf


def _combinations(system: System, action: Action, length: Expr) -> Columns | None:
    """Every value of all that `length` reads, if those are few."""
    domains = {n: (v.low, v.high) for n, v in system.variables.items() if v.discrete}
    for p in action.parameters:
        if p.kind != "real" and p.low and p.high and p.low.constant and p.high.constant:
            domains[p.local] = (math.ceil(p.low.value), p.high.value)
        elif p.kind == "real" and p.high and p.high.constant:
            # Of all its values, the longest sets how few runs can reach a threshold.
            domains[p.local] = (p.high.value, p.high.value)
    names = sorted(length.reads)
    if not length.reads <= domains.keys():
        return None
    if math.prod(domains[name][1] - domains[name][0] + 1 for name in names) > _MOST_LEVELS:
        return None
    values = [np.arange(domains[name][0], domains[name][1] + 0.5) for name in names]
    return dict(zip(names, np.meshgrid(*values), strict=True))


def led_to(thresholds: list[float], lengths: list[float], sparing: bool = False) -> list[float]:
    """The thresholds, and the times before them from which whole durations lead to one."""
    levels = _levels(thresholds, lengths, _MOST_LEVELS)
    # Where whole runs from 0 land on a threshold, rounding would split them on every grid.
    if sparing and not np.isclose(np.array(levels)[:, None], lengths, rtol=1e-7, atol=0).any():
        return _levels(thresholds, lengths, _FEW_LEVELS)
    return levels


def _levels(thresholds: list[float], lengths: list[float], most: int) -> list[float]:
    levels, top = np.array(thresholds), max(thresholds, default=0.0)
    for length in lengths:
        if top <= 0 or top / length > most:
            continue
        earlier = (levels[:, None] - length * np.arange(1, top / length + 1)).ravel()
        earlier = np.sort(earlier[earlier > 1e-9 * top])
        earlier = earlier[np.diff(earlier, prepend=-np.inf) > 1e-9 * top]
        fresh = earlier[np.abs(earlier[:, None] - levels).min(1) > 1e-9 * top]
        if len(levels) + len(fresh) <= most:
            levels = np.append(levels, fresh)
    return list(levels.tolist())
