"""Forms of a process that have its optimum, for solvers that accept less than ours do."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .policy_iteration import policy_iteration
from .process import SMDP

_ROUNDING = 1e-12
_MARGIN = 1e-3


def without_instant_loops(smdp: SMDP) -> SMDP:
    """A process with the same long-run rate, in which no state recurs before time has passed.

    Its `action_of` holds the row of `smdp` that each choice came from.
    """
    smdp = _repeats_folded(smdp)
    moves = smdp._weights.tocoo()
    instant = smdp.durations[moves.row] == 0
    rows, targets = moves.row[instant], moves.col[instant]
    sources = smdp.state_of[rows]
    graph = sparse.csr_array((np.ones(len(rows)), (sources, targets)), (smdp.states,) * 2)
    component = connected_components(graph, connection="strong")[1]
    looping = np.unique(rows[component[sources] == component[targets]])
    if not looping.size:
        return smdp
    # Folding longer loops would take a choice for each policy within them. But time that is
    # charged at the least rate can be added to any choice, and that rate stays the least.
    rate = policy_iteration(smdp).values[smdp.state_of]
    added = np.zeros(smdp.choices)
    added[looping] = smdp.durations[smdp.durations > 0].min()
    costs, durations = smdp.costs + rate * added, smdp.durations + added
    return SMDP(smdp.transitions, costs, durations, smdp.state_of, action_of=smdp.action_of)


def _repeats_folded(smdp: SMDP) -> SMDP:
    """An instant choice is repeated until it leaves its state. One that never does is dropped."""
    instant = smdp.durations == 0
    leaving = np.where(instant, smdp._moves.sum(axis=1), 1)
    kept = leaving > _ROUNDING
    kept |= np.bincount(smdp.state_of, kept)[smdp.state_of] == 0  # so that a solver names the fault
    folded = instant & (leaving > _ROUNDING)
    repeats = 1 / np.where(folded, leaving, 1)
    moves = (
        sparse.diags_array(repeats * folded) @ smdp._moves
        + sparse.diags_array(1.0 * ~folded) @ smdp.transitions
    )
    rows = np.flatnonzero(kept)
    costs = repeats * smdp.costs
    return SMDP(moves[rows], costs[rows], smdp.durations[rows], smdp.state_of[rows], action_of=rows)


def nonnegative_costs(smdp: SMDP) -> tuple[np.ndarray, np.ndarray]:
    """Costs of at least 0, and what to add to their total from each state to get that of `smdp`.

    For any potential u, the costs c + P u - u have the totals v - u under every policy. None is
    negative if u is the optimum of costs no greater than c. Those are only a little less, since
    a solver's relative error in a large v - u would swamp a small v.
    """
    if smdp.costs.min() >= 0:
        return smdp.costs, np.zeros(smdp.states)
    # Instant choices keep their costs, or buying and selling in a loop could earn without end.
    less = smdp.costs - _MARGIN * np.abs(smdp.costs) * (smdp.durations > 0)
    cheaper = SMDP(smdp.transitions, less, smdp.durations, smdp.state_of, discount=smdp.discount)
    potential = policy_iteration(cheaper).values
    costs = smdp.costs + smdp._weights @ potential - potential[smdp.state_of]
    costs[np.abs(costs) <= _ROUNDING * np.abs(potential).max()] = 0
    return costs, potential


def rate_shift(smdp: SMDP) -> float:
    """A cost per unit of time which, added to all choices, outweighs any income in the long run."""
    if smdp.costs.min() >= 0:
        return 0.0
    least = float(policy_iteration(smdp).values.min())
    # Where income just pays the expenses, the least rate gives no scale.
    floor = _MARGIN * float(np.abs(smdp.costs).sum() / smdp.durations.sum())
    return 0.0 if least > _ROUNDING * floor else max(-2 * least, floor)
