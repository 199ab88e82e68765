"""Remaining life: the running time until `failed` first holds, with no maintenance."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ...dsl.diagnostics import CbmError
from ..budget import unmetered
from ..expressions.evaluation import Evaluator, evaluate
from ..expressions.expr import ONE, ZERO, Expr, apply, node, substitute, threshold, total, var
from ..expressions.names import width_of
from ..expressions.rows import distinct, pick, subset
from ..ir.increments import increment
from ..ir.system import Process, System
from ..ir.usage import alternatives
from ..laws.wear_law import WearLaw
from .chains import chain_mean, values_of
from .closure import CELLS
from .during_run import INSTANT, Stretch
from .lifetimes import Survival, moments, quantile

_ROWS_AT_ONCE = 8192


class RemainingLife:
    """Methods take the state as arrays. A unit that may never fail has an infinite mean life."""

    def __init__(self, system: System) -> None:
        failed, time = system.failed, var(INSTANT)
        _check_formula(system)
        self._failed = failed
        self._survival = ONE
        rest = []
        causes = alternatives(failed)
        for name in sorted(failed.reads.intersection(system.chains)):
            own = [cause for cause in causes if name in cause.reads]
            causes = [cause for cause in causes if cause not in own]
            self._survival = self._survival * _short_of(system, name, total(own, "or"))
        for cause in causes:
            limit = _limit(system, cause)
            if limit and limit[0].law.can_fall:
                self._survival = self._survival * _first_passage(system, failed, cause, *limit)
            elif falling := [
                p.law for p in system.processes.values() if p.law.can_fall and p.name in cause.reads
            ]:
                title = falling[0].title
                raise CbmError(f"the remaining life of {title} wear needs a plain failure level")
            else:
                rest.append(cause)
        working = Stretch(system, system.processes).expected(~total(rest, "or"), time)
        self._survival = self._survival * working
        self._fixed = {CELLS: np.float64(128), **{width_of(n): 0.0 for n in system.processes}}
        reads = self._survival.reads | failed.reads
        self.reads = tuple(name for name in system.variables if name in reads)

        # One stationary process: life is a scale times a function of one number, kept in a table.
        self._standard = None
        if (limit := _limit(system, failed)) is not None:
            process, gap, sign = limit
            drift, spread = increment(system, process, ZERO, ONE)
            steady = (process.mean.reads | process.variance.reads).isdisjoint(system.clocks)
            if steady:
                self._standard = (process.law, gap, drift * sign, spread)

    def reliability(self, values: Mapping[str, Any], duration: Any) -> np.ndarray:
        return self("reliability", [*self._columns(values), duration])

    def quantile(self, values: Mapping[str, Any], probability: Any) -> np.ndarray:
        return self("rul_quantile", [*self._columns(values), probability])

    def mean(self, values: Mapping[str, Any]) -> np.ndarray:
        return self("rul_mean", self._columns(values))

    def std(self, values: Mapping[str, Any]) -> np.ndarray:
        return self("rul_std", self._columns(values))

    def _columns(self, values: Mapping[str, Any]) -> list[Any]:
        return [values[name] for name in self.reads]

    def __call__(self, function: str, args: Sequence[Any]) -> np.ndarray:
        """`args` are the variables in `reads`, then the function's own argument."""
        shape = np.broadcast_shapes(*[np.shape(arg) for arg in args])
        count = int(np.prod(shape))
        columns = [
            np.broadcast_to(arg, shape).ravel() * 1.0 if np.ndim(arg) else np.float64(arg)
            for arg in args
        ]
        values = dict(zip(self.reads, columns, strict=False))
        argument = columns[-1] if len(columns) > len(self.reads) else np.float64(0.5)
        with np.errstate(all="ignore"):
            working = np.broadcast_to(evaluate(self._failed, values) == 0, count)
            if function == "reliability":
                given = {**values, **self._fixed, INSTANT: np.maximum(argument, 0)}
                answer = np.where(working, np.clip(evaluate(self._survival, given), 0, 1), 0.0)
                return np.where(argument >= 0, answer, np.nan).reshape(shape)
            answer = np.where(working, self._from_table(function, values, argument), 0.0)
            valid = np.broadcast_to((argument >= 0) & (argument <= 1), count)
            left = np.flatnonzero(np.isnan(answer) & valid)
            answer[left] = self._direct(
                function, subset(values, left), pick(argument, left), len(left)
            )
        return np.where(valid, answer, np.nan).reshape(shape)

    def _from_table(self, function: str, values: Mapping[str, Any], probability: Any) -> Any:
        """NaN where the table does not serve."""
        if self._standard is None or np.ndim(probability) or not 0 < probability < 1:
            return np.nan
        law, *exprs = self._standard
        gap, drift, spread = map(Evaluator(values), exprs)
        position = np.log(gap * drift / spread)
        inside = (position > _POSITIONS[1]) & (position < _POSITIONS[-2]) & (drift > 0)
        table = _table(law, function, float(probability))
        scaled = np.exp(_interpolate(table, np.where(inside, position, 0.0)))
        return np.where(inside, scaled * spread / drift**2, np.nan)

    def _direct(
        self, function: str, values: Mapping[str, Any], probability: Any, count: int
    ) -> np.ndarray:
        rows, place = distinct([*values.values(), probability], count)
        answers = np.empty(len(rows))
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            chunk = rows[start : start + _ROWS_AT_ONCE]

            def survival(which: np.ndarray, times: np.ndarray, chunk: np.ndarray = chunk) -> Any:
                given = {**subset(values, chunk[which][:, None]), **self._fixed, INSTANT: times}
                return np.broadcast_to(evaluate(self._survival, given), times.shape)

            wanted = np.broadcast_to(pick(probability, chunk), len(chunk))
            answers[start : start + _ROWS_AT_ONCE] = _figure(function, survival, wanted)
        return answers[place]


