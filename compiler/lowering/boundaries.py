"""Keeps which side of a boundary the state is on, where rounding to cells could change that.

A threshold on one variable is a cell edge, so no rounding crosses it. Any other boundary, such as
`wear = 10 - age / 2`, cuts through cells. That costs little while mass is spread across it. But a
run that ends at failure, a copy or a cap puts mass on the boundary itself, and rounding would then
move a fixed share to the wrong side on every grid. A piece of a cut cell that a guard has judged,
and that does not move on, would be judged afresh. So the side is carried as an exact key, until
something moves the state relative to the boundary.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..expressions.evaluation import Evaluator
from ..expressions.expr import (
    ONE,
    ZERO,
    Expr,
    apply,
    choose,
    const,
    linear_form,
    parts,
    rewriter,
    threshold,
    total,
    var,
)
from ..expressions.names import internal
from ..expressions.operations import COMPARISONS
from ..ir.endings import judged_at_end
from ..ir.system import Run, System, Variable
from ..ir.usage import expressions, goals, smooth_reads

Fill = Callable[[Expr], Expr]

# The values of a key. Where the side is not known, the cell decides.
_UNKNOWN, _BELOW, _ON, _ABOVE = range(4)
_MOST_BRANCHES = 64


@dataclass(frozen=True)
class Boundary:
    """Where `left` equals `right`. Saved policy tables hold `key`."""

    key: str
    left: Expr
    right: Expr

    @property
    def margin(self) -> Expr:
        return self.left - self.right

    @property
    def side(self) -> Expr:
        return apply(">", self.left, self.right) - apply("<", self.left, self.right) + _ON


@lru_cache(maxsize=2)
def boundaries(system: System) -> dict[Expr, tuple[Boundary, float]]:
    """For each comparison that can cut a cell: its boundary, and 1 if it faces the same way."""
    real = {name for name, variable in system.variables.items() if not variable.discrete}
    found: dict[Expr, tuple[Boundary, float]] = {}
    alike: dict[frozenset[Expr], list[Boundary]] = {}
    for test in parts(*expressions(system)):
        if test.op not in COMPARISONS or not test.reads <= system.variables.keys():
            continue
        margin = test.args[0] - test.args[1]
        if threshold(test) or real.isdisjoint(smooth_reads(margin)):
            continue
        form = linear_form(margin)
        known = alike.setdefault(frozenset(form), [])
        for boundary in known:
            ratios = [form[term] / weight for term, weight in linear_form(boundary.margin).items()]
            if ratios and math.isclose(min(ratios), max(ratios), rel_tol=1e-10):
                found[test] = boundary, math.copysign(1, ratios[0])
                break
        else:
            known.append(Boundary(internal("side", len(found)), *test.args))
            found[test] = known[-1], 1.0
    return found


def of_failure(system: System) -> list[Boundary]:
    """Those of `failed`, and of any other condition that ends a run."""
    tests, ends = boundaries(system), parts(system.failed, *goals(system))
    return list(dict.fromkeys(tests[part][0] for part in ends if part in tests))


def of_wear_failure(system: System) -> list[Boundary]:
    """Those that read wear. After a run that ends at failure, they are sure to need their keys."""
    return [b for b in of_failure(system) if not b.margin.reads.isdisjoint(system.processes)]


@lru_cache(maxsize=2)
def slants_in_substeps(system: System) -> bool:
    """Whether some run in sub-steps ends where rising wear meets a boundary that cuts cells."""
    rising = {name for name, process in system.processes.items() if not process.law.can_fall}
    return any(
        isinstance(run, Run)
        and any(test in boundaries(system) and test.reads & rising for test in parts(run.until))
        and not judged_at_end(system, run, action.body[position:])
        for action in system.actions.values()
        for position, run in enumerate(action.body, 1)
    )


def sides_of(system: System, states: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
    """Each key in these exact states, and where the cell alone would not do."""
    value, fatal = Evaluator(states), of_failure(system)
    ended = (
        value(total([system.failed, *[g for g in goals(system) if g.reads <= states.keys()]], "or"))
        if fatal
        else 0
    )
    keys = {}
    for boundary, _ in boundaries(system).values():
        side = value(boundary.side)
        needed = (side == _ON) | ((ended == 1) & (boundary in fatal))
        keys[boundary.key] = side, needed
    return keys


class Sides:
    """Follows the keys of the boundaries in `kept`. `wanted` gathers all that could use one."""

    def __init__(self, system: System, kept: Collection[Boundary]) -> None:
        self._tests = boundaries(system)
        self._all = list(dict.fromkeys(boundary for boundary, _ in self._tests.values()))
        self._fatal = of_failure(system)
        self.kept = [boundary for boundary in self._all if boundary in kept]
        self.wanted: set[Boundary] = set()
        self.keyed: Fill = rewriter(self._keyed) if self.kept else lambda expr: expr
        start = Evaluator({name: variable.start for name, variable in system.variables.items()})
        self.variables = {
            b.key: Variable(
                b.key,
                "integer",
                float(np.nan_to_num(start(b.side))) if b in self._fatal else 0.0,
                _UNKNOWN,
                _ABOVE,
            )
            for b in self.kept
        }

    def _keyed(self, expr: Expr) -> Expr | None:
        """A comparison that trusts its key over the cell."""
        boundary, facing = self._tests.get(expr, (None, 0.0))
        if boundary not in self.kept:
            return None
        key = var(boundary.key)
        known = apply(expr.op, (key - _ON) * facing, ZERO)
        return choose(apply("==", key, _UNKNOWN), expr, known)

    def after_change(self, names: Collection[str], before: Fill, after: Fill) -> dict[str, Expr]:
        """The keys once these variables have been set."""
        keys = {}
        for boundary in self._all:
            if boundary.margin.reads.isdisjoint(names):
                continue
            left, right = after(boundary.left), after(boundary.right)
            # Constants are exact points and need no key, but one value fewer saves states.
            fixed = not any(after(var(name)).reads for name in boundary.margin.reads)
            key = after(boundary.side) if fixed and boundary in self._fatal else ZERO
            for gap in () if fixed else _constants(left - right):
                side = const(_ON + np.sign(gap))
                key = choose(apply("==", left, right + gap), side, key)
                self.wanted.add(boundary)
            if boundary in self.kept:
                old = before(boundary.margin)
                if not fixed and 0 in _constants(left - right - old):
                    key = choose(apply("==", left, right + old), before(var(boundary.key)), key)
                keys[boundary.key] = key
        return keys

    def tested(self, conditions: Iterable[Expr], fill: Fill) -> dict[Boundary, Expr]:
        """The margin of each boundary at which these conditions split cells."""
        found = [self._tests[part][0] for part in parts(*conditions) if part in self._tests]
        return {boundary: fill(boundary.margin) for boundary in found}

    def after_tests(
        self, tested: Mapping[Boundary, Expr], fill: Fill, random: Collection[str]
    ) -> dict[str, Expr]:
        """The keys of pieces that land unmoved in a cut cell, which would split them afresh."""
        keys = {}
        for boundary, margin in tested.items():
            if fill(boundary.margin) is margin and boundary.margin.reads.isdisjoint(random):
                self.wanted.add(boundary)
                if boundary in self.kept:
                    key = fill(var(boundary.key))
                    keys[boundary.key] = choose(
                        apply("==", key, _UNKNOWN), fill(boundary.side), key
                    )
        return keys

    def after_random_step(self, names: Collection[str]) -> dict[str, Expr]:
        return {b.key: ZERO for b in self.kept if not b.margin.reads.isdisjoint(names)}

    def after_run(self, fill: Fill) -> dict[str, Expr]:
        """The keys where a run may have ended in failure.

        Survivors need theirs too, or some would be rounded into failure and none out of it.
        """
        self.wanted.update(self._fatal)
        return {b.key: fill(b.side) for b in self._fatal if b in self.kept}


def _constants(expr: Expr) -> list[float]:
    """The values that `expr` takes whatever the state, on some branch of `if`, `min` or `max`."""
    found = []
    for _, form in zip(range(_MOST_BRANCHES), _branches(expr), strict=False):
        if form.keys() <= {ONE}:
            found.append(form.get(ONE, 0.0))
    return list(dict.fromkeys(found))


def _branches(expr: Expr) -> Iterator[dict[Expr, float]]:
    form = {term: w for term, w in linear_form(expr).items() if abs(w) > 1e-12 or term is ONE}
    fork = next((term for term in form if term.op in ("if", "min", "max")), None)
    if fork is None:
        yield form
        return
    rest = total(term * weight for term, weight in form.items() if term is not fork)
    for option in fork.args[-2:]:
        yield from _branches(rest + option * form[fork])
