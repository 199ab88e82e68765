"""A finite semi-Markov decision process, with one row for each choice open in each state."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import SolverError

_ROW_SUM_TOLERANCE = 1e-6
# A row that falls short of 1 by less than this has only been rounded.
_ROUNDING = 1e-13


class SMDP:
    """Choice `k` is open in state `state_of[k]`, costs `costs[k]`, lasts `durations[k]` on
    average and leads to state `j` with probability `transitions[k, j]`.

    With `discount=None` the objective is the long-run cost per unit of time, and rows sum to 1.
    Otherwise it is total cost, and what follows a choice is weighed by `discount ** duration`.
    Rows may then sum to less than 1, the rest being the chance that the process ends. So
    `discount=1` takes rows that already hold their discount, as random durations need.

    `state_of` is sorted, and by default each state has one choice. `action_of` labels the
    choices, by default with their position within their state. Transitions, costs and durations
    may be dense or sparse.
    """

    def __init__(
        self,
        transitions: Any,
        costs: ArrayLike,
        durations: ArrayLike = 1.0,
        state_of: ArrayLike | None = None,
        *,
        discount: float | None = None,
        action_of: ArrayLike | None = None,
    ) -> None:
        self.transitions = as_matrix(transitions)
        self.choices: int = self.transitions.shape[0]
        self.states: int = self.transitions.shape[1]
        self.state_of = self._owners(state_of)
        self._first = np.searchsorted(self.state_of, np.arange(self.states))
        self.costs = self._per_choice(costs, "cost")
        self.durations = self._per_choice(durations, "duration")
        self._refuse(self.durations < 0, "has a negative duration")
        if discount is not None and not (isinstance(discount, Real) and 0 < discount <= 1):
            raise SolverError(f"discount is a factor above 0 and at most 1, not {discount!r}")
        self.discount = discount
        position = np.arange(self.choices) - self._first[self.state_of]
        self.action_of = position if action_of is None else np.asarray(action_of)
        if self.action_of.shape != (self.choices,):
            raise SolverError(f"action_of needs one label for each of {self.choices} choices")
        self._weights, self._leak = self._discounted()

    @classmethod
    def from_actions(
        cls,
        transitions: Sequence[Any] | np.ndarray,
        costs: ArrayLike,
        durations: ArrayLike = 1.0,
        *,
        allowed: ArrayLike = True,
        discount: float | None = None,
    ) -> SMDP:
        """Build from one square matrix per action. The other arrays are states by actions."""
        matrices = [as_matrix(matrix) for matrix in transitions]
        if not matrices or any(m.shape != (matrices[0].shape[0],) * 2 for m in matrices):
            raise SolverError("transitions needs one square matrix per action, all of one size")
        shape = (matrices[0].shape[0], len(matrices))
        wanted = f"must be {shape[0]} states by {shape[1]} actions"
        cost, duration, open_ = (
            numbers(table, shape, f"{name} {wanted}")
            for name, table in (("costs", costs), ("durations", durations), ("allowed", allowed))
        )
        state, action = np.nonzero(open_)
        return cls(
            sparse.vstack(matrices, format="csr")[action * shape[0] + state],
            cost[state, action],
            duration[state, action],
            state,
            discount=discount,
            action_of=action,
        )

    def __repr__(self) -> str:
        return f"SMDP(states={self.states}, choices={self.choices}, discount={self.discount})"

    @cached_property
    def _moves(self) -> Any:
        """The weights of moves to other states. Summing them gives 1 - p without cancellation."""
        moves = self._weights.copy()
        moves.data[moves.indices == np.repeat(self.state_of, np.diff(moves.indptr))] = 0
        moves.eliminate_zeros()
        return moves

    @property
    def _progress(self) -> np.ndarray:
        """Positive for the choices that keep the objective finite: time passes or weight leaks."""
        return self.durations if self.discount is None else self._leak

    def _least(self, scores: np.ndarray) -> np.ndarray:
        """For each state, the first of its choices with the lowest score."""
        lowest = np.minimum.reduceat(scores, self._first)[self.state_of]
        rows = np.where(scores == lowest, np.arange(self.choices), self.choices)
        return np.minimum.reduceat(rows, self._first)

    def _distribution(self, start: int | ArrayLike) -> np.ndarray:
        if isinstance(start, Integral):
            if not 0 <= int(start) < self.states:
                raise SolverError(f"start must be a state from 0 to {self.states - 1}, not {start}")
            return (np.arange(self.states) == start).astype(float)
        wanted = "start must be a state, or a probability for each state"
        chances = numbers(start, (self.states,), wanted, spread=False)
        if not ((chances >= 0).all() and abs(chances.sum() - 1) <= _ROW_SUM_TOLERANCE):
            raise SolverError(wanted)
        return chances / chances.sum()

    def _owners(self, state_of: ArrayLike | None) -> np.ndarray:
        if state_of is None and self.choices != self.states:
            raise SolverError("transitions is not square, so state_of must give each row's state")
        owners = np.arange(self.states) if state_of is None else np.asarray(state_of)
        if owners.shape != (self.choices,) or owners.dtype.kind not in "iu":
            raise SolverError(f"state_of needs a whole number for each of {self.choices} choices")
        owners = owners.astype(np.intp)
        if (np.diff(owners) < 0).any() or owners[0] < 0 or owners[-1] >= self.states:
            raise SolverError(f"state_of must be sorted, with states from 0 to {self.states - 1}")
        missing = np.flatnonzero(np.bincount(owners, minlength=self.states) == 0)
        if missing.size:
            raise SolverError(f"state {missing[0]} has no choice", int(missing[0]))
        return owners

    def _per_choice(self, values: ArrayLike, what: str) -> np.ndarray:
        wanted = f"{what}s needs a number for each of {self.choices} choices"
        array = numbers(values, (self.choices,), wanted)
        self._refuse(~np.isfinite(array), f"has no finite {what}; leave a forbidden choice out")
        return array

    def _refuse(self, faulty: np.ndarray, fault: str) -> None:
        if faulty.any():
            choice = int(np.argmax(faulty))
            state = int(self.state_of[choice])
            raise SolverError(f"choice {choice}, in state {state}, {fault}", state)

    def _discounted(self) -> tuple[Any, np.ndarray]:
        """The weight of each next state, and the weight that each choice loses."""
        matrix = self.transitions
        rows = np.repeat(np.arange(self.choices), np.diff(matrix.indptr))
        faulty = np.bincount(rows[~(matrix.data >= 0)], minlength=self.choices) > 0
        self._refuse(faulty, "has a probability that is negative or not a number")
        sums = matrix.sum(axis=1)
        self._refuse(sums > 1 + _ROW_SUM_TOLERANCE, "has probabilities that sum to more than 1")
        if self.discount is None:
            self._refuse(
                sums < 1 - _ROW_SUM_TOLERANCE,
                "has probabilities that sum to less than 1; "
                "for total cost until the process ends, pass discount=1",
            )
            scale, leak = 1 / sums, np.zeros(self.choices)
        else:
            exponent = self.durations * np.log(self.discount)
            ends = np.where(1 - sums > _ROUNDING, 1 - sums, 0.0)
            scale = np.exp(exponent) / np.maximum(sums, 1)
            leak = -np.expm1(exponent) + np.exp(exponent) * ends
        weights = sparse.csr_array(
            (matrix.data * scale[rows], matrix.indices, matrix.indptr), shape=matrix.shape
        )
        return weights, leak


def numbers(values: Any, shape: tuple[int, ...], wanted: str, *, spread: bool = True) -> np.ndarray:
    """Dense or sparse `values` as a new array, broadcast if `spread`. `wanted` begins any error."""
    if isinstance(values, list | tuple) and any(map(sparse.issparse, values)):
        raise SolverError(f"{wanted}, not a list of sparse matrices")
    try:
        array: Any = values if sparse.issparse(values) else np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise SolverError(f"{wanted}: {error}") from None
    misfit = SolverError(f"{wanted}, not an array of shape {array.shape}")
    if sparse.issparse(array):
        # Before it is filled in, since a matrix of states by states may not fit in memory.
        if math.prod(array.shape) > math.prod(shape):
            raise misfit
        array = array.toarray()
    if len(shape) == 1 and array.shape in ((1, *shape), (*shape, 1)):
        array = array.ravel()  # a sparse vector is usually a row or a column
    if not spread and array.shape != shape:
        raise misfit
    try:
        return np.broadcast_to(array, shape).astype(float)
    except ValueError:
        raise misfit from None


def as_matrix(values: Any) -> Any:
    try:
        array = values if sparse.issparse(values) else np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise SolverError("transitions must be a matrix of numbers") from None
    if array.ndim != 2 or 0 in array.shape:
        raise SolverError(f"transitions must be choices by states, not of shape {array.shape}")
    matrix = sparse.csr_array(array, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix
