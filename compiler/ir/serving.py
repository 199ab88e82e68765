"""Gives each member its action, within the `when` of the system's action.

A policy for components returns the members' choices as further arguments, after those of the
system's action, component by component.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...dsl.tree import own_name
from ..budget import spend
from ..expressions.aggregates import ONE_MEMBER, SUM, aggregates_in, is_aggregate, with_aggregates
from ..expressions.evaluation import Evaluator
from ..expressions.expr import TRUE, ZERO, Expr, apply, choose, rewriter, var
from ..expressions.names import internal
from .faults import Check, fault, state_at
from .rules import most_parameters, rule_chooser, some_states, state_count
from .system import NOT_CHOSEN, Action, Component, System

States = Mapping[str, Any]


def conjuncts(condition: Expr) -> list[Expr]:
    if condition.op != "and":
        return [condition] * (condition is not TRUE)
    return [part for arg in condition.args for part in conjuncts(arg)]


def as_sums(system: System, expr: Expr) -> Expr:
    """With one member's value, and comparisons of the least or greatest, written as sums."""

    def summed(part: Expr) -> Expr | None:
        if part.op == ONE_MEMBER:
            return picked(part, rewrite(part.args[0]))
        if part.op not in ("<", "<=", ">", ">=", "==", "!="):
            return None
        for side, other in (part.args, part.args[::-1]):
            if not is_aggregate(side) or side.op == SUM or not other.constant:
                continue
            test = apply(part.op, *[side.args[0] if arg is side else arg for arg in part.args])
            if side.op == ONE_MEMBER:
                return apply(">=", picked(side, test), 1)
            if part.op not in ("==", "!="):
                some = (side.op[:3] == "max") == ((part.op[0] == ">") == (side is part.args[0]))
                count = side.value.over(SUM, test if some else ~test)
                return apply(">=", count, 1) if some else apply("<=", count, 0)
        return None

    def picked(one: Expr, value: Expr) -> Expr:
        index = var(system.components[one.value.component].index)
        return one.value.over(SUM, choose(apply("==", index, one.args[1]), value, ZERO))

    rewrite = rewriter(summed)
    return rewrite(expr)


def choice_columns(system: System) -> Iterator[tuple[Component, slice]]:
    """Where each component's choices lie among the arguments."""
    first = most_parameters(system)
    for component in system.components.values():
        yield component, slice(first, first := first + component.size)


def as_arguments(system: System, arguments: np.ndarray, choices: States) -> np.ndarray:
    """`choices` holds members by states, under each component's `choice`."""
    found = np.full((most_parameters(system) + system.members, len(arguments)), 1.0 * NOT_CHOSEN)
    found[: arguments.shape[1]] = arguments.T
    for component, own in choice_columns(system):
        found[own] = choices.get(component.choice, NOT_CHOSEN)
    return found.T


