"""The public `simulate`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

from cbmlang.analysis.model import Model, model_of
from cbmlang.analysis.results import Progress, Result, Simulation
from cbmlang.analysis.settings import Settings
from cbmlang.analysis.simulate import simulate_policy
from cbmlang.dsl.diagnostics import CbmError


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
