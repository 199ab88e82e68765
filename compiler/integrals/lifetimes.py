"""Quantiles and moments of many lifetimes at once, from their survival functions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .quadrature import integrate

# (rows, times with a row for each) to the chance of surviving that long.
Survival: TypeAlias = Callable[[np.ndarray, np.ndarray], Any]

_LONGEST = np.log(1e30)


def quantile(survival: Survival, probability: np.ndarray) -> np.ndarray:
    """The time by which each unit has failed with its probability; infinite if it never has."""
    count, wanted = len(probability), _straightened(1 - probability)

    def shortfall(rows: np.ndarray, log_time: np.ndarray) -> np.ndarray:
        # On these scales a lifetime's distribution is close to a straight line.
        return _straightened(survival(rows, np.exp(log_time)[:, None])[:, 0]) - wanted[rows]

    # Bracket from time 1 in growing strides, so that any unit of time will do.
    rows = np.flatnonzero((probability > 0) & (probability < 1))
    near, far = np.zeros(count), np.zeros(count)
    at_near, at_far = np.zeros(count), np.zeros(count)
    at_far[rows] = shortfall(rows, far[rows])
    direction = np.where(at_far < 0, 1.0, -1.0)
    answer = np.where(probability >= 1, np.inf, 0.0)
    open_rows, stride = rows, 1.0
    while len(open_rows) and stride < 2 * _LONGEST:
        near[open_rows], at_near[open_rows] = far[open_rows], at_far[open_rows]
        far[open_rows] += stride * direction[open_rows]
        at_far[open_rows] = shortfall(open_rows, far[open_rows])
        open_rows = open_rows[(at_far[open_rows] < 0) == (at_near[open_rows] < 0)]
        stride *= 1.5
    answer[open_rows] = np.where(direction[open_rows] > 0, np.inf, 0.0)
    solved = rows = np.setdiff1d(rows, open_rows)

    # Regula falsi (Illinois), with a bisection now and then for functions that jump.
    for step in range(150):
        rows = rows[(np.abs(far - near)[rows] > 1e-11) & (np.abs(at_far[rows]) > 1e-9)]
        if not len(rows):
            break
        share = 0.5 if step % 4 == 3 else at_far[rows] / (at_far[rows] - at_near[rows])
        trial = far[rows] + share * (near[rows] - far[rows])
        value = shortfall(rows, trial)
        crossed = (value < 0) != (at_far[rows] < 0)
        near[rows] = np.where(crossed, far[rows], near[rows])
        at_near[rows] = np.where(crossed, at_far[rows], at_near[rows] / 2)
        far[rows], at_far[rows] = trial, value
    answer[solved] = np.exp(far[solved])
    return answer


def _straightened(survival: np.ndarray) -> np.ndarray:
    return np.log(-np.log(np.minimum(np.fmax(survival, 1e-300), 1 - 1e-16)))


def moments(survival: Survival, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Mean and standard deviation, taken about the median so that a narrow life loses no digits."""
    first, median, last = (quantile(survival, np.full(count, p)) for p in (1e-12, 0.5, 1 - 1e-12))
    mean, deviation = np.full(count, np.inf), np.full(count, np.inf)
    ends = np.flatnonzero(np.isfinite(last))
    first, median, last = first[ends], median[ends], last[ends]

    def area(power: int, late: bool) -> np.ndarray:
        def function(rows: np.ndarray, distance: np.ndarray) -> np.ndarray:
            times = np.maximum(median[rows, None] + (distance if late else -distance), 0)
            alive = survival(ends[rows], times)
            return (alive if late else 1 - alive) * distance**power

        length = last - median if late else median - first
        scale = np.where(length > 0, length, 1.0)
        # Each row on its own scale, so that the long lives do not set the others' tolerance.
        return scale ** (power + 1) * integrate(
            lambda rows, share: (
                function(rows, share * scale[rows, None]) / scale[rows, None] ** power
            ),
            np.zeros(len(ends)),
            length / scale,
            1e-5,
        )

    shift = area(0, True) - area(0, False)
    mean[ends] = median + shift
    deviation[ends] = np.sqrt(np.maximum(2 * (area(1, True) + area(1, False)) - shift**2, 0))
    return mean, deviation
