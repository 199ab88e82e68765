"""Averages over independent increments of wear, computed numerically.

The operands of each are (mean, variance, width) for every increment, then its own. The width is
that of the cell which the wear starts from.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...dsl.diagnostics import TooLargeError
from ..expressions.evaluation import evaluate
from ..expressions.rows import Columns, subset
from ..laws.wear_law import WearLaw
from .closure import Closure, cells_of

_MOST_POINTS = 2e8


@dataclass(frozen=True)
class Averaged(Closure):
    increments: tuple[str, ...]
    laws: tuple[WearLaw, ...]


@dataclass(frozen=True)
class Steps(Averaged):
    """A power of one increment, times a function that steps at the levels in the last operands."""

    power: int
    _few_rows = 512

    def compute(self, operands: list[np.ndarray], values: Columns) -> np.ndarray:
        mean, variance, width = (operand[:, None] for operand in operands[:3])
        levels = operands[3][:, None] if len(operands) == 4 else np.stack(operands[3:], 1)
        if not np.isfinite(levels).all():
            levels = np.nan_to_num(levels, posinf=1e100, neginf=-1e100)
        law, levels = self.laws[0], np.sort(levels, 1)
        if self.power:
            # A moment beyond the lowest level of all is the whole moment.
            lowest = np.concatenate([np.full((len(levels), 1), -1e100), levels], 1)
            beyond = law.moment_beyond(self.power, lowest, mean, variance, width)
        else:
            beyond = np.ones((len(levels), levels.shape[1] + 1))
            beyond[:, 1:] = law.spread_exceeds(levels, mean, variance, width)
        chances = beyond.copy()
        chances[:, :-1] -= beyond[:, 1:]
        margin = np.abs(levels).max(1, keepdims=True) + np.abs(mean) + np.sqrt(variance) + width
        edges = np.concatenate([levels[:, :1] - 2 * margin, levels, levels[:, -1:] + 2 * margin], 1)
        # Each stretch is read where the mass is. A certain increment may lie exactly on a level.
        low, high = law.bounds(mean, variance)
        inner = np.minimum(np.maximum(edges, low - width / 2), high + width / 2)
        points = np.where(
            inner[:, 1:] > inner[:, :-1], inner[:, 1:] + inner[:, :-1], edges[:, 1:] + edges[:, :-1]
        )
        points = np.where(variance + width > 0, points / 2, mean)
        rows = np.arange(len(mean))[:, None]
        heights = evaluate(self.template, {**subset(values, rows), self.increments[0]: points})
        return np.where(chances != 0 if self.power else chances > 0, chances * heights, 0).sum(1)


@dataclass(frozen=True)
class Crossing(Averaged):
    """The first or the `last` increment at which a comparison turns, else an end of its range."""

    last: bool

    def compute(self, operands: list[np.ndarray], values: Columns) -> np.ndarray:
        mean, variance, width = (operand[:, None] for operand in operands)
        low, high = self.laws[0].bounds(mean, variance)
        scan = mean + np.sqrt(variance + width**2) * np.array([-4, -2, -1, 0, 1, 2, 4, 8, 16])
        low, high = low - width / 2, high + width / 2
        points = np.hstack([low, np.clip(scan, low, high), high])[:, :: -1 if self.last else 1]
        rows = np.arange(len(mean))

        def truth(rows: np.ndarray, points: np.ndarray) -> np.ndarray:
            given = {**subset(values, rows[:, None]), self.increments[0]: points}
            return np.broadcast_to(evaluate(self.template, given) == 1, points.shape)

        outcomes = truth(rows, points)
        turned = outcomes != outcomes[:, :1]
        answer, rows = points[:, 0].copy(), np.flatnonzero(turned.any(1))
        place = turned[rows].argmax(1)
        near, far = points[rows, place - 1, None], points[rows, place, None]
        for _ in range(30):
            middle = (near + far) / 2
            same = truth(rows, middle) == outcomes[rows, :1]
            near, far = np.where(same, middle, near), np.where(same, far, middle)
        answer[rows] = far[:, 0]
        return answer


@cache
def _panel_rule(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss nodes on 0..1, and the matrix from survival at (0, nodes, 1) to their weights.

    Integrating by parts needs no density, which is infinite for a gamma law of small shape.
    """
    nodes, weights = np.polynomial.legendre.leggauss(order)
    basis = np.linalg.inv(np.polynomial.legendre.legvander(nodes, order - 1))
    ends = np.polynomial.legendre.legval(np.array([-1.0, 1.0]), basis)
    slopes = np.polynomial.legendre.legval(nodes, np.polynomial.legendre.legder(basis))
    return (nodes + 1) / 2, np.vstack([ends[:, 0], (slopes * weights).T, -ends[:, 1]])


