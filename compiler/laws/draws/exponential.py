"""The exponential distribution: a gamma of shape 1."""

from __future__ import annotations

from collections.abc import Mapping

from ...expressions.expr import ONE, Expr
from ..distribution import Arguments
from .gamma import Gamma


class Exponential(Gamma):
    def bind(self, given: Mapping[str, Expr]) -> Arguments:
        return ONE, given.get("mean") or ONE / given["rate"]


DISTRIBUTION = Exponential()
