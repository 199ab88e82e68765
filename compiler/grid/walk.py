"""Sends arrays of states down the paths of a leg."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ...dsl.diagnostics import TooLargeError
from ..budget import spend
from ..expressions.evaluation import Evaluator
from ..expressions.expr import TRUE
from ..expressions.rows import Columns, full, pick, subset
from ..ir.faults import Check
from ..ir.system import Action
from ..lowering.program import position_of
from ..lowering.stages import Path

_MOST_CANDIDATES = 100_000


@dataclass
class Batch:
    """States on their way through a leg. Each is a `weight` of the network row that it began as."""

    rows: np.ndarray
    weight: Any
    values: Columns

    def __len__(self) -> int:
        return len(self.rows)

    def taken(self, which: np.ndarray) -> Batch:
        return Batch(self.rows[which], pick(self.weight, which), subset(self.values, which))

    def where(self, condition: Any) -> Batch:
        if condition.all():
            return self
        return self.taken(np.flatnonzero(condition) if condition.ndim else np.zeros(0, np.intp))


class Walker(ABC):
    def walk(self, path: Path, batch: Batch, value: Evaluator | None = None) -> None:
        if not len(batch):
            return
        spend("path", len(batch))
        if value is None or value.values is not batch.values:
            value = Evaluator(batch.values)
        for check in self.checks(path):
            failing = check.fails(value)
            if failing.any():
                self.fault(check, batch.where(failing))
                batch = batch.where(~failing)
                if not len(batch):
                    return
                value = Evaluator(batch.values)
        self.charge(path, batch, value)
        if path.random:
            self._draw(path, batch, value)
        elif path.children:
            self._branch(path, batch, value)
        elif path.target:
            self.leave(path, batch, value)

    def checks(self, path: Path) -> Iterable[Check]:
        return path.checks

    def _branch(self, path: Path, batch: Batch, value: Evaluator) -> None:
        undecided = np.True_
        for child in path.children:
            holds = value(child.condition)
            if holds.dtype != np.bool_:
                unknown = undecided & np.isnan(holds)
                if unknown.any():
                    check = Check(child.condition, (), child.span, "this condition")
                    self.fault(check, batch.where(unknown))
                    undecided = undecided & ~unknown
                holds = holds != 0
            taken = undecided & holds
            if taken.any():
                self.walk(child, batch.where(taken), value)
                undecided = undecided & ~holds
            if not undecided.any():
                return

    def _draw(self, path: Path, batch: Batch, value: Evaluator) -> None:
        chances = [np.maximum(value(child.condition), 0.0) for child in path.children]
        whole = sum(chances)
        if np.any(broken := ~(np.isfinite(whole) & (whole > 0))):
            conditions = tuple(child.condition for child in path.children)
            check = Check(TRUE, conditions, path.children[0].span, "the chance of this")
            self.fault(check, batch.where(broken))
        for child, chance in zip(path.children, chances, strict=True):
            with np.errstate(all="ignore"):
                weighed = Batch(batch.rows, batch.weight * (chance / whole), batch.values)
            self.walk(child, weighed.where((chance > 0) & ~broken), value)

    @abstractmethod
    def fault(self, check: Check, batch: Batch) -> None: ...

    @abstractmethod
    def charge(self, path: Path, batch: Batch, value: Evaluator) -> None: ...

    @abstractmethod
    def leave(self, path: Path, batch: Batch, value: Evaluator) -> None: ...


def candidates(action: Action | None, states: Columns, cells: int) -> Columns:
    """The positions that an optimal policy may give an action's parameters, one row for each."""
    parameters = action.parameters if action else ()
    reals = sum(parameter.kind == "real" for parameter in parameters)
    value, options = Evaluator(states), []
    for parameter in parameters:
        assert parameter.low is not None and parameter.high is not None
        if parameter.kind == "real":
            options.append(np.linspace(0, 1, min(max(cells // (2 * reals), 2), 512) + 1))
        else:
            widest = np.nan_to_num(full(value(parameter.high - parameter.low), 1), nan=0).max()
            options.append(np.arange(int(np.clip(widest + 1e-9, 0, _MOST_CANDIDATES)) + 1.0))
    count = math.prod(map(len, options))
    if action and count > _MOST_CANDIDATES:
        raise TooLargeError(f"action `{action.name}` has at least {count:,} possible arguments")
    table = np.array(list(product(*options))).reshape(count, len(options))
    return {position_of(parameter): table[:, i] for i, parameter in enumerate(parameters)}


def row_count(columns: Columns) -> int:
    return max((np.size(column) for column in columns.values()), default=1)


def crossed(outer: Columns, outer_count: int, inner: Columns, inner_count: int) -> Columns:
    """Every row of `outer` with every row of `inner`, the inner changing fastest."""
    repeated = {n: c.repeat(inner_count) if np.ndim(c) else c for n, c in outer.items()}
    tiled = {n: np.tile(c, outer_count) if np.ndim(c) else c for n, c in inner.items()}
    return {**repeated, **tiled}
