"""The Lagrangian relaxation of a coupled process: each member is solved alone, at prices.

A coupling's cost g of the totals z is at least price @ z + least, where least is the minimum of
g(z) - price @ z over all totals that can occur. That splits by member, and so any prices give a
lower bound (Hawkins, 2003; Adelman and Mersereau, 2008). A cutting-plane method finds the best.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ..smdp.chain import Chain
from ..smdp.policy_iteration import optimise, proper_policy
from ..smdp.process import SMDP
from .multisets import multisets, number_of
from .process import BARRED, CoupledProcess, Coupling, JointStep, TooManyStates

_MOST_TOTALS = 4e6
_MOST_CUTS = 200


def possible_totals(coupling: Coupling, counts: list[int]) -> np.ndarray:
    """A row for each value that the totals can take."""
    alike: Counter[tuple[tuple[float, ...], ...]] = Counter()
    for count, patterns in zip(counts, coupling.patterns, strict=True):
        alike[tuple(map(tuple, np.unique(patterns, axis=0).tolist()))] += count
    found = np.zeros((1, coupling.patterns[0].shape[1]))
    for rows, count in alike.items():
        if len(found) * number_of(count, len(rows)) > _MOST_TOTALS:
            raise TooManyStates("a shared cost reads totals that can take too many values")
        # A multiset of cuts from 0 to `count` shares the members out among the patterns.
        shares = np.diff(multisets(len(rows) - 1, count + 1), axis=1, prepend=0, append=count)
        sums = found[:, None] + shares @ np.array(rows)
        found = np.unique(np.round(sums.reshape(-1, found.shape[1]), 9), axis=0)
    return found[coupling.possible(found.T)] if coupling.possible else found


class Priced:
    """A coupling with its prices, which lie at `place` among all of them."""

    def __init__(self, coupling: Coupling, step: JointStep, counts: list[int], first: int) -> None:
        self.coupling, limit = coupling, coupling.limit
        self.most = 0.0  # that one member adds to a limit
        if limit:
            self._totals, self._costs = np.array([[limit.bound]]), np.zeros(1)
            stake = max(
                np.abs(own.costs[own.costs < BARRED]).max(initial=0) for own in step.members
            )
            self.most = max(float(np.abs(own @ limit.weights).max()) for own in coupling.patterns)
            self.unit = np.array([(stake or 1.0) / (self.most or 1.0)])
        else:
            self._totals = possible_totals(coupling, counts)
            self._costs = np.broadcast_to(coupling.cost(self._totals.T), len(self._totals))
            gaps = [np.diff(np.unique(column)).min(initial=np.inf) for column in self._totals.T]
            self.unit = np.ptp(self._costs) / np.array(gaps)
        self.place = slice(first, first + len(self.unit))

    def of(self, loads: np.ndarray) -> np.ndarray:
        """What has a price, from what members add to the totals."""
        limit = self.coupling.limit
        return (loads @ limit.weights)[..., None] if limit else loads

    def least(self, prices: np.ndarray) -> tuple[float, np.ndarray]:
        """And the totals that give it."""
        rest = self._costs - self._totals @ prices[self.place]
        return float(rest.min()), self._totals[rest.argmin()]

    def chords(self, usual: np.ndarray) -> np.ndarray:
        """For each total, the steepest slope of the cost on a way out from the `usual` totals."""
        if self.coupling.limit:
            return self.unit
        away = self._totals - usual
        scaled = away / np.maximum(np.ptp(self._totals, axis=0), 1e-300)
        nearest = np.abs(scaled).sum(1).argmin()
        away, rise = self._totals - self._totals[nearest], self._costs - self._costs[nearest]
        slopes = rise[:, None] * away / np.maximum((away * away).sum(1, keepdims=True), 1e-300)
        return slopes[np.abs(slopes).argmax(0), np.arange(away.shape[1])]


@dataclass(frozen=True, eq=False)
class PricedBound:
    prices: np.ndarray
    bound: float
    slope: np.ndarray  # of the bound in the prices
    values: list[np.ndarray]  # for each group: periods by states, with one period if no horizon
    visits: list[list[np.ndarray]]  # for each group and step, of one member to choices by states
    costs: list[list[np.ndarray]]  # likewise, with the prices in them


class Relaxation:
    def __init__(self, process: CoupledProcess) -> None:
        self.process = process
        self.steps = [*process.steps, *filter(None, [process.last])]
        self.priced: list[list[Priced]] = []
        self.size = 0
        for step in self.steps:
            self.priced.append([])
            # To leave out a limit that is not linear only lowers the bound.
            for coupling in (c for c in step.couplings if c.limit or not c.bars):
                self.priced[-1].append(Priced(coupling, step, process.counts, self.size))
                self.size = self.priced[-1][-1].place.stop
        self._chains: dict[int, Chain] = {}
        self.best: PricedBound | None = None

    def at(self, prices: np.ndarray, afresh: bool = False) -> PricedBound:
        """Ties may fall as they did at the last prices, unless it is solved `afresh`."""
        if afresh:
            self._chains = {
                g: Chain(own.smdp, proper_policy(own.smdp)) for g, own in self._chains.items()
            }
        process, members = self.process, sum(self.process.counts)
        leasts = [[priced.least(prices) for priced in own] for own in self.priced]
        bound, slope, values, visits, priced_costs = 0.0, np.zeros(self.size), [], [], []
        for group, count in enumerate(process.counts):
            costs = [
                step.members[group].costs
                + (step.cost + sum(least for least, _ in own)) / members
                + sum(p.of(p.coupling.loads[group]) @ prices[p.place] for p in priced)
                for step, priced, own in zip(self.steps, self.priced, leasts, strict=True)
            ]
            found, flows = (self._over_horizon if process.periods else self._for_ever)(group, costs)
            values.append(found)
            visits.append(flows)
            priced_costs.append(costs)
            for cost, flow, priced, own in zip(costs, flows, self.priced, leasts, strict=True):
                bound += count * float((flow * np.where(flow > 0, cost, 0)).sum())
                for p, (_, totals) in zip(priced, own, strict=True):
                    loads = np.tensordot(flow, p.of(p.coupling.loads[group]), 2)
                    slope[p.place] += count * (loads - flow.sum() * totals / members)
        return PricedBound(prices, bound, slope, values, visits, priced_costs)

    def _for_ever(self, group: int, costs: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
        process, own = self.process, [step.members[group] for step in self.process.steps]
        stacked = np.vstack(costs)
        state, choice = np.nonzero(np.vstack([step.costs for step in own]).T < BARRED)
        if group not in self._chains:
            moves = sparse.vstack([step.moves for step in own], "csr")
            durations = np.repeat([step.duration for step in process.steps], list(map(len, costs)))
            discount = math.exp(-process.discount_rate) if process.discount_rate else None
            rows = choice * stacked.shape[1] + state
            smdp = SMDP(
                moves[rows], stacked[choice, state], durations[choice], state, discount=discount
            )
            self._chains[group] = Chain(smdp, proper_policy(smdp))
        solution, chain = optimise(self._chains[group], stacked[choice, state])
        self._chains[group] = chain
        process.meter(
            150 * solution.iterations, 8.0 * solution.iterations * chain.smdp.transitions.nnz, 0
        )
        flows = np.zeros(stacked.shape)
        flows[choice, state] = chain.choices(chain.visits(process.starts[group])[0]) * (
            process.discount_rate or 1
        )
        values = solution.values if solution.bias is None else solution.bias
        return values[None], np.split(flows, np.cumsum(list(map(len, costs)))[:-1])

    def _over_horizon(
        self, group: int, costs: list[np.ndarray]
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        process, count = self.process, len(self.process.steps)
        assert process.periods
        moves = sparse.vstack([step.members[group].moves for step in process.steps], "csr")
        moves, stacked = moves * process.discount(process.steps[0]), np.vstack(costs[:count])
        states = np.arange(stacked.shape[1])
        values, choices = [costs[-1][0] if process.last else 0.0 * states], []
        process.meter(3 * process.periods, 1.0 * process.periods * moves.nnz, 0)
        for _ in range(process.periods):
            scores = stacked + (moves @ values[-1]).reshape(stacked.shape)
            choices.append(scores.argmin(0))
            values.append(scores.min(0))
        flows, weights, back = (
            np.zeros(stacked.shape),
            process.starts[group] * process.start_weight,
            moves.T.tocsr(),
        )
        for choice in reversed(choices):
            now = np.zeros(stacked.shape)
            now[choice, states] = weights
            flows, weights = flows + now, back @ now.ravel()
        found = np.split(flows, np.cumsum(list(map(len, costs[:count])))[:-1])
        return np.array(values[::-1]), found + [weights[None]] * bool(process.last)

    def maximise(self, tol: float, guess: np.ndarray | None = None) -> PricedBound:
        """`best` holds a bound throughout, should the meter stop it."""
        every = [priced for own in self.priced for priced in own]
        unit = np.concatenate([np.zeros(0), *[priced.unit for priced in every]])
        lowest = np.full(self.size, -np.inf)
        for priced in every:
            if priced.coupling.limit and not priced.coupling.limit.exact:
                lowest[priced.place] = 0
        best = self.best = self.at(np.zeros(self.size) if guess is None else guess)
        cuts, reach = [best], 1.0 if guess is None else 0.1
        for _ in range(_MOST_CUTS if self.size else 0):
            # The cuts bound the bound from above. Their top is tried, within a box round the best.
            size = max(abs(best.bound), float(np.abs(best.slope * unit).max()) * 1e-6, 1e-300)
            slopes = np.array([cut.slope * unit for cut in cuts]) / size
            heights = [
                (c.bound - best.bound + c.slope @ (best.prices - c.prices)) / size for c in cuts
            ]
            room = np.divide(lowest - best.prices, unit, out=np.zeros(self.size), where=unit > 0)
            box = [*[(max(low, -reach), reach) for low in room], (None, None)]
            top = linprog(
                -np.eye(self.size + 1)[-1],
                np.column_stack([-slopes, np.ones(len(cuts))]),
                heights,
                bounds=box,
            )
            self.process.meter(120, 0, 0)
            if not top.success or top.x[-1] <= tol:
                break
            cuts.append(self.at(np.maximum(best.prices + top.x[:-1] * unit, lowest)))
            if cuts[-1].bound > best.bound:
                reach *= (
                    3 if cuts[-1].bound - best.bound > 0.7 * top.x[-1] * size and reach < 1e6 else 1
                )
                best = self.best = cuts[-1]
        return best
