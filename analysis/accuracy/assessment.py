"""One policy's figures at given decisions, computed on a grid."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from ...compiler.ir.increments import unsteady_laws
from ...compiler.ir.system import System
from ...compiler.lowering.instructions import FAILURES, required_measures
from ...dsl.diagnostics import TooLargeError
from ...dsl.tree import Value
from ..model import Model, system_of
from ..progress import Progress
from ..results.provenance import provenance
from ..results.result import Constraint, Result
from ..settings import Settings
from .estimate import Estimate, margin_scale, relative_margin, sides
from .marginals import marginals
from .refinement import (
    FAILURE_TOLERANCE,
    FIRST_CELLS,
    OBJECTIVE,
    Grids,
    Refined,
    Report,
    check_size,
    figures_of,
    margin_of,
    objective_size,
    refusal,
)

_FINEST_MIDPOINT = 4096


def estimate(system: System, cells: int, scheme: str = "spread", fixed: bool = False) -> Estimate:
    """A figure from one grid, without an error. A `fixed` grid is the one of `--cells`."""
    with refusal(system):
        grids = Grids(system, required_measures(system), scheme, Settings().tol)
        solution = (
            grids.widened(cells)
            if fixed or scheme == "midpoint"
            else grids.fitted(cells, thorough=False)
        )
    margins = [relative_margin(r, solution.figures) for r in system.requirements]
    exact = not grids.lowering.approximate
    return Estimate(solution.objective, margins, solution.problem.states.size, exact)


def refuse_if_too_large(system: System, settings: Settings) -> None:
    """Raises at once what `assess` would raise at the end of a search."""
    if settings.method == "grid" and not settings.cells:
        with refusal(system):
            check_size(Grids(system, (), settings.scheme, settings.tol).lowering)


def assess(
    model: Model,
    policy: str | None,
    settings: Settings,
    decisions: Mapping[str, Value] | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    system = system_of(model, policy, decisions)

    def report(cells: int) -> None:
        if progress:
            progress(Progress(stage=f"solving on {cells:,} cells"))

    with refusal(system):
        grids = Grids(system, None, settings.scheme, settings.tol, report)
        if settings.cells or settings.scheme == "midpoint":
            found = _on_chosen_grid(grids, settings, report)
        else:
            check_size(grids.lowering)
            found = grids.refine()
    figures, solution = found.figures, found.solution
    constraints = list(_constraints(system, found))
    optimal = None
    if system.optimal:
        from .regions import describe

        optimal = describe(solution)
    failures = figures[FAILURES] if figures[FAILURES] > 0 else solution.figures[FAILURES]
    return Result(
        objective=figures[OBJECTIVE],
        error=found.errors[OBJECTIVE],
        converged=bool(found.converged),
        costs={a: system.objective_scale * figures[f"rate:{a}"] for a in system.accounts},
        availability=min(max(figures["availability"], 0.0), 1.0),
        frequencies={a: max(figures[f"frequency:{a}"], 0.0) for a in system.actions},
        mean_time_between_failures=1 / failures if failures > 1e-300 else None,
        constraints=constraints,
        warnings=[*_warnings(grids, found, settings, constraints), *_idle_overrides(model, system)],
        model=provenance(model, settings),
        policy=system.policy,
        criterion=system.criterion,
        decisions={name: tunable.value for name, tunable in system.tunables.items()},
        feasible=all(constraint.satisfied for constraint in constraints),
        method="grid",
        states=solution.problem.states.size,
        cells=found.cells if grids.lowering.approximate else None,
        distribution=marginals(solution),
        optimal=optimal,
    )


def _on_chosen_grid(grids: Grids, settings: Settings, report: Report) -> Refined:
    """The figures of the user's own grid or scheme. A refined answer gives their errors."""
    system, cells = grids.system, settings.cells or 4 * FIRST_CELLS
    solution = grids.widened(cells)
    check = Grids(system, None, "spread", settings.tol / (1 if settings.cells else 3), report)
    try:
        check_size(check.lowering)
        truth = check.refine(least_cells=min(cells // 4, 2048))
    except TooLargeError:
        truth = check.refine(first=max(cells // 4, 2), most_cells=max(cells, 8))
    while True:
        figures = figures_of(solution)
        errors = {n: abs(figures[n] - truth.figures[n]) + truth.errors[n] for n in figures}
        close = errors[OBJECTIVE] <= settings.tol * objective_size(system, figures)
        found = Refined(solution, figures, errors, close or bool(settings.cells))
        if found.converged:
            return found
        try:
            if cells >= _FINEST_MIDPOINT:
                raise TooLargeError("the midpoint scheme is not refined further")
            solution = grids.solve(cells := 2 * cells)
        except TooLargeError as error:
            return replace(found, limit=str(error))


def _constraints(system: System, found: Refined) -> Iterator[Constraint]:
    for index, requirement in enumerate(system.requirements):
        left, right, margin = sides(requirement, found.figures)
        # The linear programme meets a binding requirement only to its own tolerance.
        slack = (1e-6 if system.optimal else 1e-10) * margin_scale(requirement, left, right)
        yield Constraint(
            text=requirement.text,
            value=left,
            bound=right,
            error=found.errors[margin_of(index)],
            margin=margin,
            satisfied=margin >= -slack,
        )


def _warnings(
    grids: Grids, found: Refined, settings: Settings, constraints: list[Constraint]
) -> Iterator[str]:
    size = objective_size(grids.system, found.figures) or 1.0
    share = found.errors[OBJECTIVE] / size
    if not found.converged and found.limit:
        yield (
            f"The error is {share:.2g} of the objective and the tolerance {settings.tol:g}, "
            f"but refinement had to stop: {found.limit}."
        )
    elif settings.cells and share > settings.tol:
        yield f"On this fixed grid the error is {share:.2g} of the objective, above the tolerance."
    for (name, side), mass in (grids.leaks(found.solution) or grids.leaking).items():
        if mass < 0.01 * settings.tol and 2 * grids.drift <= settings.tol * size:
            continue  # the first grid held it, and this one all but does
        effect = (
            "The objective still moves as the range widens, so it may be far out, or unbounded."
            if 2 * grids.drift > settings.tol * size
            else "Widening the range no longer moves the objective."
        )
        where = "above" if side > 0 else "below"
        yield f"In {100 * mass:.3g}% of decisions `{name}` lies {where} the grid's range. {effect}"
    if not settings.cells and (error := found.errors["availability"]) > 5 * settings.tol:
        yield f"The availability is known only to about {error:.1g}. A lower tolerance refines it."
    for name in unsteady_laws(grids.system):
        yield (
            f"The mean and variance of `{name}` do not grow in proportion, as its law needs. Each "
            "run has the stated moments, but the answer depends on how time is cut into runs."
        )
    failures, error = found.figures[FAILURES], found.errors[FAILURES]
    if not settings.cells and failures > 0 and error > 5 * FAILURE_TOLERANCE * failures:
        known = f"only to about {error / failures:.0%}" if error < failures else "only very roughly"
        yield f"The mean time between failures is known {known}. A lower tolerance refines it."
    for constraint in constraints:
        if grids.system.optimal and not constraint.satisfied:
            yield (
                f"No policy meets every requirement. The closest, shown here, misses "
                f"`{constraint.text}` by {-constraint.margin:.3g}, with {constraint.value:.6g} "
                f"against {constraint.bound:.6g}."
            )


def _idle_overrides(model: Model, system: System) -> Iterator[str]:
    for name in model.overrides:
        if name not in system.params and name not in system.tunables:
            yield f"`{name}` has no effect: it belongs to a policy other than `{system.policy}`."
