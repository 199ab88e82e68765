"""The Bernoulli distribution."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ...expressions.expr import ONE
from ..distribution import Arguments, Discrete


class Bernoulli(Discrete):
    def bind(self, given: Mapping[str, Any], most: int) -> Arguments:
        return ONE - given["p"], given["p"]


DISTRIBUTION = Bernoulli()
