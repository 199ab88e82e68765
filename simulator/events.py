"""Walks along a run to find when its hazards fire and when it first fails.

Each replication keeps a stack of the points ahead of it that have been drawn. Where bounds over the
segment to the nearest of them leave room for a failure, a point is drawn half way; otherwise the
replication steps over the segment. For a diffusion, `crossings` can usually settle the doubt at
once. Hazards fire by thinning: candidates arrive at a bound on the
rate, and each is kept with the chance that the true rate there bears to the bound. That is exact
for any rate, also one that reads wear.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import reduce
from typing import Any

import numpy as np

from ..compiler.budget import spend
from ..compiler.expressions.evaluation import Evaluator
from ..compiler.expressions.expr import FALSE, TRUE, ZERO, Expr, choose, total, var
from ..compiler.ir.faults import Check, fault, rate_check, state_at
from ..compiler.ir.system import System
from .bounds import Bounds
from .breadth_first import BreadthFirst
from .crossings import Crossings
from .randomness import Stream
from .replications import ALL, Rows, column, pick, rows_where, size
from .run_path import PathPoint, RunPath, Segment, joined

_FINEST = 1e-13  # segments are not cut below this share of the time since the run began
_INSTANT = 1e-30  # a failure within this share of the run comes at once
_MOST_STEPS = 50_000
_FEW = 4096  # so many replications or fewer are searched breadth first


def failure_check(system: System) -> Check:
    return Check(TRUE, (system.failed,), None, "the condition of `failed when`")


def _put(points: PathPoint, rows: Rows, new: PathPoint) -> None:
    points.time[rows] = new.time
    for name, wear in new.wear.items():
        points.wear[name][rows] = wear


class _Stack:
    """Points ahead of each replication, the nearest on top.

    Most replications need one and a few need dozens, so the stacks are linked lists in one pool.
    """

    def __init__(self, last: PathPoint, count: int) -> None:
        self._names = list(last.wear)
        self._columns = [np.empty(0) for _ in range(1 + len(self._names))]
        self._below, self._free = np.empty(0, np.intp), np.empty(0, np.intp)
        self._spare = 0  # how many of `_free` are free
        self._top = np.full(count, -1)
        self.push(np.arange(count), last)

    def push(self, rows: np.ndarray, point: PathPoint) -> None:
        if len(rows) > self._spare:
            self._enlarge(max(2 * len(rows), len(self._below) // 2))
        self._spare -= len(rows)
        places = self._free[self._spare : self._spare + len(rows)]
        self._below[places], self._top[rows] = self._top[rows], places
        for stored, value in zip(self._columns, (point.time, *point.wear.values()), strict=True):
            stored[places] = value

    def _enlarge(self, more: int) -> None:
        held = len(self._below)
        self._columns = [np.append(old, np.empty(more)) for old in self._columns]
        self._below = np.append(self._below, np.empty(more, np.intp))
        self._free = np.append(np.arange(held, held + more), self._free)
        self._spare += more

    def peek(self, rows: np.ndarray) -> PathPoint:
        places = self._top[rows]
        time, *wear = (stored[places] for stored in self._columns)
        return PathPoint(time, dict(zip(self._names, wear, strict=True)))

    def has_second(self, rows: np.ndarray) -> np.ndarray:
        return self._below[self._top[rows]] >= 0

    def pop(self, rows: Any) -> np.ndarray:
        """Returns whether that was the last point."""
        places = self._top[rows]
        self._free[self._spare : self._spare + len(places)] = places
        self._spare += len(places)
        self._top[rows] = below = self._below[places]
        return below < 0


class EventLocator(BreadthFirst):
    """Walks to the end of a run, or to the first moment at which `goal` holds.

    `watched` are the variables whose values inside a segment will be looked at. If `in_order`, a
    replication's segments are passed one at a time.
    """

    def __init__(
        self, system: System, goal: Expr, stream: Stream, watched: Collection[str], in_order: bool
    ) -> None:
        self._few = 0 if in_order or not stream.repeats else _FEW
        self._crossings = Crossings.of(system, goal, stream, watched)
        self._system, self._goal, self._stream = system, goal, stream
        self._rates = {
            name: choose(var(name), ZERO, hazard.rate) for name, hazard in system.hazards.items()
        }
        self._checks = [
            rate_check(system.hazards[name], rate) for name, rate in self._rates.items()
        ]
        self._rate = total(self._rates.values())
        self._reads = goal.reads | self._rate.reads
        self._goal_moves = not goal.reads.isdisjoint((*system.processes, *system.clocks))
        own = goal.reads <= system.failed.reads
        subject = failure_check(system).subject if own else "the condition of `until`"
        self._failure = Check(TRUE, (goal,), None, subject)

    def walk(self, path: RunPath, whole: Segment, passed: Callable[[Segment], None]) -> PathPoint:
        """Gives `passed` each segment in turn, and returns where the replications stopped."""
        if not self._rates and not self._goal_moves:
            passed(whole)
            return whole.end
        count = size(path.states)
        self._ahead = _Stack(whole.end, count)
        self._duration = column(whole.end.time, count)
        self._quiet_until = np.zeros(count)  # no candidate comes before this time
        self._ceiling = np.zeros(count)  # the bound behind a candidate at that time, or 0
        here = PathPoint(np.zeros(count), {name: x.copy() for name, x in whole.start.wear.items()})
        rows = np.arange(count)
        for _ in range(_MOST_STEPS):
            spend("segment", len(rows))
            segment = Segment(rows, here.select(rows), self._ahead.peek(rows))
            cuts, doubtful = self._cuts(path, segment)
            if len(rows) > self._few:
                cuts = np.where(doubtful, (segment.start.time + segment.end.time) / 2, cuts)
            elif doubtful.any():
                self._search(path, segment, np.flatnonzero(doubtful), passed)
            clear = np.isnan(cuts)
            if (cut := rows_where(~clear, len(rows))) is not None:
                self._ahead.push(rows[cut], path.inside(segment.select(cut), cuts[cut]))
            if (stepping := rows_where(clear, len(rows))) is not None:
                clear[stepping] = self._step(path, segment.select(stepping), here, passed)
                rows = rows[~clear]
                if not len(rows):
                    here.time[here.time <= _INSTANT * self._duration] = 0.0
                    return here
        raise self.too_many_cuts(path, segment)

    def too_many_cuts(self, path: RunPath, segment: Segment) -> Exception:
        return fault(
            self._system,
            next((hazard.span for hazard in self._system.hazards.values()), None),
            "a hazard rate or `failed` changes too often within one run to be simulated",
            state_at(path.state(segment.rows, segment.start), True),
            hint="shorten the run",
        )

    def _cuts(self, path: RunPath, segment: Segment) -> tuple[np.ndarray, np.ndarray]:
        """Where a hazard needs another point, or NaN; and which of the rest may meet the goal."""
        bounds = path.bounds(segment, self._reads)
        start = segment.start.time
        cuts = self._hazard_cuts(path, segment, bounds) if self._rates else np.nan * start
        doubtful = np.isnan(cuts) & (self._goal_moves and bounds(self._goal)[1] != 0)
        self._settle(path, segment, doubtful, distinct=True)
        return cuts, doubtful

    def _settle(
        self, path: RunPath, segment: Segment, doubtful: np.ndarray, distinct: bool
    ) -> np.ndarray:
        """Clears the doubts that need no cut. Returns the segments that it ends at a crossing."""
        if (some := rows_where(doubtful, len(doubtful))) is not None:
            length = (segment.end.time - segment.start.time)[some]
            doubtful[some] = length > self._shortest(path, segment.select(some))
        if not (self._crossings and len(rows := np.flatnonzero(doubtful))):
            return np.zeros(0, np.intp)
        settled, crossed, point = self._crossings.settle(path, segment.select(rows), distinct)
        doubtful[rows[settled]] = False
        _put(segment.end, rows[crossed], point)
        return rows[crossed]

    def _search(
        self, path: RunPath, segment: Segment, which: np.ndarray, passed: Callable[[Segment], None]
    ) -> None:
        """Takes those rows as far as no hazard can fire. Their last segments replace these."""
        known = [segment.select(which)]
        # The last point of each row stays on the stack, for the step to it.
        while True:
            rows, end = np.asarray(known[-1].rows), known[-1].end
            more = self._ahead.has_second(rows)
            if self._rates:
                more &= end.time < self._quiet_until[rows]
            if not len(further := np.flatnonzero(more)):
                break
            self._ahead.pop(rows := rows[further])
            known.append(Segment(rows, end.select(further), self._ahead.peek(rows)))
        last = self.search(path, joined(known), passed, _MOST_STEPS // 2)
        _put(segment.start, which, last.start)
        _put(segment.end, which, last.end)

    def meets(self, path: RunPath, segment: Segment) -> np.ndarray:
        """A condition that is no number counts, since the step to it names the fault."""
        value = Evaluator(path.state(segment.rows, segment.end))
        return column(value(self._goal), len(segment.end.time)) != 0

    def judge(self, path: RunPath, segment: Segment) -> tuple[np.ndarray, np.ndarray]:
        most = path.bounds(segment, self._goal.reads)(self._goal)[1]
        doubtful = column(most, len(segment.end.time)) != 0
        return doubtful, self._settle(path, segment, doubtful, distinct=False)

    def _shortest(self, path: RunPath, segment: Segment) -> np.ndarray:
        """The length of segment within which a failure counts as located."""
        rows, end = segment.rows, segment.end
        shares = [
            wear.resolution(rows, end.time, end.wear[name])
            for name, wear in path.wear.items()
            if name in self._goal.reads
        ]
        share = reduce(np.minimum, shares) if shares else 0.0
        if shares and not self._goal.reads.isdisjoint(path.clocks):
            # A failure that time alone brings about has no spread to hide an error in.
            ageing = Evaluator(path.state(rows, PathPoint(end.time, segment.start.wear)))
            share = np.where(ageing(self._goal) == 0, share, 0.0)
        return np.maximum(np.maximum(share, _FINEST) * end.time, _INSTANT * self._duration[rows])

    def _hazard_cuts(self, path: RunPath, segment: Segment, bounds: Bounds) -> np.ndarray:
        rows, start, end = segment.rows, segment.start.time, segment.end.time
        length = end - start
        least, ceiling = bounds(self._rate)
        ceiling = np.maximum(column(ceiling, len(start)), 0)
        pending = (self._quiet_until[rows] <= start) & (length > 0)
        unbounded = pending & ~np.isfinite(ceiling)
        if (some := rows_where(unbounded, len(start))) is not None:
            ceiling[some] = self._stand_in(path, segment.select(some))
        load = ceiling * length
        close = (load <= 2) | (ceiling <= 2 * least) | (length <= _FINEST * end)
        cuts = np.full(len(start), np.nan)
        if (loose := rows_where(pending & ~close, len(start))) is not None:
            share = np.clip(load[loose] ** -0.33, np.where(start[loose] > 0, 1 / 16, 2**-10), 0.5)
            cuts[loose] = start[loose] + share * length[loose]
        if (ready := rows_where(pending & close, len(start))) is not None:
            chosen, start, end, ceiling = (
                pick(rows, ready),
                start[ready],
                end[ready],
                ceiling[ready],
            )
            ids = path.ids(chosen)
            wait = -np.log(self._stream.ranked(ids, load[ready]).uniform(ids)) / ceiling
            candidate = np.maximum(start + wait, np.nextafter(start, np.inf))
            comes = candidate <= end
            self._quiet_until[chosen] = np.where(comes, candidate, end)
            self._ceiling[chosen] = np.where(comes, ceiling, 0.0)
            cuts[ready] = np.where(candidate < end, candidate, np.nan)
        return cuts

    def _stand_in(self, path: RunPath, segment: Segment) -> np.ndarray:
        """For a rate without a bound, such as a Weibull's at age 0 when its shape is below 1.

        The bound stays infinite until the segment is too short to matter.
        """
        start, end = segment.start.time, segment.end.time
        value = Evaluator(path.state(segment.rows, segment.end))
        rate = column(value(self._rate), len(start))
        short = (end - start <= 1e-9 * end) | (end < 1e-280)
        if (rows := rows_where(short, len(start))) is not None:
            self._enforce(Evaluator(path.state(pick(segment.rows, rows), segment.end.select(rows))))
        negligible = (start == 0) & (rate > 0) & (rate * end < 1e-8)
        return np.where(short | negligible, 2 * rate, np.inf)

    def _enforce(self, value: Evaluator) -> None:
        for check in self._checks:
            check.enforce(self._system, value)

    def _step(
        self, path: RunPath, segment: Segment, here: PathPoint, passed: Callable[[Segment], None]
    ) -> np.ndarray:
        """Moves to the end of the segment. Returns which replications have finished."""
        rows, end = segment.rows, segment.end
        _put(here, rows, end)
        finished = self._ahead.pop(rows)
        value = Evaluator(path.state(rows, end))
        failed = self._reached(value) if self._goal_moves else np.False_
        if failed.any():
            # The wear crosses at the end of this segment, so none of it is spent failed.
            held = {
                name: np.where(failed, x, end.wear[name]) for name, x in segment.start.wear.items()
            }
            segment = Segment(rows, segment.start, PathPoint(end.time, held))
        passed(segment)
        if self._rates and (alive := rows_where(~failed, len(end.time))) is not None:
            if alive is not ALL:
                value = Evaluator(path.state(pick(rows, alive), end.select(alive)))
            if self._fire(path, pick(rows, alive), end.time[alive], value):
                failed = self._reached(Evaluator(path.state(rows, end)))
        return finished | failed

    def _reached(self, value: Evaluator) -> Any:
        if self._goal is FALSE:
            return np.False_
        self._failure.enforce(self._system, value)
        return value(self._goal) != 0

    def _fire(self, path: RunPath, rows: Rows, time: np.ndarray, value: Evaluator) -> bool:
        """Settles the candidates at this time. Returns whether there were any."""
        rates = [column(value(rate), len(time)) for rate in self._rates.values()]
        # A rate may be infinite at an instant, as a Weibull's is at age 0.
        if not all((rate >= 0).all() for rate in rates):
            self._enforce(value)
        due = rows_where((self._quiet_until[rows] <= time) & (self._ceiling[rows] > 0), len(time))
        if due is None:
            return False
        chosen = pick(rows, due)
        ids, ceiling = path.ids(chosen), self._ceiling[chosen]
        mark = (
            self._stream.ranked(ids, sum(rate[due] for rate in rates) / ceiling).uniform(ids)
            * ceiling
        )
        self._ceiling[chosen] = 0.0
        for name, rate in zip(self._rates, rates, strict=True):
            path.states[name][chosen[(mark >= 0) & (mark < rate[due])]] = 1.0
            mark = mark - rate[due]
        return True
