"""The Poisson distribution: P(k) = mean^k exp(-mean) / k!."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from ...expressions.expr import ONE, apply, total
from ..distribution import Arguments, Discrete, Validity


class Poisson(Discrete):
    def bind(self, given: Mapping[str, Any], most: int) -> Arguments:
        mean = given["mean"]
        if mean.constant and mean.value >= 0:
            most = min(most, math.ceil(mean.value + 8 * math.sqrt(mean.value)) + 16)
        # Each power is of a ratio, which cannot overflow.
        terms = [apply("^", mean / math.exp(math.lgamma(k + 1) / k), k) for k in range(1, most + 1)]
        chances = [term * apply("exp", apply("neg", mean)) for term in (ONE, *terms)]
        return tuple(chance * apply(">", apply("abs", chance), 1e-14) for chance in chances)

    def validity(self, arguments: Arguments) -> Validity:
        values = (total(arguments), total(arguments, "min"))
        return Validity(
            values,
            lambda whole, least: (abs(whole - 1.0) <= 1e-6) & (least >= 0),
            lambda whole, least: (
                "a Poisson mean cannot be negative"
                if least < 0 or whole > 1
                else f"this count can pass {len(arguments) - 1}, the most that it can be here"
            ),
        )


DISTRIBUTION = Poisson()
