"""Policies from the values of the members' joint states."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cache, cached_property, reduce

import numpy as np

from ...solvers.belief.process import groups as grouped
from ...solvers.coupled.joint import JointPolicy, JointProcess
from ...solvers.coupled.multisets import multisets, position
from ..budget import spend
from ..expressions.aggregates import aggregates_in
from ..expressions.evaluation import evaluate
from ..expressions.rows import distinct
from ..ir.serving import Limits, MemberRules, States
from ..ir.system import ELAPSED, NOT_CHOSEN
from .agent import Decided, MemberPolicy, choices_of, options_of
from .hidden_kinds import distinct_positions
from .kinds import Positions, SeenKind
from .problem import CoupledProblem, Group, Outlay
from .separation import SystemChoice

_AT_ONCE = 400_000  # entries


def blank_choices(problem: CoupledProblem, count: int) -> dict[str, np.ndarray]:
    components = problem.system.components.values()
    return {c.choice: np.full((c.size, count), 1.0 * NOT_CHOSEN) for c in components}


class TablePolicy(MemberPolicy):
    """For members that are seen. Of like members in one state, the first are worked on."""

    def __init__(self, problem: CoupledProblem, joint: JointProcess) -> None:
        self.problem, self.joint = problem, joint
        self._table = cache(self._tabled)

    @cached_property
    def _unlimited(self) -> JointProcess:
        free = JointProcess(self.joint.process.without_limits())
        free.values = self.joint.values
        return free

    def _tabled(self, period: int, limited: bool) -> tuple[JointProcess, JointPolicy]:
        joint = self.joint if limited else self._unlimited
        return joint, joint.policy(period)

    def policies(self) -> Iterator[JointPolicy]:
        return (self._table(period, True)[1] for period in range(self.joint.process.periods or 1))

    def decide(self, states: States, positions: list[Positions], limited: bool = True) -> Decided:
        problem, periods = self.problem, self.periods(states)
        own = [
            p.keys.reshape(len(g.members), -1).T
            for g, p in zip(problem.groups, positions, strict=True)
        ]
        where = np.ravel_multi_index(tuple(map(position, own)), self.joint.shape)
        spend("look-up", 3 * len(periods) * problem.system.members)
        options, choices = np.zeros(len(periods), np.intp), blank_choices(problem, len(periods))
        for period, now in grouped(periods):
            joint, table = self._table(period, limited)
            options[now] = table.steps[where[now]]
            for number, some in grouped(options[now]):
                rows, operator = now[some], joint.operators[number]
                pairs = np.unravel_index(table.pairs[where[rows]], operator.pairs)
                for group, counted, pair, held in zip(
                    problem.groups, operator.groups, pairs, own, strict=True
                ):
                    choice, state = np.divmod(counted.members[pair], counted.size)
                    choice = np.take_along_axis(
                        choice, np.argsort(state * counted.choices - choice, 1), 1
                    )
                    members, unit = (
                        group.members[np.argsort(held[rows], 1, "stable")],
                        group.kind.unit,
                    )
                    choices[unit.component.choice][members, rows[:, None]] = np.take(
                        unit.choices(problem.options[number]), choice
                    )
        return self.decided(options, choices)


def groups_for_rules(problem: CoupledProblem) -> list[Group]:
    """Like members can be counted, unless their index may decide which of them is served."""
    system, found = problem.system, []
    queued = {
        n for a in system.actions.values() for c in Limits(system, a).conditions for n in c.reads
    }
    for kind, members in problem.groups:
        component = kind.unit.component
        fair = component.choice not in queued
        priority = component.priority
        if (
            not fair
            and priority
            and len(members) == component.size
            and not any(aggregates_in(priority))
        ):
            assert isinstance(kind, SeenKind)
            known = {n: v.start for n, v in component.member.variables.items()} | dict(
                kind.table.values
            )
            fair = len(np.unique(np.round(1.0 * evaluate(priority, known), 9))) == kind.size
        found += (
            [Group(kind, members)]
            if fair
            else [Group(kind, members[i : i + 1]) for i in range(len(members))]
        )
    return found


def ruled(problem: CoupledProblem, groups: Sequence[Group], joint: JointProcess) -> JointPolicy:
    """What the system's rules do in every joint state."""
    system, places = problem.system, np.unravel_index(np.arange(joint.size), joint.shape)
    states: dict[str, np.ndarray] = {ELAPSED: np.zeros(joint.size)}
    for component in system.components.values():
        shape = component.size, joint.size
        states |= {n: np.full(shape, component.member.variables[n].start) for n in component.own}
        states[component.index] = np.broadcast_to(np.arange(1.0 * shape[0])[:, None], shape)
    held = [
        multisets(len(g.members), g.kind.size)[place].T
        for g, place in zip(groups, places, strict=True)
    ]
    for (kind, members), own in zip(groups, held, strict=True):
        assert isinstance(kind, SeenKind)
        for name in kind.table.values.keys() & states.keys():
            states[name][members] = kind.table.values[name][own]
    decided = Decided(*MemberRules(system)(states))
    options, pairs = options_of(problem, decided), np.zeros(joint.size, np.intp)
    for number, rows in grouped(options):
        operator, option = joint.operators[number], problem.options[number]
        each = [
            counted.holding(
                (choices_of(problem, group, option, decided) * counted.size + own)[:, rows].T
            )
            for group, counted, own in zip(groups, operator.groups, held, strict=True)
        ]
        pairs[rows] = np.ravel_multi_index(each, operator.pairs)
    return JointPolicy(options, pairs)


