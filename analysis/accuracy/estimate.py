"""A quick figure for one point of a search."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ...compiler.expressions.evaluation import evaluate
from ...compiler.ir.system import Requirement


@dataclass(frozen=True)
class Estimate:
    objective: float
    margins: list[float]  # one for each `require`, relative; at least 0 where it holds
    states: int = 0
    exact: bool = False  # no finer grid would change it
    work: float = 0.0


def sides(requirement: Requirement, measures: Mapping[str, float]) -> tuple[float, float, float]:
    """Left side, right side, and the margin by which the requirement holds."""
    left = float(evaluate(requirement.left, measures))
    right = float(evaluate(requirement.right, measures))
    return left, right, right - left if requirement.operator == "<=" else left - right


def margin_scale(requirement: Requirement, left: float, right: float) -> float:
    scale = abs(right if requirement.right.constant else left)
    if (requirement.left.reads | requirement.right.reads) == {"availability"} and 0.5 < scale < 1:
        scale = 1 - scale  # 0.9950 misses 0.9955 by a tenth of the downtime allowed
    return scale or 1.0


def relative_margin(requirement: Requirement, measures: Mapping[str, float]) -> float:
    left, right, margin = sides(requirement, measures)
    return margin / margin_scale(requirement, left, right)


def error_of_reciprocal(value: float, error: float) -> float | None:
    if value <= 1e-300:
        return None
    return 1 / (value - error) - 1 / value if error < value else math.inf


def unsteady_warning(name: str) -> str:
    return (
        f"The mean and variance of `{name}` do not grow in proportion, as its law needs. Each run "
        "has the stated moments and one ratio between them, so the answer depends on how time is "
        "cut into runs."
    )
