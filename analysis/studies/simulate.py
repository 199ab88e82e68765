"""Monte Carlo studies: a policy's figures, its sample paths, and a check on a solver's answer."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from ...compiler.expressions.evaluation import evaluate
from ...compiler.ir.increments import unsteady_laws
from ...compiler.ir.rules import Chooser, rule_chooser
from ...compiler.ir.system import Requirement, System
from ...dsl.diagnostics import CbmError
from ...dsl.tree import Value
from ...simulator.experiment import Z95, Experiment, Sampled, common_rates
from ...simulator.figures import standard_error
from ...simulator.horizons import total_costs
from ...simulator.randomness import Stream
from ...simulator.replications import FAILURES, UPTIME, WorkBudget, column
from ...simulator.sample_paths import trace
from ..accuracy.estimate import Estimate, relative_margin, sides
from ..model import Model, system_of
from ..progress import Progress
from ..results.provenance import model_of, provenance
from ..results.result import (
    Constraint,
    CostSpread,
    Event,
    Result,
    SamplePath,
    Simulation,
    Verification,
)
from ..settings import Settings

Callback = Callable[[Progress], None] | None

_MOST_PATHS = 1000
_SPELLS_SHOWN = 4
_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def simulate(
    model: Model | Result,
    policy: str | None = None,
    *,
    samples: int | None = None,
    horizon: float | None = None,
    paths: int = 0,
    tol: float = 1e-3,
    cells: int | None = None,
    scheme: Literal["spread", "midpoint"] = "spread",
    seed: int = 0,
    progress: Callable[[Progress], None] | None = None,
) -> Simulation:
    """Monte Carlo of a model's policy at its written values, or of the policy in a Result.

    Sampling stops at `samples`, or else once the 95% interval is within `tol`. `horizon` adds the
    spread of cost over that time, and `paths` that many sample paths. `cells` and `scheme` matter
    only to an optimal policy, which is solved first.
    """
    result = None
    if isinstance(model, Result):
        if policy not in (None, model.policy):
            raise CbmError(f"this result is for policy `{model.policy}`, not `{policy}`")
        result, policy, model = model, model.policy, model_of(model.model)
    return simulate_policy(
        model,
        policy,
        Settings(tol=tol, cells=cells, scheme=scheme, seed=seed),
        result=result,
        decisions=result.decisions if result else {},
        samples=samples,
        paths=paths,
        horizon=horizon,
        progress=progress,
    )


def simulate_policy(
    model: Model,
    policy: str | None,
    settings: Settings,
    *,
    result: Result | None = None,
    decisions: Mapping[str, Value] | None = None,
    samples: int | None = None,
    paths: int = 0,
    horizon: float | None = None,
    progress: Callback = None,
) -> Simulation:
    """Simulates the policy of `result`, or else `policy`, which is solved first if it is optimal.

    `horizon` is that of the sample paths and of the spread of cost.
    """
    _check_sizes(samples, paths, horizon)
    system, chooser = _policy(model, policy, settings, result, decisions, progress)
    if horizon is not None and horizon > system.horizon:
        raise CbmError(f"horizon {horizon:g} lies beyond the model's own, {system.horizon:g}")
    outcome = _run(system, chooser, settings, samples, progress)
    half_width = _half_width(outcome)
    if horizon is None and system.criterion == "total":
        horizon = system.horizon
    elif horizon is None and paths:
        horizon = _horizon_to_show(outcome)
    # Their own stream keeps the pictures the same whatever the accuracy.
    stream = Stream(settings.seed + 1)
    return Simulation(
        **_performance(system, outcome),
        model=provenance(model, settings),
        standard_error=outcome.error,
        confidence_interval=[outcome.objective - half_width, outcome.objective + half_width],
        availability_standard_error=outcome.availability_error,
        samples=outcome.samples,
        paths=_paths(system, chooser, stream, paths, horizon, progress) if horizon else [],
        spread=_spread(system, chooser, stream, samples, horizon, progress) if horizon else None,
    )


def verify(result: Result, progress: Callback = None) -> Verification:
    """The two agree within four standard errors plus the result's own error."""
    from ..results.policy import chooser_of

    settings = result.model.settings
    # A result that was itself simulated needs other random numbers to be checked by.
    settings = replace(settings, seed=settings.seed + (result.method == "simulate"))
    outcome = _run(*chooser_of(result), settings, None, progress)
    allowed = 4 * outcome.error + result.error + 1e-9 * abs(result.objective)
    return Verification(
        objective=outcome.objective,
        standard_error=outcome.error,
        agrees=bool(abs(outcome.objective - result.objective) <= allowed),
    )


def assess_by_simulation(
    model: Model,
    policy: str | None,
    settings: Settings,
    decisions: Mapping[str, Value] | None = None,
    progress: Callback = None,
) -> Result:
    """A rule policy's result without a grid."""
    system = system_of(model, policy, decisions)
    figures = _performance(system, _run(system, _rules(system), settings, None, progress))
    return Result(
        **figures,
        model=provenance(model, settings),
        feasible=all(constraint.satisfied for constraint in figures["constraints"]),
        method="simulate",
        states=0,
        cells=None,
    )


def estimate_by_simulation(system: System, samples: int, seed: int) -> Estimate:
    """For a search: with one `samples` and `seed`, every point meets the same random numbers."""
    rates = common_rates(system, _rules(system), samples, seed)
    cost = sum(rates[f"rate:{account}"] for account in system.accounts)
    margins = [relative_margin(requirement, rates) for requirement in system.requirements]
    return Estimate(system.objective_scale * cost, margins)


