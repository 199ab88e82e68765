"""The distributions of draw statements."""

from __future__ import annotations

from typing import Any

import numpy as np

from cbmlang.compiler.simulation.randomness import Stream


def draw(distribution: str, arguments: list[Any], stream: Stream, lanes: np.ndarray) -> np.ndarray:
    """One value for each lane. The arguments are those of `system.Draw`, and have been checked."""
    if distribution == "choice":
        mark = stream.uniform(lanes) * sum(arguments, 0.0)
        index = np.zeros(len(lanes))
        for weight in arguments[:-1]:
            mark = mark - weight
            index += mark >= 0
        return index
    first, second = (1.0 * argument for argument in arguments)
    if distribution == "uniform":
        return first + (second - first) * stream.uniform(lanes)
    if distribution == "normal":
        return first + second * stream.normal(lanes)
    if distribution == "beta":
        return stream.beta(lanes, first, second)
    return second * stream.gamma(lanes, first)
