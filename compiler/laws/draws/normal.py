"""The normal distribution, by its mean and standard deviation."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from ...expressions.expr import Expr, apply
from ..distribution import Arguments, LifeLaw, Validity
from ..random_source import RandomSource


class Normal(LifeLaw):
    def bind(self, given: Mapping[str, Expr]) -> Arguments:
        return given["mean"], given["sd"] if "sd" in given else apply("sqrt", given["variance"])

    def validity(self, arguments: Arguments) -> Validity:
        return Validity(
            arguments,
            lambda _, deviation: deviation >= 0,
            lambda _, deviation: f"a standard deviation cannot be negative, but is {deviation:g}",
        )

    def support(self, arguments: Arguments) -> Arguments:
        return ()

    def centre(self, arguments: Arguments) -> Arguments:
        return arguments[:1]

    def hazard(self, age: Expr, /, *arguments: Expr) -> Expr:
        mean, deviation = arguments
        return apply("normal hazard", (age - mean) / deviation) / deviation

    def cumulative(self, level: Any, /, *arguments: Any) -> np.ndarray:
        mean, deviation = arguments
        with np.errstate(all="ignore"):
            return np.where(deviation > 0, special.ndtr((level - mean) / deviation), np.nan)

    def quantile(self, chance: Any, /, *arguments: Any) -> np.ndarray:
        mean, deviation = arguments
        return mean + deviation * special.ndtri(chance)

    def draw(self, random: RandomSource, ids: np.ndarray, /, *arguments: Any) -> np.ndarray:
        mean, deviation = arguments
        return mean + deviation * random.normal(ids)


DISTRIBUTION = Normal()
