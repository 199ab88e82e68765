"""A semi-Markov decision process whose state has a key that is seen, and a part that is not.

A belief is a row of probabilities over the hidden states. A choice leads to one of a few outcomes,
which is seen, and which fixes the next key. Weights hold the discount, so that with discount rate
r a choice that takes the (discounted) time t loses r t of its weight.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

Meter: TypeAlias = Callable[[int, float, float], None]

COST, TIME = 0, 1  # the first columns of `charges`
_NOISE = 1e-14
_RARE = 1e-12
_ENTRIES_AT_ONCE = 2_000_000


class Successors(NamedTuple):
    parents: np.ndarray
    outcomes: np.ndarray
    weights: np.ndarray
    keys: np.ndarray
    beliefs: np.ndarray


@dataclass(eq=False)
class Transition:
    """What one choice does at one key.

    `moves` goes from hidden states to (outcome, hidden state). With `likelihoods`, which are
    outcomes by hidden states, it goes to hidden states alone.
    """

    keys: np.ndarray  # after each outcome
    signals: np.ndarray  # what else each outcome shows
    moves: Any
    likelihoods: np.ndarray | None
    charges: np.ndarray  # hidden states by measures

    @staticmethod
    def factored(
        keys: np.ndarray, signals: np.ndarray, moves: Any, ends: np.ndarray, charges: np.ndarray
    ) -> Transition:
        """`ends` are the weights that `forward` gives a belief which rules nothing out."""
        likelihoods = ends / np.maximum(ends.sum(0), 1e-300)
        return Transition(keys, signals, quickest(moves), likelihoods, charges)

    def forward(self, beliefs: np.ndarray) -> np.ndarray:
        """Weights by (belief, outcome, hidden state)."""
        moved = beliefs @ self.moves
        if self.likelihoods is None:
            return moved.reshape(len(beliefs), len(self.keys), beliefs.shape[1])
        return moved[:, None] * self.likelihoods

    def chances(self, beliefs: np.ndarray) -> np.ndarray:
        """The weight of each outcome."""
        if self.likelihoods is None:
            return self.forward(beliefs) @ np.ones(beliefs.shape[1])
        return beliefs @ self.moves @ self.likelihoods.T

    def given(self, beliefs: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
        """As `forward`, summed with a weight for each belief and outcome."""
        if self.likelihoods is not None:
            return (beliefs @ self.moves) * (outcomes @ self.likelihoods)
        if len(beliefs) < 4 * len(self.keys):
            return np.einsum("bos,bo->bs", self.forward(beliefs), outcomes)
        found = np.zeros(beliefs.shape)
        for outcome in np.flatnonzero(outcomes.any(0)).tolist():
            rows, moves = np.flatnonzero(outcomes[:, outcome]), self._moves_to(outcome)
            found[rows] += (beliefs[rows] @ moves) * outcomes[rows, outcome, None]
        return found

    def _moves_to(self, outcome: int) -> Any:
        size = len(self.charges)
        return self._by_columns[:, outcome * size : (outcome + 1) * size]

    @cached_property
    def _by_columns(self) -> Any:
        return sparse.csc_array(self.moves) if sparse.issparse(self.moves) else self.moves

    def backward(self, values: np.ndarray) -> np.ndarray:
        """The expected value from each hidden state, of values laid out as `forward` gives."""
        if self.likelihoods is None:
            return values.reshape(len(values), self.moves.shape[1]) @ self.moves.T
        return np.einsum("bos,os->bs", values, self.likelihoods) @ self.moves.T

    def successors(self, beliefs: np.ndarray) -> Successors:
        joint = self.forward(beliefs)
        weights = joint @ np.ones(beliefs.shape[1])
        kept = weights > _RARE
        parents, outcomes = np.nonzero(kept)
        found = joint[kept]
        found /= weights[kept][:, None]
        found[found < _NOISE] = 0
        # What is left out must not look like discounting.
        scale = weights.sum(1) / np.maximum((weights * kept).sum(1), 1e-300)
        return Successors(
            parents, outcomes, weights[kept] * scale[parents], self.keys[outcomes], found
        )

    def among(self, states: np.ndarray) -> Transition:
        """With only those hidden states."""
        size, columns = len(self.charges), states
        if self.likelihoods is None:
            columns = (size * np.arange(len(self.keys))[:, None] + states).ravel()
        likelihoods = None if self.likelihoods is None else self.likelihoods[:, states].copy()
        moves = self.moves[states][:, columns].copy()
        return Transition(self.keys, self.signals, moves, likelihoods, self.charges[states])

    @property
    def products(self) -> int:
        """For one belief, counting each of a sparse matrix as several."""
        return 16 * self.moves.nnz if sparse.issparse(self.moves) else self.moves.size


def quickest(matrix: Any) -> Any:
    """A sparse matrix, made dense where that multiplies faster."""
    entries = matrix.shape[0] * matrix.shape[1]
    return matrix.toarray() if entries < max(12 * matrix.nnz, 5000) else matrix


@dataclass(eq=False)
class BeliefProcess:
    """`meter` is told the work as it is done: calls, entries of arrays, and products.

    `claim` is told the bytes that are about to be held.
    """

    transitions: list[dict[int, Transition]]  # for each key, by the choices that it allows
    choices: int
    start_key: int
    start: np.ndarray
    discount_rate: float = 0.0
    ends: bool = False  # whether it stops, so that the total cost is finite
    meter: Meter = field(default=lambda *work: None)
    claim: Callable[[float], None] = field(default=lambda size: None)

    @property
    def size(self) -> int:
        """The number of hidden states."""
        return len(self.start)

    @cached_property
    def reachable(self) -> np.ndarray:
        """Which (key, hidden state) some policy can lead to."""
        found = np.zeros((len(self.transitions), self.size), bool)
        found[self.start_key] = self.start > 0
        fresh = found.copy()
        while len(keys := np.flatnonzero(fresh.any(1))):
            for key in keys.tolist():
                sources, fresh[key] = 1.0 * fresh[key], False
                for transition in self.transitions[key].values():
                    outcomes, states = np.nonzero(transition.forward(sources[None])[0])
                    targets = transition.keys[outcomes], states
                    fresh[targets] |= ~found[targets]
                    found[targets] = True
                    self.note(transition, 1)
        return found

    def note(self, transition: Transition, beliefs: int, passes: float = 1.0) -> None:
        entries = passes * beliefs * len(transition.keys) * self.size
        self.meter(1, entries, beliefs * transition.products)

    def batches(
        self, keys: np.ndarray, choices: np.ndarray
    ) -> Iterator[tuple[Transition, np.ndarray]]:
        """The rows that share a transition, a few at a time."""
        for code, rows in groups(keys * self.choices + choices):
            transition = self.transitions[code // self.choices][code % self.choices]
            most = max(_ENTRIES_AT_ONCE // (max(len(transition.keys), 1) * self.size), 1)
            for first in range(0, len(rows), most):
                yield transition, rows[first : first + most]

    def successors(self, keys: np.ndarray, beliefs: np.ndarray, choices: np.ndarray) -> Successors:
        found, held = [], 0
        for transition, rows in self.batches(keys, choices):
            self.note(transition, len(rows), 4)
            own = transition.successors(beliefs[rows])
            found.append(own._replace(parents=rows[own.parents]))
            self.claim(3 * (held := held + own.beliefs.nbytes))
        return Successors(*map(np.concatenate, zip(*found, strict=True)))

    def charges(self, keys: np.ndarray, beliefs: np.ndarray, choices: np.ndarray) -> np.ndarray:
        found = np.empty((len(keys), self.measures))
        for transition, rows in self.batches(keys, choices):
            found[rows] = beliefs[rows] @ transition.charges
        return found

    @cached_property
    def measures(self) -> int:
        return next(iter(self.transitions[self.start_key].values())).charges.shape[1]

    @cached_property
    def allowed(self) -> np.ndarray:
        """Keys by choices."""
        found = np.zeros((len(self.transitions), self.choices), bool)
        for row, own in zip(found, self.transitions, strict=True):
            row[list(own)] = True
        return found


def groups(codes: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each different code, with the rows that have it."""
    order = np.argsort(codes, kind="stable")
    bounds = [*np.flatnonzero(np.diff(codes[order], prepend=-1)).tolist(), len(codes)]
    for first, last in pairwise(bounds):
        yield int(codes[order[first]]), order[first:last]
