"""What the solvers raise."""

from __future__ import annotations


class SolverError(ValueError):
    """The problem is ill-formed or has no answer. `state` is where, when one state shows it."""

    def __init__(self, message: str, state: int | None = None) -> None:
        super().__init__(message)
        self.state = state


class TimelessLoopError(SolverError):
    """From `state`, decisions follow each other for ever with no time passing or discounting."""


class NotConvergedError(SolverError):
    """An iteration reached its cap."""
