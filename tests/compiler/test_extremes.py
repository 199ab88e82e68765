"""Numerical extremes give a right answer or an honest warning."""

import math

import numpy as np
import pytest
from scipy import special

import cbmlang
from cbmlang.compiler.integrals.quadrature import integrate

STEPS = np.arange(1, 1_000_000)
GRID_ALONE = {"method": "grid", "verify": False}


def to_failure(law, objective="cost rate", run="run 1"):
    return f"""degradation x ~ {law}; failed when x >= 1
    action wait {{ {run} }}; action fix {{ cost c: 1; renew }}
    policy p {{ when failed: fix; else: wait }}; minimize {objective}"""


def never_maintained(declarations, objective="cost rate"):
    return f"""{declarations}; action wait {{ run 1; cost i: 2 }}
    policy p {{ else: wait }}; minimize {objective}"""


@pytest.mark.parametrize(
    ("shape", "mean"),
    [(1e-4, 1e-4), (1e-4, 0.1), (1e-2, 0.05), (100, 0.21), (1e5, 0.13), (1e5, 0.125), (1e5, 0.333)],
)
def test_gamma_shapes(meets, shape, mean):
    alive = special.gammainc(shape * STEPS[: int(3 / mean + 60 / shape)], shape / mean)
    meets(to_failure(f"gamma(shape = {shape} * t, scale = {mean / shape})"), 1 / (1 + alive.sum()))


def test_nearly_deterministic_inverse_gaussian(meets):
    result = meets(to_failure("inverse_gaussian(mean = 0.13 * t, variance = 1e-8 * t)"), 1 / 8)
    assert result.availability == pytest.approx(1 / 0.13 / 8, abs=1e-3)


def test_a_knife_edge_that_no_grid_resolves_is_not_converged(figures):
    result = figures(
        to_failure("inverse_gaussian(mean = 0.1 * t, variance = 1e-12 * t)"), method="grid"
    )
    assert not result.converged
    assert abs(result.objective - 1 / 10.5) <= result.error
    assert "refinement had to stop" in result.warnings[0]


def test_a_knife_edge_is_left_to_simulation(meets):
    text = to_failure("inverse_gaussian(mean = 0.1 * t, variance = 1e-12 * t)")
    assert meets(text, 1 / 10.5).method == "simulate"


@pytest.mark.parametrize("drift", [0, -0.05, 0.2])
def test_wiener_first_passage_at_any_drift(meets, drift):
    discount = math.exp((drift - math.sqrt(drift**2 + 2 * 0.05 * 0.1)) / 0.1)
    law = f"wiener(mean = {drift} * t, variance = 0.1 * t)"
    meets(
        to_failure(law, "discounted cost at 0.05", "run 1 until failed"), discount / (1 - discount)
    )


@pytest.mark.parametrize("drift", [0, -0.1])
def test_wiener_wear_that_wanders_off_costs_nothing_in_the_long_run(figures, drift):
    result = figures(to_failure(f"wiener(mean = {drift} * t, variance = 0.1 * t)"), **GRID_ALONE)
    assert result.objective <= result.error < 1e-4
    assert "below the grid's range" in result.warnings[0]


@pytest.mark.parametrize(
    ("declaration", "chance"),
    [
        ("degradation x ~ gamma(shape = 2 * t, rate = 38)", special.gammaincc(8, 38)),
        ("degradation x ~ wiener(mean = 0.1 * t, variance = 0.0025 * t)", special.ndtr(-6)),
        ("hazard x = 1e-9", 4e-9),
    ],
)
def test_failure_chances_near_1e_minus_9(meets, declaration, chance):
    text = f"""clock age; {declaration}; failed when {"x" if "hazard" in declaration else "x >= 1"}
    action wait {{ run 1 }}; action fix {{ cost c: if failed then 1e9 else 1; renew }}
    policy p {{ when failed or age >= 4: fix; else: wait }}; minimize cost rate"""
    result = meets(text, (1 + 1e9 * chance) / 4)
    assert result.mean_time_between_failures == pytest.approx(4 / chance, rel=0.01)


@pytest.mark.parametrize("rate", [1e-3, 1e-9, 1e-14])
def test_discount_rates_near_zero(meets, rate):
    steps = STEPS[:200]
    lost = -math.expm1(-rate) * (1 + np.exp(-rate * steps) @ special.gammainc(2 * steps, 10))
    law = "gamma(shape = 2 * t, rate = 10)"
    meets(to_failure(law, f"discounted cost at {rate}"), (1 - lost) / lost)


def test_a_unit_that_never_fails(meets):
    result = meets(never_maintained("degradation x ~ gamma(shape = t, scale = 1)"), 2)
    assert (result.availability, result.mean_time_between_failures) == (1, None)


def test_unbounded_wear_under_discounting(meets):
    wear = "degradation x ~ gamma(shape = t, scale = 1); cost w: x per time"
    meets(never_maintained(wear, "discounted cost at 0.01"), 1e4 + 2 / math.expm1(0.01))


