"""The beta distribution, whose density is in proportion to x^(a - 1) (1 - x)^(b - 1)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from ...expressions.expr import ONE, ZERO, Expr
from ..distribution import Arguments, Continuous
from ..random_source import RandomSource


class Beta(Continuous):
    def bind(self, given: Mapping[str, Expr]) -> Arguments:
        return given["a"], given["b"]

    def support(self, arguments: Arguments) -> Arguments:
        return ZERO, ONE

    def cumulative(self, level: Any, /, *arguments: Any) -> np.ndarray:
        return special.betainc(*arguments, np.clip(level, 0, 1))

    def quantile(self, chance: Any, /, *arguments: Any) -> np.ndarray:
        return special.betaincinv(*arguments, chance)

    def draw(self, random: RandomSource, ids: np.ndarray, /, *arguments: Any) -> np.ndarray:
        return random.beta(ids, *arguments)


DISTRIBUTION = Beta()
