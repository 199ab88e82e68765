"""The best mixture of policies under linear constraints, by column generation.

Occupation measures form a polytope whose corners are deterministic policies. HiGHS finds the
best mixture of the corners known so far, and its dual prices turn the constraints into costs.
The policy that is optimal for those costs is the next corner (Dantzig and Wolfe). The method
needs only an unconstrained solver, however that stores its problem.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ..errors import NotConvergedError, SolverError

Policy = TypeVar("Policy")

_TOLERANCE = 1e-9
_MAX_POLICIES = 1000
# Lifts small differences between policies above the 1e-9 that HiGHS takes for 0.
_MAGNIFY = 1e3


@dataclass(frozen=True, kw_only=True, eq=False)
class Mixture(Generic[Policy]):
    policies: list[Policy]
    shares: np.ndarray  # positive, and summing to 1
    totals: np.ndarray  # the objective, then each constraint's left side
    duals: np.ndarray  # the fall in the objective per unit rise of each limit
    feasible: bool  # if not, this is the mixture that comes closest


def best_mixture(
    solve: Callable[[np.ndarray], tuple[Policy, np.ndarray]],
    limits: np.ndarray,
    leeway: float = 0.0,
    gap: float = 0.0,
    known: Sequence[tuple[Policy, np.ndarray]] = (),
) -> Mixture[Policy]:
    """Minimise `totals[0]` subject to `totals[1:] <= limits`.

    `solve(weights)` returns the policy that minimises `weights @ totals`, and its totals. If the
    limits cannot be met, the least excess may be passed by `leeway` times itself to save cost.
    The cost may be above the least by the share `gap`. `known` policies, with their totals, save
    work.
    """
    first, totals = solve(np.append(1.0, np.zeros(len(limits))))
    policies, columns = [first], [totals]
    if (totals[1:] <= limits).all():
        duals = np.zeros(len(limits))
        return Mixture(
            policies=policies, shares=np.ones(1), totals=totals, duals=duals, feasible=True
        )
    policies += [policy for policy, _ in known]
    columns += [column for _, column in known]
    # Rows are scaled to about 1, since HiGHS's tolerances are absolute.
    scale = np.abs(np.append(totals[0], np.where(limits != 0, limits, totals[1:])))
    scale[scale == 0] = 1
    origin = np.append(totals[0], limits)

    def generate(slack: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        while len(policies) <= _MAX_POLICIES:
            table = (np.array(columns) - origin) / scale
            shares, prices, excess = _master(table, slack)
            if slack is None and excess.max() <= 0:
                return shares, prices, excess
            weights = np.append(float(slack is not None), prices)
            policy, found = solve(weights / scale)
            row = (found - origin) / scale
            trifle = gap if slack is not None else leeway / 10 * np.maximum(excess, 0).sum()
            trifle += 1e-12 * (1 + np.abs(row) @ weights)
            if row @ weights >= (table @ weights).min() - trifle:
                return shares, prices, excess
            policies.append(policy)
            columns.append(found)
        raise NotConvergedError(f"the linear programme tried {_MAX_POLICIES} policies in vain")

    excess = generate(None)[2]
    if totals[0] == 0:
        scale[0] = max(abs(column[0]) for column in columns) or 1
    feasible = bool(excess.max() <= _TOLERANCE)
    excess = excess * (1 + leeway)
    try:
        shares, prices, _ = generate(np.maximum(excess, 0))
    except SolverError:
        # With a single mixture left to choose from, rounding can leave HiGHS none.
        shares, prices, _ = generate(np.maximum(excess, 0) + _TOLERANCE)
    used = np.flatnonzero(shares > 0)
    return Mixture(
        policies=[policies[index] for index in used],
        shares=shares[used],
        totals=shares @ np.array(columns),
        duals=prices * scale[0] / scale[1:],
        feasible=feasible,
    )


def _master(
    table: np.ndarray, slack: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cheapest mixture within `slack` of the limits or, with None, the least in excess.

    Returns the shares, the prices of the constraints and the mixture's excess over each limit.
    """
    from scipy.optimize import linprog

    # Shares sum to 1, so the slack can be taken off each column. HiGHS then sees small numbers
    # where it would have had to find small differences.
    count, rows = len(table), table[:, 1:].T
    room = np.zeros(len(rows)) if slack is None else slack
    elastic = len(rows) if slack is None else 0
    answer = linprog(
        _MAGNIFY * np.append(np.zeros(count) if slack is None else table[:, 0], np.ones(elastic)),
        A_ub=_MAGNIFY * np.hstack([rows - room[:, None], -np.eye(len(rows), elastic)]),
        b_ub=np.zeros(len(rows)),
        A_eq=np.append(np.ones(count), np.zeros(elastic))[None],
        b_eq=[1],
        method="highs-ds",
        options={"presolve": False, "primal_feasibility_tolerance": 1e-9},
    )
    if not answer.success:
        raise SolverError(f"HiGHS could not solve the linear programme: {answer.message}")
    shares = np.maximum(answer.x[:count], 0)
    shares /= shares.sum()
    return shares, np.maximum(-answer.ineqlin.marginals, 0), rows @ shares
