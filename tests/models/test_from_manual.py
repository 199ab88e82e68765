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
