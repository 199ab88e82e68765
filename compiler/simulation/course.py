"""The course of one run: the state at any time in it, and the stretches that it is cut into."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbmlang.compiler.simulation.bounds import Bounds
from cbmlang.compiler.simulation.lanes import ALL, LANE, Lanes, Rows, View, pick
from cbmlang.compiler.simulation.wear import Wear
from cbmlang.compiler.system import ELAPSED


@dataclass(frozen=True)
class Point:
    """The wear of some lanes at a time into their run."""

    time: Any
    wear: dict[str, np.ndarray]

    def select(self, rows: Rows) -> Point:
        return Point(pick(self.time, rows), {name: x[rows] for name, x in self.wear.items()})


@dataclass(frozen=True)
class Stretch:
    """A part of a run with known ends, and nothing known in between. No hazard fires inside it."""

    rows: Rows
    start: Point
    end: Point

    def select(self, rows: Rows) -> Stretch:
        if rows is ALL:
            return self
        chosen = rows if self.rows is ALL else pick(self.rows, rows)
        return Stretch(chosen, self.start.select(rows), self.end.select(rows))


@dataclass(frozen=True)
class Course:
    """`lanes` is the state when the run began, except that hazards turn true as they fire."""

    lanes: Lanes
    clocks: tuple[str, ...]
    wear: dict[str, Wear]

    def ids(self, rows: Rows) -> np.ndarray:
        return self.lanes[LANE][rows]

    def state(self, rows: Rows, point: Point) -> View:
        clocks = {name: self.lanes[name][rows] + point.time for name in self.clocks}
        return View(self.lanes, rows, {**point.wear, **clocks})

    def elapsed(self, rows: Rows, time: Any) -> np.ndarray:
        return self.lanes[ELAPSED][rows] + time

    def inside(self, stretch: Stretch, time: Any, names: Collection[str] | None = None) -> Point:
        """Draws the wear, or that among `names`, at a time within the stretch."""
        rows, start, end = stretch.rows, stretch.start, stretch.end
        return Point(
            time,
            {
                name: wear.between(
                    rows, start.time, start.wear[name], end.time, end.wear[name], time
                )
                for name, wear in self.wear.items()
                if names is None or name in names
            },
        )

    def bounds(self, stretch: Stretch, names: Collection[str]) -> Bounds:
        """Over the stretch, for expressions that read only `names`."""
        rows, start, end = stretch.rows, stretch.start, stretch.end
        low, high = {}, {}
        for name in names:
            if name in self.wear:
                ends = (start.time, start.wear[name], end.time, end.wear[name])
                low[name], high[name] = self.wear[name].range(rows, *ends)
            elif name in self.clocks:
                first = self.lanes[name][rows]
                low[name], high[name] = first + start.time, first + end.time
            else:
                low[name] = high[name] = self.lanes[name][rows]
        return Bounds(low, high)
