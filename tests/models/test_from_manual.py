"""Models from the literature, written from the manual alone, against their closed forms."""

from math import exp
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, linalg, optimize, stats

import cbmlang

from .agreement import assert_agreement


def load(name):
    return cbmlang.load(Path(__file__).with_name("from_manual") / f"{name}.cbm")


def assert_exact(result, exact):
    assert result.converged
    assert result.objective == pytest.approx(exact, abs=result.error, rel=1e-9)


@pytest.mark.parametrize("detection", [0.8, 1])
def test_delay_time_with_imperfect_inspection(detection):
    generator = np.array([[-0.1, 0.1], [0, -0.25]])  # over sound and defective
    survives = linalg.expm(2 * generator)
    times = np.linalg.solve(generator, survives - np.eye(2)).sum(axis=1)
    alive = survives.sum(axis=1)
    costs = alive + 100 * (1 - alive) + 10 * detection * survives[:, 1]
    visits = np.linalg.inv(np.eye(2) - survives * [1, 1 - detection])[0]

    result = cbmlang.evaluate(load("delay_time").override(detection=detection))
    assert_exact(result, visits @ costs / (visits @ times))


def test_the_proof_test_interval_just_meets_its_requirement():
    def working(time):
        return exp(-1e-7 * time) * (1 - (1 - exp(-1.9e-6 * time)) ** 2)

    longest = optimize.brentq(lambda tau: integrate.quad(working, 0, tau)[0] / tau - 0.999, 1, 5e4)
    result = cbmlang.solve(load("proof_test"), workers=1)
    assert result.decisions["tau"] == pytest.approx(longest, rel=1e-3)


def test_cumulative_damage():
    # Exponential jumps make the count of shocks Poisson, and the overshoot exponential.
    cost, shocks = 10 + 40 * exp(-(10 - 6) / 1.25), 1 + 6 / 1.25
    result, _ = assert_agreement(load("cumulative_damage"))
    assert_exact(result, cost / (shocks / 0.5))


@pytest.mark.parametrize(("n", "survival"), [(5, 0.8), (4, 0), (20, 0.9)])
def test_k_out_of_n(n, survival):
    counts = np.arange(n + 1)
    moves = stats.binom.pmf(counts, counts[4:, None], survival)
    repair = 5 + 2 * (n - counts[:4]) + 40 * (counts[:4] < 3)
    visits = np.linalg.inv(np.eye(n - 3) - moves[:, 4:])[-1]

    result, _ = assert_agreement(load("k_out_of_n").override(n=n, survival=survival))
    assert_exact(result, visits @ (1 + moves[:, :4] @ repair) / visits.sum())


@pytest.mark.parametrize("road", [cbmlang.evaluate, cbmlang.simulate])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("working + 1, 0.01", "`working` would be 6, outside its domain 0..5"),
        ("working / 2, 0.5", "`working` would be 2.5"),
        ("-1, 0.5", "`working` would be -1"),
        ("working, 1.2", "a probability here lies outside 0 to 1"),
    ],
)
def test_impossible_trials_are_refused(road, arguments, message):
    text = load("k_out_of_n").text.replace("working, survival", arguments)
    with pytest.raises(cbmlang.CbmError, match=message):
        road(cbmlang.parse(text))


def quad(function, low, high):
    return integrate.quad(function, low, high)[0]


def weibull_delay(shape=2):
    def failed_by(time):
        return quad(
            lambda u: 0.1 * exp(-0.1 * u) * (1 - exp(-(((time - u) / 3) ** shape))), 0, time
        )

    failure, defect = failed_by(4), 1 - exp(-0.4)
    return (1 - failure + 50 * failure + 5 * (defect - failure)) / (4 - quad(failed_by, 0, 4))


def mean_reverting():
    square = quad(lambda t: (2 - 2 * exp(-t / 2)) ** 2 + 0.4 * (1 - exp(-t)), 0, 3)
    return (2 + square) / 3


def random_effect():
    failure = quad(lambda pace: stats.gamma.sf(6, 4 * pace), 0.5, 1.5)
    return (5 + 25 * failure) / (exp(1.2) - 1)


def opportunity():
    def lasts(t):
        return exp(-0.05 * (exp(0.4 * t) - 1) - 0.5 * max(t - 3, 0))

    late = quad(lasts, 3, 30)
    return (10 - 9 * 0.5 * late) / (quad(lasts, 0, 3) + late)


EVENTS = {
    "weibull_delay": weibull_delay(),
    "cold_standby": 1 - 0.04 / 1.24,
    # A life between perfect repairs is Weibull, and holds 1 / 0.3 failures.
    "brown_proschan": (4 + 0.7 / 0.3) / stats.weibull_min.mean(2, scale=5 / 0.3**0.5),
    "monitored_damage": (10 + 40 * exp(-4 / 1.25)) / ((1 + 6 / 1.25) / 0.5),
    "mean_reverting": mean_reverting(),
    "changing_weather": quad(lambda t: (1 + 2 * 0.3 * (1 - exp(-t))) / 2, 0, 5) / 5,
    "random_effect": random_effect(),
    "drifting_gauge": 5.5 / 7.5 + 0.3,
    "opportunity": opportunity(),
    "life_cycle": 20 * (1 - exp(-0.95)) + 3 * exp(-0.5) + (0.4 + 4 - 10) * exp(-0.95),
}


@pytest.mark.parametrize("method", ["grid", "simulate"])
@pytest.mark.parametrize("name", EVENTS)
def test_a_model_with_events(name, method):
    tol = 1e-3 if method == "grid" else 4e-3
    if (name, method) == ("monitored_damage", "grid"):
        tol = 1e-2  # shocks in a run with no longest time make a slow grid
    result = cbmlang.evaluate(load(name), method=method, tol=tol, verify=False)
    assert result.converged
    allowed = result.error * (1 if method == "grid" else 2)
    assert result.objective == pytest.approx(EVENTS[name], abs=allowed, rel=1e-9)
    assert cbmlang.check(load(name)) == []


@pytest.mark.parametrize("shape", [0.7, 1])
def test_a_delay_whose_rate_does_not_rise(shape):
    result = cbmlang.evaluate(load("weibull_delay").override(shape=shape), tol=3e-3)
    assert_exact(result, weibull_delay(shape))


@pytest.mark.parametrize("road", [cbmlang.evaluate, cbmlang.simulate])
def test_failures_that_are_put_right_within_a_run_are_counted(road):
    result = road(load("cold_standby"), tol=0.01)
    assert result.mean_time_between_failures == pytest.approx(1.24 / 0.04, rel=0.02)
