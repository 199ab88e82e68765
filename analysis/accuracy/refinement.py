"""Solves a system on finer and finer grids, until its figures are known well enough."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ...compiler.budget import GRACE, OutOfTime, TimeLimit, stop_cause
from ...compiler.grid.choice_loss import choice_loss
from ...compiler.grid.elimination import Elimination
from ...compiler.grid.solution import GridSolution
from ...compiler.ir.system import System
from ...compiler.lowering.boundaries import slants_in_substeps
from ...compiler.lowering.instructions import FAILURES, minimised_measures
from ...dsl.diagnostics import CbmError, TooLargeError
from ...solvers.errors import SolverError
from .estimate import margin_scale, sides
from .extrapolation import error_after, jitter, rate_of_convergence, step_to_limit
from .grids import FIRST_CELLS, Grids

if TYPE_CHECKING:
    from ...compiler.belief.policies import VectorPolicy

_MOST_CELLS = 1 << 16
# The failure rate is refined too, to this relative error, while the network stays this small.
FAILURE_TOLERANCE, _SMALL_NETWORK, _SMALL_WORK = 0.02, 50_000, 2.0
_ROUNDING, _FINEST = 1e-12, 1e-8

OBJECTIVE = "objective"
Figures = dict[str, float]


@dataclass(frozen=True)
class Refined:
    """`figures` and `errors` hold OBJECTIVE, a Solution's figures, and each `margin_of`."""

    grids: Grids
    solution: GridSolution  # on the finest grid
    figures: Figures
    errors: Figures
    converged: bool
    limit: str = ""  # why refinement stopped short
    warnings: tuple[str, ...] = ()
    simulated: bool = False  # whether the figures are from a simulation of the grid's policy
    # For an optimal policy with hidden state.
    lower_bound: float | None = None
    policy: VectorPolicy | None = None

    @property
    def cells(self) -> int:
        return self.solution.problem.builder.cells

    @property
    def allowed(self) -> float:
        return self.grids.tol * size_of(self.grids.system, self.figures)

    @property
    def out_of_range(self) -> bool:
        """Whether the objective moves as the range widens. Finer cells cannot help then."""
        return 2 * self.grids.drift > self.allowed


def margin_of(index: int) -> str:
    return f"margin {index}"


def figures_of(solution: GridSolution) -> Figures:
    figures = {**solution.figures, OBJECTIVE: solution.objective}
    for index, requirement in enumerate(solution.system.requirements):
        figures[margin_of(index)] = sides(requirement, figures)[2]
    return figures


def size_of(system: System, figures: Figures) -> float:
    costs = [system.objective_scale * figures[f"rate:{a}"] for a in system.accounts]
    return system.objective_size(figures[OBJECTIVE], costs)


