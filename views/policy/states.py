"""The state variables as axes of a chart: their ranges, and the levels that matter on them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ...analysis.results.result import Result, Simulation
from ...compiler.expressions.expr import Expr, parts, threshold
from ...compiler.ir.system import ELAPSED, Variable
from ..blocks import ChartAxis, NotApplicable
from ..wording import labelled, number
from .subject import Subject, subject_of

_ORDER = ("degradation", "clock", "real", "integer", "enum", "bool", "hazard")
_MOST_STEPS = 200


@dataclass(frozen=True)
class StateAxis:
    name: str
    label: str
    low: float
    high: float
    start: float
    discrete: bool
    labels: tuple[str, ...] = ()  # of the values 0, 1, ... where they are not numbers
    step: float | None = None  # between the values that decisions see, if they lie on a lattice

    @property
    def title(self) -> str:
        return "time" if self.name == ELAPSED else self.name

    def show(self, value: float) -> str:
        return self.labels[round(value)] if self.labels else number(value, 4)

    def cells(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The centres and edges of even cells: one for each step, or else about `count`."""
        if self.step is None:
            edges = np.linspace(self.low, self.high, count + 1)
            return (edges[:-1] + edges[1:]) / 2, edges
        steps = round((self.high - self.low) / self.step)
        stride = steps // _MOST_STEPS + 1
        centres = self.low + self.step * np.arange(0, steps + 1, stride)
        return centres, np.append(
            centres, centres[-1] + stride * self.step
        ) - stride * self.step / 2

    def axis(self) -> ChartAxis:
        if self.labels:
            return ChartAxis(self.label, ticks=list(enumerate(self.labels)))
        if self.discrete and self.high - self.low <= 15:
            whole = range(round(self.low), round(self.high) + 1)
            return ChartAxis(self.label, ticks=[(value, str(value)) for value in whole])
        return ChartAxis(self.label)


def state_axes(result: Result | Simulation) -> list[StateAxis]:
    """Every state variable, wear first, over the range that the policy brings it to."""
    subject = subject_of(result)
    system = subject.system
    variables = sorted(system.variables.values(), key=lambda v: _ORDER.index(v.kind))
    axes = [_axis(subject, variable) for variable in variables]
    if system.optimal and math.isfinite(system.horizon):
        axes.append(_time_axis(subject))
    return axes


def _time_axis(subject: Subject) -> StateAxis:
    """Up to the last decision before the horizon."""
    label, last = labelled("Time", subject.units.get("time")), subject.system.horizon
    regions = subject.solved.optimal.regions if subject.solved and subject.solved.optimal else []
    times = [t for region in regions if isinstance(t := region.state.get("time"), float)]
    step = _lattice([0.0, *times])
    if step:
        last = step * (math.ceil(last / step - 1e-6) - 1)
    return StateAxis(ELAPSED, label, 0.0, last, 0.0, False, step=step)


def _axis(subject: Subject, variable: Variable) -> StateAxis:
    name, start = variable.name, variable.start
    label = labelled(name, subject.units.get("time" if variable.kind == "clock" else name))
    if variable.discrete and variable.high - variable.low <= _MOST_STEPS:
        labels = ("false", "true") if variable.kind in ("bool", "hazard") else variable.labels
        return StateAxis(name, label, variable.low, variable.high, start, True, labels, 1.0)

    seen = [start, *(value for path in subject.paths for value in path.values.get(name, ()))]
    failure = levels([subject.system.failed], name)
    if failure and start < max(failure):  # how far a unit overshoots its failure is of no interest
        seen = [min(value, max(failure)) for value in seen] + failure
    low, high = min(seen), max(seen)
    # A rule that lies far beyond anything seen, such as a cap on age, would dwarf the rest.
    ruled = levels([rule.when for rule in subject.system.rules or ()], name)
    high = max([high, *(level for level in ruled if level <= high + (high - low))])
    high = min(high + (0.12 * (high - low) or abs(high) or 1.0), variable.high)
    if variable.discrete:
        return StateAxis(name, label, low, math.ceil(high), start, True, step=1.0)
    marginals = subject.solved.distribution if subject.solved else []
    exact = [m.low for m in marginals if m.variable == name and m.low == m.high]
    step = _lattice([start, *exact[0]]) if exact else None
    if variable.kind != "clock" or step is None:
        return StateAxis(name, label, low, high if high > low else low + 1, start, False)
    return StateAxis(name, label, start, step * math.ceil(high / step), start, False, step=step)


def _lattice(values: list[float]) -> float | None:
    """The step of the even lattice on which the values lie, if they do."""
    points = np.unique(values)
    if len(points) < 3:
        return None
    step = float(np.diff(points).min())
    counts = (points - points[0]) / step
    return step if np.allclose(counts, np.rint(counts), rtol=0, atol=1e-6) else None


def levels(conditions: Iterable[Expr], name: str) -> list[float]:
    """The constant levels with which the conditions compare a variable."""
    found = (threshold(part) for part in parts(*conditions))
    return sorted({entry[2] for entry in found if entry and entry[0] == name})


def held_state(axes: list[StateAxis], at: Mapping[str, float] | None) -> dict[str, float]:
    """The starting state, changed by `at`."""
    for name in at or ():
        find(axes, name)
    return {axis.name: float((at or {}).get(axis.name, axis.start)) for axis in axes}


def find(axes: list[StateAxis], name: str) -> StateAxis:
    for axis in axes:
        if axis.name == name:
            return axis
    raise NotApplicable(f"The model has no state variable `{name}`.")


def describe(axes: Iterable[StateAxis], state: Mapping[str, float]) -> str:
    return ", ".join(f"{axis.title} = {axis.show(state[axis.name])}" for axis in axes)
