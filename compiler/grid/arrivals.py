"""Gathers the states that reach a stage, and links them through its random step."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...solvers.factored.network import Kernel, LinkLayer
from ..budget import claim_memory
from ..expressions.names import Internal, width_of
from ..expressions.rows import Columns, distinct, full, pick, stacked, subset
from ..lowering.draws import moment_cells, quantile_cells
from ..lowering.instructions import Move, Sample
from ..lowering.stages import Stage
from .assembly import Assembly
from .axis import Axis
from .kernel import Transitions
from .states import Grid, chunks

# A kernel for a whole block does not pay for so few starting points.
_FEW_SOURCES = 4
_NEGLIGIBLE = 1e-20


class Operand(Internal):
    """The column of one of the random step's arguments, such as an increment's mean."""

    __slots__ = ()


def operand(index: int) -> str:
    return Operand("operand", index)


@dataclass
class Arrival:
    """Row `i` has the values and operands of `table[place[i]]`. It starts at `source[i]`."""

    rows: np.ndarray
    weight: Any
    source: Any
    place: np.ndarray
    table: Columns
    count: int

    @staticmethod
    def of(rows: np.ndarray, weight: Any, source: Any, columns: Columns) -> Arrival:
        kept, place = distinct(columns.values(), len(rows))
        return Arrival(
            rows, weight, source, place.astype(np.int32), subset(columns, kept), len(kept)
        )


class Gathering:
    """A group is a set of arrivals with the same carried values and operands."""

    def __init__(
        self,
        stage: Stage,
        arrivals: list[Arrival],
        assembly: Assembly,
        axes: Mapping[str, Axis],
        cells: int,
        kernels: dict[Hashable, Any],
    ) -> None:
        self.stage, self.arrivals, self.assembly = stage, arrivals, assembly
        self.axes, self.cells, self.kernels = axes, cells, kernels
        table = stacked([(arrival.count, arrival.table) for arrival in arrivals])
        kept, group = distinct(table.values(), sum(arrival.count for arrival in arrivals))
        for arrival in arrivals:
            arrival.place = group[: arrival.count].astype(np.int32)[arrival.place]
            group = group[arrival.count :]
        self.groups = len(kept)
        self.carried = subset(table, kept)
        self.operands = [self.carried.pop(name) for name in table if isinstance(name, Operand)]
        self.firsts, self.block = distinct(self.carried.values(), self.groups)

    @cached_property
    def grid(self) -> Grid:
        spanned = [self.stage.drawn] if self.stage.drawn else self.stage.moved
        return Grid(subset(self.carried, self.firsts), len(self.firsts), spanned, self.axes)

    def lay_out(self) -> tuple[Grid, LinkLayer]:
        """The states after the random step, and their layer."""
        stage, drawn = self.stage, self.stage.drawn
        if drawn and drawn not in self.axes:
            return self._draw_freely(drawn)
        grid = self.grid
        if drawn:
            return grid, self._draw_on_axis(grid, self.axes[drawn])
        if stage.moved:
            # The kernels come first, and read the layer after them.
            first = self.assembly.nodes + grid.block_size * int(self._shared.sum())
            self.move_to(first + grid.starts[:-1])
            return grid, self.assembly.link_layer(grid.starts)
        layer = self.assembly.link_layer(grid.starts)
        self._enter(layer.first + self.block)
        return grid, layer

    def _enter(self, node_of_group: np.ndarray) -> None:
        for arrival in self.arrivals:
            self.assembly.link(arrival.rows, node_of_group[arrival.place], arrival.weight)

    def _mixing_layer(self, outcomes: int) -> LinkLayer:
        self.assembly.reserve(links=float(self.groups) * outcomes / 2)
        layer = self.assembly.link_layer(np.arange(self.groups + 1))
        self._enter(layer.first + np.arange(self.groups))
        return layer

    def _spread(
        self, rows: np.ndarray, weight: Any, firsts: np.ndarray, chances: np.ndarray
    ) -> None:
        row, node = np.nonzero(chances > _NEGLIGIBLE)
        self.assembly.link(rows[row], firsts[row] + node, pick(weight, row) * chances[row, node])

    def _draw_freely(self, name: str) -> tuple[Grid, LinkLayer]:
        event = self.stage.event
        assert isinstance(event, Sample)
        cells = self.cells
        if event.distribution and self.assembly.system.optimal:
            # It multiplies all that follows, and an optimal policy needs its grid to be cheap.
            # The rule for a law with tails gains fast with its nodes, but is poor with few.
            least = 0 if event.distribution.flat else min(cells, math.sqrt(8 * cells))
            cells = math.ceil(max(cells / 2, least))
        mixing = self._mixing_layer(2 * cells)
        claim_memory(8.0 * self.groups * cells * (len(self.carried) + 12), "its draws")
        operands = [column[:, None] for column in self.operands]
        if event.distribution is None:
            centres, widths, chances = moment_cells(event.arguments[1].value, operands, cells)
        else:
            centres, widths, chances = quantile_cells(event.distribution, operands, cells)
        groups = np.arange(self.groups)
        values = subset(self.carried, groups.repeat(cells))
        values[name], values[width_of(name)] = centres.ravel(), widths.ravel()
        layer = self.assembly.link_layer(cells * np.arange(self.groups + 1))
        self._spread(mixing.first_row + groups, 1.0, layer.first + cells * groups, chances)
        return Grid(values, centres.size, (), self.axes), layer

    def _draw_on_axis(self, grid: Grid, axis: Axis) -> LinkLayer:
        event = self.stage.event
        assert isinstance(event, Sample) and event.distribution is not None
        mixing = self._mixing_layer(axis.size)
        layer = self.assembly.link_layer(grid.starts)
        for groups in chunks(self.groups, max(2**21 // axis.size, 1)):
            arguments = [column[groups, None] for column in self.operands]
            below = event.distribution.cumulative(axis.edges[1:-1], *arguments)
            chances = np.zeros((len(groups), axis.size))
            chances[:, axis.cell_nodes] = np.diff(below, prepend=0.0, append=1.0)
            # Within one cell the draw is as good as a point, whose place the cell alone would lose.
            narrow = np.flatnonzero(~(chances.max(1) < 1 - 1e-9))
            middle = event.distribution.quantile(0.5, *[column[narrow, 0] for column in arguments])
            lower, upper, share = axis.project(middle)
            chances[narrow] = 0
            chances[narrow, lower] = 1 - share
            chances[narrow, upper] += share
            firsts = layer.first + axis.size * self.block[groups]
            self._spread(mixing.first_row + groups, 1.0, firsts, chances)
        return layer

    @cached_property
    def _sources(self) -> np.ndarray:
        return np.sum([np.bincount(a.place, minlength=self.groups) for a in self.arrivals], 0)

    @cached_property
    def _shared(self) -> np.ndarray:
        """The groups that get a kernel."""
        event, moved = self.stage.event, self.stage.moved
        # Wear that follows itself has a law of its own at each node.
        own = isinstance(event, Move) and len(moved) == 1 and event.increments[moved[0]].following
        return (self._sources > _FEW_SOURCES) & np.any(self.operands, axis=0) & (not own)

    def move_to(self, firsts: np.ndarray) -> None:
        """Moves the wear into blocks like those of `grid`, which start at the nodes `firsts`."""
        event, assembly, grid = self.stage.event, self.assembly, self.grid
        assert isinstance(event, Move)
        laws = [assembly.system.processes[name].law for name in grid.spanned]
        steps = [
            Transitions(self.axes[name], law, event.increments[name])
            for name, law in zip(grid.spanned, laws, strict=True)
        ]
        sources, shared, entry = self._sources, self._shared, firsts[self.block]
        if shared.any():
            assembly.reserve(nodes=grid.size + float(shared.sum()) * grid.block_size)
            kernels, which = zip(
                *[self._kernel(i, s, shared) for i, s in enumerate(steps)], strict=True
            )
            moving = assembly.kernel_layer(grid.shape, entry[shared], list(kernels), list(which))
            entry[shared] = moving.first + moving.starts[:-1]

        alone = ~shared & np.any(self.operands, axis=0)
        assembly.reserve(links=float(np.dot(alone, sources)) * grid.block_size / 2 ** len(steps))
        lone = []
        for arrival in self.arrivals:
            rows, weight, source, group = (
                arrival.rows,
                arrival.weight,
                arrival.source,
                arrival.place,
            )
            if alone.any():
                columns = {"rows": rows, "weight": weight, "source": source, "group": group}
                own = alone[group]
                lone.append((int(own.sum()), subset(columns, own)))
                rows, weight, source, group = subset(columns, ~own).values()
            assembly.link(rows, entry[group] + source, weight)
        if lone:
            self._move_alone(stacked(lone), entry, steps, grid)

    def _kernel(
        self, index: int, step: Transitions, groups: np.ndarray
    ) -> tuple[Kernel, np.ndarray]:
        mean, variance = (column[groups] for column in self.operands[2 * index : 2 * index + 2])
        # Equal steps may differ in their last bits.
        rounded = [column.view(np.int64) >> 10 for column in (mean, variance)]
        kept, which = distinct(rounded, len(mean))
        key = (
            step.axis,
            step.barriers,
            step.substep,
            *[column[kept].tobytes() for column in rounded],
        )
        if key not in self.kernels:
            self.kernels[key] = step.operator(mean[kept], variance[kept])
        return self.kernels[key], which

    def _rows(self, step: Transitions, columns: list[np.ndarray]) -> np.ndarray:
        """The last ones are kept, since the next sub-step mostly asks for the same."""
        rounded = [column.view(np.int64) >> 10 for column in columns[:2]]
        key = (step.barriers, step.substep, *[c.tobytes() for c in (*rounded, columns[2])])
        if self.kernels.get(step.axis, (None,))[0] != key:
            self.kernels[step.axis] = key, step.rows(*columns)
        return self.kernels[step.axis][1]

    def _move_alone(
        self, lone: Columns, entry: np.ndarray, steps: list[Transitions], grid: Grid
    ) -> None:
        for chunk in chunks(len(lone["rows"]), max(2**20 // grid.block_size, 1)):
            rows, weight, source, group = subset(lone, chunk).values()
            chances = np.ones((len(chunk), 1))
            for i, nodes in enumerate(np.unravel_index(full(source, len(chunk)), grid.shape)):
                columns = [self.operands[2 * i][group], self.operands[2 * i + 1][group], nodes]
                kept, place = distinct(columns, len(chunk))
                along = self._rows(steps[i], [column[kept] for column in columns])[place]
                chances = (chances[:, :, None] * along[:, None, :]).reshape(len(chunk), -1)
            self._spread(rows, weight, entry[group], chances)
