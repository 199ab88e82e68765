"""One step of a coupled process, as operators on values over the members' joint states.

Values have an axis for each group. The joint kernel is never formed: each group's is applied along
its own axis. A *pair* is a state with a choice, and for a group a multiset of those.
"""

from __future__ import annotations

import math
from functools import cached_property, reduce

import numpy as np

from .multisets import expected, largest_array, multisets, number_of, position, spread
from .process import BARRED, CoupledProcess, Coupling, JointStep, MemberStep, TooManyStates

_BLOCK = 120_000  # entries that stay in the processor's cache
MOST_ENTRIES = 4e7  # in one array
_MOST_MEMBER_STATES = 3000


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The different rows, and the place of each row among them."""
    marks = np.round(rows @ np.random.default_rng(0).random((rows.shape[1], 2)), 13)
    # As complex numbers, the pairs sort in the same order as rows do, and far faster.
    _, first, place = np.unique(marks.view(complex), return_index=True, return_inverse=True)
    return rows[first], place.ravel()


def _limited(entries: float) -> None:
    if entries > MOST_ENTRIES:
        raise TooManyStates(f"it needs an array of {entries:.2g} entries")


def _open_pairs(step: MemberStep) -> np.ndarray:
    barred = step.costs >= BARRED
    barred[0] &= ~barred.all(0)
    return np.flatnonzero(~barred)


def joint_pairs(process: CoupledProcess) -> float:
    """The work of one sweep, which is known before anything is built."""
    return sum(
        math.prod(
            float(min(number_of(count, len(_open_pairs(own))), 10**30))
            if count > 1
            else own.costs.size
            for count, own in zip(process.counts, step.members, strict=True)
        )
        for step in process.steps
    )


class StateChoices:
    """Those of one group. `members` holds each member's own pair, as choice * states + state."""

    def __init__(self, count: int, step: MemberStep, kind: type) -> None:
        self.count, (self.choices, self.size) = count, step.costs.shape
        if self.size > _MOST_MEMBER_STATES:
            raise TooManyStates(f"a member has {self.size:,} states")
        self._moves = step.moves.toarray().astype(kind)
        self.rows, row = distinct_rows(step.moves.toarray())
        self.rows, self.members = self.rows.astype(kind), np.arange(step.costs.size)[:, None]
        self.state = self.members[:, 0] % self.size
        if count > 1:
            allowed = _open_pairs(step)
            _limited(count * number_of(count, len(allowed)))
            _limited(largest_array(count, len(self.rows), self.size))
            self.members = allowed.astype(np.int32)[multisets(count, len(allowed))]
            self.state = position(self.members % self.size)
            order = np.argsort(self.state, kind="stable")
            self.members, self.state = self.members[order], self.state[order]
            self._firsts = np.flatnonzero(np.diff(self.state, prepend=-1))
        self.states = number_of(count, self.size)
        self.row, self.costs = position(row[self.members]), step.costs.ravel()[self.members].sum(1)

    def __len__(self) -> int:
        return len(self.state)

    def expected(self, values: np.ndarray, axis: int) -> np.ndarray:
        """From states to pairs."""
        if self.count == 1:
            return expected(1, self._moves, values, axis)
        others = values.size // self.states
        _limited(others * largest_array(self.count, len(self.rows), self.size))
        return expected(self.count, self.rows, values, axis).take(self.row, axis)

    def least(self, values: np.ndarray, axis: int) -> np.ndarray:
        """From pairs to states."""
        if self.count > 1:
            return np.minimum.reduceat(values, self._firsts, axis)
        shape = (*values.shape[:axis], self.choices, self.size, *values.shape[axis + 1 :])
        return values.reshape(shape).min(axis)

    def holding(self, members: np.ndarray) -> np.ndarray:
        """The pair that each row of members' own pairs makes."""
        if self.count == 1:
            return members[:, 0]
        known = position(self.members)
        order = np.argsort(known)
        return order[np.searchsorted(known[order], position(members))]


