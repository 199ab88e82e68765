"""The linear programme over occupation measures x, one for each choice:

    minimise costs @ x    subject to the balance of flow, and constraints @ x <= limits.

The balance equations stay with policy iteration and HiGHS sees only the side constraints (see
`column_generation`), because HiGHS takes probabilities below 1e-9 for 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import SolverError
from .chain import Chain
from .column_generation import best_mixture
from .policy_iteration import optimise, proper_policy
from .process import SMDP


@dataclass(frozen=True, kw_only=True, eq=False)
class ConstrainedSolution:
    """The best stationary policy or, when none is `feasible`, the one that comes closest."""

    policy: np.ndarray  # the probability of each choice in its state
    objective: float
    occupancy: np.ndarray
    duals: np.ndarray  # the fall in the objective per unit rise of each limit
    feasible: bool


def linear_programme(
    smdp: SMDP, constraints: Any = None, limits: ArrayLike = (), *, start: ArrayLike = 0
) -> ConstrainedSolution:
    """Minimise the objective from `start` subject to `constraints @ occupancy <= limits`.

    `constraints` has one row for each limit and one column for each choice.
    """
    bounds = np.atleast_1d(np.asarray(limits, dtype=float))
    table = np.vstack([smdp.costs, _rows(smdp, constraints, bounds)])
    initial = smdp._distribution(start)
    chain = Chain(smdp, proper_policy(smdp))

    def solve(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal chain
        chain = optimise(chain, weights @ table)[1]
        lasting, passing = map(chain.choices, chain.visits(initial))
        return np.array([lasting, passing]), table @ lasting

    mixture = best_mixture(solve, bounds)
    lasting, passing = np.tensordot(mixture.shares, np.array(mixture.policies), axes=1)
    # A state chooses in proportion to its occupancy; failing that, to its visits in passing. One
    # that is never reached follows the last policy, which is optimal at the dual prices.
    policy = chain.choices(np.ones(smdp.states))
    for measure in (passing, lasting):
        total = np.add.reduceat(measure, smdp._first)[smdp.state_of]
        np.divide(measure, total, out=policy, where=total > 0)
    mixed = Chain(smdp, policy)
    reached = mixed.choices(mixed.visits(initial)[0])
    missed = np.abs(table @ (reached - lasting)) > 1e-6 * (np.abs(table) @ (reached + lasting))
    if mixture.feasible and missed.any():
        raise SolverError(
            "no stationary policy attains the constrained optimum: it draws lots once, at the "
            "start, between policies that settle in different sets of states"
        )
    return ConstrainedSolution(
        policy=policy,
        objective=float(smdp.costs @ reached),
        occupancy=reached,
        duals=mixture.duals,
        feasible=mixture.feasible,
    )


def _rows(smdp: SMDP, constraints: Any, limits: np.ndarray) -> np.ndarray:
    if constraints is None:
        constraints = np.zeros((0, smdp.choices))
    dense = constraints.toarray() if sparse.issparse(constraints) else constraints
    rows = np.atleast_2d(np.asarray(dense, dtype=float))
    if limits.ndim != 1 or rows.shape != (len(limits), smdp.choices):
        raise SolverError(f"constraints needs one row of {smdp.choices} numbers for each limit")
    if not (np.isfinite(rows).all() and np.isfinite(limits).all()):
        raise SolverError("constraints and limits must be finite")
    return rows
