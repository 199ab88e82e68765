"""Expressions that stand for a computation on another expression, such as its integral."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..expressions.expr import Expr, node, var
from ..expressions.names import internal
from ..expressions.rows import Columns, distinct, pick

# The grid's number of cells. Quadratures refine with it, so one error estimate covers them all.
CELLS = internal("cells")
_ROWS_AT_ONCE = 4096


def free_names(template: Expr, bound: Collection[str]) -> tuple[str, ...]:
    return tuple(sorted(template.reads.difference(bound) | {CELLS}))


@dataclass(frozen=True)
class Closure(ABC):
    """The variables that the template reads are arguments, so substitution passes through."""

    template: Expr
    names: tuple[str, ...]

    def at(self, *operands: Expr) -> Expr:
        return node(type(self).__name__.lower(), (*operands, *map(var, self.names)), self)

    def __call__(self, op: str, args: Sequence[Any]) -> np.ndarray:
        shape = np.broadcast_shapes(*[arg.shape for arg in args])
        count = int(np.prod(shape))
        columns = [
            np.broadcast_to(arg, shape).ravel().astype(float) if arg.ndim else np.float64(arg)
            for arg in args
        ]
        rows, place = distinct(self._sort_keys(columns), count)
        answers = np.empty(len(rows))
        operands = len(args) - len(self.names)
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            chunk = rows[start : start + _ROWS_AT_ONCE]
            taken = [pick(column, chunk) for column in columns]
            answers[start : start + _ROWS_AT_ONCE] = self.compute(
                [np.broadcast_to(operand, len(chunk)) for operand in taken[:operands]],
                dict(zip(self.names, taken[operands:], strict=True)),
            )
        return answers[place].reshape(shape)

    def _sort_keys(self, columns: list[Any]) -> list[Any]:
        return columns

    @abstractmethod
    def compute(self, operands: list[np.ndarray], values: Columns) -> np.ndarray:
        """One answer for each row. Operands are 1-D; values are 1-D or scalar."""


def cells_of(values: Columns) -> int:
    return int(np.max(values[CELLS]))
