"""A model on one fixed grid, with access to its matrices."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Literal, cast

import numpy as np

from ...compiler.binding.unrolling import Unrolling
from ...compiler.budget import MOST_WORK
from ...compiler.expressions.evaluation import Evaluator
from ...compiler.expressions.rows import full, subset
from ...compiler.grid.solution import GridSolution
from ...compiler.ir.beliefs import needs_belief
from ...compiler.ir.system import Action, System
from ...compiler.lowering.instructions import required_measures
from ...compiler.lowering.program import argument_of
from ...dsl.diagnostics import CbmError, TooLargeError
from ...solvers.errors import SolverError
from ..accuracy.grids import Grids, check_size, refusal
from ..accuracy.refinement import Refinement
from ..model import Model, system_of
from ..results.policy import public_name
from ..settings import Settings

if TYPE_CHECKING:
    from ...compiler.belief.problem import BeliefProblem
    from ...solvers import POMDP, SMDP


class Compiled:
    """What `compile` returns. Its states are those in which the policy decides."""

    def __init__(self, solution: GridSolution) -> None:
        self._solution = solution
        self._builder = solution.problem.builder

    @property
    def states(self) -> int:
        return self._builder.deciders.size

    @property
    def start(self) -> int:
        node, owners = self._solution.problem.network.start, self._builder.state_of_decider
        return node if owners is None else int(np.searchsorted(owners, node))

    @cached_property
    def labels(self) -> dict[str, np.ndarray]:
        """Each variable's value in each state: for a cell, its centre."""
        values = self._builder.deciders.states(np.arange(self.states))
        names = self._builder.trace.epoch.live
        return {public_name(name): np.array(full(values[name], self.states)) for name in names}

    def solve(self) -> float:
        """The objective of this finite problem. `evaluate` gives the model's, with an error."""
        return self._solution.objective

    def smdp(self) -> SMDP:
        """The problem as one sparse matrix, without its `require` lines."""
        return self._flat

    def pomdp(self) -> POMDP:
        """The problem of an optimal policy with hidden state, as plain matrices."""
        raise CbmError("only an optimal policy with hidden state makes a POMDP")

    @cached_property
    def _flat(self) -> SMDP:
        from ...solvers.factored.flatten import flatten

        try:
            return flatten(self._solution.problem.network)
        except SolverError as error:
            raise TooLargeError(
                f"the problem cannot be written out: {error}; use fewer cells"
            ) from None

    @cached_property
    def choice_labels(self) -> list[str]:
        """The action behind each row of `smdp()`, with its arguments."""
        flat, system = self._flat, self._system
        known = {**self._builder.fixed, **self._builder.deciders.states(flat.state_of)}
        starts = {
            name: np.float64(variable.start)
            for name, variable in self._builder.trace.variables.items()
        }
        values, labels = {**starts, **known}, np.full(flat.choices, "", object)
        for offer in self._builder.offers:
            rows = np.flatnonzero(
                (flat.action_of >= offer.choices.start) & (flat.action_of < offer.choices.stop)
            )
            positions = subset(offer.positions, flat.action_of[rows] - offer.choices.start)
            value = Evaluator({**subset(values, rows), **positions})
            arguments = [value(argument_of(parameter)) for parameter in offer.action.parameters]
            labels[rows] = _calls(offer.action, arguments, len(rows))
        keyed = self._builder.trace.sides.keyed
        for rule in reversed(system.rules or ()):
            rows = np.flatnonzero(full(Evaluator(values)(keyed(rule.when)) == 1, flat.choices))
            arguments = list(map(Evaluator(subset(values, rows)), rule.arguments))
            labels[rows] = _calls(system.actions[rule.action], arguments, len(rows))
        return list(labels)

    @property
    def _system(self) -> System:
        return self._solution.system

    def __repr__(self) -> str:
        return f"<Compiled policy {self._system.policy!r} with {self.states:,} states>"


class CompiledHidden(Compiled):
    """For an optimal policy with hidden state. Its states are those of `pomdp()`."""

    def __init__(self, solution: GridSolution) -> None:
        from .cassandra import plain_pomdp

        super().__init__(solution)
        self._pomdp = plain_pomdp(cast("BeliefProblem", solution.problem))

    def pomdp(self) -> POMDP:
        return self._pomdp

    @property
    def states(self) -> int:
        return self._pomdp.states

    @property
    def start(self) -> int:
        return int(self._pomdp.start.argmax())

    @cached_property
    def labels(self) -> dict[str, np.ndarray]:
        raise CbmError("the states of a POMDP have no labels")

    @cached_property
    def _flat(self) -> SMDP:
        raise CbmError(
            "this policy cannot see the whole state, so use `pomdp()`, or export as pomdp"
        )

    @cached_property
    def choice_labels(self) -> list[str]:
        """Each action of `pomdp()`, with its arguments in the starting state."""
        starts = {name: np.float64(v.start) for name, v in self._builder.trace.variables.items()}
        labels = []
        for offer in self._builder.offers:
            value = Evaluator({**starts, **offer.positions})
            arguments = [value(argument_of(parameter)) for parameter in offer.action.parameters]
            labels += _calls(offer.action, arguments, offer.choices.stop - offer.choices.start)
        return labels


def _calls(action: Action, arguments: list[np.ndarray], count: int) -> list[str]:
    if not arguments:
        return [action.name] * count
    rows = zip(*[full(1.0 * argument, count) for argument in arguments], strict=True)
    return [f"{action.name}({', '.join(f'{value:.6g}' for value in row)})" for row in rows]


def compile(
    model: Model,
    policy: str | None = None,
    *,
    cells: int | None = None,
    scheme: Literal["spread", "midpoint"] = "spread",
) -> Compiled:
    """The policy at its written values on a grid: by default, the one that `evaluate` ends on."""
    if not isinstance(model, Model):
        raise CbmError(f"expected a model from `load` or `parse`, not {type(model).__name__}")
    settings, system = Settings(cells=cells, scheme=scheme), system_of(model, policy)
    with refusal(system):
        system = Unrolling(system).system() if system.components else system
        if needs_belief(system):
            return _on_beliefs(system, settings)
        # It is solved at once, because only a solution shows whether the ranges are wide enough.
        grids = Grids(system, required_measures(system), scheme, settings.tol, lazy=False)
        if cells:
            return Compiled(grids.widened(cells))
        check_size(grids.lowering)
        return Compiled(Refinement(grids).run().solution)


def _on_beliefs(system: System, settings: Settings) -> Compiled:
    from ..accuracy.belief_grids import OptimalGrids

    if not system.optimal:
        raise CbmError(
            f"policy `{system.policy}` reads beliefs, so it has no matrix over states. "
            "Choose an optimal policy, whose problem is a POMDP"
        )
    grids, cells = OptimalGrids(system, (), settings.scheme, settings.tol), settings.cells or 32
    grids.gaps[cells], grids.most_work = settings.gap / 10, MOST_WORK / 5
    return CompiledHidden(grids.widened(cells))
