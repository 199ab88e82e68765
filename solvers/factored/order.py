"""Finds an order in which one pass computes every node from a few `cut` nodes.

Ages and counters only rise between renewals, so cutting the renewal leaves no cycle. Where a few
nodes do not suffice, the cut is every state that lies on a cycle.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .network import Indices, KernelLayer, Layer, LinkLayer, Network

_FEW_RENEWALS = 4
_FEW_STATES = 200  # so few that cutting them all costs less than finding an order
_ROWS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Order:
    cut: np.ndarray  # sorted, and holding the start
    steps: list[tuple[Layer, Indices]]  # blocks that read only the cut and earlier steps


def find_order(network: Network) -> Order:
    layers, states = network.layers, network.layers[0]
    whole = Order(
        np.arange(states.size), [(layer, slice(0, len(layer.starts) - 1)) for layer in layers[::-1]]
    )
    if states.size <= _FEW_STATES:
        return whole
    starts = np.concatenate([layer.first + layer.starts[:-1] for layer in layers])
    reader, read, only = _edges(network, starts)

    def on_cycles(kept: np.ndarray) -> np.ndarray:
        component = strong_components(reader[kept], read[kept], len(starts))
        return kept & (component[reader] == component[read])

    cut = [network.start]
    kept = only != network.start
    cyclic = first_cycles = on_cycles(kept)
    while (narrow := only[cyclic & (only >= 0)]).size:
        nodes, counts = np.unique(narrow, return_counts=True)
        if len(cut) <= _FEW_RENEWALS:
            nodes = nodes[[counts.argmax()]]
        elif not len(nodes := nodes[nodes < states.size]):
            break
        # Past the first few, they are taken all at once: under a horizon, each time has its own.
        cut += nodes.tolist()
        kept &= ~np.isin(only, nodes)
        cyclic = on_cycles(kept)
    nodes = np.array(cut)
    if cyclic.any():
        looping = np.zeros(len(starts), bool)
        looping[read[first_cycles]] = True
        looping[len(states.starts) - 1 :] = False
        nodes = np.flatnonzero(np.repeat(looping[: len(states.starts) - 1], np.diff(states.starts)))
        nodes = np.append(nodes, network.start)
        kept = ~looping[read] & (only != network.start)
    if 4 * len(nodes) > states.size:
        return whole
    return Order(np.unique(nodes), _steps(layers, _levels(reader[kept], read[kept], len(starts))))


def strong_components(source: np.ndarray, target: np.ndarray, count: int) -> np.ndarray:
    """A number for each of `count` vertices. The edges are sorted by `source`."""
    pointers = np.searchsorted(source, np.arange(count + 1)).astype(np.int32)
    graph = sparse.csr_array(
        (np.ones(len(target)), target.astype(np.int32), pointers), (count,) * 2
    )
    return connected_components(graph, connection="strong")[1]


def _edges(network: Network, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which block reads which, and the node read where that is always the same (else -1)."""
    block_of = np.repeat(
        np.arange(len(starts), dtype=np.int32), np.diff(starts, append=network.size)
    )
    pointers, columns = network.links.indptr, network.links.indices
    found = []
    for layer in network.layers:
        own = block_of[layer.nodes].astype(np.int64)
        if isinstance(layer, KernelLayer):
            pairs = own[layer.starts[:-1]] * len(starts) + block_of[layer.sources]
            found.append((pairs, layer.sources, layer.sources + 1))
            continue
        assert isinstance(layer, LinkLayer)
        for choice, node in product(range(layer.choices), range(0, layer.size, _ROWS_AT_ONCE)):
            readers = own[node : node + _ROWS_AT_ONCE] * len(starts)
            row = layer.first_row + choice * layer.size + node
            held = pointers[row : row + len(readers) + 1]
            nodes = columns[held[0] : held[-1]]
            pairs = readers.repeat(held[1:] - held[:-1]) + block_of.take(nodes)
            found.append(_merged(pairs, nodes, nodes))
    pairs, least, most = (np.concatenate(column) for column in zip(*found, strict=True))
    order = np.argsort(pairs, kind="stable")
    pairs, least, most = _merged(pairs[order], least[order], most[order])
    return pairs // len(starts), pairs % len(starts), np.where(least == most, least, -1)


def _merged(
    pairs: np.ndarray, least: np.ndarray, most: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    fresh = np.ones(len(pairs), bool)
    fresh[1:] = pairs[1:] != pairs[:-1]
    heads = np.flatnonzero(fresh)
    return pairs[heads], np.minimum.reduceat(least, heads), np.maximum.reduceat(most, heads)


def _levels(reader: np.ndarray, read: np.ndarray, count: int) -> np.ndarray:
    """The length of the longest chain of reads from each block (Kahn's algorithm)."""
    order = np.argsort(read, kind="stable")
    readers, bounds = (
        reader[order].tolist(),
        np.searchsorted(read[order], np.arange(count + 1)).tolist(),
    )
    waiting = np.bincount(reader, minlength=count).tolist()
    levels = [0] * count
    ready = [block for block in range(count) if not waiting[block]]
    for block in ready:
        for other in readers[bounds[block] : bounds[block + 1]]:
            waiting[other] -= 1
            if not waiting[other]:
                levels[other] = levels[block] + 1
                ready.append(other)
    return np.array(levels)


def _steps(layers: list[Layer], levels: np.ndarray) -> list[tuple[Layer, Indices]]:
    """One for each level of each layer, since a step has an overhead."""
    steps: list[tuple[int, Layer, Indices]] = []
    for layer in layers:
        own, levels = np.split(levels, [len(layer.starts) - 1])
        order = np.argsort(own, kind="stable")
        heads = np.flatnonzero(np.diff(own[order], prepend=-1)).tolist()
        for head, end in pairwise([*heads, len(own)]):
            first, last = int(order[head]), int(order[end - 1])
            blocks = slice(first, last + 1) if last - first < end - head else order[head:end]
            steps.append((own[first], layer, blocks))
    return [(layer, blocks) for _, layer, blocks in sorted(steps, key=lambda step: step[0])]
