"""A policy's cost as a function of its decisions, at the accuracies that a search uses."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from ...compiler.budget import WorkBudget, unmetered
from ...compiler.grid.solution import UnsolvedError
from ...compiler.ir.beliefs import needs_belief
from ...compiler.ir.system import System
from ...dsl.diagnostics import CbmError, ModelError, TooLargeError
from ...solvers.search.evaluations import Evaluation, Outcome
from ..accuracy import assessment
from ..accuracy.estimate import Estimate
from ..accuracy.sampling import estimate_by_simulation
from ..model import Model, system_of
from ..settings import Settings

_ROUGH_CELLS = 16
_MOST_CELLS = 1024
_MOST_STATES = 200_000
_ROUGH_SAMPLES = 4000
_FINE_SAMPLES = 50_000  # at least: with fewer, noise decides where a flat optimum lies
_MOST_SAMPLES = 500_000
# The work for one point: no other road is tried below the first, and no finer grid past the second.
_QUICK_POINT, _SLOW_POINT, _MOST_FOR_POINT = 0.1, 0.5, 5.0


@dataclass(frozen=True, kw_only=True)
class Estimator:
    """An outcome's detail is the Estimate, or the error where the model faults."""

    model: Model
    policy: str
    settings: Settings
    simulated: bool
    size: int  # cells, or samples
    heartbeat: Callable[[], None] | None = field(default=None, compare=False)
    known: dict[tuple[int, str], tuple[dict[str, Any], Outcome]] = field(
        default_factory=dict, compare=False
    )

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "heartbeat": None, "known": {}}  # they belong to this process

    def __call__(self, decisions: dict[str, Any]) -> Outcome:
        if self.heartbeat:
            self.heartbeat()
        key = self.size, repr(decisions)
        if key not in self.known:
            self.known[key] = decisions, self._outcome(decisions)
        return self.known[key][1]

    @property
    def on_beliefs(self) -> bool:
        """Readings are then binned, so the cost moves in small steps."""
        with suppress(ModelError):
            return needs_belief(system_of(self.model, self.policy))
        return False

    def _outcome(self, decisions: dict[str, Any]) -> Outcome:
        try:
            system = system_of(self.model, self.policy, decisions)
            # Workers could not charge the study's budget, so the search does that for all alike.
            with unmetered(), WorkBudget() as budget:
                found = self._estimate(system)
            found = replace(found, work=budget.work)
        except CbmError as error:
            return Outcome(detail=error.with_traceback(None))
        return Outcome(found.objective, tuple(found.margins), found)

    def _estimate(self, system: System) -> Estimate:
        settings = self.settings
        if self.simulated:
            return estimate_by_simulation(system, self.size, settings.seed)
        # Refinement takes both schemes to one limit, and this one is smooth on the way.
        scheme = settings.scheme if settings.cells else "spread"
        on_grid = partial(assessment.estimate, system, self.size, scheme, bool(settings.cells))
        if not _may_choose(settings):
            return on_grid()
        with suppress(TooLargeError, UnsolvedError), WorkBudget(_MOST_FOR_POINT):
            return on_grid()
        with WorkBudget(_MOST_FOR_POINT):
            return estimate_by_simulation(system, _ROUGH_SAMPLES, settings.seed)
        raise TooLargeError("it takes too much work, on a grid or by simulation")

    def sharpened(self, near: Evaluation) -> Estimator:
        """An estimator that is accurate enough, around `near`, to place an optimum."""
        if self.simulated:
            samples = max(round(50 / self.settings.tol), _FINE_SAMPLES)
            return replace(self, size=min(samples, _MOST_SAMPLES))
        if self.settings.cells or near.outcome.detail.exact:
            return self
        current, before = self, near.outcome
        while current.size < _MOST_CELLS and before.detail.states < _MOST_STATES / 4:
            finer = replace(current, size=2 * current.size)
            after = finer(near.point.values)
            if not after.valid or not after.detail.states:
                break
            current = finer
            # A smooth bias moves the optimum little, and that costs only the square of the move.
            if abs(after.objective - before.objective) <= 5 * self.settings.tol * abs(
                after.objective
            ):
                break
            if self.settings.method == "auto" and after.detail.work > _SLOW_POINT:
                break
            before = after
        return current


def rough_estimator(
    model: Model, policy: str, settings: Settings, heartbeat: Callable[[], None] | None
) -> Estimator:
    simulated = settings.method == "simulate"
    if _may_choose(settings):
        # The written values may be faulty where others are not, which the search will find out.
        with suppress(ModelError):
            simulated = _simulation_is_cheaper(system_of(model, policy), settings.seed)
    return Estimator(
        model=model,
        policy=policy,
        settings=settings,
        simulated=simulated,
        size=_ROUGH_SAMPLES if simulated else settings.cells or _ROUGH_CELLS,
        heartbeat=heartbeat,
    )


def _may_choose(settings: Settings) -> bool:
    return settings.method == "auto" and not settings.cells and settings.scheme == "spread"


def _simulation_is_cheaper(system: System, seed: int) -> bool:
    """For a search, which takes about three rough estimates to each fine one."""

    def work(estimate: Callable[..., Estimate], *arguments: int, most: float) -> float:
        with suppress(TooLargeError, UnsolvedError), WorkBudget(most) as budget:
            estimate(system, *arguments)
            return budget.work
        return math.inf

    rough = work(assessment.estimate, _ROUGH_CELLS, most=2 * _SLOW_POINT)
    if math.isinf(rough):
        return True
    finer = work(assessment.estimate, 2 * _ROUGH_CELLS, most=_MOST_FOR_POINT / 2)
    if finer < _QUICK_POINT:
        return False
    fine = finer * (max(finer / rough, 1) if finer < _SLOW_POINT else 1)
    sampled = work(estimate_by_simulation, _ROUGH_SAMPLES, seed, most=_MOST_FOR_POINT / 2)
    # Noise makes a search longer and its optimum less sharp, so simulation must win by half.
    return 2 * sampled * (3 + _FINE_SAMPLES / _ROUGH_SAMPLES) < 3 * rough + fine
