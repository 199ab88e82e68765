"""What it means when a tuned variable ends up on, or as good as on, the end of its range."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ...solvers.search.evaluations import Evaluation, Function, Outcome
from ...solvers.search.space import SearchVariable, Space
from ..results.result import Result
from .tunables import Tunables

# How far past the top of a range to look, in lengths of that range.
_BEYOND = [3**power for power in range(13)]


def review_bounds(
    best: Evaluation, tunables: Tunables, fine: Function, exact: Function, tol: float
) -> tuple[Result, list[str]]:
    """The result, with any limit that is best never reached moved to its top, and warnings."""
    notes = []
    for position in range(len(best.point.variables)):
        variable = best.point.variables[position]
        if variable.low == variable.high or _is_choice(variable, tunables):
            continue
        note = None
        if variable.length is None:
            best, note = _Limit(best, position, tunables.space, fine, exact, tol).review()
        notes += [note] if note else list(_on_bounds(variable, best.point.entries[position]))
    return best.outcome.detail, notes


def shortened(
    best: Evaluation, space: Space, fine: Function, exact: Function, tol: float
) -> Evaluation:
    """Where the length of vectors is tuned, without any entry that does nothing for the cost."""
    point = best.point
    for axis in point.axes(lambda variable: variable.integer and variable.length is None):
        shorter = space.move(point, {axis: point.entries[axis[0]][0] - 1})
        pairs = zip(point.variables, shorter.variables, strict=True) if shorter else ()
        vectors = [old for old, new in pairs if new.size == old.size - 1]
        for index in range(max((vector.size for vector in vectors), default=0)):
            assert shorter is not None
            values = shorter.values
            for vector in vectors:
                values[vector.name] = point.values[vector.name]
                del values[vector.name][min(index, vector.size - 1)]
            other = space.nearest(values)
            if other and _no_worse(fine(other.values), fine(point.values), tol, 1e-3):
                judged = exact(other.values)
                if _no_worse(judged, best.outcome, tol):
                    return shortened(Evaluation(other, judged), space, fine, exact, tol)
    return best


def _no_worse(outcome: Outcome, other: Outcome, tol: float, slack: float = 0.0) -> bool:
    return (
        outcome.valid
        and other.valid
        and outcome.objective <= other.objective + tol * abs(other.objective) / 10
        and all(a >= min(b, 0) - slack for a, b in zip(outcome.margins, other.margins, strict=True))
    )


def _is_choice(variable: SearchVariable, tunables: Tunables) -> bool:
    """With two values to choose from, both are on a bound."""
    two = variable.integer and variable.high - variable.low == 1
    return two or variable.name in tunables.choices()


def _on_bounds(variable: SearchVariable, entries: tuple[float, ...]) -> Iterator[str]:
    for index, value in enumerate(entries):
        unit = variable.unit(value)
        if value == variable.low or value == variable.high or unit > 1 - 1e-6:
            name = variable.name if variable.length is None else f"{variable.name}[{index}]"
            # Counts, times and limits seldom mean anything below 0.
            advice = "" if value == 0 and not unit else " A wider range may do better."
            yield (
                f"`{name}` = {value:g} is on the {'upper' if unit else 'lower'} bound of its "
                f"range, {variable.low:g}..{variable.high:g}.{advice}"
            )


class _Limit:
    """One variable, with the others held at the optimum."""

    def __init__(
        self,
        best: Evaluation,
        position: int,
        space: Space,
        fine: Function,
        exact: Function,
        tol: float,
    ) -> None:
        self.best, self.position, self.space = best, position, space
        self.variable = best.point.variables[position]
        self.fine, self.exact, self.tol = fine, exact, tol
        self.precision = tol * abs(best.outcome.objective)

    def review(self) -> tuple[Evaluation, str | None]:
        best, variable = self.best, self.variable
        here, top = self.at(best.point.entries[self.position][0]), self.at(variable.high)
        if not self.no_worse(top, here) or (ending := self.look_beyond(top)) is None:
            return best, None
        far, flat = ending
        name = variable.name
        lower = (variable.at(unit) for unit in (0.5, 0.25, 0.1, 0.01, 0))
        dearer = next((x for x in lower if self.differs(self.at(x), top)), None)
        if dearer is None and not self.differs(self.at(far), top):
            return best, f"`{name}` makes no difference to the cost, given the other decisions."
        if dearer is None or not self.fails_as_often(dearer):
            return best, None
        point = self.space.move(best.point, {(self.position, 0): variable.high})
        if point and point != best.point and not variable.integer:
            moved = self.exact(point.values)
            if self.no_worse(moved, best.outcome):
                best = Evaluation(point, moved)
        beyond = "does not rise beyond it" if flat else f"is still falling at {far:.1g}"
        lower_still = flat and self.differs(self.at(far), top)
        if lower_still and (never := self.exact(self.values(far))).valid:
            beyond = f"falls further beyond it, levelling off at {never.detail.objective:.4g}"
        return best, (
            f"It is best never to act preventively on `{name}`: the cost is at its lowest with "
            f"`{name}` on its upper bound, {variable.high:g}, and {beyond}."
        )

    def values(self, value: float) -> dict[str, Any]:
        """The decisions with this variable at `value`, which may be outside its range."""
        variable = self.variable
        point = self.space.move(self.best.point, {(self.position, 0): value}) or self.best.point
        return {**point.values, variable.name: int(value) if variable.integer else value}

    def at(self, value: float) -> Outcome:
        return self.fine(self.values(value))

    def no_worse(self, outcome: Outcome, other: Outcome) -> bool:
        return _no_worse(outcome, other, self.tol)

    def differs(self, outcome: Outcome, other: Outcome) -> bool:
        return outcome.valid and abs(outcome.objective - other.objective) > self.precision / 10

    def look_beyond(self, top: Outcome) -> tuple[float, bool] | None:
        """The last value tried past the top of the range, and whether the cost has gone flat
        there. None if the cost rises on the way."""
        variable, before = self.variable, top
        for lengths in _BEYOND:
            value = variable.high + lengths * (variable.high - variable.low)
            after = self.at(value)
            if not self.no_worse(after, before):
                return None
            if before.objective - after.objective <= self.tol * abs(after.objective):
                return value, True
            before = after
        return value, False

    def fails_as_often(self, lower: float) -> bool:
        """A limit on a falling signal is flat at the top too, but there it always acts."""
        point = self.space.move(self.best.point, {(self.position, 0): lower})
        other = self.exact(point.values) if point else Outcome()
        between = self.best.outcome.detail.mean_time_between_failures
        if between is None or not other.valid:
            return False
        return between <= 10 * (other.detail.mean_time_between_failures or between)
