"""One pass through a network: backward for values, forward for visits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from .network import Indices, KernelLayer, LinkLayer, Network
from .order import find_order
from .steps import KernelStep, LinkStep, SingleLinks

# A choice for each deciding node, or the share of each (choice, node).
Policy: TypeAlias = np.ndarray
# From the rows' values (column, choice, node) for some of the deciding nodes, to their values.
Decide: TypeAlias = Callable[[np.ndarray, Indices], np.ndarray]

_NOISE = 1e-13  # what an FFT leaves where there should be nothing
# Products that take as long as reading a number of a kernel from memory, and as moving a value.
_FETCH, _TRANSPOSE = 10, 20


def following(policy: Policy | None) -> Decide:
    def decide(values: np.ndarray, own: Indices) -> np.ndarray:
        assert policy is not None
        if policy.ndim == 2:
            return np.einsum("cmn,mn->cn", values, policy[:, own])
        return chosen(values, policy[own])

    return decide


def chosen(values: np.ndarray, choice: np.ndarray) -> np.ndarray:
    if values.shape[1] == 2:
        return np.where(choice, values[:, 1], values[:, 0])
    flat = values.reshape(len(values), -1)
    return flat.take(
        choice.astype(np.intp) * len(choice) + np.arange(len(choice)), axis=1, mode="clip"
    )


class NetworkSweep:
    """`meter` is told the size of each pass: its steps, its entries and its kernels' products."""

    def __init__(
        self, network: Network, meter: Callable[[int, float, float], None] = lambda *size: None
    ) -> None:
        self.network, self._meter = network, meter
        # Past a few hundred nodes, a transform takes the place of a dense matrix.
        moving = [layer for layer in network.layers if isinstance(layer, KernelLayer)]
        self._products = sum(
            layer.size * (min(nodes, 300) + _TRANSPOSE * (len(layer.shape) > 1))
            for layer in moving
            for nodes in layer.shape
        )
        self._held = sum(kernel.size for layer in moving for kernel in layer.kernels)
        order = find_order(network)
        self.cut = order.cut
        self.start = int(np.searchsorted(self.cut, network.start))
        singles = {
            layer: SingleLinks.of(network.links, layer)
            for layer in network.layers
            if isinstance(layer, LinkLayer)
        }
        self._steps: list[KernelStep | LinkStep] = []
        for layer, blocks in order.steps:
            if isinstance(layer, LinkLayer):
                self._steps.append(LinkStep(layer, blocks, self.cut, network.links, singles[layer]))
            elif isinstance(layer, KernelLayer):
                self._steps.append(KernelStep(layer, blocks, self.cut))
        self._values = np.zeros((0, 0))

    def backward(
        self,
        boundary: np.ndarray,
        rewards: Sequence[np.ndarray],
        decide: Decide,
        charge: Callable[[np.ndarray, np.ndarray], None] | None = None,
        repeats: Callable[[], bool] | None = None,
    ) -> np.ndarray:
        """The cut's new values, given its old ones as (column, node).

        The first columns collect `rewards`. `charge(row values, their times)` may add more.
        While `repeats()`, this sweep has so far been the same as the last, whose kernels stand.
        """
        self._announce(len(boundary))
        if len(self._values) < len(boundary):
            self._values = np.zeros((len(boundary), self.network.size))
        values, result = self._values[: len(boundary)], np.empty(boundary.shape)
        values[:, self.cut] = boundary
        earned = self._earnings(rewards)
        for step in self._steps:
            if repeats and isinstance(step, KernelStep) and step.cut is None and repeats():
                continue
            sums = step.backward(values)
            if isinstance(step, LinkStep):
                for column, reward in earned[step.layer]:
                    sums[column] += reward[:, step.own]
                if charge:
                    charge(sums, step.of(self.network.time))
                sums = sums[:, 0] if step.layer.blocked is None else decide(sums, step.own)
            values[:, step.nodes] = sums
            if step.cut is not None:
                nodes = self.cut[step.cut]
                result[:, step.cut] = values[:, nodes]
                values[:, nodes] = boundary[:, step.cut]
        return result

    def _announce(self, columns: int) -> None:
        entries = self.network.size + self.network.links.nnz
        products = columns * self._products + _FETCH * self._held
        self._meter(len(self._steps), columns * entries, products)

    def _earnings(self, rewards: Sequence[np.ndarray]) -> dict[LinkLayer, list]:
        """Each layer's rewards that are not all 0, as a column and its (choice, node) array."""
        return {
            layer: [
                (column, reward[layer.rows].reshape(layer.choices, -1))
                for column, reward in enumerate(rewards)
                if np.count_nonzero(reward[layer.rows][:64]) or reward[layer.rows].any()
            ]
            for layer in self.network.layers
            if isinstance(layer, LinkLayer)
        }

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
        self._announce(2)
        visits: np.ndarray = np.zeros(self.network.size)
        for step in reversed(self._steps):
            here = visits[step.nodes].copy()
            if step.cut is not None:
                here[step.cut_here] = leaving[step.cut]
            if support:
                here = 1.0 * (here > _NOISE)
            if isinstance(step, KernelStep):
                step.forward(visits, here, _NOISE if support else 0.0)
                continue
            flow = here[None]
            if policy is not None and step.layer.blocked is not None:
                own = policy[..., step.own]
                flow = flow * (own if own.ndim == 2 else own == np.arange(step.shape[0])[:, None])
            if flows is not None:
                step.put(flows, flow)
            step.forward(visits, flow)
        return visits[self.cut]
