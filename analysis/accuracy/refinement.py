"""Solves a system on finer and finer grids, until its figures are known well enough."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from ...compiler.grid.assembly import MOST_STATES
from ...compiler.grid.choice_loss import choice_loss
from ...compiler.grid.problem import Lowering
from ...compiler.grid.solution import GridSolution
from ...compiler.ir.system import System
from ...compiler.lowering.instructions import FAILURES
from ...dsl.diagnostics import CbmError, TooLargeError
from .estimate import margin_scale, sides
from .extrapolation import error_after, step_to_limit

FIRST_CELLS = 16
_MOST_CELLS = 1 << 16
_MOST_WIDENINGS = 9
# The failure rate is refined too, to this relative error, while the network stays this small.
FAILURE_TOLERANCE, _SMALL_NETWORK = 0.02, 50_000
_ROUNDING, _FINEST = 1e-12, 1e-8

OBJECTIVE = "objective"
Figures = dict[str, float]
Report = Callable[[int], None]  # is told the number of cells being worked on


@dataclass(frozen=True)
class Refined:
    """`figures` and `errors` hold OBJECTIVE, a Solution's figures, and each `margin_of`."""

    solution: GridSolution  # on the finest grid
    figures: Figures
    errors: Figures
    converged: bool
    limit: str = ""  # why refinement stopped short

    @property
    def cells(self) -> int:
        return self.solution.problem.builder.cells


def margin_of(index: int) -> str:
    return f"margin {index}"


def figures_of(solution: GridSolution) -> Figures:
    figures = {**solution.figures, OBJECTIVE: solution.objective}
    for index, requirement in enumerate(solution.system.requirements):
        figures[margin_of(index)] = sides(requirement, figures)[2]
    return figures


def objective_size(system: System, figures: Figures) -> float:
    """What a relative error is relative to. Income may cancel the costs."""
    turnover = system.objective_scale * sum(abs(figures[f"rate:{a}"]) for a in system.accounts)
    return max(abs(figures[OBJECTIVE]), 0.01 * turnover)


@contextmanager
def refusal(system: System) -> Iterator[None]:
    """Tells the user what to do about a model that is too large."""
    try:
        yield
    except TooLargeError as error:
        way = "write the policy as rules and use" if system.optimal else "use"
        message = f"policy `{system.policy}` is too large to solve on a grid: {error}"
        hint = f"{way} `--method simulate`, which needs no grid; or try a small `--cells`"
        text = str(system.source.diagnostic(system.policy_span, message, hint))
        raise TooLargeError(text.replace("error: ", "", 1)) from None


def check_size(lowering: Lowering) -> None:
    """Refuses a model for which the three grids of an error estimate cannot be had."""
    cells = 4 * FIRST_CELLS
    if (size := lowering.size(cells)) > MOST_STATES:
        raise TooLargeError(
            f"{cells} cells for each of {', '.join(lowering.trace.gridded)} make {size:,} states, "
            f"and the limit is {MOST_STATES:,}"
        )


