"""Closes the gap between a policy and a lower bound, by adding belief points.

The gap is the sum, over the beliefs that the relaxed policy meets, of what their splits give
away. Each round adds points where that is most, backs the vectors up, and solves the relaxed
process again.
"""

from __future__ import annotations

import numpy as np

from .controller import Controller
from .hashing import codes, sketch
from .lower_bound import Splits
from .points import PointSet
from .process import BeliefProcess
from .vectors import AlphaVectors, Backups, Guard

_MOST_SWEEPS = 200  # in a round
_MOST_STEPS = 200  # along which one round adds points
_FEW_CORNERS = 24
_FIRST_POINTS, _GROWTH = 150, 0.5


class PointBased:
    """Costs are per unit of time, or in all if the process ends.

    `lower_bound` and `vectors` stand if a round is abandoned.
    """

    def __init__(self, process: BeliefProcess, guard: Guard | None = None) -> None:
        self.process, self._set = process, PointSet(process)
        self._splits = Splits(self._set)
        self._splits.set_values(np.zeros(self._set.points.count), afresh=True)
        relaxed = self._splits.solve()
        self.lower_bound, self._visits = relaxed.cost, relaxed.flows.sum(1)
        # Costs and incomes may cancel.
        self.scale = float(np.abs(relaxed.flows * self._set.points.costs).sum()) / 100
        keys = np.arange(len(process.transitions))
        seen = AlphaVectors(keys, keys * 0 - 1, relaxed.values[self._set.corner_of], relaxed.gain)
        self._backups = Backups(self._set, seen, guard)
        self._backups.sweep(self._visits)
        self.vectors = self._backups.vectors
        self.estimate = np.inf  # of the policy's cost
        self.rounds = 0
        self.stalled = False  # whether no new point would help

    @property
    def points(self) -> int:
        return self._set.points.count - self._set.corners

    @property
    def gap(self) -> float:
        """As far as the vectors tell, as a share of the cost."""
        return (self.estimate - self.lower_bound) / self._size if self.rounds else np.inf

    @property
    def _size(self) -> float:
        return max(abs(self.estimate if self.rounds else self.lower_bound), self.scale, 1e-300)

    def step(self, gap: float) -> None:
        """One round, which aims at that gap."""
        before, gap = self._set.points.count, gap * self._size
        if self.rounds:
            self._grow(gap)
            relaxed = self._splits.solve()
            self._visits = relaxed.flows.sum(1)
            risen = relaxed.cost > self.lower_bound + gap / 100
            self.lower_bound = max(self.lower_bound, relaxed.cost)
            self.stalled = self._set.points.count == before and not risen
        for _ in range(_MOST_SWEEPS):
            residual, estimate = self._backups.sweep(self._visits), self._backups.estimate
            if residual <= max(gap, estimate - self.lower_bound) / 8:
                break
        self.vectors, self.estimate = self._backups.vectors, estimate
        self.rounds += 1

    def _grow(self, gap: float) -> None:
        """Adds points step by step, since each new one leads to beliefs that may need more."""
        points, splits, backups = self._set, self._splits, self._backups
        inner = points.points.count - points.corners
        least = max(self.estimate - self.lower_bound, gap) / (40 + inner / 2)
        room = int(_GROWTH * inner) + _FIRST_POINTS + len(points.members)
        most, visits, costs = points.points.count + room, self._visits, backups.costs
        splits.set_values(costs.min(1), afresh=True)
        for _ in range(_MOST_STEPS):
            flows, losses = self._losses(visits, costs)
            splits.improve(np.flatnonzero(flows * losses > least / 100))
            flows, losses = self._losses(visits, costs)
            before = points.points.count
            rows, shares = self._worst(flows * losses, least, min(most - before, room // 4))
            if not len(rows):
                return
            added = points.add(points.successors.keys[rows], points.successors.beliefs[rows])
            if points.points.count == before:
                return
            backups.catch_up()
            costs = backups.costs
            splits.set_values(costs.min(1), afresh=False)
            visits = np.pad(visits, (0, points.points.count - before))
            np.maximum.at(visits, added, shares / losses[rows])
            visits = np.maximum(visits, splits.spread(flows))

    def _losses(self, visits: np.ndarray, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The relaxed policy's likely flow into each successor, and what its split gives away."""
        losses = np.maximum(self._backups.worth - self._splits.worth(), 0)
        tempting = costs - costs.min(1, keepdims=True) <= self._set.expected(losses)
        return self._set.reached(visits[:, None] * tempting), losses

    def _worst(self, shares: np.ndarray, least: float, most: int) -> tuple[np.ndarray, np.ndarray]:
        """A successor from each cluster whose share of the gap is at least `least`, and that."""
        successors = self._set.successors
        left = np.flatnonzero(shares > least / 1000)
        left = left[np.argsort(-shares[left])]
        sketches, found = sketch(successors.beliefs[left]), [left[:0]]
        weights: list[np.ndarray] = [np.zeros(0)]
        for resolution in (0.2, 0.4, 0.8, 1.6, np.inf):
            self.process.meter(3, 60 * len(left), 0)
            boxes = codes(successors.keys[left], sketches, resolution)
            _, first, box = np.unique(boxes, return_index=True, return_inverse=True)
            sums = np.bincount(box, shares[left])
            # With many keys, none may stand out.
            enough = least if resolution < np.inf else min(least, sums.max(initial=0) / 8)
            found.append(left[first[sums >= enough]])
            weights.append(sums[sums >= enough])
            left, sketches = left[sums[box] < least], sketches[sums[box] < least]
            if resolution == 1.6 and any(map(len, found)):
                break
        rows, sums = np.concatenate(found), np.concatenate(weights)
        kept = np.argsort(-sums)[:most]
        return rows[kept], sums[kept]


def improved(
    process: BeliefProcess, vectors: AlphaVectors, met: Controller, guard: Guard | None, tol: float
) -> AlphaVectors:
    """Vectors that are nearly right, backed up at the beliefs that their policy meets."""
    points = PointSet(process, _FEW_CORNERS)
    added = points.add(met.keys, met.beliefs)
    visits = np.bincount(added, met.visits, points.points.count)
    backups = Backups(points, vectors, guard)
    for sweep in range(_MOST_SWEEPS):
        if backups.sweep(visits) <= tol * abs(met.cost) and sweep:
            break
    return backups.vectors