def _rule(
    law: WearLaw, moments: list[np.ndarray], breaks: list[np.ndarray], order: int
) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights, a row for each increment, that are exact for piecewise polynomials."""
    mean, variance, width = (moment[:, None] for moment in moments)
    low, high = law.bounds(mean, variance)
    low, high = low - width / 2, high + width / 2
    deviation = np.sqrt(variance + width**2 / 12)
    if not law.can_fall:
        bulk = mean + deviation * np.array([-2.5, 0, 2.5, 7])
        inner = [width / 2, bulk, bulk[:, -1:] + (high - bulk[:, -1:]) * np.array([0.04, 0.2])]
    else:
        inner = [mean + deviation * np.array([-4, -2, 0, 2, 4])]
    edges = np.hstack([low, *inner, high, *[np.nan_to_num(level)[:, None] for level in breaks]])
    edges = np.sort(np.clip(edges, low, high), 1)
    nodes, matrix = _panel_rule(order)
    spans = np.diff(edges)
    points = edges[:, :-1, None] + spans[..., None] * nodes
    at_edges = law.spread_exceeds(edges, mean, variance, width)
    at_edges[:, 0], at_edges[:, -1] = 1, 0
    inside = np.repeat(at_edges[:, 1:, None], order, 2)
    row, panel = np.nonzero((spans > 0) & (at_edges[:, :-1] > 1e-16))
    inside[row, panel] = law.spread_exceeds(
        points[row, panel], mean[row], variance[row], width[row]
    )
    survival = np.concatenate([at_edges[:, :-1, None], inside, at_edges[:, 1:, None]], 2)
    weights = survival @ matrix
    weights[(spans == 0) & (at_edges[:, :-1] == at_edges[:, 1:])] = 0
    return points.reshape(len(mean), -1), weights.reshape(len(mean), -1)


@dataclass(frozen=True)
class Quadrature(Averaged):
    """Any function. With one increment, the last operands are where it jumps or bends."""

    def compute(self, operands: list[np.ndarray], values: Columns) -> np.ndarray:
        count, dimensions = len(operands[0]), len(self.laws)
        order = int(np.clip(math.log2(cells_of(values)), 3, 12))
        rules = [
            _rule(law, operands[3 * i : 3 * i + 3], operands[3 * dimensions :], order)
            for i, law in enumerate(self.laws)
        ]
        size = math.prod(points.shape[1] for points, _ in rules)
        if size * count > _MOST_POINTS or size > 2e7:
            raise TooLargeError(
                f"a cost or the failure condition joins {dimensions} processes in a way that "
                f"needs {size * count:,} quadrature points"
            )
        answers = np.empty(count)
        for rows in np.array_split(np.arange(count), min(count, 1 + size * count // 1_000_000)):
            given = subset(values, rows.reshape(-1, *[1] * dimensions))
            weight = np.ones(())
            for i, (points, weights) in enumerate(rules):
                shape = (len(rows), *[-1 if axis == i else 1 for axis in range(dimensions)])
                given[self.increments[i]] = points[rows].reshape(shape)
                weight = weight * weights[rows].reshape(shape)
            terms = np.where(weight != 0, weight * evaluate(self.template, given), 0)
            answers[rows] = terms.reshape(len(rows), -1).sum(1)
        return answers
