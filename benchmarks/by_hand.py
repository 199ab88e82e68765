"""`age_wear_benchmark` solved by a script for that model alone: the limit for a general solver."""

from __future__ import annotations

import numpy as np
from scipy import fft, special

SHAPE, SCALE, AGES = 2.0, 0.0125, 50
PLANNED, FAILED, AGEING = 40.0, 200.0, 0.02


def _shortfall(level: np.ndarray) -> np.ndarray:
    """E(level - increment)+."""
    x = np.maximum(level, 0) / SCALE
    return SCALE * (x * special.gammainc(SHAPE, x) - SHAPE * special.gammainc(SHAPE + 1, x))


def solve(cells: int, interest: float) -> float:
    """The discounted cost, or with no `interest` the cost rate.

    Each sweep goes backwards over the ages, with the cost and the discounted time to the next
    renewal as two rows. Their ratio is Newton's step on the cost rate.
    """
    step, factor = 1 / cells, np.exp(-interest)
    wear = step * (np.arange(cells) + 0.5)
    moves = np.diff(_shortfall(step * np.arange(-1, cells + 1)), 2) / step
    failing = 1 - moves.cumsum()[::-1]
    from_new = np.diff(special.gammainc(SHAPE, step * np.arange(cells + 1) / SCALE))
    length = fft.next_fast_len(cells + int((moves > 1e-13).sum()), real=True)
    spectrum = factor * fft.rfft(moves, length).conj()
    failure, replacement = np.array([[FAILED], [1.0]]), np.array([[PLANNED], [1.0]])
    waiting = np.array([wear, np.ones(cells)]) + factor * failing * failure
    rate = PLANNED / AGES + 1
    while True:
        ahead = np.repeat(replacement, cells, 1)
        for age in range(AGES - 1, 0, -1):
            wait = fft.irfft(fft.rfft(ahead, length) * spectrum, length)[:, :cells] + waiting
            wait[0] += AGEING * age
            ahead = np.where(wait[0] - rate * wait[1] < PLANNED - rate, wait, replacement)
        cost, time = factor * (ahead @ from_new + (1 - from_new.sum()) * failure[:, 0]) + [0, 1]
        before, rate = rate, cost / time
        if abs(rate - before) <= 1e-9 * rate:
            return float(rate / (1 - factor) if interest else rate)
