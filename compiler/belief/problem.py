"""A system with hidden state on one grid, as a process over beliefs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ...dsl.diagnostics import TooLargeError
from ...solvers.belief.process import BeliefProcess, Transition, groups, quickest
from ...solvers.errors import SolverError
from ...solvers.factored.flatten import Flattener
from ..budget import claim_memory, spend
from ..expressions.evaluation import Evaluator
from ..expressions.rows import distinct, subset
from ..grid.builder import Builder
from ..grid.nodes import Nodes
from ..grid.problem import GridProblem
from ..grid.reachability import met
from ..ir.system import ELAPSED
from ..lowering.instructions import OPENING
from ..lowering.program import position_of
from .observation import Observation
from .state_table import StateTable

MOST_HIDDEN_STATES = 20_000


def check_belief_size(names: Sequence[str], count: int) -> None:
    if count > MOST_HIDDEN_STATES:
        raise TooLargeError(
            f"a belief over {', '.join(names)} would hold at least {count:,} probabilities, and "
            f"the limit is {MOST_HIDDEN_STATES:,}"
        )


class BeliefProblem(GridProblem):
    """Keys are the rows of `visible`, and beliefs are over those of `hidden`.

    An outcome's signal is a row of `readings`.
    """

    def __init__(
        self, builder: Builder, observation: Observation, measures: Sequence[str] = ()
    ) -> None:
        """`measures` are further columns of the charges."""
        self.observation, self._measures = observation, measures
        self.caveat = ""  # for a simulation that takes its filter from this grid
        super().__init__(builder)
        self.system = observation.system

    def _prepare(self) -> None:
        given, states = self.observation.system, self.states
        self._flattener = Flattener(self.network, self.network.layers[0])
        names = [*states.blocks, *states.spanned]
        readings = [name for name in names if name in self.observation.readings]
        shown = {*given.variables, *self.observation.flags, ELAPSED, OPENING} - given.hidden
        visible = [name for name in names if name in shown and name not in readings]
        hidden = [name for name in names if name not in (*visible, *readings)]
        self.hidden, self._hidden_of = self._table(hidden)
        check_belief_size([name for name in hidden if name in given.hidden], self.hidden.count)
        self.visible, self._key_of = self._table(visible)
        self.readings, self._signal_of = self._table(readings)
        start = self.network.start
        self.blank = int(self._signal_of[start])
        # Every action begins by clearing the readings, and only their blank cells decide.
        cells = [name in self.readings.axes for name in self.readings.values]
        ranks = self.readings.own_ranks[:, cells]
        sources = np.flatnonzero((ranks == ranks[self.blank]).all(1)[self._signal_of])
        self._state_at = np.full((self.visible.count, self.hidden.count), -1)
        self._state_at[self._key_of[sources], self._hidden_of[sources]] = np.arange(len(sources))
        try:
            transitions = self._transitions()
        except SolverError as error:
            raise TooLargeError(str(error)) from None
        self.process = self._reachable_part(
            BeliefProcess(
                transitions,
                self.network.decisions.choices,
                int(self._key_of[start]),
                np.eye(1, self.hidden.count, self._hidden_of[start])[0],
                self.network.discount_rate,
                self.network.ends,
                meter,
                lambda size: claim_memory(size, "its beliefs"),
            )
        )

    def _table(self, names: list[str]) -> tuple[StateTable, np.ndarray]:
        """The combinations of those variables, and the one that each state has."""
        states = self.states
        exact = [name for name in names if name in states.blocks]
        blocks, place = distinct([states.blocks[name] for name in exact], states.count)
        values = {name: states.blocks[name][blocks] for name in exact}
        place, count = place.reshape(-1, *[1] * len(states.shape)), len(blocks)
        axes: dict[str, Nodes] = {}
        for index, name in enumerate(states.spanned, 1):
            if name in names:
                axis = axes[name] = states.axes[name]
                values = {n: column.repeat(axis.size) for n, column in values.items()}
                values[name], count = np.tile(axis.centres, count), count * axis.size
                shape = [-1 if i == index else 1 for i in range(place.ndim)]
                place = place * axis.size + np.arange(axis.size).reshape(shape)
        variables = self.builder.trace.variables
        discrete = frozenset(name for name in names if variables[name].discrete)
        place = np.broadcast_to(place, (states.count, *states.shape)).ravel()
        return StateTable(values, axes, count, discrete), place

    def _transitions(self) -> list[dict[int, Transition]]:
        """Factored wherever an outcome depends only on where the move ends, as a probe shows."""
        network, layer, size = self.network, self.network.decisions, self.hidden.count
        assert layer.blocked is not None
        # Flags make every hidden state of a key allow the same choices.
        pairs = np.argwhere(~layer.blocked[:, self._state_at.max(1)].T)
        states = self._state_at[pairs[:, 0]]
        pair, hidden = np.nonzero(states >= 0)
        rows = pairs[pair, 1] * layer.size + states[pair, hidden]
        # A row for each pair and hidden state, which is empty where there is no such state.
        shape = len(pairs) * size, layer.choices * layer.size
        chosen = sparse.csr_array((np.ones(len(rows)), (pair * size + hidden, rows)), shape)
        moves = chosen @ self._flattener.grouped(self._hidden_of)
        # A state that is out of reach may be faulty, and would then spoil the factors.
        kept = sparse.diags_array(np.tile(1.0 * self._ever_reached(moves), len(pairs)))
        chosen, moves = kept @ chosen, kept @ moves
        links = chosen @ network.links[layer.rows]
        probe = np.random.default_rng(0).random(self.states.size)
        rewards = [
            network.cost,
            network.time,
            *[self.assembly.per_row({m: 1}) for m in self._measures],
        ]
        ends = np.column_stack([np.zeros((len(probe), len(rewards))), probe])
        totals = chosen @ self._flattener.backward(ends, rewards)
        summed = sparse.kron(sparse.eye_array(len(pairs)), np.ones((1, size)), "csr") @ links
        reached = self._flattener.forward(summed)
        self._note(moves.nnz + reached.nnz, len(pairs))
        found: list[dict[int, Transition]] = [{} for _ in range(self.visible.count)]
        held = 0.0
        for index, (key, choice) in enumerate(pairs.tolist()):
            own, last = slice(index * size, (index + 1) * size), reached[[index]]
            keys, signals, columns = self._outcomes(last.indices)
            weights, probed = np.zeros((2, len(keys) * size))
            weights[columns], probed[columns] = last.data, probe[last.indices]
            charges = totals[own, :-1]
            made = Transition.factored(
                keys, signals, moves[own], weights.reshape(-1, size), charges
            )
            if np.abs(made.backward(probed.reshape(1, -1, size)) - totals[own, -1]).max() > 1e-11:
                made = self._unfactored(links[own], charges)
            found[key][choice] = made
            held += 8 * (min(made.products, size * size * len(keys)) + len(keys) * size)
            claim_memory(2 * held, "its transitions")
        return found

    def _ever_reached(self, moves: sparse.csr_array) -> np.ndarray:
        """Marks hidden states, given their moves under every key and choice in turn."""
        size, every = self.hidden.count, moves.tocoo()
        graph = sparse.csr_array((every.data, (every.row % size, every.col)), (size, size))
        reached = breadth_first_order(graph, self._hidden_of[self.network.start])[0]
        return np.isin(np.arange(size), reached)

    def _unfactored(self, links: sparse.csr_array, charges: np.ndarray) -> Transition:
        moves = self._flattener.forward(links)
        self._note(2 * moves.nnz, len(self.network.layers))
        keys, signals, columns = self._outcomes(moves.indices)
        shape = self.hidden.count, len(keys) * self.hidden.count
        joint = sparse.csr_array((moves.data, columns, moves.indptr), shape)
        return Transition(keys, signals, quickest(joint), None, charges)

    def _note(self, entries: float, calls: int) -> None:
        spend("link", entries * (0.5 + len(self.network.layers) / 8), 40 * calls)

    def _outcomes(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The keys and signals that occur, and each state's place by (outcome, hidden state)."""
        signals = self.readings.count
        shown = self._key_of[states] * signals + self._signal_of[states]
        least = shown.min() if len(shown) else 0
        occurs = np.bincount(shown - least) > 0
        outcomes, place = np.flatnonzero(occurs) + least, (occurs.cumsum() - 1)[shown - least]
        return (
            outcomes // signals,
            outcomes % signals,
            place * self.hidden.count + self._hidden_of[states],
        )

    def _reachable_part(self, whole: BeliefProcess) -> BeliefProcess:
        reachable = whole.reachable
        keys, states = np.flatnonzero(reachable.any(1)), np.flatnonzero(reachable.any(0))
        # An outcome that only states out of reach can have may go anywhere.
        renamed = np.maximum(np.cumsum(reachable.any(1)) - 1, 0)
        transitions = [
            {
                choice: replace(transition.among(states), keys=renamed[transition.keys])
                for choice, transition in whole.transitions[key].items()
            }
            for key in keys.tolist()
        ]
        self.visible, self.hidden = self.visible.taken(keys), self.hidden.taken(states)
        self._state_at = self._state_at[keys][:, states]
        start_key = int(renamed[whole.start_key])
        part = replace(
            whole, transitions=transitions, start_key=start_key, start=whole.start[states]
        )
        part.reachable = reachable[keys][:, states]
        return part

    def flows(self, keys: np.ndarray, weights: np.ndarray, choices: np.ndarray) -> np.ndarray:
        """Visits to the network's rows, from those to the hidden states of some decisions."""
        layer, states = self.network.decisions, self._state_at[keys]
        rows = choices[:, None] * layer.size + states
        spend("sweep", self.network.size + self.network.links.nnz + weights.size)
        decided = np.bincount(rows[states >= 0], weights[states >= 0], layer.choices * layer.size)
        return self._flattener.flows(decided)

    def choices_for(
        self, keys: np.ndarray, offers: np.ndarray, arguments: np.ndarray, seen: Mapping[str, Any]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The two choices on either side of some arguments, and the share of the second."""
        first, step, share = offers * 0, offers * 0, np.zeros(len(keys))
        for index, rows in groups(offers):
            offer, value = self.builder.offers[index], Evaluator(subset(seen, rows))
            every = [p.local for p in self.observation.actions[index].parameters]
            first[rows], stride = offer.choices.start, offer.choices.stop - offer.choices.start
            for parameter in offer.action.parameters:
                assert parameter.low and parameter.high
                count = len(set(offer.positions[position_of(parameter)].tolist()))
                given, low = arguments[rows, every.index(parameter.local)], value(parameter.low)
                place = given - np.ceil(low)
                if parameter.kind == "real":
                    span = np.maximum(value(parameter.high) - low, 1e-300)
                    place = np.round(np.clip((given - low) / span, 0, 1) * (count - 1), 5)
                place, stride = np.clip(place, 0, count - 1), stride // count
                if parameter.kind == "real" and not step[rows].any():
                    step[rows], share[rows] = stride, place % 1
                    place = np.floor(place)
                first[rows] += stride * np.rint(place).astype(np.intp)
        second, allowed = first + step * (share > 0), self.process.allowed
        first = np.where(allowed[keys, first], first, second)
        first = self._nearest_allowed(keys, first)
        return first, second, share * (allowed[keys, second] & (second != first))

    def _nearest_allowed(self, keys: np.ndarray, choices: np.ndarray) -> np.ndarray:
        """For a true state that allows a choice which the centre of its cell does not."""
        allowed = self.process.allowed
        if (fits := allowed[keys, choices]).all():
            return choices
        distance = np.abs(np.arange(allowed.shape[1]) - choices[~fits, None])
        found = choices.copy()
        found[~fits] = np.where(allowed[keys[~fits]], distance, np.inf).argmin(1)
        return found

    def refuse_faults(self) -> None:
        """Any that some policy could meet."""
        if self.assembly.faults:
            keys, choices = np.nonzero(self.process.allowed)
            flows = self.flows(keys, 1.0 * self.process.reachable[keys], choices)
            if error := met(self.assembly.faults, flows, 1e-13):
                raise error

    @cached_property
    def undecided(self) -> np.ndarray:
        """The keys at which no policy is asked: before the random starts, and at the horizon."""
        values, found = self.visible.values, np.zeros(self.visible.count, bool)
        if ELAPSED in values:
            found |= values[ELAPSED] >= self.system.horizon * (1 - 1e-10)
        return found | (values[OPENING] == 1) if OPENING in values else found


def meter(calls: int, entries: float, products: float) -> None:
    spend("belief", entries, calls)
    spend("product", products)
