"""Faults that show only once a model has values: how to detect each, and how to word it.

A Check pairs a condition with its message, so that the solver and the simulator refuse the same
models in the same words.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...dsl import tree
from ...dsl.diagnostics import ModelError, Span
from ..expressions.evaluation import Evaluator, explain
from ..expressions.expr import TRUE, ZERO, Expr, apply, total
from .system import (
    Action,
    Assign,
    Cost,
    Draw,
    Hazard,
    MarkovChain,
    Rule,
    Shock,
    Statement,
    System,
    Variable,
)

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Check:
    """Wherever `when` holds, `values` must be finite and pass `test`."""

    when: Expr
    values: tuple[Expr, ...]
    span: Span | None
    subject: str
    test: Callable[..., Any] | None = None
    complaint: Callable[..., str] | None = None
    hint: str = ""
    bounded: bool = False  # whether `values` are a number and the two ends of its domain

    def limits(self) -> list[Expr]:
        """The comparisons at which the verdict changes, where they are known."""
        ends = self.values[1:] if self.bounded else ()
        return [apply("<=", self.values[0], end) for end in ends]

    def mapped(self, rewrite: Callable[[Expr], Expr]) -> Check:
        return replace(self, when=rewrite(self.when), values=tuple(map(rewrite, self.values)))

    def fails(self, value: Evaluator) -> Any:
        when, values = value(self.when), [value(expr) for expr in self.values]
        with np.errstate(all="ignore"):
            passes = self.test(*values) if self.test else np.True_
        for array in values:
            if array.dtype != np.bool_:
                passes = passes & np.isfinite(array)
        if when.dtype == np.bool_:
            return when & ~passes
        return np.isnan(when) | ((when != 0) & ~passes)

    def wording(self, state: Mapping[str, float]) -> tuple[str, str]:
        """The message and the hint, in a state that fails."""
        value = Evaluator(state)
        broken = next((e for e in (self.when, *self.values) if not math.isfinite(value(e))), None)
        if broken is not None or self.complaint is None:
            subject = "this condition" if broken is self.when else self.subject
            return f"{subject} has no value: {explain(broken or TRUE, state)}", ""
        return self.complaint(*[float(value(e)) for e in self.values]), self.hint

    def error(self, system: System, state: Mapping[str, float], action: str = "") -> ModelError:
        message, hint = self.wording(state)
        return fault(system, self.span, message, state, action, hint)

    def enforce(self, system: System, value: Evaluator, action: str = "") -> None:
        failing = self.fails(value)
        if failing.any():
            raise self.error(system, state_at(value.values, failing), action)


def state_at(values: Mapping[str, Any], where: Any) -> dict[str, float]:
    """The first of the states that `where` marks."""
    if np.ndim(where) < 2 and any(
        isinstance(v, np.ndarray) and v.ndim == 2 and tree.owner_of(n) for n, v in values.items()
    ):
        # A state of a system holds all its members.
        row = int(np.argmax(where))
        state: dict[str, Any] = {n: v[:, [row]] for n, v in values.items() if np.ndim(v) == 2}
        return state | {
            n: float(v[row] if np.ndim(v) else v) for n, v in values.items() if n not in state
        }
    shape = np.broadcast_shapes(np.shape(where), *[np.shape(v) for v in values.values()])
    first = np.unravel_index(np.argmax(np.broadcast_to(where, shape)), shape)
    return {name: float(np.broadcast_to(v, shape)[first]) for name, v in values.items()}


def fault(
    system: System,
    span: Span | None,
    message: str,
    state: Mapping[str, float],
    action: str = "",
    hint: str = "",
) -> ModelError:
    place = f"in action `{action}`, at" if action else "at"
    return system.source.error(span, f"{message} ({place} {system.describe(state)})", hint)


def no_action(system: System, state: Mapping[str, float]) -> ModelError:
    return fault(
        system,
        system.policy_span,
        f"policy `{system.policy}` has no allowed action in a state that can be reached",
        state,
        hint="widen an action's `when`, or add an action for this state",
    )


def timeless_loop(system: System, state: Mapping[str, float], action: str = "") -> ModelError:
    return fault(
        system,
        system.actions[action].span if action else system.policy_span,
        f"policy `{system.policy}` can loop for ever without time passing",
        state,
        action,
        "give the action a `run` or `stop`, or make it change what the policy reads",
    )


def rule_checks(system: System, rule: Rule, when: Expr) -> Iterator[Check]:
    """For a rule that applies where `when` holds. They read the action's parameters."""
    action = system.actions[rule.action]
    for parameter, argument in zip(action.parameters, rule.arguments, strict=True):
        subject = f"`{parameter.name}` of `{action.name}`"
        if parameter.low is None or parameter.high is None:
            yield Check(when, (argument,), rule.span, subject)
        else:
            values = (argument, parameter.low, parameter.high)
            yield _within(when, values, parameter.kind != "real", rule.span, subject)
    yield Check(
        when,
        (action.when,),
        rule.span,
        f"the condition of `{action.name}`",
        lambda allowed: allowed != 0,
        lambda _: f"this rule picks `{action.name}` where that action is not allowed",
        f"add an earlier rule for this state, or widen the `when` on line {action.span.line}",
    )


