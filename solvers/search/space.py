"""The points that a search may try: integer, real and vector variables within their ranges."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

# A variable's position in its space, and an entry's position in that variable.
Axis: TypeAlias = tuple[int, int]

# An integer with more values than this is searched like a real number, and rounded.
_FEW = 24
# A positive range that spans a greater ratio than this is stretched at its low end.
_EVEN_RATIO = 30
_MOST_STRATA = 64
_MOST_NEIGHBOURS = 200


@dataclass(frozen=True)
class SearchVariable:
    name: str
    low: float
    high: float
    integer: bool = False
    length: int | None = None  # None for a scalar
    increasing: bool = False

    @property
    def size(self) -> int:
        return 1 if self.length is None else self.length

    @property
    def gradual(self) -> bool:
        return self.high - self.low > (_FEW if self.integer else 0)

    def at(self, unit: float) -> float:
        """The value at `unit`, which runs from 0 to 1 over the range."""
        if unit <= 0 or unit >= 1:
            return self.low if unit <= 0 else self.high
        bend = self._bend()
        share = math.expm1(bend * unit) / math.expm1(bend) if bend else unit
        if self.integer:
            return self.clip(self.low - 0.5 + share * (self.high - self.low + 1))
        return self.clip(self.low + share * (self.high - self.low))

    def unit(self, value: float) -> float:
        if value <= self.low or value >= self.high:
            return float(value > self.low)
        bend, half = self._bend(), self.integer / 2
        share = (value - self.low + half) / (self.high - self.low + 2 * half)
        return math.log1p(share * math.expm1(bend)) / bend if bend else share

    def clip(self, value: float) -> float:
        return float(min(max(round(value) if self.integer else value, self.low), self.high))

    def _bend(self) -> float:
        wide = self.low > 0 and self.high > _EVEN_RATIO * self.low
        return math.log(self.high / self.low / _EVEN_RATIO) if wide else 0.0


@dataclass(frozen=True, order=True)
class Point:
    entries: tuple[tuple[float, ...], ...]
    variables: tuple[SearchVariable, ...] = field(compare=False)

    @property
    def values(self) -> dict[str, Any]:
        values = {}
        for variable, entries in zip(self.variables, self.entries, strict=True):
            typed = [int(entry) if variable.integer else entry for entry in entries]
            values[variable.name] = typed[0] if variable.length is None else typed
        return values

    def axes(self, wanted: Callable[[SearchVariable], bool]) -> list[Axis]:
        """The entries that can move, among the variables that are `wanted`."""
        return [
            (position, index)
            for position, variable in enumerate(self.variables)
            if variable.low < variable.high and wanted(variable)
            for index in range(variable.size)
        ]

    @property
    def gradual_axes(self) -> list[Axis]:
        return self.axes(lambda variable: variable.gradual)

    @property
    def real_axes(self) -> list[Axis]:
        return self.axes(lambda variable: not variable.integer)

    @property
    def integers(self) -> tuple[tuple[float, ...], ...]:
        return tuple(x for x, v in zip(self.entries, self.variables, strict=True) if v.integer)

    @property
    def branch(self) -> tuple[tuple[float, ...] | int, ...]:
        """What a continuous move leaves alone: the small integers and the vectors' lengths."""
        return tuple(
            entries if variable.integer and not variable.gradual else len(entries)
            for variable, entries in zip(self.variables, self.entries, strict=True)
        )

    def units(self, axes: Sequence[Axis]) -> np.ndarray:
        return np.array([self.variables[v].unit(self.entries[v][index]) for v, index in axes])


