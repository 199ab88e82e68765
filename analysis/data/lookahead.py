"""Follows a policy from many states, statement by statement, up to the end of the next run.

A draw on the way, such as the outcome of a repair, splits a unit into weighted scenarios.
A unit that is part of the way through a run has its clocks put back to when the run was chosen,
and is given what is left of it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from cbmlang.analysis.data.gauges import run_clock
from cbmlang.compiler.decision import Chooser
from cbmlang.compiler.evaluation import Evaluator
from cbmlang.compiler.faults import statement_checks
from cbmlang.compiler.system import ELAPSED, Action, Assign, Draw, Run, Stop, System

_SCENARIOS = 32
_MOST_DECISIONS = 100
_MOST_SCENARIOS = 2_000_000
# Bookkeeping that travels with the state. No model can declare these names.
_UNIT, _WEIGHT, _WAITED, _RUNNING, _PLAN = "@unit", "@weight", "@waited", "@running", "@plan"
_BEHIND = "@behind"

States = dict[str, np.ndarray]


@dataclass
class Outlook:
    """The first decision for each unit, and the scenarios in which it then starts to run."""

    action: np.ndarray
    arguments: np.ndarray
    worked_on: np.ndarray  # whether it is stopped or changed before it runs
    then: list[str]
    random: np.ndarray  # whether a draw comes before its run
    overdue: np.ndarray  # whether the run that it is in should have ended
    unit: np.ndarray
    weight: np.ndarray
    state: States  # when the run begins
    running: np.ndarray
    until: np.ndarray  # from now to the end of the run


def look_ahead(system: System, choose: Chooser, state: States, count: int) -> Outlook:
    return _Walk(system, choose, state, count).outlook()


def _rows(states: States, which: np.ndarray) -> States:
    return {name: column[which] for name, column in states.items()}


def _joined(parts: list[States], names: list[str]) -> States:
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


class _Walk:
    def __init__(self, system: System, choose: Chooser, state: States, count: int) -> None:
        self.system, self.choose = system, choose
        self.names = list(state)
        self.count = count
        self.start = {
            **state,
            _UNIT: np.arange(self.count),
            _WEIGHT: np.ones(self.count),
            _WAITED: np.zeros(self.count),
            _RUNNING: np.zeros(self.count),
            _PLAN: np.zeros(self.count, int),
        }
        clock = run_clock(system)
        self.start[_BEHIND] = state[clock] if clock else np.zeros(count)
        for name in system.clocks:
            self.start[name] = np.maximum(state[name] - self.start[_BEHIND], 0)
        self.clocks = {name: state[name] for name in system.clocks}
        self.overdue = np.zeros(self.count, bool)
        self.plans: dict[tuple[str, ...], int] = {(): 0}
        self.random = np.zeros(self.count, bool)
        self.worked_on = np.zeros(self.count, bool)
        self.draws = 0
        self.moving = {*system.processes, *system.hazards}
        # To set one of these is to work on the unit.
        self.working = {*self.moving, *system.clocks, *system.failed.reads}

    def outlook(self) -> Outlook:
        columns = list(self.start)
        waiting, ran = self.start, [_rows(self.start, np.zeros(0, int))]
        first = None
        for _ in range(_MOST_DECISIONS):
            actions, arguments = self.choose({name: waiting[name] for name in self.names})
            size = len(waiting[_UNIT])
            actions = np.broadcast_to(actions, size)  # a model without variables has one state
            arguments = np.broadcast_to(arguments, (size, arguments.shape[1]))
            parts = []
            for index, action in enumerate(self.system.actions.values()):
                taken = np.flatnonzero(actions == index)
                if len(taken):
                    states = _rows(waiting, taken)
                    for position, parameter in enumerate(action.parameters):
                        states[parameter.local] = arguments[taken, position]
                    if first is not None:
                        self._extend_plans(states, action.name)
                    parts.append(self._perform(action, states))
            first = first or (actions, arguments)
            states = _joined(parts, columns)
            ran.append(_rows(states, states[_RUNNING] > 0))
            going_on = states[_RUNNING] == 0
            if ELAPSED in states:
                going_on &= states[ELAPSED] < self.system.horizon
            waiting = _rows(states, going_on)
            if not 0 < len(waiting[_UNIT]) <= _MOST_SCENARIOS:
                break
        assert first is not None
        runs = _joined(ran, columns)
        return Outlook(
            *first,
            worked_on=self.worked_on,
            then=self._describe_plans(runs),
            random=self.random,
            overdue=self.overdue,
            unit=runs[_UNIT],
            weight=runs[_WEIGHT],
            state={name: runs[name] for name in self.system.variables},
            running=runs[_RUNNING],
            until=runs[_WAITED] + runs[_RUNNING],
        )

    def _perform(self, action: Action, states: States) -> States:
        """Statements up to each scenario's first run, where its state is left.

        Runs that follow with only costs between, and whose length is known now, are one run.
        """
        states["@open"] = np.ones(len(states[_UNIT]), bool)
        for statement in action.body:
            if not isinstance(statement, Run | Stop | Assign | Draw):
                continue
            began = states[_RUNNING] > 0
            reads = statement.when.reads | (
                statement.duration.reads if isinstance(statement, Run) else frozenset()
            )
            joins = isinstance(statement, Run) and reads.isdisjoint(self.moving)
            states["@open"] = states["@open"] & (joins | ~began)
            if not states["@open"].any():
                break
            now = {**states, **{c: states[c] + states[_RUNNING] for c in self.system.clocks}}
            for check in statement_checks(self.system, statement):
                check.enforce(self.system, Evaluator(_rows(now, states["@open"])), action.name)
            value = Evaluator(now)
            applies = states["@open"] & (value(statement.when) != 0)
            if isinstance(statement, Assign):
                if not self.working.isdisjoint(name for name, _ in statement.values):
                    self._catch_up(states, applies)
                    value = Evaluator(dict(states))
                for name, expr in statement.values:
                    old = states.get(name, np.zeros(len(applies)))
                    states[name] = np.where(applies, value(expr), old)
                    if name in self.working:
                        changed = (states[name] != old) | (name in self.clocks)
                        self.worked_on[states[_UNIT][applies & changed]] = True
            elif isinstance(statement, Draw):
                states = self._draw(statement, states, applies, value)
            else:
                length = np.where(applies, np.maximum(value(statement.duration), 0), 0.0)
                if isinstance(statement, Run):
                    length = self._resume(states, applies, length)
                    if statement.until_failed:
                        failed = Evaluator(states)(self.system.failed) != 0
                        length = np.where(~began & failed, 0.0, length)
                if ELAPSED in states:
                    length = np.clip(length, 0, self.system.horizon - states[ELAPSED])
                    states[ELAPSED] = states[ELAPSED] + length
                kind = _RUNNING if isinstance(statement, Run) else _WAITED
                states[kind] = states[kind] + length
        return states

    def _resume(self, states: States, applies: np.ndarray, length: np.ndarray) -> np.ndarray:
        """What is left of a run. Any stop before one that is under way is past."""
        behind = np.where(applies, states[_BEHIND], 0)
        self.overdue[states[_UNIT][(behind > 0) & (behind >= length)]] = True
        states[_WAITED] = np.where(behind > 0, 0, states[_WAITED])
        self._catch_up(states, applies)
        return np.maximum(length - behind, 0)

    def _catch_up(self, states: States, which: np.ndarray) -> None:
        """Return these scenarios' clocks to the present."""
        rewound = which & (states[_BEHIND] > 0)
        for name, present in self.clocks.items():
            states[name] = np.where(rewound, present[states[_UNIT]], states[name])
        states[_BEHIND] = np.where(rewound, 0, states[_BEHIND])

    def _draw(self, draw: Draw, states: States, applies: np.ndarray, value: Evaluator) -> States:
        drawn = np.flatnonzero(applies)
        given = np.array([np.broadcast_to(value(a), applies.shape)[drawn] for a in draw.arguments])
        given = given.astype(float)
        self.random[states[_UNIT][drawn]] = True
        if draw.name in self.working:
            self._catch_up(states, applies)
            self.worked_on[states[_UNIT][drawn]] = True
        if draw.distribution == "choice":
            outcome, source = np.nonzero(given > 0)
            share = (given / given.sum(axis=0))[outcome, source]
        else:
            # Equally likely quantiles. Scenarios that are already many get one each, shuffled.
            copies = np.where(states[_WEIGHT][drawn] * _SCENARIOS > 1.001, _SCENARIOS, 1)
            source = np.repeat(np.arange(len(drawn)), copies)
            self.draws += 1
            order = np.random.default_rng(self.draws).permutation(_SCENARIOS)
            level = (order[np.arange(len(source)) % _SCENARIOS] + 0.5) / _SCENARIOS
            outcome = _quantile(draw.distribution, level, *given[:, source])
            share = 1 / copies[source]
        split = _rows(states, drawn[source])
        split[draw.name], split[_WEIGHT] = outcome.astype(float), split[_WEIGHT] * share
        return _joined([_rows(states, ~applies), split], list(states))

    def _extend_plans(self, states: States, action: str) -> None:
        plans = list(self.plans)
        known, which = np.unique(states[_PLAN], return_inverse=True)
        longer = [self.plans.setdefault((*plans[i], action), len(self.plans)) for i in known]
        states[_PLAN] = np.array(longer)[which]

    def _describe_plans(self, runs: States) -> list[str]:
        texts = [", ".join(plan) for plan in self.plans]
        pairs = np.unique(runs[_UNIT] * len(texts) + runs[_PLAN])
        then = [""] * self.count
        for unit, plan in zip(
            *(part.tolist() for part in np.divmod(pairs, len(texts))), strict=True
        ):
            if plan:
                then[unit] += " or " * bool(then[unit]) + texts[plan]
        return then


def _quantile(kind: str, level: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    if kind == "uniform":
        return first + level * (second - first)
    if kind == "normal":
        return first + special.ndtri(level) * second
    if kind == "beta":
        return special.betaincinv(first, second, level)
    return special.gammaincinv(first, level) * second
