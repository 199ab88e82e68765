"""Tables of states held as columns. A column that is the same in every row may be a scalar."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..budget import spend

Columns: TypeAlias = dict[str, Any]


def pick(column: Any, rows: Any) -> Any:
    return column[rows] if getattr(column, "ndim", 0) else column


def subset(columns: Mapping[str, Any], rows: Any) -> Columns:
    return {name: pick(column, rows) for name, column in columns.items()}


def full(column: Any, count: int) -> np.ndarray:
    return column if getattr(column, "ndim", 0) else np.full(count, column)


def stacked(tables: Sequence[tuple[int, Mapping[str, Any]]]) -> Columns:
    """One table from (row count, columns) pairs that have the same names."""
    return {
        name: np.concatenate([full(columns[name], count) for count, columns in tables])
        for name in tables[0][1]
    }


def distinct(columns: Iterable[Any], count: int) -> tuple[np.ndarray, np.ndarray]:
    """One row for each different row, sorted by the first column, and every row's place in them."""
    arrays = [column for column in columns if getattr(column, "ndim", 0)]
    if not arrays or count < 2:
        return np.zeros(min(count, 1), np.intp), np.zeros(count, np.intp)
    # Equal rows mostly stand together, so sort only the first of each stretch.
    starts = changes(arrays, count)
    heads = np.flatnonzero(starts)
    spend("sort", (len(heads) + count / 8) * len(arrays))
    order = heads[np.lexsort([array[heads] for array in reversed(arrays)])]
    fresh = changes([array[order] for array in arrays], len(order))
    place = np.empty(count, np.intp)
    place[order] = np.cumsum(fresh) - 1
    return order[fresh], place[heads][starts.cumsum() - 1]


def changes(columns: Iterable[Any], count: int) -> np.ndarray:
    """Which rows differ from the row before."""
    changed = np.zeros(count, bool)
    changed[:1] = True
    for column in columns:
        if getattr(column, "ndim", 0):
            changed[1:] |= column[1:] != column[:-1]
    return changed
