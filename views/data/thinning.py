"""Keeps a chart of many points to a size that can be drawn."""

from __future__ import annotations

import numpy as np

MOST_POINTS = 2000


def thinned(count: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def thinning_note(count: int, most: int, what: str) -> str:
    return f" {most:,} of the {count:,} {what} are drawn." if count > most else ""