class CouplingTable:
    """A coupling's mean cost. Pairs with like chances share an entry along their axis."""

    def __init__(self, coupling: Coupling, groups: list[StateChoices]) -> None:
        counts = [pairs.count for pairs in groups]
        rows = [distinct_rows(own.reshape(-1, own.shape[2])) for own in coupling.chances]
        widest = [max(own.shape) for own, _ in rows]
        _limited(math.prod(map(number_of, counts, widest)))
        sums = [
            own[multisets(n, len(own))].sum(1)
            for n, own in zip(counts, coupling.patterns, strict=True)
        ]
        totals = reduce(lambda a, b: a[..., None, :] + b, sums)
        self.table = np.broadcast_to(coupling.cost(np.moveaxis(totals, -1, 0)), totals.shape[:-1])
        for axis, (count, (chances, _)) in enumerate(zip(counts, rows, strict=True)):
            _limited(
                largest_array(count, *chances.shape) * self.table.size // self.table.shape[axis]
            )
            self.table = expected(count, chances, self.table, axis)
        self.places = [
            position(place[pairs.members]) for pairs, (_, place) in zip(groups, rows, strict=True)
        ]

    def at(self, pairs: tuple[np.ndarray, ...]) -> np.ndarray:
        return self.table[tuple(place[own] for place, own in zip(self.places, pairs, strict=True))]


