"""One policy: as it is written, or at its best."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Literal

from ...compiler.budget import TimeLimit, WorkBudget, allowed_work, seconds_left
from ...dsl.diagnostics import CbmError
from ..accuracy.assessment import assess
from ..accuracy.verification import QUICK_WORK, verified
from ..model import Model, system_of
from ..parallel.workers import Workers
from ..progress import Progress, Reporter, limited, stoppable
from ..results.result import Result
from ..settings import Settings
from .tuning import tune


def evaluate(
    model: Model,
    policy: str | None = None,
    *,
    tol: float = 1e-3,
    cells: int | None = None,
    scheme: Literal["spread", "midpoint"] = "spread",
    method: Literal["auto", "grid", "simulate"] = "auto",
    seed: int = 0,
    gap: float = 0.01,
    verify: bool | None = None,
    time_limit: float | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """The figures of `policy`, by default the first, at its written values.

    The answer is refined to the relative error `tol`, unless `cells` fixes a grid. A quick
    simulation checks it; `verify=True` makes that thorough, and False skips it. After `time_limit`
    seconds, the best answer so far is returned. `progress` is called during long work, and stops
    it by raising. An optimal policy with hidden state stops within `gap` of its `lower_bound`.
    A long simulation runs on every core, on `workers` processes, or on the Dask `client` (or
    scheduler address), with the same result.
    """
    settings = Settings(tol=tol, cells=cells, scheme=scheme, method=method, seed=seed, gap=gap)
    name = policy_name(model, policy)
    with limited(time_limit), Workers(workers, client) as team, stoppable(progress) as report:
        return checked(
            lambda: assess(model, name, settings, {}, report, allowed_work(), team.timed_map),
            verify,
            report,
        )


def solve(
    model: Model,
    policy: str | None = None,
    *,
    tol: float = 1e-3,
    cells: int | None = None,
    scheme: Literal["spread", "midpoint"] = "spread",
    method: Literal["auto", "grid", "simulate"] = "auto",
    seed: int = 0,
    gap: float = 0.01,
    verify: bool | None = None,
    time_limit: float | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """The best values of the policy's tuned variables, or the optimal policy.

    It takes the options of `evaluate`. Its `workers` share a long search too. Where the
    requirements cannot be met, the result is the closest approach, and its `feasible` is false.
    """
    settings = Settings(tol=tol, cells=cells, scheme=scheme, method=method, seed=seed, gap=gap)
    name = policy_name(model, policy)
    with limited(time_limit), Workers(workers, client) as team, stoppable(progress) as report:
        return checked(
            lambda: tune(model, name, settings, team, report, allowed_work()), verify, report
        )


def checked(study: Callable[[], Result], verify: bool | None, progress: Reporter) -> Result:
    """The study's result, with the check that `verify` asks for."""
    if verify is not None and not verify:
        return study()
    # Of a time limit, the check keeps back what it needs.
    left = seconds_left()
    kept = 0.0 if math.isinf(left) else left / 3 if verify else min(left / 5, 2 * QUICK_WORK)
    with WorkBudget() as budget, TimeLimit(left - kept):
        result = study()
    return verified(result, bool(verify), progress, budget.work)


def policy_name(model: Model, policy: str | None) -> str:
    """The policy meant, once it is known to exist."""
    if not isinstance(model, Model):
        raise CbmError(f"expected a model from `load` or `parse`, not {type(model).__name__}")
    if policy is None:
        return model.policies[0]
    return policy if policy in model.policies else system_of(model, str(policy)).policy