@pytest.mark.parametrize("cost", ["x", "1e-5 * log(1 + x)"])
def test_a_cost_without_bound_is_not_converged(figures, cost):
    wear = f"degradation x ~ gamma(shape = t, scale = 1); cost w: {cost} per time"
    result = figures(never_maintained(wear))
    assert not result.converged
    assert "unbounded" in result.warnings[0]


SCALABLE = """
param τ = 1; param w = 1; param m = 1
clock age
degradation x ~ {law}
hazard shock = {shock} * (0.02 + 0.01 * age / τ) / τ
failed when x >= {level} * w or shock
cost quality: 0.1 * m / τ * (x / w)^2 per time when not failed
cost down: 3 * m / τ per time when failed
action wait when not failed and age < 12 * τ {{ run {step} * τ {until}; cost look: 0.2 * m }}
action mend when not failed {{ cost mend: 2 * m; stop 0.1 * τ; x = 0.3 * x; reset age; do wait }}
action replace {{ cost new: if failed then 20 * m else 6 * m; stop 0.2 * τ; renew }}
{policy}
minimize {objective}
"""
LAWS = [
    "gamma(shape = 2 * t / τ, scale = 0.5 * w)",
    "gamma(shape = (age / τ)^1.5, rate = 2 / w)",
    "wiener(mean = w * t / τ, variance = 0.4 * w^2 * t / τ)",
    "inverse_gaussian(mean = w * t / τ, variance = 0.4 * w^2 * t / τ)",
]
POLICIES = [
    "policy p optimal",
    "policy p { when failed or age >= 12 * τ: replace; when x > 3.3 * w: mend; else: wait }",
]
OBJECTIVES = ["cost rate", "discounted cost at 0.05 / τ", "total cost over 6 * τ"]


@pytest.mark.parametrize("seed", range(12))
def test_rescaling_changes_only_the_units(seed):
    random = np.random.default_rng(seed)
    text = SCALABLE.format(
        law=LAWS[seed % 4],
        objective=OBJECTIVES[seed % 3],
        policy=random.choice(POLICIES),
        shock=random.integers(2),
        level=round(random.uniform(4, 7), 2),
        step=random.choice([1, 1.5, 2]),
        until="until failed" if seed in (0, 3) else "",
    )
    if seed in (0, 3):
        text = text.replace(" and age < 12 * τ", "")
    model = cbmlang.parse(text.replace(";", "\n"))
    time, wear, money = (10.0 ** random.choice([-6, 6]) for _ in range(3))
    plain, scaled = (
        cbmlang.compile(version, cells=12)._solution
        for version in (model, model.override({"τ": time, "w": wear, "m": money}))
    )
    unit = money / time if seed % 3 == 0 else money
    assert scaled.objective / unit == pytest.approx(plain.objective, rel=1e-6)
    assert scaled.problem.states.size == plain.problem.states.size


def test_a_chance_that_is_only_rounding_is_integrated():
    def noise(rows, times):
        return np.sin(1e9 * times) * 1e-15

    assert abs(integrate(noise, np.zeros(1), np.ones(1), 1e-3)[0]) < 1e-15
    assert np.isnan(integrate(lambda _, t: 1 / t, np.zeros(1), np.ones(1), 1e-3)[0])


def test_rounding_is_not_chased_but_a_tiny_integrand_is_followed():
    panels = []

    def noise(rows, times):
        panels.append(len(rows))
        return np.sin(1e9 * times) * 1e-15

    def stairs(rows, times):
        return np.floor(times**2 * 7.3) * 1e-15

    integrate(noise, np.zeros(1), np.ones(1), 1e-3)
    assert sum(panels) < 100
    area = sum(1 - math.sqrt(step / 7.3) for step in range(1, 8))
    assert integrate(stairs, np.zeros(1), np.ones(1), 1e-4)[0] * 1e15 == pytest.approx(area, 1e-4)


def test_the_remaining_life_of_ageing_wiener_wear_just_short_of_failure():
    text = """clock age; failed when x >= 1
    degradation x ~ wiener(mean = 0.7 * age^1.5, variance = 0.4 * age^1.5)
    action go { run 1 }; action fix { cost c: 1; renew }
    policy p { when failed or rul_quantile(0.1) < 0.01: fix; else: go }; minimize cost rate"""
    result = cbmlang.evaluate(cbmlang.parse(text), tol=0.02)
    assert result.action(age=9, x=1 - 1e-6).action == "fix"


def test_a_requirement_out_of_reach_is_not_chased_into_the_tail_of_a_law(figures):
    result = figures("""degradation x ~ gamma(shape = 8 * t, rate = 8); failed when x >= 7
    action go when not failed { run 1; stop 0.5 }; action fix { cost c: 3; renew; do go }
    policy p optimal; require availability >= 0.9; minimize cost rate""")
    assert result.converged and not result.feasible
    assert result.availability == pytest.approx(2 / 3, abs=3e-4)
    assert result.objective < 3 / 1.5 / 4
