"""The limit of a figure, and its error, from its values on three or four grids that double.

The constants are set on random models. `benchmarks/survey.py` measures how often the errors hold.
"""

from __future__ import annotations

from collections.abc import Sequence


def _changes(values: Sequence[float]) -> tuple[float, float]:
    return values[-2] - values[-3], values[-1] - values[-2]


def _ratio(values: Sequence[float]) -> float:
    earlier, last = _changes(values)
    return earlier / last if last else 0.0


def step_to_limit(values: Sequence[float]) -> float:
    """How many times its last change a figure has still to go (Richardson's extrapolation).

    The change falls to a quarter on each grid, or to a half where steps are smaller than cells.
    """
    ratio = _ratio(values)
    if len(values) > 3 and 1.75 <= ratio <= 2.4 and 1.75 <= _ratio(values[:-1]) <= 2.4:
        return 1.0
    return 1 / 3 if 3 <= ratio <= 5.5 else 0.7 if 1.8 <= ratio < 3 else 0.0


def error_after(values: Sequence[float], step: float) -> float:
    """The error of the last value, once it is moved by `step` times its last change."""
    earlier, last = _changes(values)
    if own := step_to_limit(values):
        # After a whole step, what counts is how much the limit itself still moved.
        doubt = 2 * abs(2 - earlier / last) + 0.35 if own == 1 else 0.5 if own < 0.5 else 0.8
        # After a ratio of no order at all, a regular one may be chance.
        chance = len(values) > 3 and not 1.5 <= _ratio(values[:-1]) <= 8
        return abs(last) * (abs(step - own) + min(doubt, 0.8) + chance)
    if last * earlier > 0 and abs(earlier) < 3 * abs(last):
        # Slow convergence: the changes still to come, as a geometric series.
        return abs(last) * (0.5 + 1.5 / max(earlier / last - 1, 0.15))
    return max(abs(last) * (1.5 + step), abs(earlier))
