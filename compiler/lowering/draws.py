"""Turns a draw of a real number into cells and their chances."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..budget import spend
from ..expressions.evaluation import evaluate
from ..expressions.expr import TRUE, Expr, node, var
from ..expressions.names import internal
from ..integrals.closure import free_names
from ..ir.faults import Check
from ..ir.system import Draw, Variable
from ..laws.distribution import Continuous

MOMENT_FROM, MOMENT_TO = internal("moment from"), internal("moment to")


@dataclass(frozen=True)
class Weights:
    """The chance that a time falls between MOMENT_FROM and MOMENT_TO, given the state."""

    template: Expr
    names: tuple[str, ...]

    @staticmethod
    def of(template: Expr) -> Expr:
        names = free_names(template, (MOMENT_FROM, MOMENT_TO))
        return node("weights", tuple(map(var, names)), Weights(template, names))


def moment_cells(
    weights: Weights, arguments: Sequence[Any], cells: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Centres, widths and chances for a time. `arguments`: its limit, then what `weights` reads."""
    span, *state = arguments
    edges = span * np.linspace(0, 1, cells + 1) ** 2  # many hazards are steepest at the start
    values = dict(zip(weights.names, state, strict=True))
    chances = evaluate(
        weights.template, {**values, MOMENT_FROM: edges[:, :-1], MOMENT_TO: edges[:, 1:]}
    )
    chances = np.maximum(chances, 1e-300)
    return (
        (edges[:, 1:] + edges[:, :-1]) / 2,
        np.diff(edges),
        chances / chances.sum(1, keepdims=True),
    )


def quantile_cells(
    distribution: Continuous, arguments: Sequence[Any], cells: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Centres, widths and chances for a draw that has no grid of its own."""
    shares, chances = np.linspace(0, 1, 2 * cells + 1), np.ones(cells)
    if not distribution.flat:
        # The midpoint rule, crowded towards both tails, so that a cost of 1 / draw converges too.
        chances = (shares * (1 - shares))[1::2] ** 3
        shares = np.clip(special.betainc(4, 4, shares), 1e-15, 1 - 1e-15)
    spend("quantile", 0 if distribution.flat else len(shares) * max(map(np.size, arguments)))
    points = distribution.quantile(shares, *arguments)
    centres = points[:, 1::2]
    widths = 2 * np.minimum(centres - points[:, :-2:2], points[:, 2::2] - centres)
    if not distribution.flat:
        widths[:, 1:-1] = np.minimum(np.diff(points[:, ::2]), 1.9 * widths)[:, 1:-1]
        # No cell reaches past an end of the distribution's range.
        room = np.minimum(centres - points[:, :1], points[:, -1:] - centres)
        widths = np.minimum(widths, 2 * room)
    return centres, widths, np.broadcast_to(chances / chances.sum(), centres.shape)


def support_check(variable: Variable, draw: Draw, distribution: Continuous) -> Check:
    """That a draw stays in its variable's domain, but for a chance of 1e-9."""
    slack = 1e-9 * max(abs(variable.low), abs(variable.high))

    def test(*arguments: Any) -> Any:
        least, most = (distribution.quantile(p, *arguments) for p in (1e-9, 1 - 1e-9))
        return (least >= variable.low - slack) & (most <= variable.high + slack)

    domain = f"real {variable.low:g}..{variable.high:g}"
    return Check(
        TRUE,
        draw.arguments,
        draw.span,
        f"the distribution of `{draw.name}`",
        test,
        lambda *_: f"this draw can put `{draw.name}` outside its domain {domain}",
        "widen the domain, or declare the variable as plain `real`",
    )
