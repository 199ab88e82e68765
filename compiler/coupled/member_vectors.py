"""The values of a member whose belief is large, as vectors over its hidden states.

To split such a belief is slow, and gives much away. So its points are only where the vectors are
backed up, as in point-based value iteration, and any belief is then valued by one product.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...solvers.belief.process import groups
from ..budget import spend
from .hidden_kinds import HiddenKind
from .kinds import Positions

_BACKUPS = 60  # without a horizon


class MemberVectors:
    """`costs` are each action's by state, less any gain, and `last` the final values."""

    def __init__(
        self,
        kind: HiddenKind,
        costs: Mapping[int, np.ndarray],
        last: np.ndarray,
        periods: int | None,
    ) -> None:
        self._process, (keys, beliefs) = kind.problem.process, kind.states
        assert beliefs is not None
        self._points = {key: beliefs[rows] for key, rows in groups(keys)}
        self._costs = {action: kind.at_corners(own) for action, own in costs.items()}
        vectors = {key: row[None] for key, row in enumerate(kind.at_corners(last))}
        # For each period, key and action, the values of what follows that action.
        self._onward: list[dict[tuple[int, int], np.ndarray]] = []
        for _ in range(periods or _BACKUPS):
            vectors, onward = self._backed_up(vectors)
            self._onward = [onward, *self._onward] if periods else [onward]

    def _backed_up(
        self, vectors: dict[int, np.ndarray]
    ) -> tuple[dict[int, np.ndarray], dict[tuple[int, int], np.ndarray]]:
        found, onward = dict(vectors), {}
        for key, points in self._points.items():
            options = []
            for action in self._costs.keys() & self._process.transitions[key].keys():
                transition = self._process.transitions[key][action]
                joint = transition.forward(points)
                for later, outcomes in groups(transition.keys):
                    joint[:, outcomes] = vectors[later][
                        (joint[:, outcomes] @ vectors[later].T).argmin(2)
                    ]
                spend("belief", joint.size * (4 + len(points) / 20), 3)
                onward[key, action] = transition.backward(joint)
                options.append(self._costs[action][key] + onward[key, action])
            best = np.einsum("aps,ps->ap", options, points).argmin(0)
            found[key] = np.array(options)[best, np.arange(len(points))]
        return found, onward

    def later(self, actions: list[int], positions: Positions, period: int) -> np.ndarray:
        """Actions by positions: the discounted value of what follows."""
        (keys, beliefs), onward = positions, self._onward[min(period, len(self._onward) - 1)]
        assert beliefs is not None
        found = np.zeros((len(actions), len(keys)))
        for key, rows in groups(keys):
            for own, action in zip(found, actions, strict=True):
                if (key, action) in onward:
                    spend("belief", len(rows) * len(onward[key, action]))
                    own[rows] = (beliefs[rows] @ onward[key, action].T).min(1)
        return found
