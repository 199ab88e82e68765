"""Minimisation along one axis, under constraints: bracket, then parabolas and secants.

It stops when, were the function convex in the bracket, no more than the tolerance could still be
gained. That test needs no scale for the axis, so an optimum at a millionth of the range is found.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from .evaluations import Evaluation, Ranking

_GOLDEN = 0.381966
_NARROWEST = 1e-9
_MOST_STEPS = 40


def line_search(
    evaluate_at: Callable[[float], Evaluation],
    start: float,
    step: float,
    ranking: Ranking,
    tol: float,
) -> Evaluation:
    """The best evaluation found on 0..1, going downhill from `start`."""
    tried = {start: evaluate_at(start)}
    best, widths = start, [math.inf, math.inf]
    for _ in range(_MOST_STEPS):
        left = max((u for u in tried if u < best), default=None)
        right = min((u for u in tried if u > best), default=None)
        if right is None and best < 1:
            trial = min(best + (step if left is None else 2 * (best - left)), 1.0)
        elif left is None and best > 0:
            trial = max(best - (step if right is None or best == start else 2 * (right - best)), 0)
        else:
            sides = [u for u in (left, right) if u is not None]
            widths.append(max(best, *sides) - min(best, *sides))
            stalled = widths[-1] > 0.7 * widths[-3]
            inner = _narrow(tried, best, sides, ranking, tol, stalled)
            if inner is None or widths[-1] < _NARROWEST:
                break
            trial = inner
        tried[trial] = evaluate_at(trial)
        if ranking.better(tried[trial], tried[best], 1e-13):
            best = trial
    return tried[best]


def _narrow(
    tried: dict[float, Evaluation],
    best: float,
    sides: list[float],
    ranking: Ranking,
    tol: float,
    stalled: bool,
) -> float | None:
    """The next place to try between `best` and its neighbours, or None if little is left."""
    centre = tried[best].outcome
    if not centre.valid:
        return None
    mending = ranking.key(tried[best])[0] > 0

    def height(place: float) -> float:
        outcome = tried[place].outcome
        return outcome.objective if outcome.valid and not mending else ranking.violation(outcome)

    precision = tol * height(best) if mending else ranking.precision(centre.objective, tol)
    if len(sides) == 1:
        # At an end of the range, a second neighbour shows how the curve bends.
        near, *farther = sorted(set(tried) - {best}, key=lambda u: abs(u - best))
        if height(near) >= height(best):
            inward = best + (near - best) / 4
            if not farther or (height(near) == math.inf and abs(near - best) > 1e-3):
                return inward
            slope = (height(farther[0]) - height(near)) / abs(farther[0] - near)
            floor = height(near) - slope * abs(near - best)
            return inward if floor < height(best) - precision else None

    # What each side may still hold, and where: a constraint's edge, or else the curve's bottom.
    prospects = []
    for side in sides:
        if height(side) < height(best):
            edge = _edge(tried[best], tried[side])
            gain = edge * (height(best) - height(side))
            share = 0.5 if stalled else edge
        else:
            other = next(u for u in sides if u != side)
            rise = max(height(other) - height(best), 0)
            if rise == math.inf:
                rise = min(height(side) - height(best), abs(height(best)))
            gain, share = rise * abs(side - best) / abs(other - best), math.nan
        prospects.append((gain, side, share))
    gain, side, share = max(prospects)
    if not gain > precision:
        return None
    if not math.isnan(share):
        return best + share * (side - best)
    slopes = [(height(u) - height(best)) / (u - best) for u in sides]
    curvature = (slopes[1] - slopes[0]) / (sides[1] - sides[0])
    if stalled or not (0 < curvature < math.inf and slopes[0] <= 0 <= slopes[1]):
        wider = max(sides, key=lambda u: abs(u - best))
        return best + _GOLDEN * (wider - best)
    shift = ((sides[0] - best) - slopes[0] / curvature) / 2
    # Closer than this, an evaluation would differ from the best by less than the tolerance.
    least = min(math.sqrt(precision / curvature) / 2, abs(side - best) / 2)
    return best + (shift if abs(shift) > least else math.copysign(least, side - best))


def _edge(inside: Evaluation, outside: Evaluation) -> float:
    """How far towards `outside` the first constraint gives way, if margins are linear."""
    pairs = zip(inside.outcome.margins, outside.outcome.margins, strict=True)
    return min((max(a, 0) / (a - b) for a, b in pairs if b < min(a, 0)), default=0.0)
