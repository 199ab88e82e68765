"""The increment, over one sub-step, of wear whose law follows wear.

The law is averaged over where that wear stands half way through the sub-step, by the two-point
Gauss rule of its increment. Mean and variance are then right to the second order, once the variance
allows for an early rise bringing on more.
"""

from __future__ import annotations

from collections.abc import Mapping

from ..expressions.expr import ONE, Expr, apply, substitute, var
from ..integrals.expectation import cumulant
from ..ir.system import System

Moments = tuple[Expr, Expr]


def followed_moments(system: System, name: str, frozen: Mapping[str, Moments]) -> Moments:
    """`frozen` holds each process's moments with all wear as it stands."""
    law = system.processes[name].law
    mean, variance = frozen[name]
    for other in sorted(system.processes[name].follows.intersection(system.processes)):
        rise, spread = (moment / 2 for moment in frozen[other])
        third = cumulant(system.processes[other].law, 3, rise, spread)
        skew = third / apply("max", spread * 2, 1e-300)
        root = apply("sqrt", spread + skew * skew)
        upper = (ONE - skew / apply("max", root, 1e-300)) / 2
        ends = [{other: var(other) + rise + skew + root * side} for side in (-1, 1)]
        means, variances = ([substitute(m, end) for end in ends] for m in frozen[name])
        mean = mean + (means[0] + upper * (means[1] - means[0]) - frozen[name][0])
        variance = variance + (
            variances[0] + upper * (variances[1] - variances[0]) - frozen[name][1]
        )
        if other == name:
            variance = variance + upper * (ONE - upper) * root * 4 * (means[1] - means[0])
    if not law.can_fall:
        mean = apply("max", mean, frozen[name][0] / 16)
    return mean, apply("max", variance, frozen[name][1] / 16)
