"""Local search from one point, over the variables that can move gradually."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from .evaluations import Evaluation, Function, Outcome, Ranking
from .line_search import line_search
from .space import Axis, Point, Space

_MOST_ROUNDS = 4


@dataclass(frozen=True, kw_only=True)
class Descent:
    """A call is a task for any process: it returns the best evaluation, and all that it made.

    Lengths are shares of a variable's range.
    """

    space: Space
    function: Function
    ranking: Ranking
    tol: float
    step: float  # the first
    last_step: float
    effort: int  # the most evaluations of one trust-region run, per axis
    thorough: bool = False  # go on until no single axis offers a gain
    scan_points: int = 0  # if the function is piecewise constant, the places to try along each axis
    hold_integers: bool = False

    def __call__(self, start: Point) -> tuple[Evaluation, list[Evaluation]]:
        walk = _LocalSearch(self)
        return walk.descend(walk.evaluate(start)), list(walk.evaluations.values())


class _LocalSearch:
    def __init__(self, plan: Descent) -> None:
        self.plan = plan
        self.ranking = plan.ranking
        self.evaluations: dict[Point, Evaluation] = {}

    def evaluate(self, point: Point) -> Evaluation:
        if point not in self.evaluations:
            self.evaluations[point] = Evaluation(point, self.plan.function(point.values))
        return self.evaluations[point]

    def descend(self, best: Evaluation) -> Evaluation:
        plan = self.plan
        if not best.outcome.valid:
            return best
        for _ in range(_MOST_ROUNDS):
            axes = self._axes(best)
            smooth = len(axes) > 1 and not plan.scan_points
            if smooth:
                best = self._trust_region(best, axes)
                if not plan.thorough:
                    break
            before = best
            faults = not all(evaluation.outcome.valid for evaluation in self.evaluations.values())
            if smooth and (faults or self.ranking.key(best)[0] > 0):
                best = self._simplex(best, self._axes(best))
            # A quadratic model is misled by kinks, jumps and bad scaling. Line searches are not.
            for axis in axes:
                if axis in self._axes(best):
                    best = self._along(best, axis, 4 * plan.last_step if smooth else plan.step)
            if len(axes) < 2 or not self.ranking.better(best, before, 10 * plan.tol):
                break
        return best

    def _axes(self, evaluation: Evaluation) -> list[Axis]:
        return (
            evaluation.point.real_axes if self.plan.hold_integers else evaluation.point.gradual_axes
        )

    def _place(
        self, origin: Evaluation, axes: Sequence[Axis], units: Sequence[float]
    ) -> Evaluation:
        point = self.plan.space.place(origin.point, axes, units)
        return self.evaluate(point) if point else Evaluation(origin.point, Outcome())

    def _along(self, origin: Evaluation, axis: Axis, step: float) -> Evaluation:
        def evaluate_at(unit: float) -> Evaluation:
            return self._place(origin, [axis], [unit])

        start = float(origin.point.units([axis])[0])
        variable = origin.point.variables[axis[0]]
        if self.plan.scan_points:
            step = 1 / self.plan.scan_points
            places = [start, *np.arange(step / 2, 1, step).tolist()]
            start = min(places, key=lambda unit: self.ranking.key(evaluate_at(unit)))
        if variable.integer:
            value = variable.at(start)
            step = max(step, variable.unit(value + 1) - variable.unit(value - 1))
        return line_search(evaluate_at, start, step, self.ranking, self.plan.tol)

    def _trust_region(self, origin: Evaluation, axes: list[Axis]) -> Evaluation:
        from scipy.optimize import Bounds, NonlinearConstraint, minimize

        plan, ranking = self.plan, self.ranking
        start = origin.point.units(axes)
        # A value near the bottom of its range is likely to matter on a scale of its own size.
        scale = np.where(start > 0, np.minimum(1, 20 * start), 1)
        visited = [origin]

        def row(offset: np.ndarray) -> np.ndarray:
            return row_at(tuple((start + scale * offset).tolist()))

        @cache  # COBYQA asks for the constraints at each point again and again
        def row_at(units: tuple[float, ...]) -> np.ndarray:
            evaluation = self._place(origin, axes, units)
            visited.append(evaluation)
            outcome = evaluation.outcome if evaluation.outcome.valid else origin.outcome
            rise = (outcome.objective - origin.outcome.objective) / ranking.spread
            # Cliffs are flattened and faults are low walls, lest they swamp the model.
            values = np.arcsinh([rise, *ranking.margins(outcome)])
            values[0] += 0 if evaluation.outcome.valid else plan.step
            return values

        limits = NonlinearConstraint(lambda offset: row(offset)[1:], 0, np.inf)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # COBYQA's, on flat functions
            minimize(
                lambda offset: row(offset)[0],
                np.zeros(len(axes)),
                method="COBYQA",
                bounds=Bounds(-start / scale, (1 - start) / scale),
                constraints=[limits] if origin.outcome.margins else [],
                options={
                    "maxfev": plan.effort * (len(axes) + 1),
                    "initial_tr_radius": plan.step,
                    "final_tr_radius": plan.last_step,
                },
            )
        return min(visited, key=ranking.key)

    def _simplex(self, origin: Evaluation, axes: list[Axis]) -> Evaluation:
        """Nelder and Mead's method only compares, so it can slide along a wall of faults, or
        creep into a narrow feasible region."""
        from scipy.optimize import minimize

        plan, start = self.plan, origin.point.units(axes)
        visited = [origin]

        def height(place: np.ndarray) -> float:
            visited.append(self._place(origin, axes, place.tolist()))
            violation, merit = self.ranking.key(visited[-1])
            return min(merit / self.ranking.spread + 1e9 * violation, 1e100)

        steps = np.diag(np.where(start > 0.5, -2, 2) * plan.step)
        options = {
            "initial_simplex": np.vstack([start, start + steps]),
            "maxfev": 3 * plan.effort * (len(axes) + 1),
            "xatol": plan.last_step / 4,
            "fatol": np.inf,
        }
        minimize(height, start, method="Nelder-Mead", bounds=[(0, 1)] * len(axes), options=options)
        return min(visited, key=self.ranking.key)
