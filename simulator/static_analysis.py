"""What can be told about a system without simulating it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..compiler.expressions.aggregates import is_aggregate
from ..compiler.expressions.expr import Expr, const, rewriter, var
from ..compiler.expressions.names import internal
from ..compiler.expressions.operations import COMPARISONS
from ..compiler.ir.system import Cost, OnMembers, Stop, System, Variable
from ..compiler.ir.usage import expressions
from .bounds import Bounds


def memory(system: System) -> list[str]:
    """The variables that the future depends on. Clocks and wear that nothing reads are left out."""
    read = frozenset().union(*[expr.reads for expr in expressions(system)])
    moving = {*system.clocks, *system.processes, *system.hazards}
    moving |= system.members_moving
    return [name for name in every_variable(system) if name in read or name not in moving]


def every_variable(system: System) -> dict[str, Variable]:
    """The members' too."""
    members = [component.member.variables for component in system.components.values()]
    return {name: v for variables in (*members, system.variables) for name, v in variables.items()}


@dataclass(frozen=True)
class Stakes:
    """The most that one event could cost: at once, per unit of time, and in time stopped."""

    lump: dict[str, float]  # by account
    running: dict[str, float]
    stop: float


def stakes(system: System) -> Stakes:
    """Lets every condition go either way, and holds wear and clocks at their starting values."""

    def loosen(part: Expr) -> Expr | None:
        if is_aggregate(part):  # one event moves one member
            return rewriter(loosen)(part.args[0])
        if part.op == "table":
            return const(np.nanmax(np.abs(part.value.values), initial=0))
        return var(internal("either")) if part.op in COMPARISONS else None

    def greatest(expr: Expr) -> float:
        expr = rewriter(loosen)(expr)
        low, high = {}, {}
        for name in expr.reads:
            if variable := every_variable(system).get(name):
                start, step = variable.start, int(variable.discrete)
                limits = max(start - step, variable.low), min(start + step, variable.high)
            else:
                limits = 0.0, 1.0
            low[name], high[name] = map(np.float64, limits)
        ends = np.abs(np.array(Bounds(low, high)(expr), float))
        return float(ends[np.isfinite(ends)].max(initial=0))

    statements = [
        s for own in system.statements for s in (own.body if isinstance(own, OnMembers) else [own])
    ]
    members = [cost for c in system.components.values() for cost in c.member.running_costs]
    lump, running = dict.fromkeys(system.accounts, 0.0), dict.fromkeys(system.accounts, 0.0)
    for statement in statements:
        if isinstance(statement, Cost):
            lump[statement.account] = max(lump[statement.account], greatest(statement.amount))
    for cost in (*system.running_costs, *members):
        running[cost.account] += greatest(cost.rate)
    stops = [
        greatest(statement.duration) for statement in statements if isinstance(statement, Stop)
    ]
    return Stakes(lump, running, max(stops, default=0.0))