def guard_check(action: Action, allowed: Expr) -> Check:
    return Check(TRUE, (allowed,), action.span, f"the condition of `{action.name}`")


def statement_checks(system: System, statement: Statement) -> Iterator[Check]:
    """What must hold just before a statement runs."""
    when, span = statement.when, statement.span
    if isinstance(statement, Cost):
        yield Check(when, (statement.amount,), span, f"cost `{statement.account}`")
    elif isinstance(statement, Assign):
        for name, value in statement.values:
            if name in system.variables:
                yield domain_check(system.variables[name], value, when, span)
    elif isinstance(statement, Draw):
        values, test, complaint = statement.distribution.validity(statement.arguments)
        named = statement.name in system.variables
        subject = f"the distribution of `{statement.name}`" if named else "this distribution"
        yield Check(when, values, span, subject, test, complaint)
    else:
        duration = statement.duration
        # A difference such as `T - age` may round to just below zero.
        scale = apply("abs", duration.args[0]) if duration.op == "-" else TRUE - 1
        yield Check(
            when,
            (duration, scale),
            span,
            "this duration",
            lambda length, scale: length >= -_ROUNDING * scale,
            lambda length, _: f"a duration cannot be negative, but this is {length:g}",
        )


def domain_check(variable: Variable, value: Expr, when: Expr, span: Span) -> Check:
    subject = f"`{variable.name}`"
    if math.isinf(variable.low):
        return Check(when, (value,), span, f"the new value of {subject}")
    limits = (TRUE * variable.low, TRUE * variable.high)
    return _within(when, (value, *limits), variable.discrete, span, subject)


def _within(when: Expr, values: tuple[Expr, ...], whole: bool, span: Span, subject: str) -> Check:
    def test(value: Any, low: Any, high: Any) -> Any:
        slack = _ROUNDING * (1 if whole else np.maximum(np.abs(low), np.abs(high)))
        inside = (value >= low - slack) & (value <= high + slack)
        return inside & (np.abs(value - np.rint(1.0 * value)) <= slack) if whole else inside

    def complaint(value: float, low: float, high: float) -> str:
        domain = f"{'' if whole else 'real '}{low:g}..{high:g}"
        return f"{subject} would be {value:g}, outside its domain {domain}"

    hint = "widen the domain, or add a `when` that prevents this"
    return Check(when, values, span, subject, test, complaint, hint, bounded=True)


def increment_check(system: System, name: str, mean: Expr, variance: Expr) -> Check:
    """For the mean and variance of one process's increment."""
    process = system.processes[name]
    signed = process.law.can_fall

    def test(mean: Any, variance: Any) -> Any:
        return (variance >= 0) & (signed | (mean > 0) | ((mean == 0) & (variance == 0)))

    def complaint(mean: float, variance: float) -> str:
        what = "variance" if signed or mean > 0 else "shape or mean"
        return (
            f"the {what} of `{name}` falls with time, or a rate or scale is negative: "
            f"a run would add wear of mean {mean:.4g} and variance {variance:.4g}"
        )

    hint = "a law's arguments are totals since time 0, so they must grow; `wiener` wear may fall"
    return Check(
        TRUE, (mean, variance), process.span, f"the law of `{name}`", test, complaint, hint
    )


def rate_check(event: Hazard | Shock, rate: Expr) -> Check:
    return Check(
        TRUE,
        (rate,),
        event.span,
        f"the rate of `{event.name}`",
        lambda rate: rate >= 0,
        lambda _: f"the rate of `{event.name}` is negative",
    )


def chain_check(chain: MarkovChain) -> Check:
    least = total([ZERO, *[rate for row in chain.rates for rate in row]], "min")
    # Printed rates are rounded, so a diagonal need not match to the last digit.
    misfits = [
        apply("!=", given, 0) & apply(">", apply("abs", given + total(row)), total(row) * 0.01)
        for given, row in zip(chain.diagonal, chain.rates, strict=True)
    ]
    return Check(
        TRUE,
        (least, total(misfits, "or")),
        chain.span,
        f"a rate of `{chain.name}`",
        lambda least, misfit: (least >= 0) & (misfit == 0),
        lambda least, _: (
            f"a rate of `{chain.name}` is negative"
            if least < 0
            else "an entry on the diagonal is neither 0 nor minus the sum of its row"
        ),
        "entries are rates per unit of time, and not probabilities",
    )


def endless_run(system: System, span: Span, cause: str) -> ModelError:
    hint = "give it a longest time, as in `run 100 until ...`, or widen its condition"
    return system.source.error(span, f"this run may never end: {cause}", hint)
