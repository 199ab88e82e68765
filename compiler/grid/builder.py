"""Runs every leg on its grid of states, which yields the network."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...dsl.diagnostics import ModelError, Span, TooLargeError
from ...solvers.factored.network import LinkLayer
from ..expressions.evaluation import Evaluator
from ..expressions.expr import ONE, TRUE, Expr, apply, node, var
from ..expressions.names import Internal, width_of
from ..expressions.rows import Columns, distinct, full, pick, stacked, subset
from ..integrals.closure import CELLS
from ..ir.faults import Check
from ..ir.system import Action
from ..lowering.instructions import DOWNTIME, LONGER, STEP, STEPS, UNFINISHED, required_measures
from ..lowering.stages import Path, Stage
from ..lowering.trace import Trace
from .arrivals import Arrival, Gathering, operand
from .assembly import MOST_STATES, Assembly
from .axis import Axis
from .lattice import Lattice
from .pieces import find_switches, on_other_boundaries, split
from .states import Grid, node_of
from .walk import Batch, Walker

_UNVISITED, _HARDLY_VISITED = 1e-15, 1e-10


@dataclass(frozen=True)
class Offer:
    """An action of an optimal policy, and the choices that stand for its candidate arguments."""

    action: Action
    choices: slice
    positions: Columns


@dataclass(frozen=True)
class CoarseEstimates:
    """What coarser grids say of some states. The first three have a row for each action."""

    regrets: np.ndarray
    positions: np.ndarray
    poor: np.ndarray
    reached: np.ndarray  # by some policy that takes no poor action
    values: np.ndarray


class Builder(Walker):
    """An integral for a measure that `waits` is left until `settle` knows where it is needed."""

    def __init__(
        self,
        trace: Trace,
        axes: Mapping[str, Axis],
        lattice: Lattice,
        cells: int,
        midpoint: bool,
        waits: Callable[[str], bool],
        longer: float,
        estimates: Callable[[Columns], CoarseEstimates] | None = None,
    ) -> None:
        self.waits, self.estimates = waits, estimates
        self.left_out: list[tuple[np.ndarray, ...]] = []  # choices, nodes, regrets
        self.unsettled: list[tuple[str, Expr, Span, Batch]] = []
        self.trace, self.axes, self.lattice = trace, axes, lattice
        self.system, self.cells, self.midpoint = trace.system, cells, midpoint
        self.assembly = Assembly(trace.system)
        self.fixed = {CELLS: np.float64(cells), STEPS: np.float64(np.clip(cells // 2, 2, 2048))}
        self.fixed |= {width_of(name): np.float64(0) for name in trace.system.processes}
        self.fixed[LONGER] = np.float64(longer)
        epoch = trace.epoch
        self.states = Grid(
            lattice.keys, lattice.count, [n for n in epoch.live if n in epoch.cells], axes
        )
        # Where an optimal policy decides: the states, or pieces of those that a guard cuts.
        self.deciders = self.states
        self.state_of_decider: np.ndarray | None = None
        self.open_ended: dict[str, Span] = {}  # runs that may be UNFINISHED, by their measure
        self.offers: list[Offer] = []
        self.grids: list[tuple[Grid, LinkLayer]] = []
        # By (variable, side) and layer: rows, and the chance that they set it beyond its range.
        self.set_beyond: dict[tuple[tuple[str, int], int], list[tuple[np.ndarray, Any]]] = {}
        self.missing: list[tuple[int, Columns]] = []
        self._inbox: dict[Stage, list[Arrival]] = {}
        self._switches: dict[Path, list[Expr]] = {}
        self._charge_switches: dict[tuple[Path, Expr], tuple[Expr, ...]] = {}

    def build(self) -> None:
        trace, states = self.trace, self.states
        if states.size > MOST_STATES:
            raise TooLargeError(f"it has {states.size:,} states")
        self.assembly.start = self._start()
        self._decide()
        kernels: dict[Hashable, Any] = {}
        stage: Stage | None = trace.epoch
        while stage and (stage := trace.next_stage(stage, self._inbox)):
            arrivals = self._inbox.pop(stage)
            self.assembly.waiting -= sum(len(arrival.rows) for arrival in arrivals)
            gathering = Gathering(stage, arrivals, self.assembly, self.axes, self.cells, kernels)
            if self._ends_action(stage):
                grid = gathering.grid
                keys = {n: self.lattice.settled(n, grid.blocks[n]) for n in self.lattice.names}
                gathering.move_to(self._first_nodes(keys, grid.count))
            else:
                self._run(stage, *gathering.lay_out())

    def _decide(self) -> None:
        self._run(self.trace.epoch, self.states, self.assembly.link_layer(self.states.starts))

    def _ends_action(self, stage: Stage) -> bool:
        """Whether the states after a move are those of the next decision, with nothing between."""
        leg = stage.legs[0]
        idle = (
            leg.target is self.trace.epoch
            and not (leg.checks or leg.charges)
            and leg.discount is ONE
        )
        same = all(value is var(name) for name, value in leg.outputs().items())
        alike = (
            bool(stage.moved)
            and stage.cells == {*stage.moved}
            and stage.moved == tuple(self.states.spanned)
        )
        return idle and same and alike

    def _first_nodes(self, keys: Columns, count: int) -> np.ndarray:
        """Where the block of each key starts. One that the lattice lacks is noted."""
        key = full(self.lattice.find(keys, count), count)
        if (key < 0).any():
            self.missing.append((int((key < 0).sum()), subset(keys, key < 0)))
        return key * self.states.block_size

    def _start(self) -> int:
        node = int(self.lattice.find(self.lattice.start, 1)[0])
        for name in self.states.spanned:
            start = self.trace.variables[name].start
            node = node * self.axes[name].size + int(self.axes[name].project(start)[0])
        return node

    def _values(self, grid: Grid, positions: np.ndarray) -> Columns:
        return {**self.fixed, **grid.states(positions)}

    def _run(self, stage: Stage, grid: Grid, layer: LinkLayer) -> None:
        self.grids.append((grid, layer))
        for positions in grid.chunks():
            values = self._values(grid, positions)
            values |= {width_of(name): np.float64(0) for name in stage.pinned}
            self._start_leg(stage, stage.legs[0], Batch(layer.first_row + positions, 1.0, values))

    def _start_leg(self, stage: Stage, leg: Path, batch: Batch) -> None:
        if leg not in self._switches:
            self._plan_splits(stage, leg)
            self._plan_charges(stage, leg, [])
        self.walk(leg, batch)

    def _plan_splits(self, stage: Stage, leg: Path) -> None:
        """Cells are split once for a whole leg, but for what follows a run only as it ends.

        Pieces land a little apart. If each sub-step did that for what only follows the run, mass
        would drain from the very cell that is cut.
        """

        def goes_on(path: Path) -> bool:
            return any(each.target and STEP in each.target.live for each in path.tree())

        def read(paths: Iterable[Path]) -> list[Expr]:
            return [e for path in paths for e in (*path.steering(), *self._crossings(path))]

        if not (STEP in stage.live and goes_on(leg)):
            self._switches[leg] = self._find_switches(read(leg.tree()), stage)
            return
        onward = list(filter(goes_on, leg.tree()))
        exits = [child for path in onward for child in path.children if child not in onward]
        exprs = [*read(onward), *[path.condition for path in exits]]
        first = self._switches[leg] = self._find_switches(exprs, stage)
        for path in exits:
            own = self._find_switches(read(path.tree()), stage)
            self._switches[path] = on_other_boundaries(own, first)

    def _plan_charges(self, stage: Stage, path: Path, done: list[Expr]) -> None:
        """What only a charge asks is split for that charge alone, and the cell lands whole.

        Pieces that land apart cross the boundary unevenly, which is an error of the first order.
        """
        done = [*done, *self._switches.get(path, ())]
        for _, amount, _ in path.charges:
            own = self._find_switches([amount], stage)
            self._charge_switches[path, amount] = tuple(on_other_boundaries(own, done))
        for child in path.children:
            self._plan_charges(stage, child, done)

    def walk(self, path: Path, batch: Batch, value: Evaluator | None = None) -> None:
        super().walk(path, _in_pieces(batch, self._switches.get(path, ())), value)

    def _find_switches(self, exprs: list[Expr], stage: Stage) -> list[Expr]:
        if self.midpoint or not stage.cells:
            return []
        edges = {name: axis.thresholds for name, axis in self.axes.items()}
        return find_switches(exprs, stage.cells, edges)

    def _crossings(self, path: Path) -> Iterator[Expr]:
        """Whether a computed value passes a threshold of the axis that it lands on."""
        for name, value in path.outputs().items():
            if name in self.axes and value is not var(name):
                levels = self.axes[name].thresholds
                if len(levels) > 8:
                    yield apply("floor", node("rank", (value,), self.axes[name].rank))
                else:
                    yield from (apply(">", value, level) for level in levels)

    def fault(self, check: Check, batch: Batch) -> None:
        system = self.system

        def error(index: int) -> ModelError:
            state = {name: float(pick(column, index)) for name, column in batch.values.items()}
            # An action that is reached by `do` is written out in its callers too.
            holders = [
                a for a in system.actions.values() if any(s.span == check.span for s in a.body)
            ]
            own = min(holders, key=lambda action: len(action.body), default=None)
            return check.error(system, state, own.name if own else "")

        self.assembly.fault(batch.rows, batch.weight, error)

    def charge(self, path: Path, batch: Batch, value: Evaluator) -> None:
        whole: tuple[Expr, ...] = ()
        cut = {whole: (batch, value)}
        for measure, expr, span in path.charges:
            if (switches := self._charge_switches[path, expr]) not in cut:
                pieces = _in_pieces(cut[whole][0], switches)
                cut[switches] = pieces, Evaluator(pieces.values)
            batch, value = cut[switches]
            if CELLS in expr.reads and self.waits(measure):
                values = {
                    n: c
                    for n, c in batch.values.items()
                    if n in expr.reads or not isinstance(n, Internal)
                }
                self.unsettled.append(
                    (measure, expr, span, Batch(batch.rows, batch.weight, values))
                )
            else:
                self._charge(measure, expr, span, batch, value(expr))

    def settle(self, flows: np.ndarray) -> None:
        """Works out the charges that waited, for the rows that are really visited."""
        busiest, required = flows.max(), required_measures(self.system)
        waiting, self.unsettled = self.unsettled, []
        while waiting:
            measure, expr, span, batch = waiting.pop()
            floor = _UNVISITED
            if not measure.startswith("cost:") and measure not in required:
                # It is only reported, so its integrals may lag two grids behind.
                batch.values[CELLS] = np.float64(max(self.cells / 4, 4))
                floor = _HARDLY_VISITED if measure == DOWNTIME else floor
            visited = flows[batch.rows] > floor * busiest
            if self.system.optimal and required:  # other limits may lead to the other rows
                self.unsettled.append((measure, expr, span, batch.where(~visited)))
            if len(batch := batch.where(visited)):
                self._charge(measure, expr, span, batch, Evaluator(batch.values)(expr))

    def _charge(self, measure: str, expr: Expr, span: Span, batch: Batch, amount: Any) -> None:
        if not (finite := np.isfinite(amount)).all():
            account = measure.removeprefix("cost:")
            subject = f"cost `{account}`" if account != measure else "this run"
            broken = batch.where(~finite)
            broken = Batch(broken.rows, 0.0, broken.values)  # their paths go on
            self.fault(Check(TRUE, (expr,), span, subject), broken)
            amount = np.where(finite, amount, 0.0)
        if measure == UNFINISHED:
            self.open_ended[measure := f"{UNFINISHED} {span}"] = span
        self.assembly.charge(measure, batch.rows, _weighed(amount, batch.weight))

    def leave(self, path: Path, batch: Batch, value: Evaluator) -> None:
        target = path.target
        assert target is not None
        ending = target is self.trace.epoch
        columns: Columns = {}
        landing = {}
        for name, output in path.outputs().items():
            unchanged = output is var(name)
            if name in target.cells and name in self.axes and name not in target.pinned:
                columns[node_of(name)] = batch.values.get(node_of(name)) if unchanged else None
                if columns[node_of(name)] is None:
                    landing[name] = value(output)
            elif ending:
                columns[name] = self.lattice.settled(name, value(output))
            else:
                columns[name] = value(output) + 0.0
                if name in target.cells:
                    columns[width_of(name)] = (
                        batch.values.get(width_of(name), 0.0) if unchanged else 0.0
                    )
        operands = [part for name in target.moved for part in path.increments[name][:2]]
        for argument in path.arguments if target.drawn else ():
            operands += argument.args if argument.op == "weights" else [argument]
        columns.update({operand(i): value(expr) + 0.0 for i, expr in enumerate(operands)})

        weight = (
            batch.weight if path.discount is ONE else _weighed(value(path.discount), batch.weight)
        )
        landed = self._land(Batch(batch.rows, weight, {**columns, **landing}), list(landing))
        if not ending:
            self._note_losses(landed, landing)
        columns = landed.values
        spanned = self.states.spanned if ending else target.moved
        source: Any = 0
        for name in spanned:
            source = source * self.axes[name].size + columns.pop(node_of(name))
        arrival = Arrival.of(landed.rows, landed.weight, source, columns)
        if not ending:
            self.assembly.reserve(links=len(landed))
            self.assembly.waiting += len(landed)
            self._inbox.setdefault(target, []).append(arrival)
            return
        first = self._first_nodes(arrival.table, arrival.count)
        self.assembly.link(landed.rows, first[arrival.place] + source, landed.weight)

    def _note_losses(self, landed: Batch, names: Iterable[str]) -> None:
        """A run may carry such a value back into range before any layer holds it."""
        for name in names:
            for side, lossy in self.axes[name].lossy_nodes():
                if len(lost := landed.where(landed.values[node_of(name)] == lossy)):
                    key = (name, side), len(self.grids)
                    self.set_beyond.setdefault(key, []).append((lost.rows, lost.weight))

    def _land(self, batch: Batch, names: list[str]) -> Batch:
        """Shares each computed value between the nodes on its two sides."""
        for name in names:
            lower, upper, share = self.axes[name].project(batch.values.pop(name))
            batch.values[node_of(name)] = lower
            if share.any():
                between = np.flatnonzero(full(share, len(batch)))
                weight = full(batch.weight * (1 - share), len(batch))
                moved = full(pick(batch.weight * share, between), len(between))
                nodes = np.append(full(lower, len(batch)), full(pick(upper, between), len(between)))
                batch = batch.taken(np.append(np.arange(len(batch)), between))
                batch.weight, batch.values[node_of(name)] = np.append(weight, moved), nodes
        return batch

    def missing_keys(self) -> Columns:
        columns = stacked(self.missing)
        return subset(
            columns, distinct(columns.values(), sum(count for count, _ in self.missing))[0]
        )


def _in_pieces(batch: Batch, switches: Sequence[Expr]) -> Batch:
    if not (switches and len(batch) and (pieces := split(switches, batch.values, len(batch)))):
        return batch
    rows, share, values = pieces
    # A piece lands where its own centre is, so that it keeps its mean.
    for name in set().union(*[switch.reads for switch in switches]):
        values.pop(node_of(name), None)
    return Batch(batch.rows[rows], pick(batch.weight, rows) * share, values)


def _weighed(amount: Any, weight: Any) -> Any:
    return (
        amount
        if np.ndim(weight) == 0 and weight == 1 and amount.dtype != np.bool_
        else amount * (1.0 * weight)
    )
