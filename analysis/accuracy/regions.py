"""Puts an optimal policy in the form that people read: regions, and control limits."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from ...compiler.expressions.evaluation import evaluate
from ...compiler.expressions.names import internal
from ...compiler.expressions.rows import Columns, distinct, full, subset
from ...compiler.grid.action_table import ActionTable
from ...compiler.grid.solution import GridSolution
from ...compiler.grid.tabulation import tabulate
from ...compiler.ir.system import ELAPSED
from ...compiler.lowering.instructions import OPENING
from ..results.optimal import ControlLimit, OptimalPolicy, Region
from ..results.policy import public_name, public_value

# Ages that the policy all but never reaches are not listed.
_RARE = 1e-6
_MOST_KEYS = 20_000
_BISECTIONS = 24


@dataclass(frozen=True)
class _Stretch:
    region: Region
    working: bool  # somewhere short of failure


def describe(solution: GridSolution) -> OptimalPolicy:
    table = tabulate(solution)
    states = solution.problem.states
    listed = len(states.spanned) < 2 and states.count <= _MOST_KEYS
    rows = list(_Reader(solution, table).rows()) if listed else []
    limits = [_control_limit(row) for row in rows]
    found = [limit for limit in limits if limit] if all(limits) else []
    if all(limit.limit is None for limit in found):
        found = []
    clocks = [public_name(n) for n in (*solution.system.clocks, ELAPSED) if n in states.blocks]
    return OptimalPolicy(
        regions=[stretch.region for row in rows for stretch in row],
        control_limits=found,
        monotone=_trend(found, clocks[0]) if found and clocks else None,
        table=table.pack(),
    )


class _Reader:
    def __init__(self, solution: GridSolution, table: ActionTable) -> None:
        self.system, self.table = solution.system, table
        self.states = states = solution.problem.states
        self.name = states.spanned[0] if states.spanned else None
        sides = solution.problem.builder.trace.sides
        self.keyed, self.sides = sides.keyed, sides.variables.keys() & states.blocks.keys()
        self.mass = solution.state_flows.reshape(states.count, -1)
        self.starts = {name: np.float64(v.start) for name, v in self.system.variables.items()}

    def rows(self) -> Iterator[list[_Stretch]]:
        """For each key, what is done as the continuous variable rises."""
        timed = self.name or not set(self.states.blocks).isdisjoint(self.system.clocks)
        keys = np.flatnonzero(self.mass.sum(1) > (_RARE if timed else -1))
        if OPENING in self.states.blocks:
            keys = keys[self.states.blocks[OPENING][keys] == 0]
        if self.sides:
            keys = self._without_sides(keys)
        if ELAPSED in self.states.blocks:
            keys = keys[self.states.blocks[ELAPSED][keys] < self.system.horizon * (1 - 1e-9)]
        levels = self._levels()
        key, level = keys.repeat(len(levels)), np.tile(levels, len(keys))
        chances, arguments = self._decide(key, level)
        failed = full(evaluate(self.system.failed, self._states(key, level)) == 1, len(key))
        changes = np.flatnonzero((np.diff(chances) != 0).any(0) & (np.diff(key) == 0))
        edges = dict(
            zip(
                (changes + 1).tolist(),
                self._edges(key[changes], level[changes], level[changes + 1]),
                strict=True,
            )
        )
        cuts = defaultdict(list)
        for position in edges:
            cuts[position // len(levels)].append(position)
        for row, index in enumerate(keys.tolist()):
            first = row * len(levels)
            bounds, point = [first, *cuts[row], first + len(levels)], self._only_point(index)
            if point is not None:
                first += int(np.abs(levels - point).argmin())
                bounds = [first, first + 1]
            yield [
                _Stretch(
                    self._region(
                        index,
                        (edges.get(start), edges.get(stop)) if point is None else (point, point),
                        action % len(self.system.actions),
                        float(chances[action, start]),
                        arguments[action, :, start:stop],
                    ),
                    not failed[start:stop].all(),
                )
                for start, stop in pairwise(bounds)
                for action in np.flatnonzero(chances[:, start]).tolist()
            ]

    def _without_sides(self, keys: np.ndarray) -> np.ndarray:
        """One of each set of working keys that differ only in their side of a boundary."""
        blocks = subset(self.states.blocks, keys)
        failed = evaluate(self.keyed(self.system.failed), {**self.starts, **blocks}) == 1
        keys = keys[~full(failed, len(keys))]
        others = [self.states.blocks[name][keys] for name in blocks if name not in self.sides]
        return keys[distinct(others, len(keys))[0]]

    def _levels(self) -> np.ndarray:
        """The nodes of the working range and just beyond, and any others that are visited."""
        if self.name is None:
            return np.zeros(1)
        axis, centres = self.states.axes[self.name], self.table.axes[self.name].centres
        met = axis.centres[self.mass.sum(0) > _RARE / axis.size]
        low = min(met.min(initial=np.inf), axis.extent.low)
        high = max(met.max(initial=-np.inf), axis.extent.high)
        return centres[np.searchsorted(centres, low) : np.searchsorted(centres, high, "right") + 1]

    def _only_point(self, key: int) -> float | None:
        """The one exact value that a key is met with, such as no wear at age 0."""
        if self.name is None:
            return None
        axis, node = self.states.axes[self.name], int(self.mass[key].argmax())
        alone = self.mass[key, node] >= (1 - 1e-9) * self.mass[key].sum()
        return float(axis.centres[node]) if alone and node in axis.point_nodes else None

    def _states(self, key: np.ndarray, level: np.ndarray) -> Columns:
        own = {self.name: level} if self.name else {}
        return {**self.starts, **subset(self.states.blocks, key), **own, internal("row"): key}

    def _decide(self, key: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The chance of each action and its arguments; then again, for less likely arguments."""
        table, states = self.table, self._states(key, level)
        regrets, mixed, arguments = table.options(self.system, states)
        chances = 1.0 * (np.arange(len(regrets))[:, None] == regrets.argmin(0))
        if mixed is not None:
            chances = np.where(mixed.any(0), mixed.astype(float).round(6), chances)
        chances *= np.isfinite(regrets)
        if not table.others.size:
            return chances, arguments
        rarer = (chances * table.shares_of_others(self.system, states)).round(6)
        others = table.options(self.system, states, rarer=True)[2]
        return np.vstack([(chances - rarer).round(6), rarer]), np.vstack([arguments, others])

    def _edges(self, key: np.ndarray, low: np.ndarray, high: np.ndarray) -> list[float]:
        """Where the decision at `low` gives way."""
        if self.name is None or not len(key):
            return []
        below = self._decide(key, low)[0]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            same = (self._decide(key, middle)[0] == below).all(0)
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        axis = self.states.axes[self.name]
        for exact in (*axis.thresholds, *axis.extent.points):
            high[np.abs(high - exact) < 1e-5 * axis.step] = exact
        return list(high.tolist())

    def _region(
        self,
        key: int,
        ends: tuple[float | None, float | None],
        action: int,
        chance: float,
        arguments: np.ndarray,
    ) -> Region:
        variables, chosen = self.system.variables, list(self.system.actions.values())[action]
        return Region(
            state={
                public_name(name): public_value(variables.get(name), column[key])
                for name, column in self.states.blocks.items()
                if name not in self.sides and name != OPENING
            },
            variable=self.name and public_name(self.name),
            low=ends[0],
            high=ends[1],
            action=chosen.name,
            probability=chance,
            arguments={
                parameter.name: [float(values.min()), float(values.max())]
                for parameter, values in zip(chosen.parameters, arguments, strict=False)
            },
        )


