"""Everything that can be found wrong with a model short of solving it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ...dsl import diagnose, parse
from ...dsl.diagnostics import Diagnostic, ModelError, Source, TooLargeError
from ...dsl.tree import Value
from ..model import Model, system_of

if TYPE_CHECKING:
    from ...compiler.ir.system import System

_CELLS = 8
_MOST_WORK = 2.0  # for a policy for components


def check(source: Source, overrides: Mapping[str, Value] | None = None) -> list[Diagnostic]:
    """Faults in the text; if it has no errors, also those that show only with values put in."""
    try:
        checked = parse(source)
    except ModelError:
        return diagnose(source)  # the warnings too

    try:
        found = _inspect(Model(checked).override(overrides or {}))
    except ModelError as error:
        found = list(error.diagnostics)
    # Policies that share an action report its faults alike.
    return list(dict.fromkeys([*checked.warnings, *found]))


def _inspect(model: Model) -> list[Diagnostic]:
    """Lays each policy out on a coarse grid, which meets the states that it can reach."""
    from ...compiler.grid.problem import Lowering
    from ...compiler.ir.beliefs import needs_belief

    found: list[Diagnostic] = []
    for policy in model.policies:
        try:
            system = system_of(model, policy)
            if system.components:
                _inspect_components(system)
            elif needs_belief(system):
                _inspect_beliefs(system)
            else:
                Lowering(system, (), midpoint=False).on_grid(_CELLS)
        except ModelError as error:
            found += error.diagnostics
        except TooLargeError as error:
            message = f"policy `{policy}` is too large to check state by state: {error}"
            span = model._checked.policies[policy].span
            hint = "`--method simulate` needs no grid"
            found.append(model._checked.source.diagnostic(span, message, hint, "warning"))
    return found


def _inspect_components(system: System) -> None:
    """Rules are followed for a while. For an optimal policy, each member is laid out."""
    from ...compiler.budget import WorkBudget
    from ...compiler.coupled.problem import CoupledProblem
    from ...compiler.coupled.separation import Inseparable
    from ...compiler.grid.problem import Lowering
    from ...simulator.rollouts import rollout
    from ..accuracy.grids import written_out
    from ..accuracy.sampling import rules_of

    with WorkBudget(_MOST_WORK):
        if not system.optimal:
            rollout(system, rules_of(system), 0, 0)
            return
        try:
            CoupledProblem(system, _CELLS)
        except Inseparable as cause:
            with written_out(system, str(cause)) as unrolling:
                if (whole := unrolling.system()).hidden:
                    _inspect_beliefs(whole)
                else:
                    Lowering(whole, (), midpoint=False).on_grid(_CELLS)


def _inspect_beliefs(system: System) -> None:
    """Where rules on beliefs lead shows only by following them."""
    from ..accuracy.belief_grids import OptimalGrids, RuleGrids

    if system.optimal:
        OptimalGrids(system, (), "spread", 1e-2).problem(_CELLS)
    else:
        RuleGrids(system, (), "spread", 1e-2).solve(_CELLS)
