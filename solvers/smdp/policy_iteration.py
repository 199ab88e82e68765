"""Howard's policy iteration, for any structure of closed classes.

Each round evaluates the policy and then changes it wherever another choice leads to a lower
long-run rate. Only where none does is the bias, or the total cost, compared:

    first the least P g,    then among ties the least c - g * duration + P h.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ..errors import NotConvergedError, SolverError
from .chain import Chain, Solution, differences, row_sums, timeless_loop
from .process import SMDP

# A gain smaller than this share of the terms that it was computed from is a tie.
_TIE = 1e-14


def policy_iteration(
    smdp: SMDP, policy: ArrayLike | None = None, *, max_iterations: int = 10_000
) -> Solution:
    """The policy that is optimal from every state, starting from `policy` if one is given."""
    chain = Chain(smdp, proper_policy(smdp) if policy is None else policy)
    if chain.policy.dtype.kind == "f":
        raise SolverError("policy iteration starts from one choice in each state")
    return optimise(chain, smdp.costs, max_iterations)[0]


def optimise(chain: Chain, costs: np.ndarray, cap: int = 10_000) -> tuple[Solution, Chain]:
    """Improve the chain's policy until it is optimal for `costs`."""
    seen = set()
    for iteration in range(1, cap + 1):
        values, bias = chain.evaluate(costs)
        seen.add(hash(chain.policy.astype(np.intp).tobytes()))
        better = _improve(chain.smdp, costs, chain.policy, values, bias)
        # Exact arithmetic never returns to a policy, so any on a cycle differ by rounding alone.
        if hash(better.tobytes()) in seen:
            found = Solution(policy=chain.policy, values=values, bias=bias, iterations=iteration)
            return found, chain
        chain = Chain(chain.smdp, better)
    raise NotConvergedError(
        f"policy iteration was still improving after {cap} iterations; raise max_iterations"
    )


def proper_policy(smdp: SMDP) -> np.ndarray:
    """A policy under which time passes, or weight is lost, from every state."""
    progress = smdp._progress
    with np.errstate(over="ignore"):
        myopic = np.divide(smdp.costs, progress, out=np.zeros(smdp.choices), where=progress > 0)
    policy = smdp._least(np.where(progress > 0, np.nan_to_num(myopic), np.inf))
    waiting = np.flatnonzero(progress[policy] == 0)
    if not waiting.size:
        return policy
    # Search backwards from the states that make progress: state <- choice <- next state <- root.
    instant = np.flatnonzero(progress[policy][smdp.state_of] == 0)
    ready = np.flatnonzero(progress[policy] > 0)
    moves, root = smdp._moves[instant].tocoo(), smdp.states + smdp.choices
    tails = np.concatenate([np.full(len(ready), root), moves.col, smdp.states + instant])
    heads = np.concatenate([ready, smdp.states + instant[moves.row], smdp.state_of[instant]])
    graph = sparse.csr_array((np.ones(len(tails)), (tails, heads)), shape=(root + 1, root + 1))
    through = breadth_first_order(graph, root)[1][waiting]
    if (through < 0).any():
        raise timeless_loop(smdp, int(waiting[np.argmax(through < 0)]))
    policy[waiting] = through - smdp.states
    return policy


def _improve(
    smdp: SMDP, costs: np.ndarray, policy: np.ndarray, values: np.ndarray, bias: np.ndarray | None
) -> np.ndarray:
    here = values[smdp.state_of]
    if bias is None:
        return _switch(smdp, policy, *_advantage(smdp, costs, smdp._leak * here, values))
    score, noise = _advantage(smdp, costs, smdp.durations * here, bias)
    if np.ptp(values) > 0:
        drift, blur = differences(smdp._moves, here, values), _noise(smdp._moves, here, values)
        better = _switch(smdp, policy, drift, blur)
        if (better != policy).any():
            return better
        current = policy[smdp.state_of]
        score[drift > drift[current] + blur + blur[current]] = np.inf
    return _switch(smdp, policy, score, noise)


def _advantage(
    smdp: SMDP, costs: np.ndarray, charge: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What each choice costs beyond the present policy, and the rounding in that figure."""
    here = values[smdp.state_of]
    score = costs - charge + differences(smdp._moves, here, values)
    return score, _TIE * (np.abs(costs) + np.abs(charge)) + _noise(smdp._moves, here, values)


def _noise(moves: Any, here: np.ndarray, there: np.ndarray) -> np.ndarray:
    sizes = np.abs(there)[moves.indices] + np.repeat(np.abs(here), np.diff(moves.indptr))
    return _TIE * row_sums(moves, moves.data * sizes)


def _switch(smdp: SMDP, policy: np.ndarray, score: np.ndarray, noise: np.ndarray) -> np.ndarray:
    best = smdp._least(score + noise)
    clear = score[best] + noise[best] < score[policy] - noise[policy]
    return np.where(clear, best, policy).astype(np.intp)
