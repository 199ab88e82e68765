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
from ...solvers.belief.controller import BeliefPolicy, follow
from ..accuracy.sampling import runnable
from ..results.policy import Solved

_NODES, _MOST, _RARE = 128, 2000, 1e-6


_STRAYING = 0.6


class BeliefsMet:
    keys: np.ndarray
    beliefs: np.ndarray
    choices: np.ndarray
    visits: np.ndarray

    def __init__(self, result: Solved) -> None:
        self.system, agent = runnable(result)
        assert isinstance(agent, FilteringAgent)
        self.policy, self.problem = agent.policy, agent.problem
        self._follow(on_grid(self.policy, self.problem))

    def stray(self) -> None:
        """Adds where the policy would go if it now and then took its usual choice instead."""
        usual, policy = (
            int(np.bincount(self.choices, self.visits).argmax()),
            on_grid(self.policy, self.problem),
        )
        process = self.problem.process
        keys, beliefs, choices, visits = self.keys, self.beliefs, self.choices, self.visits

        def careless(keys: np.ndarray, beliefs: np.ndarray) -> tuple[np.ndarray, ...]:
            own = policy(keys, beliefs)[0]
            return own, own * 0 + usual, _STRAYING * (process.allowed[keys, usual] & (own != usual))

        self._follow(careless)
        self.keys, self.beliefs = np.append(keys, self.keys), np.vstack([beliefs, self.beliefs])
        self.choices, self.visits = (
            np.append(choices, self.choices),
            np.append(visits, self.visits / 2),
        )

    def _follow(self, policy: BeliefPolicy) -> None:
        met = follow(self.problem.process, policy, _NODES, 1e-2)
        visits = met.visits * ~self.problem.undecided[met.keys]
        rows = np.argsort(-visits)[:_MOST]
        rows = rows[visits[rows] > _RARE * visits.sum()]
        self.keys, self.beliefs, self.choices = met.keys[rows], met.beliefs[rows], met.choices[rows]
        self.visits = visits[rows]

    def add_other_keys(self) -> None:
        """One vague belief at each key that is not met, with no visits."""
        process = self.problem.process
        keys = np.setdiff1d(np.flatnonzero(~self.problem.undecided), self.keys)[-_MOST:]
        beliefs = process.reachable[keys] / process.reachable[keys].sum(1, keepdims=True)
        self.keys, self.beliefs = np.append(self.keys, keys), np.vstack([self.beliefs, beliefs])
        self.choices = np.append(self.choices, process.allowed[keys].argmax(1))
        self.visits = np.append(self.visits, np.zeros(len(keys)))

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
