"""Splits a system of components into single units, and the terms that couple them.

That can be done where the system has no state of its own, and its runs have fixed lengths. Each
member is then a system by itself, with an action for each of its choices in each of the system's
actions. A cost that is linear in the members falls to them. For any other, each member is charged
the chance that it adds each pattern to the totals, in accounts of their own.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ...dsl.diagnostics import Span
from ..expressions.aggregates import SUM, aggregates_in, with_aggregates
from ..expressions.expr import (
    FALSE,
    TRUE,
    ZERO,
    Expr,
    apply,
    const,
    linear_form,
    node,
    rewriter,
    substitution,
    var,
)
from ..expressions.names import internal
from ..ir.beliefs import as_if_seen, read_to_decide, reads_belief
from ..ir.serving import as_sums, conjuncts
from ..ir.system import (
    ELAPSED,
    Action,
    Assign,
    Cost,
    Draw,
    OnMembers,
    Run,
    Statement,
    Stop,
    System,
    targets,
)
from ..ir.usage import dynamics, expressions, operands, rewritten
from ..lowering.instructions import DOWNTIME, FAILURES

LIMIT = "limit"  # the measure of a term that bars choices
_MOST_OPTIONS = 24


class Inseparable(Exception):
    """Its text says why, as a clause."""


def total_name(position: int) -> str:
    return internal("total", position)


@dataclass(frozen=True, eq=False)
class Term:
    """A cost or a limit that reads sums over members."""

    measure: str  # `cost:<account>`, DOWNTIME, FAILURES or LIMIT
    function: Expr  # of the totals, by `total_name`
    sums: tuple[Expr, ...]  # the aggregate behind each total
    weight: float
    span: Span


class Share(NamedTuple):
    """What each member of a component pays of the system's cost."""

    component: str
    account: str
    amount: Expr


# What a member goes through. A Term is the moment at which it shows its pattern.
Item = OnMembers | Run | Stop | Term | Share


@dataclass(eq=False)
class SystemChoice:
    """An action of the system with its arguments, as the members see it."""

    action: Action
    arguments: tuple[float, ...]
    items: list[Item] = field(default_factory=list)
    # Each ends part way through a run, at the moment for which its term is charged.
    probes: list[list[Item]] = field(default_factory=list)
    fixed: dict[str, float] = field(default_factory=dict)  # by measure
    duration: float = 0.0
    when: Expr = TRUE  # with its arguments filled in

    @property
    def guarded(self) -> Action:
        return replace(self.action, when=self.when)

    @property
    def terms(self) -> list[Term]:
        items = (*self.items, *[probe[-1] for probe in self.probes])
        return [item for item in items if isinstance(item, Term)]


