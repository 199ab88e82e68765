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

    # A state that a guard cuts has a decider for each piece.
    deciders, firsts = wanted, np.arange(len(wanted))
    if (owners := builder.state_of_decider) is not None:
        deciders = np.flatnonzero(np.isin(owners, wanted))
        firsts = np.searchsorted(owners[deciders], wanted)
    scores, flows = solution.choice_values[:, deciders], solution.choice_flows[:, deciders]

    values = np.array([scores[offer.choices].min(0) for offer in builder.offers])
    chances = np.array([flows[offer.choices].sum(0) for offer in builder.offers])
    speaking = np.isfinite(values)
    if len(deciders) > len(wanted):
        speaking, values, chances = _of_whole_states(values, chances, firsts)
    positions = np.zeros((len(values), most_parameters(solution.system), len(wanted)), np.float32)
    others, shares = positions.copy(), np.zeros(values.shape, np.float32)
    for index, offer in enumerate(builder.offers):
        if offer.positions:
            own, used = scores[offer.choices], flows[offer.choices]
            best = np.where(used.any(0) & solution.mixed, used.argmax(0), own.argmin(0))
            piece = np.maximum.reduceat(speaking[index] * np.arange(len(best)), firsts)
            best, columns = best[piece], list(offer.positions.values())
            positions[index, : len(columns)] = [column[best] for column in columns]
            if solution.mixed:
                rest = used[:, piece] * (np.arange(len(used))[:, None] != best)
                others[index, : len(columns)] = [column[rest.argmax(0)] for column in columns]
                shares[index] = rest.sum(0) / np.maximum(used[:, piece].sum(0), 1e-300)
    visits = chances.sum(0)
    chances = np.where(visits > 1e-13 * visits.max(), chances / np.maximum(visits, 1e-300), 0)
    axes = states.axes
    shares *= chances > 0
    return ActionTable(
        states.blocks,
        {n: Nodes(axes[n].centres[kept[n]], axes[n].thresholds, axes[n].ends) for n in kept},
        (values - values.min(0)).astype(np.float32),
        positions,
        chances.astype(np.float32) if solution.mixed else np.zeros((0, 0), np.float32),
        *((others, shares) if shares.any() else ()),
    )


def _of_whole_states(
    values: np.ndarray, flows: np.ndarray, firsts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pieces that speak for each action, and from them its value and flow in each state.

    Actions must be compared within one piece: what a failed piece pays for a replacement says
    nothing against replacing a working one. So the piece with the widest choice speaks for all that
    it allows. The others add the rest, measured from the actions that they share with it.
    """
    is_open = np.isfinite(values)
    state = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=values.shape[1]))
    widest = np.lexsort((-flows.sum(0), -is_open.sum(0), state))[firsts][state]
    known, least = np.where(is_open, values, 0), values.min(0)
    shared = is_open & is_open[:, widest]
    offset = np.where(
        shared.any(0),
        ((known - known[:, widest]) * shared).sum(0) / np.maximum(shared.sum(0), 1),
        least - least[widest],
    )
    speaking = is_open & (~shared | (widest == np.arange(len(state))))
    counts, totals, flows = (
        np.add.reduceat(speaking * each, firsts, 1) for each in (1.0, known - offset, flows)
    )
    return speaking, np.where(counts > 0, totals / np.maximum(counts, 1), np.inf), flows


def _thinned(axis: Axis, most: float) -> np.ndarray:
    boundaries = np.flatnonzero(np.diff(axis.zones))
    spread = np.arange(0, axis.size, int(axis.size / most) + 1)
    return np.unique(
        np.concatenate([spread, boundaries, boundaries + 1, axis.point_nodes, [axis.size - 1]])
    )
