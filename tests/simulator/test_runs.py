"""One run at a time, against closed forms: the laws, first passages, hazards and running costs."""

import math

import numpy as np
import pytest
from scipy import integrate, special

N = 40_000


def check(result, expected, within=0.02):
    """Also demands a small error, so that agreement means something."""
    assert abs(result.objective - expected) <= 4 * result.standard_error + 1e-9 * abs(expected)
    assert result.standard_error <= within * abs(expected)


def once(declarations, *statements):
    """A model whose objective is the expected cost of the statements."""
    body = "\n".join([*statements, "stop 2e9"])
    return f"{declarations}\naction go {{\n{body}\n}}\nminimize total cost over 1e9"


def quad(function, low, high):
    return integrate.quad(function, low, high, limit=200)[0]


def below(law, level, mean, variance):
    if law == "gamma":
        return special.gammainc(mean * mean / variance, level * mean / variance)
    spread = math.sqrt(variance * level / mean)
    mirror = 2 * mean * mean / variance + special.log_ndtr(-(level + mean) / spread)
    return special.ndtr((level - mean) / spread) + math.exp(mirror)


LAWS = ["gamma", "inverse_gaussian", "wiener"]


@pytest.mark.parametrize("law", LAWS)
def test_running_cost_follows_the_path_of_non_stationary_wear(simulate, law):
    wear = f"clock age\ndegradation x ~ {law}(mean = age^2, variance = 0.5 * age^2)"
    result = simulate(once(f"{wear}\ncost c: x^2 per time", "run 1", "run 2"), samples=N)
    check(result, 3**5 / 5 + 0.5 * 3**3 / 3)


@pytest.mark.parametrize("law", LAWS)
def test_running_cost_and_final_wear_lie_on_one_path(simulate, law):
    # The variance of the integral of x over (0, 1) plus x(1) is 1/3 + 1 + 2 * 1/2.
    text = f"degradation x ~ {law}(mean = 3 * t, variance = t)\ncost c: x per time"
    spread = simulate(once(text, "run 1", "cost end: x"), samples=20_000).spread
    assert spread.standard_deviation**2 == pytest.approx(7 / 3, rel=0.06)


@pytest.mark.parametrize("law", LAWS[:2])
def test_a_whole_run_keeps_its_mean_and_variance_when_their_ratio_moves(simulate, law):
    wear = f"clock age\ndegradation x ~ {law}(mean = age, variance = 0.1 * age^3)"
    result = simulate(once(wear, "run 1", "run 1", "cost c: (x - 2)^2"), samples=N)
    check(result, 0.8, 0.03)
    assert "do not grow in proportion" in result.warnings[-1]


@pytest.mark.parametrize("shape", [1e-4, 1e5])
def test_extreme_gamma_shapes(simulate, shape):
    level = 1e-30 if shape < 1 else shape / 2
    text = f"degradation x ~ gamma(shape = {shape} * t, scale = 1)\nfailed when x > {level}"
    result = simulate(once(f"{text}\ncost down: 1 per time when failed", "run 1"), samples=400_000)
    times = np.linspace(0, 1, 200_001)[1::2]
    check(result, special.gammaincc(shape * times, level).mean(), 0.03)


