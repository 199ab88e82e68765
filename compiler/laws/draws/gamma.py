"""The gamma distribution, by its shape and scale."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from ...expressions.expr import ONE, Expr, apply
from ..distribution import Arguments, LifeLaw
from ..random_source import RandomSource


class Gamma(LifeLaw):
    def bind(self, given: Mapping[str, Expr]) -> Arguments:
        if "mean" in given:
            scale = given["variance"] / given["mean"]
            return given["mean"] / scale, scale
        return given["shape"], given.get("scale") or ONE / given["rate"]

    def hazard(self, age: Expr, /, *arguments: Expr) -> Expr:
        shape, scale = arguments
        return (ONE if shape is ONE else apply("gamma hazard", shape, age / scale)) / scale

    def cumulative(self, level: Any, /, *arguments: Any) -> np.ndarray:
        shape, scale = arguments
        with np.errstate(all="ignore"):
            return special.gammainc(shape, np.maximum(level, 0) / scale)

    def quantile(self, chance: Any, /, *arguments: Any) -> np.ndarray:
        shape, scale = arguments
        return scale * special.gammaincinv(shape, chance)

    def draw(self, random: RandomSource, ids: np.ndarray, /, *arguments: Any) -> np.ndarray:
        shape, scale = arguments
        return scale * random.gamma(ids, shape)


DISTRIBUTION = Gamma()