class Space:
    """Variables in order. One whose range or length depends on those before it is given as a
    function of their values, which returns None where there is no such range."""

    def __init__(
        self,
        variables: Sequence[SearchVariable | Callable[[dict[str, Any]], SearchVariable | None]],
    ) -> None:
        self._variables = tuple(variables)

    def nearest(self, values: Mapping[str, Any]) -> Point | None:
        """The point closest to `values`."""
        return self._build(lambda _, v: _resample(np.atleast_1d(values[v.name]), v))

    def move(self, point: Point, changes: Mapping[Axis, float]) -> Point | None:
        """`point` with some entries changed. A real keeps its place in a range that moves."""

        def entries(position: int, variable: SearchVariable) -> Sequence[float]:
            old = point.variables[position]
            moved = [changes.get((position, i), x) for i, x in enumerate(point.entries[position])]
            if variable != old and old.low < old.high and not variable.integer:
                moved = [variable.at(old.unit(entry)) for entry in moved]
            return _resample(moved, variable)

        return self._build(entries)

    def place(self, point: Point, axes: Sequence[Axis], units: Sequence[float]) -> Point | None:
        """`point` with `axes` at the given places in their ranges."""
        places = zip(axes, units, point.units(axes), strict=True)
        return self.move(
            point, {a: point.variables[a[0]].at(u) for a, u, old in places if u != old}
        )

    def neighbours(self, point: Point, together: int = 1) -> list[Point]:
        """The points that differ by 1 in each of `together` integers."""
        moves = (
            {(v, i): point.entries[v][i] + step for (v, i), step in zip(axes, steps, strict=True)}
            for axes in itertools.combinations(point.axes(lambda v: v.integer), together)
            for steps in itertools.product((-1, 1), repeat=together)
        )
        moved = (self.move(point, move) for move in itertools.islice(moves, _MOST_NEIGHBOURS))
        return [other for other in dict.fromkeys(moved) if other and other != point]

    def around(
        self, point: Point, radius: float, count: int, rng: np.random.Generator
    ) -> list[Point]:
        """A Latin hypercube within `radius` of `point`, on its gradual axes."""
        axes = point.gradual_axes
        centre = point.units(axes)
        low, high = np.maximum(centre - radius, 0), np.minimum(centre + radius, 1)
        shares = np.array([_latin_column(count, rng) for _ in axes]).T
        placed = (self.place(point, axes, (low + row * (high - low)).tolist()) for row in shares)
        return [other for other in placed if other]

    def every_point(self, limit: int) -> list[Point] | None:
        """All the points, or None if there are more than `limit`."""
        points = [Point((), ())]
        for position in range(len(self._variables)):
            longer = (after for before in points for after in self._extend(before, position, limit))
            found = list(itertools.islice(longer, limit + 1))
            points = [point for point in found if point is not None]
            if len(points) < len(found) or len(points) > limit:
                return None
        return points

    def strata(self) -> list[dict[str, float]]:
        """Every combination of the small integers, as far as those are few."""
        strata: list[dict[str, float]] = [{}]
        for v in self._variables:
            if isinstance(v, SearchVariable) and v.integer and not v.gradual and v.length is None:
                values = range(int(v.low), int(v.high) + 1)
                if 0 < len(strata) * len(values) <= _MOST_STRATA:
                    strata = [{**stratum, v.name: x} for stratum in strata for x in values]
        return strata

    def sample(
        self, count: int, held: Mapping[str, float], rng: np.random.Generator
    ) -> list[Point]:
        """A Latin hypercube over the variables that are not `held`."""
        columns: dict[Axis, np.ndarray] = {}

        def draw(row: int) -> Point | None:
            def entries(position: int, variable: SearchVariable) -> Sequence[float]:
                if variable.name in held:
                    return [held[variable.name]]
                axes = [(position, index) for index in range(variable.size)]
                for axis in axes:
                    if axis not in columns:
                        columns[axis] = _latin_column(count, rng)
                return [variable.at(columns[axis][row]) for axis in axes]

            return self._build(entries)

        return [point for point in map(draw, range(count)) if point]

    def _variable(self, position: int, before: Point) -> SearchVariable | None:
        given = self._variables[position]
        variable = given if isinstance(given, SearchVariable) else given(before.values)
        return variable if variable and variable.low <= variable.high else None

    def _build(self, choose: Callable[[int, SearchVariable], Sequence[float]]) -> Point | None:
        point = Point((), ())
        for position in range(len(self._variables)):
            variable = self._variable(position, point)
            if variable is None:
                return None
            point = _append(point, variable, choose(position, variable))
        return point

    def _extend(self, before: Point, position: int, limit: int) -> Iterator[Point | None]:
        """Each way to give the next variable a value, or None if there are too many."""
        variable = self._variable(position, before)
        if variable is None:
            return
        if variable.low == variable.high or variable.size == 0:
            yield _append(before, variable, [variable.low] * variable.size)
        elif not variable.integer or variable.high - variable.low > limit:
            yield None
        else:
            values = range(int(variable.low), int(variable.high) + 1)
            for entries in (
                itertools.combinations_with_replacement(values, variable.size)
                if variable.increasing
                else itertools.product(values, repeat=variable.size)
            ):
                yield _append(before, variable, entries)


def _latin_column(count: int, rng: np.random.Generator) -> np.ndarray:
    return (rng.permutation(count) + rng.random()) / count


def _append(point: Point, variable: SearchVariable, entries: Sequence[float]) -> Point:
    clipped = [variable.clip(entry) for entry in entries]
    ordered = tuple(sorted(clipped) if variable.increasing else clipped)
    return Point((*point.entries, ordered), (*point.variables, variable))


def _resample(entries: Any, variable: SearchVariable) -> Sequence[float]:
    """`entries` at the variable's length, with their ends and their shape kept."""
    if len(entries) == variable.size:
        return [float(entry) for entry in entries]
    if len(entries) == 0:
        return [variable.at(0.5)] * variable.size
    places = np.linspace(1, 0, variable.size)[::-1]
    return np.interp(places, np.linspace(0, 1, len(entries)), entries).tolist()
