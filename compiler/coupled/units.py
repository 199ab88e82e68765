"""One kind of member as a system by itself, which is lowered like any other."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from ...dsl.tree import own_name
from ..binding.dynamics import with_growth_capped
from ..expressions.evaluation import Evaluator
from ..expressions.expr import TRUE, Expr, apply, const, rewriter, substitution, total, var
from ..expressions.names import internal
from ..expressions.operations import COMPARISONS
from ..expressions.rows import full
from ..ir.beliefs import read_to_decide
from ..ir.system import (
    NOT_CHOSEN,
    Action,
    Assign,
    Component,
    Cost,
    OnMembers,
    RunningCost,
    Statement,
    Stop,
    System,
)
from ..ir.usage import Fold, keeping, rewritten, told_apart, with_dynamics
from .separation import Inseparable, Item, Remembered, Separation, Share, SystemChoice, Term

TRUTHS = frozenset({*COMPARISONS, "and", "or", "not"})
_MOST_CASES, _MOST_PATTERNS = 4096, 64


def shared_account(account: str) -> str:
    return f"system {account}"


class Unit:
    """The member at `index`. Its actions are numbered in `actions`, for each option and probe.

    `patterns` holds, for each term and each choice, the patterns and the accounts of their chances.
    """

    def __init__(self, separation: Separation, component: Component, index: int) -> None:
        self.component, self.index, self._separation = component, index, separation
        self.steps = separation.options
        self.options = [*separation.options, *filter(None, [separation.last])]
        self.actions: dict[tuple[SystemChoice, int | None], list[int]] = {}
        self.patterns: dict[Term, list[tuple[np.ndarray, list[str]]]] = {}
        self._made: list[Action] = []
        self._accounts: dict[str, None] = {}
        self.own = substitution({component.index: const(index)})
        given, member = separation.system, with_dynamics(component.member, self.own)
        self._variables = {name: member.variables[name] for name in component.own}
        self.kept = [self.own(e) for e in read_to_decide(given)] if given.rules else []
        for option in self.options:
            self._add(option)
        shares = [
            RunningCost(shared_account(share.account), self.own(share.amount), component.span)
            for share in separation.running
            if share.component == component.name
        ]
        accounts = (*given.accounts, *map(shared_account, given.accounts), *self._accounts)
        self.system = with_growth_capped(
            replace(
                member,
                variables=self._variables,
                running_costs=(*member.running_costs, *shares),
                accounts=accounts,
                actions={action.name: action for action in self._made},
                opening=tuple(self._body(separation.opening, NOT_CHOSEN)),
                objective="discounted" if given.discount_rate else "rate",
                horizon=math.inf,
                hidden=given.hidden.intersection(component.own),
            )
        )

    def as_written(self) -> System:
        """With one action for each of a member's own, under the name that its records would use."""
        actions: dict[str, Action] = {}
        for option in self.steps:
            for action in (self._made[number] for number in self.actions[option, None]):
                name = own_name(action.name.strip())
                actions.setdefault(name, replace(action, name=name))
        return replace(self.system, actions=actions)

    def choices(self, option: SystemChoice) -> tuple[int, ...]:
        return option.action.chooses.get(self.component.name, (NOT_CHOSEN,))

    def places(self, option: SystemChoice, given: np.ndarray) -> np.ndarray:
        """Of the actions that members were given, among those of the option."""
        every = np.arange(NOT_CHOSEN, len(self.component.member.actions))
        offered = self.choices(option)
        return np.searchsorted(offered, every).clip(0, len(offered) - 1)[given.astype(np.intp) + 1]

    def _add(self, option: SystemChoice) -> None:
        span, own = self.component.span, list(self.component.member.actions.values())
        starts = tuple((name, const(variable.start)) for name, variable in self._variables.items())
        # What only serves to be measured must still lead somewhere, and take some time.
        ending = (Assign(TRUE, span, starts), Stop(TRUE, span, const(1)))
        kept = keeping(told_apart(self.kept, self._variables.keys()))
        for probe, items in ((None, option.items), *enumerate(option.probes)):
            numbers = self.actions[option, probe] = []
            for choice in self.choices(option):
                body = tuple(self._body(items, choice))
                body += ending * (probe is not None or option is self._separation.last)
                when = (
                    TRUE
                    if choice == NOT_CHOSEN or self._separation.system.rules
                    else self.own(own[choice].when)
                )
                name = (option.action if choice == NOT_CHOSEN else own[choice]).name
                # Messages name the action, and spaces at its end keep the names apart.
                while any(action.name == name for action in self._made):
                    name += " "
                numbers.append(len(self._made))
                self._made.append(Action(name, (), when & kept, body, span))

    def _body(self, items: Iterable[Item], choice: int) -> Iterator[Statement]:
        component = self.component
        fold = substitution({component.index: const(self.index), component.choice: const(choice)})
        for item in items:
            if isinstance(item, OnMembers):
                yield from rewritten(item.body, fold) if item.component == component.name else ()
            elif isinstance(item, Share):
                if item.component == component.name:
                    yield Cost(
                        TRUE, component.span, shared_account(item.account), fold(item.amount)
                    )
            elif isinstance(item, Term):
                added = [
                    fold(s.args[0]) if s.value.component == component.name else const(0)
                    for s in item.sums
                ]
                yield from self._shown(item, added, fold)
            else:
                yield item

    def _shown(self, term: Term, added: list[Expr], fold: Fold) -> Iterator[Statement]:
        origins = [fold(e.value.expr) if isinstance(e.value, Remembered) else e for e in added]
        added = [e.args[0] if isinstance(e.value, Remembered) else e for e in added]
        columns = [self._values(origin, term) for origin in origins]
        if math.prod(map(len, columns)) > _MOST_PATTERNS:
            raise Inseparable(
                f"a member can add too many different amounts to what line {term.span.line} reads"
            )
        patterns, accounts = np.array(list(product(*columns))), []
        self.patterns.setdefault(term, [])
        number = list(self.patterns).index(term)
        for position, pattern in enumerate(patterns if len(patterns) > 1 else ()):
            tests = [
                (expr if value else ~expr) if expr.op in TRUTHS else apply("==", expr, value)
                for expr, value in zip(added, pattern.tolist(), strict=True)
            ]
            accounts.append(f"pattern {number} {position}")
            self._accounts[accounts[-1]] = None
            yield Cost(TRUE, term.span, accounts[-1], total(tests, "and"))
        self.patterns[term].append((patterns, accounts))

    def _values(self, expr: Expr, term: Term) -> list[float]:
        """All that it can take, and perhaps more."""
        tests: dict[Expr, str] = {}

        def either(part: Expr) -> Expr | None:
            return (
                var(tests.setdefault(part, internal("test", len(tests))))
                if part.op in TRUTHS
                else None
            )

        expr, ranges = rewriter(either)(expr), {}
        for name in sorted(expr.reads):
            variable = self._variables.get(name)
            if variable and not variable.discrete:
                raise Inseparable(
                    f"line {term.span.line} is not linear in a sum of the real `{name}`"
                )
            ranges[name] = (
                range(int(variable.low), int(variable.high) + 1) if variable else range(2)
            )
        if math.prod(map(len, ranges.values())) > _MOST_CASES:
            raise Inseparable(
                f"a member can add too many different amounts to what line {term.span.line} reads"
            )
        cases = np.array(list(product(*ranges.values())), float)
        values = full(1.0 * Evaluator(dict(zip(ranges, cases.T, strict=True)))(expr), len(cases))
        return np.unique(values[np.isfinite(values)]).tolist() or [0.0]
