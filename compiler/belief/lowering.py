"""Lays a system with hidden state out on grids, with axes that suit its readings."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ..expressions.evaluation import Evaluator, evaluate
from ..expressions.expr import Expr, var
from ..expressions.rows import full
from ..grid.axis import Axis, Range, Tail
from ..grid.choices import ChoiceBuilder
from ..grid.problem import Lowering
from ..grid.states import Grid, node_of
from ..ir.beliefs import as_if_seen, reads_belief
from ..ir.system import Assign, Draw, System, targets
from ..laws.distribution import Continuous
from .observation import Choice, Observation
from .problem import BeliefProblem, check_belief_size


class BeliefLowering(Lowering):
    """`given` is the system as written. `choices` take the place of its policy's own.

    A reading has `fineness` times as many cells as wear has.
    """

    def __init__(
        self,
        given: System,
        measures: Collection[str] | None,
        midpoint: bool = False,
        lazy: bool = False,
        observation: Observation | None = None,
        choices: Sequence[Choice] | None = None,
    ) -> None:
        self.given, self.observation = given, observation or Observation(given)
        self.spans = dict(_first_spans(given))
        self._choices = choices
        # A rule's threshold falls between two bins of a reading, which an optimum hardly feels.
        self.fineness = 0.5 if given.optimal and choices is None else 2.0
        super().__init__(self._controlled(), measures, midpoint, lazy)

    def _controlled(self) -> System:
        return self.observation.controlled(self._choices or self.observation.choices(self.spans))

    @property
    def fitting(self) -> dict[str, Any]:
        """What solutions have shown of the ranges, as plain data."""
        widenings = [[*side, times] for side, times in self.widenings.items()]
        return {"widenings": widenings, "tops": self._tops, "longer": self.longer}

    def refit(self, fitting: Mapping[str, Any]) -> None:
        self.widenings = {(name, side): times for name, side, times in fitting["widenings"]}
        self.longer = float(fitting["longer"])
        self.narrow(fitting["tops"])

    def respan(self, spans: dict[tuple[int, str], tuple[float, float]]) -> None:
        self.spans |= spans
        self.system = self._controlled()
        self._retrace()

    @property
    def approximate(self) -> bool:
        """Beliefs are pooled more finely with more cells, even where nothing has an axis."""
        return True

    def _forget(self) -> None:
        super()._forget()
        self._copies: dict[str, str] = {}
        self._gauges = [
            name
            for name in self.observation.information.readings
            if name in self._extents and math.isinf(self.given.variables[name].low)
        ]
        for name in self._gauges:
            self._extents[name] = self._range_of_reading(name)

    def _range_of_reading(self, name: str) -> Range:
        """All that the gauge shows while what it reads stays in its working range."""
        own, marks = self._extents[name], list[float]()
        writes = [s for s in self.system.statements if name in targets(s)]
        values = [dict(s.values)[name] if isinstance(s, Assign) else None for s in writes]
        sources = {value for value in values if value is None or not value.constant}
        source = sources.pop() if len(sources) == 1 else None
        if source and source.op == "var" and (copied := self._extents.get(source.value)):
            self._copies[name] = source.value
            both = tuple(sorted({*copied.thresholds, *own.thresholds}))
            return replace(copied, thresholds=both, points=(*copied.points, *own.points))
        for statement, value in zip(writes, values, strict=True):
            if value is not None and not value.constant:
                marks += self._ends([value], name, marks)[0].tolist()
            elif isinstance(statement, Draw) and isinstance(statement.distribution, Continuous):
                arguments = self._ends(statement.arguments, name, marks)
                with np.errstate(all="ignore"):
                    for chance in (0.02, 0.98):
                        marks += statement.distribution.quantile(chance, *arguments).tolist()
        marks = [mark for mark in marks if math.isfinite(mark)]
        if not marks or min(marks) == max(marks):
            return own
        low, high = min(marks), max(marks)
        tails = []
        for side, end in ((-1, low), (1, high)):
            beyond = max((point - end) * side for point in own.points) / (high - low)
            tails.append(Tail(max(4.0 ** self.widenings.get((name, side), 0) / 5, beyond), True))
        return replace(own, low=low, high=high, below=tails[0], above=tails[1])

    def _ends(self, exprs: Sequence[Expr], own: str, marks: list[float]) -> list[np.ndarray]:
        """The expressions at the corners of the ranges of what they read."""
        options = {}
        for name in sorted(frozenset().union(*[expr.reads for expr in exprs]))[:10]:
            variable, extent = self.system.variables.get(name), self._extents.get(name)
            if name == own and marks:
                options[name] = [min(marks), max(marks)]
            elif extent:
                options[name] = [extent.low, extent.high]
            elif variable and variable.discrete and variable.high - variable.low <= 100:
                options[name] = [variable.low, variable.high]
        corners = np.array(list(product(*options.values()))).reshape(2 ** len(options), -1)
        known = {**self.ranges.typical, **dict(zip(options, corners.T, strict=True))}
        value = Evaluator(defaultdict(float, known))
        return [full(1.0 * value(expr), len(corners)) for expr in exprs]

    def _share(self, name: str) -> float:
        """Of the cells. What never moves is only integrated over, and needs few."""
        if name in self._copies:
            return self._share(self._copies[name])
        if name in self._gauges:
            return self.fineness / len(self._gauges)
        drawn_once = all(
            not isinstance(s, Assign) or dict(s.values).get(name, var(name)).constant
            for s in self.system.statements
            if name in targets(s)
        )
        still = name in self.given.hidden - self.given.moving and drawn_once
        return 0.25 if still and name not in self.given.failed.reads else 1.0

    def _axis(self, name: str, cells: int) -> Axis:
        return Axis(self._extents[name], max(int(cells * self._share(name)), 2), self.midpoint)

    def size(self, cells: int) -> int:
        keys = self._lattice.count if self._lattice else 1
        spans = [self.trace.epoch.cells, *[stage.moved for stage in self.trace.stages]]
        return keys * max(int(math.prod(cells * self._share(n) for n in s)) for s in spans)

    def on_grid(self, cells: int, measures: Sequence[str] = ()) -> BeliefProblem:
        readings = self.observation.readings
        # Before the grid is laid out, which can itself take long.
        hidden = sorted(self.given.hidden.intersection(self.trace.epoch.cells))
        check_belief_size(hidden, math.prod(self._axis(name, cells).size for name in hidden))

        class BlankDecides(ChoiceBuilder):
            def _split_by_guards(self) -> np.ndarray:
                """Flags have done that. A reading is forgotten, so only its blank need decide."""
                states = self.states
                if not (names := [name for name in states.spanned if name in readings]):
                    return states.starts
                self.grids.append((states, self.assembly.link_layer(states.starts)))
                starts = {name: self.system.variables[name].start for name in names}
                blank = {node_of(n): np.intp(self.axes[n].project(x)[0]) for n, x in starts.items()}
                rest = [name for name in states.spanned if name not in names]
                self.deciders = Grid({**states.blocks, **blank}, states.count, rest, self.axes)
                return self.deciders.starts

        return BeliefProblem(self._built(cells, BlankDecides), self.observation, measures)


def _first_spans(system: System) -> Iterator[tuple[tuple[int, str], tuple[float, float]]]:
    """A guess at the range of each argument that reads a belief. A solution corrects it."""
    starts = {name: variable.start for name, variable in system.variables.items()}
    for index, rule in enumerate(system.rules or ()):
        parameters = system.actions[rule.action].parameters
        for parameter, argument in zip(parameters, rule.arguments, strict=True):
            if reads_belief(argument):
                value = float(evaluate(as_if_seen(argument), starts))
                value = value if math.isfinite(value) else 1.0
                yield (index, parameter.name), (value, value)
