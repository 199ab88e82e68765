"""An optimal policy as a table of action values, which serves states between its nodes too."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ..budget import spend
from ..expressions.evaluation import Evaluator
from ..expressions.operations import OPERATIONS
from ..expressions.rows import Columns, full, subset
from ..ir.faults import no_action, state_at
from ..ir.periods import periods
from ..ir.rules import Chooser, RandomChooser, most_parameters, state_count
from ..ir.system import ELAPSED, Action, System
from ..lowering.boundaries import sides_of
from ..lowering.instructions import OPENING
from ..lowering.program import allowed, argument_of, position_of
from .nodes import Nodes
from .walk import candidates, row_count

_LAST_RESORT = 1e300  # the regret of an action that is allowed here but at no node nearby
_FORMAT = 1


@dataclass(frozen=True, eq=False)
class ActionTable:
    """A node is a key together with one node of each axis. Actions are in the system's order."""

    keys: Mapping[str, np.ndarray]
    axes: Mapping[str, Nodes]
    regrets: np.ndarray  # (action, node): how much worse than the best; infinite if not allowed
    positions: np.ndarray  # (action, parameter, node): its best arguments, as `position_of` reads
    chances: np.ndarray  # (action, node), where a requirement overrules the regrets; else empty
    # Where it also draws between two sets of arguments: the less likely, and their share.
    others: np.ndarray = field(default_factory=lambda: np.zeros(0))
    other_shares: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def pack(self) -> str:
        arrays: dict[str, Any] = {f"key {name}": column for name, column in self.keys.items()}
        for name, axis in self.axes.items():
            arrays |= {f"centres {name}": axis.centres, f"thresholds {name}": axis.thresholds}
            arrays[f"ends {name}"] = axis.ends
        arrays |= {"regrets": self.regrets, "positions": self.positions, "chances": self.chances}
        if self.others.size:
            arrays |= {"others": self.others, "other shares": self.other_shares}
        np.savez_compressed(packed := io.BytesIO(), format=_FORMAT, **arrays)
        return base64.b64encode(packed.getvalue()).decode()

    @staticmethod
    def unpack(text: str) -> ActionTable:
        arrays = dict(np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False))
        if arrays["format"] != _FORMAT:
            raise ValueError("it was written by a later version of cbmlang")

        def named(prefix: str) -> list[str]:
            return [name.removeprefix(prefix) for name in arrays if name.startswith(prefix)]

        return ActionTable(
            {name: arrays[f"key {name}"] for name in named("key ")},
            {
                name: Nodes(
                    *[arrays[f"{part} {name}"] for part in ("centres", "thresholds", "ends")]
                )
                for name in named("centres ")
            },
            arrays["regrets"],
            arrays["positions"],
            arrays["chances"],
            *[arrays[name] for name in ("others", "other shares") if name in arrays],
        )

    def chooser(self, system: System, seed: int | None = 0) -> Chooser:
        """Where the policy randomises it draws from `seed`; with None it takes the likeliest."""

        def choose(
            states: Mapping[str, np.ndarray], random: np.random.Generator | None = None
        ) -> tuple[np.ndarray, np.ndarray]:
            count = state_count(states)
            regrets, chances, arguments = self.options(system, states, random)
            if np.isinf(least := regrets.min(0)).any():
                raise no_action(system, state_at(states, np.isinf(least)))
            best = regrets.argmin(0)
            if chances is not None:
                bounds = chances.cumsum(0)
                drawn = (
                    (bounds < random.random(count) * bounds[-1]).sum(0)
                    if random
                    else chances.argmax(0)
                )
                best = np.where(bounds[-1] > 0, drawn, best)
            return best, arguments[best, :, np.arange(count)]

        return choose if seed is None else RandomChooser(choose, seed)

    def options(
        self,
        system: System,
        states: Mapping[str, np.ndarray],
        random: np.random.Generator | None = None,
        rarer: bool = False,
    ) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """Each action's regret, chance (if the policy randomises) and arguments, in each state.

        Without `random`, the arguments are the likelier, or else the `rarer`.
        """
        count, located = state_count(states), self._located(system, states)
        if random and self.chances.size:
            # Many units may have one exact age. The grid shares them between two nodes, and
            # may leave the choice to chance at only one of those.
            for name in [name for name in self.axes if name not in system.processes]:
                axis = self.axes[name]
                lower, upper, share = axis.project(full(np.asarray(located[name], float), count))
                located[name] = axis.centres[np.where(random.random(count) < share, upper, lower)]
        regrets, positions, nearest = self.interpolated(system, located)
        if self.others.size:
            luck = random.random(count) if random else 1.0 - rarer
            drawn = luck < self.other_shares[:, None, nearest]
            positions = np.where(drawn, self.others[:, :, nearest], positions)
        arguments = np.zeros(positions.shape)
        for index, action in enumerate(system.actions.values()):
            values: Columns = dict(states)
            for place, parameter in enumerate(action.parameters):
                values[position_of(parameter)] = positions[index, place]
            is_open = full(Evaluator(values)(allowed(action)) == 1, count)
            regrets[index] = np.where(is_open, regrets[index], np.inf)
            for place, parameter in enumerate(action.parameters):
                arguments[index, place] = Evaluator(values)(argument_of(parameter))
        for index, action in enumerate(system.actions.values()):
            if action.parameters and len(stuck := np.flatnonzero(np.isinf(regrets.min(0)))):
                _any_arguments(action, states, stuck, regrets[index], arguments[index])
        if not self.chances.size:
            return regrets, None, arguments
        return regrets, self.chances[:, nearest] * np.isfinite(regrets), arguments

    def shares_of_others(self, system: System, states: Mapping[str, np.ndarray]) -> np.ndarray:
        """How often each action takes its less likely arguments, in each state."""
        return self.other_shares[:, self.interpolated(system, self._located(system, states))[2]]

    def interpolated(
        self, system: System, states: Mapping[str, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each action's regret and positions, whether allowed or not, and the nearest node."""
        count = state_count(states)
        corners = list(self._corners(system, states, count))
        nodes = np.array([node for node, _ in corners])
        weights = np.array([weight for _, weight in corners])
        spend("look-up", nodes.size * len(self.regrets))
        regrets = np.empty((len(self.regrets), count))
        positions = np.zeros((len(regrets), most_parameters(system), count))
        for index, action in enumerate(system.actions.values()):
            known = self.regrets[index][nodes]
            weight = np.where(np.isfinite(known), weights + 1e-12, 0)
            total = weight.sum(0)
            mean = (np.where(weight > 0, known, 0) * weight).sum(0) / np.maximum(total, 1e-300)
            regrets[index] = np.where(total > 0, mean, _LAST_RESORT)
            if action.parameters:
                nearest = nodes[weight.argmax(0), np.arange(count)]
                positions[index] = self.positions[index][:, nearest]
        return regrets, positions, nodes[weights.argmax(0), np.arange(count)]

    def _located(self, system: System, states: Mapping[str, np.ndarray]) -> Columns:
        """The states as the table holds them. One on a threshold goes to the side it acts as."""
        located = {
            OPENING: 0.0,
            **states,
            **{n: OPERATIONS["mod"](states[n], p) for n, p in periods(system).items()},
        }
        sides = {n: side for n, side in sides_of(system, states).items() if n in self.keys}
        located |= {name: side for name, (side, _) in sides.items()}
        if sides:
            # A state that is reached only with its side unknown is held so.
            absent = ~np.isin(
                self._codes(self._ranks(located, state_count(states))), self._key_codes
            )
            for name, (side, needed) in sides.items():
                held = np.isin(side, self._levels[name]) & (needed | ~absent)
                located[name] = np.where(held | (self._levels[name][0] > 0), side, 0.0)
        tests = [system.failed, *[a.when for a in system.actions.values() if not a.parameters]]
        for name, axis in self.axes.items():
            if (on := axis.between_cells(located[name])).any():
                nudge = 1e-8 * np.diff(axis.centres).min() + 1e-10 * np.abs(located[name])
                here, above = Evaluator(states), Evaluator({**states, name: states[name] + nudge})
                differs = sum(here(test) != above(test) for test in tests) > 0
                located[name] = located[name] - nudge * (on & differs)
        return located

    def _corners(
        self, system: System, states: Mapping[str, np.ndarray], count: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        key = self._key(system, states, count)
        places = [
            axis.project(full(np.asarray(states[n], float), count)) for n, axis in self.axes.items()
        ]
        for sides in product((False, True), repeat=len(places)):
            node, weight = key, np.ones(count)
            for high, (lower, upper, share), axis in zip(
                sides, places, self.axes.values(), strict=True
            ):
                node = node * axis.size + (np.where(share > 0, upper, lower) if high else lower)
                weight = weight * (share if high else 1 - share)
            yield node, weight

    @cached_property
    def _levels(self) -> dict[str, np.ndarray]:
        return {name: np.unique(column) for name, column in self.keys.items()}

    def _ranks(self, columns: Mapping[str, np.ndarray], count: int) -> list[np.ndarray]:
        return [
            np.interp(full(np.asarray(columns[name], float), count), levels, np.arange(len(levels)))
            for name, levels in self._levels.items()
        ]

    def _codes(self, ranks: list[np.ndarray]) -> np.ndarray:
        shape = [len(levels) for levels in self._levels.values()]
        return np.ravel_multi_index([np.rint(rank).astype(np.intp) for rank in ranks], shape)

    @cached_property
    def _key_ranks(self) -> list[np.ndarray]:
        return self._ranks(self.keys, state_count(self.keys))

    @cached_property
    def _key_codes(self) -> np.ndarray:
        return self._codes(self._key_ranks)

    def _key(self, system: System, states: Mapping[str, np.ndarray], count: int) -> np.ndarray:
        """Each state's key, or the nearest: a real unit's age need not lie on the lattice."""
        if not self.keys:
            return np.zeros(count, np.intp)
        ranks = self._ranks(states, count)
        codes = self._codes(ranks)
        key = np.minimum(np.searchsorted(self._key_codes, codes), len(self._key_codes) - 1)
        if len(absent := np.flatnonzero(self._key_codes[key] != codes)):
            from scipy.spatial import KDTree

            # A counter or a label is given up only when no clock reading will do.
            real = {ELAPSED, *[name for name, v in system.variables.items() if not v.discrete]}
            stretch = np.array([1 if name in real else 1e5 for name in self.keys])
            tree = KDTree(np.transpose(self._key_ranks) * stretch)
            key[absent] = tree.query(np.transpose(ranks)[absent] * stretch)[1]
        return key


def _any_arguments(
    action: Action,
    states: Mapping[str, np.ndarray],
    stuck: np.ndarray,
    regrets: np.ndarray,
    arguments: np.ndarray,
) -> None:
    """Where no action is left because a node's arguments are not allowed, takes some that are."""
    values = subset(states, stuck[:, None])
    positions = candidates(action, values, 64)
    value = Evaluator({**values, **positions})
    shape = (len(stuck), row_count(positions))
    is_open = np.broadcast_to(value(allowed(action)) == 1, shape)
    regrets[stuck[is_open.any(1)]] = _LAST_RESORT
    for place, parameter in enumerate(action.parameters):
        table = np.broadcast_to(value(argument_of(parameter)), shape)
        arguments[place, stuck] = table[np.arange(len(stuck)), is_open.argmax(1)]
