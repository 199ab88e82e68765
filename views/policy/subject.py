"""What the views of one result share: its model, its policy and a small simulation of it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...analysis.accuracy.sampling import rules_of, runnable
from ...analysis.model import system_of
from ...analysis.results.policy import chooser_of
from ...analysis.results.provenance import model_of
from ...analysis.results.result import CostSpread, Result, SamplePath, Simulation
from ...analysis.studies.simulate import check_horizon, cost_spread, simulate_policy
from ...compiler.expressions.expr import TRUE
from ...compiler.ir.beliefs import needs_belief
from ...compiler.ir.rules import Chooser, most_parameters, rule_chooser
from ...dsl.diagnostics import CbmError
from ...simulator.randomness import Stream
from ...simulator.replications import fewer

_MOST_CALLS = 300
_FEW_SAMPLES = 200
_PATHS = 12
_SPREAD_SAMPLES = 4000
_MOST_DECISIONS = 600  # in one history of the spread of cost


class Subject:
    def __init__(self, result: Result | Simulation) -> None:
        self.result = result
        self.model = model_of(result.model)
        self.settings = result.model.settings
        self.units = result.model.units
        self.system = system_of(self.model, result.policy, result.decisions)

    @cached_property
    def solved(self) -> Result | None:
        """The result that holds the policy. A simulation keeps no optimal one, so it is solved."""
        if isinstance(self.result, Result):
            return self.result
        if not self.system.optimal:
            return None
        from ...analysis.accuracy.assessment import assess

        settings = replace(self.settings, method="auto")
        return assess(self.model, self.result.policy, settings, self.result.decisions)

    @cached_property
    def _chooser(self) -> Chooser:
        if self.solved and self.system.optimal:
            return chooser_of(self.solved)[1]
        # A map shows what the rules say, also in unreached states where the action is not allowed.
        actions = {name: replace(a, when=TRUE) for name, a in self.system.actions.items()}
        return rule_chooser(replace(self.system, actions=actions))

    def decide(self, states: Mapping[str, np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
        """Actions and arguments. The policy may never meet these states, so -1 marks a fault."""
        actions = np.full(count, -1)
        arguments = np.full((count, most_parameters(self.system)), np.nan)
        if needs_belief(self.system):  # a state alone does not decide
            return actions, arguments
        choose = self._chooser
        pending = deque([(0, count)])
        for _ in range(_MOST_CALLS):
            if not pending:
                break
            first, last = pending.popleft()
            try:
                found = choose({name: column[first:last] for name, column in states.items()})
                actions[first:last], arguments[first:last] = found
            except CbmError:
                middle = (first + last) // 2
                pending += [(first, middle), (middle, last)] * (middle > first)
        return actions, arguments

    def simulate(self, samples: int | None, paths: int, horizon: float | None) -> Simulation:
        return simulate_policy(
            self.model,
            self.result.policy,
            self.settings,
            result=self.solved,
            decisions=self.result.decisions,
            samples=samples
            or fewer(self.system, _FEW_SAMPLES // (4 if self.system.components else 1)),
            paths=paths,
            horizon=horizon,
        )

    def spread(self, horizon: float | None) -> CostSpread:
        check_horizon(self.system, horizon)
        solved = self.solved if self.system.optimal else None
        system, chooser = runnable(solved) if solved else (self.system, rules_of(self.system))
        stream = Stream(self.settings.seed + 1)
        return cost_spread(
            system, chooser, stream, _SPREAD_SAMPLES, horizon or self.long_horizon, None
        )

    @cached_property
    def paths(self) -> list[SamplePath]:
        return self.simulate(None, 1 if self.system.components else _PATHS, None).paths

    @property
    def horizon(self) -> float:
        """A stretch of time in which the policy does its usual things a few times."""
        return max(path.time[-1] for path in self.paths)

    @property
    def long_horizon(self) -> float:
        """One in which the start hardly matters, and which holds a few failures if it can."""
        if math.isfinite(self.system.horizon):
            return self.system.horizon
        short, between = self.horizon, self.result.mean_time_between_failures or 0.0
        time = max(10 * short, min(3 * between, 25 * short))
        if rate := self.system.discount_rate:
            time = min(time, 5 / rate)
        most = _MOST_DECISIONS / (5 if self.system.components or self.system.hidden else 1)
        pace = sum(self.result.frequencies.values())
        return max(float(f"{min(time, most / pace if pace else time):.1g}"), short)


def subject_of(result: Result | Simulation) -> Subject:
    return result._derived(Subject)
