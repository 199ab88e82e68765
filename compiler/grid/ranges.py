"""Chooses the range that each continuous variable's grid covers."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ...dsl.diagnostics import CbmError
from ..expressions.evaluation import Evaluator, evaluate
from ..expressions.expr import ZERO, Expr, apply, const, parts, threshold, var
from ..expressions.names import Internal
from ..expressions.operations import COMPARISONS
from ..integrals.closure import CELLS
from ..integrals.remaining_life import RemainingLife
from ..ir.increments import increment
from ..ir.periods import periods
from ..ir.system import ELAPSED, FOREVER, Assign, Draw, Run
from ..ir.usage import dynamics, goals, operands, read_beyond, smooth_reads
from ..laws.distribution import Continuous
from ..lowering.trace import Trace
from .axis import JUST_PAST, Range, Tail
from .fixed_durations import fixed_durations, last_start, led_to

# How many times each (variable, side) has been widened because too much mass left it.
Widenings: TypeAlias = Mapping[tuple[str, int], int]

_MOST_POINTS = 32


class Ranges:
    def __init__(self, trace: Trace) -> None:
        self.trace = trace
        self.system = system = trace.system
        self.starts = {name: variable.start for name, variable in system.variables.items()}
        self.statements = system.statements
        exprs = [expr for stage in trace.stages for p in stage.paths() for expr in p.expressions()]
        exprs += [entry.allowed for entry in trace.entries]
        exprs += [*dynamics(system), *[e for s in self.statements for e in operands(s)]]
        # `run T - age` takes the clock up to T, and no further.
        exprs += [apply(">=", s.duration, 0) for s in self.statements if isinstance(s, Run)]
        self.thresholds = _thresholds(exprs)
        checks = [c for stage in trace.stages for path in stage.paths() for c in path.checks]
        self._domain_bounds = _thresholds([limit for check in checks for limit in check.limits()])
        self._scales: dict[str, float] = {}
        self._turns: dict[str, list[float]] = {}

    def of(self, name: str, widenings: Widenings, top: float | None = None) -> Range:
        return replace(
            self._extent(name, widenings, top), domain_bounds=tuple(self._domain_bounds[name])
        )

    def _extent(self, name: str, widenings: Widenings, top: float | None) -> Range:
        system, thresholds = self.system, self.thresholds[name]
        if name == ELAPSED or name in system.clocks:
            thresholds = self._with_whole_runs(name)
        if name == ELAPSED:
            return _closed(0.0, system.horizon, thresholds, [0.0])
        variable, process = system.variables[name], system.processes.get(name)
        outputs = list(self._outputs(name))
        constants = sorted({variable.start, *[e.value for e in outputs if e.constant]})
        points = constants if len(constants) <= _MOST_POINTS else [variable.start]
        if period := periods(system).get(name):
            return _closed(0.0, period, thresholds, points)
        if math.isfinite(variable.low):
            return _closed(variable.low, variable.high, thresholds, points)

        # A draw such as a gamma never falls below 0, so no cell may reach across 0.
        ends = [end for draw in self._draws(name) for end in _support(draw)]
        supports = tuple(sorted(set(ends).difference(thresholds)))
        thresholds = [*thresholds, *supports]
        low, high = self._working_range(name, points)
        thresholds += self._turning_levels(name, low, high) if process else []
        high = high if top is None else top
        computed = not all(expr.constant for expr in outputs) and variable.kind != "clock"
        computed |= any(
            isinstance(s, Assign | Draw) and self._lowers(s, name) for s in self.statements
        )
        wanders = process is not None and process.law.can_fall
        tails = []
        for side, end in ((-1, low), (1, high)):
            furthest = max([end, *thresholds], key=lambda level: level * side)
            lossy = read_beyond(system, name, furthest, side)
            expected = side > 0 or wanders or variable.kind == "real"
            widened = widenings.get((name, side), 0) + expected
            reach = 4.0 ** (widened - 1) if widened and (lossy or furthest != end) else 0.0
            # Short of a threshold there must be cells: a single wide one would never be refined.
            reach = reach or 1e-9 * (furthest != end)
            tails.append(Tail(reach, lossy) if expected or computed or furthest != end else None)
        # Wear all but never lands on a threshold, but a clock may be run up to one exactly.
        points += thresholds if process is None else []
        if process and not wanders:
            # Tiny steps from a point are held back, and at a threshold that must be past it.
            tested = set(points).intersection(thresholds).difference(supports)
            step = JUST_PAST * (high - low)
            points += [t + step for t in sorted(tested) if t < high and step > 1e-9 * abs(t)]
        below, above = tails
        return Range(low, high, tuple(thresholds), tuple(points), below, above, supports=supports)

    def _with_whole_runs(self, name: str) -> list[float]:
        """A clock's thresholds, and the times from which whole runs lead to one within reach."""
        system, thresholds = self.system, self.thresholds[name]
        lengths = fixed_durations(system, stops=name == ELAPSED)
        runs = max(sum(isinstance(s, Run) for s in a.body) for a in system.actions.values())
        reach = last_start(system, name, thresholds) + runs * max(lengths, default=0.0)
        near = [level for level in thresholds if level <= reach]
        # The points of two times multiply, and beside a third variable leave no room for cells.
        gridded = {*self.trace.gridded}
        sparing = len(gridded) > 2 and len(gridded & {ELAPSED, *system.clocks}) > 1
        return [*led_to(near, lengths, sparing), *[level for level in thresholds if level > reach]]

    def _turning_levels(self, name: str, low: float, high: float) -> list[float]:
        """Where a choice turns on a function of this wear alone, such as its remaining life."""
        if name not in self._turns:
            exprs = [expr for path in self.trace.epoch.paths() for expr in path.steering()]
            tests = [p for p in parts(*exprs) if p.op in COMPARISONS and p.reads == {name}]
            levels = self._turns[name] = []
            for test in [test for test in tests if not threshold(test)]:
                for level in _turns(test, name, low, high):
                    known = np.array([low, high, *self.thresholds[name], *levels])
                    if np.abs(known - level).min() > 1e-6 * (high - low):
                        levels.append(level)
        return self._turns[name]

    def _draws(self, name: str) -> list[Draw]:
        draws = [s for s in self.statements if isinstance(s, Draw) and s.name == name]
        return [draw for draw in draws if isinstance(draw.distribution, Continuous)]

    @staticmethod
    def _lowers(statement: Assign | Draw, name: str) -> bool:
        if isinstance(statement, Draw):
            return statement.name == name
        return any(target == name and not value.constant for target, value in statement.values)

    def _outputs(self, name: str) -> Iterator[Expr]:
        """The values that paths give `name`, other than leaving it as it is."""
        stack = [
            path.values[name]
            for stage in self.trace.stages
            for path in stage.paths()
            if path.target and name in path.values
        ]
        seen = set()
        while stack:
            value = stack.pop()
            if value in seen:
                continue
            seen.add(value)
            if value.op == "if":
                stack += value.args[1:]
            elif value is not var(name):
                yield value
                # A cap such as `min(x, 5)` puts mass on one exact value.
                stack += value.args if value.op in ("min", "max") else ()

    def _working_range(self, name: str, points: list[float]) -> tuple[float, float]:
        """From the start up to the failure level or, failing that, the furthest threshold."""
        start, thresholds = self.starts[name], self.thresholds[name]
        failure = _thresholds([self.system.failed])[name] or self._failure_level(name)
        others = [level for level in thresholds if level not in failure and level != start]
        last = last_start(self.system, name, thresholds) if name in self.system.clocks else math.inf
        marks = [*points, *[min(level, last) for level in failure or others]]
        if failure and others:
            near = max(others, key=lambda level: abs(level - start))
            if 64 * abs(near - start) < max(marks) - min(marks):
                # The policy acts long before failure, so that is where the cells are needed.
                marks = [*points, start + 4 * (near - start)]
        process = self.system.processes.get(name)
        if process is None:
            for draw in self._draws(name):
                marks += [*_support(draw), *_bulk(draw)]
        for draw in self._draws(name):
            if process and draw in self.system.opening:
                points = [*points, *_bulk(draw), *_support(draw)]
                marks += points
        if process is None or not process.law.can_fall:
            marks = [mark for mark in marks if mark >= min(points) or process is None]
        low, high = min(marks), max(marks)
        return (low, high) if high > low else (low, low + self._scale(name))

    def _failure_level(self, name: str) -> list[float]:
        """Where this variable alone would bring failure about."""
        failed, start = self.system.failed, self.starts[name]
        if name not in failed.reads:
            return []
        for side in (1, -1):
            levels = start + side * 2.0 ** np.arange(-60, 61)
            for _ in range(4):
                failing = np.flatnonzero(evaluate(failed, {**self.starts, name: levels}) == 1)
                if not len(failing) or failing[0] == 0:
                    break
                levels = np.linspace(levels[failing[0] - 1], levels[failing[0]], 1025)
            else:
                return [float(levels[-1])]
        return []

    @cached_property
    def _at_start(self) -> Evaluator:
        """A rough evaluator: the starting state, with each action's largest arguments."""
        values = {**self.starts, CELLS: 16.0}
        value = Evaluator(dict(values))
        sources = [(p.local, p.high) for a in self.system.actions.values() for p in a.parameters]
        for rule in self.system.rules or ():
            parameters = self.system.actions[rule.action].parameters
            sources += [(p.local, e) for p, e in zip(parameters, rule.arguments, strict=True)]
        for name, expr in sources:
            values[name] = np.fmax(values.get(name, 0.0), value(expr) if expr else 0.0)
        for statement in self.statements:
            if isinstance(statement, Draw) and isinstance(statement.name, Internal):
                values[statement.name] = _typical(statement, Evaluator(defaultdict(float, values)))
            for name, expr in statement.values if isinstance(statement, Assign) else ():
                if isinstance(name, Internal) and expr.reads <= values.keys():
                    values[name] = np.fmax(values.get(name, 0.0), evaluate(expr, values))
        return Evaluator(defaultdict(float, values))

    @property
    def typical(self) -> Mapping[str, float]:
        """The starting state, with each action's largest arguments."""
        return self._at_start.values

    @cached_property
    def _run_length(self) -> float:
        runs = [s for s in self.statements if isinstance(s, Run)]
        bounded = [run for run in runs if run.duration is not FOREVER]
        length = _largest([self._at_start(run.duration) for run in bounded])
        if goals(self.system):
            try:
                life = RemainingLife(self.system).quantile(self.starts, 0.99)
            except CbmError:
                return length
            if len(bounded) < len(runs) and np.isfinite(life):
                return float(life) or length
            return min(length, float(life)) or length
        return length

    def _scale(self, name: str) -> float:
        """A guess at a variable's size. The tails and their widening make up for a poor one."""
        if name in self._scales:
            return self._scales[name]
        self._scales[name] = 1.0
        system, value = self.system, self._at_start
        sizes = [self.starts[name]]
        if name in system.clocks:
            sizes.append(2 * self._run_length)
        if name in system.processes:
            mean, variance = increment(
                system, system.processes[name], ZERO, const(self._run_length)
            )
            sizes += [4 * value(mean), 4 * np.sqrt(abs(value(variance)))]
        for statement in self.statements:
            sources: tuple[Expr, ...] = ()
            if (
                isinstance(statement, Draw)
                and statement.name == name
                and isinstance(statement.distribution, Continuous)
            ):
                sources = statement.arguments
                sizes += list(
                    statement.distribution.quantile(np.array([0.01, 0.99]), *map(value, sources))
                )
            elif isinstance(statement, Assign):
                sources = tuple(expr for target, expr in statement.values if target == name)
                sizes += map(value, sources)
            for other in frozenset().union(*map(smooth_reads, sources)) - {name}:
                if other in system.variables and not system.variables[other].discrete:
                    size = _largest(self.thresholds[other] or [self._scale(other)])
                    sizes += [
                        evaluate(e, defaultdict(float, {**value.values, other: size}))
                        for e in sources
                    ]
        self._scales[name] = _largest(sizes)
        return self._scales[name]


