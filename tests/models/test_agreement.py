"""Variants of the published models, by the solver, by simulation and where possible by formula."""

import math

import pytest
from scipy import special

import cbmlang

from .agreement import assert_agreement

INDEX = "0.2 * cracking + 0.7 * rutting + 0.4 * ravelling >= 20"
LAWS = ["gamma", "inverse_gaussian", "wiener"]


def variant(name, *changes):
    text = cbmlang.load(name).text
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return cbmlang.parse(text)


def pavement_rate(cost):
    """The rate of a cost paid at each of the three repairs, given the gamma shape and scales."""
    interval = 1.9474
    neglect = 1.2 - 0.2 * math.exp(-interval)
    scales = [[k * (1.15 * neglect) ** n for k in (1, 2, 3)] for n in range(3)]
    total = sum((1.1 * neglect) ** n * cost(interval**2, scales[n]) for n in range(3))
    return total / (3 * interval)


def test_pavement_with_costs_quadratic_in_wear():
    squares = ("(cracking + rutting + ravelling)", "(cracking^2 + rutting^2 + ravelling^2)")
    result, _ = assert_agreement(variant("pavement", squares))
    expected = pavement_rate(lambda a, scales: sum(7 * a * (a + 1) * s**2 for s in scales))
    assert result.costs["variable"] == pytest.approx(expected, rel=1e-4)


def test_pavement_with_covariates():
    model = variant(
        "pavement",
        ("clock age", "param rain = 0\nparam traffic = 0\nclock age"),
        ("/ frailty", "/ frailty * exp(0.2 * rain - 0.1 * traffic)"),
    )
    result, _ = assert_agreement(model.override(rain=2, traffic=1))
    expected = pavement_rate(lambda a, scales: 7 * a * sum(scales) * math.exp(0.3))
    assert result.costs["variable"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("needed", [1, 2, 3])
def test_pavement_that_fails_when_r_of_its_defects_do(needed):
    defects = ("cracking", "rutting", "ravelling")
    count = " + ".join(f"(if {name} >= 8 then 1 else 0)" for name in defects)
    result, _ = assert_agreement(variant("pavement", (INDEX, f"{count} >= {needed}")))

    def penalty(shape, scales):
        p, q, r = (special.gammaincc(shape, 8 / scale) for scale in scales)
        pairs, every = p * q + p * r + q * r, p * q * r
        return 100 * [p + q + r - pairs + every, pairs - 2 * every, every][needed - 1]

    assert result.costs["penalty"] == pytest.approx(pavement_rate(penalty), abs=result.error)


def test_pavement_with_three_laws_in_one_sum():
    moments = "mean = {0} * growth * age^2, variance = ({0} * growth)^2 * age^2"
    assert_agreement(
        variant(
            "pavement",
            ("gamma(shape = age^2, scale = 2 * growth)", f"inverse_gaussian({moments.format(2)})"),
            ("gamma(shape = age^2, scale = 3 * growth)", f"wiener({moments.format(3)})"),
        ),
        noise=3e-3,
    )


def adaptive(law):
    # Wiener wear can fall below the last repair's level, and no repair may add to it.
    floor = ("uniform(base, wear)", "uniform(base, max(wear, base))")
    return variant("adaptive", ("inverse_gaussian", law), *[floor] * (law == "wiener"))


@pytest.mark.parametrize("policy", ["adaptive", "static"])
@pytest.mark.parametrize("law", ["gamma", "wiener"])
def test_adaptive_with_another_law(law, policy):
    assert_agreement(adaptive(law), policy, tol=3e-3)


@pytest.mark.parametrize(
    ("policy", "values", "idle"),
    [
        ("adaptive", {"tau": 1}, "repair"),
        ("adaptive", {"tau": 1e9}, "replace"),
        ("static", {"eta": 0}, "repair"),
        ("static", {"eta": 1e9}, "replace"),
    ],
)
def test_adaptive_with_one_kind_of_maintenance(policy, values, idle):
    result, simulation = assert_agreement(
        cbmlang.load("adaptive").override(values), policy, tol=3e-3
    )
    assert result.frequencies[idle] == simulation.frequencies[idle] == 0


@pytest.mark.parametrize("law", LAWS)
def test_remaining_life_is_that_of_simulated_units(law):
    """Solver and simulator share these functions, so their agreement says nothing about them."""
    model = cbmlang.parse(f"""
        clock age
        degradation wear ~ {law}(mean = 1.2 * t, variance = 0.8 * t) = 10
        failed when wear >= 15
        action live(middle, spread, early, lasting) {{
          run 1000 until failed
          cost mean: age / middle
          cost variance: ((age - middle) / spread)^2
          cost quantile: 1 / 0.2 when age < early
          cost survival: 1 / lasting when age > 4
          stop 1e9
        }}
        policy once {{ else: live(rul_mean, rul_std, rul_quantile(0.2), reliability(4)) }}
        minimize total cost over 1e6""")
    ratios = cbmlang.simulate(model, samples=30_000).costs
    assert ratios.pop("mean") == pytest.approx(1, abs=0.01)
    assert ratios == pytest.approx({"variance": 1, "quantile": 1, "survival": 1}, abs=0.05)


@pytest.mark.parametrize(
    ("name", "policy", "requirement"),
    [
        ("graded_machine", "best", "frequency(rebuild) <= 0.01"),
        ("graded_machine", "best", "rate(preventive) <= 0.05"),
        ("next_inspection", "best", "availability >= 0.999"),  # one action takes no time
        ("diesel", "replacement", "rate(corrective) <= 0.04"),
        ("warranty", "best", "rate(overhauls) <= 0.2"),
    ],
)
def test_an_optimal_policy_under_a_binding_requirement(name, policy, requirement):
    free = cbmlang.load(name)
    model = cbmlang.parse(f"{free.text}\nrequire {requirement}")
    result, simulation = assert_agreement(model, policy, tol=3e-3)
    (solved,), (simulated,) = result.constraints, simulation.constraints
    assert result.feasible
    assert solved.value == pytest.approx(solved.bound, abs=1e-8)
    assert simulated.value == pytest.approx(solved.bound, abs=2 * simulated.error + solved.error)
    assert result.objective > cbmlang.evaluate(free, policy, tol=3e-3).objective + result.error
