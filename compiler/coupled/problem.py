"""A system of components on one grid, as a coupled process."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...dsl.diagnostics import TooLargeError
from ...dsl.limits import MAX_KINDS
from ...solvers.coupled.process import (
    BARRED,
    CoupledProcess,
    Coupling,
    JointStep,
    Limit,
    MemberStep,
)
from ..budget import spend
from ..expressions.evaluation import Evaluator
from ..expressions.expr import ONE, TRUE, Expr, linear_form, substitute, total, var
from ..ir.faults import Check
from ..ir.members import kinds
from ..ir.system import System
from ..ir.usage import expressions
from ..lowering.instructions import minimised_measures
from .hidden_kinds import HiddenKind
from .kinds import MemberKind, Positions, Prospect, SeenKind, Widenings
from .separation import LIMIT, Separation, SystemChoice, Term, total_name
from .units import TRUTHS, Unit, shared_account


class Group(NamedTuple):
    """Members that are counted together."""

    kind: MemberKind
    members: np.ndarray  # their indices in their component


@dataclass(frozen=True)
class Outlay:
    """What one option does to members at some positions."""

    step: MemberStep
    charges: np.ndarray  # choices by positions by the kind's measures
    patterns: list[np.ndarray]  # for each of the option's terms
    chances: list[np.ndarray]


class CoupledProblem:
    """With `costs` false it has only what a filter needs. `figures` adds downtime and failures."""

    def __init__(
        self,
        system: System,
        cells: int,
        *,
        costs: bool = True,
        figures: bool = False,
        widenings: Widenings | None = None,
    ) -> None:
        self.system, self.cells, self.widenings = system, cells, dict(widenings or {})
        self.figures = figures
        nodes = max(round(math.log2(cells)) - 1, 1) if costs else 0
        self.separation = separation = Separation(system, nodes, figures)
        self.options = separation.options
        self.groups: list[Group] = []
        every = list(expressions(system)) + [
            c.priority for c in system.components.values() if c.priority
        ]
        numbers = {name: kinds(component, every) for name, component in system.components.items()}
        if (count := sum(int(own.max()) + 1 for own in numbers.values())) > MAX_KINDS:
            raise TooLargeError(
                f"it has {count:,} different kinds of member, and the limit is {MAX_KINDS}"
            )
        for name, component in system.components.items():
            hidden = bool(system.hidden.intersection(component.own))
            for number in range(numbers[name].max() + 1 if costs or hidden else 0):
                members = np.flatnonzero(numbers[name] == number)
                unit = Unit(separation, component, int(members[0]))
                own = {
                    side: times
                    for side, times in self.widenings.items()
                    if side[0] in component.own
                }
                kind = HiddenKind(unit, cells) if hidden else SeenKind(unit, figures, cells, own)
                # To count a pair halves its states, but its kernel is then far slower to apply.
                apart = len(members) == 2 and not hidden
                self.groups += [
                    Group(kind, own) for own in (members[:, None] if apart else [members])
                ]
        self.exact = all(g.kind.exact for g in self.groups) and not any(
            o.probes for o in self.options
        )
        self._minimised = minimised_measures(system)

    @property
    def continuous(self) -> bool:
        """Whether the state of a member that is seen lies on cells."""
        return any(isinstance(kind, SeenKind) and kind.table.axes for kind, _ in self.groups)

    @property
    def discrete(self) -> bool:
        """Whether no state or reading lies on cells, so that only integrals over runs are rough."""
        rough = [kind.open_ended for kind, _ in self.groups if not kind.exact]
        rough += [bool(kind.problem.states.axes) for kind in self.hidden]
        return self.exact or not (self.continuous or any(rough))

    @property
    def singly(self) -> list[Group]:
        return [
            Group(kind, members[i : i + 1])
            for kind, members in self.groups
            for i in range(len(members))
        ]

    @property
    def hidden(self) -> list[HiddenKind]:
        return [group.kind for group in self.groups if isinstance(group.kind, HiddenKind)]

    def outlay(
        self, kind: MemberKind, option: SystemChoice, positions: Positions, onward: bool = True
    ) -> Outlay:
        """Unless it looks `onward`, its moves mean nothing."""
        unit, last = kind.unit, option is self.separation.last or not onward
        prospect = kind.look(unit.actions[option, None], positions, not last)
        shared = [f"cost:{shared_account(m[5:])}" for m in self._minimised if m.startswith("cost:")]
        columns = [kind.column[m] for m in (*self._minimised, *shared)] if shared else []
        costs = np.where(prospect.allowed, prospect.charges[..., columns].sum(2), BARRED)
        moves = prospect.moves
        if last or not prospect.allowed.all():  # such a row must still lead somewhere
            stuck = np.flatnonzero(~prospect.allowed.ravel() | last)
            fill = sparse.csr_array(
                (np.ones(len(stuck)), (stuck, 0 * stuck)), (costs.size, kind.size)
            )
            moves = fill if last else moves + fill
        probes = {probe[-1]: number for number, probe in enumerate(option.probes)}
        shown = [
            _chances(
                kind,
                term,
                kind.look(unit.actions[option, probes[term]], positions, False)
                if term in probes
                else prospect,
            )
            for term in option.terms
        ]
        return Outlay(
            MemberStep(costs, moves), prospect.charges, [p for p, _ in shown], [c for _, c in shown]
        )

    def counts(self, term: Term) -> bool:
        """Whether it bears on the objective."""
        return term.measure in (LIMIT, *self._minimised)

    def limits_choices(self, term: Term) -> bool:
        choices = {component.choice for component in self.system.components.values()}
        return term.measure == LIMIT and any(own.reads & choices for own in term.sums)

    def fixed(self, option: SystemChoice) -> float:
        return sum(option.fixed.get(measure, 0.0) for measure in self._minimised)

    def coupling(self, option: SystemChoice, position: int, outlays: Sequence[Outlay]) -> Coupling:
        term = option.terms[position]
        patterns, chances = (
            [o.patterns[position] for o in outlays],
            [o.chances[position] for o in outlays],
        )
        if term.measure == LIMIT:
            return Coupling(partial(self.price, term), patterns, chances, True, linear_limit(term))
        possible = self._allowed(option, term)
        test = None if possible is TRUE else lambda totals: _at(possible, totals) == 1
        return Coupling(partial(self.price, term), patterns, chances, possible=test)

    def price(self, term: Term, totals: np.ndarray) -> np.ndarray:
        value = _at(term.function, totals)
        if term.measure == LIMIT:
            return np.where(value == 1, 0.0, BARRED)
        if not np.isfinite(value).all():
            named = {total_name(i): column for i, column in enumerate(totals)}
            check = Check(TRUE, (term.function,), term.span, "for some count of members, this cost")
            check.enforce(self.system, Evaluator(named))
        return term.weight * value

    def _allowed(self, option: SystemChoice, term: Term) -> Expr:
        """The limits on those totals of a cost which the choices alone settle."""
        chosen = {n for c in self.system.components.values() for n in (c.choice, c.index)}
        own = {s: var(total_name(i)) for i, s in enumerate(term.sums) if s.reads <= chosen}
        tests = [
            substitute(limit.function, {total_name(i): own[s] for i, s in enumerate(limit.sums)})
            for limit in option.terms
            if limit.measure == LIMIT and own.keys() >= {*limit.sums}
        ]
        return total([TRUE, *tests], "and")

    def outlays(self, option: SystemChoice, groups: Sequence[Group]) -> list[Outlay]:
        """From every state of each group."""
        known = {
            kind: self.outlay(kind, option, kind.states)
            for kind in dict.fromkeys(g.kind for g in groups)
        }
        return [known[group.kind] for group in groups]

    def process(self, groups: Sequence[Group]) -> CoupledProcess:
        def step(option: SystemChoice) -> JointStep:
            outlays = self.outlays(option, groups)
            couplings = [
                self.coupling(option, i, outlays)
                for i, term in enumerate(option.terms)
                if self.counts(term)
            ]
            return JointStep(
                [own.step for own in outlays], couplings, self.fixed(option), option.duration
            )

        return CoupledProcess(
            [len(group.members) for group in groups],
            [group.kind.start for group in groups],
            list(map(step, self.options)),
            self.system.discount_rate,
            self.separation.periods,
            step(self.separation.last) if self.separation.last else None,
            _meter,
        )

    def by_action(self, kind: MemberKind, visits: Sequence[np.ndarray]) -> dict[int, np.ndarray]:
        """From a member's visits in each option to those of each of its own actions."""
        return {
            action: row
            for option, own in zip(self.options, visits, strict=False)
            for action, row in zip(kind.unit.actions[option, None], own, strict=True)
        }


