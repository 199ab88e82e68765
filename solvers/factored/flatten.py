"""Multiplies a network out into one sparse matrix, for export and for other solvers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from scipy import sparse

from ..errors import SolverError
from ..smdp.process import SMDP
from .network import KernelLayer, Layer, LinkLayer, Network
from .steps import KernelStep

_MOST_ENTRIES = 1.5e8
_NOISE = 1e-15


def flatten(network: Network) -> SMDP:
    """States are the deciding nodes. `action_of` holds each row's choice."""
    deciding = network.decisions
    blocked = np.zeros((1, deciding.size), bool) if deciding.blocked is None else deciding.blocked
    state, choice = np.nonzero(~blocked.T)
    rows = deciding.first_row + choice * deciding.size + state
    flattener = Flattener(network)
    cost, time = flattener.backward(np.zeros((deciding.size, 2)), (network.cost, network.time))[
        rows - deciding.first_row
    ].T
    moves = flattener.forward(network.links[rows])
    fades = network.ends or network.discount_rate
    return SMDP(moves, cost, time, state, discount=1 if fades else None, action_of=choice)


class Flattener:
    """Follows rows of the deciding layer to the nodes of `end`, which by default is that layer."""

    def __init__(self, network: Network, end: Layer | None = None) -> None:
        self._network, self._end = network, end or network.decisions
        position, last = map(network.layers.index, (network.decisions, self._end))
        self._later = [*network.layers[position + 1 :], *network.layers[:last]]
        self._onward: dict[Layer, sparse.csr_array] = {}

    def forward(self, moves: sparse.csr_array) -> sparse.csr_array:
        """From weights on any nodes to weights on those at the end."""
        for layer in self._later:
            entering = moves[:, layer.nodes]
            if not entering.nnz:
                continue
            onward = self._matrix(layer)
            if isinstance(layer, KernelLayer):
                _limit(float(np.diff(onward.indptr)[entering.indices].sum()))
            moves.data[(moves.indices >= layer.first) & (moves.indices < layer.nodes.stop)] = 0
            moves.eliminate_zeros()
            moves = moves + entering @ onward
        return moves[:, self._end.nodes]

    def backward(self, ends: np.ndarray, rewards: Sequence[np.ndarray] = ()) -> np.ndarray:
        """Each deciding row's mean of `ends`, whose first columns also collect `rewards`."""
        network = self._network
        values = np.zeros((network.size, ends.shape[1]))
        values[self._end.nodes] = ends
        for layer in (*reversed(self._later), network.decisions):
            found = self._matrix(layer) @ values
            for column, reward in enumerate(rewards if isinstance(layer, LinkLayer) else ()):
                found[:, column] += reward[cast(LinkLayer, layer).rows]
            if layer is not network.decisions:
                values[layer.nodes] = found
        return found

    def grouped(self, groups: np.ndarray) -> sparse.csr_array:
        """From the deciding rows to groups of the nodes at the end.

        It works from the end, so nodes that only a group's members tell apart are never multiplied.
        """
        network, count = self._network, len(groups)
        firsts = [layer.first for layer in network.layers]
        known: dict[Layer, Any] = {
            self._end: sparse.csr_array((np.ones(count), groups, np.arange(count + 1)))
        }
        for layer in (*reversed(self._later), network.decisions):
            onward = self._matrix(layer)
            found = sparse.csr_array((onward.shape[0], groups.max() + 1))
            for index in np.flatnonzero(
                np.bincount(np.searchsorted(firsts, onward.indices, "right"))
            ):
                target = network.layers[index - 1]
                found = found + onward[:, target.nodes] @ known[target]
            _limit(found.nnz + sum(matrix.nnz for matrix in known.values()))
            known[layer] = found
        return found

    def _matrix(self, layer: Layer) -> sparse.csr_array:
        if layer not in self._onward:
            if isinstance(layer, KernelLayer):
                self._onward[layer] = _kernel_matrix(layer, self._network.size)
            else:
                assert isinstance(layer, LinkLayer)
                self._onward[layer] = self._network.links[layer.rows]
        return self._onward[layer]

    def flows(self, decided: np.ndarray) -> np.ndarray:
        """The visits to every row, given those to the deciding layer's."""
        network = self._network
        flows, visits = np.zeros(len(network.cost)), np.zeros(network.size)
        for layer in (network.decisions, *self._later):
            if isinstance(layer, KernelLayer):
                step = KernelStep(layer, slice(0, len(layer.sources)), np.zeros(0, np.intp))
                step.forward(visits, visits[layer.nodes].copy(), 1e-15)
            elif isinstance(layer, LinkLayer):
                flows[layer.rows] = decided if layer is network.decisions else visits[layer.nodes]
                visits += flows[layer.rows] @ self._matrix(layer)
        if isinstance(self._end, LinkLayer) and self._end is not network.decisions:
            flows[self._end.rows] = visits[self._end.nodes]
            flows[self._end.first_row + network.start] += max(
                decided.sum() - flows[self._end.rows].sum(), 0
            )
        return flows


def _limit(entries: float) -> None:
    if entries > _MOST_ENTRIES:
        raise SolverError(f"as one matrix it would have up to {entries:,.0f} entries")


def _kernel_matrix(layer: KernelLayer, columns: int) -> sparse.csr_array:
    _limit(len(layer.sources) * float(layer.starts[1]) ** 2 / 2 ** len(layer.shape))
    known: dict[tuple[int, ...], sparse.csr_array] = {}
    blocks = []
    for block, source in enumerate(layer.sources):
        key = tuple(int(which[block]) for which in layer.which)
        if key not in known:
            matrix = sparse.csr_array(np.ones((1, 1)))
            for kernel, size, index in zip(layer.kernels, layer.shape, key, strict=True):
                dense = kernel.apply(np.eye(size), index, transposed=True)
                matrix = sparse.kron(
                    matrix, sparse.csr_array(np.where(dense > _NOISE, dense, 0)), "csr"
                )
            known[key] = matrix
        matrix = known[key]
        parts = (matrix.data, matrix.indices + int(source), matrix.indptr)
        blocks.append(sparse.csr_array(parts, (matrix.shape[0], columns)))
    return sparse.vstack(blocks, "csr")
