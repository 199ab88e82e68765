"""What `fit`, `fit_uncertainty` and `advise` return. Field names are the JSON keys."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from ...dsl.tree import Value
from ...dsl.vocabulary import LAWS
from .provenance import Provenance
from .record import Record

Law: TypeAlias = str  # a key of the vocabulary's LAWS
Trend = Literal["linear", "power"]


@dataclass(frozen=True, kw_only=True)
class LawFit:
    """One law and trend at its maximum likelihood.

    Gamma has the parameters `shape` and `rate`, the other laws `drift` and `sigma`. A power trend
    adds `power`.
    """

    law: Law
    trend: Trend
    parameters: dict[str, float]
    intervals: dict[str, list[float]]  # 95% confidence; empty unless converged
    log_likelihood: float
    aic: float
    converged: bool
    declaration: str  # the `degradation` line, after its clock where it needs one

    def _is_whole(self) -> bool:
        return self.law in LAWS


@dataclass(frozen=True, kw_only=True)
class Exclusion:
    """A law and trend that the data rule out."""

    law: Law
    trend: Trend
    reason: str

    def _is_whole(self) -> bool:
        return self.law in LAWS


@dataclass(frozen=True, kw_only=True)
class ObservedPath:
    """One life of one unit, as it was fitted: maintenance starts a new path."""

    unit: str
    age: list[float]
    value: list[float]


@dataclass(frozen=True, kw_only=True)
class Fit(Record):
    """Laws fitted to one set of readings."""

    _kind = "fit"

    source: str
    fits: list[LawFit]  # by AIC, best first; any that did not converge come last
    excluded: list[Exclusion]
    time_name: str
    value_name: str
    start: float  # the reading of a new unit
    falling: bool  # if so, the laws describe `start` minus the reading
    resolution: float | None  # the rounding step allowed for, where readings tie
    increments: int
    assumptions: list[str]
    warnings: list[str]
    paths: list[ObservedPath] = field(repr=False)

    @property
    def best(self) -> LawFit:
        return self.fits[0]


@dataclass(frozen=True, kw_only=True)
class Spread:
    """A figure at the fitted parameters, and its 5%, 50% and 95% points over the resamples."""

    nominal: float
    low: float
    median: float
    high: float


@dataclass(frozen=True, kw_only=True)
class Resample:
    """One plausible set of parameters, and the policy that would be best for it."""

    parameters: dict[str, float]
    decisions: dict[str, float]  # a vector's entries are `name[0]`, `name[1]`...
    objective: float  # of that policy
    converged: bool
    nominal_objective: float  # of the nominal policy, under these parameters
    nominal_feasible: bool
    error: float  # numerical, of the difference between the two objectives


@dataclass(frozen=True, kw_only=True)
class FitUncertainty(Record):
    """What the uncertainty of a fit does to the decision."""

    _kind = "uncertainty"

    model: Provenance
    policy: str
    law: Law
    trend: Trend
    fits: list[LawFit] = field(repr=False)  # those of the `Fit`
    decisions: dict[str, Spread]
    objective: Spread  # of the best policy
    regret: Spread  # what keeping the nominal policy adds to the objective
    mean_regret: float
    error: float  # numerical, of `mean_regret`
    converged: bool
    warnings: list[str]
    resamples: list[Resample] = field(repr=False)

    def _is_whole(self) -> bool:
        return self.law in LAWS


@dataclass(frozen=True, kw_only=True)
class Advice(Record):
    """A work list. Entry `i` of `unit` to `remaining_life` is about one unit, most urgent first."""

    _kind = "advice"

    model: Provenance
    source: str
    policy: str
    decisions: dict[str, Value]
    converged: bool  # of the result that the policy comes from
    feasible: bool
    assumptions: list[str]
    warnings: list[str]
    unit: list[str] = field(repr=False)
    state: dict[str, list[bool | int | float | str]] = field(repr=False)
    failed: list[bool] = field(repr=False)
    action: list[str] = field(repr=False)
    arguments: dict[str, list[bool | int | float | str | None]] = field(repr=False)
    # The next three follow the policy. They are None where it never runs the unit again.
    then: list[str] = field(repr=False)  # further actions before the unit runs; often empty
    next_inspection: list[float | None] = field(repr=False)
    failure_probability: list[float | None] = field(repr=False)
    # If nothing is done: "0.05", "0.5" and "0.95" quantiles. None where the unit may outlast any
    # time; no entries where the model gives no remaining life.
    remaining_life: dict[str, list[float | None]] = field(repr=False)
