"""The uniform distribution. Its two ends may come in either order."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...expressions.expr import Expr
from ..distribution import Arguments, Continuous, Validity


class Uniform(Continuous):
    flat = True

    def bind(self, given: Mapping[str, Expr]) -> Arguments:
        return given["low"], given["high"]

    def validity(self, arguments: Arguments) -> Validity:
        return Validity(arguments)

    def support(self, arguments: Arguments) -> Arguments:
        return arguments

    def centre(self, arguments: Arguments) -> Arguments:
        return ((arguments[0] + arguments[1]) / 2,)

    def cumulative(self, level: Any, /, *arguments: Any) -> np.ndarray:
        first, second = arguments
        low, width = np.minimum(first, second), np.abs(second - first)
        with np.errstate(all="ignore"):
            return np.where(width > 0, np.clip((level - low) / width, 0, 1), np.nan)

    def quantile(self, chance: Any, /, *arguments: Any) -> np.ndarray:
        first, second = arguments
        return np.minimum(first, second) + np.abs(second - first) * chance


DISTRIBUTION = Uniform()
