"""Members that are seen, over their joint states: exactly, or on finer and finer grids."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ...compiler.coupled.figures import figures_from, leaks
from ...compiler.coupled.joint_policies import TablePolicy, groups_for_rules, ruled
from ...compiler.coupled.kinds import Widenings
from ...compiler.coupled.problem import CoupledProblem, Group
from ...compiler.coupled.recipe import EXACT_TOLERANCE
from ...compiler.coupled.separation import Inseparable
from ...compiler.ir.system import System
from ...compiler.ir.usage import can_recover
from ...dsl.diagnostics import TooLargeError
from ...solvers.coupled.joint import JointProcess, NoJointChoice
from ...solvers.coupled.multisets import largest_array, number_of
from ...solvers.coupled.operators import joint_pairs
from ...solvers.coupled.process import TooManyStates
from .extrapolation import error_after, step_to_limit
from .refinement import OBJECTIVE, Figures

MOST_WIDENINGS = 8
_MOST_PAIRS = 1e8  # of states and joint choices
_MOST_SWEPT = 5e6  # entries in one sweep
_MOST_RULED = 3e6  # members in all the joint states
_MOST_HELD = 4e7  # values, over a horizon
_NEGLIGIBLE = 1e-10


@contextmanager
def explained(system: System) -> Iterator[None]:
    try:
        yield
    except TooManyStates as error:
        raise TooLargeError(str(error)) from None
    except NoJointChoice:
        raise system.source.error(
            system.policy_span,
            f"policy `{system.policy}` has no allowed choice in some state of the members",
            "let the `when` of some action hold if the members are left alone",
        ) from None


def check_joint_size(problem: CoupledProblem, groups: list[Group]) -> None:
    """Before any joint state is made."""
    sizes = [number_of(len(members), kind.size) for kind, members in groups]
    states, periods = math.prod(sizes), problem.separation.periods or 1
    most = _MOST_SWEPT if problem.system.optimal else _MOST_RULED / problem.system.members
    if states > min(most, _MOST_HELD / periods):
        raise TooLargeError(
            f"its members have about 1e{len(str(states)) - 1} joint states"
            if states < 10**4000
            else "its members have too many joint states"
        )
    for (kind, members), size in zip(groups, sizes, strict=True):
        if (
            len(members) > 1
            and states // size * largest_array(len(members), kind.size, kind.size) > _MOST_SWEPT * 4
        ):
            raise TooLargeError(f"its members have {states:,} joint states")


@dataclass(frozen=True)
class JointAnswer:
    figures: Figures
    errors: Figures
    bound: float | None  # on the model's optimum
    problem: CoupledProblem
    joint: JointProcess
    policy: TablePolicy | None


def on_grid(
    system: System, cells: int, tol: float, widenings: Widenings, figures: bool = True
) -> JointAnswer:
    """Its errors are those of the solver alone. It widens the ranges as it needs to."""
    for _ in range(MOST_WIDENINGS):
        problem = CoupledProblem(system, cells, widenings=widenings)
        if not (system.optimal or problem.exact):
            raise TooLargeError("its members wear continuously")
        groups = problem.groups if system.optimal else groups_for_rules(problem)
        check_joint_size(problem, groups)
        if figures and not can_recover(system):
            problem = _with_figures(problem)
            groups = problem.groups if system.optimal else groups_for_rules(problem)
        process, policy = problem.process(groups), None
        if joint_pairs(process) * max((process.periods or 0) / 25, 1) > _MOST_PAIRS:
            raise TooLargeError("its members have too many joint choices")
        with explained(system):
            joint = JointProcess(process)
            if system.optimal:
                joint.optimise(EXACT_TOLERANCE)
                policy = TablePolicy(problem, joint)
            visits = joint.visits(
                policy.policies() if policy else itertools.repeat(ruled(problem, groups, joint))
            )
            by_group = list(
                zip(*[visits.members[operator] for operator in joint.operators], strict=True)
            )
            lost = {
                side: mass
                for side, mass in leaks(problem, groups, by_group).items()
                if mass > max(1e-4 * tol, _NEGLIGIBLE)
            }
            if not lost:
                found = figures_from(problem, groups, joint, visits)
                break
        widenings.update({side: widenings.get(side, 0) + 1 for side in lost})
    else:
        raise TooLargeError(f"`{next(iter(lost))[0]}` keeps leaving the range of its grid")
    scale = system.objective_scale
    objective, bound = scale * visits.objective, scale * joint.lower_bound if policy else None
    error = scale * visits.error + (0.0 if bound is None else abs(objective - bound))
    error = max(error, abs(objective) * (1e-3 * tol if any(map(_is_open, groups)) else 1e-12))
    errors = {
        name: abs(value) * min(error / (abs(objective) or 1), 1) + 1e-11
        for name, value in found.items()
    }
    return JointAnswer(
        found | {OBJECTIVE: objective},
        errors | {OBJECTIVE: error},
        bound and min(bound, objective),
        problem,
        joint,
        policy,
    )


def _is_open(group: Group) -> bool:
    return group.kind.open_ended


def _with_figures(problem: CoupledProblem) -> CoupledProblem:
    try:
        return CoupledProblem(
            problem.system, problem.cells, figures=True, widenings=problem.widenings
        )
    except Inseparable:  # they are then simulated
        return problem


def limit_of(values: list[float], cells: int, size: float) -> tuple[float, float]:
    """Where a figure goes on ever finer grids, and the error of that."""
    step = step_to_limit(values[-4:])
    return values[-1] + step * (values[-1] - values[-2]), max(
        error_after(values[-4:], step), 1.6 * size / cells**2
    )


def extrapolated(levels: list[JointAnswer]) -> JointAnswer:
    last, figures, errors = levels[-1], {}, {}
    step = step_to_limit([level.figures[OBJECTIVE] for level in levels[-4:]])
    for name in set.intersection(*[set(level.figures) for level in levels[-4:]]):
        values = [level.figures[name] for level in levels[-4:]]
        figures[name] = values[-1] + step * (values[-1] - values[-2])
        errors[name] = error_after(values, step) + last.errors[name]
    if not all(group.kind.exact for group in last.problem.groups):
        errors[OBJECTIVE] = max(
            errors[OBJECTIVE], 1.6 * abs(figures[OBJECTIVE]) / last.problem.cells**2
        )
    bound = None if last.bound is None else figures[OBJECTIVE] - 2.5 * errors[OBJECTIVE]
    return JointAnswer(figures, errors, bound, last.problem, last.joint, last.policy)
