"""Places values between the nodes of a continuous variable."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..expressions.operations import ROUNDING


class Nodes:
    """Interpolation stops at a boundary: a threshold, or an end with an open cell beyond it."""

    def __init__(self, centres: np.ndarray, thresholds: np.ndarray, ends: np.ndarray) -> None:
        self.centres, self.thresholds, self.ends = centres, thresholds, ends
        self.size = len(centres)
        self.zones = self._zone(centres)

    def _zone(self, values: Any) -> Any:
        """Twice the number of boundaries below each value, plus 1 on a threshold."""
        slack = ROUNDING * np.abs(self.thresholds)
        below = np.searchsorted(self.thresholds + slack, values, "left")
        below = below + np.searchsorted(self.thresholds - slack, values, "right")
        return below + 2 * np.searchsorted(self.ends, values, "right")

    def between_cells(self, values: Any) -> Any:
        """Whether each value lies on a threshold at which no point stands."""
        zone = self._zone(values)
        return (zone % 2 == 1) & ~np.isin(zone, self.zones) if (zone % 2).any() else np.False_

    def rank(self, op: str, args: list[Any]) -> Any:
        """The zone of a value, as an expression's operation."""
        return 1.0 * self._zone(args[0])

    def _around(self, values: Any) -> tuple[Any, Any, Any]:
        upper = np.clip(np.searchsorted(self.centres, values), 1, self.size - 1)
        lower = upper - 1
        gap = self.centres[upper] - self.centres[lower]
        share = np.clip((values - self.centres[lower]) / gap, 0, 1)
        return lower, upper, np.where(np.abs(share - np.rint(share)) < 1e-7, np.rint(share), share)

    def project(self, values: Any) -> tuple[Any, Any, Any]:
        """For each value the nodes on its two sides, and the share of the upper that keeps it."""
        lower, upper, share = self._around(values)
        zone = self._zone(values)
        with_lower, with_upper = self.zones[lower] == zone, self.zones[upper] == zone
        # A value on a threshold where no point stands counts as just above it.
        share = np.where(with_lower & with_upper, share, ~with_lower)
        return np.where(share == 1, upper, lower), upper, np.where(share == 1, 0.0, share)
