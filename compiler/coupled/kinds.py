"""One kind of member on a grid: its finite states, and what each choice does from anywhere."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ...solvers.factored.flatten import Flattener
from ..belief.state_table import StateTable
from ..budget import spend
from ..expressions.operations import OPERATIONS
from ..expressions.rows import full
from ..grid.problem import Lowering
from ..ir.periods import periods
from ..lowering.boundaries import sides_of
from ..lowering.instructions import DOWNTIME, FAILURES, OPENING
from .separation import Inseparable
from .units import Unit

Widenings = dict[tuple[str, int], int]


class Positions(NamedTuple):
    """Where some members are: their states or, if something is hidden, their keys and beliefs."""

    keys: np.ndarray
    beliefs: np.ndarray | None = None


class Prospect(NamedTuple):
    """Of some actions, from some positions."""

    charges: np.ndarray  # actions by positions by measures
    allowed: np.ndarray  # actions by positions
    moves: Any  # sparse, from those to the kind's states, without the discount


class MemberKind(ABC):
    """`states` are the positions of its finite process, and `start` their first distribution."""

    states: Positions
    start: np.ndarray
    exact: bool  # whether what it says of a position is free of a grid's error
    open_ended: bool  # whether some variable can leave the range of its grid

    def __init__(self, unit: Unit, figures: bool) -> None:
        self.unit, self._extra = unit, (DOWNTIME, FAILURES) if figures else ()
        self.measures = [*[f"cost:{account}" for account in unit.system.accounts], *self._extra]
        self.column = {measure: position for position, measure in enumerate(self.measures)}

    @property
    def size(self) -> int:
        return len(self.states.keys)

    @abstractmethod
    def look(
        self, actions: Sequence[int], positions: Positions, onward: bool = True
    ) -> Prospect: ...

    @abstractmethod
    def weights(self, positions: Positions) -> Any:
        """Each position as a mixture of states, in a sparse row."""


def stochastic(moves: Any) -> Any:
    return sparse.diags_array(1 / np.maximum(moves.sum(1), 1e-300)) @ moves


class SeenKind(MemberKind):
    def __init__(self, unit: Unit, figures: bool, cells: int, widenings: Widenings) -> None:
        super().__init__(unit, figures)
        lowering = Lowering(unit.system, self._extra, midpoint=False)
        for side, times in widenings.items():
            lowering.widen([side], times)
        problem = self._problem = lowering.on_grid(cells)
        self.exact, builder, layer = lowering.exact, problem.builder, problem.network.decisions
        if builder.state_of_decider is not None:
            raise Inseparable(f"a `when` in `{unit.component.name}` reads several real values")
        assert layer.blocked is not None
        self.open_ended = bool(problem.lossy_rows)
        network, self._flattener = problem.network, Flattener(problem.network)
        rewards = [problem.assembly.per_row({measure: 1}) for measure in self.measures]
        charges = self._flattener.backward(np.zeros((layer.size, len(rewards))), rewards)
        allowed = ~layer.blocked
        real = np.zeros(layer.choices, bool)
        for option in unit.steps:
            real[unit.actions[option, None]] = True
        links = (
            sparse.diags_array(1.0 * (allowed & real[:, None]).ravel()) @ network.links[layer.rows]
        )
        moves = stochastic(self._flattener.forward(sparse.csr_array(links))).tocsr()
        spend("link", 2 * moves.nnz, 100)
        start = np.eye(1, layer.size, network.start)[0]
        if unit.system.opening:  # any action draws the random starts
            start = moves[
                [np.argmax(real & allowed[:, network.start]) * layer.size + network.start]
            ].toarray()[0]
        kept = self._kept = _reached(moves, start)
        self._charges = charges.reshape(layer.choices, layer.size, -1)[:, kept]
        self._allowed = allowed[:, kept]
        self._moves = moves[(layer.size * np.arange(layer.choices)[:, None] + kept).ravel()][
            :, kept
        ]
        self.states, self.start = Positions(np.arange(len(kept))), start[kept]
        labels, live = (
            builder.deciders.states(kept),
            [n for n in builder.trace.epoch.live if n != OPENING],
        )
        self.table = StateTable(
            {name: np.array(full(labels[name], len(kept)), float) for name in live},
            {name: axis for name, axis in builder.axes.items() if name in live},
            len(kept),
            frozenset(name for name in live if builder.trace.variables[name].discrete),
        )

    def look(self, actions: Sequence[int], positions: Positions, onward: bool = True) -> Prospect:
        own = np.ix_(np.array(actions), positions.keys)
        moves = self._moves[(self.size * own[0] + own[1]).ravel()] if onward else None
        return Prospect(self._charges[own], self._allowed[own], moves)

    def weights(self, positions: Positions) -> Any:
        return sparse.eye_array(self.size, format="csr")[positions.keys]

    def locate(self, states: Mapping[str, Any], count: int) -> Positions:
        """The state that each true one lies in, or else the nearest."""
        system = self.unit.system
        known = {
            **states,
            **{n: OPERATIONS["mod"](states[n], p) for n, p in periods(system).items()},
        }
        if not self.table.values.keys() <= states.keys():
            known |= {name: side for name, (side, _) in sides_of(system, states).items()}
        spend("look-up", count * len(self.table.values), 0)
        axes = self._problem.builder.axes
        ranks = self.table.ranks({n: x for n, x in known.items() if n not in axes}, count)
        for place, name in enumerate(self.table.values):
            if name in axes:
                ranks[:, place] = axes[name].node_at(known[name])
        return Positions(self.table.near(ranks))

    def leaks(self, visits: Mapping[int, np.ndarray]) -> dict[tuple[str, int], float]:
        """The share of decisions that lie beyond the grid's range, given each action's visits."""
        if not self._problem.lossy_rows:
            return {}
        layer = self._problem.network.decisions
        decided = np.zeros((layer.choices, layer.size))
        for action, own in visits.items():
            decided[action, self._kept] = own
        return self._problem.lost_mass(self._flattener.flows(decided.ravel()))


def _reached(moves: Any, start: np.ndarray) -> np.ndarray:
    size, every = len(start), moves.tocoo()
    first = np.flatnonzero(start)
    rows, columns = (
        np.append(every.row % size, np.full(len(first), size)),
        np.append(every.col, first),
    )
    graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (size + 1, size + 1))
    return np.sort(breadth_first_order(graph, size)[0][1:])
