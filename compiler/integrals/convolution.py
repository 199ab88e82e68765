"""Averages that depend on a weighted sum of independent increments of wear."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..expressions.evaluation import evaluate
from ..expressions.expr import Expr
from ..expressions.rows import Columns, changes, subset
from .averages import Averaged
from .closure import cells_of


@dataclass(frozen=True)
class Convolution(Averaged):
    """E[product of `factors`; weighted sum <= level]. The last operands: weights, then level."""

    factors: tuple[Expr, ...]

    def _sort_keys(self, columns: list[Any]) -> list[Any]:
        """The level comes last. The widths of the cells play no part."""
        count = len(self.laws)
        keys = [column for i, column in enumerate(columns) if i >= 3 * count or i % 3 < 2]
        keys.append(keys.pop(3 * count))
        return keys

    def compute(self, operands: list[np.ndarray], values: Columns) -> np.ndarray:
        """Rows that differ only in their levels, and by less than twice, share one lattice."""
        count = len(self.laws)
        ends = [
            np.sort(operands[3 * count + i] * law.bounds(*operands[3 * i : 3 * i + 2]), 0)
            for i, law in enumerate(self.laws)
        ]
        room = operands[-1] - sum(low for low, _ in ends)
        spread = sum(high - low for low, high in ends)
        whole = np.where(spread > 0, 1.1 * spread, 1.0)
        # Sums beyond the level do not count, so a lattice need reach only just past `room`.
        share, power = np.frexp(np.where(room > 0, np.clip(room / whole, 1e-100, 1 - 1e-15), 0.9))
        firsts = changes([*self._sort_keys([*operands, *values.values()])[:-1], power], len(room))
        heads = np.flatnonzero(firsts)
        table = self._cumulative(
            [operand[heads, None] for operand in operands],
            subset(values, heads[:, None]),
            [low[heads, None] for low, _ in ends],
            np.ldexp(whole, power)[heads, None],
        )
        found = _cubic(table, firsts.cumsum() - 1, share * (table.shape[1] - 1))
        return np.where(room > 0, found, 0.0)

    def _cumulative(
        self, columns: list[np.ndarray], given: Columns, lows: list[np.ndarray], span: np.ndarray
    ) -> np.ndarray:
        """At evenly spaced levels over `span`, from the least sum up."""
        count, bins = len(self.laws), 2 * int(np.clip(1.5 * cells_of(given), 24, 1024))
        step = span / bins
        spectra: list[np.ndarray] = [np.ones(()), np.ones(())]
        for i, law in enumerate(self.laws):
            present = columns[3 * count + i] != 0
            weight = np.where(present, columns[3 * count + i], 1.0)
            lattice = (lows[i] + step * np.arange(-2, bins + 3)) / weight
            mean, variance = columns[3 * i] * present, columns[3 * i + 1] * present
            excess = law.excess(lattice, mean, variance)
            height = evaluate(self.factors[i], {**given, self.increments[i]: lattice[:, 2:-2]})
            height = np.broadcast_to(height, (len(span), bins + 1))
            for which, stride in enumerate((1, 2)):
                # Mass goes to the two nearest lattice points, which keeps the mean.
                gap = np.abs(stride * step / weight)
                around = excess[:, 2 - stride : bins + 3 + stride : stride]
                certain = np.maximum(1 - np.abs(lattice[:, 2:-2:stride] - mean) / gap, 0)
                mass = (certain + np.diff(around, 2) / gap) * height[:, ::stride]
                spectra[which] = spectra[which] * np.fft.rfft(mass, count * (bins // stride + 2))
        totals = []
        for stride, spectrum in zip((1, 2), spectra, strict=True):
            mass = np.fft.irfft(spectrum, count * (bins // stride + 2))[:, : bins // stride + 1]
            totals.append(mass.cumsum(1) - mass / 2)
        return (4 * totals[0][:, ::2] - totals[1]) / 3


def _cubic(table: np.ndarray, rows: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Lagrange's interpolation along those rows, between the four nearest columns."""
    second = np.clip(place.astype(np.intp), 1, table.shape[1] - 3)
    a, b, c, d = (table[rows, second + shift] for shift in (-1, 0, 1, 2))
    t = place - second
    outer, inner = d * (t + 1) - a * (t - 2), b * (t - 1) - c * t
    return outer * t * (t - 1) / 6 + inner * (t + 1) * (t - 2) / 2
