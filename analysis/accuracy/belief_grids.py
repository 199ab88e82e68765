"""Solves a policy on beliefs on one grid at a time."""

from __future__ import annotations

import math
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from typing import Any

from ...compiler.belief.agent import FilteringAgent
from ...compiler.belief.lowering import BeliefLowering
from ...compiler.belief.observation import Observation
from ...compiler.belief.policies import Options, RulesOnBeliefs, VectorPolicy, on_grid
from ...compiler.belief.problem import BeliefProblem
from ...compiler.belief.solution import BeliefSolution
from ...compiler.binding.unrolling import WrittenOutAgent
from ...compiler.budget import OutOfTime, TimeLimit, WorkBudget, seconds_left, unmetered
from ...compiler.expressions.rows import subset
from ...compiler.grid.solution import GridSolution
from ...compiler.ir.rules import Agent
from ...compiler.ir.system import System
from ...dsl.diagnostics import TooLargeError
from ...solvers.belief.classes import lasting_classes
from ...solvers.belief.controller import Controller, follow
from ...solvers.belief.point_based import PointBased, improved
from ...solvers.belief.vectors import AlphaVectors
from .grids import FIRST_CELLS, Grids, written_out

Followed = tuple[Controller, float]

_MEMBER_CELLS = 64  # of the filter of a member under rules
_MOST_RESPANS = 12
_SETTLED, _MOST_FILTERED = 0.004, 800
_FIRST_GAP, _FIRST_WORK = 0.02, 1.5  # for a policy that only has to start a finer grid off


class BeliefGrids(Grids):
    lowering: BeliefLowering

    def _lowered(
        self, measures: Collection[str] | None, midpoint: bool, lazy: bool
    ) -> BeliefLowering:
        return BeliefLowering(self.system, measures, midpoint, lazy)

    def leaks(self, solution: GridSolution) -> dict[tuple[str, int], float]:
        """A reading past its range is still a reading, and little is lost by it."""
        readings = self.lowering.observation.readings
        leaks = super().leaks(solution).items()
        return {side: mass for side, mass in leaks if side[0] not in readings or mass > 0.002}


