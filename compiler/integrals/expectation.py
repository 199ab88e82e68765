"""The expected value of an expression in independent increments of wear.

The expression is multiplied out until its terms fall apart into factors. Powers then take the
moments, thresholds the distribution function, and a weighted sum a convolution, so that several
processes need no grid over all of them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

from ...dsl.diagnostics import TooLargeError
from ..expressions.expr import (
    FALSE,
    ONE,
    TRUE,
    ZERO,
    Expr,
    apply,
    choose,
    node,
    parts,
    rewriter,
    total,
    var,
)
from ..expressions.names import internal
from ..expressions.operations import COMPARISONS
from ..laws.wear_law import WearLaw
from .averages import Crossing, Quadrature, Steps
from .closure import free_names
from .convolution import Convolution

# A product of factors with their powers, and a sum of such products with their coefficients.
Term: TypeAlias = frozenset[tuple[Expr, int]]
Polynomial: TypeAlias = dict[Term, Expr]

_CONSTANT: Term = frozenset()
_LOGICAL = {*COMPARISONS, "and", "or", "not"}
_MOST_TERMS = 5000


@dataclass(frozen=True)
class Increment:
    law: WearLaw
    mean: Expr
    variance: Expr
    width: Expr = ZERO  # of the cell that the wear starts from


@dataclass(frozen=True)
class _Cumulant:
    law: WearLaw
    order: int

    def __call__(self, op: str, args: list[Any]) -> Any:
        return self.law.cumulant(self.order, *args) + 0.0 * args[0]


def cumulant(law: WearLaw, order: int, mean: Expr, variance: Expr) -> Expr:
    return node("cumulant", (mean, variance), _Cumulant(law, order))


def expectation(expr: Expr, increments: Mapping[str, Increment]) -> Expr:
    """Averages `expr` over the variables that `increments` names."""
    return _expectation(expr, tuple(increments.items()))


@lru_cache(maxsize=256)
def _expectation(expr: Expr, increments: tuple[tuple[str, Increment], ...]) -> Expr:
    return _Averager(dict(increments)).mean(expr)


class _Averager:
    def __init__(self, increments: Mapping[str, Increment]) -> None:
        self.increments = increments
        self._means: dict[Expr, Expr] = {}
        self._expanded: dict[Expr, Polynomial] = {}

    def random(self, expr: Expr) -> frozenset[str]:
        return expr.reads.intersection(self.increments)

    def mean(self, expr: Expr) -> Expr:
        if expr not in self._means:
            self._means[expr] = self._mean(expr) if self.random(expr) else expr
        return self._means[expr]

    def _mean(self, expr: Expr) -> Expr:
        op, args = expr.op, expr.args
        if op in ("+", "-", "neg") or (op in ("/",) and not self.random(args[1])):
            return apply(op, *map(self.mean, args))
        if op in ("*", "and", "or") and self.random(args[0]).isdisjoint(self.random(args[1])):
            first, second = map(self.mean, args)
            return first + second - first * second if op == "or" else first * second
        if op == "if" and not self.random(args[0]):
            return choose(*map(self.mean, args))
        if op == "if" and self.random(args[0]).isdisjoint(args[1].reads | args[2].reads):
            chance, then, otherwise = map(self.mean, args)
            return chance * then + (ONE - chance) * otherwise
        return total(factor * self._term(term) for term, factor in self._expand(expr).items())

    def _expand(self, expr: Expr) -> Polynomial:
        if expr not in self._expanded:
            self._expanded[expr] = self._multiply_out(expr)
        return self._expanded[expr]

    def _multiply_out(self, expr: Expr) -> Polynomial:
        op, args, random = expr.op, expr.args, self.random(expr)
        if not random:
            return {} if expr is ZERO else {_CONSTANT: expr}
        if op in ("+", "-"):
            return _sum(self._expand(args[0]), self._expand(args[1]), op)
        if op == "neg":
            return _sum({}, self._expand(args[0]), "-")
        if op == "*" or (op == "and" and len(random) > 1):
            return _product(self._expand(args[0]), self._expand(args[1]))
        if op == "/" and not self.random(args[1]):
            return {term: factor / args[1] for term, factor in self._expand(args[0]).items()}
        if op == "^" and args[1].constant and args[1].value in range(9):
            power = {_CONSTANT: ONE}
            for _ in range(int(args[1].value)):
                power = _product(power, self._expand(args[0]))
            return power
        if len(random) == 1 and (pieces := self._pieces(expr)) is not None:
            return pieces
        if len(random) > 1:
            if op == "not":
                return self._expand(ONE - args[0])
            if op == "or":
                return self._expand(args[0] + args[1] - args[0] * args[1])
            if op == "if":
                return self._expand(args[0] * args[1] + (~args[0]) * args[2])
            # Such as r out of n: settle one component's comparison at a time.
            for test in parts(expr):
                if test.op in COMPARISONS and len(self.random(test)) == 1:
                    cases = [_assuming(test, truth, expr) for truth in (TRUE, FALSE)]
                    return self._expand(test * cases[0] + (ONE - test) * cases[1])
        return {frozenset([(expr, 1)]): ONE}

    def _pieces(self, expr: Expr) -> Polynomial | None:
        """An `if`, `min`, `max` or `abs` between polynomials, whose partial moments are exact."""
        op, args = expr.op, expr.args
        if op == "abs":
            op, args = "max", (args[0], apply("neg", args[0]))
        if op in ("min", "max") and self._linear(args[0] - args[1]):
            op, args = "if", (apply("<" if op == "min" else ">", *args), *args)
        if op != "if":
            return None
        sides = [self._expand(arg) for arg in args[1:]]
        atoms = {atom.op for side in sides for term in side for atom, _ in term}
        if "var" not in atoms or not atoms <= {"var", *_LOGICAL}:
            return None
        tests = [self._expand(test) for test in (args[0], ~args[0])]
        return _sum(_product(tests[0], sides[0]), _product(tests[1], sides[1]), "+")

    def _term(self, term: Term) -> Expr:
        ordered = sorted(term, key=lambda factor: (sorted(factor[0].reads), factor[0].op))
        linked = {name for f, _ in ordered if len(self.random(f)) > 1 for name in self.random(f)}
        answer = ONE
        for name in self.increments:
            own = [(f, power) for f, power in ordered if name in f.reads and name not in linked]
            if own:
                answer = answer * self._single(name, own)
        if linked:
            answer = answer * self._joint([f for f in ordered if self.random(f[0]) & linked])
        return answer

    def _single(self, name: str, factors: list[tuple[Expr, int]]) -> Expr:
        if len(factors) == 1 and factors[0][0].op == "var":
            return self._moment(self.increments[name], factors[0][1])
        template, steps = _joined(factors), _joined([f for f in factors if f[0].op != "var"])
        breaks = {
            part: found
            for part in parts(template)
            if name in part.reads and (found := self._breaks(part, name))
        }
        levels = list(dict.fromkeys(level for found in breaks.values() for level in found))
        rest = rewriter(
            lambda e: var(internal("test")) if e in breaks and e.op in COMPARISONS else None
        )
        power = sum(power for factor, power in factors if factor.op == "var")
        if name in rest(steps).reads:
            return self._closure(Quadrature, template, (name,), levels)
        return self._closure(Steps, steps, (name,), levels, power)

    def _breaks(self, part: Expr, name: str) -> list[Expr]:
        """The increments at which a comparison turns, or `min`, `max` or `abs` bends."""
        if part.op not in (*COMPARISONS, "min", "max", "abs"):
            return []
        gap = part.args[0] if part.op == "abs" else part.args[0] - part.args[1]
        if line := self._linear(gap):
            return [line[1] / line[0][name]] if name in line[0] else []
        test = part if part.op in COMPARISONS else node(">", (gap, ZERO))
        return [self._closure(Crossing, test, (name,), [], last) for last in (False, True)]

    def _linear(self, expr: Expr) -> tuple[dict[str, Expr], Expr] | None:
        """Weights and level such that `expr` is the weighted sum less the level."""
        weights, level = {}, ZERO
        for term, factor in self._expand(expr).items():
            if not term:
                level = apply("neg", factor)
                continue
            (atom, power), *others = term
            if others or power > 1 or atom.op != "var":
                return None
            weights[atom.value] = factor
        return weights, level

    @staticmethod
    def _moment(increment: Increment, order: int) -> Expr:
        mean, variance = increment.mean, increment.variance
        cumulants = [ZERO, mean, variance + increment.width * increment.width / 12]
        for higher in range(3, order + 1):
            cumulants.append(cumulant(increment.law, higher, mean, variance))
        moments = [ONE]
        for n in range(1, order + 1):
            moments.append(
                total(
                    cumulants[k] * moments[n - k] * math.comb(n - 1, k - 1) for k in range(1, n + 1)
                )
            )
        return moments[order]

    def _joint(self, factors: list[tuple[Expr, int]]) -> Expr:
        template = _joined(factors)
        names = tuple(name for name in self.increments if name in template.reads)
        tests = [factor for factor, _ in factors if len(self.random(factor)) > 1]
        test = tests[0]
        ordering = len(tests) == 1 and test.op in ("<", "<=", ">", ">=")
        line = self._linear(test.args[0] - test.args[1]) if ordering else None
        if line is None and any(part.op in COMPARISONS for part in parts(template)):
            # One increment is averaged exactly across the jump, which leaves a smooth function.
            return self.mean(expectation(template, {names[-1]: self.increments[names[-1]]}))
        if line is None:
            return self._closure(Quadrature, template, names, [])
        others = [factor for factor in factors if factor[0] is not test]
        each = tuple(_joined([f for f in others if name in f[0].reads]) for name in names)
        operands = [*[line[0].get(name, ZERO) for name in names], line[1]]
        below = self._closure(Convolution, _joined(others), names, operands, each)
        return below if test.op[0] == "<" else self._term(frozenset(others)) - below

    def _closure(
        self, kind: Any, template: Expr, names: tuple[str, ...], operands: list[Expr], *more: Any
    ) -> Expr:
        increments = [self.increments[name] for name in names]
        laws = tuple(increment.law for increment in increments)
        moments = [part for i in increments for part in (i.mean, i.variance, i.width)]
        closure = kind(template, free_names(template, names), names, laws, *more)
        return closure.at(*moments, *operands)


def _assuming(test: Expr, truth: Expr, expr: Expr) -> Expr:
    return rewriter(lambda part: truth if part is test else None)(expr)


def _joined(factors: list[tuple[Expr, int]]) -> Expr:
    product = ONE
    for factor, power in factors:
        product = product * apply("^", factor, power)
    return product


def _sum(left: Polynomial, right: Polynomial, op: str) -> Polynomial:
    joined = dict(left)
    for term, factor in right.items():
        joined[term] = apply(op, joined.get(term, ZERO), factor)
    return {term: factor for term, factor in joined.items() if factor is not ZERO}


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    if len(left) * len(right) > _MOST_TERMS:
        raise TooLargeError("a cost or the failure condition joins too many processes to average")
    product: Polynomial = {}
    for first, a in left.items():
        for second, b in right.items():
            powers = dict(first)
            for atom, power in second:
                powers[atom] = 1 if atom.op in _LOGICAL else powers.get(atom, 0) + power
            term = frozenset(powers.items())
            product[term] = product.get(term, ZERO) + a * b
    return product
