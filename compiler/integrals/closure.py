"""Expressions that stand for a computation on another expression, such as its integral."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..expressions.expr import Expr, node, var
from ..expressions.names import internal
from ..expressions.rows import Columns, distinct, full, pick
from ..memo import remembered

# The grid's number of cells. Quadratures refine with it, so one error estimate covers them all.
CELLS = internal("cells")
_ROWS_AT_ONCE = 4096
_LARGEST_KEY = 2e6  # bytes
_within = ContextVar("within a closure", default=False)


def free_names(template: Expr, bound: Collection[str]) -> tuple[str, ...]:
    return tuple(sorted(template.reads.difference(bound) | {CELLS}))


@dataclass(frozen=True)
class Closure(ABC):
    """The variables that the template reads are arguments, so substitution passes through."""

    template: Expr
    names: tuple[str, ...]
    _few_rows: ClassVar[int] = 0  # that cost less to compute than to search for repeats

    def at(self, *operands: Expr) -> Expr:
        return node(type(self).__name__.lower(), (*operands, *map(var, self.names)), self)

    def __call__(self, op: str, args: Sequence[Any]) -> np.ndarray:
        size = sum(arg.nbytes for arg in args)
        # An inner one is found with the outer one, or not at all.
        if _within.get() or size > _LARGEST_KEY:
            return self._values(args)
        key = (self, *[(arg.shape, arg.dtype, arg.tobytes()) for arg in args])
        token = _within.set(True)
        try:
            return remembered(key, lambda: self._values(args), lambda x: x.nbytes + size).copy()
        finally:
            _within.reset(token)

    def _values(self, args: Sequence[Any]) -> np.ndarray:
        shape = np.broadcast_shapes(*{arg.shape for arg in args})
        count = math.prod(shape)
        columns = [_column(arg, shape) if arg.ndim else np.float64(arg) for arg in args]
        if 0 < count <= self._few_rows:
            return self._on_rows(columns, count).reshape(shape)
        rows, place = distinct(self._sort_keys(columns), count)
        answers = np.empty(len(rows))
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            chunk = rows[start : start + _ROWS_AT_ONCE]
            taken = [pick(column, chunk) for column in columns]
            answers[start : start + _ROWS_AT_ONCE] = self._on_rows(taken, len(chunk))
        return answers[place].reshape(shape)

    def _on_rows(self, columns: list[Any], count: int) -> np.ndarray:
        operands = len(columns) - len(self.names)
        return self.compute(
            [full(operand, count) for operand in columns[:operands]],
            dict(zip(self.names, columns[operands:], strict=True)),
        )

    def _sort_keys(self, columns: list[Any]) -> list[Any]:
        return columns

    @abstractmethod
    def compute(self, operands: list[np.ndarray], values: Columns) -> np.ndarray:
        """One answer for each row. Operands are 1-D; values are 1-D or scalar."""


def _column(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    column = np.empty(shape)
    column[...] = values
    return column.ravel()


def cells_of(values: Columns) -> int:
    cells = values[CELLS]
    return int(cells.max() if getattr(cells, "ndim", 0) else cells)
