"""The reference values that need no search. Each was computed outside the product."""

import functools

import pytest

import cbmlang
from cbmlang.analysis.model import system_of
from cbmlang.compiler.expressions.evaluation import evaluate

ADAPTIVE = ("delta", "sigma", "alpha", "tau")
# Model, policy, overrides, the reference, and half a unit of its last digit or of its own doubt.
CASES = [
    ("coating", "threshold", {}, 1.6977, 5e-5),
    ("vessel", None, {}, 32.977, 5e-4),
    ("vessel", None, {"phases": 1, "limit": [3], "gap": [2]}, 33.504, 5e-4),
    ("vessel", None, {"phases": 2, "limit": [3, 4.5], "gap": [3, 0.5]}, 44.758, 5e-4),
    ("pavement", None, {}, 346.631, 5e-4),
    ("pavement", None, {"random_effect": True}, 344.557, 5e-4),
    ("pavement", None, {"N": 4, "T": 1.1137}, 345.367, 5e-4),
    ("diesel", "replacement", {}, 52.846, 5e-4),
    ("diesel", "replacement", {"emission_weight": 0}, 46.253, 5e-4),
    ("diesel", "constant_limit", {}, 53.742, 5e-4),
    ("diesel", "fixed_repair", {}, 52.071, 5e-4),
    ("diesel", "chosen_repair", {}, 45.563, 5e-4),
    ("adaptive", "adaptive", {}, 6.6556, 5e-5),
    ("adaptive", "adaptive", dict(zip(ADAPTIVE, (4.1, 1.2, 0.94, 4.1), strict=True)), 6.6022, 5e-5),
    ("adaptive", "adaptive", dict(zip(ADAPTIVE, (5.75, 1.3, 0.939, 1), strict=True)), 7.474, 5e-5),
    ("adaptive", "static", {}, 6.971, 5e-4),
    ("graded_machine", "best", {}, 0.433790, 5e-7),
    ("graded_machine", "run_to_failure", {}, 0.512821, 5e-7),
    ("age_replacement", None, {"T": 493.05}, 0.00346204, 5e-9),
    ("minimal_repair", None, {"T": 1618.64}, 0.00514834, 5e-9),
]


@functools.cache
def result_of(index, tol=1e-3):
    name, policy, overrides, *_ = CASES[index]
    return cbmlang.evaluate(cbmlang.load(name).override(overrides), policy, tol=tol)


@pytest.mark.parametrize("index", range(len(CASES)))
@pytest.mark.parametrize(
    ("tol", "within"), [(1e-3, 1e-3), pytest.param(1e-4, 2e-4, marks=pytest.mark.slow)]
)
def test_objective_is_close_and_its_error_honest(index, tol, within):
    result, (*_, reference, rounding) = result_of(index, tol), CASES[index]
    assert result.converged
    assert result.objective == pytest.approx(reference, rel=within)
    assert abs(result.objective - reference) <= result.error + rounding
    assert result.error <= tol * reference
    assert sum(result.costs.values()) == pytest.approx(result.objective, rel=1e-9)


@pytest.mark.parametrize(("index", "share"), [(1, 0.995152), (2, 0.995118), (3, 0.994041)])
def test_vessel_availability(index, share):
    result = result_of(index)
    assert result.availability == pytest.approx(share, abs=1e-6)
    assert not result.feasible


@pytest.mark.parametrize(("index", "variable"), [(4, 156.759), (6, 112.137)])
def test_pavement_variable_cost_needs_no_grid_of_defects(index, variable):
    assert result_of(index).costs["variable"] == pytest.approx(variable, abs=1e-3)
    assert result_of(index).states <= 11


def test_diesel_control_limits_fall_with_age():
    result = result_of(7)
    limits = {row.state["age"]: row.limit for row in result.optimal.control_limits}
    expected = [4.16, 4.15, 4.11, 3.42, 3.37, 3.31, 3.25, 3.19]
    assert [limits[age] for age in range(1, 9)] == pytest.approx(expected, abs=0.007)
    assert result.optimal.monotone == "falling"
    assert result.costs["inspection"] == pytest.approx(2.525, abs=5e-4)


def test_diesel_without_emissions_has_a_constant_limit():
    optimal = result_of(8).optimal
    limits = [row.limit for row in optimal.control_limits if row.limit]
    assert limits == pytest.approx([4.08] * len(limits), abs=0.007)
    assert optimal.monotone == "constant"


def test_graded_machine_is_repaired_at_grade_3_only():
    actions = [result_of(16).action(grade=grade).action for grade in range(5)]
    assert actions == ["operate", "operate", "operate", "repair", "rebuild"]


@pytest.mark.parametrize(
    ("function", "expected"),
    [("rul_mean", 5.1250), ("rul_std", 1.09687), ("rul_quantile(0.05)", 3.3260)],
)
def test_remaining_life_of_the_adaptive_model(function, expected):
    text = cbmlang.load("adaptive").text + f"policy probe {{ else: schedule({function}) }}\n"
    (argument,) = system_of(cbmlang.parse(text), "probe").rules[0].arguments
    assert evaluate(argument, {"wear": 10.0, "base": 0.0}) == pytest.approx(expected, abs=6e-5)
