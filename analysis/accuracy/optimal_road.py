"""`--method auto` for an optimal policy, which only a grid can find.

A grid's policy is good long before its figures are, since a small error in the values costs only
its square in the choices. So where refinement is slow, the policy is simulated for its figures.
The error is then the simulation's, plus what the policy may lose against the optimum.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from ...compiler.budget import OutOfTime, WorkBudget, stop_cause
from ...compiler.grid.choice_loss import choice_loss, coarser_loss
from ...compiler.grid.tabulation import tabulate
from ...compiler.ir.rules import Chooser
from ...dsl.diagnostics import ModelError, TooLargeError
from ...simulator.experiment import Z95, Experiment
from .refinement import OBJECTIVE, Refined, Refinement, margin_of
from .roads import WORK_LIMIT
from .sampling import figures_and_errors

_SLOW = 5.0  # the work that a grid may take before simulation is thought of
_PILOT = 0.8


class OptimalRoad:
    def __init__(
        self, refinement: Refinement, experiment: Callable[[Chooser], Experiment], seed: int
    ) -> None:
        self._refinement, self._experiment, self._seed = refinement, experiment, seed
        self._too_slow = False  # whether simulation has proved so

    def run(self, most_work: float) -> Refined:
        refinement, budget = self._refinement, WorkBudget(most_work / 3)
        try:
            with budget:
                refinement.step()
                budget.limit = most_work
                while not refinement.done:
                    # Coarser grids come cheap, and show better how far there is to go.
                    so_far = refinement.best() if self._is_slow(budget) else None
                    if so_far and self._is_slow(budget):
                        # Grids tend to need more than they promise.
                        rival, left = 2 * refinement.work_to_go(), most_work - budget.work
                        if better := self._simulated(so_far, 0.9 * left, min(rival, left)):
                            return better
                    if refinement.done or not budget.affords(refinement.next_work()):
                        break
                    refinement.step()
            if not refinement.done:
                refinement.limit = WORK_LIMIT
        except OutOfTime:
            refinement.limit = stop_cause()
        with WorkBudget(most_work / 2) as last:
            found = refinement.best()
        if last.exhausted:
            raise TooLargeError("even the coarsest grids take more than the limit on work")
        left = max(most_work - budget.work - last.work, most_work / 4)
        with suppress(OutOfTime), WorkBudget(1.5 * left):
            return self._simulated(found, left) or found
        return found

    def _is_slow(self, budget: WorkBudget) -> bool:
        return budget.work + self._refinement.work_to_go() > _SLOW

    def _simulated(self, found: Refined, work: float, rival: float | None = None) -> Refined | None:
        """The answer with simulated figures, if that much work makes it a better one.

        While the grid can go on, it must promise to converge for about the `rival` work.
        """
        if found.converged or self._too_slow:
            return None
        system, solution = found.grids.system, found.solution
        margins = map(margin_of, range(len(system.requirements)))
        # Under a requirement that binds, the policy's own cost says little of the optimum's.
        if solution.mixed or any(found.figures[m] < found.errors[m] for m in margins):
            return None
        coarser = self._refinement.solutions[found.cells // 2]
        loss = max(coarser_loss(solution, coarser), choice_loss(solution)) + 2 * found.grids.drift
        room = found.allowed - loss
        if rival and room < found.allowed / 4:
            return None
        if loss > found.errors[OBJECTIVE] / 2:
            return None
        tol = found.grids.tol * 0.98 * (room / found.allowed if room > 0 else 1)
        experiment = self._experiment(tabulate(solution).chooser(system, self._seed))
        try:
            with WorkBudget(_SLOW) as first:  # a first batch is taken whole, however long it is
                pilot = experiment.run(tol, most_work=_PILOT)
            if first.exhausted:
                self._too_slow = True
                return None
            if not pilot.settled and not rival:
                pilot = experiment.run(tol, most_work=work / 2)
            # Stratification gains more in the large batches to come than it did in the pilot.
            if rival and pilot.work_to_go > 1.5 * rival:
                return None
            if pilot.work_to_go > 2 * work or room <= 0:
                work /= 2  # the error falls with the root of the work, so the last half buys little
            hope = Z95 * pilot.error * math.sqrt(experiment.budget.work / work)
            hopeless = pilot.work_to_go > work and hope + loss > found.errors[OBJECTIVE]
            if hopeless or not pilot.settled:
                return None
            sampled = experiment.run(tol, most_work=work)
        except ModelError:
            return None
        figures, errors = figures_and_errors(system, sampled)
        errors[OBJECTIVE] += loss
        gap = abs(sampled.objective - found.figures[OBJECTIVE])
        if not sampled.settled or gap > 2 * (found.errors[OBJECTIVE] + errors[OBJECTIVE]):
            return None  # the table may not be the grid's policy; the check will show the gap
        better = replace(found, figures=figures, errors=errors, limit=WORK_LIMIT, simulated=True)
        return replace(better, converged=errors[OBJECTIVE] <= better.allowed)
