"""Policy evaluation: the Markov chain that a fixed policy leaves.

Total cost solves v = c + P v. The long-run rate g and the bias h solve

    g = P g,    h = c - g * duration + P h,

with h averaging 0 over time in each closed class. Both are written in differences, as in
sum_j P[i, j] * (v[i] - v[j]), so that a move of probability 1e-9 is not lost beside 1.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu

from ..errors import SolverError, TimelessLoopError
from .process import SMDP

_ILL_CONDITIONED = (
    "the policy's equations cannot be solved in double precision: some states are left with a "
    "probability, or discounted by an amount, below about 1e-15"
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """A policy and its objective from each state."""

    policy: np.ndarray  # the choice taken in each state, or the probability of each choice
    values: np.ndarray  # the long-run cost rate, or the total cost
    bias: np.ndarray | None  # None for total cost
    iterations: int = 0


def evaluate_policy(smdp: SMDP, policy: ArrayLike | None = None) -> Solution:
    """The objective of `policy` from each state.

    A policy is whole numbers, the choice in each state, or floats, the probability of each
    choice. By default each state takes its first choice.
    """
    chain = Chain(smdp, policy)
    values, bias = chain.evaluate(smdp.costs)
    return Solution(policy=chain.policy, values=values, bias=bias)


def occupancy(smdp: SMDP, policy: ArrayLike | None = None, start: ArrayLike = 0) -> np.ndarray:
    """How often each choice is taken: per unit of time in the long run, or in discounted total.

    So `occupancy @ smdp.costs` is the objective from `start`, a state or a distribution.
    """
    chain = Chain(smdp, policy)
    return chain.choices(chain.visits(smdp._distribution(start))[0])


def differences(moves: Any, here: np.ndarray, there: np.ndarray) -> np.ndarray:
    """For each row i, the sum over j of moves[i, j] * (there[j] - here[i])."""
    steps = there[moves.indices] - np.repeat(here, np.diff(moves.indptr))
    return row_sums(moves, moves.data * steps)


def row_sums(matrix: Any, entries: np.ndarray) -> np.ndarray:
    """Sum `entries`, which are laid out like the data of the CSR `matrix`, along its rows."""
    filled = np.diff(matrix.indptr) > 0
    sums = np.zeros(matrix.shape[0])
    sums[filled] = np.add.reduceat(entries, matrix.indptr[:-1][filled])
    return sums


def communicating_classes(moves: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each state's class, and which classes are closed. Every entry of the CSR `moves` counts."""
    count, component = connected_components(moves, connection="strong")
    origin = np.repeat(component, np.diff(moves.indptr))
    closed = np.ones(count, dtype=bool)
    closed[origin[origin != component[moves.indices]]] = False
    return component, closed


