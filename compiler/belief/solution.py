"""A policy on beliefs, followed on one grid."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

from ...solvers.belief.controller import Controller
from ..grid.solution import GridSolution
from .problem import BeliefProblem

_DOUBT = 0.15  # of the correction for pooling


class BeliefSolution(GridSolution):
    """`find` gives the controller, and the policy's cost, which pooling may have moved it from.

    What it raises is explained as for any other solution.
    """

    problem: BeliefProblem

    def __init__(
        self, problem: BeliefProblem, find: Callable[[], tuple[Controller, float]]
    ) -> None:
        self._find = find
        super().__init__(problem)

    def _solve(self) -> None:
        met, cost = self._find()
        del self._find
        visits = met.visits / self._length
        self._flows = self.problem.flows(met.keys, met.beliefs * visits[:, None], met.choices)
        self.controller, self.objective = met, self.in_all(cost)
        self._excess = float(met.cost - cost) / self._length
        self.doubt = self.in_all(_DOUBT * abs(met.cost - cost) or met.unsettled)

    @cached_property
    def figures(self) -> dict[str, float]:
        figures = dict(super().figures)
        if self.system.objective == "availability":
            return figures | {"availability": figures["availability"] + self._excess}
        accounts = [f"rate:{account}" for account in self.system.accounts]
        gross = sum(abs(figures[name]) for name in accounts) or 1.0
        return figures | {n: figures[n] - self._excess * abs(figures[n]) / gross for n in accounts}

    @property
    def _length(self) -> float:
        return self.system.objective_scale if self.problem.network.ends else 1.0

    def in_all(self, cost: float) -> float:
        """From a cost as the solvers give it, to an objective."""
        return float(self.system.objective_scale * cost / self._length)
