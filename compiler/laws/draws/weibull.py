"""The Weibull distribution: P(X > x) = exp(-(x / scale)^shape)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...expressions.expr import ONE, Expr, apply
from ..distribution import Arguments, LifeLaw


class Weibull(LifeLaw):
    def bind(self, given: Mapping[str, Expr]) -> Arguments:
        return given["shape"], given["scale"]

    def hazard(self, age: Expr, /, *arguments: Expr) -> Expr:
        shape, scale = arguments
        return shape / scale * (ONE if shape is ONE else apply("^", age / scale, shape - 1))

    def cumulative(self, level: Any, /, *arguments: Any) -> np.ndarray:
        shape, scale = arguments
        with np.errstate(all="ignore"):
            return -np.expm1(-((np.maximum(level, 0) / scale) ** shape))

    def quantile(self, chance: Any, /, *arguments: Any) -> np.ndarray:
        shape, scale = arguments
        with np.errstate(all="ignore"):
            return scale * (-np.log1p(-chance)) ** np.divide(1, shape)


DISTRIBUTION = Weibull()
