"""Estimates and their standard errors.

An estimate is a smooth function of sample means. It is held as an array: its value at the means,
then its values with the means nudged along each principal axis of their sampling error. Any
arithmetic on such arrays carries the error with it, which is the delta method.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

NUDGE = 1e-3  # in standard errors


def standard_error(figure: np.ndarray) -> float:
    return float(np.linalg.norm(figure[1:] - figure[0]) / NUDGE)


@dataclass(frozen=True)
class Figures:
    rates: dict[str, np.ndarray]  # each total in the ledger, per unit of (discounted) time
    exposure: float  # an event at a rate of 1 / exposure would have been seen about once
    spell: float  # how long the effects of such an event might last


class Moments:
    """The means and covariances of some quantities, gathered batch by batch."""

    def __init__(self, quantities: int) -> None:
        self.count = 0
        self.mean = np.zeros(quantities)
        self._products = np.zeros((quantities, quantities))

    @staticmethod
    def of(samples: np.ndarray, group: int = 1) -> Moments:
        """`samples` has a row for each quantity. Only whole groups of columns are independent."""
        found = Moments(len(samples))
        found.count, found.mean = samples.shape[1], samples.mean(axis=1)
        centred = samples - found.mean[:, None]
        if group > 1:
            centred = np.add.reduceat(centred, np.arange(0, found.count, group), axis=1)
            freedom = centred.shape[1] - 1
            # The second factor is about Student's 95% point over the normal one.
            centred *= np.sqrt(1 + 1 / freedom) * (1 + 1.3 / freedom)
        found._products = centred @ centred.T
        return found

    def add(self, other: Moments) -> None:
        share, shift = other.count / (self.count + other.count), other.mean - self.mean
        self._products += other._products + np.outer(shift, shift) * self.count * share
        self.mean = self.mean + shift * share
        self.count += other.count

    def nudges(self) -> np.ndarray:
        """A column for each axis of the error in the means."""
        spread = np.sqrt(np.diag(self._products))
        unit = np.where(spread > 0, spread, 1.0)
        lengths, axes = np.linalg.eigh(self._products / unit / unit[:, None])
        scale = NUDGE / np.sqrt(self.count * max(self.count - 1, 1))
        return scale * spread[:, None] * axes * np.sqrt(np.maximum(lengths, 0))

    def nudged(self) -> np.ndarray:
        """A row for each quantity, in the form of a figure."""
        return self.mean[:, None] + np.pad(self.nudges(), ((0, 0), (1, 0)))


def merged(batches: Iterable[Moments]) -> Moments:
    first, *rest = batches
    for other in rest:
        first.add(other)
    return first