class Chain:
    """The chain under one policy, factorised once for any number of cost vectors."""

    def __init__(self, smdp: SMDP, policy: ArrayLike | None) -> None:
        self.smdp = smdp
        self.policy = smdp._first.copy() if policy is None else np.asarray(policy)
        self._selection = _selection(smdp, self.policy)
        self._moves = (self._selection @ smdp._moves).tocsr()
        self._moves.eliminate_zeros()
        self._leak = self._selection @ smdp._leak
        self._durations = self._selection @ smdp.durations
        self._generator = sparse.diags_array(self._moves.sum(axis=1) + self._leak) - self._moves

        component, closed = communicating_classes(self._moves)
        stuck = closed & (np.bincount(component, self._selection @ smdp._progress) == 0)
        if stuck.any():
            raise timeless_loop(smdp, int(np.argmax(stuck[component])))
        recurrent = closed[component] & (smdp.discount is None)
        self._recurrent, self._transient = np.flatnonzero(recurrent), np.flatnonzero(~recurrent)
        _, self._anchors, self._class = np.unique(
            component[recurrent], return_index=True, return_inverse=True
        )

    def evaluate(self, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The objective from each state, and the bias, given a cost for each choice."""
        cost = self._selection @ costs
        gain, bias = np.zeros(self.smdp.states), np.zeros(self.smdp.states)
        if self.smdp.discount is not None:
            return self._extend(gain, cost), None
        gain[self._recurrent], bias[self._recurrent] = self._within_classes(cost)
        # A constant is carried over exactly, which settles the usual case of one class.
        gain[self._transient] = gain[self._recurrent[0]]
        if len(self._anchors) > 1:
            gain = self._extend(gain, np.zeros_like(cost))
        return gain, self._extend(bias, cost - gain * self._durations)

    def visits(self, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The occupancy of each state, and its total visits on the way to a closed class."""
        passing, lasting = np.zeros(self.smdp.states), np.zeros(self.smdp.states)
        if start[self._transient].any():
            passing[self._transient] = self._transient_lu.solve(start[self._transient], "T")
            passing = np.maximum(passing, 0) * self._reachable(start)
        if self.smdp.discount is not None:
            return passing, passing
        share = np.bincount(self._class, (start + passing @ self._moves)[self._recurrent])
        lasting[self._recurrent] = (share / share.sum())[self._class] * self._stationary
        return lasting, passing

    def choices(self, visits: np.ndarray) -> np.ndarray:
        """Share out each state's visits among its choices."""
        return visits @ self._selection

    def _reachable(self, start: np.ndarray) -> np.ndarray:
        """Pivoting leaves rounding on states that are never reached, which must not count."""
        steps = dijkstra(self._moves, indices=np.flatnonzero(start), unweighted=True, min_only=True)
        return np.isfinite(steps)

    @cached_property
    def _transient_lu(self) -> Any:
        return _factorise(self._generator.tocsr()[self._transient][:, self._transient])

    @cached_property
    def _time_scale(self) -> np.ndarray:
        longest = np.zeros(len(self._anchors))
        np.maximum.at(longest, self._class, self._durations[self._recurrent])
        return longest

    @cached_property
    def _recurrent_lu(self) -> Any:
        """In each class the bias of one anchor state is 0, and the gain takes over its column."""
        size = len(self._recurrent)
        kept = np.ones(size)
        kept[self._anchors] = 0
        block = self._generator.tocsr()[self._recurrent][:, self._recurrent]
        times = self._durations[self._recurrent] / self._time_scale[self._class]
        gains = sparse.csr_array(
            (times, (np.arange(size), self._anchors[self._class])), shape=(size, size)
        )
        return _factorise(block @ sparse.diags_array(kept) + gains)

    @cached_property
    def _stationary(self) -> np.ndarray:
        """Visits to each recurrent state per unit of time, given that its class is entered."""
        unit = np.zeros(len(self._recurrent))
        unit[self._anchors] = 1 / self._time_scale
        return np.maximum(self._recurrent_lu.solve(unit, "T"), 0)

    def _within_classes(self, cost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        states = self._recurrent
        moves, durations = self._moves[states][:, states], self._durations[states]

        def unpack(unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            bias = unknowns.copy()
            bias[self._anchors] = 0
            return (unknowns[self._anchors] / self._time_scale)[self._class], bias

        def residual(unknowns: np.ndarray) -> np.ndarray:
            gain, bias = unpack(unknowns)
            return cost[states] - gain * durations + differences(moves, bias, bias)

        gain, bias = unpack(_refine(self._recurrent_lu, residual, np.zeros(len(states))))
        mean = np.bincount(self._class, self._stationary * durations * bias)
        return gain, bias - mean[self._class]

    def _extend(self, values: np.ndarray, cost: np.ndarray) -> np.ndarray:
        """Solve values = cost + P values on the transient states, given the others."""
        states = self._transient
        if not states.size:
            return values
        moves, values = self._moves[states], values.copy()

        def residual(unknowns: np.ndarray) -> np.ndarray:
            values[states] = unknowns
            lost = self._leak[states] * unknowns
            return cost[states] - lost + differences(moves, unknowns, values)

        floor = float(np.abs(values).max())
        values[states] = _refine(self._transient_lu, residual, values[states], floor)
        return values


def timeless_loop(smdp: SMDP, state: int) -> TimelessLoopError:
    fault = (
        "time never passes" if smdp.discount is None else "nothing is discounted and nothing ends"
    )
    return TimelessLoopError(f"state {state} leads into a loop in which {fault}", state)


def _selection(smdp: SMDP, policy: np.ndarray) -> Any:
    """The policy as a matrix of probabilities, states by choices."""
    states, shape = np.arange(smdp.states), (smdp.states, smdp.choices)
    if policy.dtype.kind in "iu" and policy.shape == (smdp.states,):
        wrong = (policy < smdp._first) | (policy >= np.append(smdp._first[1:], smdp.choices))
        fault = "is not one of its choices; a policy holds row numbers, not action numbers"
        entries = (np.ones(smdp.states), (states, policy))
    elif policy.dtype.kind == "f" and policy.shape == (smdp.choices,):
        sums = np.add.reduceat(np.where(policy >= 0, policy, np.nan), smdp._first)
        wrong = ~(np.abs(sums - 1) <= 1e-6)
        fault = "is not a set of probabilities that sum to 1"
        taken = np.flatnonzero((policy > 0) & ~wrong[smdp.state_of])
        owners = smdp.state_of[taken]
        entries = (policy[taken] / sums[owners], (owners, taken))
    else:
        raise SolverError(
            f"a policy is a whole number for each of {smdp.states} states, "
            f"or a probability for each of {smdp.choices} choices"
        )
    if wrong.any():
        state = int(np.argmax(wrong))
        raise SolverError(f"the policy in state {state} {fault}", state)
    return sparse.csr_array(entries, shape=shape)


def _factorise(matrix: Any) -> Any:
    try:
        return splu(sparse.csc_array(matrix))
    except RuntimeError:
        raise SolverError(_ILL_CONDITIONED) from None


def _refine(
    factors: Any, residual: Callable[[np.ndarray], np.ndarray], guess: np.ndarray, floor: float = 0
) -> np.ndarray:
    """Iterative refinement: the residual is accurate where the factors are not."""
    previous = np.inf
    for _ in range(30):
        step = factors.solve(residual(guess))
        guess = guess + step
        change, size = np.abs(step).max(), max(np.abs(guess).max(), floor)
        if change <= 1e-15 * size or not change < previous / 2:
            break
        previous = change
    if not change <= 1e-6 * size:
        raise SolverError(_ILL_CONDITIONED)
    return guess
