"""Reduces a solution's choices to a table with one entry for each action."""

from __future__ import annotations

import numpy as np

from ..ir.rules import most_parameters
from .action_table import ActionTable
from .axis import Axis
from .nodes import Nodes
from .solution import GridSolution

# Values are smooth between boundaries, so a saved table can leave out nodes of a fine grid.
_MOST_NODES, _MOST_AXIS_NODES = 500_000, 1024


def tabulate(solution: GridSolution, whole: bool = False) -> ActionTable:
    builder, states = solution.problem.builder, solution.problem.states
    most = (_MOST_NODES / states.count) ** (1 / max(len(states.spanned), 1))
    most = np.inf if whole or solution.mixed else np.clip(most, 64, _MOST_AXIS_NODES)
    kept = {name: _thinned(states.axes[name], most) for name in states.spanned}
    wanted = np.arange(states.count)
    for name, nodes in kept.items():
        wanted = (wanted[:, None] * states.axes[name].size + nodes).ravel()

    # A state that a guard cuts has several deciders. They are averaged.
    deciders, firsts = wanted, np.arange(len(wanted))
    if (owners := builder.state_of_decider) is not None:
        deciders = np.flatnonzero(np.isin(owners, wanted))
        firsts = np.searchsorted(owners[deciders], wanted)
    scores, flows = solution.choice_values[:, deciders], solution.choice_flows[:, deciders]

    values = np.empty((len(builder.offers), len(wanted)))
    chances = np.empty(values.shape)
    positions = np.zeros((len(values), most_parameters(solution.system), len(wanted)), np.float32)
    for index, offer in enumerate(builder.offers):
        own, used = scores[offer.choices], flows[offer.choices]
        least = own.min(0)
        is_open = np.isfinite(least)
        counts = np.add.reduceat(1.0 * is_open, firsts)
        totals = np.add.reduceat(np.where(is_open, least, 0), firsts)
        values[index] = np.where(counts > 0, totals / np.maximum(counts, 1), np.inf)
        chances[index] = np.add.reduceat(used.sum(0), firsts)
        if offer.positions:
            best = np.where(used.any(0) & solution.mixed, used.argmax(0), own.argmin(0))
            best = best[np.maximum.reduceat(np.where(is_open, np.arange(len(best)), 0), firsts)]
            positions[index, : len(offer.positions)] = [c[best] for c in offer.positions.values()]
    visits = chances.sum(0)
    chances = np.where(visits > 1e-13 * visits.max(), chances / np.maximum(visits, 1e-300), 0)
    axes = states.axes
    return ActionTable(
        states.blocks,
        {n: Nodes(axes[n].centres[kept[n]], axes[n].thresholds, axes[n].ends) for n in kept},
        (values - values.min(0)).astype(np.float32),
        positions,
        chances.astype(np.float32) if solution.mixed else np.zeros((0, 0), np.float32),
    )


def _thinned(axis: Axis, most: float) -> np.ndarray:
    boundaries = np.flatnonzero(np.diff(axis.zones))
    spread = np.arange(0, axis.size, int(axis.size / most) + 1)
    return np.unique(
        np.concatenate([spread, boundaries, boundaries + 1, axis.point_nodes, [axis.size - 1]])
    )
