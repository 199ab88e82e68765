"""Means, deviations and remaining life, over beliefs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..budget import spend
from ..expressions.evaluation import Evaluator
from ..expressions.expr import Expr, rebuild, rewriter, var
from ..expressions.names import internal
from ..expressions.rows import distinct, full, pick, subset
from ..integrals.lifetimes import quantile
from ..ir.beliefs import DEVIATION, ESTIMATES, LIFE_QUANTILE

_TIMES = 256
_FEW_TABLES = 64


class Estimates:
    """Names each estimate in some expressions, so that they read like any others."""

    def __init__(self, prefix: str = "estimate") -> None:
        self._prefix = prefix
        self._named: dict[str, Expr] = {}  # each after those that it reads
        self.rewritten = rewriter(self._name)
        self._tables: dict[Any, Any] = {}

    def _name(self, expr: Expr) -> Expr | None:
        if expr.op not in ESTIMATES:
            return None
        inner = rebuild(expr, tuple(map(self.rewritten, expr.args)))
        self._named[name := internal(self._prefix, len(self._named))] = inner
        return var(name)

    def added(
        self, seen: Mapping[str, Any], hidden: Mapping[str, np.ndarray], beliefs: np.ndarray
    ) -> dict[str, Any]:
        """`seen` with a column for each estimate. `hidden` has a value for each hidden state."""
        values = dict(seen)
        for name, expr in self._named.items():
            spend("belief", 2 * beliefs.size)
            if expr.op == LIFE_QUANTILE:
                values[name] = self._life_quantile(expr, values, hidden, beliefs)
                continue
            table, place = self._table(expr.args[0], values, hidden, len(beliefs))
            values[name] = mean = _expected(table, place, beliefs)
            if expr.op == DEVIATION:
                shift = np.median(table[np.isfinite(table)]) if np.isfinite(table).any() else 0.0
                square = _expected((table - shift) ** 2, place, beliefs)
                with np.errstate(invalid="ignore"):
                    variance = np.maximum(square - (mean - shift) ** 2, 0)
                values[name] = np.sqrt(variance * (variance > 1e-14 * square))
        return values

    def _table(
        self, expr: Expr, seen: Mapping[str, Any], hidden: Mapping[str, np.ndarray], count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Its values in the hidden states, for each different case of what is seen."""
        read = {name: seen[name] for name in expr.reads if name in seen}
        rows, place = distinct(read.values(), count)
        key = expr, id(hidden)
        if read or key not in self._tables:
            table = 1.0 * Evaluator({**hidden, **subset(read, rows[:, None])})(expr)
            size = len(next(iter(hidden.values()), [0]))
            self._tables[key] = np.broadcast_to(table, (max(len(rows), 1), size)), hidden
        return self._tables[key][0], place

    def _life_quantile(
        self,
        expr: Expr,
        seen: Mapping[str, Any],
        hidden: Mapping[str, np.ndarray],
        beliefs: np.ndarray,
    ) -> np.ndarray:
        """The time by which the mixture of lives has that chance of having ended."""
        life, count = expr.value, len(beliefs)
        chance = full(1.0 * Evaluator(seen)(expr.args[-1]), count)
        read = {name: seen[name] for name in life.reads if name in seen}
        rows, place = distinct(read.values(), count)
        if len(rows) > max(_FEW_TABLES, count / 16) or count < 16:

            def survival(which: np.ndarray, times: np.ndarray) -> np.ndarray:
                alive = life.reliability({**hidden, **subset(read, which[:, None])}, times)
                return (alive * beliefs[which]).sum(1, keepdims=True)

            found = quantile(survival, chance)
        else:
            found = np.empty(count)
            for case, row in enumerate(rows.tolist()):
                own = np.flatnonzero(place == case)
                times, alive = self._lives(life, subset(read, row), hidden)
                found[own] = _crossing(times, beliefs[own] @ alive, 1 - chance[own])
        return np.where((chance >= 0) & (chance <= 1), found, np.nan)

    def _lives(
        self, life: Any, seen: Mapping[str, Any], hidden: Mapping[str, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Times that span every life, and each hidden state's chance of lasting to them."""
        key = life, id(hidden), *map(float, seen.values())
        if key not in self._tables:
            ends = np.array([life.quantile({**hidden, **seen}, p) for p in (0.5, 0.999)])
            ends = np.where((ends > 0) & (ends < np.inf), ends, np.nan)
            low, high = (np.nanmin(ends), np.nanmax(ends)) if (ends > 0).any() else (1.0, 1e9)
            times = np.append(0, np.geomspace(low / 100, high, _TIMES))
            states = {name: pick(x, (slice(None), None)) for name, x in hidden.items()}
            self._tables[key] = times, life.reliability({**states, **seen}, times), hidden
        return self._tables[key][:2]


def _expected(table: np.ndarray, place: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
    """A value that is not finite counts only in a state that is believed possible."""
    if not np.isfinite(table).all():
        with np.errstate(invalid="ignore"):
            return np.where(beliefs > 0, table[place] * beliefs, 0).sum(1)
    return beliefs @ table[0] if len(table) == 1 else np.einsum("ij,ij->i", table[place], beliefs)


def _crossing(times: np.ndarray, alive: np.ndarray, level: np.ndarray) -> np.ndarray:
    past = alive <= level[:, None]
    after, rows = past.argmax(1), np.arange(len(alive))
    before = np.maximum(after - 1, 0)
    drop = np.maximum(alive[rows, before] - alive[rows, after], 1e-300)
    share = np.clip((alive[rows, before] - level) / drop, 0, 1)
    return np.where(past.any(1), times[before] + share * (times[after] - times[before]), np.inf)
