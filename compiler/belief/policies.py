"""Policies that act on beliefs: rules that read estimates, and optimal ones."""

from __future__ import annotations

import base64
import io
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ...solvers.belief.controller import BeliefPolicy
from ...solvers.belief.process import groups
from ...solvers.belief.vectors import AlphaVectors, Guard
from ..expressions.evaluation import Evaluator
from ..expressions.expr import const, substitute
from ..expressions.rows import full, subset
from ..grid.nodes import Nodes
from ..ir.beliefs import reads_belief, with_decisions
from ..ir.faults import no_action, state_at
from ..ir.periods import periods
from ..ir.rules import most_parameters, rule_chooser
from ..lowering.instructions import OPENING
from ..lowering.program import allowed, argument_of, position_of
from .estimates import Estimates
from .observation import Observation
from .problem import BeliefProblem, meter
from .state_table import StateTable

_FORMAT = 1
_INSIDE = 0.5 - 1e-6


class Decider(Protocol):
    def decide(
        self, seen: Mapping[str, Any], hidden: StateTable, beliefs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each belief, a position in `Observation.actions`, and the arguments."""


def on_grid(policy: Decider, problem: BeliefProblem) -> BeliefPolicy:
    def choose(keys: np.ndarray, beliefs: np.ndarray) -> tuple[np.ndarray, ...]:
        first = problem.process.allowed.argmax(1)[keys]
        found = first, first.copy(), np.zeros(len(keys))
        if len(rows := np.flatnonzero(~problem.undecided[keys])):
            own = _across_cells(policy, problem, keys[rows], beliefs[rows])
            for column, values in zip(found, own, strict=True):
                column[rows] = values
        return found

    return choose


def _across_cells(
    policy: Decider, problem: BeliefProblem, keys: np.ndarray, beliefs: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Where a rule cuts the cell of something seen, each side takes its own action."""

    def at(rows: Any, offsets: Any) -> tuple[np.ndarray, ...]:
        seen = subset(problem.visible.values, keys[rows])
        for name in problem.visible.axes:
            axis = problem.states.axes[name]
            seen[name] = seen[name] + offsets * axis.widths[axis.centres.searchsorted(seen[name])]
        offers, arguments = policy.decide(seen, problem.hidden, beliefs[rows])
        return offers, *problem.choices_for(keys[rows], offers, arguments, seen)

    every = slice(None)
    _, first, second, share = at(every, 0.0)
    if problem.system.optimal or not problem.visible.axes:
        return first, second, share
    below, above = at(every, -_INSIDE), at(every, _INSIDE)
    if len(cut := np.flatnonzero(below[0] != above[0])):
        place = np.zeros(len(cut))
        for step in 0.25 / 2.0 ** np.arange(6):
            place += np.where(at(cut, place)[0] == below[0][cut], step, -step)
        first[cut], second[cut], share[cut] = below[1][cut], above[1][cut], 0.5 - place
    return first, second, share


class RulesOnBeliefs:
    def __init__(self, observation: Observation) -> None:
        system, self._estimates = observation.deciding, Estimates()
        actions, rules = {}, []
        # Each rule gets its own copy of its action, whose `when` may read the arguments.
        for index, (rule, action) in enumerate(
            zip(system.rules or (), observation.actions, strict=True)
        ):
            given = {p.local: a for p, a in zip(action.parameters, rule.arguments, strict=True)}
            actions[str(index)] = replace(action, when=substitute(action.when, given))
            rules.append(replace(rule, action=str(index)))
        system = replace(system, actions=actions, rules=tuple(rules))
        self._choose = rule_chooser(with_decisions(system, self._estimates.rewritten))

    def decide(
        self, seen: Mapping[str, Any], hidden: StateTable, beliefs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        values = self._estimates.added(seen, hidden.values, beliefs)
        return self._choose({"": np.zeros(len(beliefs)), **values})


class Options:
    """Actions of an optimal policy, each with its `position_of` every parameter."""

    def __init__(self, observation: Observation, offers: np.ndarray, positions: np.ndarray) -> None:
        self.offers, self.positions, self._estimates = offers, positions, Estimates()
        self._actions, self._system = observation.actions, observation.system
        self.reads_belief = reads_belief(*[action.when for action in self._actions])
        self._guards = []
        for offer, row in zip(offers.tolist(), positions.tolist(), strict=True):
            action = self._actions[offer]
            given = {position_of(p): const(x) for p, x in zip(action.parameters, row, strict=False)}
            self._guards.append(self._estimates.rewritten(substitute(allowed(action), given)))

    @staticmethod
    def of(problem: BeliefProblem) -> Options:
        """One for each of its choices."""
        offers = np.zeros(problem.process.choices, np.intp)
        positions = np.zeros((len(offers), most_parameters(problem.system)))
        for index, offer in enumerate(problem.builder.offers):
            offers[offer.choices] = index
            for place, column in enumerate(offer.positions.values()):
                positions[offer.choices, place] = column
        return Options(problem.observation, offers, positions)

    def allowed(
        self, seen: Mapping[str, Any], hidden: StateTable, beliefs: np.ndarray
    ) -> np.ndarray:
        value = Evaluator(self._estimates.added(seen, hidden.values, beliefs))
        return np.column_stack([full(value(guard) == 1, len(beliefs)) for guard in self._guards])

    def guard(self, problem: BeliefProblem) -> Guard | None:
        def open_choices(keys: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
            seen = subset(problem.visible.values, keys)
            found = self.allowed(seen, problem.hidden, beliefs) | problem.undecided[keys, None]
            return found & problem.process.allowed[keys]

        return open_choices if self.reads_belief else None

    def arguments(self, options: np.ndarray, seen: Mapping[str, Any]) -> np.ndarray:
        found = np.zeros((len(options), self.positions.shape[1]))
        for index, action in enumerate(self._actions):
            rows = np.flatnonzero(self.offers[options] == index)
            for place, parameter in enumerate(action.parameters if len(rows) else ()):
                position = {position_of(parameter): self.positions[options[rows], place]}
                value = Evaluator({**subset(seen, rows), **position})
                found[rows, place] = value(argument_of(parameter))
        return found


@dataclass(frozen=True, eq=False)
class VectorPolicy:
    """Alpha vectors with the states that they are over, so that they serve on any other grid.

    `cells` and `fitting` give the grid on which they were found.
    """

    observation: Observation
    visible: StateTable
    hidden: StateTable
    options: Options
    vectors: AlphaVectors
    cells: int
    fitting: Mapping[str, Any]

    def keys(self, seen: Mapping[str, Any], count: int) -> np.ndarray:
        cycles = {n: seen[n] % p for n, p in periods(self.observation.system).items() if n in seen}
        return self.visible.nearest({OPENING: 0.0, **seen, **cycles}, count)

    def decide(
        self, seen: Mapping[str, Any], hidden: StateTable, beliefs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        is_open = self.options.allowed(seen, hidden, beliefs)
        if not (some := is_open.any(1)).all():
            raise no_action(self.observation.system, state_at(seen, ~some))
        keys, beliefs = self.keys(seen, len(beliefs)), self.hidden.holding(hidden, beliefs)
        chosen = self.vectors.choose(keys, beliefs, is_open, meter)
        return self.options.offers[chosen], self.options.arguments(chosen, seen)

    def on(self, problem: BeliefProblem) -> AlphaVectors:
        """Values for another grid, which belong to no plan there."""
        nearest = self.visible.nearest(problem.visible.values, problem.visible.count)
        of_key = dict(groups(self.vectors.keys))
        rows = [of_key[key] for key in nearest.tolist()]
        weights = self.hidden.interpolation(problem.hidden.values, problem.hidden.count)
        values = (self.vectors.values @ weights.T)[np.concatenate(rows)]
        keys = np.repeat(np.arange(len(rows)), [len(own) for own in rows])
        return AlphaVectors(keys, keys * 0 - 1, values, self.vectors.gain)

    def pack(self) -> str:
        vectors = self.vectors
        arrays: dict[str, Any] = {
            **_packed("visible", self.visible),
            **_packed("hidden", self.hidden),
            "offers": self.options.offers,
            "positions": self.options.positions,
            "keys": vectors.keys,
            "choices": vectors.choices,
            "values": vectors.values.astype(np.float32),
            "grid": json.dumps({"cells": self.cells, "gain": vectors.gain, **self.fitting}),
        }
        np.savez_compressed(packed := io.BytesIO(), vectors=_FORMAT, **arrays)
        return base64.b64encode(packed.getvalue()).decode()

    @staticmethod
    def unpack(text: str, observation: Observation) -> VectorPolicy:
        arrays = dict(np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False))
        if arrays["vectors"] != _FORMAT:
            raise ValueError("it was written by a later version of cbmlang")
        grid = json.loads(str(arrays["grid"]))
        visible, hidden = _unpacked("visible", arrays), _unpacked("hidden", arrays)
        keys, choices, values = arrays["keys"], arrays["choices"], arrays["values"].astype(float)
        fits = values.shape == (len(keys), hidden.count) == (len(choices), hidden.count)
        fits = fits and np.array_equal(np.unique(keys), np.arange(visible.count))
        fits = fits and 0 <= choices.min() <= choices.max() < len(arrays["offers"])
        if not (fits and set(arrays["offers"].tolist()) == set(range(len(observation.actions)))):
            raise ValueError("it does not belong to its model")
        options = Options(observation, arrays["offers"], arrays["positions"])
        vectors = AlphaVectors(keys, choices, values, float(grid["gain"]))
        return VectorPolicy(
            observation, visible, hidden, options, vectors, int(grid["cells"]), grid
        )


def _packed(prefix: str, table: StateTable) -> dict[str, Any]:
    arrays: dict[str, Any] = {f"{prefix} count": table.count}
    for name, column in table.values.items():
        arrays[f"{prefix} {'whole' if name in table.discrete else 'real'} {name}"] = column
    for name, axis in table.axes.items():
        arrays |= {f"centres {name}": axis.centres, f"thresholds {name}": axis.thresholds}
        arrays[f"ends {name}"] = axis.ends
    return arrays


def _unpacked(prefix: str, arrays: Mapping[str, np.ndarray]) -> StateTable:
    values, discrete, axes = {}, set(), {}
    for label, column in arrays.items():
        if label.startswith((f"{prefix} whole ", f"{prefix} real ")):
            _, kind, name = label.split(" ", 2)
            values[name] = column
            discrete |= {name} if kind == "whole" else set()
            if f"centres {name}" in arrays:
                axes[name] = Nodes(
                    *[arrays[f"{x} {name}"] for x in ("centres", "thresholds", "ends")]
                )
    return StateTable(values, axes, int(arrays[f"{prefix} count"]), frozenset(discrete))