class Limits:
    """The parts of an action's `when` that read what the members are given."""

    def __init__(self, system: System, action: Action) -> None:
        self._system = system
        choices = {component.choice for component in system.components.values()}
        self.conditions = [c for c in conjuncts(as_sums(system, action.when)) if c.reads & choices]
        self._sums = [a for a in aggregates_in(*self.conditions) if a.reads & choices]
        for total in self._sums:
            nested = any(a.reads & choices for a in aggregates_in(*total.args))
            if total.op != SUM or nested:
                raise system.source.error(
                    action.span,
                    f"the `when` of `{action.name}` can read the members' actions only in "
                    "`count`, `any`, `all` or `sum`, with none of them inside another",
                )
        self._names = {total: internal("total", at) for at, total in enumerate(self._sums)}
        named = with_aggregates(lambda a: var(self._names[a]) if a in self._names else a)
        self._tests = list(map(named, self.conditions))

    def serve(
        self, states: States, wanted: States, fallback: States, priority: States
    ) -> dict[str, np.ndarray]:
        """Each member in turn gets what is wanted, unless that would break a condition.

        The three hold members by states, under each `choice`. Ties go by their order.
        """
        if not self._tests:
            return dict(wanted)
        before, after = (self._loads({**states, **given}, wanted) for given in (fallback, wanted))
        rows = np.flatnonzero(~self._holding(states, after.sum(1, keepdims=True)).all((0, 1)))
        if not len(rows):
            return dict(wanted)
        spend("sort", len(rows) * before.shape[1] * 4)
        ranks = np.vstack(
            [np.broadcast_to(priority[n], x.shape)[:, rows] for n, x in wanted.items()]
        )
        before, steps = before[..., rows], (after - before)[..., rows]
        # Those that change no total need not queue.
        queuing = (steps != 0).any(0)
        order = np.argsort(np.where(queuing, -ranks, np.inf), axis=0, kind="stable")
        order = order[: queuing.sum(0).max(initial=0)]
        refused = np.zeros(after.shape[1:], bool)
        refused[order, rows] = self._refused(
            some_states(states, rows),
            before.sum(1, keepdims=True),
            np.take_along_axis(steps, order[None], 1),
        )
        ends = np.cumsum([len(column) for column in wanted.values()])
        return {
            name: np.asarray(np.where(own, fallback[name], wanted[name]))
            for name, own in zip(wanted, np.split(refused, ends[:-1]), strict=True)
        }

    def _loads(self, states: States, shapes: States) -> np.ndarray:
        """What each member adds to each total: totals by members by states."""
        value = Evaluator(states)
        owners = [self._system.components[total.value.component].choice for total in self._sums]
        return np.array(
            [
                np.vstack(
                    [
                        np.broadcast_to(
                            value(total.args[0]) if name == owner else 0.0, column.shape
                        )
                        for name, column in shapes.items()
                    ]
                )
                for total, owner in zip(self._sums, owners, strict=True)
            ],
            float,
        )

    def _holding(self, states: States, totals: np.ndarray) -> np.ndarray:
        value = Evaluator({**states, **dict(zip(self._names.values(), totals, strict=True))})
        return np.array(
            [np.broadcast_to(value(test) == 1, totals.shape[1:]) for test in self._tests]
        )

    def _refused(self, states: States, totals: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Whole stretches of the queue are served at once, up to the next that does not fit."""
        pending = (steps != 0).any(0)
        refused = pending.copy()
        while pending.any():
            spend("statement", 8 * steps.size, 4)
            now = self._holding(states, totals)
            fits = ~(now & ~self._holding(states, totals + steps)).any(0)
            pending &= np.logical_or.accumulate(pending & fits, 0)
            holding = self._holding(states, totals + (steps * pending).cumsum(1))
            broken = (np.concatenate([now, holding[:, :-1]], 1) & ~holding).any(0)
            served = pending & ~np.logical_or.accumulate(broken, 0)
            totals = totals + (steps * served).sum(1, keepdims=True)
            refused, pending = refused & ~served, pending & ~served
        return refused


class MemberRules:
    """A policy of rules, for a system with components."""

    def __init__(self, system: System) -> None:
        self._system = system
        unguarded = {name: replace(action, when=TRUE) for name, action in system.actions.items()}
        self._of_system = rule_chooser(replace(system, actions=unguarded))
        self._limits = [Limits(system, action) for action in system.actions.values()]
        # Components are served in the order of the policy's `each`.
        ruled = [component for component in system.components.values() if component.rules]
        self._ruled = sorted(ruled, key=lambda c: (c.rules[0].span.line, c.rules[0].span.column))

    def __call__(self, states: States) -> tuple[np.ndarray, np.ndarray]:
        return self.decide(states)[:2]

    def decide(self, states: States) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Also the arguments as they would be without the limits."""
        system, (actions, own) = self._system, self._of_system(states)
        arguments = as_arguments(system, own, {})
        unlimited = arguments.copy()
        for index, action in enumerate(system.actions.values()):
            if not len(rows := np.flatnonzero(actions == index)):
                continue
            here = dict(states) if len(rows) == len(actions) else some_states(states, rows)
            here |= {p.local: own[rows, at] for at, p in enumerate(action.parameters)}
            wanted, fallback, priority = self._wishes(here, action)
            given = self._limits[index].serve(here, wanted, fallback, priority)
            enforce_guards(system, action, {**here, **given})
            arguments[rows] = as_arguments(system, own[rows], given)
            unlimited[rows] = as_arguments(system, own[rows], wanted)
        return actions, arguments, unlimited

    def _wishes(self, states: States, action: Action) -> tuple[States, States, States]:
        value, count = Evaluator(states), state_count(states)
        wanted, fallback, priority = {}, {}, {}
        ruled = [component for component in self._ruled if component.name in action.chooses]
        for turn, component in enumerate(ruled):
            shape, names = (component.size, count), list(component.member.actions)
            *rules, last = component.rules
            otherwise = fallback[component.choice] = np.full(shape, 1.0 * names.index(last.action))
            given, undecided = otherwise, np.ones(shape, bool)
            for rule in rules:
                if (undecided & np.isnan(holds := 1.0 * value(rule.when))).any():
                    check = Check(rule.when, (), rule.span, "this condition")
                    raise check.error(self._system, state_at(states, undecided & np.isnan(holds)))
                given = np.where(undecided & (holds == 1), names.index(rule.action), given)
                undecided &= holds != 1
            wanted[component.choice] = given
            ranks: np.ndarray = np.zeros(shape)
            if component.priority:
                ranks = ranks + value(component.priority)
                if np.isnan(ranks).any():
                    check = Check(
                        TRUE, (component.priority,), component.rules[0].span, "the value after `by`"
                    )
                    raise check.error(self._system, state_at(states, np.isnan(ranks)))
            if len(ruled) > 1:  # which keeps each component's queue behind the one before
                ranks = (
                    -np.argsort(np.argsort(-ranks, 0, "stable"), 0)
                    - 1.0 * turn * self._system.members
                )
            priority[component.choice] = np.clip(ranks, -1e300, 1e300)
        return wanted, fallback, priority


def enforce_guards(system: System, action: Action, states: States) -> None:
    """Raises where a policy has made a choice that is not allowed."""
    value = Evaluator(states)
    for name, open_to_it in action.chooses.items():
        component = system.components[name]
        given = states[component.choice]
        for position, own in enumerate(component.member.actions.values()):
            allowed = value(own.when) == 1 if position in open_to_it else np.False_
            if not allowed.all() and (wrong := (given == position) & ~allowed).any():
                cause = (
                    "is not allowed"
                    if position in open_to_it
                    else f"`{action.name}` does not offer"
                )
                message = (
                    f"policy `{system.policy}` gives a member `{own_name(own.name)}`, which {cause}"
                )
                hint = (
                    "add an earlier rule for this state. A member that must wait takes its `else`"
                )
                raise fault(component.member, own.span, message, state_at(states, wrong), "", hint)
    if (wrong := value(action.when) != 1).any():
        message = f"policy `{system.policy}` picks `{action.name}` where that action is not allowed"
        hint = f"change the rules, or widen the `when` on line {action.span.line}"
        raise fault(system, system.policy_span, message, state_at(states, wrong), "", hint)
