"""The beliefs in which a policy with hidden state decides, and how often."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...compiler.belief.agent import FilteringAgent
from ...compiler.belief.observation import FAILED
from ...compiler.belief.policies import on_grid
from ...compiler.expressions.evaluation import evaluate
from ...compiler.expressions.rows import full, subset
from ...solvers.belief.controller import follow
from ..accuracy.sampling import runnable
from ..results.policy import Solved

_NODES, _MOST, _RARE = 128, 2000, 1e-6


class BeliefsMet:
    def __init__(self, result: Solved) -> None:
        self.system, agent = runnable(result)
        assert isinstance(agent, FilteringAgent)
        self.policy, self.problem = agent.policy, agent.problem
        met = follow(self.problem.process, on_grid(self.policy, self.problem), _NODES, 1e-2)
        visits = met.visits * ~self.problem.undecided[met.keys]
        rows = np.argsort(-visits)[:_MOST]
        rows = rows[visits[rows] > _RARE * visits.sum()]
        self.keys, self.beliefs, self.choices = met.keys[rows], met.beliefs[rows], met.choices[rows]
        self.visits = visits[rows]

    @property
    def seen(self) -> Mapping[str, Any]:
        return subset(self.problem.visible.values, self.keys)

    @property
    def failed(self) -> np.ndarray:
        """Where a failure has been seen."""
        seen, system = self.seen, self.system
        if FAILED in seen or system.failure_hidden or not system.failed.reads <= seen.keys():
            return full(np.asarray(seen.get(FAILED, 0) == 1), len(self.keys))
        return full(evaluate(system.failed, seen) == 1, len(self.keys))

    @property
    def hidden_names(self) -> list[str]:
        """Those that are ever in doubt, with what bears on failure first."""
        hidden, system = self.problem.hidden.values, self.system
        names = [n for n in system.variables if n in hidden and n not in system.delays]
        names = [name for name in names if self.moments(name)[1].max() > 1e-9]
        return sorted(names, key=lambda name: name not in system.failed.reads)

    def moments(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        values = self.problem.hidden.values[name]
        means = self.beliefs @ values
        return means, np.sqrt((self.beliefs * (values - means[:, None]) ** 2).sum(1))
