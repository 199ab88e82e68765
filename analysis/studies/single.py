"""One policy: as it is written, or at its best."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

from ...dsl.diagnostics import CbmError
from ..model import Model, system_of
from ..parallel.workers import Workers
from ..progress import Progress, stoppable
from ..results.result import Result
from ..settings import Settings
from .tuning import assess, tune


def evaluate(
    model: Model,
    policy: str | None = None,
    *,
    tol: float = 1e-3,
    cells: int | None = None,
    scheme: Literal["spread", "midpoint"] = "spread",
    method: Literal["grid", "simulate"] = "grid",
    seed: int = 0,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """The figures of `policy`, by default the first, at its written values.

    The grid is refined to the relative error `tol`, unless `cells` fixes it. `progress` is called
    during long work, and stops it by raising.
    """
    settings = Settings(tol=tol, cells=cells, scheme=scheme, method=method, seed=seed)
    return assess(model, policy_name(model, policy), settings, {}, progress)


def solve(
    model: Model,
    policy: str | None = None,
    *,
    tol: float = 1e-3,
    cells: int | None = None,
    scheme: Literal["spread", "midpoint"] = "spread",
    method: Literal["grid", "simulate"] = "grid",
    seed: int = 0,
    verify: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """The best values of the policy's tuned variables, or the optimal policy.

    `verify` also simulates the answer. A long search runs on every core, on `workers` processes,
    or on the Dask `client` (or scheduler address), with the same result. Where the requirements
    cannot be met, the result is the closest approach, and its `feasible` is false.
    """
    settings = Settings(tol=tol, cells=cells, scheme=scheme, method=method, seed=seed)
    name = policy_name(model, policy)
    with Workers(workers, client) as team, stoppable(progress) as report:
        result = tune(model, name, settings, team, report)
    return verified(result, progress) if verify else result


def verified(result: Result, progress: Callable[[Progress], None] | None) -> Result:
    from .simulate import verify

    return replace(result, verification=verify(result, progress))


def policy_name(model: Model, policy: str | None) -> str:
    """The policy meant, once it is known to exist."""
    if not isinstance(model, Model):
        raise CbmError(f"expected a model from `load` or `parse`, not {type(model).__name__}")
    if policy is None:
        return model.policies[0]
    return policy if policy in model.policies else system_of(model, str(policy)).policy
