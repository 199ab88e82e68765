"""What the engine may ask of the distribution of a draw."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..expressions.expr import ZERO, Expr, total
from .random_source import RandomSource

Arguments: TypeAlias = tuple[Expr, ...]

# Printed probabilities such as 0.333 may miss 1 by this much. They are rescaled.
PROBABILITY_SLACK = 1.001e-3
_ROUNDING = 1e-9


class Validity(NamedTuple):
    """`values` must be finite and pass `test`. `complaint` words it where they do not."""

    values: Arguments
    test: Callable[..., Any] | None = None
    complaint: Callable[..., str] | None = None


class Continuous(ABC):
    """Of a real number. Methods on arrays take the arguments that `bind` gives, in that order."""

    flat = False  # whether the density is constant, so that its tails need no care

    @abstractmethod
    def bind(self, given: Mapping[str, Expr]) -> Arguments:
        """From the arguments as the model names them."""

    def validity(self, arguments: Arguments) -> Validity:
        return Validity(
            arguments,
            lambda *values: np.logical_and.reduce(np.broadcast_arrays(*[x > 0 for x in values])),
            lambda *x: f"this distribution needs arguments above 0, but one is {min(x):g}",
        )

    def support(self, arguments: Arguments) -> Arguments:
        """Those ends of its range that are finite. There are two if it is bounded."""
        return ()

    def centre(self, arguments: Arguments) -> Arguments:
        """The value that it is symmetric about, if there is one."""
        return ()

    @abstractmethod
    def cumulative(self, level: Any, /, *arguments: Any) -> np.ndarray:
        """P(draw <= level); NaN for a draw with no spread."""

    @abstractmethod
    def quantile(self, chance: Any, /, *arguments: Any) -> np.ndarray: ...

    def draw(self, random: RandomSource, ids: np.ndarray, /, *arguments: Any) -> np.ndarray:
        return self.quantile(random.uniform(ids), *arguments)


class LifeLaw(Continuous):
    """One that a hazard can take."""

    def support(self, arguments: Arguments) -> Arguments:
        return (ZERO,)

    @abstractmethod
    def hazard(self, age: Expr, /, *arguments: Expr) -> Expr:
        """The density at `age`, over the chance of lasting that long."""


class Discrete(ABC):
    """Of a whole number from 0. Its arguments are the probabilities of 0, 1, 2 and so on."""

    def trials(self, given: Mapping[str, Any]) -> Expr | None:
        """The greatest value that it can give, where an argument sets that."""
        return None

    @abstractmethod
    def bind(self, given: Mapping[str, Any], most: int) -> Arguments:
        """From the arguments as the model names them. Its variable can hold `most`."""

    def validity(self, arguments: Arguments) -> Validity:
        return Validity(
            (total(arguments), total(arguments, "min")),
            lambda whole, least: (abs(whole - 1.0) <= PROBABILITY_SLACK) & (least >= -_ROUNDING),
            lambda whole, least: (
                "a probability here lies outside 0 to 1"
                if least < -_ROUNDING
                else f"these probabilities sum to {whole:.6g}, not 1"
            ),
        )

    def draw(self, random: RandomSource, ids: np.ndarray, /, *arguments: Any) -> np.ndarray:
        mark = random.uniform(ids) * sum(arguments, 0.0)
        index = np.zeros(len(ids))
        for weight in arguments[:-1]:
            mark = mark - weight
            index += mark >= 0
        return index
