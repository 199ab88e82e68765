"""Finds the clocks that a model reads only through `mod`, `sin` and `cos`, such as a calendar.

Such a clock is kept modulo its period, so it needs no more states if it is never reset.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import lru_cache

from ..expressions.expr import ZERO, Expr, linear_form, rewriter, var
from ..expressions.names import internal
from .system import System
from .usage import expressions


@lru_cache(maxsize=2)
def periods(system: System) -> dict[str, float]:
    exprs = list(expressions(system, laws=False))
    laws = [e for process in system.processes.values() for e in (process.mean, process.variance)]
    found = {clock: _period(clock, exprs, laws) for clock in system.clocks}
    return {clock: period for clock, period in found.items() if period}


def _period(clock: str, exprs: list[Expr], laws: list[Expr]) -> float | None:
    lengths: list[float] = []

    def without_cycles(expr: Expr) -> Expr | None:
        if clock not in expr.reads:
            return expr
        if expr.op in ("sin", "cos") or (expr.op == "mod" and expr.args[1].constant):
            turn = expr.args[1].value if expr.op == "mod" else 2 * math.pi
            whole = expr.op == "mod" and turn.is_integer()
            if turn and (slope := _slope(expr.args[0], clock, whole)):
                lengths.append(abs(turn / slope))
                return var(internal("cycle"))
        return None

    rest = rewriter(without_cycles)
    if any(clock in rest(expr).reads for expr in exprs):
        return None
    # A law reads only differences of its totals, in which a steady trend is the same every period.
    if any(_slope(rest(law), clock, False) is None for law in laws) or not lengths:
        return None
    ratios = [Fraction(length / lengths[0]).limit_denominator(400) for length in lengths]
    if any(
        abs(ratio * lengths[0] / x - 1) > 1e-12 for ratio, x in zip(ratios, lengths, strict=True)
    ):
        return None
    return lengths[0] * math.lcm(*[ratio.numerator for ratio in ratios])


def _slope(expr: Expr, clock: str, rounded: bool) -> float | None:
    """How fast `expr` grows with the clock, if steadily. It may be `rounded` to whole numbers."""
    terms = {term: weight for term, weight in linear_form(expr).items() if clock in term.reads}
    term, weight = next(iter(terms.items()), (ZERO, 0.0))
    if rounded and len(terms) == 1 and term.op in ("floor", "ceil") and abs(weight) == 1:
        return _slope(term.args[0], clock, False)
    return weight if terms.keys() <= {var(clock)} else None
