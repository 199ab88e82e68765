"""Backward induction over a fixed number of decisions:

v[n](s) = min over the choices of s of  c + P v[n + 1],    v[steps] = terminal.
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SolverError
from .process import SMDP, numbers


@dataclass(frozen=True, kw_only=True, eq=False)
class Schedule:
    """Row `n` holds the choices at decision `n`, and the least total cost from there on."""

    policy: np.ndarray  # steps by states
    values: np.ndarray  # one row more: the last is the terminal cost


def backward_induction(smdp: SMDP, steps: int, terminal: ArrayLike = 0.0) -> Schedule:
    """Minimise the total cost of `steps` decisions, plus `terminal` in the state that follows.

    Durations matter only to the discount. Ties go to the first choice.
    """
    if not (isinstance(steps, Integral) and steps >= 0):
        raise SolverError(f"steps must be a whole number of at least 0, not {steps!r}")
    wanted = f"terminal needs a finite cost for each of {smdp.states} states"
    last = numbers(terminal, (smdp.states,), wanted)
    if not np.isfinite(last).all():
        raise SolverError(wanted)
    policy = np.empty((steps, smdp.states), dtype=np.intp)
    values = np.empty((steps + 1, smdp.states))
    values[steps] = last
    for step in reversed(range(steps)):
        scores = smdp.costs + smdp._weights @ values[step + 1]
        policy[step] = smdp._least(scores)
        values[step] = scores[policy[step]]
    return Schedule(policy=policy, values=values)