def _check_formula(system: System) -> None:
    """Raises where the ways of failing are not independent, so that only simulation can tell."""
    read, random = system.failed.reads, system.moving.difference(system.clocks)
    if read.isdisjoint(system.moving):
        raise CbmError("this model's failure does not come from anything that moves in a run")
    for name in sorted(read & system.moving):
        cause, drivers = "", frozenset[str]()
        if name in system.hazards:
            drivers = system.hazards[name].rate.reads & (random | system.restarted)
        elif name in system.chains:
            rates = [rate for row in system.chains[name].rates for rate in row]
            drivers = system.moving & frozenset().union(*[rate.reads for rate in rates])
        elif process := system.processes.get(name):
            drivers = process.follows | (system.restarted & (process.mean + process.variance).reads)
        if name in system.shocked:
            cause = f"a shock sets `{name}`"
        elif drivers:
            cause = f"`{name}` follows `{min(drivers)}`"
        if cause:
            raise CbmError(f"remaining life has no formula where {cause}")


def _short_of(system: System, name: str, cause: Expr) -> Expr:
    """The chance that a chain has not yet met `cause`."""
    if others := cause.reads & system.moving - {name}:
        raise CbmError(
            f"remaining life has no formula where `{name}` and `{min(others)}` fail together"
        )
    variable = system.variables[name]
    working = [~substitute(cause, {name: value}) for value in values_of(variable)]
    return chain_mean(system.chains[name], variable, var(INSTANT), working, cause)


def _figure(function: str, survival: Survival, probability: np.ndarray) -> np.ndarray:
    if function == "rul_quantile":
        return quantile(survival, probability)
    return moments(survival, len(probability))[function == "rul_std"]


def _limit(system: System, cause: Expr) -> tuple[Process, Expr, float] | None:
    """(process, distance to failure, direction) if `cause` is one process passing a fixed level."""
    moving = system.moving
    if cause.op not in ("<", "<=", ">", ">="):
        return None
    for side, (wear, level) in enumerate((cause.args, cause.args[::-1])):
        if wear.op == "var" and wear.value in system.processes and level.reads.isdisjoint(moving):
            sign = 1.0 if (cause.op[0] == ">") == (side == 0) else -1.0
            return system.processes[wear.value], (level - wear) * sign, sign
    if (found := threshold(cause)) and found[0] in system.processes:
        return _limit(system, apply(found[1], var(found[0]), found[2]))
    return None


def _first_passage(
    system: System, failed: Expr, cause: Expr, process: Process, gap: Expr, sign: float
) -> Expr:
    if any(process.name in other.reads for other in alternatives(failed) if other is not cause):
        title = process.law.title
        raise CbmError(f"the remaining life of {title} wear needs a single failure level")
    mean, variance = increment(system, process, ZERO, var(INSTANT))
    # A time far shorter than a clock's reading would leave the increments no digits to compare.
    probe = apply("max", var(INSTANT), total(map(var, system.clocks)) * 1e-6)
    whole, half = (increment(system, process, ZERO, time) for time in (probe, probe / 2))
    return node(
        "remaining life",
        (gap, mean * sign, variance, whole[0] * half[1], half[0] * whole[1]),
        _Passage(process.law),
    )


@dataclass(frozen=True)
class _Passage:
    law: WearLaw

    def __call__(self, op: str, args: list[Any]) -> Any:
        gap, mean, variance, product, cross_product = args
        if not np.allclose(product, cross_product, rtol=1e-6, atol=0, equal_nan=True):
            raise CbmError(
                f"the remaining life of {self.law.title} wear is computed only where its mean "
                "and variance grow in proportion"
            )
        return self.law.survival(gap, mean, variance)


# log(gap * drift / variance rate), from a unit about to fail to one that wears almost steadily.
_POSITIONS = np.linspace(-16, 16, 257)


@lru_cache(maxsize=64)
def _table(law: WearLaw, function: str, probability: float) -> np.ndarray:
    """The logarithm of the figure for unit drift and unit variance, at each of _POSITIONS."""
    gaps, chances = np.exp(_POSITIONS), np.full(len(_POSITIONS), probability)
    # Nearly steady wear fails close to `gaps`. Time is stretched there, to shorten the root search.
    centres, powers = np.maximum(gaps, 1), np.minimum(3 / np.sqrt(gaps), 1)

    def survival(rows: np.ndarray, times: np.ndarray) -> Any:
        return law.survival(gaps[rows, None], times, times)

    def stretched(rows: np.ndarray, times: np.ndarray) -> Any:
        return survival(rows, centres[rows, None] * times ** powers[rows, None])

    with unmetered():
        if function == "rul_quantile":
            return np.log(centres) + powers * np.log(quantile(stretched, chances))
        return np.log(_figure(function, survival, chances))


def _interpolate(table: np.ndarray, position: Any) -> Any:
    """Cubic, through the four nearest entries."""
    place = (position - _POSITIONS[0]) / (_POSITIONS[1] - _POSITIONS[0])
    i = np.clip(place.astype(np.intp), 1, len(table) - 3)
    u = place - i
    outer = (table[i + 2] * (u + 1) - table[i - 1] * (u - 2)) * u * (u - 1) / 6
    return outer + (table[i] * (u - 1) - table[i + 1] * u) * (u + 1) * (u - 2) / 2