class StepOperator:
    """Joint pairs are numbered as the entries of an array with an axis for each group."""

    def __init__(self, process: CoupledProcess, step: JointStep, kind: type = np.float64) -> None:
        self.step, self._meter, self._kind = step, process.meter, kind
        self.discount, self.time = process.discount(step), process.time(step)
        self.groups = [
            StateChoices(n, own, kind) for n, own in zip(process.counts, step.members, strict=True)
        ]
        self.shape = tuple(pairs.states for pairs in self.groups)
        self.pairs = tuple(map(len, self.groups))
        _limited(math.prod(self.shape))
        self._meter(20 * len(self.groups), sum(30.0 * own.members.size for own in self.groups), 0)
        self.tables = [CouplingTable(coupling, self.groups) for coupling in step.couplings]
        # The inner groups are worked on a block at a time, for each joint pair of the outer ones.
        self._outer = len(self.groups) - 1
        while self._outer and math.prod(self.pairs[self._outer - 1 :]) <= _BLOCK:
            self._outer -= 1

    @cached_property
    def _on_states(self) -> np.ndarray:
        """The costs that no choice changes."""
        found: np.ndarray = np.full(self.shape, self.step.cost, self._kind)
        some = [np.unique(pairs.state, return_index=True)[1] for pairs in self.groups]
        for coupling, table in zip(self.step.couplings, self.tables, strict=True):
            if not coupling.reads_choices:
                found += table.at(np.ix_(*some))
        return found

    @cached_property
    def _on_blocks(self) -> list[tuple[np.ndarray, np.ndarray, list[np.ndarray]]]:
        """The other costs: tables, each outer pair's row in them, and any inner places."""
        outer, found = self._outer, []
        own = reduce(np.add.outer, [pairs.costs for pairs in self.groups[outer:]])[None]
        rows = np.zeros(math.prod(self.pairs[:outer]), np.intp)
        for coupling, charge in zip(self.step.couplings, self.tables, strict=True):
            if not coupling.reads_choices:
                continue
            shape, inner = charge.table.shape, charge.places[outer:]
            table: np.ndarray = charge.table.reshape(-1, *shape[outer:]).astype(self._kind)
            row = (
                np.ravel_multi_index(np.ix_(*charge.places[:outer]), shape[:outer]).ravel()
                if outer
                else rows * 0
            )
            if len(own) * len(table) * own[0].size > MOST_ENTRIES / 4:
                found.append((table, row, inner))
            else:
                own = (own[:, None] + _taken(table, inner)).reshape(-1, *own.shape[1:])
                rows = rows * len(table) + row
        return [(own.astype(self._kind), rows, []), *found]

    def least(self, values: np.ndarray, find: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The least cost to go from each state and, if it is to `find` them, its pairs."""
        outer, inner = self.groups[: self._outer], self.groups[self._outer :]
        _limited(math.prod(self.pairs[: len(outer)] + self.shape[len(outer) :]))
        work = (self.discount * values).astype(self._kind)
        for axis, pairs in enumerate(outer):
            work = pairs.expected(work, axis)
            work += pairs.costs.reshape(-1, *[1] * (work.ndim - axis - 1)).astype(self._kind)
        shape, work = work.shape, work.reshape(-1, *self.shape[len(outer) :])
        size = math.prod(self.pairs[len(outer) :])
        where, chunk = np.zeros(work.shape if find else 0, np.intp), max(_BLOCK // size, 1)
        for first in range(0, len(work), chunk):
            rows = slice(first, first + chunk)
            block = work[rows]
            for axis, pairs in reversed(list(enumerate(inner, 1))):
                block = pairs.expected(block, axis)
            for table, row, places in self._on_blocks:
                block += (
                    _taken(table[row[rows]], places)
                    if len(block) > 1 or places
                    else table[row[first]]
                )
            passes = (
                (0.2 if self._kind is np.float32 else 0.5) * len(self._on_blocks)
                + find
                + 0.6 * (inner[0].count > 1)
            )
            self._meter(
                2 + sum(pairs.count for pairs in inner),
                passes * block.size,
                block.size * inner[0].size / 4,
            )
            work[rows], hits = _reduced(block, inner, 1, find)
            if find:
                where[rows] = first * size + hits
        least, hits = _reduced(work.reshape(shape), outer, 0, find)
        return least + self._on_states, where.ravel()[hits] if find else where

    def costs(self, pairs: tuple[np.ndarray, ...]) -> np.ndarray:
        own = sum(group.costs[each] for group, each in zip(self.groups, pairs, strict=True))
        return np.asarray(self.step.cost + own + sum(table.at(pairs) for table in self.tables))

    @cached_property
    def rows(self) -> tuple[int, ...]:
        """The shape of what lies between a choice and its outcome. Many pairs share an entry."""
        return tuple(number_of(pairs.count, len(pairs.rows)) for pairs in self.groups)

    def row_of(self, pairs: tuple[np.ndarray, ...]) -> np.ndarray:
        _limited(math.prod(self.rows))
        return np.ravel_multi_index(
            [g.row[own] for g, own in zip(self.groups, pairs, strict=True)], self.rows
        )

    def backward(self, values: np.ndarray) -> np.ndarray:
        """The discounted mean of `values` after each of the `rows`."""
        for axis, pairs in enumerate(self.groups):
            values = expected(pairs.count, pairs.rows, values, axis)
            self._note(pairs, values.size // values.shape[axis])
        return self.discount * values.ravel()

    def forward(self, weights: np.ndarray) -> np.ndarray:
        weights = weights.reshape(self.rows)
        for axis, pairs in enumerate(self.groups):
            weights = spread(pairs.count, pairs.rows, weights, axis)
            self._note(pairs, weights.size // weights.shape[axis])
        return self.discount * weights.ravel()

    def _note(self, pairs: StateChoices, others: int) -> None:
        entries = others * largest_array(pairs.count, *pairs.rows.shape) * min(pairs.count, 3)
        self._meter(pairs.count, entries * (0.5 + (pairs.count > 1)), entries * pairs.size)


def _taken(table: np.ndarray, places: list[np.ndarray]) -> np.ndarray:
    for axis, place in reversed(list(enumerate(places, 1))):
        table = table.take(place, axis)
    return table


def _reduced(
    values: np.ndarray, groups: list[StateChoices], first: int, find: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The least over the pairs of each state, and the first entry of `values` that has it."""
    least = values
    for axis, pairs in enumerate(groups, first):
        least = pairs.least(least, axis)
    if not find:
        return least, np.zeros(0, np.intp)
    wide, owner = least, np.arange(least.size).reshape(least.shape)
    for axis, pairs in reversed(list(enumerate(groups, first))):
        wide = wide.take(pairs.state, axis)
    hits = np.flatnonzero(values <= wide)[::-1]
    places = list(np.unravel_index(hits, values.shape))
    for axis, pairs in enumerate(groups, first):
        places[axis] = pairs.state[places[axis]]
    owner[tuple(places)] = hits
    return least, owner
