"""Writes a problem with hidden state in Cassandra's POMDP format.

That format has one discount factor, the same actions in every state, and observations that depend
only on the action and the state that it leads to.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...compiler.belief.problem import BeliefProblem
from ...dsl.diagnostics import CbmError, TooLargeError
from ...solvers import POMDP

_MOST_ENTRIES = 2e7
_NEGLIGIBLE = 1e-13


@dataclass(frozen=True)
class _Moves:
    """Every transition of one choice, between (key, hidden state) pairs."""

    sources: np.ndarray
    targets: np.ndarray
    shown: np.ndarray  # the observation: a key and a signal
    weights: np.ndarray


def plain_pomdp(problem: BeliefProblem) -> POMDP:
    """An action that is not allowed changes nothing, and costs more than any policy could save."""
    process, size = problem.process, problem.hidden.count
    count = problem.visible.count * size
    entries = sum(t.products * len(t.keys) for own in process.transitions for t in own.values())
    if entries > 20 * _MOST_ENTRIES:
        raise TooLargeError("the problem is too large to write out; use fewer cells")
    moves = [_moves(problem, choice) for choice in range(process.choices)]
    charges = np.zeros((count, process.choices, 2))
    for key, own in enumerate(process.transitions):
        for choice, transition in own.items():
            charges[key * size : (key + 1) * size, choice] = transition.charges
    allowed = process.allowed.repeat(size, 0) & process.reachable.reshape(-1, 1)
    start = np.zeros(count)
    start[process.start_key * size :][:size] = process.start
    if problem.undecided[process.start_key]:
        allowed, start = _past_the_opening(moves, allowed, start)
    if process.ends or process.discount_rate:
        kept = [
            np.bincount(m.sources, m.weights, count)[allowed[:, c]] for c, m in enumerate(moves)
        ]
        discount: float | None = min(float(f"{np.concatenate(kept).max():.12g}"), 1.0) or 1.0
        costs = charges[..., 0]
    else:
        times = charges[..., 1][allowed]
        if np.ptp(times) > 1e-9 * times.max():
            raise CbmError(
                "the POMDP format has no durations, so a cost rate needs actions of one length. "
                "Export the model with a discounted objective"
            )
        discount, costs = None, charges[..., 0] / times.max()
    return _assembled(moves, np.where(allowed, costs, np.nan), start, discount)


def _moves(problem: BeliefProblem, choice: int) -> _Moves:
    size, parts = problem.hidden.count, []
    for key, own in enumerate(problem.process.transitions):
        for state in np.flatnonzero(problem.process.reachable[key]) if choice in own else ():
            transition = own[choice]
            joint = transition.forward(np.eye(1, size, int(state)))[0]
            outcomes, ends = np.nonzero(joint > _NEGLIGIBLE)
            keys = transition.keys[outcomes]
            shown = keys * problem.readings.count + transition.signals[outcomes]
            source = np.full(len(ends), key * size + state)
            parts.append((source, keys * size + ends, shown, joint[outcomes, ends]))
    empty = *[np.zeros(0, np.intp)] * 3, np.zeros(0)
    return _Moves(*map(np.concatenate, zip(empty, *parts, strict=True)))


def _past_the_opening(
    moves: list[_Moves], allowed: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Random starts that show nothing are the first belief. Others stay as a first step."""
    first = moves[allowed[start.argmax()].argmax()]
    own = start[first.sources] > 0
    if len(set(first.shown[own].tolist())) > 1:
        return allowed, start
    after = np.bincount(first.targets[own], first.weights[own], len(start))
    return allowed & (start == 0)[:, None], after / after.sum()


