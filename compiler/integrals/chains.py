"""A graded state after a time: the row of exp(Q t) for its generator Q."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..budget import spend
from ..expressions.evaluation import evaluate
from ..expressions.expr import FALSE, ONE, ZERO, Expr, choose, const, node, substitute, var
from ..expressions.rows import Columns, distinct, subset
from ..ir.system import MarkovChain, Variable
from .closure import Closure, free_names

_TERMS = 12  # of the series, whose argument is at most 1/4
_MOST_ENTRIES = 1 << 20


def values_of(variable: Variable) -> list[Expr]:
    return [const(value) for value in np.arange(variable.low, variable.high + 1)]


def chain_mean(
    chain: MarkovChain,
    variable: Variable,
    time: Expr,
    outcomes: Sequence[Expr],
    absorbing: Expr = FALSE,
    rewrite: Callable[[Expr], Expr] = lambda rate: rate,
) -> Expr:
    """The mean of `outcomes`, one for each value, after `time` at the present rates."""
    if len(set(outcomes)) == 1:
        return outcomes[0]
    rates = [
        choose(substitute(absorbing, {chain.name: value}), ZERO, rewrite(rate))
        for value, row in zip(values_of(variable), chain.rates, strict=True)
        for rate in row
    ]
    template = node("rates", tuple(rates), _stacked)
    position = var(chain.name) - variable.low
    return ChainMean(template, free_names(template, ())).at(time, position, *outcomes)


def chain_chances(chain: MarkovChain, variable: Variable, time: Expr, **more: Any) -> list[Expr]:
    """The chance of each value."""
    places = range(len(chain.rates))
    units = [[ONE if i == j else ZERO for i in places] for j in places]
    return [chain_mean(chain, variable, time, unit, **more) for unit in units]


def _stacked(op: str, rates: list[Any]) -> np.ndarray:
    return np.stack(np.broadcast_arrays(*rates), -1) * 1.0


@dataclass(frozen=True)
class ChainMean(Closure):
    """Operands: the time, the position now, then the outcome at each position."""

    def compute(self, operands: list[np.ndarray], values: Columns) -> np.ndarray:
        time, position, *outcomes = operands
        size, answers = len(outcomes), np.empty(len(time))
        gains, start = np.stack(outcomes, 1), np.rint(position).astype(np.intp)
        for rows in np.array_split(np.arange(len(time)), 1 + len(time) * size**2 // _MOST_ENTRIES):
            given = subset(values, rows)
            kept, place = distinct([time[rows], *given.values()], len(rows))
            rates = evaluate(self.template, subset(given, kept)).reshape(-1, size, size)
            chances = _exponential(rates * time[rows][kept, None, None])[place, start[rows]]
            answers[rows] = np.where(chances != 0, chances * gains[rows], 0).sum(1)
        return answers


def _exponential(rates: np.ndarray) -> np.ndarray:
    """By uniformisation and squaring, which never subtract: a tiny chance keeps its digits."""
    identity, leaving = np.eye(rates.shape[1]), rates.sum(2)
    fastest = leaving.max(1)
    squarings = np.ceil(np.log2(np.clip(np.nan_to_num(4 * fastest), 1, 1e300))).astype(int)
    spend("operation", rates.size * 4 * (_TERMS + squarings.mean()), 3 * _TERMS)
    step = rates + identity * (fastest[:, None] - leaving)[..., None]
    step /= 2.0 ** squarings[:, None, None]
    power = np.broadcast_to(identity, step.shape)
    for term in range(_TERMS, 0, -1):
        power = identity + step @ power / term
    for done in range(squarings.max(initial=0) + 1):
        power /= power.sum(2, keepdims=True)
        rows = np.flatnonzero(squarings > done)
        power[rows] = power[rows] @ power[rows]
    return power
