"""Estimates and their standard errors.

An estimate is a smooth function of sample means. It is held as an array: its value at the means,
then its values with the means nudged along each principal axis of their sampling error. Any
arithmetic on such arrays carries the error with it, which is the delta method.
"""

from __future__ import annotations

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

    def add(self, samples: np.ndarray, group: int = 1) -> None:
        """`samples` has a row for each quantity. Only whole groups of columns are independent."""
        count, mean = samples.shape[1], samples.mean(axis=1)
        centred, shift = samples - mean[:, None], mean - self.mean
        if group > 1:
            centred = np.add.reduceat(centred, np.arange(0, count, group), axis=1)
            freedom = centred.shape[1] - 1
            # The second factor is about Student's 95% point over the normal one.
            centred *= np.sqrt(1 + 1 / freedom) * (1 + 1.3 / freedom)
        share = count / (self.count + count)
        self._products += centred @ centred.T + np.outer(shift, shift) * self.count * share
        self.mean = self.mean + shift * share
        self.count += count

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