class Refinement:
    """Each `step` doubles the cells. One that is abandoned leaves the earlier ones standing."""

    def __init__(
        self,
        grids: Grids,
        least_cells: int = 0,
        first: int = FIRST_CELLS,
        most_cells: int = _MOST_CELLS,
    ) -> None:
        self.grids, self.system, self.tol = grids, grids.system, grids.tol
        self._least_cells, self._first, self._most_cells = least_cells, first, most_cells
        self._levels: dict[int, Figures] = {}
        # The finest, and for an optimal policy the next.
        self.solutions: dict[int, GridSolution] = {}
        self.found: Refined | None = None  # once there are three levels
        self.done = False
        self.limit = ""
        self._elimination: Elimination | None = None
        self._eliminated_at, self._least_growth = 0, 2.0

    @property
    def begun(self) -> bool:
        return bool(self._levels)

    def run(self) -> Refined:
        try:
            while not self.done:
                self.step()
        except OutOfTime:
            self.limit = stop_cause()
        return self.best()

    def step(self, first: int | None = None) -> None:
        """`first` takes the place of the first grid's cells."""
        if not self._levels:
            self._begin(first or self._first)
        else:
            try:
                self._add(self._solve(2 * max(self._levels)))
            except TooLargeError as error:
                self.done, self.limit = True, f"on a finer grid {error}"
        self.add_coarser()

    def add_coarser(self) -> None:
        """They come cheap. They sharpen the error, and show how far there is to go."""
        while not self.done and len(self._levels) < 4 and self.next_work() > _SMALL_WORK / 2:
            if (cells := min(self._levels) // 2) < (4 if self.found else 2):
                break
            self._add(self.grids.solve(cells))

    def half_step(self) -> None:
        """Half as many cells again. Grids must double to give an error, so two coarser join it."""
        cells = self._half_step_cells()
        coarser = [self.grids.solve(cells // share) for share in (8, 4) if cells // share >= 3]
        coarser.append(self._solve(cells // 2))
        try:
            finest = self._solve(cells)
        except TooLargeError as error:
            self.done, self.limit = True, f"on a finer grid {error}"
            return
        self._levels = {each.problem.builder.cells: figures_of(each) for each in coarser}
        self.solutions = {cells // 2: coarser[-1]}
        self._add(finest)

    def eliminate(self) -> None:
        """Lets finer grids leave out what the last two show an optimal policy not to need."""
        cells = max(self._levels)
        if 2 * cells < FIRST_CELLS or cells == self._eliminated_at or len(self.solutions) < 2:
            return
        coarser, finest = self.solutions.values()
        first, self._eliminated_at, self._elimination = not self._elimination, cells, None
        plain = all(each.feasible and each.one_gain for each in (coarser, finest))
        if plain and minimised_measures(self.system):
            with suppress(SolverError):
                self._elimination = Elimination(finest, coarser, self.tol)
        if first and self._elimination and self.next_work() > 2 * _SMALL_WORK:
            self._least_growth = self._growth()
            if cells >= FIRST_CELLS:  # a coarser one has too little to leave out
                self._solve(cells)  # only to learn how much work is saved

    def _solve(self, cells: int) -> GridSolution:
        if self._elimination:
            return self.grids.solve_sparingly(cells, self._elimination)
        return self.grids.solve(cells)

    def half_step_work(self) -> float:
        cells = max(self._levels)
        work, steps = self.grids.work[cells], math.log2(self._half_step_cells() / cells)
        growth = self._growth()
        return work * growth**steps * (1 + 1 / (growth - 1))

    def _half_step_cells(self) -> int:
        cells = max(self._levels)
        return 8 * math.ceil(cells * 3 / 16) if cells >= 16 else 4 * math.ceil(cells * 3 / 8)

    def best(self) -> Refined:
        """The answer so far. An error needs three grids, so coarser ones make up the number."""
        with TimeLimit(grace=GRACE):
            if not self._levels:
                self._begin(4)
            while self.found is None:
                coarse = min(self._levels) // 2
                cells = coarse if coarse >= 2 else 2 * max(self._levels)
                self._add(self.grids.solve(cells))
        return replace(self.found, limit=self.limit)

    def next_work(self) -> float:
        return self._work_of(1)

    def work_to_go(self) -> float:
        """To reach the tolerance, if the error keeps falling as the changes have."""
        if self.found is None:
            return self._work_of(3 - len(self._levels))
        allowed = self.found.allowed
        excess = self.found.errors[OBJECTIVE] / allowed if allowed else 1.0
        fall = rate_of_convergence([self._levels[n][OBJECTIVE] for n in sorted(self._levels)])
        return self._work_of(math.ceil(math.log(min(max(excess, 2), 1e9), fall) - 0.25))

    def _work_of(self, steps: int) -> float:
        if not self._levels:
            return 0.0
        work, growth = self.grids.work[max(self._levels)], self._growth()
        return sum(work * growth**step for step in range(1, steps + 1))

    def _growth(self) -> float:
        """How many times more work the next grid takes. That rises, as the fixed part fades."""
        cells = max(self._levels)
        work, last, earlier = (self.grids.work.get(cells // share) for share in (1, 2, 4))
        if not (work and last):
            return max(2.0 ** len(self.grids.lowering.trace.gridded), 2)
        rise = min(max(work * earlier / last**2, 1), 1.7) if earlier else 1.0
        return max(work / last * rise, self._least_growth)

    def _begin(self, cells: int) -> None:
        solution = self.grids.fitted(cells)
        if self.grids.lowering.approximate and self.tol < _FINEST:
            raise CbmError(
                f"tol is {self.tol:g}, but a grid or an integral reaches {_FINEST:g} at best"
            )
        self._add(solution)

    def _add(self, solution: GridSolution) -> None:
        cells = solution.problem.builder.cells
        levels = {**self._levels, cells: figures_of(solution)}
        solutions = {**self.solutions, cells: solution}
        finest = solutions[max(levels)]
        series = [levels[each] for each in sorted(levels)]
        if not self.grids.lowering.approximate:
            self.found, self.done = self._judged(finest, series * 3), True
        elif len(series) >= 3:
            self.found = self._judged(finest, series)
            self.done = self._enough(self.found)
        self._levels = levels
        self.solutions = {n: solutions[n] for n in sorted(solutions)[-1 - self.system.optimal :]}
        if not self.done and 2 * cells > self._most_cells:
            self.done, self.limit = True, f"{self._most_cells:,} cells is the finest grid"

    def _enough(self, found: Refined) -> bool:
        if found.out_of_range:
            return True
        network = found.solution.problem.network
        cheap = network.size + network.links.nnz < _SMALL_NETWORK and found.cells < 1024
        cheap &= self.grids.work[found.cells] < _SMALL_WORK / 4
        rough = found.errors[FAILURES] > FAILURE_TOLERANCE * found.figures[FAILURES]
        rough |= found.errors["availability"] > self.tol
        # Cost is flat around a control limit, so the limit needs finer cells than the cost does.
        rough |= self.system.optimal and found.cells < 8 * FIRST_CELLS
        return found.converged and found.cells >= self._least_cells and not (cheap and rough)

    def _judged(self, solution: GridSolution, levels: list[Figures]) -> Refined:
        series = {name: [level[name] for level in levels[-4:]] for name in levels[-1]}
        # One step for every figure, so that the accounts still sum to the objective.
        step = step_to_limit(series[OBJECTIVE])
        figures = {name: v[-1] + step * (v[-1] - v[-2]) for name, v in series.items()}
        errors = {name: error_after(values, step) for name, values in series.items()}
        if self.grids.jitters:
            errors = {name: min(errors[name], jitter(values)) for name, values in series.items()}
        size = size_of(self.system, figures)
        # Equal figures on three grids do not prove them exact.
        cells = solution.problem.builder.cells
        floor = 0.2 if self.grids.lowering.trace.gridded else 0.02 * self.grids.lowering.approximate
        # On coarse grids, or with one ratio of changes, regular convergence may be chance.
        floor *= 4 if cells < 4 * FIRST_CELLS else 2 if len(levels) < 4 else 1
        floor = max(floor / cells**2, _FINEST / 10) if floor else _ROUNDING
        if slants_in_substeps(self.system):
            # A slow error of the other sign then makes the figures stand still on the way.
            floor = max(floor, 0.015 / cells ** (2 / 3))
        errors[OBJECTIVE] = max(errors[OBJECTIVE], floor * size) + 2 * self.grids.drift
        # The little that still leaves the range lies some way beyond it.
        lost = sum(solution.lost_mass.values())
        errors[OBJECTIVE] += 10 * min(lost, 1e-3 * self.tol) * size
        if self._elimination:
            errors[OBJECTIVE] += 2 * solution.unreached * size
        if self.system.optimal and self.grids.lowering.approximate:
            errors[OBJECTIVE] += choice_loss(solution)
        allowed = max(self.tol, 2 * _ROUNDING) * size + 1e-15 * solution.cost_scale
        converged = errors[OBJECTIVE] <= allowed
        for index, requirement in enumerate(self.system.requirements):
            left, right, margin = sides(requirement, figures)
            error = errors[margin_of(index)] = errors[margin_of(index)] + _ROUNDING * abs(left)
            converged &= error <= max(
                self.tol * margin_scale(requirement, left, right), abs(margin) / 4
            )
        return Refined(self.grids, solution, figures, errors, converged)
