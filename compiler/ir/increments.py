"""The mean and variance of the wear that is added between two times in a run."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..expressions.evaluation import Evaluator
from ..expressions.expr import ZERO, Expr, apply, choose, substitute, var
from ..expressions.names import internal
from .faults import increment_check
from .system import RUNNING_TIME, Process, System

FROM, TO = internal("from"), internal("to")


def total_at(system: System, total: Expr, time: Expr) -> Expr:
    """A law's mean or variance since time 0, at a time into a run."""
    return substitute(total, {RUNNING_TIME: time, **{c: var(c) + time for c in system.clocks}})


def increment(system: System, process: Process, start: Expr, end: Expr) -> tuple[Expr, Expr]:
    """Mean and variance of the wear added between two times into a run, from its first state."""
    at = partial(total_at, system)

    def added(total: Expr) -> Expr:
        if total.reads.isdisjoint(system.clocks):
            return at(total, end - start) - at(total, ZERO)
        before, after = at(total, start), at(total, end)
        # Rounding must not make a flat total look as if it fell.
        return choose(apply(">=", after, before), apply("max", after - before, 0), after - before)

    mean, variance = added(process.mean), added(process.variance)
    if process.law.can_fall or process.mean.reads.isdisjoint(system.clocks):
        return mean, variance
    # A step so short that the mean's two totals are equal adds no variance either.
    flat = apply("==", *[at(process.variance, time) for time in (start, end)])
    return mean, choose(apply("==", mean, 0) & flat, ZERO, variance)


def increments(
    system: System, process: Process, values: Mapping[str, Any], start: Any, end: Any
) -> tuple[Any, Any]:
    """`increment` on arrays. `values` is the state when the run began. Raises ModelError."""
    mean, variance = increment(system, process, var(FROM), var(TO))
    value = Evaluator({**values, FROM: start, TO: end})
    increment_check(system, process.name, mean, variance).enforce(system, value)
    return value(mean), value(variance)


def within_run(
    system: System, process: Process, start: Expr, end: Expr, length: Expr
) -> tuple[Expr, Expr]:
    """`increment`, for a part of a run that is planned to last for `length`.

    Wear that only rises has one ratio of variance to mean. If the model's ratio moves with time,
    each run holds that of its whole increment.
    """
    mean, variance = increment(system, process, start, end)
    if process.name not in unsteady_laws(system):
        return mean, variance
    whole, spread = increment(system, process, ZERO, length)
    return mean, choose(apply(">", whole, 0), mean * (spread / whole), ZERO)


@lru_cache(maxsize=2)
def unsteady_laws(system: System) -> list[str]:
    """Processes that only rise, and whose ratio of variance to mean moves with time."""
    return [
        name
        for name, process in system.processes.items()
        if not process.law.can_fall
        and not (process.mean.reads | process.variance.reads).isdisjoint(system.clocks)
        and _ratio_moves(system, process)
    ]


def _ratio_moves(system: System, process: Process) -> bool:
    """Tried from the starting state and some others, over times of every size."""
    random, states = np.random.default_rng(0), {}
    for name, variable in system.variables.items():
        low = max(variable.low, variable.start) if math.isinf(variable.low) else variable.low
        values = random.uniform(low, variable.high if variable.high < math.inf else low + 10, 16)
        values = np.rint(values) if variable.discrete else values * (variable.kind != "clock")
        states[name] = np.append(variable.start, values)[:, None]
    mean, variance = map(
        Evaluator({**states, TO: np.geomspace(1e-3, 1e6, 37)}),
        increment(system, process, ZERO, var(TO)),
    )
    with np.errstate(all="ignore"):
        # A tiny increment is the difference of two totals, and has few digits.
        ratios = np.broadcast_to(np.where(mean > 1e-7, variance / mean, np.nan), (17, 37))
        ratios = np.where(np.isfinite(ratios), ratios, np.nan)
        return bool((np.fmax.reduce(ratios, 1) > (1 + 1e-5) * np.fmin.reduce(ratios, 1)).any())
