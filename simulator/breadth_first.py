"""Finds where a few runs first meet their goal, looking at many segments of each at once.

A step over a few rows takes as long as one over a thousand. So the last few of a batch would take
most of its time, were their segments cut and judged one after another.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..compiler.budget import spend
from .replications import size
from .run_path import RunPath, Segment, joined

_IDLE = 2048  # segments that add little to the time of a step
_MOST_HALVINGS = 4  # in one step
_MOST_JUDGED, _MOST_HELD = 16_384, 100_000


class BreadthFirst(ABC):
    def search(
        self, path: RunPath, waiting: Segment, passed: Callable[[Segment], None], most_cuts: int
    ) -> Segment:
        """`waiting` holds consecutive segments of each row. Returns each row's last, in order.

        `passed` is given all that come before those, in no order.
        """
        ends, cuts = np.zeros(size(path.states)), np.zeros(size(path.states), np.intp)
        np.maximum.at(ends, np.asarray(waiting.rows), waiting.end.time)
        clear: list[Segment] = []
        while len(waiting.end.time):
            rows, time = np.asarray(waiting.rows), waiting.end.time
            met = self.meets(path, waiting)
            np.minimum.at(ends, rows[met], time[met])
            judged, later = _earliest(_where(waiting, time <= ends[rows]))
            rows = np.asarray(judged.rows)
            spend("segment", len(rows), 2)
            doubtful, crossed = self.judge(path, judged)
            np.minimum.at(ends, rows[crossed], judged.end.time[crossed])
            needed = judged.end.time <= ends[rows]
            clear.append(_where(judged, needed & ~doubtful))
            np.add.at(cuts, rows[needed & doubtful], 1)
            if cuts[rows].max() > most_cuts:
                raise self.too_many_cuts(path, _where(judged, cuts[rows] > most_cuts))
            waiting = joined([_cut(path, _where(judged, needed & doubtful)), *later])
            waiting = _where(waiting, waiting.end.time <= ends[waiting.rows])
            if sum(len(each.end.time) for each in clear[1:]) > _MOST_HELD:
                reached = ends.copy()
                np.minimum.at(reached, np.asarray(waiting.rows), waiting.start.time)
                clear = [_beyond(joined(clear), reached, ends, passed)]
        last = _beyond(joined(clear), ends, ends, passed)
        # Rounding may leave segments of no length beside a row's last.
        last = last.select(np.lexsort((self.meets(path, last), np.asarray(last.rows))))
        final = np.diff(np.asarray(last.rows), append=-1) != 0
        if not final.all():
            passed(_where(last, ~final))
        return _where(last, final)

    @abstractmethod
    def meets(self, path: RunPath, segment: Segment) -> np.ndarray:
        """Whether the goal holds at the end."""

    @abstractmethod
    def judge(self, path: RunPath, segment: Segment) -> tuple[np.ndarray, np.ndarray]:
        """Which must be cut, and the positions of those that it has ended at a crossing."""

    @abstractmethod
    def too_many_cuts(self, path: RunPath, segment: Segment) -> Exception: ...


def _where(segment: Segment, condition: np.ndarray) -> Segment:
    return segment.select(np.flatnonzero(condition))


def _earliest(segment: Segment) -> tuple[Segment, list[Segment]]:
    """Those to judge now, and the others. A long run may end well before most of them."""
    rows = np.asarray(segment.rows)
    if len(rows) <= _MOST_JUDGED:
        return segment, []
    order = np.lexsort((segment.end.time, rows))
    rank = np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])
    now = rank < max(_MOST_JUDGED // int(np.count_nonzero(rank == 0)), 1)
    return segment.select(order[now]), [segment.select(order[~now])]


def _cut(path: RunPath, segment: Segment) -> Segment:
    for halvings in range(_MOST_HALVINGS):
        count = len(segment.end.time)
        if not count or (halvings and count > _IDLE / 2):
            break
        spend("run", count)
        middle = path.inside(segment, (segment.start.time + segment.end.time) / 2)
        segment = joined(
            [
                Segment(segment.rows, segment.start, middle),
                Segment(segment.rows, middle, segment.end),
            ]
        )
    return segment


def _beyond(
    clear: Segment, reached: np.ndarray, ends: np.ndarray, passed: Callable[[Segment], None]
) -> Segment:
    """Passes on those that end before the time `reached`. Returns those that may yet count."""
    time = clear.end.time
    if (behind := time < reached[clear.rows]).any():
        passed(_where(clear, behind))
    return _where(clear, ~behind & (time <= ends[clear.rows]))
