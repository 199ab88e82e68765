"""Checks domains, as far as their numbers are written out. The compiler checks the rest."""

from __future__ import annotations

from .. import tree
from ..walk import literal
from .expressions import Context, Expressions
from .types import NUMBER


def check_domain(domain: tree.Domain, scope: Context, expressions: Expressions) -> None:
    if not (domain.low and domain.high):
        return
    expressions.check(domain.low, scope, NUMBER)
    expressions.check(domain.high, scope, NUMBER)
    low, high = literal(domain.low), literal(domain.high)
    if domain.kind == "integer" and any(bound % 1 for bound in (low, high) if bound):
        message = "a range of whole numbers needs whole bounds"
        expressions.report.error(domain.span, message, "put `real` before a range of real numbers")
    elif low is not None and high is not None and low > high:
        expressions.report.error(domain.span, "this range is empty", "put the lower bound first")
