"""`--method auto`: chooses between the grid and simulation, by the work that each would take.

The grid starts. Once it proves slow, a short simulation shows how much work that road needs, and
the grid goes on only while it promises to finish for about as little. So a wrong guess costs a
small multiple of the better road.
"""

from __future__ import annotations

import math
from contextlib import suppress

from ...compiler.budget import OutOfTime, TimeLimit, WorkBudget, seconds_left, stop_cause, unmetered
from ...compiler.grid.solution import UnsolvedError
from ...compiler.ir.usage import eventful
from ...dsl.diagnostics import ModelError, TooLargeError
from ...simulator.experiment import Z95, Experiment, Sampled
from .refinement import OBJECTIVE, Refined, Refinement

QUICK = 1.0  # the work that a grid may always take
_PILOT = 0.15
# A grid also gives the distribution of the state, and no noise. That is worth this factor.
_PREFERENCE = 1.5
WORK_LIMIT = "it reached the limit on work, which `--method grid` or `--time-limit` lifts"


def can_finish(pilot: Sampled | None, work: float) -> bool:
    # Stratification gains more in the large batches to come than it did in the pilot.
    return pilot is not None and pilot.work_to_go < 2 * work


def sampled_to_beat(
    experiment: Experiment, pilot: Sampled, tol: float, work: float, error: float
) -> Sampled | None:
    """Samples to the tolerance if it can. If not, only where that may give less than `error`."""
    if pilot.settled and not can_finish(pilot, work):  # longer paths may yet settle
        work /= 2  # the error falls with the root of the work, so the last half buys little
        if error < Z95 * pilot.error * math.sqrt(experiment.budget.work / work):
            return None
    return experiment.run(tol, most_work=work)


class Race:
    """For a rule policy. Without a `refinement`, it is known to be too large for a grid."""

    def __init__(
        self, refinement: Refinement | None, experiment: Experiment, tol: float, most_work: float
    ) -> None:
        self._refinement, self._experiment = refinement, experiment
        self._tol, self._most_work = tol, most_work
        self._pilot: Sampled | None = None
        self._too_slow = False  # whether even a pilot is
        # To simulate a policy on beliefs takes a grid too, for its filter.
        free = (
            most_work / 2 if refinement and refinement.grids.jitters else min(QUICK, most_work / 8)
        )
        self._budget = WorkBudget(free, extend=self._share_of_grid)

    def run(self) -> Refined | Sampled:
        found = self._on_grid(self._refinement) if self._refinement else None
        if found and found.converged:
            return found
        left = max(self._most_work - self._budget.work, self._most_work / 4)
        if found is None:
            return self._finished(self._experiment.run(self._tol, most_work=left))
        try:
            pilot = self._pilot or self._piloted()
            # Paths of any length would miss the same far future as the grid's range does.
            if pilot and (pilot.whole or not found.out_of_range):
                error = found.errors[OBJECTIVE]
                new = sampled_to_beat(self._experiment, pilot, self._tol, left, error)
                new = new and self._finished(new)
                if new and (new.converged or (new.settled and Z95 * new.error < error)):
                    return new
        except OutOfTime:
            pass
        except ModelError:
            if eventful(found.grids.system):
                raise  # a grid caps an explosion, and only fails to converge
        return found

    def _finished(self, outcome: Sampled) -> Sampled:
        """A simulation that its limit stops in sight of the tolerance is let through."""
        if not 0 < outcome.work_to_go < self._most_work:
            return outcome
        # It stops at the tolerance. A tight limit would leave no room for its smallest batch.
        most = self._experiment.budget.work + 1.25 * self._most_work
        return self._experiment.run(self._tol, most_work=most)

    def _on_grid(self, refinement: Refinement) -> Refined | None:
        limit = WORK_LIMIT
        try:
            with suppress(TooLargeError), TimeLimit(0.6 * seconds_left()), self._budget:
                while not refinement.done and self._is_worth_going_on(refinement):
                    refinement.step()
        except OutOfTime:
            limit = stop_cause()
        except UnsolvedError:
            limit = "the equations of a finer grid could not be solved"
        if not refinement.done:
            refinement.limit = limit
        return refinement.best() if refinement.found else None

    def _is_worth_going_on(self, refinement: Refinement) -> bool:
        if self._budget.affords(refinement.work_to_go()):
            return True
        # With no road to the tolerance, a smaller error is still worth having.
        hopeless = not can_finish(self._pilot, self._most_work)
        # The forecast errs on the high side, and the budget stops a step that overruns.
        return hopeless and self._budget.affords(refinement.next_work() / 1.5)

    def _piloted(self, work: float = _PILOT) -> Sampled | None:
        """Its samples count towards the answer, so a pilot is wasted only if the grid wins."""
        with unmetered():
            for most in () if self._too_slow else (min(work, QUICK), work):
                self._pilot = self._experiment.pilot(self._tol, most)
                if self._pilot and not self._pilot.settled:
                    self._pilot = self._experiment.pilot(self._tol, max(work, 10 * _PILOT))
                if not can_finish(self._pilot, 1.5 * self._most_work):
                    break
        self._too_slow = self._pilot is None
        return self._pilot

    def _share_of_grid(self, wanted: float) -> float:
        most = 0.7 * self._most_work
        try:
            rival = self._piloted(min(wanted / 2, most / 4))
        except ModelError:
            if self._refinement and eventful(self._refinement.system):
                return self._most_work / 10
            return self._most_work  # the grid names a true fault, and can do without simulation
        if not can_finish(rival, self._most_work):
            most = self._most_work  # none of it need be kept for simulation
        elif rival:
            fair = _PREFERENCE * (self._experiment.budget.work + rival.work_to_go)
            most = min(fair, max(most - rival.work_to_go, most / 4))
            # Two finer grids must follow the first, each with at least twice the work.
            most /= 1 if self._refinement and self._refinement.begun else 7
        # A step of unknown length is looked at again once it has doubled the work.
        return max(min(most, 2 * wanted), self._budget.limit)
