"""A cost that no policy can beat, from a process that is told more than the real one.

Each belief that a point leads to is split over the points, and the policy is told which of them
holds. That makes a finite, fully observed process. Its optimum is a lower bound, whatever the
points and however they are split.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..factored.network import LinkLayer, Network
from ..factored.policy_iteration import choice_values, optimise
from ..factored.sweep import NetworkSweep
from .points import Growing, PointSet
from .process import groups
from .splitting import CANDIDATES, split


@dataclass(frozen=True)
class Relaxed:
    """The optimum of the finite process. It is per unit of time, or in all if the process ends."""

    cost: float
    flows: np.ndarray  # points by choices
    values: np.ndarray  # the bias of each point
    gain: float


class Splits:
    """Each successor as weights of a few points, and a `rest` that goes to the corners."""

    def __init__(self, points: PointSet) -> None:
        self.set, self.process = points, points.process
        self._splits = Growing()
        self._policy = np.zeros(0, np.intp)

    def catch_up(self) -> None:
        new = self.set.successors.beliefs[self._splits.count :]
        self._splits.extend(
            rest=new,
            picks=np.zeros((len(new), CANDIDATES), np.intp),
            weights=np.zeros((len(new), CANDIDATES)),
            revealed=np.zeros(len(new)),
            points=np.zeros(len(new), np.intp),
        )
        self._value_corners(np.arange(self._splits.count - len(new), self._splits.count))

    def set_values(self, values: np.ndarray, afresh: bool) -> None:
        """The value of each point, by which splits are judged. Unless `afresh`, old ones stand."""
        points = self.set.points
        if afresh:
            self._corner_values, self._gains = values[self.set.corner_of], np.zeros(0)
            if self._splits.count:
                self._value_corners(np.arange(self._splits.count))
        new = slice(len(self._gains), None)
        known = np.einsum("ij,ij->i", points.beliefs[new], self._corner_values[points.keys[new]])
        self._gains = np.append(self._gains, values[new] - known)
        self.catch_up()

    def _value_corners(self, rows: np.ndarray) -> None:
        successors = self.set.successors
        self.process.meter(1, 2 * len(rows) * self.process.size, 0)
        for key, own in groups(successors.keys[rows]):
            self._splits.revealed[rows[own]] = (
                successors.beliefs[rows[own]] @ self._corner_values[key]
            )

    @property
    def revealed(self) -> np.ndarray:
        """The value of each successor, were its state told."""
        return self._splits.revealed

    def worth(self) -> np.ndarray:
        """The value of each successor as it is split."""
        splits = self._splits
        self.process.meter(1, 2 * splits.picks.size, 0)
        return splits.revealed + np.einsum("ij,ij->i", splits.weights, self._gains[splits.picks])

    def improve(self, rows: np.ndarray) -> None:
        """Splits some successors again, if there are new points for them."""
        points, successors, splits = self.set.points, self.set.successors, self._splits
        for key, own in groups(successors.keys[rows]):
            members = self.set.members[key]
            own = rows[own][splits.points[rows[own]] < len(members)]
            splits.points[own] = len(members)
            members = members[(members >= self.set.corners) & (self._gains[members] > 0)]
            if not (len(own) and len(members)):
                continue
            beliefs = successors.beliefs[own]
            entries = beliefs.size * min(len(members), CANDIDATES)
            self.process.meter(25, 7 * entries + 3 * len(own) * len(members), 0)
            picks, weights = split(beliefs, points.beliefs[members], self._gains[members])
            padding = (0, 0), (0, CANDIDATES - picks.shape[1])
            picks, weights = np.pad(members[picks], padding), np.pad(weights, padding)
            before = (splits.weights[own] * self._gains[splits.picks[own]]).sum(1)
            better = (weights * self._gains[picks]).sum(1) > before
            own, picks, weights = own[better], picks[better], weights[better]
            splits.picks[own], splits.weights[own] = picks, weights
            taken = _matrix(weights, picks, points.count) @ points.beliefs
            splits.rest[own] = np.maximum(beliefs[better] - taken, 0)

    def spread(self, flows: np.ndarray) -> np.ndarray:
        """From flows into successors to flows into the points that are not corners."""
        splits, rows = self._splits, np.flatnonzero(flows)
        moved = splits.weights[rows] * flows[rows, None]
        return np.bincount(splits.picks[rows].ravel(), moved.ravel(), self.set.points.count)

    def _moves(self) -> sparse.csr_array:
        """From rows to points."""
        points, links, splits = self.set.points, self.set.links, self._splits
        shape = points.costs.size, self.set.successors.count
        reach = sparse.csr_array((links.weights, (links.rows, links.targets)), shape)
        moves = reach @ _matrix(splits.weights, splits.picks, points.count)
        # What one row leaves to the corners of one key is summed before it is made sparse.
        pairs = links.rows * len(self.set.corner_of) + self.set.successors.keys[links.targets]
        pairs, place = np.unique(pairs, return_inverse=True)
        rows, keys = np.divmod(pairs, len(self.set.corner_of))
        gather = sparse.csr_array((links.weights, (place, links.targets)), (len(pairs), shape[1]))
        rest = gather @ splits.rest
        pair, state = np.nonzero(rest > 1e-16)
        corners = self.set.corner_of[keys[pair], state]
        self.process.meter(20, links.count * (self.process.size + 60) + 20 * len(pair), 0)
        return moves + sparse.csr_array((rest[pair, state], (rows[pair], corners)), moves.shape)

    def solve(self) -> Relaxed:
        process, points = self.process, self.set.points
        # Points of one key make a block, so that the solver finds any order among the keys.
        order = np.argsort(points.keys, kind="stable")
        place = np.argsort(order)
        rows = (order * process.choices + np.arange(process.choices)[:, None]).ravel()
        moves = self._moves()[rows]
        moves = sparse.csr_array((moves.data, place[moves.indices], moves.indptr), moves.shape)
        starts = np.append(np.flatnonzero(np.diff(points.keys[order], prepend=-1)), points.count)
        blocked = ~process.allowed[points.keys[order]].T
        network = Network(
            [LinkLayer(0, starts, 0, process.choices, np.ascontiguousarray(blocked))],
            moves,
            points.costs.ravel()[rows],
            points.times.ravel()[rows],
            int(place[self.set.start]),
            process.discount_rate,
            process.ends,
        )
        sweep = NetworkSweep(network, lambda steps, entries, _: process.meter(steps, entries, 0))
        best = optimise(sweep, network.cost)
        visits, flows = best.chain.visits(), np.zeros(len(rows))
        sweep.forward(visits, best.policy, flows)
        values = choice_values(sweep, network.cost, best).min(0)[place]
        flows = np.maximum(flows, 0).reshape(process.choices, -1).T[place]
        gain = float(best.values.gain[sweep.start])
        return Relaxed(float(visits @ best.chain.cost), flows, values, gain)


def _matrix(weights: np.ndarray, picks: np.ndarray, columns: int) -> sparse.csr_array:
    kept = weights > 0
    pointers = np.append(0, kept.sum(1).cumsum())
    return sparse.csr_array((weights[kept], picks[kept], pointers), (len(weights), columns))
