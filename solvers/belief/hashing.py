"""Gives beliefs that lie close together the same code."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

SAME = 1e-11
_DIRECTIONS = 5
_ODD = np.random.default_rng(0).integers(2**61, size=_DIRECTIONS + 1) * 2 + 1


@lru_cache(maxsize=4)
def _directions(size: int) -> np.ndarray:
    directions = np.random.default_rng(size).standard_normal((size, _DIRECTIONS))
    return directions / np.sqrt(_DIRECTIONS)


def sketch(beliefs: np.ndarray) -> np.ndarray:
    """A few random projections, which roughly keep the Hellinger distances between beliefs."""
    return np.sqrt(beliefs) @ _directions(beliefs.shape[1])


def codes(labels: np.ndarray, sketches: np.ndarray, resolution: float) -> np.ndarray:
    """Equal for the same label and the same box of that size."""
    boxes = np.floor(sketches / resolution + 0.5).astype(np.int64)
    return boxes @ _ODD[1:] + labels * _ODD[0]


def looked_up(table: dict[int, int], wanted: np.ndarray) -> np.ndarray:
    """-1 where the table lacks a code."""
    return np.array([table.get(code, -1) for code in wanted.tolist()], np.intp)
