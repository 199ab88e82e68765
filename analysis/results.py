"""What a study returns. Field names are the JSON keys."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from cbmlang.dsl.tree import Value


@dataclass(frozen=True, kw_only=True)
class Constraint:
    """A `require` line at the result: `value` is its left side and `bound` its right."""

    text: str
    value: float
    bound: float
    error: float
    margin: float  # negative when violated
    satisfied: bool


@dataclass(frozen=True, kw_only=True)
class Marginal:
    """How one variable is spread over the decision epochs.

    Bin `i` runs from `low[i]` to `high[i]`; the two are equal for an exact value.
    """

    variable: str
    low: list[float]
    high: list[float]
    probability: list[float]


@dataclass(frozen=True, kw_only=True)
class Trial:
    """One point that a search tried, at the accuracy of its `stage`."""

    decisions: dict[str, Value]
    objective: float | None  # None where the model could not be evaluated
    feasible: bool
    stage: str


@dataclass(frozen=True, kw_only=True)
class Progress:
    """What a long job is doing. A callback that raises stops the job."""

    stage: str
    done: int = 0
    total: int | None = None
    best: float | None = None


@dataclass(frozen=True, kw_only=True)
class Performance:
    """A policy's figures. Under discounting, shares and frequencies weigh time by its discount."""

    objective: float
    error: float  # absolute
    converged: bool
    costs: dict[str, float]
    availability: float
    frequencies: dict[str, float]  # how often the policy chooses each action, per unit of time
    mean_time_between_failures: float | None  # None for a unit that never fails
    constraints: list[Constraint] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


Criterion = Literal["rate", "discounted", "total"]
