"""A policy as a map of its actions over one or two state variables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from ...analysis.results.policy import public_name, public_value
from ...analysis.results.result import Result, Simulation
from ...compiler.expressions.evaluation import evaluate
from ...compiler.ir.beliefs import needs_belief
from ...compiler.ir.system import System
from ..blocks import (
    INK,
    Block,
    CategoryMap,
    Chart,
    ChartAxis,
    HeatMap,
    Layer,
    Line,
    Marker,
    NotApplicable,
    Text,
)
from ..colors import action_looks
from ..wording import number, value_text
from .rules import policy_tables
from .states import StateAxis, describe, find, held_state, levels, state_axes
from .subject import Subject, subject_of

_COLUMNS, _ROWS, _STRIP, _GLANCE = 120, 160, 600, 12
_BISECTIONS = 16


@dataclass(frozen=True)
class _Plane:
    """A policy seen along `x` and `y`, with the other variables held."""

    subject: Subject
    held: Mapping[str, float]
    x: StateAxis
    y: StateAxis | None

    @property
    def system(self) -> System:
        return self.subject.system

    def states(self, x: np.ndarray, y: np.ndarray) -> dict[str, np.ndarray]:
        columns = {name: np.full(x.size, value) for name, value in self.held.items()}
        return columns | {self.x.name: x.ravel()} | ({self.y.name: y.ravel()} if self.y else {})

    def decide(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        actions, arguments = self.subject.decide(self.states(x, y), x.size)
        return actions.reshape(x.shape), arguments.reshape(*x.shape, arguments.shape[1])

    def failed(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        failed = evaluate(self.system.failed, self.states(x, y)) != 0
        return np.broadcast_to(failed, x.size).reshape(x.shape)

    def grid(self, columns: int, rows: int) -> tuple[np.ndarray, ...]:
        """The x and y of each cell, indexed [row, column], and the edges along each axis."""
        x, x_edges = self.x.cells(columns)
        y, y_edges = self.y.cells(rows) if self.y else (np.zeros(1), np.array([0.0, 1.0]))
        return *np.meshgrid(x, y), x_edges, y_edges


def policy_view(
    result: Result | Simulation,
    x: str | None = None,
    y: str | None = None,
    at: Mapping[str, float] | None = None,
) -> list[Block]:
    """The map over `x` and `y` (by default, the pair that shows the most) with the rest `at`."""
    subject = subject_of(result)
    system = subject.system
    if needs_belief(system):
        from .belief_map import belief_maps

        return belief_maps(subject)
    if system.rules is not None and not _read_by_rules(system):
        action = next(rule.action for rule in system.rules if rule.when.value)
        raise NotApplicable(f"The policy does not look at the state: it always chooses `{action}`.")
    axes = state_axes(result)
    if not axes:
        raise NotApplicable("The model has no state variable to draw a map over.")
    plane = _best_plane(subject, axes, x, y, held_state(axes, at))
    others = [a for a in _relevant(system, axes) if a not in (plane.x, plane.y)]
    blocks: list[Block] = [*_maps(plane, f"At {describe(others, plane.held)}." if others else "")]
    optimal = subject.solved.optimal if subject.solved else None
    if optimal and any(region.probability < 1 for region in optimal.regions):
        blocks.append(Text("Where the policy chooses at random, the map shows one draw."))
    return [*blocks, *(policy_tables(subject.solved) if subject.solved else ())]


def _read_by_rules(system: System) -> set[str]:
    exprs = [expr for rule in system.rules or () for expr in (rule.when, *rule.arguments)]
    return {name for expr in exprs for name in expr.reads}


def _relevant(system: System, axes: list[StateAxis]) -> list[StateAxis]:
    return axes if system.optimal else [a for a in axes if a.name in _read_by_rules(system)]


def _best_plane(
    subject: Subject, axes: list[StateAxis], x: str | None, y: str | None, held: dict[str, float]
) -> _Plane:
    chosen = [find(axes, name) for name in dict.fromkeys((x, y)) if name]
    spare = [axis for axis in _relevant(subject.system, axes) if axis not in chosen][:6]
    pairs: list[tuple[StateAxis, StateAxis | None]]
    if len(chosen) == 2:
        pairs = [(chosen[0], chosen[1])]
    elif chosen and (y == "" or x == y or not spare):
        pairs = [(chosen[0], None)]
    elif chosen:
        pairs = [(chosen[0], axis) if x else (axis, chosen[0]) for axis in spare]
    else:
        pairs = [(across, up) for up, across in combinations(spare, 2)] or [(spare[0], None)]
    planes = [_Plane(subject, held, *pair) for pair in pairs]
    return max(planes, key=_variety) if planes[1:] else planes[0]


def _variety(plane: _Plane) -> tuple[int, bool]:
    """How many actions a plane shows, and whether both of its variables make a difference."""
    actions, _ = plane.decide(*plane.grid(_GLANCE, _GLANCE)[:2])
    both = (actions != actions[:1]).any() and (actions != actions[:, :1]).any()
    return len(set(actions[actions >= 0].tolist())), bool(both)


def _maps(plane: _Plane, note: str) -> Iterator[Block]:
    x, y, x_edges, y_edges = plane.grid(_COLUMNS if plane.y else _STRIP, _ROWS)
    actions, arguments = plane.decide(x, y)
    unmet = _never_met(plane, x, y, x_edges, y_edges)
    actions = np.where(unmet, -1, actions)
    used = np.unique(actions[actions >= 0]).tolist()
    if not used:
        raise NotApplicable("The policy has no action in these states.")
    names, looks = list(plane.system.actions), action_looks(plane.subject.result.model)
    codes = np.where(actions < 0, -1, np.searchsorted(used, actions))
    categories = [(names[index], looks[names[index]].color) for index in used]
    layers: list[Layer] = [
        CategoryMap(x_edges.tolist(), y_edges.tolist(), codes.tolist(), categories)
    ]
    layers += _control_limits(plane, x, y, actions, x_edges)
    for direction, axis in (("x", plane.x), ("y", plane.y)):
        if axis and not axis.discrete:
            inside = [
                v for v in levels([plane.system.failed], axis.name) if axis.low < v < axis.high
            ]
            layers += [Marker("Failure level", "x" if direction == "x" else "y", v) for v in inside]
    if (actions < 0).any():
        blank = "never arise" if unmet.any() else ""
        blank = " or ".join(
            filter(None, (blank, "have no action" * (actions[~unmet] < 0).any().item()))
        )
        note = f"{note} The blank states {blank}.".strip()
    over = plane.x.title + (f" and {plane.y.title}" if plane.y else "")
    y_axis = plane.y.axis() if plane.y else ChartAxis("", ticks=[(0.5, "")])
    yield Chart(f"The action by {over}", plane.x.axis(), y_axis, layers, note)

    for index in used:
        for position, parameter in enumerate(plane.system.actions[names[index]].parameters):
            values = np.where(actions == index, arguments[..., position], np.nan)
            ends = float(np.nanmin(values)), float(np.nanmax(values))
            if number(ends[0]) == number(ends[1]):
                given = f"{parameter.name} = {value_text(public_value(parameter, ends[0]))}"
                yield Text(f"Throughout this map, `{names[index]}` is given {given}.")
                continue
            title = f"The {parameter.name} that {names[index]} is given"
            columns = np.flatnonzero(~np.isnan(values).all(0))
            if plane.y and len(columns) > 1:
                edges = x_edges.tolist(), y_edges.tolist()
                heat = HeatMap(parameter.name, *edges, values.tolist(), *ends)
                yield Chart(title, plane.x.axis(), y_axis, [heat], note)
                continue
            along, places, line = (plane.y, y, np.s_[:, columns[0]]) if plane.y else (plane.x, x, 0)
            curve = Line("", places[line].tolist(), values[line].tolist())
            yield Chart(title, along.axis(), ChartAxis(parameter.name), [curve], note)


def _never_met(
    plane: _Plane, x: np.ndarray, y: np.ndarray, x_edges: np.ndarray, y_edges: np.ndarray
) -> np.ndarray:
    """The cells beside a single value that the table lists, such as no wear at age 0."""
    solved, unmet = plane.subject.solved, np.zeros(x.size, bool)
    states = {public_name(name): column for name, column in plane.states(x, y).items()}
    widths = {plane.x.title: np.diff(x_edges)[0]} | (
        {plane.y.title: np.diff(y_edges)[0]} if plane.y else {}
    )
    for region in solved.optimal.regions if solved and solved.optimal else ():
        name = region.variable or ""
        if region.low is not None and region.low == region.high and name in widths:
            apart = np.abs(states[name] - region.low) > widths[name]
            for key, value in region.state.items():
                labels = plane.system.variables[key].labels if isinstance(value, str) else ()
                place: Any = labels.index(value) if isinstance(value, str) else value
                apart &= np.isclose(states.get(key, np.nan), place)
            unmet |= apart
    return unmet.reshape(x.shape)


def _control_limits(
    plane: _Plane, x: np.ndarray, y: np.ndarray, actions: np.ndarray, x_edges: np.ndarray
) -> list[Layer]:
    """Where the action changes along the continuous variable, short of failure."""
    along = plane.y or plane.x
    if along.step is not None:
        return []
    working = (actions >= 0) & ~plane.failed(x, y)
    if not plane.y:
        x, y, actions, working = x.T, y.T, actions.T, working.T
    changes = (actions[1:] != actions[:-1]) & working[1:] & working[:-1]
    if not 0 < changes.sum(axis=0).max() <= (1 if plane.y else 6):
        return []
    rows, columns = np.nonzero(changes)
    low = np.array([x[rows, columns], y[rows, columns]])
    high = np.array([x[rows + 1, columns], y[rows + 1, columns]])
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        same = plane.decide(*middle)[0] == actions[rows, columns]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    if not plane.y:
        return [Marker(f"Limit {number(v, 4)}", "x", v, INK) for v in high[0].tolist()]
    limits = np.full(x.shape[1], np.nan)
    limits[columns] = high[1]
    if plane.x.step is None:
        return [Line("Control limit", x[0].tolist(), limits.tolist(), INK, width=2.5)]
    steps = np.repeat(x_edges, 2)[1:-1]
    return [Line("Control limit", steps.tolist(), np.repeat(limits, 2).tolist(), INK, width=2.5)]
