"""Bayes' rule over the cells, for readings and states that lie anywhere between them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..budget import spend
from ..expressions.rows import full
from ..ir.periods import periods
from ..lowering.instructions import OPENING
from .problem import BeliefProblem
from .state_table import StateTable


class Update(NamedTuple):
    keys: np.ndarray
    beliefs: np.ndarray
    chances: np.ndarray  # of what was seen, to the nearest bin; 0 where the nearest had to do


class Filter:
    """What is seen is given by name. A value of NaN, or one left out, was not seen."""

    def __init__(self, problem: BeliefProblem) -> None:
        self.process, self.visible, self.readings = (
            problem.process,
            problem.visible,
            problem.readings,
        )
        self._periods = periods(problem.builder.system)
        every = [t for own in self.process.transitions for t in own.values()]
        self._index = np.zeros(self.process.allowed.shape, np.intp)
        pairs = [
            (key, choice) for key, own in enumerate(self.process.transitions) for choice in own
        ]
        self._index[tuple(np.transpose(pairs))] = np.arange(len(pairs))
        names = [*self.visible.values, *self.readings.values]
        width = max(len(transition.keys) for transition in every)
        # Where each outcome of each transition lies, along each variable.
        self._ranks = np.full((len(names), len(every), width), np.inf, np.float32)
        self._keys, self._real = (
            np.zeros((len(every), width), np.intp),
            np.zeros((len(every), width), bool),
        )
        for row, transition in enumerate(every):
            shown = (
                self.visible.own_ranks[transition.keys],
                self.readings.own_ranks[transition.signals],
            )
            count = len(transition.keys)
            self._ranks[:, row, :count] = np.hstack(shown).T
            self._keys[row, :count], self._real[row, :count] = transition.keys, True
        self._blank = self.readings.own_ranks[problem.blank]
        blank = self._ranks[len(self.visible.values) :] == self._blank[:, None, None]
        self._may_skip, self._skips = blank.any(2), (blank | ~self._real).all(2)
        self._smooth = [False] * len(self.visible.values)
        self._smooth += [name in self.readings.axes for name in self.readings.values]
        self._stretch = np.append(self.visible.stretch, self.readings.stretch)

    def start(self, seen: Mapping[str, Any], count: int) -> Update:
        """At the first decision, after any random starts."""
        process = self.process
        keys, beliefs = np.full(count, process.start_key), np.tile(process.start, (count, 1))
        if OPENING not in self.visible.values:
            return Update(keys, beliefs, np.ones(count))
        choices = np.full(count, next(iter(process.transitions[process.start_key])))
        return self.update(keys, beliefs, (choices, choices, np.zeros(count)), seen, {})

    def update(
        self,
        keys: np.ndarray,
        beliefs: np.ndarray,
        choices: tuple[np.ndarray, ...],
        seen: Mapping[str, Any],
        unchanged: Mapping[str, np.ndarray],
    ) -> Update:
        """`choices` are as `choices_for` gives them. `unchanged` readings may not be new."""
        count, (first, second, share) = len(keys), choices
        seen = {
            **seen,
            **{n: seen[n] % p for n, p in self._periods.items() if n in seen},
            OPENING: 0.0,
        }
        wanted = np.hstack([_ranks(table, seen, count) for table in (self.visible, self.readings)])
        stale = np.zeros((count, len(self._blank)), bool)
        for place, name in enumerate(self.readings.values):
            stale[:, place] = name in self.readings.axes and unchanged.get(name, False)
        weights = self._matches(keys, first, wanted, stale)
        found = self._given(keys, beliefs, first, weights)
        if len(mixed := np.flatnonzero(share > 0)):
            other = self._matches(keys[mixed], second[mixed], wanted[mixed], stale[mixed])
            other = self._given(keys[mixed], beliefs[mixed], second[mixed], other)
            found[mixed] += (other - found[mixed]) * share[mixed, None]
        chances = found.sum(1)
        if len(lost := np.flatnonzero(~(chances > 1e-250))):
            weights[lost] = self._nearest(keys[lost], beliefs[lost], first[lost], wanted[lost])
            found[lost] = self._given(keys[lost], beliefs[lost], first[lost], weights[lost])
        ranks = wanted[:, : len(self.visible.values)]
        if np.isnan(ranks).any():
            likeliest = self._keys[self._index[keys, first], weights.argmax(1)]
            ranks = np.where(np.isnan(ranks), self.visible.own_ranks[likeliest], ranks)
        # The weights hold the discount, which may leave nothing of them. Then no belief matters.
        found = np.where(found.any(1, keepdims=True), found, beliefs)
        return Update(self.visible.near(ranks), found / found.sum(1, keepdims=True), chances)

    def skips(self, keys: np.ndarray, choices: np.ndarray, reading: str) -> np.ndarray:
        """Where the choice leaves that reading blank, whatever happens."""
        return self._skips[list(self.readings.values).index(reading), self._index[keys, choices]]

    def _matches(
        self, keys: np.ndarray, choices: np.ndarray, wanted: np.ndarray, stale: np.ndarray
    ) -> np.ndarray:
        """The weight of each outcome. A reading is shared between the bins on its two sides."""
        index, first = self._index[keys, choices], len(self.visible.values)
        weights = self._real[index].astype(np.float32)
        spend("belief", weights.size * (1 + 3 * len(self._ranks)), 2)
        for place, ranks in enumerate(self._ranks):
            own = wanted[:, place].astype(np.float32)
            if (reading := place - first) >= 0:
                own[stale[:, reading] & self._may_skip[reading, index]] = self._blank[reading]
                own[self._skips[reading, index]] = np.nan
            if not len(rows := np.flatnonzero(~np.isnan(own))):
                continue
            outcomes, own = ranks[index[rows]], own[rows, None]
            if self._smooth[place]:
                # The blank is a point among the bins, which a reading is all but sure to miss.
                gap, skipped = (
                    own - self._blank[reading],
                    self._may_skip[reading, index[rows], None],
                )
                beside = (np.abs(gap) < 1) & ~((gap == 0) & skipped)
                own = np.where(beside, self._blank[reading] + np.where(gap < 0, -1, 1), own)
                weights[rows] *= np.maximum(1 - np.abs(outcomes - own.astype(np.float32)), 0)
            else:
                weights[rows] *= outcomes == np.rint(own)
        return weights

    def _given(
        self, keys: np.ndarray, beliefs: np.ndarray, choices: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        found = np.empty(beliefs.shape)
        for transition, rows in self.process.batches(keys, choices):
            outcomes, size = len(transition.keys), beliefs.shape[1]
            factored = transition.likelihoods is not None
            products = transition.products * (1 if factored else 0.3) + size * outcomes
            self.process.meter(1, 10 * len(rows) * size, len(rows) * products)
            found[rows] = transition.given(beliefs[rows], weights[rows, :outcomes].astype(float))
        return found

    def _nearest(
        self, keys: np.ndarray, beliefs: np.ndarray, choices: np.ndarray, wanted: np.ndarray
    ) -> np.ndarray:
        """The possible outcome that is most like one which the grid cannot give."""
        index = self._index[keys, choices]
        possible = np.zeros(self._real[index].shape, bool)
        for transition, rows in self.process.batches(keys, choices):
            self.process.note(transition, len(rows))
            possible[rows, : len(transition.keys)] = transition.chances(beliefs[rows]) > 1e-200
        gaps = np.nan_to_num(np.abs(self._ranks[:, index] - wanted.T[:, :, None]), posinf=0)
        distance = np.where(possible, np.tensordot(self._stretch, gaps, 1), np.inf)
        return distance == distance.min(1, keepdims=True)


def _ranks(table: StateTable, seen: Mapping[str, Any], count: int) -> np.ndarray:
    given = {name: full(np.asarray(seen.get(name, np.nan), float), count) for name in table.values}
    unknown = np.isnan(np.reshape(list(given.values()), (len(given), count)).T)
    ranks = table.ranks({name: np.nan_to_num(column) for name, column in given.items()}, count)
    return np.where(unknown, np.nan, ranks)
