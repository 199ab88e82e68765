"""The state of replications at given times within a run."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ..compiler.budget import spend
from .replications import REPLICATION, Replications, rows_where, size
from .run_path import RunPath, Segment


class Snapshots:
    """An observer. Its times for one replication lie on one path."""

    def __init__(self, names: Collection[str]) -> None:
        self.names, self._times = list(names), np.zeros((0, 0))

    def aim(self, states: Replications, times: np.ndarray) -> None:
        """`times` count from the start of the replications, and rise down each column."""
        ids = states[REPLICATION]
        self._place = np.zeros(ids.max() + 1, np.intp)
        self._place[ids] = np.arange(len(ids))
        self._times = np.vstack([times, np.full(len(ids), np.inf)])
        self._taken = np.zeros(size(states), np.intp)
        self._values = {name: np.empty(times.shape) for name in self.names}

    def taken(self, end: Replications) -> dict[str, np.ndarray]:
        """A time past the end of the run has the state at that end."""
        late = np.arange(len(self._times) - 1)[:, None] >= self._taken
        self._times = np.zeros((0, 0))
        return {name: np.where(late, end[name], values) for name, values in self._values.items()}

    def ran(self, path: RunPath, segment: Segment) -> None:
        while self._times.size:
            place = self._place[path.ids(segment.rows)]
            time = self._times[self._taken[place], place] - path.elapsed(segment.rows, 0)
            if (rows := rows_where(time < segment.end.time, len(place))) is None:
                return
            spend("run", 4 * len(place))
            segment, place = segment.select(rows), place[rows]
            point = path.inside(segment, np.maximum(time[rows], segment.start.time))
            state = path.state(segment.rows, point)
            for name, values in self._values.items():
                values[self._taken[place], place] = state[name]
            self._taken[place] += 1
            segment = Segment(segment.rows, point, segment.end)

    def decided(self, action: str, states: Replications) -> None:
        pass

    def moved(self, states: Replications) -> None:
        pass
