"""What a study of many runs returns: policies side by side, or one policy over ranges of params."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from ...dsl.tree import Criterion, Value
from .provenance import Provenance
from .record import Record
from .result import Result


@dataclass(frozen=True, kw_only=True)
class ComparisonRow:
    """One policy at its best: a `result`, or the `failure` that prevented one.

    `savings` is the share of each other policy's objective that this one saves, and `gap` the
    share by which it exceeds the best optimal policy. Both compare feasible results only.
    """

    policy: str
    result: Result | None = None
    failure: str | None = None
    savings: dict[str, float] = field(default_factory=dict)
    gap: float | None = None


@dataclass(frozen=True, kw_only=True)
class InformationRow:
    """The optimum of a model with hidden state, were a policy to see that much."""

    seen: Literal["everything", "readings", "no readings"]
    objective: float
    error: float
    converged: bool
    lower_bound: float | None = None


@dataclass(frozen=True, kw_only=True)
class Comparison(Record):
    _kind = "comparison"

    model: Provenance
    criterion: Criterion
    rows: list[ComparisonRow]  # in the model's order
    best: str | None  # the cheapest feasible policy
    optimal: str | None  # the optimal policy that each `gap` is measured from
    information: list[InformationRow] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class SweepRow:
    """The figures at one point of a sweep, or the `failure` that prevented them."""

    values: dict[str, Value]
    objective: float | None = None
    error: float | None = None
    converged: bool = False
    feasible: bool = False
    decisions: dict[str, Value] = field(default_factory=dict)
    costs: dict[str, float] = field(default_factory=dict)
    availability: float | None = None
    frequencies: dict[str, float] = field(default_factory=dict)
    mean_time_between_failures: float | None = None
    warnings: list[str] = field(default_factory=list)
    failure: str | None = None
    availability_error: float | None = None
    mean_time_between_failures_error: float | None = None
    method: Literal["grid", "simulate"] | None = None
    lower_bound: float | None = None


@dataclass(frozen=True, kw_only=True)
class Sweep(Record):
    _kind = "sweep"

    model: Provenance
    policy: str
    criterion: Criterion
    over: dict[str, list[Value]]
    tuned: bool  # whether the policy was tuned afresh at each point
    rows: list[SweepRow]  # every combination of `over`, the last name changing fastest

    def _is_whole(self) -> bool:
        return all(row.values.keys() == self.over.keys() for row in self.rows)
