"""What a search learns at a point, and how it ranks points under constraints."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .space import Point

# The price, in spreads of the objective, of breaking a constraint by one spread of its margin.
_PENALTY = 3.0
_TIE = 1e-11


@dataclass(frozen=True)
class Outcome:
    """The default stands for a point at which the function has no value."""

    objective: float = math.inf
    margins: tuple[float, ...] = ()  # one for each constraint, negative where it is broken
    detail: Any = None  # the caller's own

    @property
    def valid(self) -> bool:
        return math.isfinite(self.objective) and all(map(math.isfinite, self.margins))

    @property
    def feasible(self) -> bool:
        return self.valid and all(margin >= 0 for margin in self.margins)


Function: TypeAlias = Callable[[dict[str, Any]], Outcome]


@dataclass(frozen=True)
class Evaluation:
    point: Point
    outcome: Outcome


@dataclass(frozen=True)
class Ranking:
    """Feasible points by objective, then the others by how far they miss.

    Objective and margins are measured against their spread over a sample, so that units do not
    matter. A violation within `slack` is only charged for, since a small move will mend it.
    """

    spread: float
    margin_spreads: tuple[float, ...]
    slack: float = 0.0

    @classmethod
    def from_sample(cls, outcomes: Sequence[Outcome]) -> Ranking:
        table = np.array([(o.objective, *o.margins) for o in outcomes if o.valid])
        spreads = [_spread(column) for column in table.T]
        return cls(spreads[0], tuple(spreads[1:]))

    def margins(self, outcome: Outcome) -> np.ndarray:
        return np.array(outcome.margins) / self.margin_spreads

    def violation(self, outcome: Outcome) -> float:
        if not outcome.valid:
            return math.inf
        return sum(
            max(-m, 0) / s for m, s in zip(outcome.margins, self.margin_spreads, strict=True)
        )

    def key(self, evaluation: Evaluation) -> tuple[float, float]:
        violation = self.violation(evaluation.outcome)
        if violation == math.inf:
            return math.inf, math.inf
        merit = evaluation.outcome.objective + _PENALTY * self.spread * violation
        return max(violation - self.slack, 0), merit

    def precision(self, objective: float, tol: float) -> float:
        """`tol` as an absolute amount, which does not vanish where the objective is 0."""
        return tol * max(abs(objective), 1e-6 * self.spread)

    def better(self, evaluation: Evaluation, other: Evaluation, tol: float) -> bool:
        """Whether `evaluation` beats `other` by more than the relative amount `tol`."""
        (violation, merit), (other_violation, other_merit) = self.key(evaluation), self.key(other)
        if violation or other_violation:
            return violation < other_violation * (1 - tol)
        return merit < other_merit - self.precision(other_merit, tol)

    def best(self, evaluations: Iterable[Evaluation]) -> Evaluation:
        """Ties, which rounding blurs, go to the smaller values."""
        ranked = sorted(evaluations, key=self.key)
        tied = [evaluation for evaluation in ranked if not self.better(ranked[0], evaluation, _TIE)]
        return min(tied, key=lambda evaluation: (self.key(evaluation)[0], evaluation.point))


def _spread(values: np.ndarray) -> float:
    typical = np.median(np.abs(values - np.median(values)))
    size = np.abs(values).max()
    return float(typical if typical > 1e-9 * np.median(np.abs(values)) else size or 1.0)