def contracted(values: np.ndarray, weights: Sequence[np.ndarray]) -> np.ndarray:
    """The mean of `values` for each joint choice. Weights are by case, choice and entry."""
    count, choices, size = weights[0].shape
    found = np.empty((count, math.prod(own.shape[1] for own in weights)))
    spend("product", count * choices * values.size / 2)
    spend(
        "sweep",
        count * (choices * values.size / size / 5 + 20 * found.shape[1] / choices),
        len(weights),
    )
    chunk = max(_AT_ONCE * size // (choices * values.size), 8)
    for first in range(0, count, chunk):
        own = [each[first : first + chunk].astype(values.dtype) for each in weights]
        work = own[0].reshape(-1, size) @ values.reshape(size, -1)
        done = choices
        for each in own[1:]:
            work = work.reshape(len(each), done, each.shape[2], -1)
            work = (
                work[..., 0] @ each.swapaxes(1, 2) if work.shape[3] == 1 else each[:, None] @ work
            )
            done *= each.shape[1]
        found[first : first + chunk] = work.reshape(len(own[0]), -1)
    return found


class LookAhead(MemberPolicy):
    """Takes the best joint choice from the true beliefs, with the values of the points after it."""

    def __init__(self, problem: CoupledProblem, joint: JointProcess) -> None:
        self.problem, self.joint = problem, joint
        self._singly = problem.singly
        self._group_of = [g for g, group in enumerate(problem.groups) for _ in group.members]
        self.baseline = joint.start_rate if problem.exact else None

    def _values(self, period: int) -> np.ndarray:
        return self.joint.values[min(period, len(self.joint.values) - 1)]

    def _scores(
        self,
        option: SystemChoice,
        outlays: list[Outlay],
        rows: list[np.ndarray],
        period: int,
        limited: bool,
    ) -> np.ndarray:
        """Cases by joint choices. `rows` gives each member's place in the outlay of its group."""
        problem, own = self.problem, [outlays[group] for group in self._group_of]

        def by_case(tables: Sequence[np.ndarray]) -> list[np.ndarray]:
            return [table[:, row].swapaxes(0, 1) for table, row in zip(tables, rows, strict=True)]

        moves = [o.step.moves.toarray().reshape(*o.step.costs.shape, -1) for o in outlays]
        discount = math.exp(-problem.system.discount_rate * option.duration)
        found = discount * contracted(
            self._values(period + 1), by_case([moves[g] for g in self._group_of])
        )
        costs = by_case([outlay.step.costs for outlay in own])
        found += reduce(lambda a, b: (a[:, :, None] + b[:, None]).reshape(len(a), -1), costs)
        for place, term in enumerate(option.terms):
            if problem.counts(term) and (limited or not problem.limits_choices(term)):
                totals = reduce(lambda a, b: a[..., None, :] + b, [o.patterns[place] for o in own])
                table = problem.price(term, np.moveaxis(totals, -1, 0))
                found += contracted(table, by_case([outlay.chances[place] for outlay in own]))
        return found + problem.fixed(option)

    def _best(
        self,
        outlays: list[list[Outlay]],
        now: list[np.ndarray],
        rows: list[np.ndarray],
        period: int,
        limited: bool = True,
    ) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
        """The option, each member's choice in it, and the excess."""
        problem = self.problem
        here = contracted(
            self._values(period),
            [now[g][row, None] for g, row in zip(self._group_of, rows, strict=True)],
        )
        scores = [
            self._scores(o, own, rows, period, limited) - here
            for o, own in zip(problem.options, outlays, strict=True)
        ]
        least = np.array([own.min(1) for own in scores])
        options = (least / [[operator.time] for operator in self.joint.operators]).argmin(0)
        choices = np.zeros((len(rows), len(options)), np.intp)
        for number, cases in grouped(options):
            shape = [len(outlays[number][group].step.costs) for group in self._group_of]
            choices[:, cases] = np.unravel_index(scores[number][cases].argmin(1), shape)
        return options, list(choices), least[options, np.arange(len(options))]

    def decide(self, states: States, positions: list[Positions], limited: bool = True) -> Decided:
        problem, periods = self.problem, self.periods(states)
        known = [distinct_positions(own) for own in positions]
        kinds = [group.kind for group in problem.groups]
        outlays = [
            [problem.outlay(kind, o, own) for kind, (own, _) in zip(kinds, known, strict=True)]
            for o in problem.options
        ]
        now = [kind.weights(own).toarray() for kind, (own, _) in zip(kinds, known, strict=True)]
        places = [row for _, place in known for row in place.reshape(-1, len(periods))]
        options, excess = np.zeros(len(periods), np.intp), np.zeros(len(periods))
        choices = blank_choices(problem, len(periods))
        for period, cases in grouped(periods):
            first, back = distinct([place[cases] for place in places], len(cases))
            taken, given, over = self._best(
                outlays, now, [place[cases[first]] for place in places], period, limited
            )
            options[cases], excess[cases] = taken[back], over[back]
            for (kind, members), own in zip(self._singly, given, strict=True):
                for number, some in grouped(taken[back]):
                    offered = kind.unit.choices(problem.options[number])
                    choices[kind.unit.component.choice][members[0], cases[some]] = np.take(
                        offered, own[back][some]
                    )
        return self.decided(options, choices, excess)

    def visits(self, paths: int, seed: int) -> list[list[np.ndarray]]:
        """For each group and option, the choices by states that the finite process itself meets."""
        problem, process, random = self.problem, self.joint.process, np.random.default_rng(seed)
        outlays = [problem.outlays(option, problem.groups) for option in problem.options]
        found = [
            [np.zeros(own[g].step.costs.shape) for own in outlays]
            for g in range(len(problem.groups))
        ]
        now = [np.eye(group.kind.size) for group in problem.groups]
        rows = [random.choice(len(own), paths, p=own / own.sum()) for own in process.starts]
        weights = np.full(paths, 1 / paths)
        for period in range(process.periods or 50):
            options, choices, _ = self._best(outlays, now, rows, period)
            for number, cases in grouped(options):
                for group, row, choice in zip(self._group_of, rows, choices, strict=True):
                    step = outlays[number][group].step
                    np.add.at(found[group][number], (choice[cases], row[cases]), weights[cases])
                    below = (
                        step.moves[choice[cases] * len(now[group]) + row[cases]].toarray().cumsum(1)
                    )
                    row[cases] = (below < random.random((len(cases), 1)) * below[:, -1:]).sum(1)
                weights[cases] *= process.discount(process.steps[number])
            if weights.sum() < 0.02:
                break
        return found
