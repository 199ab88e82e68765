"""An optimal policy with hidden state: its cost, and a cost that no policy can beat.

Each grid has its own optimum, and a true bound on that. The policy is carried on to finer grids,
whose readings have finer bins too, and its costs there show how far a grid is off. The bound is
lowered by that, and by a margin for the error in it.
"""

from __future__ import annotations

import math
from dataclasses import replace

from ...compiler.belief.solution import BeliefSolution
from ...compiler.budget import GRACE, OutOfTime, TimeLimit, WorkBudget, seconds_left, stop_cause
from ...compiler.grid.solution import GridSolution
from ...dsl.diagnostics import TooLargeError
from ..settings import Settings
from .belief_grids import OptimalGrids
from .extrapolation import error_after, step_to_limit
from .grids import FIRST_CELLS
from .refinement import OBJECTIVE, Refined, figures_of, size_of

_MOST_CELLS, _MOST_NODES = 2048, 65_536
_SOLVER_SHARE, _GRID_SHARE = 0.33, 0.75  # of the gap
_CHEAP = 0.25
_ROUNDING = 1e-9  # of the solver of the relaxed process
_GUARDS = "the bound ignores any `when` that reads a belief"
_WORK_LIMIT = "it reached the limit on work, which `--time-limit` lifts"


def _margin(off: float, error: float) -> float:
    """Below the limit of a grid's bound. The policies on finer grids may be a little poorer."""
    return max(off / 2 + error, 2.5 * error)


