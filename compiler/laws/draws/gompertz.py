"""The Gompertz distribution: P(X > x) = exp(-shape (exp(rate x) - 1))."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...expressions.expr import ONE, Expr, apply
from ..distribution import Arguments, LifeLaw


class Gompertz(LifeLaw):
    def bind(self, given: Mapping[str, Expr]) -> Arguments:
        return given["shape"], given["rate"]

    def hazard(self, age: Expr, /, *arguments: Expr) -> Expr:
        shape, rate = arguments
        # Nothing lasts until the exponent is held, and past it the rate would overflow.
        return (
            shape
            * rate
            * apply("exp", apply("min", rate * age, apply("log", ONE / shape + 1) + 20))
        )

    def cumulative(self, level: Any, /, *arguments: Any) -> np.ndarray:
        shape, rate = arguments
        with np.errstate(all="ignore"):
            return -np.expm1(-shape * np.expm1(rate * np.maximum(level, 0)))

    def quantile(self, chance: Any, /, *arguments: Any) -> np.ndarray:
        shape, rate = arguments
        with np.errstate(all="ignore"):
            return np.log1p(-np.log1p(-chance) / shape) / rate


DISTRIBUTION = Gompertz()
