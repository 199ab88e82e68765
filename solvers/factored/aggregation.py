"""A preconditioner for a chain that leaves some sets of states only rarely.

Each such aggregate gives the chain an eigenvalue next to 1, and GMRES must find them one by one.
Here each is scaled by the chance of leaving it, as in aggregation methods (Stewart, 1994).
"""

from __future__ import annotations

import numpy as np

from .sweep import NetworkSweep, Policy, following

_SETTLING = 12  # sweeps, for the states of an aggregate to take about their usual shares
_RAREST, _RARE = 1e-7, 0.05


class Aggregation:
    def __init__(self, sweep: NetworkSweep, policy: Policy | None, aggregates: np.ndarray) -> None:
        """`aggregates` has a number for each node of the cut."""
        self._aggregates = aggregates
        shares = self._normalised(np.ones(len(aggregates)))
        for _ in range(_SETTLING):
            # Some mass stays, or a periodic chain would never settle.
            shares = self._normalised(0.1 * shares + np.maximum(sweep.forward(shares, policy), 0))
        self._shares = shares
        # A rough chance will do, so two columns stand for one to each aggregate.
        odd = aggregates % 2 == 1
        ahead = sweep.backward(1.0 * np.stack([~odd, odd]), [], following(policy))
        leaving = 2 * np.bincount(aggregates, shares * (1 - np.where(odd, ahead[1], ahead[0])))
        self._gains = np.where(leaving < _RARE, 1 / np.maximum(leaving, _RAREST), 0.0)

    def _normalised(self, mass: np.ndarray) -> np.ndarray:
        return mass / np.bincount(self._aggregates, mass)[self._aggregates]

    def of_values(self, residual: np.ndarray) -> np.ndarray:
        means = np.bincount(self._aggregates, self._shares * residual)
        return residual + (self._gains * means)[self._aggregates]

    def of_visits(self, residual: np.ndarray) -> np.ndarray:
        totals = np.bincount(self._aggregates, residual)
        return residual + self._shares * (self._gains * totals)[self._aggregates]
