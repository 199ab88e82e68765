"""Survival and remaining life, if no maintenance is done."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...analysis.results.result import Result, Simulation
from ...compiler.expressions.evaluation import evaluate
from ...compiler.expressions.expr import FALSE
from ...compiler.integrals.remaining_life import RemainingLife
from ...compiler.ir.system import System
from ...compiler.ir.usage import expressions
from ...data.advice.sampled_life import SampledLife, left_alone
from ...dsl.diagnostics import CbmError
from .. import wording
from ..blocks import Band, Block, Cell, Chart, ChartAxis, Line, NotApplicable, Table, color
from ..scales import round_up
from .states import StateAxis, describe, held_state, levels, state_axes
from .subject import subject_of

_TIMES, _LEVELS = 100, 30
_PATHS = 2500  # for a life that is simulated
_LONGEST = 100  # times the length of the sample paths; a longer life counts as endless
_SHARES = (0.05, 0.5, 0.95)


def life_view(result: Result | Simulation, at: Mapping[str, float] | None = None) -> list[Block]:
    """From the state `at` (by default, the starting state) and from states nearer to failure."""
    if subject_of(result).system.failed is FALSE:
        raise NotApplicable("The model has no failure.")
    try:
        return _life_blocks(result, at)
    except CbmError as error:
        raise NotApplicable(f"{wording.capitalised(str(error))}.") from error


def telling_variables(system: System) -> set[str]:
    """Those that the remaining life depends on."""
    try:
        return set(RemainingLife(system).reads)
    except CbmError:
        return {name for expr in expressions(left_alone(system, 1)) for name in expr.reads}


def _life_blocks(result: Result | Simulation, at: Mapping[str, float] | None) -> list[Block]:
    subject = subject_of(result)
    system, axes = subject.system, state_axes(result)
    held = held_state(axes, at)
    if evaluate(system.failed, held):
        raise NotApplicable("The unit has already failed in this state.")
    telling = telling_variables(system).difference(system.hazards)
    read = [axis for axis in axes if axis.name in telling]
    main = next((axis for axis in read if not axis.discrete), None)
    values = _towards_failure(system, main, held) if main else np.zeros(1)

    def states(along: np.ndarray) -> dict[str, np.ndarray]:
        columns = {name: np.full(along.size, value) for name, value in held.items()}
        return columns | ({main.name: along} if main else {})

    life: RemainingLife | SampledLife
    try:
        life, accuracy = RemainingLife(system), ""
        life.reliability(states(values[:1]), 1.0)
    except CbmError:
        values, seed = values[:: max(values.size // 8, 1)], result.model.settings.seed
        life = SampledLife(system, states(values), _LONGEST * subject.horizon, seed, _PATHS)
        accuracy = f" {life.accuracy()}"
    low, median, high = (life.quantile(states(values), p) for p in _SHARES)
    finite = [ends[0] for ends in (high, median, low) if 0 < ends[0] < np.inf]
    times = np.linspace(0, 1.3 * finite[0] if finite else subject.horizon, _TIMES)
    picks = np.unique(np.arange(4) * values.size // 4).tolist()
    names = [describe([main], {main.name: values[i]}) if main else "From new" for i in picks]
    curves = [life.reliability(states(np.full(_TIMES, values[i])), times) for i in picks]
    if min(curve[-1] for curve in curves) == 1 and not finite:
        raise NotApplicable("Left to run from this state, the unit does not fail.")

    others = describe([axis for axis in read if axis is not main], held)
    note = (
        f"If the unit runs on with no maintenance{f', from {others}' if others else ''}.{accuracy}"
    )
    unit = subject.units.get("time")
    lines = [
        Line(name, times.tolist(), (100 * curve).tolist(), color(index))
        for index, (name, curve) in enumerate(zip(names, curves, strict=True))
    ]
    time = ChartAxis(wording.labelled("Further running time", unit), 0)
    blocks: list[Block] = [
        Chart("Survival", time, ChartAxis("Chance of no failure (%)"), lines, note)
    ]
    label = wording.labelled("Remaining life", unit)
    if main and np.isfinite(median).sum() > 1:
        band = Band("5% to 95%", values.tolist(), low.tolist(), high.tolist())
        layers = (band, Line("Median", values.tolist(), median.tolist()))
        blocks.append(
            Chart(f"Remaining life by {main.title}", main.axis(), ChartAxis(label, 0), layers, note)
        )
    rows: list[list[Cell]] = [
        [name, *(wording.figure(float(q[i]), 1e-2 * float(q[i])) for q in (low, median, high))]
        for name, i in zip(names, picks, strict=True)
    ]
    return [*blocks, Table(label, ["From", "5%", "Median", "95%"], rows)]


def _towards_failure(system: System, axis: StateAxis, held: dict[str, float]) -> np.ndarray:
    """Values of one variable, from where it is held, at which the unit still works."""
    start = held[axis.name]
    failure = sorted(levels([system.failed], axis.name), key=lambda level: abs(level - start))
    reach = max(axis.high - start, abs(start) / 2) or 1.0
    end = failure[0] if failure else start + 4 * round_up(reach / 4)
    values = np.linspace(start, end, _LEVELS + 2, endpoint=False)
    failed = evaluate(system.failed, {**held, axis.name: values}) != 0
    return values[~np.broadcast_to(failed, values.shape)]