def _check_sizes(samples: int | None, paths: int, horizon: float | None) -> None:
    if samples is not None and not (isinstance(samples, Integral) and samples >= 2):
        raise CbmError(f"samples must be a whole number of at least 2, not {samples!r}")
    if not (isinstance(paths, Integral) and 0 <= paths <= _MOST_PATHS):
        raise CbmError(f"paths must be a whole number from 0 to {_MOST_PATHS}, not {paths!r}")
    if horizon is not None and not (isinstance(horizon, Real) and 0 < horizon < math.inf):
        raise CbmError(f"horizon must be a time above 0, not {horizon!r}")


def _rules(system: System) -> Chooser:
    if system.optimal:
        raise system.source.error(
            system.policy_span,
            f"policy `{system.policy}` is optimal, and simulation alone cannot find such a policy",
            "solve it on a grid, or choose a policy that is written as rules",
        )
    return rule_chooser(system)


def _policy(
    model: Model,
    policy: str | None,
    settings: Settings,
    result: Result | None,
    decisions: Mapping[str, Value] | None,
    progress: Callback,
) -> tuple[System, Chooser]:
    if result is None:
        system = system_of(model, policy, decisions)
        if not system.optimal:
            return system, rule_chooser(system)
        from ..accuracy.assessment import assess

        result = assess(model, policy, replace(settings, method="grid"), progress=progress)
    from ..results.policy import chooser_of

    return chooser_of(result)


def _run(
    system: System, chooser: Chooser, settings: Settings, samples: int | None, progress: Callback
) -> Sampled:
    def report(done: int, total: int | None, best: float | None) -> None:
        if progress:
            progress(Progress(stage="Simulating", done=done, total=total, best=best))

    return Experiment(system, chooser, settings.seed, report).run(settings.tol, samples)


def _budget(progress: Callback, stage: str) -> WorkBudget:
    return WorkBudget((lambda: progress(Progress(stage=stage))) if progress else None)


def _half_width(outcome: Sampled) -> float:
    if outcome.samples >= 256:
        return Z95 * outcome.error
    from scipy.special import stdtrit

    return float(stdtrit(outcome.samples - 1, 0.975)) * outcome.error


def _performance(system: System, outcome: Sampled) -> dict[str, Any]:
    """The fields that a Simulation and a Result share."""
    rates = {name: float(figure[0]) for name, figure in outcome.rates.items()}
    return {
        "objective": outcome.objective,
        "error": _half_width(outcome),
        "converged": outcome.converged,
        "costs": outcome.costs,
        "availability": min(max(rates[UPTIME], 0.0), 1.0),
        "frequencies": {action: rates[f"frequency:{action}"] for action in system.actions},
        "mean_time_between_failures": 1 / rates[FAILURES] if rates[FAILURES] > 0 else None,
        "constraints": [_constraint(r, rates, outcome) for r in system.requirements],
        "warnings": [*outcome.warnings, *map(_unsteady, unsteady_laws(system))],
        "policy": system.policy,
        "criterion": system.criterion,
        "decisions": {name: tunable.value for name, tunable in system.tunables.items()},
    }


def _unsteady(name: str) -> str:
    return (
        f"No process of its law has the mean and variance of `{name}`, as their ratio moves with "
        "time. The simulation holds that ratio fixed within each run."
    )


def _constraint(requirement: Requirement, rates: dict[str, float], outcome: Sampled) -> Constraint:
    value, bound, margin = sides(requirement, rates)
    gap = requirement.left - requirement.right
    error = standard_error(column(evaluate(gap, outcome.rates), 1))
    for name in gap.reads:
        # What the sample may have missed of this measure, as it would move the gap.
        shifted = evaluate(gap, {**rates, name: rates[name] + outcome.unseen[name]})
        error = math.hypot(error, float(shifted) - (value - bound))
    error *= Z95
    return Constraint(
        text=requirement.text,
        value=value,
        bound=bound,
        error=error,
        margin=margin,
        satisfied=margin >= -error - 1e-9 * abs(bound),
    )


def _horizon_to_show(outcome: Sampled) -> float:
    """A round time that holds a few cycles, and a few of the second commonest action."""
    paces = sorted(x[0] for name, x in outcome.rates.items() if name.startswith("frequency:"))
    pace, second = sum(paces), paces[-2] if len(paces) > 1 else 0.0
    time = _SPELLS_SHOWN * max(outcome.spell, 1 / second if second > 0 else 0.0)
    return float(f"{np.clip(time, 8 / pace, 400 / pace) if pace else time:.1g}")


def _paths(
    system: System, chooser: Chooser, stream: Stream, count: int, horizon: float, progress: Callback
) -> list[SamplePath]:
    if not count:
        return []
    budget = _budget(progress, "Drawing sample paths")
    return [
        SamplePath(
            time=path.time.tolist(),
            values={name: values.tolist() for name, values in path.values.items()},
            events=[Event(time=time, kind=kind) for time, kind in path.events],
        )
        for path in trace(system, chooser, stream, budget, count, horizon)
    ]


def _spread(
    system: System,
    chooser: Chooser,
    stream: Stream,
    samples: int | None,
    horizon: float,
    progress: Callback,
) -> CostSpread:
    budget = _budget(progress, "Sampling the spread of cost")
    costs = total_costs(system, chooser, stream, budget, horizon, samples)
    low, high = float(costs.min()), float(costs.max())
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        low, high = low - (abs(low) or 1) / 100, high + (abs(high) or 1) / 100
    counts, edges = np.histogram(costs, min(40, math.isqrt(len(costs)) + 1), (low, high))
    return CostSpread(
        horizon=float(horizon),
        mean=float(costs.mean()),
        standard_deviation=float(costs.std(ddof=1)),
        quantiles={str(p): float(np.quantile(costs, p)) for p in _QUANTILES},
        edges=edges.tolist(),
        counts=counts.tolist(),
    )
