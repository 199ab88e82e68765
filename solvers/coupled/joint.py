"""The optimum of a coupled process over its joint states, and the figures of a policy.

For any values V, let rho be the least of (cost + discounted mean of V - V) / time in each state.
No policy's rate lies below the least rho, once the discount rate times V at the start is added.
So every iteration of modified policy iteration gives a bound.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ..errors import SolverError
from .multisets import spread
from .operators import MOST_ENTRIES, StepOperator
from .process import BARRED, CoupledProcess

_MOST_ROUNDS = 200_000


class NoJointChoice(SolverError):
    """`state` is the first joint state in which nothing is allowed."""


@dataclass(frozen=True, eq=False)
class JointPolicy:
    steps: np.ndarray  # the step that is taken in each joint state
    pairs: np.ndarray  # and its joint pair


class JointChain:
    """The process under one policy."""

    def __init__(self, operators: Sequence[StepOperator], policy: JointPolicy) -> None:
        self.times = np.array([operator.time for operator in operators])[policy.steps]
        self.costs, self.parts = np.zeros(len(self.times)), []
        for index, operator in enumerate(operators):
            if len(states := np.flatnonzero(policy.steps == index)):
                pairs = np.unravel_index(policy.pairs[states], operator.pairs)
                self.costs[states] = operator.costs(pairs)
                self.parts.append((operator, states, pairs, operator.row_of(pairs)))

    def backward(self, values: np.ndarray) -> np.ndarray:
        found = self.costs.copy()
        for operator, states, _, rows in self.parts:
            found[states] += operator.backward(values)[rows]
        return found.reshape(values.shape)

    def forward(self, visits: np.ndarray) -> np.ndarray:
        found = np.zeros(len(visits))
        for operator, states, _, rows in self.parts:
            found += operator.forward(np.bincount(rows, visits[states], math.prod(operator.rows)))
        return found


class JointVisits:
    """Per unit of time: how often each step is taken, and what is done in it."""

    def __init__(self, operators: Sequence[StepOperator]) -> None:
        self.steps = dict.fromkeys(operators, 0.0)
        # For each group, the visits of all its members to each choice and state.
        self.members = {o: [np.zeros(own.costs.shape) for own in o.step.members] for o in operators}
        self.objective = self.error = 0.0
        self.decisions: list[tuple[JointChain, np.ndarray]] = []

    def add(self, chain: JointChain, visits: np.ndarray) -> None:
        self.objective += float(visits @ np.where(visits > 0, chain.costs, 0))
        self.decisions.append((chain, visits))
        for operator, states, pairs, _ in chain.parts:
            self.steps[operator] += float(visits[states].sum())
            for total, group, own in zip(
                self.members[operator], operator.groups, pairs, strict=True
            ):
                weights = np.bincount(own, visits[states], len(group)).repeat(group.count)
                total += np.bincount(group.members.ravel(), weights, total.size).reshape(
                    total.shape
                )


class JointProcess:
    """`kind` is the type of its numbers. Single precision is twice as quick, and good to 1e-5."""

    def __init__(self, process: CoupledProcess, kind: type = np.float64) -> None:
        self.process, self._kind = process, kind
        self.operators = [StepOperator(process, step, kind) for step in process.steps]
        self.last = StepOperator(process, process.last, kind) if process.last else None
        self.shape = self.operators[0].shape
        self.size = math.prod(self.shape)
        # Up to a constant; or with a horizon, those before each period and at the end.
        self.values: list[np.ndarray] = [np.zeros(self.shape, kind)]
        self.lower_bound, self.upper_bound = -math.inf, math.inf

    @cached_property
    def start(self) -> np.ndarray:
        pairs = zip(self.process.counts, self.process.starts, strict=True)
        return reduce(
            np.multiply.outer, [spread(n, own[None], np.ones(1), 0) for n, own in pairs]
        ).ravel()

    @property
    def start_rate(self) -> float:
        """The share of the objective that the values at the start stand for."""
        return self.process.start_weight * float(self.start @ self.values[0].ravel())

    def _best(
        self, values: np.ndarray, find: bool, operators: Sequence[StepOperator] = ()
    ) -> tuple[np.ndarray, JointPolicy]:
        """The cost to go. Without a horizon, its rise over `values` for each unit of time."""
        found = [operator.least(values, find) for operator in operators or self.operators]
        scores = [least for least, _ in found]
        if not self.process.periods:
            scores = [
                (own - values) / o.time for own, o in zip(scores, self.operators, strict=True)
            ]
        best = reduce(np.minimum, scores)
        if best.max() > math.sqrt(BARRED) * 1e5:
            raise NoJointChoice("nothing is allowed in some state", int(best.argmax()))
        steps = np.argmin(scores, 0).ravel() if find else np.zeros(0, np.intp)
        pairs = np.array([own.ravel() for _, own in found])[steps, np.arange(len(steps))]
        return best, JointPolicy(steps, pairs)

    def policy(self, period: int = 0) -> JointPolicy:
        """The best for the present values."""
        return self._best(self.values[min(period + 1, len(self.values) - 1)], True)[1]

    def optimise(self, tol: float) -> None:
        """Until the bounds are within `tol` of each other. They hold if the meter stops it."""
        process, rounding = self.process, 16 * float(np.finfo(self._kind).eps)
        if process.periods:
            later: list[np.ndarray] = [np.zeros(self.shape, self._kind)]
            later = [self._best(later[0], False, [self.last])[0]] if self.last else later
            for _ in range(process.periods):
                later.append(self._best(later[-1], False)[0])
            self.values = later[::-1]
            slack = rounding * process.periods * abs(self.start_rate)
            self.lower_bound, self.upper_bound = self.start_rate - slack, self.start_rate + slack
            return
        shortest, rate = min(o.time for o in self.operators), process.discount_rate
        # A little inertia lets a periodic chain settle.
        pace = shortest * (1.0 if rate * shortest > 0.05 else 0.85)
        rows, pairs = (
            sum(math.prod(getattr(o, n)) for o in self.operators) for n in ("rows", "pairs")
        )
        sweeping = rows < min(pairs / 3, MOST_ENTRIES) and self._kind is np.float64
        for _ in range(_MOST_ROUNDS):
            values = self.values[0]
            rates, policy = self._best(values, sweeping)
            slack = rounding * float(np.abs(values).max()) / shortest
            low, high = self.start_rate + float(rates.min()), self.start_rate + float(rates.max())
            self.lower_bound, self.upper_bound = max(low - slack, self.lower_bound), high + slack
            if high - low <= max(tol * max(abs(low), abs(high)), 4 * slack):
                return
            chain = JointChain(self.operators, policy) if sweeping else None
            for _ in range(200):
                values = values + pace * rates
                values -= values.min()
                if chain is None or np.ptp(rates) < (high - low) / 30:
                    break
                rates = (chain.backward(values) - values) / chain.times.reshape(self.shape)
            self.values = [values]

    def visits(self, policies: Iterator[JointPolicy]) -> JointVisits:
        """`policies` gives one for each period. Without a horizon, only the first is used."""
        process, found = (
            self.process,
            JointVisits([*self.operators, *([self.last] if self.last else [])]),
        )
        if process.periods:
            weights = self.start * process.start_weight
            for _ in range(process.periods):
                found.add(chain := JointChain(self.operators, next(policies)), weights)
                weights = chain.forward(weights)
            if self.last:
                found.add(
                    JointChain([self.last], self._best(self.values[0] * 0, True, [self.last])[1]),
                    weights,
                )
            return found
        chain = JointChain(self.operators, next(policies))
        shares, pace = self.start, 0.85 * chain.times.min()  # of the time spent in each state
        changes = [math.inf] * 2
        for turn in range(1, _MOST_ROUNDS):
            visits = shares / chain.times
            step = pace * (process.discount_rate * self.start + chain.forward(visits) - visits)
            shares, change = shares + step, float(np.abs(step).sum())
            if turn % 16 == 0:
                changes.append(change)
                # What is left to move, were the changes to go on shrinking as they have.
                ratio = min(changes[-1] / max(changes[-2], 1e-300), 1 - 1e-9) ** (1 / 16)
                left = change / (1 - ratio)
                if change < 1e-15 or (turn > 16 and left < 1e-11):
                    break
        found.add(chain, np.maximum(shares, 0) / chain.times)
        rates = (chain.costs / chain.times)[shares > 0]
        found.error = (1e-11 if change < 1e-15 else left) * float(np.abs(rates).max())
        return found