@pytest.mark.parametrize("duration", [4, 4e6])
@pytest.mark.parametrize("law", LAWS[:2])
def test_first_passage_of_rising_wear(simulate, law, duration):
    text = f"clock age\ndegradation x ~ {law}(mean = t, variance = 2 * t)\nfailed when x >= 4"
    life = quad(lambda s: below(law, 4, s, 2 * s), 0, min(duration, 200))
    run = f"run {duration} until failed"
    check(simulate(once(text, run, "cost c: age"), samples=N // 2), life)
    # By Wald's identity the mean wear, overshoot included, equals the mean time.
    check(simulate(once(text, run, "cost c: x"), samples=N // 2), life)


@pytest.mark.parametrize("duration", [3, 3e6])
@pytest.mark.parametrize(
    "failed", ["x > 3", "6 - 2 * x <= 0", pytest.param("max(x, 0)^2 > 9", marks=pytest.mark.slow)]
)
def test_first_passage_of_wiener_wear(simulate, failed, duration):
    text = f"clock age\ndegradation x ~ wiener(mean = t, variance = 2 * t)\nfailed when {failed}"
    life = quad(lambda s: 1 - below("inverse_gaussian", s, 3, 6), 0, min(duration, 200))
    statements = (f"run {duration} until failed", "cost c: age")
    check(simulate(once(text, *statements), samples=4000 if "^" in failed else 200_000), life)


@pytest.mark.parametrize("duration", [2, 1e7])
def test_running_cost_on_a_wiener_path_kept_below_its_level(simulate, duration):
    # Dynkin's formula: x^3 / 3 grows on average at the rate x^2 + 2 x, so these costs cancel.
    text = "degradation x ~ wiener(mean = t, variance = 2 * t)\nfailed when x > 2"
    statements = (f"run {duration} until failed", "cost end: 10 - x^3 / 3")
    result = simulate(once(f"{text}\ncost c: x^2 + 2 * x per time", *statements), samples=400_000)
    check(result, 10, 0.01)


def test_wiener_wear_leaves_a_band(simulate):
    text = "clock age\ndegradation x ~ wiener(mean = 0 * t, variance = t)\nfailed when abs(x) > 2"
    check(simulate(once(text, "run 1000 until failed", "cost c: age"), samples=3000), 4)


def test_wiener_wear_with_negative_drift_may_never_fail(simulate):
    text = "degradation x ~ wiener(mean = -0.5 * t, variance = t)\nfailed when x >= 1"
    result = simulate(once(text, "run 1e6 until failed", "cost c: 1 when failed"), samples=N)
    check(result, math.exp(-1))


def test_the_first_of_two_wiener_processes_ends_the_run(simulate):
    text = """clock age
        degradation x ~ wiener(mean = t, variance = 2 * t)
        degradation y ~ wiener(mean = t, variance = t)
        failed when x > 3 or y > 2"""
    life = quad(
        lambda s: (
            (1 - below("inverse_gaussian", s, 3, 6)) * (1 - below("inverse_gaussian", s, 2, 2))
        ),
        0,
        100,
    )
    for read in ("age", "x", "y"):
        check(simulate(once(text, "run 50 until failed", f"cost c: {read}"), samples=N), life)


def test_a_failure_level_that_moves_with_age_may_be_passed_and_left(simulate):
    text = """clock age
        degradation x ~ gamma(mean = t, variance = 0 * t)
        failed when x > 3.99 + 100 * (age - 4)^2"""
    result = simulate(once(text, "run 100 until failed", "cost c: age"))
    assert result.objective == pytest.approx(4 + (1 - math.sqrt(5)) / 200, rel=1e-9)
    assert result.error == pytest.approx(0, abs=1e-12)


def test_failure_by_age_or_by_wear(simulate):
    text = "clock age\ndegradation x ~ gamma(shape = t, rate = 1)\nfailed when x > 4 or age >= 3"
    life = quad(lambda s: special.gammainc(s, 4), 0, 3)
    check(simulate(once(text, "run 10 until failed", "cost c: age"), samples=N // 2), life)


def test_a_run_until_failure_may_be_longer_than_its_law_can_hold(simulate):
    text = "clock age\ndegradation x ~ gamma(shape = exp(age), rate = 1)\nfailed when x > 4"
    life = quad(lambda s: special.gammainc(math.expm1(s), 4), 0, 10)
    check(simulate(once(text, "run 1e6 until failed", "cost c: age"), samples=5000), life)


@pytest.mark.parametrize("duration", [1.5, 1e6])
@pytest.mark.parametrize("shape", [0.3, 1, 4])
def test_weibull_hazard(simulate, shape, duration):
    text = f"clock age\nhazard h = {shape} * age^({shape} - 1)\nfailed when h"
    life = math.gamma(1 + 1 / shape) * special.gammainc(1 / shape, duration**shape)
    statements = (f"run {duration} until failed", "cost c: age")
    check(simulate(once(text, *statements), samples=2 * N), life, 0.03)


def test_a_hazard_that_grows_without_bound_gives_a_bounded_life(simulate):
    text = "clock age\nhazard h = 1 / (2 - age)\nfailed when h"
    check(simulate(once(text, "run 5 until failed", "cost c: age"), samples=N), 1)


def test_a_hazard_that_reads_gamma_wear(simulate):
    text = "degradation x ~ gamma(shape = 0.5 * t, scale = 2)\nhazard h = 0.3 * x"
    survival = math.exp(-0.5 * quad(lambda s: math.log1p(0.6 * s), 0, 3))
    check(simulate(once(text, "run 3", "cost c: 1 when not h"), samples=200_000), survival)


def test_a_hazard_that_reads_wiener_wear(simulate):
    text = "degradation x ~ wiener(mean = 0 * t, variance = t)\nhazard h = x^2 / 2"
    survival = math.cosh(2) ** -0.5  # Cameron and Martin's formula
    check(simulate(once(text, "run 2", "cost c: 1 when not h"), samples=N), survival)


def test_a_hazard_that_waits_for_another(simulate):
    text = """hazard defect = 1
        hazard broken = if defect then 2 else 0
        cost c: 1 per time when defect and not broken"""
    expected = quad(lambda s: math.exp(-s) - math.exp(-2 * s), 0, 2)
    check(simulate(once(text, "run 2"), samples=N), expected)


@pytest.mark.parametrize(
    ("draw", "square"),
    [
        ("uniform(3, 1)", 13 / 3),
        ("normal(mean = 1, sd = 2)", 5),
        ("beta(a = 2, b = 3)", 0.2),
        ("gamma(shape = 2, rate = 4)", 0.375),
        ("choice([0.2, 0, 0.5, 0.3])", 4.7),
    ],
)
def test_draws(simulate, draw, square):
    check(simulate(once("state x: real = 0", f"x ~ {draw}", "cost c: x^2"), samples=N), square)