def _at(function: Expr, totals: np.ndarray) -> Any:
    value = Evaluator({total_name(i): column for i, column in enumerate(totals)})(function)
    return np.broadcast_to(1.0 * value, totals.shape[1:])


def linear_limit(term: Term) -> Limit | None:
    """A strict one is taken as the next that is not, if its totals are counts."""
    test = term.function
    if test.op not in ("<", "<=", ">", ">=", "=="):
        return None
    form, sign = dict(linear_form(test.args[0] - test.args[1])), -1 if test.op[0] == ">" else 1
    bound = -sign * form.pop(ONE, 0.0)
    weights = np.array([sign * form.pop(var(total_name(i)), 0.0) for i in range(len(term.sums))])
    counts = all(s.args[0].op in TRUTHS for s in term.sums) and (weights % 1 == 0).all()
    if counts and test.op != "==":
        bound = math.ceil(bound - 1e-9) - 1 if test.op in ("<", ">") else math.floor(bound + 1e-9)
    return None if form else Limit(weights, float(bound), test.op == "==")


def _chances(kind: MemberKind, term: Term, prospect: Prospect) -> tuple[np.ndarray, np.ndarray]:
    """The patterns that any choice can show, and their chances."""
    known = kind.unit.patterns[term]
    patterns, place = np.unique(np.vstack([own for own, _ in known]), axis=0, return_inverse=True)
    chances, first = np.zeros((*prospect.allowed.shape, len(patterns))), 0
    for choice, (own, accounts) in enumerate(known):
        columns = [kind.column[f"cost:{account}"] for account in accounts]
        weights = (
            np.maximum(prospect.charges[choice][:, columns], 0)
            if accounts
            else np.ones((chances.shape[1], 1))
        )
        weights[:, 0] += weights.sum(1) == 0  # where the choice is not allowed
        weights = weights / weights.sum(1, keepdims=True)
        sure = np.abs(weights - np.rint(weights)) < 1e-13
        chances[choice][:, place.ravel()[first : first + len(own)]] = np.where(
            sure, np.rint(weights), weights
        )
        first += len(own)
    return patterns, chances


def _meter(calls: int, entries: float, products: float) -> None:
    spend("sweep", entries, calls)
    spend("product", products)
