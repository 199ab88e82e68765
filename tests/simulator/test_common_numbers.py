"""Common random numbers: right in law, and smooth enough to tune with."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import special

from cbmlang.analysis.accuracy.assessment import assess
from cbmlang.analysis.accuracy.sampling import estimate_by_simulation
from cbmlang.analysis.bundled import read_model
from cbmlang.analysis.model import Model, system_of
from cbmlang.analysis.settings import Settings
from cbmlang.dsl import parse
from cbmlang.dsl.diagnostics import ModelError, Source
from cbmlang.simulator.randomness import CommonStream

FOUR = Path(__file__).with_name("four_components.cbm")


def distance_from_uniform(values):
    """Kolmogorov's statistic, which exceeds 2 with a chance below 0.001."""
    count = len(values)
    return np.abs(np.sort(values) - (np.arange(count) + 0.5) / count).max() * np.sqrt(count)


@pytest.mark.parametrize("shape", [0.05, 1, 7, 1e5])
def test_draws_follow_their_laws(shape):
    stream, states = CommonStream(3), np.arange(50_000)
    stream.restart(len(states), 0)
    assert distance_from_uniform(special.gammainc(shape, stream.gamma(states, shape))) < 2
    assert distance_from_uniform(special.betainc(shape, 2, stream.beta(states, shape, 2))) < 2
    assert distance_from_uniform((stream.uniform(states) + stream.uniform(states)) % 1) < 2


def test_a_replication_meets_the_same_luck_in_each_run_whatever_came_before():
    states, draws = np.arange(10), []
    for extra in (0, 5):
        stream = CommonStream(3)
        stream.restart(10, 0)
        for _ in range(extra):
            stream.normal(states[::2])
        stream.align(states)
        draws.append(stream.gamma(states[extra:], 2.0))
    assert draws[0][5:].tolist() == draws[1].tolist()


@pytest.mark.parametrize(
    ("name", "decision", "value"),
    [
        ("age_replacement", "T", 500),
        ("shocks", "interval", 2),
        pytest.param(FOUR, "early", 4, marks=pytest.mark.slow),
    ],
)
def test_nearby_policies_share_their_noise(name, decision, value):
    model = Model(parse(read_model(name)))
    first, second = (system_of(model, None, {decision: value * step}) for step in (1, 1.002))
    pairs = np.array(
        [
            [estimate_by_simulation(s, 500, seed).objective for s in (first, second)]
            for seed in range(8)
        ]
    )
    assert np.std(pairs[:, 1] - pairs[:, 0]) < 0.4 * np.std(pairs[:, 0])
    result = assess(model, None, Settings(method="simulate", tol=0.01))
    assert abs(pairs[:, 0].mean() - result.objective) < 1.5 * np.std(pairs[:, 0]) + result.error


def test_a_result_by_simulation_judges_its_constraints():
    model = Model(parse(read_model("vessel")))
    result = assess(model, None, Settings(method="simulate", tol=0.02))
    assert (result.method, result.states, result.feasible) == ("simulate", 0, False)
    (margin,) = estimate_by_simulation(system_of(model), 20_000, 0).margins
    assert margin == pytest.approx((0.995152 - 0.9955) / 0.0045, abs=0.03)


def test_an_optimal_policy_needs_a_grid():
    with pytest.raises(ModelError, match="simulation alone cannot find"):
        assess(Model(parse(read_model("graded_machine"))), "best", Settings(method="simulate"))


def test_a_search_is_not_misled_by_cycles_longer_than_its_paths():
    text = """clock age; hazard h = 3 / 400 * (age / 400)^2; failed when h
    action go { run 1 }; action fix { cost c: 1; renew }
    policy p { when failed: fix; else: go }; minimize cost rate"""
    system = system_of(Model(parse(Source(text.replace(";", "\n")))))
    life = 1 / estimate_by_simulation(system, 500, 0).objective
    assert life == pytest.approx(400 * math.gamma(4 / 3), rel=0.06)
