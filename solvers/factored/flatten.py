"""Multiplies a network out into one sparse matrix, for export and for other solvers."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..errors import SolverError
from ..smdp.process import SMDP
from .network import KernelLayer, LinkLayer, Network

_MOST_ENTRIES = 1.5e8
_NOISE = 1e-15


def flatten(network: Network) -> SMDP:
    """States are the deciding nodes. `action_of` holds each row's choice."""
    deciding = network.decisions
    blocked = np.zeros((1, deciding.size), bool) if deciding.blocked is None else deciding.blocked
    state, choice = np.nonzero(~blocked.T)
    rows = deciding.first_row + choice * deciding.size + state
    moves, cost, time = network.links[rows], network.cost[rows], network.time[rows]
    position = network.layers.index(deciding)
    for layer in [*network.layers[position + 1 :], *network.layers[:position]]:
        inside = np.zeros(network.size, bool)
        inside[layer.nodes] = True
        entering = moves[:, layer.nodes]
        if isinstance(layer, KernelLayer):
            onward = _kernel_matrix(layer, network.size)
        else:
            assert isinstance(layer, LinkLayer)
            onward = network.links[layer.rows]
            cost = cost + entering @ network.cost[layer.rows]
            time = time + entering @ network.time[layer.rows]
        if isinstance(layer, KernelLayer):
            _limit(float(np.diff(onward.indptr)[entering.indices].sum()))
        moves.data[inside[moves.indices]] = 0
        moves.eliminate_zeros()
        moves = moves + entering @ onward
    fades = network.ends or network.discount_rate
    moves = moves[:, deciding.nodes]
    return SMDP(moves, cost, time, state, discount=1 if fades else None, action_of=choice)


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
