"""A partially observable decision process given as plain matrices, and its solution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SolverError
from ..smdp.process import as_matrix, numbers
from .classes import lasting_classes
from .controller import follow
from .point_based import PointBased
from .process import BeliefProcess, Transition, quickest
from .vectors import AlphaVectors

_ROW_SUM_TOLERANCE = 1e-6
_MOST_STEPS = 10_000


class POMDP:
    """Action `a` costs `costs[s, a]` in state `s`, leads to state `j` with probability
    `transitions[a][s, j]`, and then shows `o` with probability `observations[a][j, o]`.

    What follows a step is weighed by `discount`. With `discount=None` the objective is the long-run
    cost of a step. `start` is a state, or a probability for each. Matrices may be dense or sparse.
    """

    def __init__(
        self,
        transitions: Sequence[Any] | np.ndarray,
        observations: Sequence[Any] | np.ndarray,
        costs: ArrayLike,
        *,
        discount: float | None = None,
        start: int | ArrayLike = 0,
    ) -> None:
        self.transitions = _stochastic(transitions, "transitions")
        self.observations = _stochastic(observations, "observations")
        self.actions, self.states = len(self.transitions), self.transitions[0].shape[0]
        if self.transitions[0].shape[1] != self.states:
            raise SolverError("transitions needs one square matrix per action")
        if (len(self.observations), self.observations[0].shape[0]) != (self.actions, self.states):
            raise SolverError(
                f"observations needs a matrix with {self.states} rows for each of "
                f"{self.actions} actions"
            )
        shape = self.states, self.actions
        self.costs = numbers(costs, shape, f"costs must be {shape[0]} states by {shape[1]} actions")
        if not np.isfinite(self.costs).all():
            raise SolverError("costs must be finite")
        if discount is not None and not (isinstance(discount, Real) and 0 < discount <= 1):
            raise SolverError(f"discount is a factor above 0 and at most 1, not {discount!r}")
        self.discount, self.start = discount, self._belief(start, "start")

    def __repr__(self) -> str:
        return f"POMDP(states={self.states}, actions={self.actions}, discount={self.discount})"

    def _belief(self, given: int | ArrayLike, name: str) -> np.ndarray:
        wanted = f"{name} must be a state from 0 to {self.states - 1}, or a probability for each"
        if isinstance(given, Integral):
            given = np.arange(self.states) == given
        belief = numbers(given, (self.states,), wanted, spread=False)
        if not ((belief >= 0).all() and abs(belief.sum() - 1) <= _ROW_SUM_TOLERANCE):
            raise SolverError(wanted)
        return belief / belief.sum()

    def update(self, belief: ArrayLike, action: int, observation: int) -> np.ndarray:
        """The belief after that action and observation, by Bayes' rule."""
        for name, value, count in (
            ("action", action, self.actions),
            ("observation", observation, self.observations[0].shape[1]),
        ):
            if not (isinstance(value, Integral) and 0 <= value < count):
                raise SolverError(f"{name} must be from 0 to {count - 1}, not {value!r}")
        seen = self.observations[action][:, [observation]].toarray().ravel()
        joint = self._belief(belief, "belief") @ self.transitions[action] * seen
        if not joint.sum() > 0:
            raise SolverError(f"observation {observation} is impossible after action {action}")
        return joint / joint.sum()

    def _process(self, horizon: int | None) -> BeliefProcess:
        """A key is the number of steps taken, if there is a horizon."""
        discount, steps = self.discount or 1.0, []
        for action in range(self.actions):
            likelihoods = self.observations[action].T.toarray()
            likelihoods = likelihoods[likelihoods.any(1)]
            charges = np.column_stack([self.costs[:, action], np.ones(self.states)])
            steps.append((quickest(discount * self.transitions[action]), likelihoods, charges))

        def at(key: int, moves: Any, likelihoods: np.ndarray, charges: np.ndarray) -> Transition:
            likelihoods = likelihoods[:0] if key + 1 == horizon else likelihoods
            keys = np.full(len(likelihoods), key + 1 if horizon else 0)
            return Transition(keys, np.arange(len(keys)), moves, likelihoods, charges)

        return BeliefProcess(
            [{a: at(key, *step) for a, step in enumerate(steps)} for key in range(horizon or 1)],
            self.actions,
            0,
            self.start,
            0.0 if horizon else 1 - discount,
            bool(horizon),
        )