class Grids:
    """One system's solutions, on ranges wide enough to hold nearly all of the mass."""

    def __init__(
        self,
        system: System,
        measures: Collection[str] | None,
        scheme: str,
        tol: float,
        report: Report = lambda cells: None,
        lazy: bool = True,
    ) -> None:
        self.system, self.tol, self.report = system, tol, report
        self.lowering = Lowering(system, measures, scheme == "midpoint", lazy)
        self.leaking: dict[tuple[str, int], float] = {}  # mass that widening did not catch
        self.drift = 0.0  # what it may do to the objective

    def solve(self, cells: int) -> GridSolution:
        self.report(cells)
        return GridSolution(self.lowering.on_grid(cells), lambda: self.report(cells))

    def leaks(self, solution: GridSolution) -> dict[tuple[str, int], float]:
        return {side: mass for side, mass in solution.lost_mass.items() if mass > 1e-3 * self.tol}

    def fitted(self, cells: int, thorough: bool = True) -> GridSolution:
        """As `widened`, with the cells put where the policy goes if failure lies far beyond."""
        solution = self.solve(cells)
        for _ in range(_MOST_WIDENINGS):
            if not (tops := solution.crowded()):
                break
            self.lowering.narrow(tops)
            solution = self.solve(cells)
        return self._widened(solution, thorough)

    def widened(self, cells: int) -> GridSolution:
        return self._widened(self.solve(cells), thorough=True)

    def _widened(self, solution: GridSolution, thorough: bool) -> GridSolution:
        """Unless `thorough`, widening ends once it no longer moves the objective."""
        cells, change = solution.problem.builder.cells, math.inf
        for _ in range(_MOST_WIDENINGS):
            if not (leaks := self.leaks(solution)):
                break
            before = solution.objective
            self.lowering.widen(leaks)
            try:
                solution = self.solve(cells)
            except TooLargeError:
                self.lowering.widen(leaks, -1)
                self.drift = self.drift or abs(before) * max(leaks.values())
                break
            change, earlier = abs(solution.objective - before), change
            # A change that does not shrink may add up without bound.
            growing = change > max(0.7 * earlier, 1e-9 * abs(before))
            self.drift = max(change, abs(before)) if growing else change
            if any(solution.problem.cut_short(name) for name, _ in self.leaks(solution)):
                self.drift = abs(before) or solution.cost_scale
                continue
            steady = change <= 0.01 * self.tol * abs(before)
            if steady and (not thorough or max(leaks.values()) < self.tol):
                self.drift = change
                break
        self.leaking = self.leaks(solution)
        self.drift *= bool(self.leaking)
        return solution

    def refine(
        self, least_cells: int = 0, first: int = FIRST_CELLS, most_cells: int = _MOST_CELLS
    ) -> Refined:
        solution = self.fitted(first)
        levels = [figures_of(solution)]
        if not self.lowering.approximate:
            return self._judged(solution, levels * 3)
        if self.tol < _FINEST:
            raise CbmError(
                f"tol is {self.tol:g}, but a grid or an integral reaches {_FINEST:g} at best"
            )
        cells, limit = first, f"{most_cells:,} cells is the finest grid"
        while 2 * cells <= most_cells:
            try:
                solution = self.solve(cells := 2 * cells)
            except TooLargeError as error:
                if len(levels) < 2:
                    raise
                if len(levels) < 3:
                    levels.insert(0, figures_of(self.solve(max(first // 2, 2))))
                limit = f"on a finer grid {error}"
                break
            levels.append(figures_of(solution))
            if len(levels) >= 3 and self._enough(
                found := self._judged(solution, levels), least_cells
            ):
                return found
        return replace(self._judged(solution, levels), limit=limit)

    def _enough(self, found: Refined, least_cells: int) -> bool:
        if 2 * self.drift > self.tol * objective_size(self.system, found.figures):
            return True  # the range is at fault, and finer cells cannot help
        network = found.solution.problem.network
        cheap = network.size + network.links.nnz < _SMALL_NETWORK and found.cells < 1024
        rough = found.errors[FAILURES] > FAILURE_TOLERANCE * found.figures[FAILURES]
        rough |= found.errors["availability"] > self.tol
        # Cost is flat around a control limit, so the limit needs finer cells than the cost does.
        rough |= self.system.optimal and found.cells < 8 * FIRST_CELLS
        return found.converged and found.cells >= least_cells and not (cheap and rough)

    def _judged(self, solution: GridSolution, levels: Sequence[Figures]) -> Refined:
        series = {name: [level[name] for level in levels[-4:]] for name in levels[-1]}
        # One step for every figure, so that the accounts still sum to the objective.
        step = step_to_limit(series[OBJECTIVE])
        figures = {name: v[-1] + step * (v[-1] - v[-2]) for name, v in series.items()}
        errors = {name: error_after(values, step) for name, values in series.items()}
        size = objective_size(self.system, figures)
        # Equal figures on three grids do not prove them exact.
        cells = solution.problem.builder.cells
        floor = 0.2 if self.lowering.trace.gridded else 0.02 * self.lowering.approximate
        floor = max(floor / cells**2, _FINEST / 10) if floor else _ROUNDING
        errors[OBJECTIVE] = max(errors[OBJECTIVE], floor * size) + 2 * self.drift
        # The little that still leaves the range lies some way beyond it.
        lost = sum(solution.lost_mass.values())
        errors[OBJECTIVE] += 10 * min(lost, 1e-3 * self.tol) * size
        if self.system.optimal and self.lowering.approximate:
            errors[OBJECTIVE] += choice_loss(solution)
        allowed = max(self.tol, 2 * _ROUNDING) * size + 1e-15 * solution.cost_scale
        converged = errors[OBJECTIVE] <= allowed
        for index, requirement in enumerate(self.system.requirements):
            left, right, margin = sides(requirement, figures)
            error = errors[margin_of(index)] = errors[margin_of(index)] + _ROUNDING * abs(left)
            converged &= error <= max(
                self.tol * margin_scale(requirement, left, right), abs(margin) / 4
            )
        return Refined(solution, figures, errors, converged)
