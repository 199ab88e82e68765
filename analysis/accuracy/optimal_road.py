"""`--method auto` for an optimal policy, which only a grid can find.

Where refinement is slow, the policy is simulated for its figures instead.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from ...compiler.budget import OutOfTime, WorkBudget, stop_cause
from ...compiler.ir.rules import Chooser
from ...dsl.diagnostics import TooLargeError
from ...simulator.experiment import Experiment
from .grid_policy import GridPolicy, policy_loss
from .grids import FIRST_CELLS
from .refinement import OBJECTIVE, Refined, Refinement
from .roads import QUICK, WORK_LIMIT

_SLOW = 5.0  # the work that a grid may take before simulation is thought of
_MOST_LOSS = 0.9  # of the tolerance
# If a policy loses so many times the tolerance, one more grid may do. The limit on work is raised.
_IN_SIGHT, _STRETCH = 6.0, 1.6


class OptimalRoad:
    def __init__(
        self, refinement: Refinement, experiment: Callable[[Chooser], Experiment], seed: int
    ) -> None:
        self._refinement, self._experiment, self._seed = refinement, experiment, seed
        self._losses: dict[int, float] = {}  # by cells
        self._candidates: dict[int, GridPolicy] = {}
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
        left = max(most_work - budget.work - last.work, most_work / 2)
        better = None
        with suppress(OutOfTime), WorkBudget(2 * left + most_work):
            candidate = None if found.converged else self._candidate(found, math.inf)
            better = candidate and candidate.simulated(left)
            if candidate and candidate.in_sight(most_work / 2):
                better = candidate.simulated(0.75 * most_work) or better
        if better and (better.converged or better.errors[OBJECTIVE] < found.errors[OBJECTIVE]):
            return replace(better, limit=found.limit)
        return found

    def _refine(self, budget: WorkBudget) -> Refined | None:
        """Goes on while the work lasts. Returns early with a simulated answer that converged."""
        refinement, most = self._refinement, _STRETCH * budget.limit
        # Fitting the ranges takes several solves, so a slow model does that on a coarser grid.
        with WorkBudget() as trial:
            refinement.grids.tried(FIRST_CELLS // 4)
        with WorkBudget(1.5 * QUICK):
            if trial.work < QUICK / 14:
                refinement.step()
        if not refinement.begun:
            refinement.step(FIRST_CELLS // (4 if trial.work > QUICK / 2 else 2))
        refinement.add_coarser()
        while not refinement.done:
            if (found := refinement.found) and budget.work + refinement.work_to_go() > _SLOW:
                candidate = self._candidate(found, _MOST_LOSS * found.allowed)
                if self._losses.get(found.cells, math.inf) < _IN_SIGHT * found.allowed:
                    budget.limit = most
                left = budget.limit - budget.work
                if candidate and self._is_quicker(candidate, left):
                    better = candidate.simulated(0.9 * left)
                    if better and better.converged:
                        return better
            if refinement.next_work() > QUICK:
                refinement.eliminate()
            work = refinement.next_work()
            if found and (self._is_near(found, work) or not budget.affords(work)):
                # It is the last chance, and leaving out poor actions may save more than is known.
                if not budget.affords(refinement.half_step_work() / 2):
                    break
                refinement.half_step()
            elif budget.affords(work):
                refinement.step()
            else:
                break
        return None

    def _is_near(self, found: Refined, work: float) -> bool:
        """Whether half a step may do, where a whole one takes that much work."""
        loss = self._losses.get(found.cells, math.inf)
        most = 3 if work > 2 * _SLOW else 2 if work > _SLOW else 0
        return not self._too_slow and loss < most * found.allowed

    def _is_quicker(self, candidate: GridPolicy, left: float) -> bool:
        """Than the grid alone, and than simulating a finer grid's policy, which loses less."""
        assert candidate.pilot is not None
        # Simulation tends to need less than its pilot promises, and a grid more.
        work, refinement = candidate.pilot.work_to_go / 1.5, self._refinement
        later = refinement.half_step_work() + work * min(1.3 * candidate.room**2, 1)
        return work <= min(2 * refinement.work_to_go(), later, left)

    def _candidate(self, found: Refined, most_loss: float) -> GridPolicy | None:
        cells, coarser = found.cells, self._refinement.solutions[found.cells // 2]
        if self._too_slow or cells in self._candidates:
            return self._candidates.get(cells)
        if cells not in self._losses:
            self._losses[cells] = policy_loss(found, coarser)
        if (loss := self._losses[cells]) >= min(most_loss, found.errors[OBJECTIVE]):
            return None
        candidate = GridPolicy(found, coarser, loss, self._experiment, self._seed)
        self._too_slow = candidate.pilot is None
        self._candidates = {} if self._too_slow else {cells: candidate}
        return self._candidates.get(cells)
