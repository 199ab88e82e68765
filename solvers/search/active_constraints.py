"""Moving an optimum onto the edge of its constraints as the exact function draws it.

The edge found on a cheaper function is slightly off. Newton steps across it, with slopes from the
cheap function and margins from the exact one, lose only a second-order amount of the objective.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .evaluations import Evaluation, Ranking
from .space import Point, Space

_DEEPEST = 1e-3
_ON_EDGE = 1e-2
_LONGEST_STEP = 0.1
_MOST_STEPS = 6


def settle(
    space: Space,
    start: Point,
    fine: Callable[[Sequence[Point]], list[Evaluation]],
    exact: Callable[[Point], Evaluation],
    ranking: Ranking,
    tol: float,
    difference: float,
) -> Evaluation:
    """The best exact evaluation near `start`: just inside each constraint that binds there.

    Slopes are taken over the share `difference` of each range.
    """
    best = current = exact(start)
    origin, axes = fine([start])[0], start.real_axes
    if not (axes and best.outcome.valid and origin.outcome.valid):
        return best
    active = (ranking.margins(origin.outcome) < _ON_EDGE) | (ranking.margins(best.outcome) < 0)
    if not active.any():
        return best
    slopes = _slopes(space, origin, fine, ranking, difference)
    gradient, normals = slopes[0], slopes[1:]
    place = start.units(axes)
    precision = ranking.precision(best.outcome.objective, tol)
    # Aim inside by as much as costs next to nothing, and further after each miss.
    prices = np.abs(gradient @ np.linalg.pinv(normals))
    depth = precision / np.maximum(prices, precision / _DEEPEST)
    for attempt in range(_MOST_STEPS):
        margins = ranking.margins(current.outcome)
        active |= margins < 0
        if attempt > 1 and not current.outcome.feasible:
            depth = 4 * depth
        step = _shortest_step(normals[active], (depth - margins)[active], place)
        if current.outcome.feasible and gradient @ step > -2 * precision:
            break
        point = space.place(start, axes, (place + step).tolist())
        if point is None or point == current.point:
            break
        current, place = exact(point), place + step
        if not current.outcome.valid:
            break
        best = min(best, current, key=ranking.key)
        # Broyden's update makes up for the cheap function's slopes.
        surprise = ranking.margins(current.outcome) - margins - normals @ step
        if np.abs(surprise[active]).max() < np.abs(normals @ step)[active].max():
            normals = normals + np.outer(surprise, step) / (step @ step)
    return best


def _slopes(
    space: Space,
    origin: Evaluation,
    fine: Callable[[Sequence[Point]], list[Evaluation]],
    ranking: Ranking,
    difference: float,
) -> np.ndarray:
    """The objective's gradient, then each scaled margin's, by forward differences."""
    axes = origin.point.real_axes
    place = origin.point.units(axes)
    steps = difference * np.where(place > 0.5, -1, np.clip(20 * place, 1e-4, 1))
    points = [
        space.place(origin.point, [axis], [unit]) or origin.point
        for axis, unit in zip(axes, place + steps, strict=True)
    ]
    outcomes = [p.outcome if p.outcome.valid else origin.outcome for p in [origin, *fine(points)]]
    table = np.array([[outcome.objective, *ranking.margins(outcome)] for outcome in outcomes])
    return (table[1:] - table[0]).T / steps


def _shortest_step(normals: np.ndarray, change: np.ndarray, place: np.ndarray) -> np.ndarray:
    """The least move from `place` that changes the margins so. What is on a bound stays there,
    unless nothing else will serve."""
    inside = (place > 0) & (place < 1)
    free = inside if normals[:, inside].any() else np.ones_like(inside)
    step = np.linalg.pinv(normals * free) @ change
    step *= _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
    return np.clip(place + step, 0, 1) - place
