"""Policy iteration on a network.

One sweep chooses afresh at every node, given values on the cut. With a single renewal as the cut,
each iteration is a Newton step on the renewal value, and a handful of them suffice.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..errors import NotConvergedError, TimelessLoopError
from .chain import Chain, ExplicitChain, ImplicitChain, Values, chain_of
from .network import Indices
from .sweep import NetworkSweep, Policy, chosen

_MOST_ITERATIONS = 300
_FEW_CUT_NODES = 6  # so few that one sweep can both choose and evaluate
_TIE = 1e-10
# A policy that is about to change needs only rough values, as in an inexact Newton method.
_FORCING, _MOST_ROUGH = 0.02, 12
_STRAYING, _MOST_DETOURS = 0.01, 2


class _TooRough(Exception):
    """Rough values have led to choices that may loop without time passing."""


@dataclass(frozen=True)
class Optimum:
    policy: Policy
    chain: Chain
    values: Values


def any_allowed(sweep: NetworkSweep) -> Policy | None:
    """The policy that picks at random. Time passes under it if it does under any."""
    blocked = sweep.network.decisions.blocked
    return None if blocked is None else ~blocked / (~blocked).sum(0)


def _straying(sweep: NetworkSweep, policy: Policy) -> Policy:
    """Stands in for a policy on the way that all but splits the chain, and cannot be evaluated."""
    others = any_allowed(sweep)
    assert others is not None
    return (1 - _STRAYING) * (policy == np.arange(len(others))[:, None]) + _STRAYING * others


def optimise(
    sweep: NetworkSweep,
    cost: np.ndarray,
    report: Callable[[], None] = lambda: None,
    near: Optimum | None = None,
    precision: float = 0.0,
) -> Optimum:
    """`near` is an optimum for other costs, to start from. `precision` is that of the values."""
    network = sweep.network
    if not near and len(sweep.cut) == 1 and not network.ends and (time := network.time.sum()) > 0:
        # Newton's method on one renewal can start from any rate, if time passes under its choices.
        costs = np.array([np.abs(cost).mean()])
        with suppress(TimelessLoopError):
            values = Values(costs * len(cost) / time, np.zeros(1))
            return _iterate(sweep, cost, values, costs, report, precision)
    chain = chain_of(sweep, cost, near.policy if near else any_allowed(sweep))
    with suppress(_TooRough):
        values = chain.values(None, precision, _FORCING)
        return _iterate(sweep, cost, values, chain.cost, report, precision, _MOST_ROUGH)
    return _iterate(sweep, cost, chain.values(None, precision), chain.cost, report, precision)


def _iterate(
    sweep: NetworkSweep,
    cost: np.ndarray,
    values: Values,
    costs: np.ndarray,
    report: Callable[[], None],
    precision: float,
    rough_rounds: int = 0,
) -> Optimum:
    """`costs` are those from each node of the cut to the next, which set the size of a tie."""
    policy: Policy | None = None
    chain: Chain | None = None
    fused, detours = False, 0
    for done in range(_MOST_ITERATIONS):
        report()
        greedy = _Greedy(sweep, values, costs if chain is None else chain.cost, policy)
        greedy.same = fused
        fused = len(sweep.cut) <= _FEW_CUT_NODES and not greedy.multichain
        if fused:
            greedy.weights = np.concatenate([[1, -values.gain[0]], values.bias])
            chain = ExplicitChain.of(sweep, cost, greedy, greedy.repeats)
        else:
            greedy.sweep_with(cost)
        same = policy is not None and np.array_equal(policy, greedy.policy)
        if chain and same and not values.rough:
            return Optimum(greedy.policy, chain, values)
        first, policy = policy is None, greedy.policy
        if chain is None or not (fused or same):
            chain = chain_of(sweep, cost, policy)
            if values.rough and isinstance(chain, ImplicitChain) and chain.may_stand_still():
                raise _TooRough
        forcing = 0.0 if same or done >= rough_rounds else _FORCING
        try:
            before, values = values, chain.values(values, precision, forcing)
        except NotConvergedError:
            if (detours := detours + 1) > _MOST_DETOURS:
                raise
            values, policy = chain_of(sweep, cost, _straying(sweep, policy)).values(values), None
            continue
        # Choices that still change are then ties, or lie where the cut never leads.
        settled = np.abs(values.bias - before.bias).max() <= 10 * greedy.tie and not values.rough
        if not first and settled and np.allclose(values.gain, before.gain, rtol=1e-11, atol=0):
            return Optimum(policy, chain, values)
    raise NotConvergedError(f"policy iteration did not settle in {_MOST_ITERATIONS} rounds")


def choice_values(sweep: NetworkSweep, cost: np.ndarray, optimum: Optimum) -> np.ndarray:
    """The cost to go of each (choice, node), less a constant. Infinite where it is not allowed."""
    greedy = _Greedy(sweep, optimum.values, optimum.chain.cost, None)
    greedy.scores = np.empty(greedy.blocked.shape)
    greedy.sweep_with(cost)
    return greedy.scores


class _Greedy:
    """Picks each node's best choice. The present one wins a tie, so iteration cannot cycle."""

    def __init__(
        self, sweep: NetworkSweep, values: Values, costs: np.ndarray, present: Policy | None
    ) -> None:
        layer = sweep.network.decisions
        assert layer.blocked is not None
        self.sweep, self.values, self.present = sweep, values, present
        self.same = False  # whether every choice so far is that of the sweep before
        self.blocked = layer.blocked
        self.tie = _TIE * (_typical(values.bias) + _typical(costs))
        self.gain_tie = 1e-9 * np.abs(values.gain).max()
        self.multichain = bool(np.ptp(values.gain) > self.gain_tie)
        self.weights: np.ndarray | None = None
        self.scores: np.ndarray | None = None
        self.policy = np.zeros(layer.size, np.min_scalar_type(layer.choices))
        self.handicap = np.where(layer.blocked, np.inf, 0.0)
        # A tie must not go to a choice that takes no time: it might never end.
        self.handicap.ravel()[sweep.network.instant_choices] = (
            100 * self.tie + 4 * values.residual + 1e-300
        )
        if present is not None:
            choices = np.arange(layer.choices, dtype=present.dtype)[:, None]
            np.copyto(self.handicap, -self.tie, where=choices == present)

    def sweep_with(self, cost: np.ndarray) -> None:
        gain, bias = self.values.gain, self.values.bias
        if not self.multichain:
            self.sweep.backward(bias[None], [cost - gain[0] * self.sweep.network.time], self)
            return

        def charge(sums: np.ndarray, times: np.ndarray) -> None:
            sums[0] -= sums[1] * times

        self.sweep.backward(np.stack([bias, gain]), [cost], self, charge)

    def __call__(self, sums: np.ndarray, own: Indices) -> np.ndarray:
        if self.weights is None:
            score = sums[0] + self.handicap[:, own]
        else:
            score = (self.weights[: len(sums)] @ sums.reshape(len(sums), -1)).reshape(
                sums.shape[1:]
            )
            score += self.handicap[:, own]
        if self.multichain:
            gain = np.where(self.blocked[:, own], np.inf, sums[1])
            score[gain > gain.min(0) + self.gain_tie] = np.inf
        if self.scores is not None:
            self.scores[:, own] = score
        choice = self.policy[own] = score[1] < score[0] if len(score) == 2 else score.argmin(0)
        if self.same and self.present is not None:
            self.same = self.policy[own].tobytes() == self.present[own].tobytes()
        return chosen(sums, choice)

    def repeats(self) -> bool:
        return self.same


def _typical(values: np.ndarray) -> float:
    """The median size of those that are not 0."""
    sizes = np.sort(np.abs(values[values != 0]))
    return float(sizes[len(sizes) // 2]) if len(sizes) else 0.0
