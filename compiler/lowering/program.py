"""Lowers a system's rules and statements to instructions."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from ..expressions.expr import (
    ONE,
    TRUE,
    ZERO,
    Expr,
    apply,
    choose,
    const,
    substitute,
    substitution,
    var,
)
from ..expressions.names import internal
from ..integrals.during_run import averaged
from ..integrals.expectation import Increment
from ..ir.faults import domain_check, rule_checks, statement_checks
from ..ir.system import (
    ELAPSED,
    Action,
    Assign,
    Cost,
    Draw,
    Parameter,
    Run,
    Statement,
    Stop,
    System,
    Variable,
    targets,
)
from ..ir.usage import can_recover, transient_processes
from ..laws.distribution import Continuous
from .draws import support_check
from .events import RunEvents
from .instructions import (
    DOWNTIME,
    FAILURES,
    OPENING,
    TIME,
    Branch,
    Case,
    Charge,
    End,
    Epoch,
    Instruction,
    Sample,
    Set,
    Verify,
    chain,
)
from .runs import LENGTH, annuity, discounted, elapsed, moments_of
from .substeps import SteppedRunLowering

_WAS_FAILED, _CUT = internal("was failed"), internal("cut")
_WAS_FAILED_IN_RUN = internal("was failed in run")


def position_of(parameter: Parameter) -> str:
    """Which candidate an optimal policy takes: a share of a real range, or a count from `low`."""
    return internal("position", parameter.local)


def argument_of(parameter: Parameter) -> Expr:
    assert parameter.low is not None and parameter.high is not None
    position = var(position_of(parameter))
    if parameter.kind == "real":
        return parameter.low + (parameter.high - parameter.low) * position
    return apply("ceil", parameter.low) + position


@dataclass(frozen=True)
class EntryPoint:
    """What an epoch can start with: the rules, or one action of an optimal policy."""

    first: Instruction
    action: Action | None = None
    allowed: Expr = TRUE


def allowed(action: Action) -> Expr:
    """Whether an optimal policy may take `action` with the candidates in `position_of`."""
    condition = substitute(action.when, {p.local: argument_of(p) for p in action.parameters})
    for parameter in action.parameters:
        assert parameter.low is not None and parameter.high is not None
        least = parameter.low if parameter.kind == "real" else argument_of(parameter)
        condition = condition & apply("<=", least, parameter.high)
    return condition


class Program:
    """`measures` names what to charge beside costs and time; None charges everything."""

    def __init__(self, system: System, measures: Collection[str] | None) -> None:
        self.system = system
        self.measures = measures
        self.transient = transient_processes(system)
        self._epoch = Epoch()
        # Equal endings are lowered once, so actions that end in the same `do` share its kernels.
        self._lowered: dict[Hashable, Instruction] = {}
        self._end = self._sequence(system.at_end, End())

    def wanted(self, measure: str) -> bool:
        return self.measures is None or measure in self.measures

    def entries(self) -> list[EntryPoint]:
        system = self.system
        over = apply(">=", var(ELAPSED), system.horizon) if system.criterion == "total" else ZERO

        new = var(OPENING) if system.opening else ZERO
        opening = Set({OPENING: ZERO}, next=self._sequence(system.opening, self._epoch))

        def before_horizon(first: Instruction) -> Instruction:
            cases = [Case(new, opening), Case(over, self._end), Case(TRUE, first)]
            return Branch(cases, [system.policy_span] * 3)

        if system.rules is None:
            return [
                EntryPoint(
                    before_horizon(self._action(action, map(argument_of, action.parameters))),
                    action,
                    new | over | allowed(action),
                )
                for action in system.actions.values()
            ]
        cases = []
        for rule in system.rules:
            action = system.actions[rule.action]
            pairs = zip(action.parameters, rule.arguments, strict=True)
            fill = substitution({parameter.local: argument for parameter, argument in pairs})
            checks = [Verify(check.mapped(fill)) for check in rule_checks(system, rule, TRUE)]
            cases.append(Case(rule.when, chain(checks, self._action(action, iter(rule.arguments)))))
        return [EntryPoint(before_horizon(Branch(cases, [rule.span for rule in system.rules])))]

    def _action(self, action: Action, arguments: Iterator[Expr]) -> Instruction:
        steps: list[Instruction] = [Set({p.local: next(arguments) for p in action.parameters})]
        if self.wanted(f"action:{action.name}"):
            steps.append(Charge(f"action:{action.name}", ONE, action.span))
        moved: list[frozenset[str]] = [frozenset()]
        for statement in action.body:
            moved.append(
                self.transient if isinstance(statement, Run) else moved[-1] - targets(statement)
            )
        after: Instruction = self._epoch
        for i in reversed(range(len(action.body))):
            key = (action.body[i], moved[i], after)
            if key not in self._lowered:
                self._lowered[key] = self._statement(
                    action.body[i], action.body[i + 1 :], moved[i], after
                )
            after = self._lowered[key]
        return chain(steps, after)

    def _sequence(
        self, body: Sequence[Statement], after: Instruction, in_run: bool = False
    ) -> Instruction:
        """Statements that take no time."""
        for statement in reversed(body):
            after = self._statement(statement, (), (), after, in_run)
        return after

    def _averaged(self, expr: Expr, moved: Collection[str]) -> Expr:
        processes = self.system.processes
        return averaged(
            expr,
            {
                n: Increment(p.law, *map(var, moments_of(n)))
                for n, p in processes.items()
                if n in moved
            },
        )

    def _statement(
        self,
        statement: Statement,
        rest: Sequence[Statement],
        moved: Collection[str],
        after: Instruction,
        in_run: bool = False,
    ) -> Instruction:
        system, when, span = self.system, statement.when, statement.span
        if isinstance(statement, Cost):
            amount = self._averaged(choose(when, statement.amount, ZERO), moved)
            return Charge(f"cost:{statement.account}", amount, span, next=after)
        steps: list[Instruction] = [Verify(check) for check in statement_checks(system, statement)]
        skipped = after
        if isinstance(statement, Run | Stop) and system.criterion == "total":
            over = var(_CUT) & apply(">=", var(ELAPSED), system.horizon)
            after = Branch([Case(over, self._end), Case(TRUE, after)], [span] * 2)

        running = isinstance(statement, Run)
        can_fail = running or (not moved and not system.failed.reads.isdisjoint(targets(statement)))
        if can_fail and self.wanted(FAILURES):
            failed = self._averaged(system.failed, self.transient if running else ())
            name = _WAS_FAILED_IN_RUN if in_run else _WAS_FAILED
            count = choose(var(name), ZERO, failed)
            # Where a run may hold repairs, its failures are those repairs and the net change.
            if in_run:
                count = choose(var(name), ~failed, ZERO)
            elif running and can_recover(system):
                count = failed - var(name)
            steps.append(Set({name: system.failed}))
            after = Charge(FAILURES, count, span, next=after)

        if isinstance(statement, Assign):
            values = {
                name: choose(when, value, var(name) if name in system.variables else ZERO)
                for name, value in statement.values
            }
            return chain([*steps, Set(values)], after)
        if isinstance(statement, Draw):
            body = self._draw(statement, after)
        else:
            body = self._passing_time(statement, rest, after)
        if running:
            skipped = Set(
                {m: ZERO for name in self.transient for m in moments_of(name)}, next=skipped
            )
        return chain(steps, Branch([Case(when, body), Case(TRUE, skipped)], [span] * 2))

    def _draw(self, draw: Draw, after: Instruction) -> Instruction:
        variable = self.system.variables.get(draw.name) or Variable(draw.name, "real", 0.0)
        if isinstance(draw.distribution, Continuous):
            sample = Sample(draw.name, draw.distribution, draw.arguments, draw.span, next=after)
            return (
                Verify(support_check(variable, draw, draw.distribution), next=sample)
                if variable.low > -math.inf
                else sample
            )
        cases = []
        for i, weight in enumerate(draw.arguments):
            check = Verify(domain_check(variable, const(i), TRUE, draw.span))
            cases.append(Case(weight, chain([check, Set({draw.name: const(i)})], after)))
        return Branch(cases, [draw.span] * len(cases), random=True)

    def _passing_time(
        self, statement: Run | Stop, rest: Sequence[Statement], after: Instruction
    ) -> Instruction:
        system, length = self.system, var(LENGTH)
        planned = statement.duration
        if planned.op == "-":
            planned = apply("max", planned, 0)  # the check lets it round to just below zero
        lengths = {LENGTH: planned}
        if system.criterion == "total":
            cut = apply(">", var(ELAPSED) + planned, system.horizon)
            lengths = {
                LENGTH: choose(cut, apply("max", const(system.horizon) - var(ELAPSED), 0), planned),
                _CUT: cut,
            }
        if isinstance(statement, Run):
            events = RunEvents(system, partial(self._sequence, in_run=True))
            run = SteppedRunLowering(system, statement, rest, self.transient, self.wanted, events)
            body = run.lower(after)
        else:
            passed = Set({**elapsed(system, length), **discounted(system, length)}, next=after)
            measures = [TIME, DOWNTIME] if self.wanted(DOWNTIME) else [TIME]
            body = chain(
                [Charge(m, annuity(system, length), statement.span) for m in measures], passed
            )
        return Set(lengths, next=body)
