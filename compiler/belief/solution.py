"""A policy on beliefs, followed on one grid."""

from __future__ import annotations

from collections.abc import Callable

from ...solvers.belief.controller import Controller
from ..grid.solution import GridSolution
from .problem import BeliefProblem


class BeliefSolution(GridSolution):
    """`find` gives the controller. What it raises is explained as for any other solution."""

    problem: BeliefProblem

    def __init__(self, problem: BeliefProblem, find: Callable[[], Controller]) -> None:
        self._find = find
        super().__init__(problem)

    def _solve(self) -> None:
        met = self.controller = self._find()
        del self._find
        visits = met.visits / self._length
        self._flows = self.problem.flows(met.keys, met.beliefs * visits[:, None], met.choices)
        self.objective = self.in_all(met.cost)

    @property
    def _length(self) -> float:
        return self.system.objective_scale if self.problem.network.ends else 1.0

    def in_all(self, cost: float) -> float:
        """From a cost as the solvers give it, to an objective."""
        return self.system.objective_scale * cost / self._length
