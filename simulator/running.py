"""The `run` statement."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ..compiler.expressions.evaluation import evaluate
from ..compiler.expressions.expr import FALSE, Expr, apply, linear_form, substitute, total, var
from ..compiler.expressions.operations import ROUNDING
from ..compiler.ir.system import System
from ..compiler.ir.usage import alternatives
from .accrual import Accrual
from .events import EventLocator
from .randomness import Stream
from .replications import ALL, REPLICATION, Replications, column, rows_where, size
from .run_path import PathPoint, RunPath, Segment
from .wear import AbsorbedDiffusion, IncrementMoments, Wear, wear_sampler


@dataclass(frozen=True)
class _Barrier:
    """The run ends when a variable passes `level`, upwards if `side` is 1 and downwards if -1."""

    level: Expr
    side: float
    beyond: Expr  # just far enough past it for the comparison to hold in spite of rounding


class RunSampler:
    """Runs replications for a time, or until a condition holds. `observe` sees each segment."""

    def __init__(
        self,
        system: System,
        until: Expr,
        accrual: Accrual,
        stream: Stream,
        observe: Callable[[RunPath, Segment], None] | None,
    ) -> None:
        self._system, self._until = system, until
        self._accrual, self._stream, self._observe = accrual, stream, observe
        self._clocks = system.clocks
        self._increments = {
            name: IncrementMoments.of(system, p) for name, p in system.processes.items()
        }
        self._barriers: dict[str, _Barrier] = {}
        self._deadlines: list[Expr] = []  # times into the run at which clocks alone bring failure
        goal = self._split_goal()
        self._walker = EventLocator(
            system, goal, stream, system.processes if observe else accrual.reads, bool(observe)
        )

    def run(self, states: Replications, duration: Any) -> tuple[Replications, Any]:
        """The variables that moved, and the time that passed. None may be at its goal."""
        self._stream.align(states[REPLICATION])
        reach = self._finite_reach(states, duration) if self._until is not FALSE else duration
        wear: dict[str, Wear] = {}
        for name, increment in self._increments.items():
            kind = (
                AbsorbedDiffusion if name in self._barriers else wear_sampler(increment.process.law)
            )
            wear[name] = kind(increment, states, reach, self._stream)
        hazards = {name: states[name].copy() for name in self._system.hazards}
        path = RunPath({**states, **hazards}, self._clocks, wear)
        start = PathPoint(0.0, {name: process.start for name, process in wear.items()})
        last, crossings = self._last_point(path, start, reach)

        def passed(segment: Segment) -> None:
            self._accrual.add(path, segment)
            if self._observe:
                self._observe(path, segment)

        end = self._walker.walk(path, Segment(ALL, start, last), passed)
        self._accrual.close(path)
        moved = {**end.wear, **hazards, **{c: states[c] + end.time for c in self._clocks}}
        for name, (time, beyond) in crossings.items():
            moved[name] = np.where(end.time >= time, beyond, moved[name])
        if reach is not duration:
            unfinished = (end.time >= reach) & (reach < duration)
            for increment in self._increments.values():  # raises the fault that the reach put off
                increment.moments(states, ALL, 0.0, np.where(unfinished, duration, 0.0))
        return moved, end.time

    def _finite_reach(self, states: Replications, duration: Any) -> Any:
        """A run meant to last until failure may be so long that its law would overflow."""
        for increment in self._increments.values():
            while not increment.stationary:
                value = increment.at(states, ALL, 0.0, duration)
                huge = ~(np.abs(value(increment.mean)) + value(increment.variance) < 1e150) & (
                    duration > 0
                )
                if not huge.any():
                    break
                increment.moments(states, ALL, 0.0, 0.0)
                duration = np.where(huge, duration / 2, duration)
        return duration

    def _last_point(
        self, path: RunPath, start: PathPoint, duration: Any
    ) -> tuple[PathPoint, dict[str, tuple[np.ndarray, Any]]]:
        """Where the run ends at the latest, and when and to where each barrier is passed."""
        ends, crossings = {}, {}
        for name, wear in path.wear.items():
            if isinstance(wear, AbsorbedDiffusion):
                barrier = self._barriers[name]
                level = evaluate(barrier.level, path.states)
                time, value = ends[name] = wear.passage(level)
                beyond = evaluate(barrier.beyond, path.states)
                crossings[name] = (np.where(value == level, time, np.inf), beyond)
            else:
                ends[name] = (duration, wear.finish())
        if not crossings and not self._deadlines:
            return PathPoint(duration, {name: value for name, (_, value) in ends.items()}), {}
        deadlines = [np.maximum(evaluate(time, path.states), 0.0) for time in self._deadlines]
        first = reduce(np.fmin, [*deadlines, *[time for time, _ in ends.values()]], duration)
        first = column(first, size(path.states))
        last = {}
        for name, (time, value) in ends.items():
            last[name] = value.copy()
            if (rows := rows_where(first < time, size(path.states))) is not None:
                segment = Segment(ALL, start, PathPoint(time, {name: value})).select(rows)
                last[name][rows] = path.inside(segment, first[rows], (name,)).wear[name]
        return PathPoint(first, last), crossings

    def _split_goal(self) -> Expr:
        """Takes out the ways to end whose time needs no search. Returns the others."""
        ways = alternatives(self._until)
        for name, increment in self._increments.items():
            reading = [way for way in ways if name in way.reads]
            plain = (
                increment.process.law.can_fall and increment.stationary and increment.variance.reads
            )
            if plain and len(reading) == 1 and (barrier := self._barrier(name, reading[0])):
                self._barriers[name] = barrier
                ways.remove(reading[0])
        for name in self._clocks:
            for way in [way for way in ways if name in way.reads]:
                if (barrier := self._barrier(name, way)) and barrier.side > 0:
                    self._deadlines.append(barrier.beyond - var(name))
                    ways.remove(way)
        return total(ways, "or")

    def _barrier(self, name: str, way: Expr) -> _Barrier | None:
        if way.op not in ("<", "<=", ">", ">="):
            return None
        system = self._system
        moving = {*system.processes, *system.clocks, *system.hazards}
        terms = dict(linear_form(way.args[0] - way.args[1]))
        factor = terms.pop(var(name), 0.0)
        if not factor or not all(term.reads.isdisjoint(moving) for term in terms):
            return None
        level = total(term * (-weight / factor) for term, weight in terms.items())
        side = 1.0 if (factor > 0) == (way.op in (">", ">=")) else -1.0
        scale = apply("abs", level) + apply("abs", substitute(way.args[1], {name: level}) / factor)
        margin = scale * (2 * ROUNDING if way.op in ("<", ">") else 1e-14) + 1e-300
        return _Barrier(level, side, level + margin * side)
