"""What an optimal policy loses by deciding for whole cells and among few arguments.

Finer grids need not show this loss: a control limit can miss the same cell edge by the same
distance on several grids in a row. So it is estimated from the values of the choices.
"""

from __future__ import annotations

import numpy as np

from ..expressions.rows import full
from .axis import Axis
from .builder import Offer
from .solution import GridSolution
from .states import chunks
from .tabulation import tabulate


def choice_loss(solution: GridSolution) -> float:
    """In units of the objective."""
    states, flows = solution.problem.states, solution.choice_flows
    loss = sum(
        _between_arguments(offer, solution.choice_values[offer.choices], flows[offer.choices])
        for offer in solution.problem.builder.offers
    )
    if states.spanned:
        regrets = tabulate(solution, whole=True).regrets.reshape(-1, states.count, *states.shape)
        visits = flows.sum() * solution.state_flows.reshape(regrets.shape[1:])
        for index, name in enumerate(states.spanned, 1):
            along = np.moveaxis(regrets, index + 1, -1), np.moveaxis(visits, index, -1)
            loss += _within_cells(states.axes[name], *along)
    return solution.system.objective_scale * loss


def coarser_loss(solution: GridSolution, coarser: GridSolution) -> float:
    """What the policy of a coarser grid loses, by this solution's values.

    The values change from one grid to the next by at least as much as they have still to go. So
    this stands for what the solution's own policy loses by the true values.
    """
    system, problem = solution.system, solution.problem
    flows = solution.choice_flows.sum(0)
    deciders = np.flatnonzero(flows > 1e-9 * flows.max())
    owners, table, loss = problem.builder.state_of_decider, tabulate(coarser, whole=True), 0.0
    for chunk in chunks(len(deciders)):
        here = deciders[chunk]
        states = problem.states.states(here if owners is None else owners[here])
        regrets, positions, _ = table.interpolated(
            system, {name: full(column, len(here)) for name, column in states.items()}
        )
        values = solution.choice_values[:, here]
        offered = np.array(
            [
                _value_near(offer, values[offer.choices], wanted)
                for offer, wanted in zip(problem.builder.offers, positions, strict=True)
            ]
        )
        taken = np.where(np.isfinite(offered), regrets, np.inf).argmin(0)
        loss += float(flows[here] @ (offered[taken, np.arange(len(here))] - values.min(0)))
    return system.objective_scale * loss


def _value_near(offer: Offer, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The value of the allowed arguments that lie nearest to the `wanted` positions."""
    distance = np.where(np.isfinite(values), 0.0, np.inf)
    for column, position in zip(offer.positions.values(), wanted, strict=False):
        distance += np.abs(column[:, None] - position)
    return values[distance.argmin(0), np.arange(values.shape[1])]


def _within_cells(axis: Axis, regrets: np.ndarray, visits: np.ndarray) -> float:
    """Between a cell edge and the true limit, the regret of the action taken grows linearly."""
    cells = axis.cell_nodes
    best = regrets[..., cells].argmin(0)
    *rest, place = np.nonzero((np.diff(best) != 0) & (np.diff(axis.zones[cells]) == 0))
    low, high = cells[place], cells[place + 1]
    before = regrets[(best[(*rest, place + 1)], *rest, low)].astype(float)
    after = regrets[(best[(*rest, place)], *rest, high)].astype(float)
    with np.errstate(all="ignore"):
        slope = (before + after) / (axis.centres[high] - axis.centres[low])
        miss = axis.centres[low] + before / slope - axis.high[low]
        cell = np.where(miss > 0, high, low)
        loss = visits[(*rest, cell)] / (axis.high - axis.low)[cell] * slope * miss**2 / 2
    return float(loss[np.isfinite(loss)].sum())


def _between_arguments(offer: Offer, values: np.ndarray, flows: np.ndarray) -> float:
    """The dip of a parabola through the chosen argument and its neighbours."""
    loss, stride = 0.0, len(values)
    choice, node = np.nonzero(flows)
    for parameter, column in zip(offer.action.parameters, offer.positions.values(), strict=True):
        stride //= len(np.unique(column))
        if parameter.kind == "real":
            # At an end of the range, the parabola goes through the first three candidates.
            inward = (column[choice] == 0) * 1 - (column[choice] == 1)
            middle = choice + stride * inward
            low, here, high = (values[middle + step * stride, node] for step in (-1, 0, 1))
            with np.errstate(all="ignore"):
                bend = low - 2 * here + high
                least = np.clip((low - high) / (2 * bend), -1, 1)
                dip = values[choice, node] - (here + least * (high - low + least * bend) / 2)
                gain = np.where(np.isfinite(dip) & (bend > 0), np.maximum(dip, 0), 0)
                # A jump on one side is no bend. The gentler side then limits what can be gained.
                side = np.where(low < high, -1, 1)
                far = column[middle] + 2 * side * (column[middle + stride] - column[middle])
                beyond = values[np.clip(middle + 2 * side * stride, 0, len(values) - 1), node]
                near = np.minimum(low, high)
                most = np.maximum(np.abs(near - here), np.abs(beyond - 2 * near + here))
                gain = np.where(np.abs(far - 0.5) < 0.5 + 1e-9, np.fmin(gain, most), gain)
            loss += float(flows[choice, node] @ gain)
    return loss
