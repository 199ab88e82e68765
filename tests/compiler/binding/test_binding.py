"""What expressions mean, and the values that params and tuned variables take."""

import math
import re
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from cbmlang.compiler.binding.binder import bind, param_values
from cbmlang.compiler.binding.overrides import check_overrides
from cbmlang.compiler.expressions.evaluation import evaluate
from cbmlang.dsl import parse, parse_value
from cbmlang.dsl.diagnostics import CbmError, Source

MODEL = """
param T = 2
param longest = 5 * T
param on = same(true)
param prices = [1, 2]
param table = [[1, 2, 3], [4, 5]]
param durée = 1
let same(x) = x
state k: 0..2 = 0
state g: {good, worn, bad} = good
action wait { run T }
policy first {
  tune T: real T / 2..longest
  tune n: 1..4
  tune v[n]: real 0..8 increasing = [1, 2, 6]
  tune x: real 0..T
  tune grade: {good, worn, bad} = bad   # first to repair
  else: wait
}
policy second {
  tune x[2]: 0..9
  else: wait
}
minimize cost rate
"""


def model(extra=""):
    return parse(Source(MODEL + extra))


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("8 / 4 / 2 - 3 - 1", -3),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1", 0.5),
        ("not 1 > 2 and false or true", True),
        ("1 < 2 <= 2 < 1", False),
        ("0.1 + 0.2 == 0.3", True),
        ("if false then 1 else if true then 2 else 1 / 0", 2),
        ("(1 > 0) + (2 > 0) * 3", 4),
        ("mod(-1, 3) + floor(-0.5) + ceil(0.5) + abs(-2)", 4),
        ("log(exp(2)) + sqrt(9) + sin(pi / 2) + cos(0)", 7),
        ("min(3, 1, 2) + max(prices) + sum(table[0]) + len(table)", 11),
        ("phase(2, [1, 2, 3])", 2),
        ("table[1]", [4, 5]),
        ("[on, not on]", [True, False]),
        ("prices[worn]", 2),
        ("worn < bad", True),
    ],
)
def test_a_constant_has_its_value(expression, expected):
    value = param_values(model(f"param result = {expression}"), {})["result"]
    assert (value, type(value)) == (expected, type(expected))


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("table[0][k]", [1, 2, 3]),
        ("table[k][k]", [1, 5, math.nan]),
        ("table[1][k]", [4, 5, math.nan]),
        ("[k + 1, 10 * k][k]", [1, 10, math.nan]),
        ("sum([[1, 2], [3, k], [5, 6]][k])", [3, 4, 11]),
        ("max(if k > 0 then prices else [7, 8])", [8, 2, 2]),
        ("same(prices)[min(k, 1)]", [1, 2, 2]),
        ("phase(k, prices)", [0, 1, 2]),
    ],
)
def test_an_expression_follows_the_state(expression, expected):
    (cost,) = bind(model(f"cost c: {expression} per time")).running_costs
    np.testing.assert_array_equal(evaluate(cost.rate, {"k": np.arange(3.0)}), expected)


@pytest.mark.parametrize(
    ("overrides", "decisions", "expected"),
    [
        ({}, {}, {"T": 2, "n": 3, "v": [1, 2, 6], "x": 1, "grade": 2}),
        ({}, {"T": 8}, {"T": 8, "x": 4}),
        ({"T": 50}, {"T": 8}, {"T": 50, "x": 25}),
        ({"v": [3, 4]}, {}, {"n": 2, "v": [3, 4]}),
        ({"n": 1}, {}, {"v": [6]}),
        ({"grade": "worn"}, {}, {"grade": 1}),
    ],
)
def test_a_tuned_variable_takes_its_value(overrides, decisions, expected):
    system = bind(model(), None, check_overrides(model(), overrides), decisions)
    assert {name: system.tunables[name].value for name in expected} == expected
    assert system.params["longest"] == 5 * system.params["T"]
    assert (system.tunables["T"].low, system.tunables["T"].high) == (1, 10)


