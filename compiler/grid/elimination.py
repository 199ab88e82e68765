"""Spares a fine grid the work that two coarser grids show to be needless.

Most of a grid's work goes on actions that no good policy takes, and on states that none reaches.
Such actions are left out (action elimination). Such states keep the value that they had.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..expressions.rows import Columns, distinct, full
from ..lowering.boundaries import boundaries
from .builder import CoarseEstimates
from .solution import GridSolution
from .states import Grid, chunks
from .tabulation import tabulate

_CHANGES = 3.0  # a regret may still fall by so many times its last change
_FLOOR = 0.05  # and by this share of the cost of a decision
_STRAYING = 0.3  # how often a policy that scouts the states takes another action than the best
_UNREACHED = 1e-5  # times the tolerance: its share of decisions in the states that are left out


class Elimination:
    def __init__(self, solution: GridSolution, coarser: GridSolution, tol: float) -> None:
        self._system, self._table = solution.system, tabulate(solution, whole=True)
        self._poor = replace(self._table, regrets=self._surely_poor(solution, coarser))
        builder = solution.problem.builder
        blocked = solution.problem.network.decisions.blocked
        assert blocked is not None
        kept = ~blocked
        for nodes in chunks(builder.deciders.size):
            poor = self._is_poor(_states(builder.deciders, nodes))
            for offer, out in zip(builder.offers, poor, strict=True):
                kept[offer.choices, nodes[out]] = False
        owners = builder.state_of_decider
        owners = np.arange(builder.states.size) if owners is None else owners
        visits = np.bincount(owners, solution.visits_if_straying(kept, _STRAYING))
        ranked = np.sort(visits)
        least = ranked[np.searchsorted(ranked.cumsum(), _UNREACHED * tol * visits.sum())]
        reached = self._on_any_side(builder.states, visits >= least)
        values = np.bincount(owners, solution.choice_values.min(0)) / np.bincount(owners)
        self._reached, self._values = (
            replace(self._table, regrets=np.broadcast_to(column, self._table.regrets.shape))
            for column in (1.0 * reached, values)
        )

    def _on_any_side(self, states: Grid, reached: np.ndarray) -> np.ndarray:
        """A real unit is looked up by its side of a boundary, which a grid may not know."""
        sides = {boundary.key for boundary, _ in boundaries(self._system).values()}
        others = [column for name, column in states.blocks.items() if name not in sides]
        firsts, places = distinct(others, states.count)
        pooled = np.zeros((len(firsts), states.block_size), bool)
        np.logical_or.at(pooled, places, reached.reshape(states.count, -1))
        return pooled[places].ravel()

    def _surely_poor(self, solution: GridSolution, coarser: GridSolution) -> np.ndarray:
        """1 or 0 for each action and node, or infinite where it is not allowed nearby."""
        from scipy.ndimage import minimum_filter

        states, earlier = solution.problem.states, tabulate(coarser, whole=True)
        least = self._table.regrets.astype(float)
        for nodes in chunks(states.size):
            before = earlier.interpolated(self._system, _states(states, nodes))[0]
            with np.errstate(invalid="ignore"):
                least[:, nodes] -= _CHANGES * np.abs(least[:, nodes] - before)
        least[np.isinf(self._table.regrets)] = np.inf
        # A regret can jump anywhere between two nodes.
        least = minimum_filter(
            least.reshape(-1, *states.shape), (1, *[3] * len(states.shape)), mode="nearest"
        ).reshape(least.shape)
        spent = np.abs(solution.problem.network.cost) @ solution.flows
        return np.where(
            np.isinf(least), np.inf, least > _FLOOR * spent / solution.choice_flows.sum()
        )

    def _is_poor(self, states: Columns) -> np.ndarray:
        return np.abs(self._poor.interpolated(self._system, states)[0] - 1) < 1e-6

    def __call__(self, states: Columns) -> CoarseEstimates:
        regrets, positions, _ = self._table.interpolated(self._system, states)
        reached, values = (
            table.interpolated(self._system, states)[0][0]
            for table in (self._reached, self._values)
        )
        return CoarseEstimates(regrets, positions, self._is_poor(states), reached > 0, values)


def _states(grid: Grid, nodes: np.ndarray) -> Columns:
    return {name: full(column, len(nodes)) for name, column in grid.states(nodes).items()}
