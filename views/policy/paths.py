"""Simulated histories, with the levels that matter and what was done."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ...analysis.results.result import BeliefPath, Event, Result, SamplePath, Simulation
from ...compiler.expressions.evaluation import evaluate
from ...compiler.ir.beliefs import as_if_seen
from ...compiler.ir.system import ELAPSED, System
from ..blocks import (
    GREEN,
    GREY,
    INK,
    PINK,
    RED,
    Band,
    Block,
    Chart,
    ChartAxis,
    Layer,
    Line,
    Marker,
    NotApplicable,
    Points,
)
from ..colors import action_looks
from ..wording import labelled, number
from .states import StateAxis, levels, state_axes
from .subject import Subject, subject_of

_MOST_CHARTS = 6
_MOST_PATHS = 20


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
    # The crosses of failure already show a hazard.
    moving = [
        axis
        for axis in moving
        if axis.name not in subject.system.hazards.keys() - paths[0].beliefs.keys()
    ] or moving
    if paths[0].beliefs:  # a gauge's readings are drawn on what it measures
        from ...compiler.belief.information import gauges

        moving = [axis for axis in moving if axis.name not in gauges(subject.system)] or moving
    if not moving:
        raise NotApplicable("No state variable moves, so there is no path to draw.")
    time = ChartAxis(labelled("Time", subject.units.get("time")))
    places = _places(subject, paths[0])
    return [
        _chart(
            subject,
            axis,
            time,
            paths if index == 0 or axis.name in subject.system.processes else paths[:1],
            places,
        )
        for index, axis in enumerate(moving[:_MOST_CHARTS])
    ]


def _places(subject: Subject, path: SamplePath) -> list[int]:
    """The point of the path at which each event happened.

    Statements can change the state several times in one instant. Of those states, an event
    belongs to the first that calls for it.
    """
    times = np.array(path.time)
    states = {ELAPSED: times} | {name: np.array(x) for name, x in path.values.items()}
    chosen, actions = subject.decide(states, len(times))[0], list(subject.system.actions)
    failed = np.broadcast_to(evaluate(subject.system.failed, states) != 0, times.shape)
    places = [0]
    for event in path.events:
        first = min(max(int(np.searchsorted(times, event.time)), places[-1]), len(times) - 1)
        instant = slice(first, max(np.searchsorted(times, event.time, "right"), first + 1))
        fits = (
            chosen[instant] == actions.index(event.kind)
            if event.kind in actions
            else failed[instant]
        )
        places.append(first + int(fits.argmax()))
    return places[1:]


def _chart(
    subject: Subject, axis: StateAxis, time: ChartAxis, paths: list[SamplePath], places: list[int]
) -> Chart:
    system, name, first = subject.system, axis.name, paths[0]
    layers: list[Layer] = [
        Line("Other histories", path.time, path.values[name], GREY, width=0.6) for path in paths[1:]
    ]
    if belief := first.beliefs.get(name):
        layers = [*_known(system, name, first, belief)]
    label = "The truth" if belief else "One history"
    layers.append(Line(label, first.time, first.values[name], INK, width=1.8))
    if not axis.labels:
        failure = levels([system.failed], name)
        ruled = levels([as_if_seen(rule.when) for rule in system.rules or ()], name)
        inside = [level for level in ruled if level not in failure and level <= axis.high]
        layers += [Marker("Policy's threshold", "y", level, GREEN) for level in inside]
        layers += [Marker("Failure level", "y", level, RED) for level in failure]
    layers += _events(subject, first.events, [first.values[name][place] for place in places])
    note = "The estimate and its band are what the policy knew at each decision." * bool(belief)
    return Chart(f"Simulated paths of {name}", time, axis.axis(), layers, note)


def _known(system: System, name: str, path: SamplePath, belief: BeliefPath) -> Iterator[Layer]:
    from ...compiler.belief.information import gauges

    if system.variables[name].kind not in ("bool", "hazard"):
        yield Band("95% interval", belief.time, belief.low, belief.high, GREY)
    yield Line("Estimate", belief.time, belief.mean, PINK, dashed=True, width=1.5)
    for reading, (source, offset, factor) in gauges(system).items():
        values = np.array(path.values[reading])
        fresh = (
            np.flatnonzero(np.diff(values) * (values[1:] != system.variables[reading].start)) + 1
        )
        if source == name and len(fresh):
            times, heights = np.array(path.time)[fresh], (values[fresh] - offset) / factor
            yield Points(reading, times.tolist(), heights.tolist(), PINK, "star", 11)


def _events(subject: Subject, events: list[Event], values: list[float]) -> list[Points]:
    counts = Counter(event.kind for event in events)
    looks, layers = action_looks(subject.result.model), []
    # The rarer events lie on top, and failures above all.
    for kind, count in sorted(counts.most_common(), key=lambda entry: entry[0] not in looks):
        moments = [event.time for event in events if event.kind == kind]
        heights = [value for event, value in zip(events, values, strict=True) if event.kind == kind]
        notes = [f"{kind} at {number(moment, 4)}" for moment in moments]
        if kind in subject.system.actions:
            size = 5 if count > 20 or looks[kind].symbol == "circle" else 10
            layers.append(Points(kind, moments, heights, *looks[kind], size, notes))
        else:
            layers.append(Points(kind, moments, heights, RED, "cross", 10, notes))
    return layers
