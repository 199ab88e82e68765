"""The mean and variance of the wear that is added between two times in a run."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..expressions.evaluation import Evaluator
from ..expressions.expr import ZERO, Expr, apply, choose, substitute, var
from ..expressions.names import internal
from .faults import increment_check
from .system import RUNNING_TIME, Process, System

FROM, TO = internal("from"), internal("to")


def increment(system: System, process: Process, start: Expr, end: Expr) -> tuple[Expr, Expr]:
    """Mean and variance of the wear added between two times into a run, from its first state."""

    def at(total: Expr, time: Expr) -> Expr:
        return substitute(total, {RUNNING_TIME: time, **{c: var(c) + time for c in system.clocks}})

    def added(total: Expr) -> Expr:
        if total.reads.isdisjoint(system.clocks):
            return at(total, end - start) - at(total, ZERO)
        before, after = at(total, start), at(total, end)
        # Rounding must not make a flat total look as if it fell.
        return choose(apply(">=", after, before), apply("max", after - before, 0), after - before)

    return added(process.mean), added(process.variance)


def increments(
    system: System, process: Process, values: Mapping[str, Any], start: Any, end: Any
) -> tuple[Any, Any]:
    """`increment` on arrays. `values` is the state when the run began. Raises ModelError."""
    mean, variance = increment(system, process, var(FROM), var(TO))
    value = Evaluator({**values, FROM: start, TO: end})
    increment_check(system, process.name, mean, variance).enforce(system, value)
    return value(mean), value(variance)


def unsteady_laws(system: System) -> list[str]:
    """Processes that only rise, and whose scale, variance over mean, moves with time."""
    starts = {name: variable.start for name, variable in system.variables.items()}
    value = Evaluator({**starts, TO: np.array([1.0, 2.0])})
    found = []
    for name, process in system.processes.items():
        mean, variance = increment(system, process, ZERO, var(TO))
        first, second = np.broadcast_to(value(variance / mean), 2)
        if not process.law.can_fall and abs(first - second) > 1e-6 * abs(first):
            found.append(name)
    return found
