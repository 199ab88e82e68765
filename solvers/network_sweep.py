"""One pass through a network: backward for values, forward for visits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from cbmlang.solvers.network import KernelLayer, Layer, LinkLayer, Network
from cbmlang.solvers.network_order import find_order

# A choice for each deciding node, or the share of each (choice, node).
Policy: TypeAlias = np.ndarray
# From the rows' values (column, choice, node) for a slice of the deciding nodes, to their values.
Decide: TypeAlias = Callable[[np.ndarray, slice], np.ndarray]

_NOISE = 1e-13  # what an FFT leaves where there should be nothing


class _Step:
    def __init__(self, layer: Layer, blocks: slice, cut: np.ndarray) -> None:
        self.blocks = blocks
        self.own = slice(int(layer.starts[blocks.start]), int(layer.starts[blocks.stop]))
        self.nodes = slice(layer.first + self.own.start, layer.first + self.own.stop)
        low, high = cut.searchsorted((self.nodes.start, self.nodes.stop))
        self.cut = slice(low, high) if high > low else None


class _KernelStep(_Step):
    def __init__(self, layer: KernelLayer, blocks: slice, cut: np.ndarray) -> None:
        super().__init__(layer, blocks, cut)
        self.layer = layer
        self.shape = (blocks.stop - blocks.start, int(layer.starts[1]))
        sources = layer.sources[blocks]
        self.sources: slice | np.ndarray = slice(
            sources[0], sources[0] + self.own.stop - self.own.start
        )
        if len(sources) > 1 and (np.diff(sources) != self.shape[1]).any():
            self.sources = (sources[:, None] + np.arange(self.shape[1])).ravel()

    def backward(self, values: np.ndarray) -> np.ndarray:
        blocks = values[:, self.sources].reshape(-1, *self.shape).transpose(1, 0, 2)
        return self.layer.apply(blocks, self.blocks).transpose(1, 0, 2).reshape(len(values), -1)

    def forward(self, visits: np.ndarray, leaving: np.ndarray, floor: float) -> None:
        moved = self.layer.apply(leaving.reshape(self.shape[0], 1, -1), self.blocks, True).ravel()
        if floor:
            moved[moved < floor * moved.max()] = 0
        if isinstance(self.sources, slice):
            visits[self.sources] += moved
        else:
            np.add.at(visits, self.sources, moved)


class _LinkStep(_Step):
    def __init__(
        self,
        layer: LinkLayer,
        blocks: slice,
        cut: np.ndarray,
        links: sparse.csr_array,
        single: tuple[np.ndarray, np.ndarray] | None,
    ) -> None:
        super().__init__(layer, blocks, cut)
        self.layer = layer
        self.shape = (layer.choices, self.own.stop - self.own.start)
        self.matrix = None
        if single:
            self.targets, self.weights = (array[:, self.own] for array in single)
        elif layer.choices == 1 or self.shape[1] == layer.size:
            row = layer.first_row + self.own.start
            pointers = links.indptr[row : row + self.shape[0] * self.shape[1] + 1]
            held = slice(pointers[0], pointers[-1])
            parts = (links.data[held], links.indices[held], pointers - pointers[0])
            self.matrix = sparse.csr_array(parts, (len(pointers) - 1, links.shape[1]))
        else:
            firsts = layer.first_row + layer.size * np.arange(layer.choices)
            self.matrix = links[
                (firsts[:, None] + np.arange(self.own.start, self.own.stop)).ravel()
            ]

    def of(self, rows: np.ndarray) -> np.ndarray:
        """This step's part, as (choice, node), of an array over all rows."""
        return rows[self.layer.rows].reshape(self.layer.choices, -1)[:, self.own]

    def backward(self, values: np.ndarray) -> np.ndarray:
        if self.matrix is None:
            sums = values.take(self.targets, axis=1, mode="clip")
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
            np.add.at(visits, self.targets.ravel(), (flows * self.weights).ravel())
        elif matrix.nnz > len(visits):
            visits += self._transposed @ flows.ravel()
        else:
            np.add.at(
                visits, matrix.indices, matrix.data * flows.ravel().repeat(np.diff(matrix.indptr))
            )


