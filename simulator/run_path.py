"""The path of one run: the state at any time in it, and the segments that it is cut into."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..compiler.ir.system import ELAPSED
from .bounds import Bounds
from .replications import ALL, REPLICATION, Replications, Rows, RowView, pick
from .wear import Wear


@dataclass(frozen=True)
class PathPoint:
    """The wear of some replications at a time into their run."""

    time: Any
    wear: dict[str, np.ndarray]

    def select(self, rows: Rows) -> PathPoint:
        return PathPoint(pick(self.time, rows), {name: x[rows] for name, x in self.wear.items()})


@dataclass(frozen=True)
class Segment:
    """A part of a run with known ends, and nothing known in between. No hazard fires inside it."""

    rows: Rows
    start: PathPoint
    end: PathPoint

    def select(self, rows: Rows) -> Segment:
        if rows is ALL:
            return self
        chosen = rows if self.rows is ALL else pick(self.rows, rows)
        return Segment(chosen, self.start.select(rows), self.end.select(rows))


def joined(segments: list[Segment]) -> Segment:
    """A replication may then have several rows."""

    def points(parts: list[PathPoint]) -> PathPoint:
        wear = {name: np.concatenate([p.wear[name] for p in parts]) for name in parts[0].wear}
        return PathPoint(np.concatenate([p.time for p in parts]), wear)

    rows = np.concatenate([np.asarray(s.rows) for s in segments])
    return Segment(rows, points([s.start for s in segments]), points([s.end for s in segments]))


@dataclass(frozen=True)
class RunPath:
    """`states` is the state when the run began, except that hazards turn true as they fire."""

    states: Replications
    clocks: tuple[str, ...]
    wear: dict[str, Wear]

    def ids(self, rows: Rows) -> np.ndarray:
        return self.states[REPLICATION][rows]

    def state(self, rows: Rows, point: PathPoint) -> RowView:
        clocks = {name: self.states[name][rows] + point.time for name in self.clocks}
        return RowView(self.states, rows, {**point.wear, **clocks})

    def elapsed(self, rows: Rows, time: Any) -> np.ndarray:
        return self.states[ELAPSED][rows] + time

    def inside(
        self, segment: Segment, time: Any, names: Collection[str] | None = None
    ) -> PathPoint:
        """Draws the wear, or that among `names`, at a time within the segment."""
        rows, start, end = segment.rows, segment.start, segment.end
        return PathPoint(
            time,
            {
                name: wear.between(
                    rows, start.time, start.wear[name], end.time, end.wear[name], time
                )
                for name, wear in self.wear.items()
                if names is None or name in names
            },
        )

    def bounds(self, segment: Segment, names: Collection[str]) -> Bounds:
        """Over the segment, for expressions that read only `names`."""
        return Bounds(*self.corners(segment, names))

    def corners(
        self, segment: Segment, names: Collection[str]
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        rows, start, end = segment.rows, segment.start, segment.end
        low, high = {}, {}
        for name in names:
            if name in self.wear:
                ends = (start.time, start.wear[name], end.time, end.wear[name])
                low[name], high[name] = self.wear[name].range(rows, *ends)
            elif name in self.clocks:
                first = self.states[name][rows]
                low[name], high[name] = first + start.time, first + end.time
            else:
                low[name] = high[name] = self.states[name][rows]
        return low, high