def _control_limit(row: list[_Stretch]) -> ControlLimit | None:
    regions = [stretch.region for stretch in row if stretch.working] or [s.region for s in row]
    plain = all(region.probability == 1 and not region.arguments for region in regions)
    if not 0 < len(regions) <= 2 or not plain or regions[0].variable is None:
        return None
    first, last = regions[0], regions[-1]
    return ControlLimit(
        state=first.state,
        variable=regions[0].variable,
        limit=last.low if last is not first else None,
        below=first.action,
        above=last.action if last is not first else None,
    )


def _trend(
    limits: list[ControlLimit], clock: str
) -> Literal["falling", "rising", "constant", "no"]:
    series = defaultdict(list)
    for limit in sorted(limits, key=lambda limit: limit.state[clock]):
        if limit.limit is not None:
            series[repr({**limit.state, clock: None})].append(limit.limit)
    # Limits are interpolated within a cell, so a tiny wobble means nothing.
    noise = 1e-3 * max(abs(value) for values in series.values() for value in values)
    rises = any(
        (values - np.minimum.accumulate(values)).max() > noise for values in series.values()
    )
    falls = any(
        (np.maximum.accumulate(values) - values).max() > noise for values in series.values()
    )
    return "no" if rises and falls else "rising" if rises else "falling" if falls else "constant"
