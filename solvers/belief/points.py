"""A growing set of belief points, and every belief that one choice leads to from them."""

from __future__ import annotations

from typing import Any

import numpy as np

from .hashing import SAME, codes, looked_up, sketch
from .process import COST, TIME, BeliefProcess, Transition, groups

_ENTRIES_AT_ONCE = 1_500_000


class Growing:
    """Arrays that are lengthened together. Each is an attribute, cut to the length in use."""

    def __init__(self) -> None:
        self.count = 0
        self._room: dict[str, np.ndarray] = {}

    def __getattr__(self, name: str) -> np.ndarray:
        if name not in self._room:
            raise AttributeError(name)
        return self._room[name][: self.count]

    def extend(self, **columns: Any) -> np.ndarray:
        """Returns the new rows."""
        first = self.count
        self.count += len(next(iter(columns.values())))
        for name, values in columns.items():
            room = self._room.get(name)
            if room is None or len(room) < self.count:
                self._room[name] = np.empty((2 * self.count, *values.shape[1:]), values.dtype)
                self._room[name][:first] = 0 if room is None else room[:first]
            self._room[name][first : self.count] = values
        return np.arange(first, self.count)


class PointSet:
    """The first points are the corners: every state that can be reached, known for certain.

    A row is one choice at one point, numbered `point * choices + choice`. A link goes from a row to
    one of the `successors`, which are all different.
    """

    def __init__(self, process: BeliefProcess, most: int | None = None) -> None:
        """With `most`, each key has only about that many corners."""
        self.process = process
        self.points, self.successors, self.links = Growing(), Growing(), Growing()
        self._known_points: dict[int, int] = {}
        self._known_successors: dict[int, int] = {}
        # For each (key, choice): the successor after each outcome and its weight, at each point.
        self.after: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}
        self.members: dict[int, np.ndarray] = {}
        reachable = process.reachable
        if most:
            strides = reachable.sum(1, keepdims=True) // most + 1
            reachable = reachable & ((reachable.cumsum(1) - 1) % strides == 0)
        process.claim(self._bytes_for(reachable))
        self._widest = max(map(_outcomes, process.transitions)) + 1
        self._usual = self._usual_successors()
        keys, states = np.nonzero(reachable)
        self.corner_of = np.zeros(reachable.shape, np.intp)
        self.corner_of[keys, states] = np.arange(len(keys))
        self.corners = len(keys)
        corners = np.zeros((len(keys), process.size))
        corners[np.arange(len(keys)), states] = 1
        self.add(keys, corners)
        self.start = int(self.add(np.array([process.start_key]), process.start[None])[0])

    def _bytes_for(self, reachable: np.ndarray) -> float:
        outcomes = list(map(_outcomes, self.process.transitions))
        return 16.0 * self.process.size * float(reachable.sum(1) @ outcomes)

    def _usual_successors(self) -> dict[tuple[int, int], np.ndarray]:
        """Where a point rules an outcome out, its plan for that is the one for knowing nothing."""
        process, found = self.process, {}
        reachable = process.reachable
        keys, choices = np.nonzero(process.allowed & reachable.any(1, keepdims=True))
        vague = reachable / np.maximum(reachable.sum(1, keepdims=True), 1)
        live = np.flatnonzero(reachable.any(1))
        of_key = np.full(len(reachable), -1)
        of_key[live] = self._successor_ids(live, vague[live])
        after = process.successors(keys, vague[keys], choices)
        ids = self._successor_ids(after.keys, after.beliefs)
        parents = dict(groups(after.parents))
        for row, (key, choice) in enumerate(zip(keys.tolist(), choices.tolist(), strict=True)):
            own = parents.get(row, np.zeros(0, np.intp))
            found[key, choice] = np.maximum(of_key[process.transitions[key][choice].keys], 0)
            found[key, choice][after.outcomes[own]] = ids[own]
        return found

    def _successor_ids(self, keys: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
        self.process.meter(3, 3 * beliefs.size + 100 * len(keys), 0)
        ids, fresh = _numbered(self._known_successors, keys, beliefs)
        self.process.claim(6.0 * len(self._known_successors) * 8 * self.process.size)
        self.successors.extend(keys=keys[fresh], beliefs=beliefs[fresh])
        return ids

    def add(self, keys: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
        """The point for each belief. One that is there already is not added again."""
        ids, fresh = _numbered(self._known_points, keys, beliefs)
        # Small lots reuse their memory, which is far quicker than taking more.
        most = max(_ENTRIES_AT_ONCE // (self._widest * self.process.size), 1)
        for first in range(0, len(fresh), most):
            rows = fresh[first : first + most]
            self._expand(keys[rows], beliefs[rows])
        return ids

    def _expand(self, keys: np.ndarray, beliefs: np.ndarray) -> None:
        process, first = self.process, self.points.count
        point, choices = np.nonzero(process.allowed[keys])
        charges = np.zeros((len(keys), process.choices, 2))
        charges[point, choices] = process.charges(keys[point], beliefs[point], choices)[:, :2]
        found = process.successors(keys[point], beliefs[point], choices)
        targets = self._successor_ids(found.keys, found.beliefs)
        self.points.extend(
            keys=keys, beliefs=beliefs, costs=charges[..., COST], times=charges[..., TIME]
        )
        point, choices = point[found.parents], choices[found.parents]
        rows = (first + point) * process.choices + choices
        self.links.extend(rows=rows, targets=targets, weights=found.weights)
        linked = dict(groups(keys[point] * process.choices + choices))
        for key, own in groups(keys):
            self.members[key] = np.append(self.members.get(key, own[:0]), first + own)
            for choice in process.transitions[key]:
                table = np.tile(self._usual[key, choice], (len(own), 1))
                weights = np.zeros(table.shape)
                if (some := linked.get(key * process.choices + choice)) is not None:
                    places = np.searchsorted(own, point[some]), found.outcomes[some]
                    table[places], weights[places] = targets[some], found.weights[some]
                old = self.after.get((key, choice), (table[:0], weights[:0]))
                self.after[key, choice] = np.vstack([old[0], table]), np.vstack([old[1], weights])

    def expected(self, values: np.ndarray) -> np.ndarray:
        """Of a value for each successor, as points by choices."""
        links, shape = self.links, self.points.costs.shape
        self.process.meter(1, 3 * links.count, 0)
        sums = np.bincount(links.rows, links.weights * values[links.targets], shape[0] * shape[1])
        return sums.reshape(shape)

    def reached(self, flows: np.ndarray) -> np.ndarray:
        """The flow into each successor, from flows as points by choices."""
        links = self.links
        self.process.meter(1, 3 * links.count, 0)
        moved = links.weights * flows.ravel()[links.rows]
        return np.bincount(links.targets, moved, self.successors.count)


def _outcomes(transitions: dict[int, Transition]) -> int:
    return sum(len(transition.keys) for transition in transitions.values())


def _numbered(
    known: dict[int, int], keys: np.ndarray, beliefs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each belief's number in `known`, and the rows that had to be added to it."""
    found, rows, place = np.unique(
        codes(keys, sketch(beliefs), SAME), return_index=True, return_inverse=True
    )
    ids = looked_up(known, found)
    fresh = np.flatnonzero(ids < 0)
    fresh = fresh[np.argsort(rows[fresh])]
    ids[fresh] = len(known) + np.arange(len(fresh))
    known.update(zip(found[fresh].tolist(), ids[fresh].tolist(), strict=True))
    return ids[place], rows[fresh]