class BeliefRoad:
    def __init__(self, grids: OptimalGrids, settings: Settings) -> None:
        self._grids, self._settings, self._gap = grids, settings, settings.gap
        # The gap says when to stop. An error far inside it is wanted only if it was asked for.
        asked = settings.tol < Settings().tol
        self._tol = settings.tol if asked else max(settings.tol, self._gap / 4)
        self._levels: dict[int, BeliefSolution] = {}
        self._policies = dict(grids.policies)
        self._pooling = 0.0  # how far a finer controller moved the cost
        self._limit = ""

    def run(self, most_work: float) -> Refined:
        if self._settings.method == "grid" and math.isinf(seconds_left()):
            most_work *= 20
        try:
            with WorkBudget(most_work) as budget:
                self._budget = budget
                self._begin()
                self._exactly() if self._grids.lowering.exact else self._refine()
            self._limit = _WORK_LIMIT if budget.exhausted else self._limit
        except OutOfTime:
            self._limit = stop_cause()
        except TooLargeError as error:
            if not self._levels:
                raise
            self._limit = f"on a finer grid {error}"
        with TimeLimit(grace=GRACE), WorkBudget(most_work / 2):
            # An error needs three grids, so coarser ones make up the number.
            while len(self._levels) < (1 if self._grids.lowering.exact else 3):
                coarser = min(self._levels, default=FIRST_CELLS) // 2
                self._add(self._grids.solve(coarser if coarser > 1 else 2 * max(self._levels)))
            return replace(self._judged(), limit=self._limit)
        raise TooLargeError("even the coarsest grids take more than the limit on work")

    def _add(self, solution: GridSolution) -> None:
        assert isinstance(solution, BeliefSolution)
        cells = solution.problem.builder.cells
        self._levels[cells], self._policies[cells] = solution, self._grids.policies[cells]

    @property
    def _guarded(self) -> bool:
        return next(iter(self._policies.values())).options.reads_belief

    def _begin(self) -> None:
        grids = self._grids
        # Fitting the ranges takes several solutions, so it is done on the coarsest grid.
        self._add(grids.fitted(FIRST_CELLS // 2, thorough=False))
        if not grids.lowering.exact:
            self._add(grids.widened(FIRST_CELLS))

    def _exactly(self) -> None:
        """Without a grid, only the solver's gap and the pooling of beliefs are left."""
        (cells,), nodes, gap = self._levels, 1024, _SOLVER_SHARE * self._gap
        solver = self._grids.solvers[cells]
        while True:
            aim = min(gap, 1e-7) if self._budget.work < _CHEAP else gap
            while (
                solver.gap > aim
                and not solver.stalled
                and (aim == gap or self._budget.work < _CHEAP)
            ):
                solver.step(aim)
            self._add(self._grids.tightened(cells, gap, nodes // 4))
            rough = self._levels[cells].objective
            self._add(self._grids.tightened(cells, gap, nodes))
            self._pooling = 1.5 * abs(self._levels[cells].objective - rough)
            found = self._judged()
            if found.converged or (nodes >= _MOST_NODES and solver.stalled):
                self._limit = _GUARDS if self._guarded else "more points would not narrow it"
                return
            nodes, gap = min(4 * nodes, _MOST_NODES), gap / 2

    def _refine(self) -> None:
        grids, levels, gap = self._grids, self._levels, self._gap
        while True:
            finest = max(levels)
            found = self._judged() if len(levels) > 2 else None
            if found and found.converged:
                return
            if found and self._guarded and finest >= 4 * FIRST_CELLS:
                self._limit = _GUARDS
                return
            bounded = max(grids.gaps, default=0)
            if found and bounded and self._can_tighten(bounded, found):
                grids.gaps[bounded] = min(grids.gaps[bounded], grids.solvers[bounded].gap) * 0.7
                before = levels[bounded].objective
                self._add(grids.tightened(bounded, grids.gaps[bounded], 0))
                if levels[bounded].objective < before - found.errors[OBJECTIVE]:
                    for cells in sorted(n for n in levels if n > bounded):
                        self._add(grids.solve(cells))
                continue
            if 2 * finest > max(self._settings.cells or _MOST_CELLS, 2 * FIRST_CELLS):
                self._limit = f"{finest:,} cells is the finest grid"
                return
            if self._needs_bound(2 * finest, bounded, found):
                grids.gaps[2 * finest] = _SOLVER_SHARE * gap
                left = self._budget.limit - self._budget.work
                grids.most_work = min(left, seconds_left() / 1.5) / 2.5
            self._add(grids.solve(2 * finest))

    def _needs_bound(self, cells: int, bounded: int, found: Refined | None) -> bool:
        """Whether the next grid is the first that is close enough, or the last that can be had."""
        objectives = [self._levels[n].objective for n in sorted(self._levels)]
        allowed = _GRID_SHARE * self._gap * max(abs(objectives[-1]), 1e-300)
        if bounded and found:
            return self._offset(bounded, found) > 0.7 * allowed
        left = min(self._budget.limit - self._budget.work, seconds_left())
        last = 40 * self._grids.work[cells // 2] > left
        last |= 2 * cells > (self._settings.cells or _MOST_CELLS)
        return last or abs(objectives[-1] - objectives[-2]) / 12 <= allowed

    def _offset(self, cells: int, found: Refined) -> float:
        """What the bound of a grid loses by not being the model's own."""
        off = self._levels[cells].objective - found.figures[OBJECTIVE]
        return max(off / 2, -off)

    def _can_tighten(self, cells: int, found: Refined) -> bool:
        size, solver = size_of(self._grids.system, found.figures), self._grids.solvers[cells]
        error = found.errors[OBJECTIVE]
        off = self._levels[cells].objective - found.figures[OBJECTIVE]
        rest = _margin(max(off, 0), error) + max(-off, 0)
        useful = not solver.stalled and solver.gap > self._gap / 10
        return useful and error <= self._tol * size and rest < 0.75 * self._gap * size

    def _judged(self) -> Refined:
        grids, system, exact = self._grids, self._grids.system, self._grids.lowering.exact
        order = sorted(self._levels)
        solution = self._levels[order[-1]]
        levels = [figures_of(self._levels[cells]) for cells in order[-4:]] * (3 if exact else 1)
        series = {name: [level[name] for level in levels[-4:]] for name in levels[-1]}
        step = step_to_limit(series[OBJECTIVE])
        figures = {name: v[-1] + step * (v[-1] - v[-2]) for name, v in series.items()}
        errors = {name: error_after(values, step) for name, values in series.items()}
        size = size_of(system, figures)
        floor = _ROUNDING if exact else 1.6 / order[-1] ** 2
        error = max(errors[OBJECTIVE], floor * size) + 2 * grids.drift
        errors[OBJECTIVE] = error + self._pooling + solution.doubt
        for name in errors.keys() - {OBJECTIVE}:
            errors[name] = max(errors[name], abs(figures[name]) * errors[OBJECTIVE] / (size or 1))
        errors["availability"] = max(
            error_after(series["availability"], step),
            (1 - figures["availability"]) * errors[OBJECTIVE] / (size or 1),
        )
        bounds = []
        for cells in grids.solvers.keys() & self._levels.keys():
            off = 0.0 if exact else max(self._levels[cells].objective - figures[OBJECTIVE], 0)
            bounds.append(
                solution.in_all(grids.solvers[cells].lower_bound) - off - _margin(off, error)
            )
        # No policy costs less than the bound, so a figure below it is at least that far off.
        errors[OBJECTIVE] = max(errors[OBJECTIVE], max(bounds) - figures[OBJECTIVE])
        bound = min(max(bounds), figures[OBJECTIVE])
        slack = 1e-15 * solution.cost_scale
        converged = figures[OBJECTIVE] - bound <= max(self._gap, 4 * _ROUNDING) * size + slack
        converged &= errors[OBJECTIVE] <= max(self._tol, 2 * _ROUNDING) * size + slack
        policy, bound = self._policies[order[-1]], float(bound)
        figures, errors = ({name: float(x) for name, x in own.items()} for own in (figures, errors))
        return Refined(
            grids, solution, figures, errors, converged, lower_bound=bound, policy=policy
        )
