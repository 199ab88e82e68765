"""The steps of a sweep. Each is some blocks of one layer, prepared for use many times over."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from .network import Indices, KernelLayer, Layer, LinkLayer

_SMALL = 20_000


class Step:
    """Its nodes are `own` in the layer, and `nodes` in the network.

    Those of them in the cut have the places `cut` there, and `cut_here` among its own.
    """

    def __init__(self, layer: Layer, blocks: Indices, cut: np.ndarray) -> None:
        self.own: Indices
        self.nodes: Indices
        self.cut: Indices | None = None
        if isinstance(blocks, slice):
            self.own = slice(int(layer.starts[blocks.start]), int(layer.starts[blocks.stop]))
            self.nodes = slice(layer.first + self.own.start, layer.first + self.own.stop)
            self.size = self.own.stop - self.own.start
            low, high = cut.searchsorted((self.nodes.start, self.nodes.stop)).tolist()
            if high > low:
                self.cut, self.cut_here = slice(low, high), cut[low:high] - self.nodes.start
            return
        firsts = layer.starts[blocks]
        sizes = layer.starts[blocks + 1] - firsts
        self.size = int(sizes.sum())
        self.own = np.arange(self.size) + (firsts - sizes.cumsum() + sizes).repeat(sizes)
        self.nodes = layer.first + self.own
        places = cut.searchsorted(self.nodes)
        if len(here := np.flatnonzero(cut.take(places, mode="clip") == self.nodes)):
            self.cut, self.cut_here = places[here], here


class KernelStep(Step):
    def __init__(self, layer: KernelLayer, blocks: Indices, cut: np.ndarray) -> None:
        super().__init__(layer, blocks, cut)
        self.layer = layer
        sources = layer.sources[blocks]
        self.shape = (len(sources), int(layer.starts[1]))
        first = int(sources.min())
        # Whole blocks of one layer, of which it reads all in turn or else those `picked`.
        self.sources = slice(first, int(sources.max()) + self.shape[1])
        self.picked = None
        if (np.diff(sources) != self.shape[1]).any():
            self.picked = (sources - first) // self.shape[1]
        self.which = [_shared(which[blocks]) for which in layer.which]
        self.plain = len(self.which) == self.shape[0] == 1

    def backward(self, values: np.ndarray) -> np.ndarray:
        if self.plain:
            return self.layer.kernels[0].apply(values[:, self.sources], self.which[0])
        blocks = values[:, self.sources].reshape(len(values), -1, self.shape[1]).transpose(1, 0, 2)
        if self.picked is not None:
            blocks = blocks[self.picked]
        return self.layer.apply(blocks, self.which).transpose(1, 0, 2).reshape(len(values), -1)

    def forward(self, visits: np.ndarray, leaving: np.ndarray, floor: float) -> None:
        moved = self.layer.apply(leaving.reshape(self.shape[0], 1, -1), self.which, True).ravel()
        if floor:
            moved[moved < floor * moved.max()] = 0
        if self.picked is None:
            visits[self.sources] += moved
        else:
            blocks, sums = self._sums
            reached = visits[self.sources].reshape(-1, self.shape[1])
            reached[blocks] += sums @ moved.reshape(self.shape)

    @cached_property
    def _sums(self) -> tuple[np.ndarray, sparse.csr_array]:
        """The blocks that are read, and the matrix that adds up their readers."""
        assert self.picked is not None
        blocks, place = np.unique(self.picked, return_inverse=True)
        return blocks, sparse.csr_array((np.ones(len(place)), (place, np.arange(len(place)))))


def _shared(which: np.ndarray) -> np.ndarray | int:
    return int(which[0]) if len(which) == 1 or (which == which[0]).all() else which


class SingleLinks:
    """The target and weight of each row of a layer in which no row has two links."""

    def __init__(self, links: sparse.csr_array, layer: LinkLayer, linked: np.ndarray) -> None:
        held = slice(links.indptr[layer.rows.start], links.indptr[layer.rows.stop])
        targets, weights = np.zeros(len(linked), np.int32), np.zeros(len(linked))
        targets[linked], weights[linked] = links.indices[held], links.data[held]
        self.targets = targets.reshape(layer.choices, -1)
        self.weights = weights.reshape(layer.choices, -1)
        self.weighted = bool((weights[linked] != 1).any()) or not linked.all()

    @staticmethod
    def of(links: sparse.csr_array, layer: LinkLayer) -> SingleLinks | None:
        counts = np.diff(links.indptr[layer.rows.start : layer.rows.stop + 1])
        return SingleLinks(links, layer, counts > 0) if counts.max(initial=0) <= 1 else None


class LinkStep(Step):
    """With single links, a gather does for the sparse product."""

    def __init__(
        self,
        layer: LinkLayer,
        blocks: Indices,
        cut: np.ndarray,
        links: sparse.csr_array,
        single: SingleLinks | None,
    ) -> None:
        super().__init__(layer, blocks, cut)
        self.layer = layer
        self.shape = (layer.choices, self.size)
        self.matrix = self.weights = None
        if single:
            self.targets = single.targets[:, self.own]
            if self.targets.size < _SMALL:
                self.targets = self.targets.astype(np.intp)  # as `take` wants them
            self.weights = single.weights[:, self.own] if single.weighted else None
        elif isinstance(self.own, slice) and (layer.choices == 1 or self.size == layer.size):
            row = layer.first_row + self.own.start
            pointers = links.indptr[row : row + self.shape[0] * self.shape[1] + 1]
            held = slice(pointers[0], pointers[-1])
            parts = (links.data[held], links.indices[held], pointers - pointers[0])
            self.matrix = sparse.csr_array(parts, (len(pointers) - 1, links.shape[1]))
        else:
            firsts = layer.first_row + layer.size * np.arange(layer.choices)
            self.matrix = links[(firsts[:, None] + np.r_[self.own]).ravel()]

    def of(self, rows: np.ndarray) -> np.ndarray:
        """This step's part, as (choice, node), of an array over all rows."""
        return rows[self.layer.rows].reshape(self.layer.choices, -1)[:, self.own]

    def put(self, rows: np.ndarray, part: np.ndarray) -> None:
        rows[self.layer.rows].reshape(self.layer.choices, -1)[:, self.own] = part

    def backward(self, values: np.ndarray) -> np.ndarray:
        if self.matrix is None:
            sums = values.take(self.targets, 1, None, "clip")
            if self.weights is not None:
                sums *= self.weights
            return sums
        if len(values) > 8 and self.matrix.nnz * 8 > values.shape[1]:
            return (self.matrix @ values.T).T.reshape(-1, *self.shape)
        return np.array([self.matrix @ column for column in values]).reshape(-1, *self.shape)

    @cached_property
    def _transposed(self) -> sparse.csc_array:
        assert self.matrix is not None
        return self.matrix.T

    def forward(self, visits: np.ndarray, flows: np.ndarray) -> None:
        matrix = self.matrix
        if matrix is None:
            moved = flows if self.weights is None else flows * self.weights
            np.add.at(visits, self.targets.ravel(), moved.ravel())
        elif 4 * matrix.nnz > len(visits):
            visits += self._transposed @ flows.ravel()
        else:
            moved = matrix.data * flows.ravel().repeat(np.diff(matrix.indptr))
            np.add.at(visits, matrix.indices, moved)
