"""A policy's cost as a function of its decisions, at the accuracies that a search uses."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from ...dsl.diagnostics import CbmError
from ...solvers.search.evaluations import Evaluation, Outcome
from ..accuracy import assessment
from ..accuracy.estimate import Estimate
from ..model import Model, system_of
from ..settings import Settings

_ROUGH_CELLS = 16
_MOST_CELLS = 1024
_MOST_STATES = 200_000
_ROUGH_SAMPLES = 4000
_FINE_SAMPLES = 50_000  # at least: with fewer, noise decides where a flat optimum lies
_MOST_SAMPLES = 500_000


@dataclass(frozen=True, kw_only=True)
class Estimator:
    """An outcome's detail is the Estimate, or the error where the model faults."""

    model: Model
    policy: str
    settings: Settings
    size: int  # cells, or samples
    heartbeat: Callable[[], None] | None = field(default=None, compare=False)
    known: dict[tuple[int, str], Outcome] = field(default_factory=dict, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "heartbeat": None, "known": {}}  # they belong to this process

    def __call__(self, decisions: dict[str, Any]) -> Outcome:
        if self.heartbeat:
            self.heartbeat()
        key = self.size, repr(decisions)
        if key not in self.known:
            self.known[key] = self._outcome(decisions)
        return self.known[key]

    def _outcome(self, decisions: dict[str, Any]) -> Outcome:
        try:
            found = self._estimate(decisions)
        except CbmError as error:
            return Outcome(detail=error.with_traceback(None))
        return Outcome(found.objective, tuple(found.margins), found)

    def _estimate(self, decisions: dict[str, Any]) -> Estimate:
        system, settings = system_of(self.model, self.policy, decisions), self.settings
        if settings.method == "simulate":
            from .simulate import estimate_by_simulation

            return estimate_by_simulation(system, self.size, settings.seed)
        # Refinement takes both schemes to one limit, and this one is smooth on the way.
        scheme = settings.scheme if settings.cells else "spread"
        return assessment.estimate(system, self.size, scheme, fixed=bool(settings.cells))

    def sharpened(self, near: Evaluation) -> Estimator:
        """An estimator that is accurate enough, around `near`, to place an optimum."""
        if self.settings.method == "simulate":
            samples = max(round(50 / self.settings.tol), _FINE_SAMPLES)
            return replace(self, size=min(samples, _MOST_SAMPLES))
        if self.settings.cells or near.outcome.detail.exact:
            return self
        current, before = self, near.outcome
        while current.size < _MOST_CELLS and before.detail.states < _MOST_STATES / 4:
            finer = replace(current, size=2 * current.size)
            after = finer(near.point.values)
            if not after.valid:
                break
            current = finer
            # A smooth bias moves the optimum little, and that costs only the square of the move.
            if abs(after.objective - before.objective) <= 5 * self.settings.tol * abs(
                after.objective
            ):
                break
            before = after
        return current


def rough_estimator(
    model: Model, policy: str, settings: Settings, heartbeat: Callable[[], None] | None
) -> Estimator:
    size = _ROUGH_SAMPLES if settings.method == "simulate" else settings.cells or _ROUGH_CELLS
    return Estimator(model=model, policy=policy, settings=settings, size=size, heartbeat=heartbeat)
