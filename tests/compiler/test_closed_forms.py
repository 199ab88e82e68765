"""Features of the language, each against a value that is known in closed form."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from cbmlang.compiler.laws.registry import wear_law

ONE_ACTION = "; policy p { else: go }; minimize cost rate"
DENSITIES = {
    "gamma": stats.gamma(1.5**2 / 0.7, scale=0.7 / 1.5),
    "wiener": stats.norm(1.5, 0.7**0.5),
    "inverse_gaussian": stats.invgauss(0.7 / 1.5**2, scale=1.5**3 / 0.7),
}


@pytest.mark.parametrize("law", DENSITIES)
@pytest.mark.parametrize("width", [0, 0.5])
@pytest.mark.parametrize("level", [-1e100, 0.1, 2])
def test_partial_moments(law, width, level):
    nodes, weights = np.polynomial.legendre.leggauss(12)
    points, masses = np.polynomial.legendre.leggauss(400)
    expected = 0
    for offset, weight in zip(nodes * width / 2, weights / 2, strict=True):
        low = max(level - offset, DENSITIES[law].ppf(1e-14))
        x = low + (40 - low) * (points + 1) / 2
        expected += weight * (40 - low) / 2 * masses @ ((x + offset) ** 3 * DENSITIES[law].pdf(x))
    found = wear_law(law).moment_beyond(3, np.array([level]), 1.5, 0.7, width)
    assert found == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("cost", "function"),
    [
        ("x^2", lambda x: x**2),
        ("min(x, 2)", lambda x: min(x, 2)),
        ("abs(x - 1)", lambda x: abs(x - 1)),
        ("if x > 2 then x^3 else 1", lambda x: x**3 if x > 2 else 1),
        ("if x^2 > 4 then 5 else 0", lambda x: 5.0 * (x > 2)),
        ("exp(x / 2)", lambda x: math.exp(x / 2)),
    ],
)
def test_a_cost_of_wear_that_is_then_reset(meets, cost, function):
    density = DENSITIES["gamma"].pdf
    expected = integrate.quad(lambda x: function(x) * density(x), 0, 60, points=[1, 2])[0]
    law = "degradation x ~ gamma(mean = 1.5 * t, variance = 0.7 * t)"
    result = meets(f"{law}; action go {{ run 1; cost c: {cost}; renew }}{ONE_ACTION}", expected)
    assert result.states == 1


def test_failure_by_a_product_of_two_processes(meets):
    laws = "degradation x ~ gamma(shape = t, rate = 1); degradation y ~ gamma(shape = t, rate = 1)"
    action = "action go { run 1; cost c: 1 when x * y >= 2; renew }"
    meets(f"{laws}; {action}{ONE_ACTION}", 2 * math.sqrt(2) * special.k1(2 * math.sqrt(2)))


def test_a_cap_on_wear_is_an_exact_value(meets):
    text = """degradation x ~ gamma(shape = t, rate = 1)
    action go { run 1; x = min(x, 5) }; action fix { cost c: 6; renew }
    policy p { when x == 5: fix; else: go }; minimize cost rate"""
    meets(text, 1)


def test_a_random_effect_keeps_to_its_support(figures):
    text = """state z: real = 1; degradation x ~ gamma(shape = t, scale = z); failed when x > 3
    action go { run 1 }; action fix { cost c: 1; renew; z ~ gamma(shape = 30, rate = 30) }
    policy p { when failed: fix; else: go }; minimize cost rate"""
    result = figures(text, tol=5e-3)
    assert abs(result.objective - 1 / (1 + 3 * 30 / 29)) <= result.error < 2e-3


@pytest.mark.parametrize("length", ["2", "1 + mode"])
def test_a_run_that_ends_exactly_at_the_horizon_pays_its_cost(meets, length):
    # Inspections come at 2, 4 and 6 after each renewal, and renewals are a Poisson process.
    expected = sum(math.exp(-0.3 * age) * (1 + 0.3 * (6 - age)) for age in (2, 4, 6))
    text = f"""hazard h = 0.3; failed when h; state mode: 0..1 = 1
    action go {{ run {length} until failed; cost look: 1 when not failed; renew }}
    policy p {{ else: go }}; minimize total cost over 6"""
    meets(text, expected)


def test_block_replacement_follows_the_renewal_function(meets):
    # Lives are gamma with shape 2, whose renewal function is t/2 - (1 - exp(-2t))/4.
    text = """clock age; clock calendar; hazard h = age / (1 + age); failed when h
    action go { run 3 - calendar until failed; cost c: if failed then 5 else 1
    reset calendar when not failed; reset age, h }"""
    meets(text + ONE_ACTION, (1 + 5 * (1.5 - (1 - math.exp(-6)) / 4)) / 3)


def test_one_hazard_that_waits_for_another(meets):
    text = """hazard defect = 0.5; hazard broken = if defect then 1 else 0; failed when broken
    action go { run 2; cost c: 1 when failed; renew }"""
    meets(text + ONE_ACTION, (1 - math.exp(-1)) ** 2 / 2)


@pytest.mark.parametrize("failure", ["abs(x) >= 2", "x >= edge or x <= -edge"])
def test_wiener_wear_leaves_a_band(meets, failure):
    text = f"""state edge: 1..2 = 2; degradation x ~ wiener(mean = 0, variance = t)
    failed when {failure}
    action go {{ run 1 until failed; cost c: 1 when failed; renew when failed }}"""
    meets(text + ONE_ACTION, 1 / 4, tol=1e-2)


@pytest.mark.parametrize(
    ("season", "mean"),
    [("mod(day, 4)", 2), ("1 + sin(2 * pi * day / 12)^2", 1.5), ("mod(floor(day / 3), 4)", 1.5)],
)
def test_a_calendar_that_is_never_reset(meets, season, mean):
    result = meets(f"clock day; cost c: {season} per time; action go {{ run 1 }}{ONE_ACTION}", mean)
    assert result.states <= 13


def test_a_counter_with_a_huge_domain(meets):
    text = """state n: 0..1e12 = 0; state broken: bool = false
    action go { run 1; n += 1; cost c: n; broken ~ bernoulli(0.1); renew when broken }"""
    meets(text + ONE_ACTION, 10)


def test_a_threshold_very_far_off_is_still_reached(meets):
    text = """clock age; action go { run 1 }; action fix { cost c: 1500; renew }
    policy p { when age >= 1500: fix; else: go }; minimize cost rate"""
    meets(text, 1)


def test_several_closed_classes_are_weighed_by_their_chances(meets):
    text = """state mode: 0..2 = 0
    action go { mode ~ choice([0, 0.25, 0.75]) when mode == 0; run mode; cost c: 8 }"""
    meets(text + ONE_ACTION, 0.25 * 8 + 0.75 * 4)


def test_a_law_whose_scale_moves_with_time_is_warned_of(figures):
    text = """clock age; degradation x ~ gamma(mean = age^2, variance = age)
    action go { run 1; cost c: x; renew }"""
    assert "do not grow in proportion" in figures(text + ONE_ACTION).warnings[0]


@pytest.mark.parametrize(
    ("window", "share"), [("age > 3.3 and age < 3.35", 0.005), ("mod(age, 5) > 4.8", 0.04)]
)
def test_a_running_cost_in_a_narrow_window(meets, window, share):
    text = f"clock age; cost c: 1 per time when {window}; action go {{ run 10; renew }}"
    meets(text + ONE_ACTION, share)


def test_wiener_wear_may_pass_a_level_and_return_within_a_run(meets):
    # The hazard calls for sub-steps, but is too slight to matter.
    text = """degradation x ~ wiener(mean = 0, variance = t)
    hazard h = if x > 0.5 then 1e-12 else 0
    failed when x > 1 or h; action go when not failed { run 1 }; action fix { cost c: 1; renew }
    policy p { when failed: fix; else: go }; minimize total cost over 1.5"""
    meets(text, special.ndtr(-1))


def test_cells_go_where_the_policy_does_when_failure_lies_far_beyond(figures):
    text = """degradation x ~ gamma(shape = t, rate = 1); failed when x > 1e4
    action go { run 1; cost wear: 100 when x > 3 }; action fix { cost c: 1; renew }
    policy p optimal; minimize cost rate"""
    far, near = figures(text), figures(text.replace("1e4", "4"))  # failure itself costs nothing
    assert abs(far.objective - near.objective) <= far.error + near.error
    assert far.converged and far.cells <= 512


@pytest.mark.parametrize("worn", ["x > noted", "x - noted > 0"])
def test_a_copy_equals_its_source(meets, worn):
    text = f"""degradation x ~ gamma(shape = 4 * t, rate = 4); state noted: real = 0
    failed when x > 3
    action go {{ run 1 }}; action note {{ cost c: 1; noted = x }}; action fix {{ cost c: 1; renew }}
    policy p {{ when failed: fix; when {worn}: note; else: go }}; minimize cost rate"""
    meets(text, 1, tol=1e-2)


def test_a_run_up_to_an_age_ends_on_it_after_the_age_was_changed(meets):
    # The hazard calls for sub-steps. Were the age to fall short of 3, a second run would follow.
    text = """clock age; degradation x ~ gamma(shape = t, rate = 1); hazard h = 1e-12 * x
    state share: real 0..1 = 0; failed when h
    action go { share ~ uniform(0, 1); age = 2 * share; run 3 - age; cost c: 1; reset x, share, h }
    action rest { stop 1; renew }; policy p { when age >= 3: rest; else: go }; minimize cost rate"""
    meets(text, 1 / 3, tol=1e-2)


@pytest.mark.parametrize("most", [1.5, 2, 5])
@pytest.mark.slow
def test_a_repair_that_may_leave_wear_past_the_failure_level(meets, most):
    # Only when it can is a grid needed out there.
    text = f"""degradation x ~ gamma(shape = t, scale = 1); failed when x >= 2
    state top: real 0..{most} = 0; state left: real 0..5 = 0; state due: bool = false
    action wait {{ cost c: left^2; x = 0; run 1; top = {most}; due = true }}
    action mend {{ x ~ uniform(0, top); left = x; due = false }}
    policy p {{ when due: mend; else: wait }}; minimize cost rate"""
    meets(text, most**2 / 3)


@pytest.mark.parametrize("repair", ["x ~ uniform(0, x)", "x = 0.1 * x when x > 0"])
def test_a_repair_that_leaves_less_wear_than_a_new_unit_has(meets, repair):
    text = f"""degradation x ~ gamma(shape = t, rate = 1) = 2; failed when x > 5; state n: 0..2 = 0
    action mend {{ {repair}; n += 1 }}; action go {{ run 1; cost c: 1 when failed; renew }}
    policy p {{ when n < 2: mend; else: go }}; minimize cost rate"""
    # A product of two uniform draws has E exp(2 u v) = (Ei(2) - log 2 - Euler's constant) / 2.
    drawn = (special.expi(2) - math.log(2) - 0.5772156649) / 2
    meets(text, math.exp(-5) * (drawn if "~" in repair else math.exp(0.02)), method="grid")


def test_the_longest_runs_that_just_reach_a_horizon_are_both_paid_for(meets):
    # A run that the horizon cuts short is not inspected, but no two runs of at most 3 are cut.
    meets(
        "action go(span: real 0.5..3) { run span; cost inspection: 1 }; policy p optimal;"
        "minimize total cost over 6",
        2,
    )


def test_a_condition_after_a_run_leaves_its_sub_steps_alone(figures):
    text = (
        "degradation x ~ inverse_gaussian(mean = t, variance = 0.6 * t); failed when x >= 7;"
        "action go { run 6 until failed; cost parts: 1 when failed; cost check: 1 when %s; renew }"
    )
    plain, cut = (figures(text % when + ONE_ACTION, cells=32) for when in ("x > 3.5", "x^2 > 30"))
    assert cut.costs["parts"] == pytest.approx(plain.costs["parts"], rel=1e-9)