def _single_links(
    links: sparse.csr_array, layer: LinkLayer
) -> tuple[np.ndarray, np.ndarray] | None:
    """Target and weight of each row, if none has two. A gather then does for the product."""
    pointers = links.indptr[layer.rows.start : layer.rows.stop + 1]
    counts = np.diff(pointers)
    if counts.max(initial=0) > 1:
        return None
    targets, weights = np.zeros(len(counts), np.intp), np.zeros(len(counts))
    linked, held = counts > 0, slice(pointers[0], pointers[-1])
    targets[linked], weights[linked] = links.indices[held], links.data[held]
    return targets.reshape(layer.choices, -1), weights.reshape(layer.choices, -1)


def following(policy: Policy | None) -> Decide:
    def decide(values: np.ndarray, own: slice) -> np.ndarray:
        assert policy is not None
        if policy.ndim == 2:
            return np.einsum("cmn,mn->cn", values, policy[:, own])
        return chosen(values, policy[own])

    return decide


def chosen(values: np.ndarray, choice: np.ndarray) -> np.ndarray:
    flat = values.reshape(len(values), -1)
    return flat.take(choice * len(choice) + np.arange(len(choice)), axis=1, mode="clip")


class Sweep:
    def __init__(self, network: Network) -> None:
        self.network = network
        order = find_order(network)
        self.cut = order.cut
        self.start = int(np.searchsorted(self.cut, network.start))
        singles = {
            layer: _single_links(network.links, layer)
            for layer in network.layers
            if isinstance(layer, LinkLayer)
        }
        self._steps: list[_KernelStep | _LinkStep] = []
        for layer, blocks in order.steps:
            if isinstance(layer, LinkLayer):
                self._steps.append(
                    _LinkStep(layer, blocks, self.cut, network.links, singles[layer])
                )
            elif isinstance(layer, KernelLayer):
                self._steps.append(_KernelStep(layer, blocks, self.cut))
        self._values = np.zeros((0, 0))

    def backward(
        self,
        boundary: np.ndarray,
        rewards: Sequence[np.ndarray],
        decide: Decide,
        charge: Callable[[np.ndarray, np.ndarray], None] | None = None,
    ) -> np.ndarray:
        """The cut's new values, given its old ones as (column, node).

        The first columns collect `rewards`. `charge(row values, their times)` may add more.
        """
        if len(self._values) != len(boundary):
            self._values = np.zeros((len(boundary), self.network.size))
        values, result = self._values, np.empty(boundary.shape)
        values[:, self.cut] = boundary
        for step in self._steps:
            sums = step.backward(values)
            if isinstance(step, _LinkStep):
                for column, reward in enumerate(rewards):
                    sums[column] += step.of(reward)
                if charge:
                    charge(sums, step.of(self.network.time))
                sums = sums[:, 0] if step.layer.blocked is None else decide(sums, step.own)
            values[:, step.nodes] = sums
            if step.cut:
                nodes = self.cut[step.cut]
                result[:, step.cut] = values[:, nodes]
                values[:, nodes] = boundary[:, step.cut]
        return result

    def forward(
        self,
        leaving: np.ndarray,
        policy: Policy | None,
        flows: np.ndarray | None = None,
        support: bool = False,
    ) -> np.ndarray:
        """Arrivals at the cut, given departures from it. `flows` receives the visits to each row.

        With `support`, any visit counts as one, so that nothing fades out over many steps.
        """
        visits = np.zeros(self.network.size)
        for step in reversed(self._steps):
            here = visits[step.nodes].copy()
            if step.cut:
                here[self.cut[step.cut] - step.nodes.start] = leaving[step.cut]
            if support:
                here = 1.0 * (here > _NOISE)
            if isinstance(step, _KernelStep):
                step.forward(visits, here, _NOISE if support else 0.0)
                continue
            flow = here[None]
            if policy is not None and step.layer.blocked is not None:
                own = policy[..., step.own]
                flow = flow * (own if own.ndim == 2 else own == np.arange(step.shape[0])[:, None])
            if flows is not None:
                step.of(flows)[:] = flow
            step.forward(visits, flow)
        return visits[self.cut]
