"""The binomial distribution: P(k) = C(n, k) p^k (1 - p)^(n - k)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...expressions.expr import ONE, Expr, LookupTable, apply, entry
from ..distribution import Arguments, Discrete


class Binomial(Discrete):
    def trials(self, given: Mapping[str, Any]) -> Expr:
        return given["n"]

    def bind(self, given: Mapping[str, Any], most: int) -> Arguments:
        n, p, counts = given["n"], given["p"], range(most + 1)
        return tuple(
            entry(LookupTable(np.array([float(math.comb(m, k)) for m in counts])), (n,))
            * apply("^", p, k)
            * apply("^", ONE - p, apply("max", apply("floor", n) - k, 0))
            for k in counts
        )


DISTRIBUTION = Binomial()
