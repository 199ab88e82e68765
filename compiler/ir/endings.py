"""Which runs that wear ends can do without sub-steps."""

from __future__ import annotations

from collections.abc import Sequence

from ..expressions.expr import TRUE, Expr, apply, const, linear_form, threshold, var
from ..expressions.monotone import only_rises
from .system import FOREVER, Run, Statement, System
from .usage import alternatives, coupled, eventful, read_after


def judged_at_end(system: System, run: Run, rest: Sequence[Statement]) -> bool:
    """Whether `until` may be judged after the run's whole length, as if the run had gone on.

    Once met it must stay met, and nothing else may show when or how it was met.
    """
    if system.criterion == "total" or system.hidden or coupled(system) or eventful(system):
        return False
    rising = {name for name, process in system.processes.items() if not process.law.can_fall}
    if not only_rises(run.until, {*rising, *system.clocks, *system.hazards}, system.moving):
        return False
    plain = all(cause.op == "var" or threshold(cause) for cause in alternatives(run.until))
    if run.duration is FOREVER and not plain:
        return False  # the wear would go far past a boundary, beyond which it still needs cells
    if system.discount_rate and not way_to_meet(system, run.until):
        return False
    return not any(read_after(system, run.until, rest, name) for name in system.moving)


def way_to_meet(system: System, goal: Expr) -> dict[str, Expr]:
    """A value of some hazard or rising wear at which `goal` is sure to hold. Empty if none."""
    for cause in alternatives(goal):
        if cause.op == "var" and cause.value in system.hazards:
            return {cause.value: TRUE}
    for found in map(threshold, alternatives(goal)):
        if found and found[0] in system.processes and found[1][0] == ">":
            return {found[0]: const(found[2] + 1e-9 * (abs(found[2]) or 1))}
    for cause in (c for c in alternatives(goal) if c.op in ("<", "<=", ">", ">=")):
        high, low = cause.args if cause.op[0] == ">" else cause.args[::-1]
        terms = linear_form(high - low)
        for name in (name for name in system.processes if terms.get(var(name), 0) > 0):
            past = (apply("abs", high) + apply("abs", low)) * 1e-8 + 1e-300
            return {name: var(name) + (low - high + past) / terms[var(name)]}
    return {}
