"""A policy for members, with the filters that a simulation needs to run it on the true state."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..belief.agent import UnitBeliefs
from ..belief.estimates import Estimates
from ..budget import claim_memory
from ..expressions.aggregates import SUM, aggregates_in
from ..expressions.expr import Expr, node, rewriter
from ..ir.beliefs import ESTIMATES, MEAN, SEEN, with_decisions
from ..ir.rules import Agent, state_count
from ..ir.serving import MemberRules, States, as_arguments, choice_columns
from ..ir.system import ELAPSED, Statement
from .hidden_kinds import HiddenKind
from .kinds import Positions, SeenKind
from .problem import CoupledProblem, Group
from .separation import Inseparable, SystemChoice


class Decided(NamedTuple):
    actions: np.ndarray
    arguments: np.ndarray
    excess: Any = 0.0


class MemberPolicy(ABC):
    problem: CoupledProblem
    baseline: float | None = None  # where its decisions carry their excess

    @abstractmethod
    def decide(self, states: States, positions: list[Positions], limited: bool = True) -> Decided:
        """`positions` are those of each group, member by member.

        Unless `limited`, it decides as if the limits on the members' choices were lifted this once.
        """

    def decided(self, options: np.ndarray, choices: States, excess: Any = 0.0) -> Decided:
        system, every = self.problem.system, self.problem.options
        arguments = np.zeros((len(every), max(len(option.arguments) for option in every)))
        for row, option in zip(arguments, every, strict=True):
            row[: len(option.arguments)] = option.arguments
        actions = np.array([list(system.actions).index(option.action.name) for option in every])
        return Decided(actions[options], as_arguments(system, arguments[options], choices), excess)

    def periods(self, states: States) -> np.ndarray:
        """The period that each state is in: 0 without a horizon."""
        count, periods = state_count(states), self.problem.separation.periods
        if not periods:
            return np.zeros(count, np.intp)
        passed = np.rint(states[ELAPSED] / self.problem.options[0].duration)
        return np.broadcast_to(np.clip(passed, 0, periods - 1), count).astype(np.intp)


def options_of(problem: CoupledProblem, decided: Decided) -> np.ndarray:
    found, names = np.zeros(len(decided.actions), np.intp), list(problem.system.actions)
    for number, option in enumerate(problem.options):
        same = (decided.arguments[:, : len(option.arguments)] == option.arguments).all(1)
        found[same & (decided.actions == names.index(option.action.name))] = number
    return found


def choices_of(
    problem: CoupledProblem, group: Group, option: SystemChoice, decided: Decided
) -> np.ndarray:
    """Members by states: the place of each one's choice among those of the option."""
    unit = group.kind.unit
    own = next(
        columns for c, columns in choice_columns(problem.system) if c.name == unit.component.name
    )
    return unit.places(option, decided.arguments.T[own][group.members])


def rows_of(group: Group, states: States) -> dict[str, np.ndarray]:
    """A row for each member of the group in each state."""
    names = group.kind.unit.component.columns
    own = slice(None) if len(group.members) == group.kind.unit.component.size else group.members
    return {name: states[name][own].ravel() for name in names if name in states}


class MemberAgent(Agent):
    def __init__(self, policy: MemberPolicy) -> None:
        self.policy, self.problem = policy, policy.problem

    @property
    def size(self) -> int:
        groups = self.problem.groups
        return sum(
            len(g.members) * g.kind.problem.hidden.count
            for g in groups
            if isinstance(g.kind, HiddenKind)
        )

    @property
    def caveats(self) -> list[str]:
        return []

    def renewed_by(self, statement: Statement) -> bool:
        return False

    def begin(self, count: int) -> MemberMemory:
        claim_memory(48.0 * count * self.size, "the beliefs of its simulated members")
        return MemberMemory(self.policy, count)


