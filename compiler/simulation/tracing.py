"""Sample paths, finely enough sampled to draw."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cbmlang.compiler.decision import Chooser
from cbmlang.compiler.evaluation import evaluate
from cbmlang.compiler.simulation.course import Course, Stretch
from cbmlang.compiler.simulation.horizons import run_to_horizon
from cbmlang.compiler.simulation.lanes import LANE, Lanes, Meter, column, rows_where, size
from cbmlang.compiler.simulation.randomness import Stream
from cbmlang.compiler.simulation.stepper import Stepper
from cbmlang.compiler.system import ELAPSED, System

_POINTS = 600  # across the horizon, besides one after each statement
_ACTION = "@action"


@dataclass(frozen=True)
class Trace:
    """A time appears more than once where a statement changes the state at an instant."""

    time: np.ndarray
    values: dict[str, np.ndarray]
    events: list[tuple[float, str]]  # an action's name, or "failure"


def trace(
    system: System, chooser: Chooser, stream: Stream, meter: Meter, count: int, horizon: float
) -> list[Trace]:
    recorder = _Recorder(system, horizon / _POINTS, meter)
    stepper = Stepper(system, chooser, stream, meter, horizon=horizon, observer=recorder)
    run_to_horizon(stepper, count)
    return recorder.traces(count)


class _Recorder:
    def __init__(self, system: System, spacing: float, meter: Meter) -> None:
        self._system, self._spacing, self._meter = system, spacing, meter
        self._names = [LANE, ELAPSED, _ACTION, *system.variables]
        self._records: list[np.ndarray] = []

    def _record(self, lanes: Mapping[str, np.ndarray], action: int = -1) -> None:
        state = {**lanes, _ACTION: np.full(size(lanes), action)}
        self._records.append(np.array([state[name] for name in self._names], float))

    def decided(self, action: str, lanes: Lanes) -> None:
        self._record(lanes, list(self._system.actions).index(action))

    def moved(self, lanes: Lanes) -> None:
        self._record(lanes)

    def ran(self, course: Course, stretch: Stretch) -> None:
        mark = np.floor(course.elapsed(stretch.rows, stretch.start.time) / self._spacing) + 1
        while True:
            time = np.maximum(
                mark * self._spacing - course.elapsed(stretch.rows, 0), stretch.start.time
            )
            rows = rows_where(time < stretch.end.time, len(time))
            if rows is None:
                return
            self._meter.spend(len(time))
            stretch = stretch.select(rows)
            point = course.inside(stretch, time[rows])
            elapsed = course.elapsed(stretch.rows, point.time)
            self._record({**course.state(stretch.rows, point), ELAPSED: elapsed})
            stretch, mark = Stretch(stretch.rows, point, stretch.end), mark[rows] + 1

    def traces(self, count: int) -> list[Trace]:
        table = np.hstack(self._records)
        table = table[:, np.argsort(table[0], kind="stable")]
        edges = np.searchsorted(table[0], np.arange(1, count))
        return [self._trace(part) for part in np.split(table, edges, axis=1)]

    def _trace(self, table: np.ndarray) -> Trace:
        _, time, action, *columns = table
        values = dict(zip(self._system.variables, columns, strict=True))
        failed = column(evaluate(self._system.failed, values), len(time)) != 0
        failures = np.flatnonzero(failed[1:] & ~failed[:-1]) + 1
        # Wiener wear may cross the level many times in one action. Mark the first.
        failures = failures[np.unique(np.cumsum(action >= 0)[failures], return_index=True)[1]]
        names = [*self._system.actions, "failure"]
        events = [
            (float(time[row]), names[int(action[row])])
            for row in np.union1d(failures, np.flatnonzero(action >= 0))
        ]
        changed = np.r_[True, (np.diff([time, *columns]) != 0).any(axis=0)]
        return Trace(time[changed], {name: x[changed] for name, x in values.items()}, events)
