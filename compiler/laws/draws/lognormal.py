"""The lognormal distribution: log X is normal, with mean mu and standard deviation sigma."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from ...expressions.expr import Expr, apply
from ..distribution import Arguments, LifeLaw, Validity


class Lognormal(LifeLaw):
    def bind(self, given: Mapping[str, Expr]) -> Arguments:
        if "mu" in given:
            return given["mu"], given["sigma"]
        variance = apply("log", apply("^", given["sd"] / given["mean"], 2) + 1)
        sign = apply(">", given["sd"], 0) * 2 - 1  # so that a negative one is still refused
        return apply("log", given["mean"]) - variance / 2, apply("sqrt", variance) * sign

    def validity(self, arguments: Arguments) -> Validity:
        return Validity(
            arguments, lambda _, sigma: sigma > 0, lambda *_: "`sigma` or `sd` must be above 0"
        )

    def hazard(self, age: Expr, /, *arguments: Expr) -> Expr:
        mu, sigma = arguments
        # Before this age the rate is as good as 0, and its formula is 0 / 0.
        age = apply("max", age, apply("exp", mu - sigma * (sigma + 9)))
        return apply("normal hazard", (apply("log", age) - mu) / sigma) / (sigma * age)

    def cumulative(self, level: Any, /, *arguments: Any) -> np.ndarray:
        mu, sigma = arguments
        with np.errstate(all="ignore"):
            return special.ndtr((np.log(np.maximum(level, 0)) - mu) / sigma)

    def quantile(self, chance: Any, /, *arguments: Any) -> np.ndarray:
        mu, sigma = arguments
        with np.errstate(all="ignore"):
            return np.exp(mu + sigma * special.ndtri(chance))


DISTRIBUTION = Lognormal()
