"""How accurately, and by what method, a study computes."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal

from ..dsl.diagnostics import CbmError


@dataclass(frozen=True, kw_only=True)
class Settings:
    tol: float = 1e-3  # the relative error to refine to
    cells: int | None = None  # a fixed grid instead of refinement
    scheme: Literal["spread", "midpoint"] = "spread"
    method: Literal["auto", "grid", "simulate"] = "auto"
    seed: int = 0
    gap: float = 0.01  # between an optimal policy on beliefs and its lower bound, at which to stop

    def __post_init__(self) -> None:
        if not (isinstance(self.tol, Real) and 0 < self.tol < 1):
            raise CbmError(f"tol is a relative error between 0 and 1, not {self.tol!r}")
        if not (isinstance(self.gap, Real) and 0 <= self.gap < 1):
            raise CbmError(f"gap is a share of the cost, from 0 to below 1, not {self.gap!r}")
        if self.cells is not None and not (isinstance(self.cells, Integral) and self.cells >= 2):
            raise CbmError(f"cells must be a whole number of at least 2, not {self.cells!r}")
        if self.scheme not in ("spread", "midpoint"):
            raise CbmError(f"scheme is 'spread' or 'midpoint', not {self.scheme!r}")
        if self.method not in ("auto", "grid", "simulate"):
            raise CbmError(f"method is 'auto', 'grid' or 'simulate', not {self.method!r}")
        if not (isinstance(self.seed, Integral) and self.seed >= 0):
            raise CbmError(f"seed must be a whole number of at least 0, not {self.seed!r}")
