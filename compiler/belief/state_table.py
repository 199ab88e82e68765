"""The states of some variables on a grid, and where exact values lie among them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from ..expressions.rows import full
from ..grid.axis import Axis
from ..grid.nodes import Nodes

_LABEL = 1e5  # a counter or a label is given up only when no real value will do


@dataclass(frozen=True, eq=False)
class StateTable:
    """A row for each state. A variable with an axis holds the centre of its node."""

    values: Mapping[str, np.ndarray]
    axes: Mapping[str, Nodes]
    count: int
    discrete: frozenset[str]

    def taken(self, rows: np.ndarray) -> StateTable:
        values = {name: column[rows] for name, column in self.values.items()}
        return StateTable(values, self.axes, len(rows), self.discrete)

    @cached_property
    def _levels(self) -> dict[str, np.ndarray]:
        return {
            name: self.axes[name].centres if name in self.axes else np.unique(column)
            for name, column in self.values.items()
        }

    def _rank(self, name: str, values: Any) -> np.ndarray:
        """The position among the variable's levels, with a fraction between two of them."""
        if name in self.axes:
            lower, upper, share = self.axes[name].project(values)
            return lower + share * (upper - lower)
        return np.interp(values, self._levels[name], np.arange(len(self._levels[name])))

    def ranks(self, values: Mapping[str, Any], count: int) -> np.ndarray:
        """States by variables. One that is not given is taken at its lowest level."""
        ranks = np.zeros((count, len(self.values)))
        for place, name in enumerate(self.values):
            if name in values:
                ranks[:, place] = self._rank(name, full(np.asarray(values[name], float), count))
        return ranks

    @cached_property
    def own_ranks(self) -> np.ndarray:
        return np.rint(self.ranks(self.values, self.count))

    @cached_property
    def stretch(self) -> np.ndarray:
        return np.array([_LABEL if name in self.discrete else 1.0 for name in self.values])

    def _code(self, ranks: np.ndarray) -> np.ndarray:
        code = np.zeros(len(ranks), np.int64)
        for column, levels in zip(ranks.T, self._levels.values(), strict=True):
            code = code * len(levels) + column.astype(np.int64)
        return code

    @cached_property
    def _sorted(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(codes := self._code(self.own_ranks))
        return codes[order], order

    def at(self, ranks: np.ndarray) -> np.ndarray:
        """The row with those whole ranks, or -1."""
        (codes, order), wanted = self._sorted, self._code(ranks)
        if len(wanted) > (size := math.prod(map(len, self._levels.values()))):
            rows = np.full(size, -1)  # which is quicker than a search
            rows[codes] = order
            return rows[wanted]
        place = np.minimum(np.searchsorted(codes, wanted), self.count - 1)
        return np.where(codes[place] == wanted, order[place], -1)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.own_ranks * self.stretch)

    def near(self, ranks: np.ndarray) -> np.ndarray:
        rows = self.at(np.rint(ranks))
        if len(absent := np.flatnonzero(rows < 0)):
            rows[absent] = self._tree.query(ranks[absent] * self.stretch)[1]
        return rows

    def nearest(self, values: Mapping[str, Any], count: int) -> np.ndarray:
        return self.near(self.ranks(values, count))

    def corners(self, ranks: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The whole ranks around each state, with their weights."""
        lower = np.floor(ranks + 1e-9)
        shares = np.where(ranks - lower > 1e-9, ranks - lower, 0.0)
        sides = [(0, 1) if some else (0,) for some in shares.sum(0) > 0]
        return [
            (lower + np.array(up) * (shares > 0), np.where(up, shares, 1 - shares).prod(1))
            for up in product(*sides)
        ]

    def interpolation(self, values: Mapping[str, Any], count: int) -> sparse.csr_array:
        """From the given states to the rows around each."""
        corners = self.corners(self.ranks(values, count))
        rows = np.concatenate([self.near(ranks) for ranks, _ in corners])
        weights = np.concatenate([weights for _, weights in corners])
        given = np.tile(np.arange(count), len(corners))
        return sparse.csr_array((weights, (given, rows)), (count, self.count))

    @cached_property
    def _from_others(self) -> dict[StateTable, sparse.csr_array | None]:
        return {}

    def holding(self, other: StateTable, beliefs: np.ndarray) -> np.ndarray:
        """Beliefs over another table's states, as beliefs over these."""
        if other not in self._from_others:
            weights = self.interpolation(other.values, other.count)
            same = other.count == self.count and (weights.diagonal() > 1 - 1e-9).all()
            self._from_others[other] = None if same else weights
        weights = self._from_others[other]
        return beliefs if weights is None else beliefs @ weights

    def estimate(self, name: str, beliefs: np.ndarray) -> np.ndarray:
        """Rows of a variable's mean, and the two ends of its 95% interval."""
        levels, place = np.unique(self.values[name], return_inverse=True)
        chances = beliefs @ sparse.csr_array((np.ones(self.count), (np.arange(self.count), place)))
        axis, rows = self.axes.get(name), np.arange(len(beliefs))
        widths = (
            axis.widths[axis.centres.searchsorted(levels)] if isinstance(axis, Axis) else 0 * levels
        )
        below, found = chances.cumsum(1), [chances @ levels]
        for share in (0.025, 0.975):
            node = (below >= share).argmax(1)
            beyond = (below[rows, node] - share) / chances[rows, node]
            found.append(levels[node] + widths[node] * (0.5 - beyond))
        return np.array(found)
