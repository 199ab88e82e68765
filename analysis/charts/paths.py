"""Simulated histories, with the levels that matter and what was done."""

from __future__ import annotations

from collections import Counter

import numpy as np

from cbmlang.analysis.charts.spec import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    SKY,
    YELLOW,
    Axis,
    Block,
    Chart,
    Layer,
    Line,
    Marker,
    NotApplicable,
    Points,
    Symbol,
)
from cbmlang.analysis.charts.states import StateAxis, levels, state_axes
from cbmlang.analysis.charts.subject import subject_of
from cbmlang.analysis.charts.wording import labelled, number
from cbmlang.analysis.results import Result, SamplePath, Simulation
from cbmlang.compiler.system import System

# Red is kept for failures and limits.
_ACTION_COLORS = (SKY, YELLOW, GREEN, PINK, BLUE, ORANGE, GREY)
_SYMBOLS: tuple[Symbol, ...] = ("circle", "diamond", "triangle", "square")
_MOST_CHARTS = 6
_MOST_PATHS = 20


def action_colors(system: System) -> dict[str, str]:
    return {name: _ACTION_COLORS[i % len(_ACTION_COLORS)] for i, name in enumerate(system.actions)}


def paths_view(
    result: Result | Simulation, count: int = 5, horizon: float | None = None
) -> list[Block]:
    """A chart for each variable. The first path stands out, and carries the events."""
    subject = subject_of(result)
    if horizon is None and isinstance(result, Simulation) and result.paths:
        paths = result.paths[:_MOST_PATHS]
    elif horizon is None and count <= len(subject.paths):
        paths = subject.paths[: max(count, 1)]
    else:
        paths = subject.simulate(None, max(count, 1), horizon).paths
    axes = [axis for axis in state_axes(result) if axis.name in paths[0].values]
    moving = [a for a in axes if any(len(set(path.values[a.name])) > 1 for path in paths)]
    if not moving:
        raise NotApplicable("No state variable moves, so there is no path to draw.")
    time = Axis(labelled("Time", subject.units.get("time")))
    return [
        _chart(
            subject.system,
            axis,
            time,
            paths if index == 0 or axis.name in subject.system.processes else paths[:1],
        )
        for index, axis in enumerate(moving[:_MOST_CHARTS])
    ]


def _chart(system: System, axis: StateAxis, time: Axis, paths: list[SamplePath]) -> Chart:
    name, first = axis.name, paths[0]
    layers: list[Layer] = [
        Line("Other histories", path.time, path.values[name], GREY, width=0.6) for path in paths[1:]
    ]
    layers.append(Line("One history", first.time, first.values[name], BLUE, width=1.8))
    if not axis.labels:
        failure = levels([system.failed], name)
        ruled = levels([rule.when for rule in system.rules or ()], name)
        inside = [level for level in ruled if level not in failure and level <= axis.high]
        layers += [Marker("Policy's threshold", "y", level, ORANGE) for level in inside]
        layers += [Marker("Failure level", "y", level, RED) for level in failure]
    layers += _events(system, first, name)
    return Chart(f"Simulated paths of {name}", time, axis.axis(), layers)


def _events(system: System, path: SamplePath, name: str) -> list[Points]:
    times, values = np.array(path.time), np.array(path.values[name])
    counts = Counter(event.kind for event in path.events)
    colors, layers = action_colors(system), []
    for kind, count in counts.most_common():
        moments = [event.time for event in path.events if event.kind == kind]
        # A jump has several points at one time; the first is the state that prompted the event.
        heights = values[np.minimum(np.searchsorted(times, moments), len(times) - 1)].tolist()
        notes = [f"{kind} at {number(moment, 4)}" for moment in moments]
        if kind in colors:
            symbol = _SYMBOLS[list(colors).index(kind) % len(_SYMBOLS)]
            size = 5 if count > 20 else 10
            layers.append(Points(kind, moments, heights, colors[kind], symbol, size, notes))
        else:
            layers.append(Points(kind, moments, heights, RED, "cross", 10, notes))
    return layers
