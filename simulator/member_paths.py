"""A system of components at each of its decisions, for drawing."""

from __future__ import annotations

import numpy as np

from ..compiler.budget import claim_memory
from ..compiler.expressions.evaluation import evaluate
from ..compiler.ir.members import chosen
from ..compiler.ir.rules import Chooser
from ..compiler.ir.system import ELAPSED, Component, System
from ..dsl.tree import own_name
from .components import stepper_for
from .horizons import run_to_horizon
from .randomness import Stream
from .replications import REPLICATION, Replications, join, size
from .run_path import RunPath, Segment
from .sample_paths import RecordedPath

_ACTION = "@action"
DRAWN_MEMBERS = 6


class _DecisionLog:
    def __init__(self, system: System) -> None:
        self._actions, self.states = list(system.actions), list[Replications]()
        members = [name for c in system.components.values() for name in (*c.columns, c.choice)]
        self._names, self._bytes = [*system.variables, *members, ELAPSED, REPLICATION], 0

    def decided(self, action: str, states: Replications) -> None:
        self.states.append({name: states[name] for name in self._names})
        self.states[-1][_ACTION] = np.full(size(states), self._actions.index(action))
        self._bytes += sum(column.nbytes for column in self.states[-1].values())
        claim_memory(3 * self._bytes, "the sample paths")

    def moved(self, states: Replications) -> None:
        pass

    def ran(self, path: RunPath, segment: Segment) -> None:
        pass


def decisions_met(
    system: System, chooser: Chooser, stream: Stream, count: int, horizon: float
) -> Replications:
    """A row for each decision on `count` paths, with what each member was given."""
    log = _DecisionLog(system)
    run_to_horizon(stepper_for(system, chooser, stream, horizon=horizon, observer=log), count)
    return join(log.states)


def leading_variable(component: Component) -> str | None:
    """The one that says most of a member's condition."""
    member = component.member

    def rank(name: str) -> tuple[bool, bool, bool]:
        telling = member.variables[name].kind not in ("hazard", "bool")
        return telling, name in member.failed.reads, name in member.moving

    return max(component.own, key=rank, default=None)


def member_paths(
    system: System, chooser: Chooser, stream: Stream, count: int, horizon: float
) -> list[RecordedPath]:
    """For each component: counts of the failed and of each action, and the first members."""
    met = decisions_met(system, chooser, stream, count, horizon)
    values = {name: met[name] for name in system.variables}
    for name, component in system.components.items():
        shape = met[component.index].shape
        if not component.member.failed.constant:
            values[f"count({name}.failed)"] = (
                np.broadcast_to(evaluate(component.member.failed, met), shape).sum(0) * 1.0
            )
        for position, action in chosen(system, component).items():
            values[f"count({name}.{action})"] = (met[component.choice] == position).sum(0) * 1.0
        for index in (
            range(min(component.size, DRAWN_MEMBERS))
            if (leading := leading_variable(component))
            else ()
        ):
            values[f"{name}[{index}].{own_name(leading or '')}"] = met[leading or ""][index]
    found, actions = [], list(system.actions)
    for path in range(count):
        rows = np.flatnonzero(met[REPLICATION] == path)
        time = met[ELAPSED][rows]
        events = [(float(t), actions[a]) for t, a in zip(time, met[_ACTION][rows], strict=True)]
        found.append(RecordedPath(time, {name: x[rows] for name, x in values.items()}, events, {}))
    return found
