"""The combinations of exact values (counters, flags, clocks on a lattice) that can be reached."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ...dsl.diagnostics import TooLargeError
from ..expressions.evaluation import Evaluator
from ..expressions.names import internal, width_of
from ..expressions.rows import Columns, distinct, stacked, subset
from ..integrals.closure import CELLS
from ..ir.faults import Check
from ..lowering.instructions import LONGER, STEPS, Sample
from ..lowering.stages import Path, Stage
from ..lowering.trace import Trace
from .axis import Axis
from .caps import Cap
from .ranges import Ranges, Widenings
from .walk import Batch, Walker, candidates, crossed, row_count

_SAME = 1e-10
_MOST_IRREGULAR, _MOST_REGULAR = 400, 20_000
_MOST_KEYS, _MOST_ROUNDS = 2_000_000, 5000
_MOST_GUESSES = 2000
_ORIGIN = internal("origin")


class NoLattice(Exception):
    """A variable takes too many exact values, and needs a grid instead."""

    def __init__(self, name: str) -> None:
        self.name = name


class Lattice:
    """A key is one combination. `keys` holds them in order, as columns."""

    def __init__(self, ranges: Ranges, axes: Mapping[str, Axis], widenings: Widenings) -> None:
        trace = ranges.trace
        self.variables = variables = trace.variables
        self.names = [name for name in trace.epoch.live if name not in trace.epoch.cells]
        self._explorer = _Explorer(trace, axes, self)
        self.caps = {
            name: Cap(ranges, name, widenings.get((name, 1), 0))
            for name in self.names
            if Cap.needed(ranges, name)
        }
        self._counters = {
            name: np.minimum(np.floor(ranges.thresholds[name]), variables[name].high)
            for name in self.names
            if name not in self.caps and variables[name].kind == "integer"
        }
        self.start = {name: variables[name].start for name in self.names}
        self.keys: Columns = {name: np.array([value]) for name, value in self.start.items()}
        self.count = 1
        self._index()
        if self.names:
            self._explore(self.keys)

    def settled(self, name: str, values: np.ndarray) -> np.ndarray:
        """A variable's values as keys hold them. A clock stops at its cap."""
        discrete = self.variables[name].discrete
        values = np.rint(1.0 * values) + 0.0 if discrete else 1.0 * values
        return self.caps[name].applied(values) if name in self.caps else values

    def find(self, columns: Columns, count: int) -> np.ndarray:
        """The position of each row among the keys, or -1."""
        code, known = np.zeros(count, np.int64), np.True_
        for name in self.names:
            place, near = _nearest(self._values[name], columns[name])
            code, known = code * len(self._values[name]) + place, known & near
        position = np.minimum(np.searchsorted(self._codes, code), self.count - 1)
        return np.where(known & (self._codes[position] == code), position, -1)

    def extend(self, columns: Columns) -> None:
        """Adds keys that the first search missed, and all that follow from them."""
        self._explore(self._add(columns))

    def _explore(self, frontier: Columns) -> None:
        rounds = 0
        # Once every combination is known, another round could find nothing.
        most = math.prod(
            v.high - v.low + 1 if v.discrete else math.inf
            for v in map(self.variables.__getitem__, self.names)
        )
        while (count := len(frontier[self.names[0]])) and self.count < most:
            if (rounds := rounds + 1) > _MOST_ROUNDS:
                raise TooLargeError(
                    f"it meets new discrete states after {_MOST_ROUNDS:,} decisions"
                )
            found = self._explorer.successors(frontier, count)
            origins = found.pop(_ORIGIN).astype(np.intp)
            fresh = np.flatnonzero(self.find(found, len(origins)) < 0)
            found = subset(found, fresh)
            before = subset(frontier, origins[fresh])
            ahead = [*self._ahead(before, found, len(fresh)), *self._counted(before, found)]
            frontier = self._add(stacked([(len(fresh), found), *ahead]))

    def _ahead(self, before: Columns, after: Columns, count: int) -> list[tuple[int, Columns]]:
        """Where only clocks moved, guesses that the step repeats up to their next threshold.

        That saves a round for every age. A wrong guess costs a state that nothing leads to.
        """
        repeats, ticking = np.full(count, np.inf), np.zeros(count, bool)
        for name in self.names:
            step = after[name] - before[name]
            if (cap := self.caps.get(name)) is None or not cap.least_step:
                repeats[step != 0] = 0
                continue
            stops = np.sort([*cap.thresholds, cap.limit, math.inf])
            stop = stops[np.searchsorted(stops, before[name] * (1 + _SAME) + 1e-300)]
            with np.errstate(all="ignore"):
                room = np.where(step > 0, np.floor((stop - after[name]) / step + 1e-6), np.inf)
            repeats = np.minimum(
                repeats, np.where((step < 0) | (np.isinf(stop) & (step > 0)), 0, room)
            )
            ticking |= step > 0
        times = np.where(ticking, np.clip(repeats, 0, 200_000 // max(count, 1)), 0).astype(np.intp)
        rows = np.arange(count).repeat(times)
        nth = np.arange(len(rows)) - (np.cumsum(times) - times)[rows] + 1
        guesses = {n: after[n][rows] + nth * (after[n] - before[n])[rows] for n in self.names}
        return [(len(rows), guesses)]

    def _counted(self, before: Columns, after: Columns) -> Iterator[tuple[int, Columns]]:
        """Where a counter went up by one, guesses that it goes on to its next threshold.

        Each new value is tried with every key that has the old one.
        """
        for name, levels in self._counters.items():
            if not len(rose := before[name][after[name] == before[name] + 1]):
                continue
            old = rose.max()
            values = np.arange(old + 1, min(levels[levels > old], default=old + 1) + 0.5)
            rows = np.flatnonzero(self.keys[name] == old)
            if 0 < len(rows) * len(values) <= _MOST_GUESSES:
                guesses = crossed(subset(self.keys, rows), len(rows), {name: values}, len(values))
                yield len(rows) * len(values), guesses

    def _add(self, columns: Columns) -> Columns:
        """Returns the keys that were new."""
        count = len(columns[self.names[0]])
        fresh = np.flatnonzero(self.find(columns, count) < 0)
        if not len(fresh):
            return subset(columns, fresh)
        joined = stacked([(self.count, self.keys), (len(fresh), subset(columns, fresh))])
        for name, column in joined.items():
            values = np.unique(column)
            values = values[np.diff(values, prepend=-np.inf) > _SAME * np.abs(values)]
            self._check_lattice(name, values)
            joined[name] = values[_nearest(values, column)[0]]
        rows, place = distinct(joined.values(), self.count + len(fresh))
        if len(rows) > _MOST_KEYS:
            raise TooLargeError(
                f"its discrete variables and clocks have over {len(rows):,} combinations"
            )
        new = np.ones(len(rows), bool)
        new[place[: self.count]] = False
        self.keys, self.count = subset(joined, rows), len(rows)
        self._index()
        return subset(self.keys, np.flatnonzero(new))

    def _check_lattice(self, name: str, values: np.ndarray) -> None:
        if len(values) <= _MOST_IRREGULAR or (self.variables[name].discrete):
            return
        regular = name in self.caps and len(values) * self.caps[name].least_step <= 20 * values[-1]
        if not regular or len(values) > _MOST_REGULAR:
            raise NoLattice(name)

    def _index(self) -> None:
        self._values = {name: np.unique(column) for name, column in self.keys.items()}
        if math.prod(map(len, self._values.values())) > 2**62:
            raise TooLargeError(f"it has {len(self.names)} discrete variables and clocks")
        self._codes = np.zeros(self.count, np.int64)
        for name, values in self._values.items():
            self._codes = self._codes * len(values) + np.searchsorted(values, self.keys[name])


def _nearest(known: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    place = np.searchsorted((known[1:] + known[:-1]) / 2, values)
    return place, np.abs(known[place] - values) <= 4 * _SAME * np.abs(values)


class _Explorer(Walker):
    """Finds the keys one epoch on, from a few samples of each continuous variable."""

    def __init__(self, trace: Trace, axes: Mapping[str, Axis], lattice: Lattice) -> None:
        self.trace, self.lattice = trace, lattice
        self._laws = {process.span for process in trace.system.processes.values()}
        self.samples = {name: axis.samples() for name, axis in axes.items()}
        self.fixed = {CELLS: np.float64(8), STEPS: np.float64(1), LONGER: np.float64(1)}
        self.fixed |= {width_of(name): np.float64(0) for name in trace.system.processes}
        self._inbox: dict[Stage, list[tuple[int, Columns]]] = {}

    def successors(self, keys: Columns, count: int) -> Columns:
        epoch = self.trace.epoch
        values = {**keys, _ORIGIN: np.arange(float(count)), **self.fixed}
        values, count = self._sampled(values, count, [n for n in epoch.live if n in epoch.cells])
        for entry, leg in zip(self.trace.entries, epoch.legs, strict=True):
            positions = candidates(entry.action, values, 8)
            options = crossed(values, count, positions, row_count(positions))
            batch = Batch(np.arange(count * row_count(positions)), 1.0, options)
            self.walk(leg, batch.where(Evaluator(options)(entry.allowed) == 1))
        stage: Stage | None = epoch
        while stage and (stage := self.trace.next_stage(stage, self._inbox)):
            values, count = self._gathered(stage)
            values, count = self._sampled({**values, **self.fixed}, count, self._resampled(stage))
            self.walk(stage.legs[0], Batch(np.arange(count), 1.0, values))
        if epoch not in self._inbox:
            return {name: np.zeros(0) for name in (*self.lattice.names, _ORIGIN)}
        return self._gathered(epoch)[0]

    def _resampled(self, stage: Stage) -> list[str]:
        return [name for name in self.trace.spread(stage) if name != stage.drawn]

    def _gathered(self, stage: Stage) -> tuple[Columns, int]:
        tables = self._inbox.pop(stage)
        values = stacked(tables)
        rows = distinct(values.values(), sum(count for count, _ in tables))[0]
        return subset(values, rows), len(rows)

    def _sampled(self, values: Columns, count: int, names: list[str]) -> tuple[Columns, int]:
        for name in names:
            samples = self.samples[name]
            if count * len(samples) > 4 * _MOST_KEYS:
                raise TooLargeError(f"it has well over {count * len(samples):,} states")
            values, count = (
                crossed(values, count, {name: samples}, len(samples)),
                count * len(samples),
            )
        return values, count

    def checks(self, path: Path) -> Iterable[Check]:
        """A law has no say in the keys, since wear is sampled."""
        return [check for check in path.checks if check.span not in self._laws]

    def fault(self, check: Check, batch: Batch) -> None:
        """Faults are reported from the real grid."""

    def charge(self, path: Path, batch: Batch, value: Evaluator) -> None:
        """Costs do not change what can be reached."""

    def leave(self, path: Path, batch: Batch, value: Evaluator) -> None:
        target = path.target
        assert target is not None
        if target is self.trace.epoch:
            columns = {
                n: self.lattice.settled(n, value(path.output(n))) for n in self.lattice.names
            }
        else:
            outputs, fresh = path.outputs(), self._resampled(target)
            columns = {name: value(expr) for name, expr in outputs.items() if name not in fresh}
        columns[_ORIGIN] = batch.values[_ORIGIN]
        draws: list[Columns] = [{}]
        if target.drawn and isinstance(target.event, Sample):
            distribution, first = target.event.distribution, value(path.arguments[0])
            draws = [
                {
                    target.drawn: first * chance
                    if distribution is None
                    else distribution.quantile(chance, *map(value, path.arguments))
                }
                for chance in (0.01, 0.5, 0.99)
            ]
        self._inbox.setdefault(target, []).extend((len(batch), {**columns, **d}) for d in draws)