def test_a_tuned_label_is_described_by_its_positions():
    described = bind(model()).tunables["grade"].description
    assert described == "first to repair (0 = good, 1 = worn, 2 = bad)"


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"T": np.float32(0.5), "on": np.False_}, {"T": 0.5, "on": False}),
        ({"T": Fraction(1, 4), "longest": Decimal("2.5")}, {"T": 0.25, "longest": 2.5}),
        ({"prices": range(2), "v": (1, 2)}, {"prices": [0, 1], "v": [1, 2]}),
        ({"table": np.eye(2)}, {"table": [[1.0, 0.0], [0.0, 1.0]]}),
        ({"dure\u0301e": 3, "x": [1, 2]}, {"durée": 3, "x": [1, 2]}),
    ],
)
def test_an_override_becomes_a_plain_value(given, expected):
    assert repr(check_overrides(model(), given)) == repr(expected)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"longst": 1}, "no param or tuned variable `longst`. Did you mean `longest`?"),
        ({"t": 1}, "Did you mean `T`?"),
        ({7: 1}, "Its params and tuned variables are `T`, `longest`"),
        ({"k": 1}, "It is a state variable"),
        ({"T": "2"}, "`T` must be a finite number, not '2'"),
        ({"T": math.nan}, "a finite number, not nan"),
        ({"T": 10**5000}, "a finite number, not one so large"),
        ({"T": 1j}, "a finite number"),
        ({"T": None}, "a finite number"),
        ({"T": True}, "a finite number, not true"),
        ({"T": [1]}, "a finite number"),
        ({"on": 2}, "`on` must be true or false, not 2"),
        ({"prices": 1}, "`prices` must be a list"),
        ({"prices": {1, 2}}, "`prices` must be a list"),
        ({"prices": [1, math.inf]}, "each item a finite number"),
        ({"prices": range(10**9)}, "at most 10,000 items"),
        ({"table": [1, 2]}, "`table` must be a table"),
        ({"table": [[0] * 10_000] * 10_000}, "a table 1,000,000"),
        ({"grade": 3}, "a label's position (0 = good, 1 = worn, 2 = bad), not 3"),
        ({"n": 1.5}, "`n` takes whole numbers, but was given 1.5"),
        ({"n": 2, "v": [1]}, "`v` needs 2 values here, but was given 1"),
        ({"x": [1, 2]}, "`x` must be a finite number"),
        ({"longest": 0}, "`T` has an empty range: 1..0"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_override_is_explained(given, message):
    with pytest.raises(CbmError, match=re.escape(message)):
        bind(model(), None, check_overrides(model(), given))


def test_an_unknown_policy_gets_a_suggestion():
    with pytest.raises(CbmError, match=r"no policy `secnd`\. Did you mean `second`"):
        bind(model(), "secnd")


@pytest.mark.parametrize(
    ("text", "expected"),
    [("1/4", 0.25), (" −2e3 ", -2000), ("True", True), ("[1,2.6]", [1, 2.6]), ("[]", [])],
)
def test_a_value_is_read_from_text(text, expected):
    assert repr(parse_value(text)) == repr(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the value is missing"),
        ("0,5", "a number cannot contain a comma"),
        ("2**3", "write a power with `^`"),
        ("5%", "as a fraction"),
        ("nan", "cannot use the name `nan`"),
        ("1e999", "too large"),
        ("1/0", "no finite result"),
        ("9^9^9", "no finite result"),
        ("[1, 2", "never closed"),
        ("[1, true]", "of one kind"),
        ("-[1]", "on numbers only"),
        ("__import__('os')", "expected a value"),
        pytest.param("-" * 5000 + "1", "over 150 operations deep", id="signs"),
        pytest.param("[" * 5000, "nested at most 50 deep", id="brackets"),
    ],
)
def test_a_bad_value_is_explained(text, message):
    with pytest.raises(CbmError, match=re.escape(message)):
        parse_value(text)
