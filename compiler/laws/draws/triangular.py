"""The triangular distribution."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...expressions.expr import Expr
from ..distribution import Arguments, Continuous, Validity


class Triangular(Continuous):
    def bind(self, given: Mapping[str, Expr]) -> Arguments:
        return given["low"], given["mode"], given["high"]

    def validity(self, arguments: Arguments) -> Validity:
        return Validity(
            arguments,
            lambda low, mode, high: (low <= mode) & (mode <= high),
            lambda low, mode, high: f"the mode {mode:g} does not lie from {low:g} to {high:g}",
        )

    def support(self, arguments: Arguments) -> Arguments:
        return arguments[0], arguments[2]

    def cumulative(self, level: Any, /, *arguments: Any) -> np.ndarray:
        low, mode, high = arguments
        with np.errstate(all="ignore"):
            early = np.maximum(level - low, 0) ** 2 / np.maximum(mode - low, 1e-300)
            late = np.maximum(high - level, 0) ** 2 / np.maximum(high - mode, 1e-300)
            chance = np.where(level < mode, early / (high - low), 1 - late / (high - low))
        return np.where(high > low, chance, np.nan)

    def quantile(self, chance: Any, /, *arguments: Any) -> np.ndarray:
        low, mode, high = arguments
        with np.errstate(all="ignore"):
            early = low + np.sqrt(chance * (high - low) * (mode - low))
            late = high - np.sqrt((1 - chance) * (high - low) * (high - mode))
        return np.where(chance * (high - low) < mode - low, early, late)


DISTRIBUTION = Triangular()
