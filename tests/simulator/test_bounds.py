"""Interval arithmetic encloses every value of an expression."""

import numpy as np
import pytest

from cbmlang.compiler.expressions.evaluation import evaluate
from cbmlang.compiler.expressions.expr import LookupTable, apply, entry, var
from cbmlang.compiler.expressions.operations import COMPARISONS, OPERATIONS
from cbmlang.simulator.bounds import Bounds

X, Y = var("x"), var("y")
P, Q = apply(">", X, 0.5), apply("<", Y, 1)
UNARY = ("neg", "abs", "exp", "expm1", "log", "sqrt", "sin", "cos", "floor", "ceil")
UNARY += ("tanh", "erf", "normal_cdf", "gamma_function", "normal hazard")
CASES = [
    *[apply(op, X) for op in UNARY],
    *[apply(op, X, Y) for op in (*COMPARISONS, "+", "-", "*", "/", "min", "max", "mod")],
    *[apply("^", X, power) for power in (2, 3, -1, -2, 0.5, -0.5)],
    apply("^", apply("abs", X), Y),
    apply("==", apply("floor", X), 1),
    apply("mod", X, 1.5),
    apply("gamma hazard", apply("abs", X) + 0.2, apply("abs", Y) + 0.1),
    P & Q,
    P | ~Q,
    apply("if", P, X, Y),
    entry(LookupTable(np.array([3.0, -1, 7, 2, 0])), (apply("floor", apply("abs", X)),)),
]


def test_the_cases_cover_every_operation():
    assert {case.op for case in CASES} | {"not"} >= set(OPERATIONS)


@pytest.mark.parametrize("expr", CASES, ids=repr)
def test_bounds_enclose_the_values(expr):
    random = np.random.default_rng(0)
    low = {name: random.uniform(-4, 4, 300) for name in "xy"}
    high = {name: low[name] + random.exponential(1, 300) for name in "xy"}
    inside = {name: random.uniform(low[name], high[name], (50, 300)) for name in "xy"}
    least, most = (1.0 * end for end in Bounds(low, high)(expr))
    values = 1.0 * evaluate(expr, inside)
    assert not ((values < least - 1e-12) | (values > most + 1e-12)).any()
    # A point has itself for bounds.
    point = Bounds(low, {name: x.copy() for name, x in low.items()})(expr)
    exact = 1.0 * evaluate(expr, low)
    known = np.isfinite(exact)
    assert np.allclose(1.0 * np.array(point)[:, known], exact[known])
