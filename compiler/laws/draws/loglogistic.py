"""The log-logistic distribution: P(X > x) = 1 / (1 + (x / scale)^shape)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from ...expressions.expr import ONE, Expr, apply
from ..distribution import Arguments, LifeLaw


class LogLogistic(LifeLaw):
    def bind(self, given: Mapping[str, Expr]) -> Arguments:
        return given["shape"], given["scale"]

    def hazard(self, age: Expr, /, *arguments: Expr) -> Expr:
        shape, scale = arguments
        return shape / scale / (apply("^", age / scale, ONE - shape) + age / scale)

    def cumulative(self, level: Any, /, *arguments: Any) -> np.ndarray:
        shape, scale = arguments
        with np.errstate(all="ignore"):
            return special.expit(shape * np.log(np.maximum(level, 0) / scale))

    def quantile(self, chance: Any, /, *arguments: Any) -> np.ndarray:
        shape, scale = arguments
        with np.errstate(all="ignore"):
            return scale * np.exp(special.logit(chance) / shape)


DISTRIBUTION = LogLogistic()
