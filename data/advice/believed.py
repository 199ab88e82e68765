"""What is known of some units with hidden state, as a start for a policy or a simulation."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...compiler.belief.observation import FAILED
from ...compiler.belief.problem import BeliefProblem
from ...compiler.belief.state_table import StateTable
from ...compiler.expressions.evaluation import evaluate
from ...compiler.expressions.rows import subset
from ...compiler.lowering.instructions import OPENING


class Believed(NamedTuple):
    seen: Mapping[str, np.ndarray]
    states: StateTable
    beliefs: np.ndarray  # units by those states

    def of(self, units: np.ndarray) -> Believed:
        return Believed(subset(self.seen, units), self.states, self.beliefs[units])

    def on(self, problem: BeliefProblem) -> tuple[np.ndarray, np.ndarray]:
        """The keys and beliefs on a policy's own grid."""
        flags = problem.observation.flags
        seen = {n: 1.0 * evaluate(test, self.seen) for n, test in flags.items() if n != FAILED}
        keys = problem.visible.nearest({**seen, **self.seen, OPENING: 0.0}, len(self.beliefs))
        beliefs = problem.hidden.holding(self.states, self.beliefs)
        beliefs = beliefs * np.maximum(problem.process.reachable[keys], 1e-100) + 1e-300
        return keys, beliefs / beliefs.sum(1, keepdims=True)

    def drawn(self, copies: int, random: np.random.Generator) -> dict[str, np.ndarray]:
        """True states that each belief makes likely, as units by copies."""
        count, size = self.beliefs.shape
        below = (
            self.beliefs.cumsum(1) / self.beliefs.sum(1, keepdims=True) + np.arange(count)[:, None]
        )
        luck = random.random((count, copies)) + np.arange(count)[:, None]
        rows = np.minimum(
            np.searchsorted(below.ravel(), luck, "right") - size * np.arange(count)[:, None],
            size - 1,
        )
        return {name: values[rows] for name, values in self.states.values.items()}