def _stochastic(matrices: Any, name: str) -> list[Any]:
    try:
        found = [as_matrix(matrix) for matrix in matrices]
    except (SolverError, TypeError):
        found = []
    if not found or any(matrix.shape != found[0].shape for matrix in found):
        raise SolverError(f"{name} needs one matrix of numbers per action, all of one size")
    for action, matrix in enumerate(found):
        sums = matrix.sum(axis=1)
        wrong = ~(np.abs(sums - 1) <= _ROW_SUM_TOLERANCE) | (
            matrix.min(axis=1).toarray().ravel() < 0
        )
        if wrong.any():
            state = int(wrong.argmax())
            raise SolverError(
                f"row {state} of {name}[{action}] is not a set of probabilities that sum to 1",
                state,
            )
        matrix.data /= np.repeat(sums, np.diff(matrix.indptr))
    return found


@dataclass(frozen=True, kw_only=True, eq=False)
class BeliefBounds:
    """The optimum from the start lies between `lower_bound` and `value`."""

    value: float  # the cost of a controller that follows the policy
    lower_bound: float
    converged: bool  # whether they are within the gap that was asked for
    _pomdp: POMDP = field(repr=False)
    _vectors: AlphaVectors = field(repr=False)

    def action(self, belief: ArrayLike, step: int = 0) -> int:
        """`step` counts from 0, and matters only with a horizon."""
        last = int(self._vectors.keys.max())
        if not (isinstance(step, Integral) and 0 <= step <= (last or step)):
            raise SolverError(f"step must be from 0 to {last}, not {step!r}")
        keys, beliefs = np.array([min(step, last)]), self._pomdp._belief(belief, "belief")[None]
        return int(self._vectors.choose(keys, beliefs, None, lambda *work: None)[0])


def point_based(
    pomdp: POMDP, *, gap: float = 0.01, horizon: int | None = None, max_points: int = 10_000
) -> BeliefBounds:
    """A policy within `gap` of a lower bound, as a share of its cost, or the best at `max_points`.

    With a `horizon`, the objective is the total cost of that many steps.
    """
    if not isinstance(pomdp, POMDP):
        raise SolverError(f"expected a POMDP, not {type(pomdp).__name__}")
    if not (isinstance(gap, Real) and 0 <= gap < 1):
        raise SolverError(f"gap is a share of the cost, from 0 to below 1, not {gap!r}")
    if horizon is not None and not (isinstance(horizon, Integral) and 0 < horizon <= _MOST_STEPS):
        raise SolverError(f"horizon is a number of steps up to {_MOST_STEPS:,}, not {horizon!r}")
    if pomdp.discount == 1 and horizon is None:
        raise SolverError("with discount=1 the total has no end: give a horizon, or discount=None")
    process = pomdp._process(horizon)
    solver, aim, nodes = PointBased(process), max(gap, 1e-8), 256
    scale = 1 / process.discount_rate if process.discount_rate else 1.0
    for _ in range(12):
        while solver.gap > 0.8 * aim and not solver.stalled and solver.points < max_points:
            solver.step(aim / 2)
        if not solver.rounds:
            solver.step(aim)
        met = follow(process, solver.vectors.policy(process), nodes, 1e-10)
        if classes := lasting_classes(process, met, optimal=True):
            raise SolverError(
                f"states {classes[0][0]} and {classes[1][0]} lie in classes that no action leaves, "
                "so the average cost depends on which holds: give a discount or a horizon"
            )
        value = met.cost + met.unsettled
        converged = value - solver.lower_bound <= max(gap, 1e-8) * max(abs(value), solver.scale)
        if converged or (nodes > max_points and (solver.stalled or solver.points >= max_points)):
            break
        aim, nodes = aim / 2, min(4 * nodes, 65_536)
    return BeliefBounds(
        value=scale * value,
        lower_bound=scale * min(solver.lower_bound, value),
        converged=bool(converged),
        _pomdp=pomdp,
        _vectors=solver.vectors,
    )
