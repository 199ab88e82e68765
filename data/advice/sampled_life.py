"""Remaining life by simulation, for a way of failing that has no formula."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...compiler.budget import WorkBudget
from ...compiler.expressions.evaluation import evaluate
from ...compiler.expressions.expr import TRUE, const
from ...compiler.expressions.rows import distinct
from ...compiler.ir.rules import rule_chooser
from ...compiler.ir.system import (
    ELAPSED,
    Action,
    Assign,
    Cost,
    Rule,
    Run,
    Statement,
    Stop,
    System,
    targets,
)
from ...compiler.ir.usage import expressions
from ...dsl.diagnostics import CbmError
from ...simulator.randomness import Stream
from ...simulator.replications import REPLICATION, fresh_replications, select, size
from ...simulator.stepper import Stepper

_ALL_PATHS, _FEWEST_PATHS, _MOST_PATHS = 1_000_000, 4_000, 40_000
_CLASSES = (250, 100, 50, 25, 15, 10)
_MOST_WORK = 5e-4  # for each path
_LONGEST_LIFE = 1e6  # intervals between inspections


class SampledLife:
    """Units in nearly the same state share one set of paths, so any fleet takes a bounded time.

    A life longer than `longest` counts as infinite.
    """

    def __init__(
        self,
        system: System,
        fleet: Mapping[str, np.ndarray],
        longest: float,
        seed: int,
        paths: int = _MOST_PATHS,
    ) -> None:
        self._system, self._longest, self._seed = left_alone(system, longest), longest, seed
        reads = frozenset().union(*(expr.reads for expr in expressions(self._system)))
        self._variables = [v for name, v in system.variables.items() if name in reads]
        working = self._working(fleet)
        self._spans = {
            v.name: np.abs(fleet[v.name][working] - v.start).max(initial=0) or 1.0
            for v in self._variables
        }
        for self._classes in _CLASSES:
            groups = sum(1 for _ in self._groups(fleet))
            if groups * _FEWEST_PATHS <= _ALL_PATHS * 1.1:
                break
        else:
            raise CbmError("the units are in too many different states to simulate each of them")
        self._paths = paths_each(groups + 1, min(_FEWEST_PATHS, paths), paths)
        self._lives: dict[tuple[float, ...], np.ndarray] = {}

    def accuracy(self) -> str:
        return sampling_accuracy(self._paths)

    def sharing(self) -> str:
        return (
            f"Units whose readings differ by less than 1/{self._classes} of the fleet's range may "
            "share their figures."
        )

    def reliability(self, values: Mapping[str, np.ndarray], duration: np.ndarray) -> np.ndarray:
        answer = np.zeros(len(duration))
        for rows, lives in self._samples(values):
            answer[rows] = 1 - np.searchsorted(lives, duration[rows], "right") / len(lives)
        return answer

    def quantile(self, values: Mapping[str, np.ndarray], probability: float) -> np.ndarray:
        answer = np.zeros(len(self._working(values)))
        for rows, lives in self._samples(values):
            answer[rows] = lives[int(probability * len(lives))]
        return answer

    def _working(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        return evaluate(self._system.failed, values) == 0

    def _groups(
        self, values: Mapping[str, np.ndarray]
    ) -> Iterator[tuple[tuple[float, ...], np.ndarray]]:
        """Each class of working units, and its rows."""
        working = np.flatnonzero(self._working(values))
        keys = [
            values[v.name][working]
            if v.discrete
            else np.ceil((values[v.name][working] - v.start) / self._spans[v.name] * self._classes)
            for v in self._variables
        ]
        firsts, place = distinct(keys, len(working))
        members = np.split(working[np.argsort(place, kind="stable")], np.bincount(place).cumsum())
        for first, rows in zip(firsts, members, strict=False):
            yield tuple(float(key[first]) for key in keys), rows

    def _samples(self, values: Mapping[str, np.ndarray]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for key, rows in self._groups(values):
            if key not in self._lives:
                state = {v.name: float(values[v.name][rows[0]]) for v in self._variables}
                self._lives[key] = self._simulate(state)
            yield rows, self._lives[key]

    def _simulate(self, state: Mapping[str, float]) -> np.ndarray:
        """Sorted lives."""
        return np.sort(lives_from(self._system, state, self._paths, self._longest, self._seed))


def paths_each(count: int, fewest: int, most: int = _MOST_PATHS) -> int:
    """For each of `count` units, or classes of them, that share the paths of one work list."""
    return int(np.clip(_ALL_PATHS // count, fewest, most))


def sampling_accuracy(paths: int) -> str:
    return (
        f"Remaining life is simulated, with {paths:,} paths for a unit: a chance is "
        f"within {1 / math.sqrt(paths):.1%} at 95% confidence."
    )


def lives_from(
    system: System, starts: Mapping[str, Any], paths: int, longest: float, seed: int
) -> np.ndarray:
    """Of a system that is `left_alone`. A start is one value, or one for each path."""
    stepper = Stepper(system, rule_chooser(system), Stream(seed))
    stepper.open(paths)
    states = fresh_replications(system, paths)
    states |= {name: np.full(paths, value, float) for name, value in starts.items()}
    lives = np.full(paths, np.inf)
    with WorkBudget(_MOST_WORK * paths) as budget:
        while True:
            failed = np.broadcast_to(evaluate(system.failed, states) != 0, size(states))
            lives[states[REPLICATION][failed]] = states[ELAPSED][failed]
            states = select(states, np.flatnonzero(~failed & (states[ELAPSED] < longest)))
            if not size(states):
                break
            states = stepper.step(states)
    if budget.exhausted:
        raise CbmError("the simulation of a unit's life does not come to an end")
    return np.where(lives < longest, lives, np.inf)


def longest_life(until: np.ndarray) -> float:
    """Past which a simulated life counts as infinite, given the times to the next inspections."""
    return _LONGEST_LIFE * (np.nan_to_num(until).max() or _LONGEST_LIFE)


def left_alone(system: System, longest: float) -> System:
    """The system under a policy of doing nothing.

    Where nothing that moves in a run brings failure, that means the action which only waits.
    """
    span = system.policy_span
    body: tuple[Statement, ...] = (Run(TRUE, span, const(longest), system.failed),)
    if system.failed.reads.isdisjoint(system.moving):
        bodies = {_waiting(system, action) for action in system.actions.values()} - {()}
        if len(bodies) != 1:
            raise CbmError(
                "this model's failure does not come from a run, and it has no one action that "
                "only runs and then settles what has become of the unit"
            )
        (body,) = bodies
    return replace(
        system,
        running_costs=(),
        actions={"wait": Action("wait", (), TRUE, body, span)},
        rules=(Rule(TRUE, "wait", (), span),),
        discount_rate=0.0,
        horizon=math.inf,
        opening=(),
        at_end=(),
    )


def _waiting(system: System, action: Action) -> tuple[Statement, ...]:
    """Its statements, if it puts nothing back and may bring failure once it has run."""
    body = tuple(s for s in action.body if not isinstance(s, Cost | Stop))
    begun = next((i for i, s in enumerate(body) if isinstance(s, Run)), None)
    if action.parameters or begun is None:
        return ()
    before, after = (
        {name for s in part for name in targets(s)} for part in (body[:begun], body[begun:])
    )
    restores = any(
        name in system.failed.reads and value is const(system.variables[name].start)
        for s in body
        if isinstance(s, Assign)
        for name, value in s.values
    )
    harms = before.isdisjoint(system.failed.reads) and not after.isdisjoint(system.failed.reads)
    return body if harms and not restores else ()
