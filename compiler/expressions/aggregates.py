"""Values over the members of a component.

A member's variable is an array of members by states, against which the system's own broadcast.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .expr import Expr, node, rewriter
from .operations import look_up

SUM, LEAST, GREATEST, ONE_MEMBER = "sum over", "min over", "max over", "member"


@dataclass(frozen=True)
class Members:
    """The `value` of an aggregate's node. Its first argument is what each member contributes."""

    component: str
    size: int

    def __call__(self, op: str, args: list[Any]) -> Any:
        values = args[0]
        if op == ONE_MEMBER:
            return self._picked(values, look_up(np.arange(float(self.size)), args[1:]))
        if values.ndim < 2:
            return self.size * (1.0 * values) if op == SUM else 1.0 * values
        reduce: Any = {LEAST: np.min, GREATEST: np.max}.get(op)
        return _plain(1.0 * reduce(values, axis=0) if reduce else over_members(values))

    def _picked(self, values: np.ndarray, position: np.ndarray) -> Any:
        known = np.isfinite(position)
        if values.ndim == 2:
            values = _plain(
                values[np.where(known, position, 0).astype(np.intp), np.arange(values.shape[1])]
            )
        return values if known.all() else np.where(known, values, np.nan)

    def over(self, op: str, value: Expr) -> Expr:
        if value.constant:
            return value * self.size if op == SUM else value
        return node(op, (value,), self)

    def one(self, value: Expr, position: Expr) -> Expr:
        return node(ONE_MEMBER, (value, position), self)


def over_members(values: np.ndarray) -> np.ndarray:
    """The sum. Where there are few states, this is several times quicker than `sum(0)`."""
    return np.einsum("ij->j", values, dtype=float)


def _plain(values: np.ndarray) -> Any:
    """One state gives a number, as a message needs."""
    return values[0] if values.shape == (1,) else values


def is_aggregate(expr: Expr) -> bool:
    return isinstance(expr.value, Members)


def aggregates_in(*roots: Expr) -> Iterator[Expr]:
    """The outermost ones, each once."""
    found: dict[Expr, Expr] = {}
    for root in roots:
        with_aggregates(lambda part: found.setdefault(part, part))(root)
    yield from found


def with_aggregates(replace: Callable[[Expr], Expr]) -> Callable[[Expr], Expr]:
    """A function that swaps the outermost ones."""
    return rewriter(lambda part: replace(part) if is_aggregate(part) else None)
