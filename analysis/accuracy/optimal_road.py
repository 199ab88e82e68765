"""`--method auto` for an optimal policy, which only a grid can find.

A grid's policy is good long before its figures are, since a small error in the values costs only
its square in the choices. So where refinement is slow, the policy is simulated for its figures.
The error is then the simulation's, together with what the policy may lose against the optimum.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from ...compiler.budget import OutOfTime, WorkBudget, stop_cause
from ...compiler.grid.choice_loss import choice_loss, coarser_loss
from ...compiler.grid.tabulation import tabulate
from ...compiler.ir.rules import Chooser
from ...dsl.diagnostics import ModelError, TooLargeError
from ...simulator.experiment import Experiment, Sampled
from .grids import FIRST_CELLS
from .refinement import OBJECTIVE, Refined, Refinement, margin_of
from .roads import QUICK, WORK_LIMIT, sampled_to_beat
from .sampling import figures_and_errors

_SLOW = 5.0  # the work that a grid may take before simulation is thought of
_PILOT = 0.5
_MOST_LOSS = 0.9  # of the tolerance


@dataclass(frozen=True)
class _Candidate:
    """One grid's policy, with a first simulation of it."""

    found: Refined
    loss: float
    room: float  # the share of the tolerance that the loss leaves to the simulation
    experiment: Experiment
    pilot: Sampled


class OptimalRoad:
    def __init__(
        self, refinement: Refinement, experiment: Callable[[Chooser], Experiment], seed: int
    ) -> None:
        self._refinement, self._experiment, self._seed = refinement, experiment, seed
        self._candidates: dict[int, _Candidate | None] = {}  # by cells
        self._too_slow = False  # whether simulation has proved so

    def run(self, most_work: float) -> Refined:
        refinement, limit = self._refinement, WORK_LIMIT
        try:
            with WorkBudget(most_work) as budget:
                if simulated := self._refine(budget):
                    return simulated
        except OutOfTime:
            limit = stop_cause()
        if not refinement.done:
            refinement.limit = limit
        with WorkBudget(most_work / 4) as last:
            found = refinement.best()
        if last.exhausted:
            raise TooLargeError("even the coarsest grids take more than the limit on work")
        left = max(most_work - budget.work - last.work, most_work / 4)
        with suppress(OutOfTime), WorkBudget(2 * left):
            candidate = None if found.converged else self._candidate(found, math.inf)
            better = candidate and self._simulated(candidate, left)
            if better and (better.converged or better.errors[OBJECTIVE] < found.errors[OBJECTIVE]):
                return replace(better, limit=found.limit)
        return found

    def _refine(self, budget: WorkBudget) -> Refined | None:
        """Goes on while the work lasts. Returns early with a simulated answer that converged."""
        refinement = self._refinement
        with WorkBudget(1.5 * QUICK):
            refinement.step()
        if not refinement.begun:
            # Fitting the ranges takes several solves, so a slow model does that on a coarser grid.
            refinement.step(FIRST_CELLS // 2)
        while not refinement.done:
            left, to_go = budget.limit - budget.work, refinement.work_to_go()
            if (found := refinement.found) and budget.work + to_go > _SLOW:
                candidate = self._candidate(found, _MOST_LOSS * found.allowed)
                if candidate and self._is_quicker(candidate, left):
                    better = self._simulated(candidate, 0.9 * left)
                    if better and better.converged:
                        return better
            if not budget.affords(refinement.next_work()):
                break
            refinement.step()
        return None

    def _is_quicker(self, candidate: _Candidate, left: float) -> bool:
        """Than the grid alone, and than simulating the next grid's policy, which loses less."""
        # Simulation tends to need less than its pilot promises, and a grid more.
        work, refinement = candidate.pilot.work_to_go / 1.5, self._refinement
        later = refinement.next_work() + work * candidate.room**2
        return work <= min(2 * refinement.work_to_go(), later, left)

    def _candidate(self, found: Refined, most_loss: float) -> _Candidate | None:
        if found.cells in self._candidates or self._too_slow:
            return self._candidates.get(found.cells)
        if (loss := self._loss(found)) >= min(most_loss, found.errors[OBJECTIVE]):
            return None
        self._candidates = {found.cells: None}
        share = loss / found.allowed if loss < found.allowed else 0.0
        room = 0.98 * math.sqrt(1 - share**2)
        chooser = tabulate(found.solution).chooser(found.grids.system, self._seed)
        experiment, tol = self._experiment(chooser), room * found.grids.tol
        with suppress(ModelError):
            pilot = experiment.pilot(tol, _PILOT)
            if pilot and not pilot.settled:
                pilot = experiment.pilot(tol, _SLOW)
            self._too_slow = not (pilot and pilot.settled)
            if pilot and pilot.settled:
                self._candidates[found.cells] = _Candidate(found, loss, room, experiment, pilot)
        return self._candidates[found.cells]

    def _loss(self, found: Refined) -> float:
        """What the grid's policy may lose against the optimum. Infinite where that is unknown."""
        solution, drift = found.solution, 2 * found.grids.drift
        if _is_out_of_reach(found):
            return drift  # there is no optimum, and the figures are those of the policy itself
        margins = map(margin_of, range(len(solution.system.requirements)))
        # Under a requirement that binds, the policy's own cost says little of the optimum's.
        binds = solution.mixed or any(found.figures[m] < found.errors[m] for m in margins)
        if binds or found.cells < FIRST_CELLS:
            return math.inf
        # The weights are set on random models, against grids at least four times as fine. Two
        # grids may share a poor policy, and then only their figures show that they are coarse.
        coarser = self._refinement.solutions[found.cells // 2]
        return drift + max(
            0.4 * coarser_loss(solution, coarser),
            0.25 * choice_loss(solution),
            0.04 * abs(solution.objective - coarser.objective),
        )

    def _simulated(self, candidate: _Candidate, work: float) -> Refined | None:
        found, experiment = candidate.found, candidate.experiment
        tol, error = candidate.room * found.grids.tol, found.errors[OBJECTIVE]
        try:
            sampled = sampled_to_beat(experiment, candidate.pilot, tol, work, error)
        except ModelError:
            return None
        if sampled is None or not sampled.settled:
            return None
        figures, errors = figures_and_errors(found.grids.system, sampled)
        errors[OBJECTIVE] = math.hypot(errors[OBJECTIVE], candidate.loss)
        if abs(sampled.objective - found.figures[OBJECTIVE]) > 2 * (error + errors[OBJECTIVE]):
            return None  # the table may not be the grid's policy; the check will show the gap
        # The last warning of a simulation that fell short says so, which `limit` does here.
        notes = sampled.warnings if sampled.converged else sampled.warnings[:-1]
        better = replace(found, figures=figures, errors=errors, warnings=notes, simulated=True)
        return replace(better, converged=errors[OBJECTIVE] <= better.allowed)


def _is_out_of_reach(found: Refined) -> bool:
    """Whether a requirement is missed by far more than any finer grid could make up."""
    margins = map(margin_of, range(len(found.grids.system.requirements)))
    return any(found.figures[m] < -3 * found.errors[m] for m in margins)
