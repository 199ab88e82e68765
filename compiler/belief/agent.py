"""A policy with its filter, which a simulation can run on the true state."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...solvers.belief.process import groups
from ..budget import claim_memory, unmetered
from ..expressions.expr import TRUE
from ..expressions.rows import subset
from ..ir.rules import Agent
from ..ir.system import ELAPSED, Assign, Statement
from .filter import Filter, Update
from .observation import DURATION, Observation
from .policies import Decider
from .problem import BeliefProblem


class FilteringAgent(Agent):
    """It reads the true state only through `Observation.seen`. `build` gives its filter's grid."""

    def __init__(
        self, observation: Observation, policy: Decider, build: Callable[[], BeliefProblem]
    ) -> None:
        self.policy, self._build = policy, build
        names = list(observation.system.actions)
        self.action_of = np.array([names.index(action.name) for action in observation.actions])

    @cached_property
    def problem(self) -> BeliefProblem:
        with unmetered():  # it says nothing of the work that more samples would take
            return self._build()

    @cached_property
    def filter(self) -> Filter:
        return Filter(self.problem)

    @property
    def size(self) -> int:
        return self.problem.hidden.count

    @property
    def caveats(self) -> list[str]:
        return [self.problem.caveat] if self.problem.caveat else []

    def renewed_by(self, statement: Statement) -> bool:
        system = self.problem.system
        if DURATION in self.filter.readings.values or not isinstance(statement, Assign):
            return False
        reset = {name for name, value in statement.values if value.constant}
        return statement.when is TRUE and reset >= system.hidden & self.problem.hidden.values.keys()

    def begin(self, count: int) -> Memory:
        claim_memory(48.0 * count * self.size, "the beliefs of its simulated units")
        return Memory(self, count)


class UnitBeliefs:
    """The belief of each unit at its last decision, and what it then saw and chose."""

    def __init__(self, problem: BeliefProblem, filter: Filter, count: int) -> None:
        self._problem, self._filter, self._begun = problem, filter, np.zeros(count, bool)
        self.beliefs, self.keys = np.empty((count, problem.hidden.count)), np.zeros(count, np.intp)
        self._choices = np.zeros(count, np.intp), np.zeros(count, np.intp), np.zeros(count)
        self._last = {name: np.zeros(count) for name in (*filter.readings.values, ELAPSED)}
        self._assumed = False
        self._columns = [self._begun, self.beliefs, self.keys, *self._choices, *self._last.values()]

    def estimates(self, units: np.ndarray) -> dict[str, np.ndarray]:
        problem = self._problem
        names = [name for name in problem.system.variables if name in problem.hidden.values]
        return {name: problem.hidden.estimate(name, self.beliefs[units]) for name in names}

    def of(self, unit: int) -> object:
        return [column[unit].copy() for column in self._columns]

    def restore(self, units: np.ndarray, known: Any) -> None:
        for column, value in zip(self._columns, known, strict=True):
            column[units] = value

    def assume(self, units: np.ndarray, keys: np.ndarray, beliefs: np.ndarray) -> None:
        """Gives units the beliefs of their first decision."""
        self.keys[units], self.beliefs[units], self._assumed = keys, beliefs, True

    def observe(self, units: np.ndarray, states: Mapping[str, np.ndarray]) -> dict[str, Any]:
        """Takes in what is seen at a decision, and returns that."""
        seen = self._problem.observation.seen(states)
        seen[DURATION] = seen[ELAPSED] - self._last[ELAPSED][units]
        for begun, rows in groups(1 * self._begun[units]):
            ids, own = units[rows], subset(seen, rows)
            if begun or not self._assumed:
                found = self._updated(ids, own) if begun else self._filter.start(own, len(ids))
                self.keys[ids], self.beliefs[ids] = found.keys, found.beliefs
        for name, last in self._last.items():
            last[units] = seen[name]
        self._begun[units] = True
        return seen

    def record(self, units: np.ndarray, choices: tuple[Any, ...]) -> None:
        """`choices` are as `choices_for` gives them."""
        for column, values in zip(self._choices, choices, strict=True):
            column[units] = values

    def _updated(self, ids: np.ndarray, seen: Mapping[str, Any]) -> Update:
        unchanged = {n: seen[n] == last[ids] for n, last in self._last.items() if n != DURATION}
        choices = tuple(column[ids] for column in self._choices)
        return self._filter.update(self.keys[ids], self.beliefs[ids], choices, seen, unchanged)


class Memory(UnitBeliefs):
    excess = 0.0

    def __init__(self, agent: FilteringAgent, count: int) -> None:
        super().__init__(agent.problem, agent.filter, count)
        self._agent = agent

    def __call__(self, states: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        agent, problem, units = self._agent, self._agent.problem, states[Agent.UNIT]
        seen = self.observe(units, states)
        offers, arguments = agent.policy.decide(seen, problem.hidden, self.beliefs[units])
        self.record(units, problem.choices_for(self.keys[units], offers, arguments, seen))
        return agent.action_of[offers], arguments