def _assembled(
    moves: list[_Moves], costs: np.ndarray, start: np.ndarray, discount: float | None
) -> POMDP:
    """The last state is the end, which takes what a longer action discounts beyond the rest."""
    used = ~np.isnan(costs).all(1)
    moves = [_only(m, ~np.isnan(costs[m.sources, choice])) for choice, m in enumerate(moves)]
    width = max(int(m.shown.max(initial=0)) for m in moves) + 1
    plain = all(map(_shown_by_state, moves))
    # Otherwise a state also holds what was last seen.
    codes = [m.targets * width + (0 if plain else m.shown) for m in moves]
    states = np.unique(np.concatenate([np.flatnonzero(used) * width, *codes]))
    origins, count = states // width, len(states) + 1
    shown = np.unique(np.concatenate([m.shown for m in moves]))
    copies = sparse.csr_array(
        (np.ones(count - 1), (np.arange(count - 1), origins)), (count, len(used))
    )
    costs = np.vstack([costs[origins], np.zeros(costs.shape[1])])
    transitions, observations = [], []
    for choice, (m, code) in enumerate(zip(moves, codes, strict=True)):
        columns, closed = np.searchsorted(states, code), np.isnan(costs[:, choice])
        step = sparse.csr_array(
            (m.weights / (discount or 1), (m.sources, columns)), (len(used), count)
        )
        if copies.sum(axis=0) @ np.diff(step.indptr) > _MOST_ENTRIES:
            raise TooLargeError("the problem is too large to write out; use fewer cells")
        step = copies @ step + sparse.diags_array(1.0 * closed)
        transitions.append(_completed(step))
        seen = sparse.csr_array(
            (m.weights, (columns, np.searchsorted(shown, m.shown))), (count, len(shown) + 1)
        )
        totals = seen.sum(axis=1)
        observations.append(
            _completed(sparse.diags_array(1 / np.where(totals > 0, totals, 1)) @ seen)
        )
    steps = 1 / (1 - discount) if discount and discount < 1 else count
    first = np.zeros(count)
    first[np.searchsorted(states, np.flatnonzero(start) * width)] = start[start > 0]
    costs = np.nan_to_num(
        costs, nan=10 ** math.ceil(math.log10(2 * steps * np.nanmax(np.abs(costs)) + 1))
    )
    return POMDP(transitions, observations, costs, discount=discount, start=first)


def _only(moves: _Moves, rows: np.ndarray) -> _Moves:
    return _Moves(moves.sources[rows], moves.targets[rows], moves.shown[rows], moves.weights[rows])


def _shown_by_state(moves: _Moves) -> bool:
    """Whether the chance of each observation depends only on the state that is reached."""

    def totals(*columns: np.ndarray) -> np.ndarray:
        place = np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()
        return np.bincount(place, moves.weights)[place]

    if not len(moves.weights):
        return True
    chances = totals(moves.targets, moves.shown) / totals(moves.targets)
    return bool(np.abs(totals(moves.sources, moves.targets) * chances - moves.weights).max() < 1e-9)


def _completed(matrix: sparse.csr_array) -> sparse.csr_array:
    """What a row lacks goes to the last column."""
    lacking = 1 - matrix.sum(axis=1)
    rows = np.flatnonzero(lacking > 1e-9)
    last = np.full(len(rows), matrix.shape[1] - 1)
    return sparse.csr_array(matrix + sparse.csr_array((lacking[rows], (rows, last)), matrix.shape))


def cassandra_text(pomdp: POMDP, actions: Sequence[str]) -> str:
    return "\n".join(_lines(pomdp, actions)) + "\n"


def _lines(pomdp: POMDP, actions: Sequence[str]) -> Iterator[str]:
    names = [
        re.sub(r"[^A-Za-z0-9]+", "_", f"a{i} {name}").rstrip("_") for i, name in enumerate(actions)
    ]
    yield "# Rewards are minus the costs. The last state is the end, and costs nothing."
    if pomdp.discount is None:
        yield "# The objective is the long-run mean reward of a step."
    yield f"discount: {_number(pomdp.discount or 1.0)}"
    yield "values: reward"
    yield f"states: {pomdp.states}"
    yield f"actions: {' '.join(names)}"
    yield f"observations: {pomdp.observations[0].shape[1]}"
    yield f"start: {' '.join(map(_number, pomdp.start))}"
    for letter, matrices in (("T", pomdp.transitions), ("O", pomdp.observations)):
        for name, matrix in zip(names, matrices, strict=True):
            entries = matrix.tocoo()
            for row, column, chance in zip(entries.row, entries.col, entries.data, strict=True):
                yield f"{letter}: {name} : {row} : {column} {_number(chance)}"
    for state, action in zip(*np.nonzero(pomdp.costs), strict=True):
        yield f"R: {names[action]} : {state} : * : * {_number(-pomdp.costs[state, action])}"


def _number(value: float) -> str:
    """Some readers take no exponent."""
    return np.format_float_positional(value, precision=16, trim="0")
