"""How each state variable is spread over the decisions."""

from __future__ import annotations

import numpy as np

from ...compiler.grid.axis import Axis
from ...compiler.grid.solution import GridSolution
from ...compiler.lowering.instructions import OPENING
from ..results.result import Marginal

_MOST_BINS = 1000


def marginals(solution: GridSolution) -> list[Marginal]:
    states = solution.problem.states
    mass = solution.state_flows.reshape(states.count, *states.shape)
    if OPENING in states.blocks:  # that is no decision
        mass = mass.copy()
        mass[states.blocks[OPENING] == 1] = 0
        mass /= mass.sum()
    found = []
    for name, column in states.blocks.items():
        values, place = np.unique(column, return_inverse=True)
        chances = np.bincount(place, mass.reshape(states.count, -1).sum(1))
        found.append(_marginal(name, values, values, chances))
    for index, name in enumerate(states.spanned, 1):
        chances = mass.sum(tuple(i for i in range(mass.ndim) if i != index))
        # Failure times are drawn on cells of their own, which would show as a comb on a clock.
        bins = (
            max(states.axes[name].cells // 4, 8) if name in solution.system.clocks else _MOST_BINS
        )
        found.append(_marginal(name, *_binned(states.axes[name], chances, bins)))
    return [marginal for marginal in found if marginal.variable in solution.system.variables]


def _binned(
    axis: Axis, chances: np.ndarray, bins: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Exact points stand alone. Very fine cells are joined. An outermost cell is open."""
    nodes = np.arange(0, axis.size, axis.cells // min(bins, _MOST_BINS) or 1)
    firsts = np.union1d(
        nodes, np.concatenate([axis.point_nodes, axis.point_nodes + 1, [1, axis.size - 1]])
    )
    firsts = firsts[firsts < axis.size]
    low, high = axis.low.copy(), axis.high.copy()
    low[axis.cell_nodes[0]] -= np.inf if axis.extent.below else 0
    high[axis.cell_nodes[-1]] += np.inf if axis.extent.above else 0
    return low[firsts], np.maximum.reduceat(high, firsts), np.add.reduceat(chances, firsts)


def _marginal(name: str, low: np.ndarray, high: np.ndarray, chances: np.ndarray) -> Marginal:
    met = np.flatnonzero(chances > 1e-14)
    kept = slice(met[0], met[-1] + 1)
    return Marginal(
        variable=name,
        low=low[kept].tolist(),
        high=high[kept].tolist(),
        probability=chances[kept].tolist(),
    )
