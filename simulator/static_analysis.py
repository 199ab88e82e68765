"""What can be told about a system without simulating it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..compiler.expressions.expr import Expr, const, rewriter, var
from ..compiler.expressions.names import internal
from ..compiler.expressions.operations import COMPARISONS
from ..compiler.ir.system import Cost, Stop, System
from ..compiler.ir.usage import expressions
from .bounds import Bounds


def memory(system: System) -> list[str]:
    """The variables that the future depends on. Clocks and wear that nothing reads are left out."""
    read = frozenset().union(*[expr.reads for expr in expressions(system)])
    moving = {*system.clocks, *system.processes, *system.hazards}
    return [name for name in system.variables if name in read or name not in moving]


@dataclass(frozen=True)
class Stakes:
    """The most that one event could cost: at once, per unit of time, and in time stopped."""

    lump: dict[str, float]  # by account
    running: dict[str, float]
    stop: float


def stakes(system: System) -> Stakes:
    """Lets every condition go either way, and holds wear and clocks at their starting values."""

    def loosen(part: Expr) -> Expr | None:
        if part.op == "table":
            return const(np.nanmax(np.abs(part.value.values), initial=0))
        return var(internal("either")) if part.op in COMPARISONS else None

    def greatest(expr: Expr) -> float:
        expr = rewriter(loosen)(expr)
        low, high = {}, {}
        for name in expr.reads:
            if variable := system.variables.get(name):
                start, step = variable.start, int(variable.discrete)
                limits = max(start - step, variable.low), min(start + step, variable.high)
            else:
                limits = 0.0, 1.0
            low[name], high[name] = map(np.float64, limits)
        ends = np.abs(np.array(Bounds(low, high)(expr), float))
        return float(ends[np.isfinite(ends)].max(initial=0))

    statements = system.statements
    lump, running = dict.fromkeys(system.accounts, 0.0), dict.fromkeys(system.accounts, 0.0)
    for statement in statements:
        if isinstance(statement, Cost):
            lump[statement.account] = max(lump[statement.account], greatest(statement.amount))
    for cost in system.running_costs:
        running[cost.account] += greatest(cost.rate)
    stops = [
        greatest(statement.duration) for statement in statements if isinstance(statement, Stop)
    ]
    return Stakes(lump, running, max(stops, default=0.0))
