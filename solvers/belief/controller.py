"""The cost of a policy on beliefs, through a finite-state controller that follows it.

The controller's nodes are the beliefs that the policy meets, with the unlikely ones pooled. Each
node then takes the mean of the beliefs that lead to it. Once those means stand still, the chain
of nodes gives exactly the cost of the controller, which is itself a policy.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from ..smdp.chain import occupancy
from ..smdp.process import SMDP
from .hashing import SAME, codes, looked_up, sketch
from .process import COST, TIME, BeliefProcess, Transition

# From keys and beliefs to two choices for each, and the chance of the second.
BeliefPolicy: TypeAlias = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, ...]]

_NEAR = 64
_RESOLUTIONS = (SAME, *4.0 ** np.arange(-5, -2), *2.0 ** np.arange(-5, 1), np.inf)


@dataclass(frozen=True)
class Controller:
    """Visits and `totals` are per unit of time, or in all if the process ends."""

    keys: np.ndarray
    beliefs: np.ndarray
    choices: np.ndarray
    visits: np.ndarray
    totals: np.ndarray  # of each measure
    unsettled: float  # how far the cost may still be from the controller's own
    pooled: bool  # whether any node stands for more than one belief

    @property
    def cost(self) -> float:
        return float(self.totals[COST])


def follow(process: BeliefProcess, policy: BeliefPolicy, nodes: int, tol: float) -> Controller:
    """The loss by pooling falls with `nodes`, which is roughly their number for each key."""
    graph = _Graph(process, policy, nodes)
    beliefs, costs = graph.beliefs, [np.inf]
    while True:
        charges = process.charges(graph.keys, beliefs, graph.choices)
        visits = graph.visits(beliefs, charges)
        costs.append(float(visits @ charges[:, COST]))
        change = abs(costs[-1] - costs[-2]) if graph.pooled else 0.0
        if len(costs) > -3 * np.log10(tol) or change <= tol * abs(costs[-1]):
            break
        beliefs = graph.arriving(beliefs, visits)
    totals = visits @ charges
    return Controller(graph.keys, beliefs, graph.choices, visits, totals, 2 * change, graph.pooled)


class _Links(NamedTuple):
    """From some nodes with one transition. Only their first `kept` outcomes ever occur."""

    transition: Transition
    rows: np.ndarray
    kept: int
    links: sparse.coo_array  # from (node, outcome) to all nodes
    targets: np.ndarray
    gather: sparse.csr_array  # to `targets` from (node, outcome)


class _Graph:
    def __init__(self, process: BeliefProcess, policy: BeliefPolicy, nodes: int) -> None:
        self.process, self._policy, self._nodes = process, policy, nodes
        self._tables: list[dict[int, int]] = [{} for _ in _RESOLUTIONS]
        self._levels: list[tuple[np.ndarray, ...]] = []
        self.count, self.pooled = 0, False
        links = []
        first = np.array([process.start_key]), process.start[None], np.ones(1)
        _, self.starts, self._shares = self._place(*first)
        done = 0
        while done < self.count:
            keys, beliefs, choices, masses = self._levels[-1]
            found = process.successors(keys, beliefs, choices)
            if not len(found.keys):
                break
            arriving = masses[found.parents] * found.weights
            rows, targets, shares = self._place(found.keys, found.beliefs, arriving)
            links.append((done + found.parents[rows], found.outcomes[rows], targets, shares))
            done += len(keys)
        self.keys, self.beliefs, self.choices, _ = map(
            np.concatenate, zip(*self._levels, strict=True)
        )
        empty = np.zeros(0, np.intp)
        parents, outcomes, targets, shares = map(
            np.concatenate, zip((empty,) * 4, *links, strict=True)
        )
        self._width = int(outcomes.max(initial=0)) + 1
        # From (node, outcome) to the next node.
        self._next = sparse.csr_array(
            (shares, (parents * self._width + outcomes, targets)),
            (self.count * self._width, self.count),
        )
        self._batches = []
        for transition, rows in process.batches(self.keys, self.choices):
            kept = min(len(transition.keys), self._width)
            links = self._next[(rows[:, None] * self._width + np.arange(kept)).ravel()].tocoo()
            ends, place = np.unique(links.col, return_inverse=True)
            gather = sparse.csr_array((links.data, (place, links.row)), (len(ends), links.shape[0]))
            self._batches.append(_Links(transition, rows, kept, links, ends, gather))

    def _place(
        self, keys: np.ndarray, beliefs: np.ndarray, masses: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Finds or makes nodes. Returns rows, the node that each goes to, and its share."""
        first, second, chance = self._policy(keys, beliefs)
        mixed = np.flatnonzero(chance > 0)
        rows, sketches = np.append(np.arange(len(keys)), mixed), sketch(beliefs)
        choices, shares = np.append(first, second[mixed]), np.append(1 - chance, chance[mixed])
        labels, masses = keys[rows] * self.process.choices + choices, masses[rows] * shares
        # A policy that never renews would go on making nodes.
        growth = 2 ** (
            self.count / (2000 + 8 * self._nodes) + len(self._levels) / (200 + self._nodes)
        )
        targets, left, before = np.empty(len(rows), np.intp), np.arange(len(rows)), self.count
        for resolution, table in zip(_RESOLUTIONS, self._tables, strict=True):
            self.process.meter(2, 40 * len(left), 0)
            boxes, box = np.unique(
                codes(labels[left], sketches[rows[left]], resolution), return_inverse=True
            )
            found = looked_up(table, boxes)
            # The further apart pooled beliefs would lie, the less it takes to keep them apart.
            least = min(1 / np.clip(self._nodes, 64, 256), (_NEAR * resolution) ** -2 / self._nodes)
            heavy = np.bincount(box, masses[left]) >= growth * least
            fresh = heavy & (found < 0)
            found[fresh] = self.count + np.arange(fresh.sum())
            self.count += int(fresh.sum())
            targets[left] = found[box]
            self.pooled |= resolution > SAME
            if not len(left := left[found[box] < 0]):
                break
        if self.count > before:
            new = np.flatnonzero(targets >= before)
            weights = sparse.csr_array(
                (masses[new] + 1e-300, (targets[new] - before, rows[new])),
                (self.count - before, len(keys)),
            )
            own = np.empty(self.count - before, np.intp)
            own[targets[new] - before] = labels[new]
            self._add(own, weights @ beliefs, before)
        return rows, targets, shares

    def _add(self, labels: np.ndarray, sums: np.ndarray, first: int) -> None:
        masses = sums.sum(1)
        beliefs = sums / masses[:, None]
        self.process.claim(4.0 * self.count * beliefs[0].nbytes)
        sketches = sketch(beliefs)
        for resolution, table in zip(_RESOLUTIONS, self._tables, strict=True):
            for node, code in enumerate(codes(labels, sketches, resolution).tolist(), first):
                table.setdefault(code, node)
        keys, choices = np.divmod(labels, self.process.choices)
        self._levels.append((keys, beliefs, choices, masses))

    def visits(self, beliefs: np.ndarray, charges: np.ndarray) -> np.ndarray:
        process, entries = self.process, []
        for transition, rows, kept, links, _, _ in self._batches:
            process.note(transition, len(rows), 0.2)
            weights = transition.chances(beliefs[rows])
            if kept:
                chances = weights[:, :kept].ravel()[links.row] * links.data
                parents = links.row // kept
                linked = np.bincount(parents, chances, len(rows))
                chances *= (weights.sum(1) / np.maximum(linked, 1e-300))[parents]
                entries.append((chances, rows[parents], links.col))
        chances, parents, targets = map(np.concatenate, zip(*entries, ([], [], []), strict=True))
        moves = sparse.csr_array(
            (chances, (parents.astype(np.intp), targets.astype(np.intp))), (self.count,) * 2
        )
        fades = process.ends or process.discount_rate > 0
        chain = SMDP(moves, 0.0, np.maximum(charges[:, TIME], 0), discount=1 if fades else None)
        process.meter(50, 60 * moves.nnz, 0)
        start = np.bincount(self.starts, self._shares, self.count)
        return occupancy(chain, start=start) * (process.discount_rate or 1)

    def arriving(self, beliefs: np.ndarray, visits: np.ndarray) -> np.ndarray:
        """The mean belief with which each node is reached.

        The second pass takes each key's new means as they come, so that they run through an age.
        """
        process = self.process
        sums = 1e-14 * visits.max() * beliefs
        fresh = 1.0 if process.ends else process.discount_rate
        sums[self.starts] += fresh * self._shares[:, None] * process.start

        def send(batch: _Links, own: np.ndarray) -> None:
            process.note(batch.transition, len(own), 2)
            joint = batch.transition.forward(own * visits[batch.rows, None])[:, : batch.kept]
            sums[batch.targets] += batch.gather @ joint.reshape(-1, process.size)

        for batch in self._batches:
            send(batch, beliefs[batch.rows])
        for batch in self._batches:
            own = sums[batch.rows]
            send(batch, own / own.sum(1, keepdims=True) - beliefs[batch.rows])
        sums = np.maximum(sums, 1e-300 * beliefs)
        return sums / sums.sum(1, keepdims=True)
