"""Follows a policy from many states up to the end of the next run, on the simulator's interpreter.

Nothing is sampled. A draw on the way, such as the outcome of a repair, splits a unit into weighted
scenarios. A unit that is part of the way through a run has its clocks put back to when the run was
chosen, and is given what is left of it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...compiler.expressions.evaluation import Evaluator
from ...compiler.expressions.names import internal
from ...compiler.ir.rules import Chooser
from ...compiler.ir.system import ELAPSED, Assign, Cost, Draw, Run, Statement, Stop, System, targets
from ...compiler.laws.distribution import Discrete
from ...simulator.interpreter import Interpreter
from ...simulator.replications import REPLICATION, column, join, select, size
from .observed import run_clock

_SCENARIOS = 32
_MOST_DECISIONS = 100
_MOST_SCENARIOS = 2_000_000

_UNIT = REPLICATION
_WEIGHT, _WAITED, _RUNNING, _PLAN, _BEHIND = _CARRIED = tuple(
    map(internal, ("weight", "waited", "running", "plan", "behind"))
)
_OUTCOME = internal("outcome")

States = dict[str, np.ndarray]


@dataclass
class Outlook:
    """The first decision for each unit, and the scenarios in which it then starts to run."""

    action: np.ndarray
    arguments: np.ndarray
    worked_on: np.ndarray  # whether it is stopped or changed before it runs
    then: list[str]
    random: np.ndarray  # whether a draw comes before its run
    overrun: np.ndarray  # the time since the run that it is in should have ended, or NaN
    unit: np.ndarray
    weight: np.ndarray
    state: States  # when the run begins
    running: np.ndarray
    until: np.ndarray  # from now to the end of the run


def look_ahead(system: System, choose: Chooser, state: States, count: int) -> Outlook:
    return _Scenarios(system, choose, state, count).outlook()


def past_its_age(system: System, choose: Chooser, state: States, working: np.ndarray) -> np.ndarray:
    """How long ago each unit that is worked on came due, where only clocks can have made it so."""
    late, rows = np.zeros(len(working)), np.flatnonzero(working)
    if system.processes or system.chains or system.shocks or not (system.clocks and len(rows)):
        return late
    now = {name: column[rows] for name, column in state.items()}

    def earlier(time: np.ndarray) -> Outlook:
        clocks = {name: now[name] - time for name in system.clocks}
        return look_ahead(system, choose, now | clocks, len(rows))

    low, high = np.zeros(len(rows)), np.min([now[name] for name in system.clocks], axis=0)
    for _ in range(30):
        middle = (low + high) / 2
        due = earlier(middle).worked_on
        low, high = np.where(due, middle, low), np.where(due, high, middle)
    # Just before that moment, the policy still starts a run, which may end after it.
    before = earlier(high)
    run = np.bincount(before.unit, before.weight * before.until, len(rows))
    late[rows] = np.where(before.worked_on | (low - run < 1e-6 * high), 0, low - run)
    return late


class _Scenarios(Interpreter):
    """Runs that follow with only costs between, and whose length is known now, are one run."""

    def __init__(self, system: System, choose: Chooser, state: States, count: int) -> None:
        super().__init__(system, choose, system.horizon, _CARRIED)
        self.count = count
        clock = run_clock(system)
        behind = state[clock] if clock else np.zeros(count)
        self.clocks = {name: state[name] for name in system.clocks}
        self.start = {
            **{name: np.zeros(count) for name in (ELAPSED, _WAITED, _RUNNING)},
            **state,
            **{name: np.maximum(present - behind, 0) for name, present in self.clocks.items()},
            _UNIT: np.arange(count),
            _WEIGHT: np.ones(count),
            _PLAN: np.zeros(count, int),
            _BEHIND: behind,
        }
        self.random, self.worked_on = np.zeros((2, count), bool)
        self.overrun = np.full(count, np.nan)
        self.plans: dict[tuple[str, ...], int] = {(): 0}
        self.ran = [{name: self.start[name][:0] for name in self._kept}]
        self.decisions = self.draws = 0
        self.moving = system.moving.difference(system.clocks)
        # To set one of these is to work on the unit.
        self.working = {*self.moving, *system.clocks, *system.failed.reads}

    def outlook(self) -> Outlook:
        first = self.decide(self.start)
        waiting = self.act(self.start, *first, self._leave)
        for self.decisions in range(1, _MOST_DECISIONS):
            if not 0 < size(waiting) <= _MOST_SCENARIOS:
                break
            waiting = self.act(waiting, *self.decide(waiting), self._leave)
        runs = join(self.ran)
        began = {name: runs[name] - runs[_RUNNING] for name in self.clocks}
        return Outlook(
            *first,
            worked_on=self.worked_on,
            then=self._describe_plans(runs),
            random=self.random,
            overrun=self.overrun,
            unit=runs[_UNIT],
            weight=runs[_WEIGHT],
            state={name: began.get(name, runs[name]) for name in self.system.variables},
            running=runs[_RUNNING],
            until=runs[_WAITED] + runs[_RUNNING],
        )

    def _leave(self, states: States, action: str, position: int) -> States:
        """Takes out the scenarios whose run is complete."""
        body, done = self.system.actions[action].body, states[_RUNNING] > 0
        if position < len(body) and self._continues(body[position]):
            done &= self.ended(states)
        self.ran.append({name: states[name][done] for name in self._kept})
        return select(states, np.flatnonzero(~done))

    def _continues(self, statement: Statement) -> bool:
        if isinstance(statement, Run):
            return self.moving.isdisjoint(statement.when.reads | statement.duration.reads)
        return isinstance(statement, Cost)

    def _guarded(self, states: States, statement: Statement, action: str) -> States:
        # A cost may read what the readings leave out.
        if isinstance(statement, Cost):
            return states
        if not isinstance(statement, Draw):
            return super()._guarded(states, statement, action)
        applies = np.broadcast_to(self._applies(states, statement, action), size(states))
        if not applies.any():
            return states
        split = self._split(select(states, np.flatnonzero(applies)), statement, action)
        split |= self._execute(split, statement, action)
        return join([select(states, np.flatnonzero(~applies)), split])

    def _execute(self, states: States, statement: Statement, action: str) -> States:
        worked = self.working.intersection(targets(statement))
        caught_up = self._catch_up(states) if worked else {}
        given = {**states, **caught_up} if isinstance(statement, Assign) else states
        changes = super()._execute(given, statement, action)
        for name in worked:
            surely = name in self.clocks or isinstance(statement, Draw)
            self.worked_on[states[_UNIT][(changes[name] != states[name]) | surely]] = True
        return {**caught_up, **changes}

    def _duration(self, states: States, statement: Run | Stop, value: Evaluator) -> Any:
        """Of a run, what is left."""
        length = super()._duration(states, statement, value)
        if isinstance(statement, Stop):
            return length
        behind = states[_BEHIND]
        late = (behind > 0) & (behind >= length)
        self.overrun[states[_UNIT][late]] = (behind - length)[late]
        over = self._met(states, statement) & (states[_RUNNING] == 0)
        return np.where(over, 0.0, np.maximum(length - behind, 0))

    def _spend(self, states: States, statement: Run | Stop, duration: Any) -> tuple[States, Any]:
        if isinstance(statement, Stop):
            return {_WAITED: states[_WAITED] + duration}, duration
        changes = self._catch_up(states)
        changes |= {name: changes[name] + duration for name in self.clocks}
        # Any stop before a run that is under way is past.
        changes[_WAITED] = np.where(states[_BEHIND] > 0, 0, states[_WAITED])
        return {**changes, _RUNNING: states[_RUNNING] + duration}, duration

    def _catch_up(self, states: States) -> States:
        """The columns that return these scenarios' clocks to the present."""
        rewound, units = states[_BEHIND] > 0, states[_UNIT]
        clocks = {n: np.where(rewound, now[units], states[n]) for n, now in self.clocks.items()}
        return {**clocks, _BEHIND: np.zeros(len(units))}

    def _split(self, states: States, draw: Draw, action: str) -> States:
        """A scenario for each outcome."""
        value, count = Evaluator(states), size(states)
        self._verify(draw, value, action)
        given = np.array([column(value(argument), count) for argument in draw.arguments])
        self.random[states[_UNIT]] = True
        if isinstance(draw.distribution, Discrete):
            outcome, source = np.nonzero(given > 0)
            share = (given / given.sum(axis=0))[outcome, source]
        else:
            # Equally likely quantiles. Scenarios that are already many get one each, shuffled.
            copies = np.where(states[_WEIGHT] * _SCENARIOS > 1.001, _SCENARIOS, 1)
            source = np.repeat(np.arange(count), copies)
            self.draws += 1
            order = np.random.default_rng(self.draws).permutation(_SCENARIOS)
            level = (order[np.arange(len(source)) % _SCENARIOS] + 0.5) / _SCENARIOS
            outcome = draw.distribution.quantile(level, *given[:, source])
            share = 1 / copies[source]
        split = select(states, source)
        return {**split, _OUTCOME: 1.0 * outcome, _WEIGHT: split[_WEIGHT] * share}

    def _draw(self, states: States, statement: Draw, arguments: list[Any]) -> np.ndarray:
        return states[_OUTCOME]

    def _finish(self, states: States) -> None:
        """Nothing is decided at the horizon."""

    def _charge(self, states: States, account: str, amount: Any) -> None:
        """Costs do not change what is done."""

    def _begin(self, states: States, action: str) -> None:
        if not self.decisions:
            return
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
