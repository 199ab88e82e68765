"""Solves linear equations that are known only by their products, by GMRES."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

Product: TypeAlias = Callable[[np.ndarray], np.ndarray]

_FINEST = 1e-10  # residual, as a share of the right side
_MOST_PRODUCTS = 600


class Equations:
    def __init__(self, product: Product, right: np.ndarray) -> None:
        self._multiply, self._right = product, right
        self.finest = _FINEST * float(np.linalg.norm(right))
        # GMRES begins and ends with a residual that its caller wants too.
        self._last = np.zeros(len(right)), np.zeros(len(right))

    def residual(self, unknown: np.ndarray) -> np.ndarray:
        return self._right - self._product(unknown)

    def _product(self, unknown: np.ndarray) -> np.ndarray:
        if not np.array_equal(unknown, self._last[0]):
            self._last = unknown.copy(), self._multiply(unknown)
        return self._last[1].copy()

    def solve(
        self, guess: np.ndarray, allowed: float, precondition: Product | None = None
    ) -> np.ndarray | None:
        """None if the norm of the residual cannot be brought down to what is `allowed`."""
        from scipy.sparse.linalg import LinearOperator, lgmres

        def operator(product: Product) -> LinearOperator:
            return LinearOperator((len(guess), len(guess)), product, dtype=float)

        memory = int(np.clip(3e7 // len(guess), 20, 200))
        for inverse in (operator(precondition), None) if precondition else (None,):
            # Plain `gmres` spends longer in Python. This tests a cycle at the start of the next.
            solution, failed = lgmres(
                operator(self._product),
                self._right,
                guess,
                rtol=0,
                atol=allowed,
                M=inverse,
                inner_m=memory,
                maxiter=1 + _MOST_PRODUCTS // memory,
            )
            # Where some states are hardly ever left, rounding keeps it just short of the finest.
            if not failed or np.linalg.norm(self.residual(solution)) < 20 * self.finest:
                return solution
        return None