def _support(draw: Draw) -> list[float]:
    """Those ends of a draw's range that are finite, and the same in every state."""
    assert isinstance(draw.distribution, Continuous)
    ends = draw.distribution.support(draw.arguments)
    return [end.value for end in ends if end.constant and math.isfinite(end.value)]


def _typical(draw: Draw, value: Evaluator) -> float:
    """A draw on the high side."""
    arguments = [float(value(argument)) for argument in draw.arguments]
    if isinstance(draw.distribution, Continuous):
        return float(np.nan_to_num(draw.distribution.quantile(0.9, *arguments)))
    return float(np.searchsorted(np.cumsum(arguments), 0.9))


def _bulk(draw: Draw) -> list[float]:
    """The quantiles between which most draws lie, if they are the same in every state."""
    assert isinstance(draw.distribution, Continuous)
    arguments = [e.value if e.constant else math.nan for e in draw.arguments]
    ends = draw.distribution.quantile(np.array([0.02, 0.98]), *arguments)
    return ends[np.isfinite(ends)].tolist()


def _largest(sizes: list) -> float:
    return max([abs(float(size)) for size in sizes if np.isfinite(size)], default=0.0) or 1.0


def _thresholds(exprs: list[Expr]) -> defaultdict[str, list[float]]:
    found: defaultdict[str, list[float]] = defaultdict(list)
    for part in parts(*exprs):
        if (test := threshold(part)) and math.isfinite(test[2]):
            name, _, level = test
            if not any(math.isclose(level, known, rel_tol=1e-10) for known in found[name]):
                found[name].append(level)
    return found


def _turns(test: Expr, name: str, low: float, high: float) -> list[float]:
    """The one or two levels at which `test` changes. Empty if there are more."""
    starts, width = np.array([low]), high - low
    for _ in range(6):
        width /= 32
        levels = starts[:, None] + width * np.arange(33)
        holds = np.reshape(evaluate(test, {name: levels.ravel()}) == 1, levels.shape)
        if not 0 < len(starts := levels[:, :-1][np.diff(holds)]) <= 2:
            return []
    return list((starts + width / 2).tolist())


def _closed(low: float, high: float, thresholds: list[float], points: list[float]) -> Range:
    inside = tuple(level for level in thresholds if low <= level <= high)
    points = [point for point in points if low <= point <= high]
    return Range(
        low, high if high > low else low + 1, inside, (*points, *inside, low, high), None, None
    )
