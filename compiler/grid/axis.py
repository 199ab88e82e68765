"""The grid of one continuous variable: cells, and exact points among them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .nodes import Nodes

# Cells beyond the working range widen by a factor e over this share of it.
_TAIL_GROWTH = 0.25
_MOST_TAIL_ENTRIES = 4e6
JUST_PAST = 1e-7  # of the working range: about the least that keeps two points apart


@dataclass(frozen=True)
class Tail:
    """One side beyond the working range. It ends in a cell that takes everything further out."""

    reach: float  # in working ranges; 0 for that last cell alone
    lossy: bool  # whether it matters how far out a value is


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    thresholds: tuple[float, ...]
    points: tuple[float, ...]
    below: Tail | None
    above: Tail | None
    domain_bounds: tuple[float, ...] = ()  # a cell across one would seem to leave a domain
    supports: tuple[float, ...] = ()  # thresholds at which a draw ends, and that nothing tests


class Axis(Nodes):
    """Nodes in rising order. A node is a cell, or a point of width 0.

    The working range has `cells` equal cells, split where a threshold or a point falls. Under the
    midpoint scheme nothing is split, and a cell stands for its centre.
    """

    def __init__(self, extent: Range, cells: int, midpoint: bool = False) -> None:
        self.extent = extent
        self.cells = cells
        self.midpoint = midpoint
        self.step = (extent.high - extent.low) / cells
        lattice = extent.low + self.step * np.arange(cells + 1)
        lattice[-1] = extent.high
        cuts = np.array([] if midpoint else [*extent.thresholds, *extent.points])
        below = self._tail(extent.below, extent.low - cuts)
        above = self._tail(extent.above, cuts - extent.high)
        edges = np.concatenate([extent.low - below[::-1], lattice, extent.high + above])
        cuts = _merged(cuts[(cuts > edges[0]) & (cuts < edges[-1])], 1e-7 * self.step)
        cuts = self._refined(cuts)
        if len(cuts):
            # An edge all but on a cut gives way to it, so that no cell is a sliver.
            apart = _gaps(edges, cuts) > 1e-7 * self.step
            edges = np.sort(np.concatenate([edges[apart], cuts]))
        if extent.domain_bounds and not midpoint:
            bounds = np.array(extent.domain_bounds)
            bounds = bounds[(bounds > edges[0]) & (bounds < edges[-1])]
            edges = np.sort(np.append(edges, bounds[_gaps(bounds, edges) > 1e-7 * self.step]))
        self.edges = edges

        points = _merged(np.array(extent.points), 1e-7 * self.step)
        low = np.concatenate([points, edges[:-1]])
        high = np.concatenate([points, edges[1:]])
        order = np.argsort(low + high, kind="stable")
        self.low, self.high = low[order], high[order]
        self.cell_nodes = np.flatnonzero(order >= len(points))
        self.point_nodes = np.flatnonzero(order < len(points))
        self.widths = np.zeros(len(order)) if midpoint else self.high - self.low

        sides = [(extent.low, extent.below), (np.nextafter(extent.high, np.inf), extent.above)]
        ends = np.array([end for end, tail in sides if tail and not tail.reach])
        super().__init__((self.low + self.high) / 2, np.array(sorted(extent.thresholds)), ends)

    def _tail(self, tail: Tail | None, cuts: np.ndarray) -> np.ndarray:
        """Distances of the edges from the working range."""
        if tail is None:
            return np.zeros(0)
        span, furthest = self.extent.high - self.extent.low, cuts.max(initial=0.0)
        if not tail.reach:
            return np.array([furthest + self.step])
        density = _TAIL_GROWTH * min(self.cells, max(_MOST_TAIL_ENTRIES / self.cells, 32))
        count = math.ceil(density * math.log1p((tail.reach + furthest / span) / _TAIL_GROWTH))
        return span * _TAIL_GROWTH * np.expm1(np.arange(1, count + 2) / density)

    def _refined(self, cuts: np.ndarray) -> np.ndarray:
        """Divides the gap between two close cuts, which finer cells would otherwise never reach."""
        parts = min(self.cells // 16, 64)
        gaps = np.diff(cuts)
        narrow = np.flatnonzero((gaps < self.cells * self.step / 16) & (gaps > 1e-4 * self.step))
        if parts < 2 or self.cells > 4096:
            return cuts
        inner = cuts[narrow, None] + gaps[narrow, None] * np.arange(1, parts) / parts
        return np.sort(np.append(cuts, inner))

    def project(self, values: Any) -> tuple[Any, Any, Any]:
        if not self.midpoint:
            return super().project(values)
        lower, upper, share = self._around(values)
        cell = np.clip(np.searchsorted(self.edges, values) - 1, 0, len(self.cell_nodes) - 1)
        nearest = np.where(share == 0, lower, np.where(share == 1, upper, self.cell_nodes[cell]))
        return nearest, nearest, np.zeros(np.shape(values))

    def node_at(self, values: np.ndarray) -> np.ndarray:
        """The point that each value is on, or else the cell that it is in."""
        nodes = self.cell_nodes[np.searchsorted(self.edges[1:-1], values, "right")]
        for point in self.point_nodes:
            nodes[values == self.centres[point]] = point
        return nodes

    def samples(self) -> np.ndarray:
        """A few values: one on each side of every threshold, and some across the range."""
        firsts = np.flatnonzero(np.diff(self.zones, prepend=-1))
        spread = np.linspace(0, self.size - 1, 4).astype(np.intp)
        return self.centres[np.union1d(firsts[:: 1 + len(firsts) // 16], spread)]

    def lossy_nodes(self) -> Sequence[tuple[int, int]]:
        """(side, node) for each outermost cell in which the value is lost."""
        sides = [(-1, self.extent.below, 0), (1, self.extent.above, -1)]
        return [(side, int(self.cell_nodes[i])) for side, tail, i in sides if tail and tail.lossy]


def _merged(values: np.ndarray, gap: float) -> np.ndarray:
    values = np.sort(values)
    return values[np.diff(values, prepend=-np.inf) > gap]


def _gaps(values: np.ndarray, marks: np.ndarray) -> np.ndarray:
    after = np.searchsorted(marks, values)
    padded = np.concatenate([[-np.inf], marks, [np.inf]])
    return np.minimum(values - padded[after], padded[after + 1] - values)
