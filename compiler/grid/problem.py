"""A system on one grid: its network, the faults that can be reached, and its solution."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from functools import cached_property

import numpy as np

from ...dsl.diagnostics import ModelError, TooLargeError
from ...solvers.factored.sweep import NetworkSweep
from ..budget import spend
from ..expressions.evaluation import Evaluator
from ..expressions.rows import Columns
from ..integrals.closure import CELLS
from ..ir.faults import timeless_loop
from ..ir.system import ELAPSED, System
from ..lowering.instructions import LONGER, STEPS, TIME, required_measures
from ..lowering.trace import Trace
from .assembly import MOST_STATES
from .axis import Axis
from .builder import Builder, CoarseEstimates
from .choices import ChoiceBuilder
from .lattice import Lattice, NoLattice
from .ranges import Ranges
from .reachability import reached_fault, timeless_nodes


class Lowering:
    """What all grids of one system share. `measures`: what to charge beside cost and time.

    If `lazy`, the network holds only the charges that decide where the process goes.
    """

    def __init__(
        self, system: System, measures: Collection[str] | None, midpoint: bool, lazy: bool = False
    ) -> None:
        self.lazy = lazy
        self.system, self.measures, self.midpoint = system, measures, midpoint
        self.widenings: dict[tuple[str, int], int] = {}
        self.longer = 1.0  # see LONGER
        self.estimates: Callable[[Columns], CoarseEstimates] | None = None
        self._tops: dict[str, float] = {}
        self._forced: set[str] = set()
        self._retrace()

    def _retrace(self) -> None:
        self.trace = Trace(self.system, self.measures, self._forced)
        self.ranges = Ranges(self.trace)
        self._forget()

    def _forget(self) -> None:
        self._lattice: Lattice | None = None
        self._extents = {
            name: self.ranges.of(name, self.widenings, self._tops.get(name))
            for name in self.trace.gridded
        }

    def widen(self, sides: Collection[tuple[str, int]], times: int = 1) -> None:
        for side in sides:
            self.widenings[side] = self.widenings.get(side, 0) + times
        self._forget()

    def narrow(self, tops: Mapping[str, float]) -> None:
        """Ends working ranges lower. Tails then reach up to the thresholds."""
        self._tops |= tops
        self._forget()

    @property
    def approximate(self) -> bool:
        """Whether the answer depends on the number of cells."""
        return not self.exact

    @property
    def exact(self) -> bool:
        """Whether the network is the same with any number of cells."""
        trace = self.trace
        if any(stage.cells for stage in trace.stages):
            return False
        actions = [entry.action for entry in trace.entries if entry.action]
        exprs = [e for stage in trace.stages for path in stage.paths() for e in path.expressions()]
        return all(p.kind != "real" for action in actions for p in action.parameters) and all(
            expr.reads.isdisjoint((CELLS, STEPS, LONGER)) for expr in exprs
        )

    def _waits(self, measure: str) -> bool:
        steers = measure.startswith("cost:") or measure in required_measures(self.system)
        return self.lazy and measure != TIME and not (self.system.optimal and steers)

    def size(self, cells: int) -> int:
        """About how many states the largest stage has on a grid, without building anything."""
        keys = self._lattice.count if self._lattice else 1
        spans = [self.trace.epoch.cells, *[stage.moved for stage in self.trace.stages]]
        return keys * cells ** max(map(len, spans))

    def on_grid(self, cells: int) -> GridProblem:
        return GridProblem(self._built(cells, ChoiceBuilder if self.system.optimal else Builder))

    def _axis(self, name: str, cells: int) -> Axis:
        return Axis(self._extents[name], cells, self.midpoint)

    def _built(self, cells: int, kind: type[Builder]) -> Builder:
        if (size := self.size(cells)) > MOST_STATES:
            raise TooLargeError(f"it has at least {size:,} states")
        while True:
            axes = {name: self._axis(name, cells) for name in self._extents}
            try:
                self._lattice = self._lattice or Lattice(self.ranges, axes, self.widenings)
                builder = kind(
                    self.trace,
                    axes,
                    self._lattice,
                    cells,
                    self.midpoint,
                    self._waits,
                    self.longer,
                    self.estimates,
                )
                builder.build()
                if not builder.missing:
                    return builder
                self._lattice.extend(builder.missing_keys())
            except NoLattice as irregular:
                self._forced.add(irregular.name)
                self._retrace()


class GridProblem:
    """Raises ModelError if the policy can reach a state in which the model breaks."""

    def __init__(self, builder: Builder) -> None:
        self.system = builder.system
        self.builder = builder
        self.assembly = builder.assembly
        self.states = builder.states
        self.network = builder.assembly.network()
        self._prepare()

    def _prepare(self) -> None:
        self._mend_timeless_loops()
        self.network.aggregates = self._aggregates()
        self.sweep = NetworkSweep(self.network, _meter)
        if self.assembly.faults and (error := reached_fault(self.sweep, self.assembly.faults)):
            raise error

    def _aggregates(self) -> np.ndarray | None:
        """States that agree in the real variables that no run moves, such as a drawn limit."""
        states, moving = self.states, {*self.system.moving, ELAPSED}
        shape = [1 if name in moving else states.axes[name].size for name in states.spanned]
        if (count := math.prod(shape)) == 1:
            return None
        numbers = np.arange(count).reshape(shape)
        return np.broadcast_to(numbers, (states.count, *states.shape)).ravel()

    def _mend_timeless_loops(self) -> None:
        stuck = timeless_nodes(self.network)
        if stuck is None:
            return
        layer, network, builder = self.network.decisions, self.network, self.builder
        nodes = np.flatnonzero(stuck[layer.nodes])
        choices = np.zeros(len(nodes), np.intp)
        if layer.blocked is not None:
            choices = layer.blocked[:, nodes].argmin(0)
        rows = layer.first_row + choices * layer.size + nodes

        def error(index: int) -> ModelError:
            state = builder.deciders.states(nodes[index])
            offered = (o.action.name for o in builder.offers if o.choices.stop > choices[index])
            return timeless_loop(
                self.system, state, next(offered, "") or _ruled(self.system, state)
            )

        # As with other faults, these rows start afresh.
        links = network.links.tocoo()
        kept = ~np.isin(links.row, rows)
        self.assembly.link_count = 0
        self.assembly.link(links.row[kept], links.col[kept], links.data[kept])
        self.assembly.fault(rows, 1.0, error)
        self.network = self.assembly.network()

    @cached_property
    def lossy_rows(self) -> dict[tuple[str, int], list[tuple[slice, np.ndarray]]]:
        """For each (variable, side), every layer's rows and which of its nodes are beyond range."""
        found: dict[tuple[str, int], list[tuple[slice, np.ndarray]]] = {}
        for grid, layer in self.builder.grids:
            shape = (grid.count, *grid.shape)
            for i, name in enumerate(grid.spanned):
                for side, node in grid.axes[name].lossy_nodes():
                    beyond = np.zeros(shape, bool)
                    beyond[(slice(None),) * (i + 1) + (node,)] = True
                    found.setdefault((name, side), []).append((layer.rows, beyond.ravel()))
        lattice, layer = self.builder.lattice, self.builder.grids[0][1]
        for name, cap in lattice.caps.items():
            if cap.lossy and math.isfinite(cap.value):
                beyond = np.repeat(lattice.keys[name] > cap.limit, self.states.block_size)
                found[name, 1] = [(layer.rows, beyond)]
        return found

    def cut_short(self, name: str) -> bool:
        """Whether the range of a variable ends before its last threshold."""
        cap = self.builder.lattice.caps.get(name)
        return cap is not None and cap.short

    def lost_mass(self, flows: np.ndarray) -> dict[tuple[str, int], float]:
        """The share of decisions at which each variable has left the range that is kept."""
        decisions = flows[self.network.decisions.rows].sum()
        lost = {
            side: [flows[rows].reshape(-1, len(beyond))[:, beyond].sum() for rows, beyond in layers]
            for side, layers in self.lossy_rows.items()
        }
        for (side, _), batches in self.builder.set_beyond.items():
            mass = sum((flows[rows] * weight).sum() for rows, weight in batches)
            lost.setdefault(side, []).append(mass)
        return {side: float(max(masses) / decisions) for side, masses in lost.items()}


def _meter(steps: int, entries: float, products: float) -> None:
    spend("sweep", entries, steps)
    spend("product", products)


def _ruled(system: System, state: Mapping[str, float]) -> str:
    value = Evaluator({**{n: v.start for n, v in system.variables.items()}, **state})
    return next((rule.action for rule in system.rules or () if value(rule.when) == 1), "")
