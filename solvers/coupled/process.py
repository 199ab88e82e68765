"""A weakly coupled decision process.

At each decision one step is taken, in which every member makes a choice of its own and moves
independently. Members add to some totals, on which the couplings charge costs or set limits.
Members come in groups, within which they are alike.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..errors import SolverError

# The cost of what is not allowed. Infinity would turn to NaN where its chance is 0.
BARRED = 1e30


class TooManyStates(SolverError):
    pass


@dataclass(eq=False)
class MemberStep:
    costs: np.ndarray  # choices by states
    moves: Any  # sparse, with a row for each entry of `costs`


class Limit(NamedTuple):
    """`weights @ totals` is at most `bound`, or if `exact` equal to it."""

    weights: np.ndarray
    bound: float
    exact: bool = False


@dataclass(eq=False)
class Coupling:
    """In each step a member shows one of a few patterns, and adds that to the totals."""

    cost: Callable[[np.ndarray], np.ndarray]  # of the totals, which lie along the first axis
    patterns: list[np.ndarray]  # for each group, patterns by totals
    chances: list[np.ndarray]  # for each group, choices by states by patterns
    bars: bool = False  # whether its cost is only ever 0 or BARRED
    limit: Limit | None = None  # what it then says, if that is linear
    possible: Callable[[np.ndarray], np.ndarray] | None = None  # false where a limit bars totals

    @cached_property
    def loads(self) -> list[np.ndarray]:
        """For each group, what a member adds on average: choices by states by totals."""
        return [own @ added for own, added in zip(self.chances, self.patterns, strict=True)]

    @property
    def reads_choices(self) -> bool:
        return any((np.abs(own - own[:1]) > 1e-12).any() for own in self.chances)


@dataclass(eq=False)
class JointStep:
    members: list[MemberStep]  # for each group
    couplings: list[Coupling]
    cost: float  # whatever the members do
    duration: float


@dataclass(eq=False)
class CoupledProcess:
    """With `periods`, all steps last alike, and `last` is paid after that many.

    Its objective is per unit of time, which is discounted where costs are. `meter` is told the
    work as it is done: calls, entries of arrays, and products.
    """

    counts: list[int]  # of members in each group
    starts: list[np.ndarray]  # the distribution of each one's first state
    steps: list[JointStep]
    discount_rate: float = 0.0
    periods: int | None = None
    last: JointStep | None = None
    meter: Callable[[int, float, float], None] = field(default=lambda *work: None)

    def discount(self, step: JointStep) -> float:
        return math.exp(-self.discount_rate * step.duration)

    def time(self, step: JointStep, times: int = 1) -> float:
        rate, duration = self.discount_rate, times * step.duration
        return -math.expm1(-rate * duration) / rate if rate else duration

    @property
    def start_weight(self) -> float:
        """What turns a total cost from the start into the objective."""
        return 1 / self.time(self.steps[0], self.periods) if self.periods else self.discount_rate

    def without_limits(self) -> CoupledProcess:
        def free(step: JointStep) -> JointStep:
            return replace(
                step, couplings=[c for c in step.couplings if not (c.bars and c.reads_choices)]
            )

        return replace(self, steps=list(map(free, self.steps)))