class Separation:
    """`nodes` is the number of moments at which a running cost of moving members is taken.

    With none, only the members' own dynamics are kept. `figures` adds downtime and failures.
    """

    def __init__(self, system: System, nodes: int, figures: bool = False) -> None:
        self.system, self._nodes, self._figures = system, nodes, figures
        self._refuse_shared_state()
        self.running: list[Share] = []
        self._rates: list[tuple[str, Expr, Span]] = []
        for cost in system.running_costs if nodes else ():
            self._rates += [
                (f"cost:{cost.account}", rest, cost.span)
                for rest in self._shared(cost.account, cost.rate, self.running)
            ]
        if nodes and (figures or system.objective == "availability"):
            self._rates.append((DOWNTIME, as_sums(system, system.failed), system.policy_span))
        self.options = [
            o for a, given in self._calls() if (o := self._option(a, given)) is not None
        ]
        ending = Action("", (), TRUE, system.at_end, system.policy_span)
        self.last = self._option(ending, ()) if system.at_end and nodes else None
        self.opening = [s for s in system.opening if isinstance(s, OnMembers)]
        self.periods = self._periods() if nodes else None

    def _refuse_shared_state(self) -> None:
        system = self.system
        members = [
            e
            for c in system.components.values()
            for e in expressions(replace(c.member, actions={}))
        ]
        members += [e for s in system.statements if isinstance(s, OnMembers) for e in operands(s)]
        read = frozenset().union(
            *[e.reads for e in (expressions(system) if self._nodes else members)]
        )
        if shared := [name for name in system.variables if name in read]:
            raise Inseparable(f"the system has a state of its own, `{shared[0]}`")
        if any(
            self._nodes or isinstance(s, OnMembers) for shock in system.shocks for s in shock.body
        ):
            raise Inseparable(f"the system has a shock of its own, `{system.shocks[0].name}`")
        shown = {
            c.member.failed: ZERO for c in system.components.values() if not c.member.failure_hidden
        }
        unseen = rewriter(shown.get)
        if not system.failure_hidden and unseen(system.failed).reads & system.hidden:
            raise Inseparable(
                "the system's failure is seen and its members' are not, so what is known of one "
                "member depends on the others"
            )
        own = [s for s in system.statements if not isinstance(s, OnMembers | Cost)]
        told = [e for s in own for e in operands(s)] + list(
            dynamics(replace(system, running_costs=(), failed=FALSE))
        )
        if any(unseen(expr).reads & system.hidden for expr in told):
            raise Inseparable("the system itself shows something of what is hidden in its members")
        if self._nodes and reads_belief(*read_to_decide(system)):
            raise Inseparable("a `when` reads a belief")

    def _calls(self) -> Iterator[tuple[Action, tuple[float, ...]]]:
        system = self.system
        calls: dict[tuple[str, tuple[float, ...]], None] = {}
        for rule in system.rules or ():
            if not all(argument.constant for argument in rule.arguments):
                raise Inseparable(f"the arguments of `{rule.action}` follow the state")
            calls[rule.action, tuple(argument.value for argument in rule.arguments)] = None
        for action in system.actions.values() if system.optimal else ():
            ranges = []
            for p in action.parameters:
                if p.kind == "real" or not (
                    p.low and p.high and p.low.constant and p.high.constant
                ):
                    raise Inseparable(
                        f"`{p.name}` of `{action.name}` is not one of a few fixed values"
                    )
                ranges.append(range(math.ceil(p.low.value), math.floor(p.high.value) + 1))
            if len(calls) + math.prod(map(len, ranges)) > _MOST_OPTIONS:
                raise Inseparable(f"the system has over {_MOST_OPTIONS} choices of its own")
            calls |= {(action.name, tuple(map(float, given))): None for given in product(*ranges)}
        return ((system.actions[name], given) for name, given in calls)

    def _periods(self) -> int | None:
        system, durations = self.system, [option.duration for option in self.options]
        if not durations:
            raise Inseparable("no action is ever allowed")
        if min(durations) <= 0:
            name = self.options[durations.index(min(durations))].action.name
            raise Inseparable(f"`{name}` takes no time")
        if system.criterion != "total":
            return None
        periods = system.horizon / durations[0]
        if (
            np.ptp(durations) > 1e-12 * durations[0]
            or abs(periods - round(periods)) > 1e-9 * periods
        ):
            raise Inseparable("its actions do not all divide the horizon into the same periods")
        return round(periods)

    def _option(self, action: Action, arguments: tuple[float, ...]) -> SystemChoice | None:
        option = SystemChoice(action, arguments)
        # No action crosses the horizon, which is all that ELAPSED is read for.
        known = {ELAPSED: ZERO} | {
            p.local: const(x) for p, x in zip(action.parameters, arguments, strict=True)
        }
        when = option.when = as_sums(self.system, as_if_seen(substitution(known)(action.when)))
        if when is FALSE:
            return None
        for condition in conjuncts(when) if self._nodes and self.system.optimal else ():
            option.items.append(self._term(LIMIT, condition, 1.0, action.span))
        for written in action.body:
            for statement in rewritten([written], substitution(known)):
                if isinstance(statement, Assign | Draw) and not isinstance(statement, OnMembers):
                    known = {n: x for n, x in known.items() if n not in targets(statement)}
                    values = (
                        statement.values
                        if isinstance(statement, Assign) and statement.when is TRUE
                        else ()
                    )
                    known |= {name: value for name, value in values if value.constant}
                else:
                    self._add(option, statement)
        return option

    def _add(self, option: SystemChoice, statement: Statement) -> None:
        system, rate, line = self.system, self.system.discount_rate, statement.span.line
        weight = math.exp(-rate * option.duration)
        if isinstance(statement, Cost):
            if self._nodes:
                self._charge(option, statement, weight)
            return
        if isinstance(statement, OnMembers):
            component = system.components[statement.component]
            known = {*component.columns, component.choice}
            for inner in statement.body:
                if not all(expr.reads <= known for expr in operands(inner)):
                    raise Inseparable(
                        f"what the members do on line {line} depends on the others, or on chance"
                    )
                known |= targets(inner)
            self._moving(option, statement, weight)
            return
        assert isinstance(statement, Run | Stop)
        if isinstance(statement, Stop) and not self._nodes:
            return
        fixed = (
            statement.when is TRUE and statement.duration.constant and statement.duration.value >= 0
        )
        if not fixed or (isinstance(statement, Run) and statement.until is not FALSE):
            raise Inseparable(f"the time that line {line} takes is not fixed")
        length = statement.duration.value
        discounted = weight * (-math.expm1(-rate * length) / rate if rate else length)
        if isinstance(statement, Stop):
            option.fixed[DOWNTIME] = option.fixed.get(DOWNTIME, 0.0) + discounted
            option.items.append(statement)
        else:
            self._running(option, statement, discounted)
            self._moving(option, statement, weight * math.exp(-rate * length))
        option.duration += length

    def _charge(self, option: SystemChoice, cost: Cost, weight: float) -> None:
        shares: list[Share] = []
        amount = cost.amount if cost.when is TRUE else apply("if", cost.when, cost.amount, ZERO)
        for rest in self._shared(cost.account, amount, shares):
            self._couple(option, f"cost:{cost.account}", rest, weight, cost.span)
        option.items += shares

    def _shared(self, account: str, amount: Expr, shares: list[Share]) -> Iterator[Expr]:
        """Adds the linear parts to `shares`, and gives the others."""
        for part, factor in linear_form(as_sums(self.system, amount)).items():
            if part.op == SUM and self._is_plain(part):
                shares.append(Share(part.value.component, account, part.args[0] * factor))
            else:
                yield part * factor

    def _is_plain(self, total: Expr) -> bool:
        component = self.system.components[total.value.component]
        own = total.reads <= {*component.columns, component.choice}
        return total.op == SUM and own and not any(aggregates_in(*total.args))

    def _term(self, measure: str, expr: Expr, weight: float, span: Span) -> Term:
        sums = tuple(aggregates_in(expr))
        function = with_aggregates(lambda total: var(total_name(sums.index(total))))(expr)
        if not all(map(self._is_plain, sums)) or len(function.reads) != len(sums) or not sums:
            raise Inseparable(f"line {span.line} reads more than sums over members")
        return Term(measure, function, sums, weight, span)

    def _couple(
        self, option: SystemChoice, measure: str, expr: Expr, weight: float, span: Span
    ) -> None:
        if expr.constant:
            option.fixed[measure] = option.fixed.get(measure, 0.0) + weight * expr.value
        else:
            option.items.append(self._term(measure, expr, weight, span))

    def _running(self, option: SystemChoice, run: Run, weight: float) -> None:
        """Gauss's rule, where what a rate reads can move."""
        rate, length = self.system.discount_rate, run.duration.value
        moving = [own for own in self._rates if own[1].reads & self.system.members_moving]
        for measure, expr, span in self._rates:
            if (measure, expr, span) not in moving:
                self._couple(option, measure, expr, weight, span)
        before = [item for item in option.items if isinstance(item, OnMembers | Run)]
        for place, share in zip(*np.polynomial.legendre.leggauss(max(self._nodes, 1)), strict=True):
            time = float(length * (1 + place) / 2)
            own = float(length * share / 2 * math.exp(-rate * (option.duration + time)))
            shorter = replace(run, duration=const(time))
            option.probes += [
                [*before, shorter, self._term(m, e, own, span)] for m, e, span in moving
            ]

    def _moving(self, option: SystemChoice, statement: OnMembers | Run, weight: float) -> None:
        """Adds a statement, and counts the failures that it brings."""
        system = self.system
        changed = system.members_moving if isinstance(statement, Run) else targets(statement)
        if not (self._figures and system.failed.reads & changed):
            option.items.append(statement)
            return
        after = self._term(FAILURES, as_sums(system, system.failed), weight, statement.span)
        earlier = []
        for position, total in enumerate(after.sums):
            name = internal("before", position)
            saved = Assign(TRUE, statement.span, ((name, total.args[0]),))
            option.items.append(
                OnMembers(TRUE, statement.span, (), total.value.component, (saved,))
            )
            earlier.append(
                total.value.over(SUM, node("as", (var(name),), Remembered(total.args[0])))
            )
        shift = substitution(
            {total_name(i): var(total_name(i + len(earlier))) for i in range(len(earlier))}
        )
        function = after.function & ~shift(after.function)
        option.items += [statement, replace(after, function=function, sums=(*after.sums, *earlier))]


@dataclass(frozen=True)
class Remembered:
    """Marks a name that holds an earlier value of `expr`, and so takes the values that it can."""

    expr: Expr
