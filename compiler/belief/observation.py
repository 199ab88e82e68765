"""Rewrites a system with hidden state as one whose states show all that a policy sees.

Its actions are the choices that the policy may make, whatever it believes. A condition on what is
seen becomes a flag, so that no cell can blur it. A reading that only the filter needs lasts until
the next decision and no longer, so that it adds outcomes but no keys.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..expressions.evaluation import evaluate
from ..expressions.expr import (
    FALSE,
    TRUE,
    ZERO,
    Expr,
    apply,
    const,
    rewriter,
    threshold,
    var,
)
from ..expressions.names import internal
from ..expressions.operations import COMPARISONS
from ..ir.beliefs import ESTIMATES, SEEN, read_to_decide, reads_belief, with_decisions
from ..ir.system import (
    Action,
    Assign,
    Cost,
    Parameter,
    Run,
    Statement,
    Stop,
    System,
    Variable,
    targets,
)
from ..ir.usage import keeping, told_apart
from .information import Information

FAILED, DURATION = internal("failed"), internal("duration")


@dataclass(frozen=True)
class Choice:
    """An action that may be taken where `when` holds. The policy picks the `free` parameters."""

    action: Action
    arguments: tuple[tuple[str, Expr], ...]
    free: tuple[Parameter, ...]
    when: Expr


class Observation:
    """`deciding` is the system whose decisions read flags in place of conditions.

    The grid also holds whatever the `kept` expressions read.
    """

    def __init__(self, system: System, kept: Sequence[Expr] = ()) -> None:
        self.system, self._kept = system, kept
        self.information = information = Information(system)
        self.flags: dict[str, Expr] = {}  # each as a condition on the true state
        if not system.failure_hidden and system.failed.reads & system.hidden:
            self.flags[FAILED] = system.failed
        self.deciding = with_decisions(system, rewriter(self._flagged))
        self.readings: list[str] = []  # those that are blank again at each decision
        self._cleared: dict[str, str] = {}  # a flag for each reading that `renew` may clear
        self._lasting: list[str] = []
        for name in information.telling:
            passing = not information.read_before_set(name) and self._may_lapse(name)
            (self.readings if passing else self._lasting).append(name)
        if information.duration_tells and system.criterion != "total":
            self.readings.append(DURATION)

    def _flagged(self, expr: Expr) -> Expr | None:
        system = self.system
        if expr.op == SEEN:
            return var(FAILED)
        if expr.op in ESTIMATES:
            return expr
        if FAILED in self.flags and expr in (system.failed, ~system.failed):
            return var(FAILED) if expr is system.failed else ~var(FAILED)
        seen = expr.reads <= system.variables.keys() - system.hidden
        if expr.op not in COMPARISONS or not seen or threshold(expr):
            return None
        if all(system.variables[name].discrete for name in expr.reads):
            return None
        self.flags[name := internal("flag", len(self.flags))] = expr
        return var(name)

    def _may_lapse(self, name: str) -> bool:
        """Whether the value left by an earlier action never changes what can be told."""
        information, start = self.information, const(self.system.variables[name].start)
        doubtful = information.doubtful_writes(name)
        if all(information.sets_afresh(statement, name) for statement in doubtful):
            return True
        writes = [s for s in self.system.statements if name in targets(s)]
        if not all(information.sets_afresh(s, name) or _sets(s, name, start) for s in writes):
            return False
        flag = self._cleared[name] = internal("cleared", name)
        self.flags[flag] = apply("==", var(name), start)
        return True

    def controlled(self, choices: Sequence[Choice]) -> System:
        """With an optimal policy among the choices, and nothing marked as hidden."""
        system, variables = self.system, dict(self.system.variables)
        starts = {name: variable.start for name, variable in variables.items()}
        for name, condition in self.flags.items():
            variables[name] = Variable(name, "bool", float(evaluate(condition, starts) == 1), 0, 1)
        if DURATION in self.readings:
            variables[DURATION] = Variable(DURATION, "clock", 0.0)
        blank = tuple((name, const(variables[name].start)) for name in self.readings)
        kept = keeping(self._needed())
        actions = {}
        for index, choice in enumerate(choices):
            first = Assign(TRUE, system.policy_span, (*blank, *choice.arguments))
            actions[str(index)] = replace(
                choice.action,
                parameters=choice.free,
                when=choice.when & kept,
                body=(first, *self._observed(self._trusting_failure(choice.action.body))),
            )
        return replace(
            system,
            variables=variables,
            actions=actions,
            rules=None,
            shocks=tuple(replace(s, body=tuple(self._marked(s.body))) for s in system.shocks),
            opening=system.opening and tuple(self._observed(system.opening)),
            hidden=frozenset(),
        )

    def _needed(self) -> Iterator[Expr]:
        """What the grid must tell apart at a decision, though no action may read it."""
        system = self.system
        yield from map(var, (*self.flags, *self.readings))
        for name in self._lasting:
            # How far wear went past failure is told apart only if that can matter.
            if name not in system.failed.reads or self.information.matters_past_failure():
                yield var(name)
        decided = (*read_to_decide(self.deciding), *self._kept)
        yield from told_apart(decided, {*system.variables, *self.flags})

    def _trusting_failure(self, body: Sequence[Statement]) -> Iterator[Statement]:
        """Until anything moves, `failed` is what was seen, whichever side a cell's centre is on."""
        failed, holds = self.system.failed, FAILED in self.flags
        seen = rewriter({failed: var(FAILED)}.get)
        for statement in body:
            if holds and isinstance(statement, Cost):
                statement = replace(statement, amount=seen(statement.amount))
            yield replace(statement, when=seen(statement.when)) if holds else statement
            holds &= not isinstance(statement, Run) and failed.reads.isdisjoint(targets(statement))

    def _observed(self, body: Iterator[Statement] | Sequence[Statement]) -> Iterator[Statement]:
        span = self.system.policy_span
        for statement in self._marked(list(body)):
            if isinstance(statement, Stop) and DURATION in self.readings:
                longer = var(DURATION) + statement.duration
                yield Assign(statement.when, statement.span, ((DURATION, longer),))
            yield statement
        marks = self._cleared.values()
        if flags := [(name, test) for name, test in self.flags.items() if name not in marks]:
            yield Assign(TRUE, span, tuple(flags))

    def _marked(self, body: Sequence[Statement]) -> Iterator[Statement]:
        for statement in body:
            marks = [
                (flag, FALSE if self.information.sets_afresh(statement, name) else TRUE)
                for name, flag in self._cleared.items()
                if name in targets(statement)
            ]
            if marks:
                yield Assign(statement.when, statement.span, tuple(marks))
            yield statement

    @property
    def actions(self) -> list[Action]:
        """The action behind each of `choices`."""
        system = self.deciding
        return [system.actions[n] for n in [r.action for r in system.rules or ()] or system.actions]

    def seen(self, states: Mapping[str, Any]) -> dict[str, Any]:
        """What a policy sees of true states."""
        shown = {n: x for n, x in states.items() if n not in self.system.hidden}
        return shown | {name: 1.0 * evaluate(test, states) for name, test in self.flags.items()}

    def choices(self, spans: Mapping[tuple[int, str], tuple[float, float]]) -> list[Choice]:
        """One for each rule or action. `spans` bound the arguments that read beliefs."""
        system = self.deciding
        if system.rules is None:
            return [self._open_choice(action) for action in system.actions.values()]
        found, reached = [], TRUE
        for index, rule in enumerate(system.rules):
            action, given, free = system.actions[rule.action], {}, []
            for parameter, argument in zip(action.parameters, rule.arguments, strict=True):
                if reads_belief(argument):
                    low, high = map(const, spans[index, parameter.name])
                    free.append(replace(parameter, low=low, high=high))
                else:
                    given[parameter.local] = argument
            when = reached & possible(rule.when)
            found.append(Choice(action, tuple(given.items()), tuple(free), when))
            reached &= possible(rule.when, holds=False)
        return found

    def _open_choice(self, action: Action) -> Choice:
        for parameter in action.parameters:
            if reads_belief(parameter.low or ZERO, parameter.high or ZERO):
                raise self.system.source.error(
                    action.span,
                    f"an optimal policy chooses `{parameter.name}`, whose range reads a belief",
                    "give it a fixed range, and put the limit in the action's `when`",
                )
        return Choice(action, (), action.parameters, possible(action.when))


def possible(condition: Expr, holds: bool = True) -> Expr:
    """Where some belief may make the condition hold, or fail."""
    if not reads_belief(condition):
        return condition if holds else ~condition
    if condition.op == "not":
        return possible(condition.args[0], not holds)
    if condition.op not in ("and", "or"):
        return TRUE
    first, second = (possible(part, holds) for part in condition.args)
    return first & second if (condition.op == "and") == holds else first | second


def _sets(statement: Statement, name: str, value: Expr) -> bool:
    return isinstance(statement, Assign) and dict(statement.values)[name] is value
