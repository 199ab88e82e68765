"""Solves a system on a grid whose ranges hold nearly all of its mass."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress

from ...compiler.binding.unrolling import Unrolling
from ...compiler.budget import WorkBudget
from ...compiler.grid.assembly import MOST_STATES
from ...compiler.grid.elimination import Elimination
from ...compiler.grid.problem import Lowering
from ...compiler.grid.solution import GridSolution
from ...compiler.ir.faults import endless_run
from ...compiler.ir.system import System
from ...dsl.diagnostics import ModelError, TooLargeError
from .overflow import overflow_explained

FIRST_CELLS = 16
_MOST_WIDENINGS = 9
_MOST_UNREACHED = 0.05  # times the tolerance
_LONGEST = 1e5  # times the first guess at the length of a run

Report = Callable[[int], None]  # is told the number of cells being worked on


@contextmanager
def refusal(system: System) -> Iterator[None]:
    """Tells the user what to do about a model that is too large."""
    try:
        with overflow_explained(system):
            yield
    except TooLargeError as error:
        way = "write the policy as rules and use" if system.optimal else "use"
        message = f"policy `{system.policy}` is too large to solve on a grid: {error}"
        hint = f"{way} `--method simulate`, which needs no grid; or try a small `--cells`"
        text = str(system.source.diagnostic(system.policy_span, message, hint))
        raise TooLargeError(text.replace("error: ", "", 1)) from None


@contextmanager
def written_out(system: System, cause: str) -> Iterator[Unrolling]:
    """For components that cannot be solved member by member, for that `cause`."""
    try:
        yield Unrolling(system)
    except TooLargeError as error:
        if not cause:
            raise
        raise TooLargeError(
            f"its members must be solved together, since {cause}; and then {error}"
        ) from None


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

    jitters = False  # whether its figures move by chance as well, from grid to grid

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
        self.lowering = self._lowered(measures, scheme == "midpoint", lazy)
        self.leaking: dict[tuple[str, int], float] = {}  # mass that widening did not catch
        self.work: dict[int, float] = {}  # that the last solution took, by its cells
        self.drift = 0.0  # what it may do to the objective
        self._tried: dict[int, GridSolution] = {}
        self._begun = False  # after that, a run's length changes only for a clear need

    def _lowered(self, measures: Collection[str] | None, midpoint: bool, lazy: bool) -> Lowering:
        return Lowering(self.system, measures, midpoint, lazy)

    def _solution(self, cells: int) -> GridSolution:
        return GridSolution(self.lowering.on_grid(cells), lambda: self.report(cells))

    def solve_sparingly(self, cells: int, elimination: Elimination) -> GridSolution:
        """As `solve`, which it falls back on if more than the needless was left out."""
        self.lowering.estimates = elimination
        try:
            with suppress(ModelError):
                solution = self.solve(cells)
                if solution.feasible and solution.unreached <= _MOST_UNREACHED * self.tol:
                    return solution
        finally:
            self.lowering.estimates = None
        return self.solve(cells)

    def solve(self, cells: int) -> GridSolution:
        """Open-ended runs are followed for longer until they all but surely end."""
        while True:
            solution = self._solved(cells)
            unfinished = solution.unfinished()
            if (mass := sum(unfinished.values())) <= 1e-3 * self.tol * (10 if self._begun else 1):
                self._begun = True
                return solution
            if self.lowering.longer > _LONGEST:
                span = max(unfinished, key=unfinished.__getitem__)
                raise endless_run(self.system, span, "it goes on however long it is followed")
            self.lowering.longer *= 4 if mass > 0.1 else 2 if mass > 0.1 * self.tol else 2**0.5

    def _solved(self, cells: int) -> GridSolution:
        self.report(cells)
        try:
            with WorkBudget(report=lambda: self.report(cells)) as budget:
                solution = self._solution(cells)
        except MemoryError:
            raise TooLargeError("there is not enough memory") from None
        self.work[cells] = budget.work
        return solution

    def leaks(self, solution: GridSolution) -> dict[tuple[str, int], float]:
        return {side: mass for side, mass in solution.lost_mass.items() if mass > 1e-3 * self.tol}

    def tried(self, cells: int) -> None:
        """Solves it before the ranges are fitted. `fitted` goes on from there, if it comes next."""
        self._tried = {cells: self.solve(cells)}

    def fitted(self, cells: int, thorough: bool = True) -> GridSolution:
        """As `widened`, with the cells put where the policy goes if failure lies far beyond."""
        tried, self._tried = self._tried, {}
        solution = tried.get(cells) or self.solve(cells)
        for _ in range(_MOST_WIDENINGS):
            if not (tops := solution.crowded(clocks=thorough)):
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