class MemberMemory:
    def __init__(self, policy: MemberPolicy, count: int) -> None:
        self.policy, self._count, self.excess = policy, count, 0.0
        self.filters = {
            group.kind: UnitBeliefs(
                group.kind.problem, group.kind.filter, count * len(group.members)
            )
            for group in policy.problem.groups
            if isinstance(group.kind, HiddenKind)
        }

    def estimates(self, units: np.ndarray) -> dict[str, np.ndarray]:
        return {}

    def of(self, unit: int) -> object:
        return None

    def restore(self, units: np.ndarray, known: Any) -> None:
        raise AssertionError("systems of components are not simulated in cycles")

    def ids(self, group: Group, units: np.ndarray) -> np.ndarray:
        return (self._count * np.arange(len(group.members))[:, None] + units).ravel()

    def observe(self, states: States) -> list[Positions]:
        found, units = [], states[Agent.UNIT]
        for group in self.policy.problem.groups:
            kind, rows = group.kind, rows_of(group, states)
            if isinstance(kind, SeenKind):
                found.append(kind.locate(rows, len(group.members) * len(units)))
                continue
            assert isinstance(kind, HiddenKind)
            known, ids = self.filters[kind], self.ids(group, units)
            known.observe(ids, rows | {ELAPSED: np.tile(states[ELAPSED], len(group.members))})
            found.append(Positions(known.keys[ids], known.beliefs[ids]))
        return found

    def __call__(self, states: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        problem = self.policy.problem
        decided = self.policy.decide(states, self.observe(states))
        self.excess, options = decided.excess, options_of(problem, decided)
        for group in problem.groups:
            if isinstance(kind := group.kind, HiddenKind):
                actions = np.zeros((len(group.members), len(options)), np.intp)
                for number, option in enumerate(problem.options):
                    own = np.take(
                        kind.unit.actions[option, None], choices_of(problem, group, option, decided)
                    )
                    actions = np.where(options == number, own, actions)
                self.filters[kind].record(
                    self.ids(group, states[Agent.UNIT]), (actions.ravel(), actions.ravel(), 0.0)
                )
        return decided.actions, decided.arguments


class BeliefRules(MemberPolicy):
    """Rules that read what is known of each member."""

    def __init__(self, problem: CoupledProblem) -> None:
        self.problem, system = problem, problem.system
        self._estimates = {name: Estimates(f"estimate of {name}") for name in system.components}
        self._named = rewriter(self._name)
        self._rules = MemberRules(with_decisions(system, self._named))

    def _name(self, expr: Expr) -> Expr | None:
        if expr.op == SEEN:
            return expr.args[0]
        if expr.op not in ESTIMATES:
            return None
        if expr.op == MEAN and (inner := expr.args[0]).op == SUM:
            return self._named(inner.value.over(SUM, node(MEAN, inner.args)))
        owners = [
            n for n, c in self.problem.system.components.items() if expr.reads.intersection(c.own)
        ]
        if (
            len(owners) != 1
            or any(aggregates_in(expr))
            or expr.reads & self.problem.system.hidden & self.problem.system.variables.keys()
        ):
            raise Inseparable("a rule reads a belief about several members at once")
        return self._estimates[owners[0]].rewritten(expr)

    def decide(self, states: States, positions: list[Positions], limited: bool = True) -> Decided:
        system, count, columns = self.problem.system, state_count(states), dict[str, np.ndarray]()
        for group, (_, beliefs) in zip(self.problem.groups, positions, strict=True):
            assert isinstance(group.kind, HiddenKind) and beliefs is not None
            component = group.kind.unit.component
            seen = {
                n: np.tile(states[n], len(group.members)) for n in system.variables if n in states
            }
            seen = {
                n: x for n, x in (seen | rows_of(group, states)).items() if n not in system.hidden
            }
            known = self._estimates[component.name].added(
                seen, group.kind.problem.hidden.values, beliefs
            )
            for name in known.keys() - seen.keys():
                column = columns.setdefault(name, np.zeros((component.size, count)))
                column[group.members] = known[name].reshape(-1, count)
        actions, arguments, unlimited = self._rules.decide({**states, **columns})
        return Decided(actions, arguments if limited else unlimited)
