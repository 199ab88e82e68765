"""Value iteration, stopped by bounds on the optimum.

With T one step of the optimality equation and d = T v - v, the long-run rate lies between
min d and max d per unit of the step's time (Odoni), and total cost between T v plus the
discounted sums of min d and of max d (MacQueen, Porteus). For the rate, Schweitzer's
transformation gives all choices one duration and a chance of staying put, which ends any
periodicity. Choices that take no time are chained exactly within each step.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..errors import NotConvergedError, SolverError, TimelessLoopError
from .chain import Chain, Solution, timeless_loop
from .policy_iteration import optimise, proper_policy
from .process import SMDP


@dataclass(frozen=True, kw_only=True, eq=False)
class BoundedSolution(Solution):
    """From each state, both the optimum and the policy's objective lie within the bounds."""

    lower: np.ndarray
    upper: np.ndarray


def value_iteration(
    smdp: SMDP, *, tol: float = 1e-6, max_iterations: int = 100_000
) -> BoundedSolution:
    """Iterate until the bounds are within `tol` of each other, relative to the objective."""
    if not (tol > 0 and max_iterations >= 1):
        raise SolverError("tol and max_iterations must be positive")
    choose = _chooser(smdp)
    timed = smdp._progress > 0
    rate = smdp.discount is None
    step = smdp.durations[timed].min() / 2 if rate else 1.0
    pace = step / np.where(timed, smdp.durations, step) if rate else np.ones(smdp.choices)
    leaks = smdp._leak[timed]
    tails = np.ones(2) if rate else 1 / np.array([leaks.min(), leaks.max()]) - 1
    values = np.zeros(smdp.states)
    for iteration in range(1, max_iterations + 1):
        here = values[smdp.state_of]
        scores = here + pace * (smdp.costs + smdp._weights @ values - here)
        policy, updated = choose(np.where(timed, scores, smdp.costs))
        change = updated - values
        base = np.zeros(smdp.states) if rate else updated
        lower = base + (tails * change.min()).min() / step
        upper = base + (tails * change.max()).max() / step
        values = updated - updated[0] if rate else updated
        gap, size = upper[0] - lower[0], max(np.abs(lower).max(), np.abs(upper).max())
        # The second test serves an optimum of 0, to which no error is small in proportion.
        if gap <= tol * size or np.ptp(change) <= 1e-15 * np.abs(updated).max() >= size * step:
            return BoundedSolution(
                policy=policy,
                values=(lower + upper) / 2,
                bias=values if rate else None,
                iterations=iteration,
                lower=lower,
                upper=upper,
            )
    raise NotConvergedError(
        f"after {max_iterations} iterations the objective from state 0 is only known to lie in "
        f"{lower[0]:.6g}..{upper[0]:.6g}. Use policy_iteration, which also copes with rare "
        "moves and with a rate that depends on the starting state"
    )


def _chooser(smdp: SMDP) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
    """From the scores of timed choices and the costs of the rest, the best choices and values."""
    instant = smdp._progress == 0
    if not instant.any():

        def directly(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            policy = smdp._least(scores)
            return policy, scores[policy]

        return directly

    # Reaching a timed choice at least cost is itself a problem of total cost.
    links = sparse.diags_array(instant.astype(float)) @ smdp._weights
    chain = Chain(SMDP(links, 0, 0, smdp.state_of, discount=1), proper_policy(smdp))

    def by_chaining(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal chain
        try:
            best, chain = optimise(chain, scores)
        except TimelessLoopError as error:
            raise timeless_loop(smdp, error.state or 0) from None
        return best.policy, best.values

    return by_chaining
