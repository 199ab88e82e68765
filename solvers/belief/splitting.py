"""Writes a belief as a mixture of other beliefs, giving away as little as it can.

Telling the policy which part of a mixture holds can only lower its cost. So any split yields a
lower bound, and the best is the one whose parts are worth most:

    maximise sum_j w[j] gain[j]    subject to    sum_j w[j] point[j] <= belief,  w >= 0.

What is left over goes to the corners, where the state is known. A point's gain is its cost above
that of its corners.
"""

from __future__ import annotations

import numpy as np

CANDIDATES = 14
_ENTRIES_AT_ONCE = 200_000  # so that the tableaux stay in the processor's cache
_SMALL = 1e-5


def split(
    beliefs: np.ndarray, points: np.ndarray, gains: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each belief, the positions of a few points and their weights."""
    count = min(CANDIDATES, len(points))
    picks, weights = np.zeros((len(beliefs), count), np.intp), np.zeros((len(beliefs), count))
    squares = (points * points).T
    most = max(_ENTRIES_AT_ONCE // (count * beliefs.shape[1]), 1)
    for first in range(0, len(beliefs), most):
        rows = slice(first, first + most)
        inverse = 1 / (beliefs[rows] + 1e-30)
        # The chi-square distance is least for the points that fit inside a belief.
        own = picks[rows] = np.argpartition(inverse @ squares, count - 1, axis=1)[:, :count]
        loads = points[own] * inverse[:, None]
        fits = 1 / loads.max(2)
        loads *= fits[..., None]
        binding = loads.max((0, 1)) > 0
        amounts = _simplex(loads[..., binding], gains[own] * fits)
        amounts /= np.maximum((amounts[:, None] @ loads).max(2), 1)
        weights[rows] = amounts * fits * (fits > 1e-12)
    return picks, weights


def _simplex(loads: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Maximises `gains @ x` with `x @ loads <= 1`, for many small problems at once.

    A library's solver would take a hundred times as long over each, just to set it up.
    """
    count, columns, rows = loads.shape
    tableau = np.ones((count, columns + 1, rows + 1), np.float32)
    tableau[:, :-1, :-1] = loads
    tableau[:, :-1, -1] = -gains / np.maximum(gains.max(1, keepdims=True), 1e-300)
    # The variable of each row and column. Slack ones are all numbered `columns`.
    basic = np.full((count, rows), columns)
    free = np.tile(np.arange(columns), (count, 1))
    answer, live = np.zeros((count, columns + 1)), np.arange(count)
    for step in range(3 * columns, -1, -1):
        every = np.arange(len(live))
        entering = tableau[:, :-1, -1].argmin(1)
        column = tableau[every, entering]
        room = np.maximum(tableau[:, -1, :-1], 1e-9)
        leaving = (column[:, :-1] / room * (column[:, :-1] > _SMALL)).argmax(1)
        going = (column[:, -1] < -_SMALL) & (column[every, leaving] > _SMALL) & (step > 0)
        if not going.all():
            answer[live[~going, None], basic[~going]] = tableau[~going, -1, :-1]
            if not going.any():
                break
            kept = live, tableau, basic, free, entering, column, leaving
            live, tableau, basic, free, entering, column, leaving = (x[going] for x in kept)
            every = np.arange(len(live))
        pivot = column[every, leaving][:, None]
        row = tableau[every, :, leaving] / pivot
        tableau -= row[:, :, None] * column[:, None]
        tableau[every, :, leaving] = row
        tableau[every, entering] = -column / pivot
        tableau[every, entering, leaving] = 1 / pivot[:, 0]
        basic[every, leaving], free[every, entering] = free[every, entering], basic[every, leaving]
    return np.maximum(answer[:, :-1], 0)
