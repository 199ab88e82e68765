"""The gamma distribution, by its shape and scale."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from ...expressions.expr import ONE, ZERO, Expr
from ..distribution import Arguments, Continuous
from ..random_source import RandomSource


class Gamma(Continuous):
    def bind(self, given: Mapping[str, Expr]) -> Arguments:
        if "mean" in given:
            scale = given["variance"] / given["mean"]
            return given["mean"] / scale, scale
        return given["shape"], given.get("scale") or ONE / given["rate"]

    def support(self, arguments: Arguments) -> Arguments:
        return (ZERO,)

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
