"""Collects layers, links, charges and faults, and joins them into a network."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...dsl.diagnostics import ModelError, TooLargeError
from ...solvers.factored.network import Kernel, KernelLayer, Layer, LinkLayer, Network
from ..budget import claim_memory, spend
from ..expressions.rows import full
from ..ir.system import System
from ..lowering.instructions import TIME, minimised_measures

MOST_STATES = 6_000_000
MOST_NODES, MOST_LINKS = 40_000_000, 60_000_000
_NODE_BYTES, _LINK_BYTES = 80, 60  # at the peak of building and solving


@dataclass(frozen=True)
class Fault:
    """Rows that break the model. It is an error only if one of them can be reached."""

    rows: np.ndarray
    error: Callable[[int], ModelError]  # for the row at that position in `rows`


class Assembly:
    def __init__(self, system: System) -> None:
        self.system = system
        self.layers: list[Layer] = []
        self.nodes = self.rows = self.link_count = 0
        self.waiting = 0  # rows on their way to a random step, each of which will need a link
        self._claimed = 0.0
        self.start = 0
        self.faults: list[Fault] = []
        self.charges: defaultdict[str, list[tuple[np.ndarray, Any]]] = defaultdict(list)
        self._links: list[tuple[np.ndarray, np.ndarray, Any]] = []

    def reserve(self, nodes: float = 0, links: float = 0) -> None:
        """Refuses before memory is taken."""
        nodes, links = max(self.nodes, self.rows) + nodes, self.link_count + self.waiting + links
        if nodes > MOST_NODES:
            raise TooLargeError(f"its operators need over {int(nodes):,} rows")
        if links > MOST_LINKS:
            raise TooLargeError(f"its operators need over {int(links):,} entries")
        if (size := _NODE_BYTES * nodes + _LINK_BYTES * links) > self._claimed:
            self._claimed = 1.1 * size
            claim_memory(self._claimed, "its operators")

    def link_layer(self, starts: np.ndarray, choices: int = 1) -> LinkLayer:
        self.reserve(nodes=float(starts[-1]) * choices)
        layer = LinkLayer(self.nodes, starts, self.rows, choices)
        self.layers.append(layer)
        self.nodes, self.rows = layer.nodes.stop, layer.rows.stop
        return layer

    def kernel_layer(
        self,
        shape: tuple[int, ...],
        sources: np.ndarray,
        kernels: list[Kernel],
        which: list[np.ndarray],
    ) -> KernelLayer:
        size = int(np.prod(shape))
        self.reserve(nodes=size * len(sources))
        starts = size * np.arange(len(sources) + 1)
        layer = KernelLayer(self.nodes, starts, shape, sources, kernels, which)
        self.layers.append(layer)
        self.nodes = layer.nodes.stop
        return layer

    def link(self, rows: np.ndarray, nodes: Any, weight: Any) -> None:
        self.reserve(links=len(rows))
        spend("link", len(rows))
        self.link_count += len(rows)
        self._links.append((rows, full(nodes, len(rows)).astype(np.int32, copy=False), weight))

    def charge(self, measure: str, rows: np.ndarray, amount: Any) -> None:
        self.charges[measure].append((rows, amount))

    def fault(self, rows: np.ndarray, weight: Any, error: Callable[[int], ModelError]) -> None:
        """The rows start afresh, so that the equations hold where they cannot be reached."""
        self.faults.append(Fault(rows, error))
        self.charge(TIME, rows, weight)
        if self.system.criterion != "total":
            self.link(rows, self.start, weight / (1 + self.system.discount_rate))

    def per_row(self, weights: Mapping[str, float]) -> np.ndarray:
        """A weighted sum of measures for every row."""
        totals = np.zeros(self.rows)
        for measure, weight in weights.items():
            for rows, amount in self.charges.get(measure, ()):
                np.add.at(totals, rows, amount if weight == 1 else weight * amount)
        return totals

    def total(self, measure: str, flows: np.ndarray) -> float:
        return float(
            sum((flows[rows] * amount).sum() for rows, amount in self.charges.get(measure, ()))
        )

    def network(self) -> Network:
        system = self.system
        rows, nodes = np.empty(self.link_count, np.int32), np.empty(self.link_count, np.int32)
        weights, end = np.empty(self.link_count), 0
        for link in self._links:
            held = slice(end, end := end + len(link[0]))
            rows[held], nodes[held], weights[held] = link
        self._links = []
        return Network(
            self.layers,
            sparse.csr_array((weights, (rows, nodes)), (self.rows, self.nodes)),
            self.per_row(dict.fromkeys(minimised_measures(system), 1)),
            self.per_row({TIME: 1}),
            self.start,
            0.0 if system.criterion == "total" else system.discount_rate,
            system.criterion == "total",
        )
