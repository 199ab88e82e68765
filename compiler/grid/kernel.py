"""Transition operators for the wear of one process over one step.

Mass is spread evenly over the cell that it starts from, so a step smaller than a cell still moves
it by the right mean. Between equal cells the operator is Toeplitz, and large ones go by FFT.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from ...dsl.diagnostics import TooLargeError
from ..budget import claim_memory, spend
from ..laws.wear_law import DiffusionLaw, WearLaw
from ..lowering.instructions import WearIncrement
from ..memo import remembered
from .axis import JUST_PAST, Axis

_MOST_DENSE_NODES = 320
_MOST_DENSE_ENTRIES = 3e7
_BYTES_WHILE_BUILT = 60  # for each entry


class Transitions:
    """Chances between the nodes of `axis`, for increments given by arrays of mean and variance."""

    def __init__(self, axis: Axis, law: WearLaw, increment: WearIncrement) -> None:
        self.axis = axis
        self.law = law
        self.barriers = increment.barriers
        self.substep = increment.substep

    def operator(self, mean: np.ndarray, variance: np.ndarray) -> DenseKernel | ToeplitzKernel:
        axis = self.axis
        key = (axis.extent, axis.cells, axis.midpoint, self.law, self.barriers, self.substep)
        return remembered(
            (*key, mean.tobytes(), variance.tobytes()),
            lambda: self._operator(mean, variance),
            lambda kernel: kernel.size * (8 if isinstance(kernel, DenseKernel) else 24),
        )

    def _operator(self, mean: np.ndarray, variance: np.ndarray) -> DenseKernel | ToeplitzKernel:
        size = self.axis.size
        entries = len(mean) * size**2
        free, large = self.barriers == (None, None), entries > _MOST_DENSE_ENTRIES / 4
        # Where most nodes need dense rows and columns anyway, a transform saves nothing.
        large &= entries > _MOST_DENSE_ENTRIES or 2 * self.axis.cells > 1.3 * size
        # Wear that only rises is still right to the first order without its barrier.
        if (free and size > _MOST_DENSE_NODES) or (large and (free or not self.law.can_fall)):
            return ToeplitzKernel(self, mean, variance)
        if entries > _MOST_DENSE_ENTRIES:
            raise TooLargeError(f"its kernels would hold {entries:,} numbers")
        claim_memory(_BYTES_WHILE_BUILT * entries, "its kernels")
        matrices = self.matrices(mean, variance)
        if not self.law.can_fall and self.barriers[1] is not None:
            self._stop_past(matrices, mean, variance, self.barriers[1])
        return DenseKernel(matrices)

    def _stop_past(
        self, chances: np.ndarray, mean: np.ndarray, variance: np.ndarray, barrier: float
    ) -> None:
        """What passes the barrier lands where its last jump took it, and wears no further.

        That jump comes from where the step began or from where it would have ended.
        """
        short = int(np.searchsorted(self.axis.centres, barrier))
        if not 0 < short < self.axis.size:
            return
        jumps = self.matrices(mean / 256, variance / 256)[:, :short, short:]
        spend("product", jumps.size * short)
        landing = jumps + chances[:, :short, :short] @ jumps
        landing[..., int(self.axis.widths[short] == 0 and landing.shape[-1] > 1)] += 1e-200
        passing = chances[:, :short, short:].sum(2, keepdims=True)
        chances[:, :short, short:] = landing * (passing / landing.sum(2, keepdims=True))

    def spread(self, variance: np.ndarray) -> np.ndarray:
        if self.substep and self.law.can_fall and not self.axis.midpoint:
            # Each spreading over a cell adds this variance, and sub-steps would pile it up.
            return np.maximum(variance - self.axis.step**2 / 6, variance / 2)
        return variance

    def rows(self, mean: np.ndarray, variance: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Chances from `nodes` to every node. The three arrays broadcast."""
        axis = self.axis
        mean, variance, nodes = np.broadcast_arrays(mean, variance, nodes)
        beyond = self.law.spread_exceeds(
            axis.edges[1:-1] - axis.centres[nodes][..., None],
            mean[..., None],
            self.spread(variance)[..., None],
            axis.widths[nodes][..., None],
        )
        return self._finished(beyond, mean, variance, nodes)

    def matrices(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        axis, law = self.axis, self.law
        mean, variance = mean[:, None], variance[:, None]
        if axis.midpoint:
            return self.rows(mean, variance, np.arange(axis.size))
        levels, where = _distances(axis)
        spread, edges, cells = self.spread(variance), axis.edges, axis.cell_nodes
        excess = law.excess(levels, mean, spread)[:, where]
        passing = edges[1:, None] - edges[1:-1] + mean[..., None]
        widths = axis.widths[cells, None]
        beyond = np.empty((len(mean), axis.size, len(edges) - 2))
        beyond[:, cells] = np.clip(passing / widths, 0, 1) + np.diff(excess, axis=1) / widths
        from_points = edges[1:-1] - axis.centres[axis.point_nodes, None]
        beyond[:, axis.point_nodes] = law.exceeds(from_points, mean[..., None], spread[..., None])
        return self._finished(beyond, *np.broadcast_arrays(mean, variance, np.arange(axis.size)))

    def _finished(
        self, beyond: np.ndarray, mean: np.ndarray, variance: np.ndarray, nodes: np.ndarray
    ) -> np.ndarray:
        """From the chances of passing each inner edge to those of landing in each node."""
        axis = self.axis
        spend("kernel", nodes.size * axis.size)
        chances = np.zeros((*nodes.shape, axis.size))
        chances[..., axis.cell_nodes] = np.maximum(-np.diff(beyond, prepend=1.0, append=0.0), 0)
        flat, nodes = chances.reshape(-1, axis.size), nodes.ravel()
        mean, variance = mean.ravel(), variance.ravel()
        for point in axis.point_nodes.tolist():
            rows = np.flatnonzero(nodes == point)
            if len(rows):
                flat[rows] = self._from_point(flat[rows], point, mean[rows], variance[rows])
        if not axis.midpoint:
            self._keep_moments(flat, nodes, mean, variance)
        for side, barrier in zip((-1, 1), self.barriers, strict=True):
            if barrier is not None and self.law.can_fall:
                self._absorb(flat, nodes, variance, barrier, side)
        return chances

    def _from_point(
        self, chances: np.ndarray, point: int, mean: np.ndarray, variance: np.ndarray
    ) -> np.ndarray:
        axis = self.axis
        start, top = axis.centres[point], axis.extent.high
        tested = start in axis.thresholds and start not in axis.extent.supports
        # What stays at a threshold has still passed it, so it goes to the point just past that.
        past = np.flatnonzero(axis.centres == start + JUST_PAST * (top - axis.extent.low))
        if not (self.law.can_fall or axis.midpoint or (tested and not len(past))) and start < top:
            home = int(past[0]) if tested else point
            chances[:, home] += chances[:, point:home].sum(1)
            chances[:, point:home] = 0
            # Tiny steps would all land on the next centre. Some stay, to keep the mean.
            reached = np.minimum(mean, top - start) - self.law.excess(top - start, mean, variance)
            bias = chances @ (np.minimum(axis.centres, top) - start) - reached
            # The next cell may be a mere sliver, and then the one after it gives the rest.
            for node in axis.cell_nodes[axis.cell_nodes > home][:2]:
                if axis.zones[node] == axis.zones[home + 1]:
                    gap = axis.centres[node] - start
                    stay = np.clip(bias / gap, 0, chances[:, node])
                    chances[:, home] += stay
                    chances[:, node] -= stay
                    bias = bias - stay * gap
        still = (mean == 0) & (variance == 0)
        chances[still] = np.arange(axis.size) == point
        return chances

    def _keep_moments(
        self, chances: np.ndarray, nodes: np.ndarray, mean: np.ndarray, variance: np.ndarray
    ) -> None:
        """In the wide cells of a tail, a step to a neighbour goes too far. Fewer such are taken."""
        axis, cells = self.axis, self.axis.cell_nodes
        centres, place = axis.centres[nodes], np.searchsorted(cells, nodes)
        outward = (centres > axis.extent.high) * 1 - (centres < axis.extent.low)
        inner = (axis.widths[nodes] > 0) & (place > 0) & (place < len(cells) - 1)
        # What lands in an open end has no mean to keep.
        inner &= chances[:, cells[0]] + chances[:, cells[-1]] < 1e-6
        if not len(rows := np.flatnonzero(outward * inner)):
            return
        here, gaps = nodes[rows], axis.centres - centres[rows, None]
        out, back = (cells[place[rows] + side * outward[rows]] for side in (1, -1))
        far, near = (np.abs(axis.centres[node] - centres[rows]) for node in (out, back))
        bias = ((chances[rows] * gaps).sum(1) - mean[rows]) * outward[rows]
        leaving, returning = np.clip(bias / far, 0, chances[rows, out]), np.zeros(len(rows))
        if self.law.can_fall:
            # Equal pulls from both sides take off the variance that wide cells add.
            extra = (chances[rows] * gaps**2).sum(1) - leaving * far**2 - (variance + mean**2)[rows]
            most = np.minimum((chances[rows, out] - leaving) * far, chances[rows, back] * near)
            pull = np.clip(extra / (far + near), 0, most)
            leaving, returning = leaving + pull / far, pull / near
        chances[rows, here] += leaving + returning
        chances[rows, out] = np.maximum(chances[rows, out] - leaving, 0)
        chances[rows, back] = np.maximum(chances[rows, back] - returning, 0)

    def _absorb(
        self,
        chances: np.ndarray,
        nodes: np.ndarray,
        variance: np.ndarray,
        barrier: float,
        side: int,
    ) -> None:
        """Paths that touch the barrier end in the cell just past it."""
        axis = self.axis
        room = np.maximum((barrier - axis.centres) * side, 0)
        assert isinstance(self.law, DiffusionLaw)
        touched = np.exp(self.law.log_touching(room[nodes, None], room, variance[:, None]))
        lost = chances * touched
        chances -= lost
        past = axis.cell_nodes[room[axis.cell_nodes] == 0]
        chances[:, past[0 if side > 0 else -1]] += lost.sum(1)


@lru_cache(maxsize=4)
def _distances(axis: Axis) -> tuple[np.ndarray, np.ndarray]:
    """The different distances from an edge to an inner edge, and which one each pair has."""
    gaps = axis.edges[1:-1] - axis.edges[:, None]
    _, first, where = np.unique(
        np.rint(gaps / axis.step * 2.0**36), return_index=True, return_inverse=True
    )
    return gaps.ravel()[first], where.reshape(gaps.shape)


class DenseKernel:
    def __init__(self, matrices: np.ndarray) -> None:
        self.matrices, self.size = matrices, matrices.size

    def apply(
        self, values: np.ndarray, which: np.ndarray | int, transposed: bool = False
    ) -> np.ndarray:
        return _products(values, self.matrices if transposed else self.matrices.mT, which)

    def apply_inside(
        self, values: np.ndarray, which: np.ndarray | int, transposed: bool = False
    ) -> np.ndarray:
        matrices = self.matrices[_as_slice(which) or which][..., None, :, :]
        return (matrices.swapaxes(-1, -2) if transposed else matrices) @ values


class ToeplitzKernel:
    """A convolution between the equal cells, with dense rows and columns for the other nodes."""

    def __init__(self, transitions: Transitions, mean: np.ndarray, variance: np.ndarray) -> None:
        axis, law = transitions.axis, transitions.law
        cells, step = axis.cells, axis.step
        place = (axis.low - axis.extent.low) / step
        regular = np.abs((axis.high - axis.low) / step - 1) < 1e-6
        regular &= (place > -0.5) & (place < cells - 0.5)
        regular[axis.cell_nodes[[0, -1]]] &= [not axis.extent.below, not axis.extent.above]
        self.odd = np.flatnonzero(~regular)
        entries = 2 * len(mean) * axis.size * (len(self.odd) + 2)
        if entries > 4 * _MOST_DENSE_ENTRIES:
            raise TooLargeError(f"its kernels would hold {entries:,} numbers")
        claim_memory(_BYTES_WHILE_BUILT * entries, "its kernels")
        # Stretches of equal cells, as (first node, first place on the lattice, length).
        nodes = np.flatnonzero(regular)
        stretches = np.split(nodes, np.flatnonzero(np.diff(nodes) > 1) + 1)
        self.stretches = [(int(s[0]), round(place[s[0]]), len(s)) for s in stretches if len(s)]

        mean, variance = mean[:, None], variance[:, None]
        self.rows = transitions.rows(mean, variance, self.odd)
        variance = transitions.spread(variance)
        self.columns = np.zeros((len(mean), len(self.odd), axis.size))
        known: dict[float, np.ndarray] = {}

        def beyond(edge: float) -> np.ndarray | float:
            if edge in (axis.edges[0], axis.edges[-1]):
                return float(edge == axis.edges[0])
            if edge not in known:
                known[edge] = law.spread_exceeds(edge - axis.centres[nodes], mean, variance, width)
            return known[edge]

        width = 0.0 if axis.midpoint else step
        for i, node in enumerate(self.odd):
            if axis.high[node] > axis.low[node]:
                self.columns[:, i, nodes] = np.maximum(
                    beyond(axis.low[node]) - beyond(axis.high[node]), 0
                )

        lowest, highest = law.bounds(mean, variance)
        back = min(cells - 1, max(0, int(np.ceil(-lowest.min() / step)) + 1))
        forth = min(cells - 1, max(0, int(np.ceil(highest.max() / step)) + 1))
        passing = law.spread_exceeds(
            (np.arange(-back, forth + 2) - 0.5) * step, mean, variance, width
        )
        # A shorter band makes a shorter transform.
        forth = min(forth, max(int((passing > 1e-17).any(0).sum()) - back, 0))
        self.length = _fast_length(cells + max(back, forth))
        band = np.zeros((len(mean), self.length))
        band[:, np.arange(-back, forth + 1)] = -np.diff(passing[:, : back + forth + 2])
        self.spectra = np.fft.rfft(band)[:, None]
        self.conjugates = self.spectra.conj()
        self.size = self.rows.size + self.columns.size

    def apply(
        self, values: np.ndarray, which: np.ndarray | int, transposed: bool = False
    ) -> np.ndarray:
        which = which if len(self.rows) > 1 else 0
        first, second = (self.rows, self.columns) if transposed else (self.columns, self.rows)
        lattice = np.zeros((*values.shape[:-1], self.length))  # NumPy's own padding is slower
        for node, place, count in self.stretches:
            lattice[..., place : place + count] = values[..., node : node + count]
        spectrum = np.fft.rfft(lattice)
        spectrum *= (self.spectra if transposed else self.conjugates)[_as_slice(which) or which]
        lattice = np.fft.irfft(spectrum, self.length, out=lattice)
        moved = _products(values.take(self.odd, -1), first, which)
        for node, place, count in self.stretches:
            moved[..., node : node + count] += lattice[..., place : place + count]
        extra = _products(values, second.mT, which)
        if transposed:
            extra += moved.take(self.odd, -1)
        moved[..., self.odd] = extra
        return moved

    def apply_inside(
        self, values: np.ndarray, which: np.ndarray | int, transposed: bool = False
    ) -> np.ndarray:
        turned = values.swapaxes(2, 3)
        lines = turned.reshape(len(values), -1, values.shape[2])
        return self.apply(lines, which, transposed).reshape(turned.shape).swapaxes(2, 3)


def _products(values: np.ndarray, matrices: np.ndarray, which: np.ndarray | int) -> np.ndarray:
    """Each block of `values` times its own matrix. Copying the matrices would take far longer."""
    shape = (*values.shape[:-1], matrices.shape[-1])
    if isinstance(which, int):
        return (values.reshape(math.prod(shape[:-1]), values.shape[-1]) @ matrices[which]).reshape(
            shape
        )
    if (run := _as_slice(which)) or len(which) * matrices[0].size < 200_000:
        return values @ matrices[run or which]
    moved, order = np.empty(shape), np.argsort(which, kind="stable")
    numbers, firsts, counts = np.unique(which[order], return_index=True, return_counts=True)
    if len(matrices) * counts.max() <= 4 * len(which) and 2 * len(numbers) > len(matrices):
        # Every matrix gets room for as many blocks as the busiest has.
        places = which[order], np.arange(len(which)) - firsts.repeat(counts)
        padded = np.zeros((len(matrices), counts.max(), *values.shape[1:]))
        padded[places] = values[order]
        found = padded.reshape(len(matrices), -1, values.shape[-1]) @ matrices
        moved[order] = found.reshape(len(matrices), -1, *shape[1:])[places]
        return moved
    lines = values[order].reshape(-1, values.shape[-1])
    found = np.empty((len(lines), shape[-1]))
    bounds = (np.append(firsts, len(which)) * values.shape[1]).tolist()
    for index, first, last in zip(numbers.tolist(), bounds, bounds[1:], strict=False):
        np.dot(lines[first:last], matrices[index], out=found[first:last])
    moved[order] = found.reshape(shape)
    return moved


def _as_slice(which: np.ndarray | int) -> slice | None:
    if isinstance(which, int) or which[-1] - which[0] != len(which) - 1:
        return None
    return slice(which[0], which[-1] + 1) if (np.diff(which) == 1).all() else None


def _fast_length(least: int) -> int:
    return min(odd << max(0, (-(-least // odd) - 1).bit_length()) for odd in (1, 3, 5, 9, 15, 25))
