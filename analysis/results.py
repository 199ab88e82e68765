"""What a study returns. Field names are the JSON keys."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

from cbmlang.analysis.settings import Settings
from cbmlang.analysis.storage import Record
from cbmlang.dsl.tree import Value

if TYPE_CHECKING:
    from cbmlang.analysis.policy import Decision, Policy

Criterion = Literal["rate", "discounted", "total"]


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


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """Enough to run the study again."""

    title: str
    units: dict[str, str]
    text: str
    overrides: dict[str, Value]
    settings: Settings
    version: str  # of cbmlang


@dataclass(frozen=True, kw_only=True)
class Event:
    time: float
    kind: str  # an action's name, or "failure"


@dataclass(frozen=True, kw_only=True)
class SamplePath:
    time: list[float]
    values: dict[str, list[float]]
    events: list[Event]


@dataclass(frozen=True, kw_only=True)
class CostSpread:
    """The distribution of total cost over `horizon`, from the starting state."""

    horizon: float
    mean: float
    standard_deviation: float
    quantiles: dict[str, float]  # "0.05", "0.25", "0.5", "0.75", "0.95"
    edges: list[float]  # of a histogram
    counts: list[int]


@dataclass(frozen=True, kw_only=True)
class Simulation(Performance, Record):
    """Monte Carlo figures. `error` is the half-width of the 95% `confidence_interval`."""

    model: Provenance
    policy: str
    criterion: Criterion
    decisions: dict[str, Value]
    standard_error: float
    confidence_interval: list[float]
    availability_standard_error: float
    samples: int  # independent cycles or paths
    paths: list[SamplePath] = field(default_factory=list)
    spread: CostSpread | None = None


@dataclass(frozen=True, kw_only=True)
class Verification:
    """A simulation of a solver's answer."""

    objective: float
    standard_error: float
    agrees: bool


@dataclass(frozen=True, kw_only=True)
class Region:
    """Where an optimal policy takes `action`: other variables at `state`, one in `low..high`.

    `variable` is None when the state is wholly discrete; an open end is None.
    """

    state: dict[str, Value | str]
    variable: str | None
    low: float | None
    high: float | None
    action: str
    probability: float = 1.0  # below 1 only where a constraint makes the policy randomise
    arguments: dict[str, list[float]] = field(default_factory=dict)  # least and greatest


@dataclass(frozen=True, kw_only=True)
class ControlLimit:
    """Do `below` while `variable` is under `limit`, and `above` from there until failure."""

    state: dict[str, Value | str]
    variable: str
    limit: float | None  # None where one action serves the whole range
    below: str | None
    above: str | None


@dataclass(frozen=True, kw_only=True)
class OptimalPolicy:
    """An optimal policy as people read it, and as the program stores it."""

    regions: list[Region]  # empty with two or more continuous variables
    control_limits: list[ControlLimit]  # empty unless the whole policy has that form
    monotone: Literal["falling", "rising", "constant", "no"] | None  # in the first clock
    table: str = field(repr=False)  # packed action values, from which decisions are made


@dataclass(frozen=True, kw_only=True)
class Result(Performance, Record):
    """What `evaluate` and `solve` return."""

    model: Provenance
    policy: str
    criterion: Criterion
    decisions: dict[str, Value]
    feasible: bool
    method: Literal["grid", "simulate"]
    states: int  # 0 when simulated
    cells: int | None
    distribution: list[Marginal] = field(default_factory=list)
    optimal: OptimalPolicy | None = None
    history: list[Trial] = field(default_factory=list)
    verification: Verification | None = None

    def action(self, /, **state: Any) -> Decision:
        """What the policy does in a state, as in `result.action(wear=3, age=2)`."""
        return self._policy.action(**state)

    @cached_property
    def _policy(self) -> Policy:
        from cbmlang.analysis.policy import Policy

        return Policy(self)

    def __getstate__(self) -> dict[str, Any]:
        # The cached policy holds closures, which do not pickle.
        return {name: value for name, value in vars(self).items() if name != "_policy"}