class RuleGrids(BeliefGrids):
    """The range of an argument that reads a belief is widened until it holds those that occur."""

    jitters = True  # a rule's threshold falls anywhere within a bin of a reading
    costed = True  # or else a grid is wanted only for its filter

    def _solution(self, cells: int) -> BeliefSolution:
        policy = RulesOnBeliefs(self.lowering.observation)
        for _ in range(_MOST_RESPANS):
            problem = self.lowering.on_grid(cells)
            # Pooling must fade as fast as the cells' own error, or refinement would not see it.
            nodes = max(cells**2 // 32, 1) * (16 if problem.visible.axes else 1)
            find = partial(self._followed, problem, policy, nodes)
            solution = BeliefSolution(problem, find)
            if not (spans := self._outgrown(policy, solution)):
                return solution
            self.lowering.respan(spans)
        raise TooLargeError("the arguments of its rules keep growing")

    def _followed(self, problem: BeliefProblem, policy: RulesOnBeliefs, nodes: int) -> Followed:
        met = follow(problem.process, on_grid(policy, problem), nodes, self.tol / 10)
        if self.costed and (name := _never_renewed(problem, met)):
            raise TooLargeError(f"the long-run cost depends on {name}, which is never renewed")
        return met, met.cost

    def _outgrown(
        self, policy: RulesOnBeliefs, solution: BeliefSolution
    ) -> dict[tuple[int, str], tuple[float, float]]:
        problem, met, found = solution.problem, solution.controller, {}
        if not self.lowering.spans:
            return {}
        often = (met.visits > 1e-3 * self.tol * met.visits.sum()) & ~problem.undecided[met.keys]
        seen = subset(problem.visible.values, met.keys[often])
        rules, arguments = policy.decide(seen, problem.hidden, met.beliefs[often])
        for (rule, name), (low, high) in self.lowering.spans.items():
            parameters = problem.observation.actions[rule].parameters
            place = [parameter.name for parameter in parameters].index(name)
            used, slack = arguments[rules == rule, place], 0.01 * (high - low)
            if len(used) and not low - slack <= used.min() <= used.max() <= high + slack:
                least, most = min(used.min(), low), max(used.max(), high)
                # A little to spare, but not across 0 or the ends of its domain.
                spare = 0.05 * (most - least) * (parameters[place].kind == "real")
                ends = [
                    e.value
                    for e in (parameters[place].low, parameters[place].high)
                    if e and e.constant
                ]
                floor = max([e for e in (least / 2, *ends) if e <= least], default=-math.inf)
                ceiling = min([e for e in (most / 2, *ends) if e >= most], default=math.inf)
                found[rule, name] = max(least - spare, floor), min(most + spare, ceiling)
        return found


def _never_renewed(problem: BeliefProblem, met: Controller) -> str:
    """In words, what is hidden and settles the long-run cost once and for all; or nothing."""
    if not (classes := lasting_classes(problem.process, met, problem.system.optimal)):
        return ""
    for name, values in problem.hidden.values.items():
        if name in problem.system.hidden and set(values[classes[0]]).isdisjoint(values[classes[1]]):
            return f"the hidden `{name}`"
    return "the hidden state"


def agent_for_rules(system: System) -> FilteringAgent:
    observation = Observation(system)
    return FilteringAgent(observation, RulesOnBeliefs(observation), partial(_filter_grid, system))


def _filter_grid(system: System) -> BeliefProblem:
    """The first on which the policy's cost has settled, or the last that is quick to simulate."""
    grids = RuleGrids(system, (), "spread", 1e-3)
    grids.costed = False
    grids.lowering.fineness = 1.0  # the filter interpolates between bins
    solution, change = grids.fitted(FIRST_CELLS, thorough=False), math.inf
    while isinstance(problem := solution.problem, BeliefProblem) and not grids.lowering.exact:
        cells = problem.builder.cells
        if change <= _SETTLED * abs(solution.objective) and cells > 2 * FIRST_CELLS:
            break
        size = problem.hidden.count * 2 ** len(problem.hidden.axes)
        work = grids.work[cells] ** 2 / grids.work.get(cells // 2, math.inf)
        finer = None
        if cells == FIRST_CELLS or (size <= _MOST_FILTERED and work <= _FIRST_WORK):
            with suppress(OutOfTime), TimeLimit(0.4 * seconds_left()):
                finer = grids.solve(2 * cells)
        if finer is None:
            if change > 4 * _SETTLED * abs(solution.objective):
                problem.caveat = (
                    f"The simulated policy's filter has {cells} cells. That is coarse for this "
                    "model, so an exact filter may cost more or less than the error says."
                )
            break
        solution, change = finer, abs(finer.objective - solution.objective)
    assert isinstance(problem, BeliefProblem)
    return problem


def agent_for_vectors(policy: VectorPolicy) -> FilteringAgent:
    """With a filter on the policy's own grid."""
    lowering = BeliefLowering(
        policy.observation.system, (), lazy=True, observation=policy.observation
    )
    lowering.refit(policy.fitting)
    return FilteringAgent(policy.observation, policy, partial(lowering.on_grid, policy.cells))


class OptimalGrids(BeliefGrids):
    """The first grids, and any in `gaps`, get a bound. The others improve the last policy."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.gaps: dict[int, float] = {}  # by cells
        self.most_work = math.inf  # for the bound on one of those
        self.policies: dict[int, VectorPolicy] = {}
        self.solvers: dict[int, PointBased] = {}
        self._problems: dict[int, BeliefProblem] = {}

    def problem(self, cells: int) -> BeliefProblem:
        problem = self.lowering.on_grid(cells)
        if not Options.of(problem).reads_belief:
            problem.refuse_faults()
        return problem

    def _solution(self, cells: int) -> BeliefSolution:
        problem, coarser = self.problem(cells), self.policies.get(cells // 2)
        if cells <= FIRST_CELLS or cells in self.gaps or coarser is None:
            return BeliefSolution(problem, lambda: self._bounded(problem))
        return BeliefSolution(problem, lambda: self._improved(problem, coarser))

    def _bounded(self, problem: BeliefProblem) -> Followed:
        cells = problem.builder.cells
        with WorkBudget() as budget:
            solver = PointBased(problem.process, Options.of(problem).guard(problem))
            gap = self.gaps.get(cells, _FIRST_GAP)
            most = self.most_work if cells in self.gaps else _FIRST_WORK
            while solver.rounds < 2 or (
                solver.gap > gap and not solver.stalled and budget.work < most
            ):
                solver.step(min(gap, 0.004))
        followed = self._followed(problem, solver.vectors)
        self.solvers[cells], self._problems[cells] = solver, problem
        return followed

    def tightened(self, cells: int, gap: float, nodes: int) -> BeliefSolution:
        """After one more round on a grid that has a bound."""
        solver, problem = self.solvers[cells], self._problems[cells]

        def find() -> Followed:
            if solver.gap > gap and not solver.stalled:
                solver.step(gap)
            return self._followed(problem, solver.vectors, nodes)

        return BeliefSolution(problem, find)

    def _improved(self, problem: BeliefProblem, coarser: VectorPolicy) -> Followed:
        process, guard = problem.process, Options.of(problem).guard(problem)
        met = follow(process, on_grid(coarser, problem), 32, math.inf)
        vectors = improved(process, coarser.on(problem), met, guard, self.tol / 4)
        return self._followed(problem, vectors)

    def _followed(self, problem: BeliefProblem, vectors: AlphaVectors, nodes: int = 0) -> Followed:
        cells, options = problem.builder.cells, Options.of(problem)
        policy = vectors.policy(problem.process, options.guard(problem))
        tol = 1e-7 if self.lowering.exact else 1e-3
        met = follow(problem.process, policy, nodes or min(4 * cells, 256), tol)
        if name := _never_renewed(problem, met):
            raise self.system.source.error(
                self.system.policy_span,
                f"nothing renews {name}, so in the long run it is learnt for nothing, and no "
                "policy for learning it is best",
                "minimize a discounted cost or one over a horizon, or let an action `renew` it",
            )
        self.policies[cells] = VectorPolicy(
            problem.observation,
            problem.visible,
            problem.hidden,
            options,
            vectors,
            cells,
            self.lowering.fitting,
        )
        plain = self.lowering.exact or options.reads_belief
        return met, met.cost if plain else vectors.unpooled(problem.process, met)


def agent_for_members(system: System) -> Agent:
    """For rules on the beliefs about components: a filter for each member, or else one for all."""
    from ...compiler.coupled.agent import BeliefRules, MemberAgent
    from ...compiler.coupled.problem import CoupledProblem
    from ...compiler.coupled.separation import Inseparable

    try:
        with unmetered():
            return MemberAgent(BeliefRules(CoupledProblem(system, _MEMBER_CELLS, costs=False)))
    except Inseparable as cause:
        with written_out(system, str(cause)) as unrolling:
            return WrittenOutAgent(unrolling, agent_for_rules(unrolling.system()))
