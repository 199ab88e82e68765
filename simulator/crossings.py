"""Whether a diffusion reached a boundary between two known points, without looking inside.

Where the boundary is flat on the scale of the noise, the distance g from it is a Brownian bridge.
With ends g0 and g1 and variance v, that touches 0 with chance exp(-2 g0 g1 / v), at a time whose
law is known. This is the half-space approximation of Gobet (2000). It is exact for a straight
boundary. Near a corner or a bend, the segment must first be cut shorter.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..compiler.budget import spend
from ..compiler.expressions.evaluation import Evaluator
from ..compiler.expressions.expr import Expr, apply, choose, const, parts
from ..compiler.ir.system import System
from ..compiler.laws.wear_law import DiffusionLaw
from .bounds import Bounds
from .randomness import Stream
from .replications import ALL, column, pick, rows_where
from .run_path import PathPoint, RunPath, Segment
from .wear import Diffusion

_FAR = 1e30
_CONTINUOUS = {"var", "+", "-", "*", "/", "^", "neg", "min", "max", "abs", "exp", "log", "sqrt"}
_CONTINUOUS |= {"tanh", "erf", "normal_cdf"}
# How far from flat the boundary may be, in standard deviations of g: as time passes, across all
# that the path may reach, and through the jumps of other wear.
_BEND_IN_TIME, _BEND_ACROSS, _JUMPS = 1e-3, 0.03, 0.1
# A gentle bend errs both ways, but a corner within reach only hides crossings. This bounds the
# square of the share of the variance that the slope then misses.
_CORNER = 1e-5
_UNEVEN = 2.0**-13  # how far the variance may be from growing evenly, as a share of the time
# A point drawn inside a segment does not know whether the boundary was touched. Where such points
# are read, a segment spans at most this share of the time since the run began.
_WATCHED = 2.0**-7
_PROBE = 0.45  # off centre, so that no symmetry hides a bend


def _diffusing(system: System, goal: Expr) -> list[str]:
    return [name for name, p in system.processes.items() if name in goal.reads and p.law.can_fall]


def _distance(condition: Expr, diffusing: Collection[str]) -> Expr | None:
    """A function that is above 0 where `condition` holds, and continuous in the diffusions."""
    if condition.reads.isdisjoint(diffusing):
        return choose(condition, const(_FAR), const(-_FAR))
    if condition.op in (">", ">=", "<", "<="):
        gap = condition.args[0] - condition.args[1]
        if any(p.op not in _CONTINUOUS and not p.reads.isdisjoint(diffusing) for p in parts(gap)):
            return None
        return gap if condition.op in (">", ">=") else apply("neg", gap)
    if op := {"and": "min", "or": "max", "not": "neg"}.get(condition.op):
        sides = [side for arg in condition.args if (side := _distance(arg, diffusing)) is not None]
        return apply(op, *sides) if len(sides) == len(condition.args) else None
    return None


@dataclass(frozen=True)
class _Linearised:
    flat: np.ndarray
    near: np.ndarray
    far: np.ndarray  # below 0 if the end is past the boundary
    variance: np.ndarray
    moves: dict[str, np.ndarray]  # of each diffusion, that raise g by 1 with the least surprise


class Crossings:
    """`watched` are the variables whose values inside a segment will be read."""

    def __init__(
        self, system: System, goal: Expr, distance: Expr, stream: Stream, watched: Collection[str]
    ) -> None:
        names = _diffusing(system, goal)
        self._watched = any(name in watched for name in names)
        self._goal, self._distance, self._names, self._stream = goal, distance, names, stream
        law = system.processes[names[0]].law
        assert isinstance(law, DiffusionLaw)
        self._law = law
        self._jumping = [n for n in system.processes if n in goal.reads and n not in names]
        self._others = sorted(goal.reads.difference(names))
        self._others_move = bool(self._jumping) or not goal.reads.isdisjoint(system.clocks)

    @staticmethod
    def of(
        system: System, goal: Expr, stream: Stream, watched: Collection[str]
    ) -> Crossings | None:
        names = _diffusing(system, goal)
        distance = _distance(goal, names) if names else None
        return None if distance is None else Crossings(system, goal, distance, stream, watched)

    def settle(
        self, path: RunPath, segment: Segment, distinct: bool
    ) -> tuple[np.ndarray, np.ndarray, PathPoint]:
        """Which rows are settled; the positions of those that crossed; and where they did.

        Only `distinct` replications are stratified, since the segments of one must be independent.
        """
        spend("crossing", len(segment.end.time))
        with np.errstate(all="ignore"):
            line = self._linearised(path, segment)
            rows = np.flatnonzero(line.flat)
            ids = path.ids(pick(segment.rows, rows))
            chance = self._law.log_touching(line.near[rows], line.far[rows], line.variance[rows])
            source = self._stream.ranked(ids, chance) if distinct else self._stream
            rows = rows[np.log(source.uniform(ids)) < chance]
            if not len(rows):
                return line.flat, rows, segment.end.select(rows)
            point, reached = self._passage(path, segment.select(rows), line, rows)
        line.flat[rows[~reached]] = False
        return line.flat, rows[reached], point.select(np.flatnonzero(reached))

    def _linearised(self, path: RunPath, segment: Segment) -> _Linearised:
        rows, start, end = segment.rows, segment.start, segment.end
        time = start.time + _PROBE * (end.time - start.time)
        centre = {n: x + _PROBE * (end.wear[n] - x) for n, x in start.wear.items()}
        before, variances, reaches = {}, {}, {}
        for name in self._names:
            wear, x0, x1 = path.wear[name], start.wear[name], end.wear[name]
            assert isinstance(wear, Diffusion)
            centre[name], before[name], after = wear.expected(
                rows, start.time, x0, end.time, x1, time
            )
            variances[name] = before[name] + after
            reaches[name] = self._law.excursion((x1 - x0) / 2, variances[name])
        held = {name: centre[name] for name in self._names}
        points = [
            start,
            end,
            PathPoint(time, centre),
            PathPoint(time, {**end.wear, **held}),
            *[PathPoint(edge.time, {**edge.wear, **held}) for edge in (start, end)],
            *[
                PathPoint(time, {**centre, name: centre[name] + side * reaches[name]})
                for name in self._names
                for side in (-1, 1)
            ],
        ]
        first, last, inner, jumped, early, late, *sides = self._distances(path, segment, points)
        slopes, bend, steepest = {}, 0.0, 0.0
        for name, low, high in zip(self._names, sides[::2], sides[1::2], strict=True):
            slopes[name] = np.where(reaches[name] > 0, (high - low) / (2 * reaches[name]), 0.0)
            bend = bend + np.abs((low + high) / 2 - inner)
            # Midway between two boundaries the slopes cancel, though either may be reached.
            rise = np.maximum(np.abs(high - inner), np.abs(low - inner))
            steepest = steepest + np.nan_to_num(rise / reaches[name]) ** 2 * variances[name]
        variance: Any = sum(slopes[name] ** 2 * variances[name] for name in self._names)
        share = sum(slopes[name] ** 2 * before[name] for name in self._names) / variance
        spread = np.sqrt(variance)
        curve = np.abs(first + share * (last - first) - inner)
        jump, length = np.abs(jumped - inner), (end.time - start.time) / end.time
        if self._others_move:  # a limit may dip between the probes
            low, high = path.corners(segment, self._others)
            least, most = Bounds({**low, **held}, {**high, **held})(self._distance)
            beyond = np.maximum(most - np.maximum(early, late), np.minimum(early, late) - least)
            bend = bend + np.maximum(beyond, 0)
        excess = (
            (bend / _BEND_ACROSS + curve / _BEND_IN_TIME + jump / _JUMPS) / spread
            + (steepest / variance - 1) ** 2 / _CORNER
            + np.abs(share - _PROBE) * length / _UNEVEN
            + self._watched * (length / _WATCHED) ** 1.5
        )
        # An error matters only as often as the boundary might be touched.
        doubt = bend + curve + jump
        near, far = np.maximum(-first - doubt, 0), np.maximum(-last - doubt, 0)
        chance = np.exp(self._law.log_touching(near, far, steepest))
        flat = (first < 0) & (spread > 0) & (chance * excess <= 1)
        moves = {name: slopes[name] * variances[name] / variance for name in self._names}
        return _Linearised(flat, -first, -last, variance, moves)

    def _distances(self, path: RunPath, segment: Segment, points: list[PathPoint]) -> np.ndarray:
        """One evaluation for all the points, since a call costs more than its entries."""
        stacked = PathPoint(
            np.stack([point.time for point in points]),
            {
                name: np.stack([point.wear[name] for point in points])
                for name in (*self._names, *self._jumping)
            },
        )
        found = Evaluator(path.state(segment.rows, stacked))(self._distance)
        return np.broadcast_to(found, stacked.time.shape)

    def _passage(
        self, path: RunPath, segment: Segment, line: _Linearised, rows: np.ndarray
    ) -> tuple[PathPoint, np.ndarray]:
        """The first point on the boundary, and whether rounding let `goal` hold there."""
        start, end = segment.start.time, segment.end.time
        near, variance = line.near[rows], line.variance[rows]
        far = np.maximum(np.abs(line.far[rows]), 1e-100 * near)
        odds = self._law.passage_odds(self._stream, path.ids(segment.rows), near, far, variance)
        point = path.inside(segment, start + (end - start) / (1 + 1 / odds))
        reached: Any = np.zeros(len(rows), bool)
        for past in 10.0 ** np.arange(-8, -1):
            value = Evaluator(path.state(segment.rows, point))
            step = np.where(reached, 0.0, past * np.sqrt(variance) - value(self._distance))
            for name in self._names:
                point.wear[name] = point.wear[name] + step * line.moves[name][rows]
            reached = column(Evaluator(path.state(segment.rows, point))(self._goal), len(rows)) == 1
            if rows_where(reached, len(rows)) is ALL:
                break
        return point, reached
