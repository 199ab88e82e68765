"""The `run` statement."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from cbmlang.compiler.evaluation import evaluate
from cbmlang.compiler.expr import FALSE, Expr, linear_form, total, var
from cbmlang.compiler.simulation.accrual import Accrual
from cbmlang.compiler.simulation.course import Course, Point, Stretch
from cbmlang.compiler.simulation.events import Walker
from cbmlang.compiler.simulation.lanes import ALL, LANE, Lanes, Meter, rows_where, size
from cbmlang.compiler.simulation.randomness import Stream
from cbmlang.compiler.simulation.wear import WEAR, AbsorbedWiener, Gain, Wear
from cbmlang.compiler.system import System


@dataclass(frozen=True)
class _Barrier:
    """Failure comes when the wear passes `level`, upwards if `side` is 1 and downwards if -1."""

    level: Expr
    side: float


class Runner:
    """Runs lanes for a time, or until they fail. `observe` sees each stretch of the way."""

    def __init__(
        self,
        system: System,
        until_failed: bool,
        accrual: Accrual,
        stream: Stream,
        meter: Meter,
        observe: Callable[[Course, Stretch], None] | None,
    ) -> None:
        self._system, self._until_failed = system, until_failed
        self._accrual, self._stream, self._observe = accrual, stream, observe
        self._clocks = system.clocks
        self._gains = {name: Gain.of(system, p) for name, p in system.processes.items()}
        self._barriers, goal = self._split_failure() if until_failed else ({}, FALSE)
        self._walker = Walker(system, goal, stream, meter)

    def run(self, lanes: Lanes, duration: Any) -> tuple[Lanes, Any]:
        """The variables that moved, and the time that passed. No lane has failed if it must not."""
        self._stream.align(lanes[LANE])
        reach = self._finite_reach(lanes, duration) if self._until_failed else duration
        wear: dict[str, Wear] = {}
        for name, gain in self._gains.items():
            kind = AbsorbedWiener if name in self._barriers else WEAR[gain.process.law]
            wear[name] = kind(gain, lanes, reach, self._stream)
        hazards = {name: lanes[name].copy() for name in self._system.hazards}
        course = Course({**lanes, **hazards}, self._clocks, wear)
        start = Point(0.0, {name: process.start for name, process in wear.items()})
        last, crossings = self._last_point(course, start, reach)

        def passed(stretch: Stretch) -> None:
            self._accrual.add(course, stretch)
            if self._observe:
                self._observe(course, stretch)

        end = self._walker.walk(course, Stretch(ALL, start, last), passed)
        moved = {**end.wear, **hazards, **{c: lanes[c] + end.time for c in self._clocks}}
        for name, (time, beyond) in crossings.items():
            moved[name] = np.where(end.time >= time, beyond, moved[name])
        if reach is not duration:
            unfinished = (end.time >= reach) & (reach < duration)
            for gain in self._gains.values():  # raises the fault that the reach put off
                gain.moments(lanes, ALL, 0.0, np.where(unfinished, duration, 0.0))
        return moved, end.time

    def _finite_reach(self, lanes: Lanes, duration: Any) -> Any:
        """A run meant to last until failure may be so long that its law would overflow."""
        for gain in self._gains.values():
            while not gain.stationary:
                value = gain.at(lanes, ALL, 0.0, duration)
                huge = ~(np.abs(value(gain.mean)) + value(gain.variance) < 1e150) & (duration > 0)
                if not huge.any():
                    break
                gain.moments(lanes, ALL, 0.0, 0.0)
                duration = np.where(huge, duration / 2, duration)
        return duration

    def _last_point(
        self, course: Course, start: Point, duration: Any
    ) -> tuple[Point, dict[str, tuple[np.ndarray, Any]]]:
        """Where the run ends at the latest, and when and to where each barrier is passed."""
        ends, crossings = {}, {}
        for name, wear in course.wear.items():
            if isinstance(wear, AbsorbedWiener):
                barrier = self._barriers[name]
                level = evaluate(barrier.level, course.lanes)
                time, value = ends[name] = wear.passage(level)
                # Just far enough for a strict comparison to hold.
                beyond = level + barrier.side * np.maximum(2e-11 * np.abs(level), 1e-300)
                crossings[name] = (np.where(value == level, time, np.inf), beyond)
            else:
                ends[name] = (duration, wear.finish())
        if not crossings:
            return Point(duration, {name: value for name, (_, value) in ends.items()}), {}
        first = reduce(np.minimum, [time for time, _ in ends.values()])
        last = {}
        for name, (time, value) in ends.items():
            last[name] = value.copy()
            if (rows := rows_where(first < time, size(course.lanes))) is not None:
                stretch = Stretch(ALL, start, Point(time, {name: value})).select(rows)
                last[name][rows] = course.inside(stretch, first[rows], (name,)).wear[name]
        return Point(first, last), crossings

    def _split_failure(self) -> tuple[dict[str, _Barrier], Expr]:
        """The levels at which a Wiener process fails by itself, and the other ways to fail."""
        ways = _alternatives(self._system.failed)
        barriers = {}
        for name, gain in self._gains.items():
            reading = [way for way in ways if name in way.reads]
            plain = gain.process.law == "wiener" and gain.stationary and gain.variance.reads
            if plain and len(reading) == 1 and (barrier := self._barrier(name, reading[0])):
                barriers[name] = barrier
                ways.remove(reading[0])
        return barriers, total(ways, "or")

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
        return _Barrier(level, 1.0 if (factor > 0) == (way.op in (">", ">=")) else -1.0)


def _alternatives(condition: Expr) -> list[Expr]:
    if condition.op != "or":
        return [condition]
    return [way for side in condition.args for way in _alternatives(side)]
