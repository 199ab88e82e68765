"""The tuned optima of the bundled models, against values computed outside the product.

At the default tolerance a cost is within 0.1% of its reference, or of the best optimum known.
"""

import pytest

import cbmlang

TOL = 1e-3
PUBLISHED_GRID = {"cells": 10, "scheme": "midpoint"}
SEEDS = [0, 1, 2]


def solve(name, policy=None, *, seed=0, **overrides):
    # The tests already fill every core.
    result = cbmlang.solve(cbmlang.load(name).override(overrides), policy, seed=seed, workers=1)
    assert result.feasible and result.converged
    return result


def assert_simulation_agrees(name, result):
    """An optimum lower than the one known counts only if it is no artefact of the grid."""
    check = cbmlang.simulate(cbmlang.load(name).override(result.decisions), result.policy)
    assert abs(check.objective - result.objective) <= 4 * check.standard_error + result.error


@pytest.mark.parametrize("seed", SEEDS)
def test_coating(seed):
    result = solve("coating", "threshold", seed=seed)
    assert result.decisions["K"] == 2
    assert result.decisions["L"] == pytest.approx(17.25, abs=0.25)
    assert 1.6979 * (1 - TOL) <= result.objective <= 1.6979 * (1 + TOL)


# Each row is the param's value, K, the level and the cost. The last table has only costs.
COATING_TABLES = {
    "repair_cost": [
        (1, 5, 7, 1.5376),
        (2, 2, 8, 1.6980),
        (3, 1, 9, 1.7826),
        (4, 0, 9, 1.7871),
        (5, 0, 9, 1.7871),
    ],
    "replacement_cost": [
        (2, 0, 7, 1.1759),
        (4, 0, 8, 1.3928),
        (6, 1, 8, 1.5763),
        (10, 5, 9, 1.7542),
    ],
    "interval": [
        (1.5, 2, 7, 1.4053),
        (2, 1, 7, 1.2652),
        (2.5, 2, 7, 1.1817),
        (3, 2, 7, 1.1107),
        (3.5, 2, 6, 1.0850),
    ],
    "theta": [(4, 1.3326), (5, 1.2972), (6, 1.2712), (7, 1.2481), (8, 1.2288)],
}


@pytest.mark.parametrize(
    ("param", "row"),
    [
        pytest.param(param, row, id=f"{param}={row[0]}", marks=[pytest.mark.slow] * (row[0] != 1))
        for param, table in COATING_TABLES.items()
        for row in table
    ],
)
def test_the_coating_papers_tables(param, row):
    value, *policy, cost = row
    model = cbmlang.load("coating")
    (found,) = cbmlang.sweep(model, {param: [value]}, "levels", workers=1, **PUBLISHED_GRID).rows
    assert found.objective == pytest.approx(cost, abs=5e-5)
    if policy:
        assert [found.decisions["K"], found.decisions["level"]] == policy


@pytest.mark.parametrize(
    ("budget", "interval", "cost"), [(1e9, 1.3109, 338.455), (130, 1.2518, 339.038)]
)
def test_pavement(budget, interval, cost):
    result = solve("pavement", budget=budget)
    assert result.decisions == pytest.approx({"N": 4, "T": interval}, rel=0.005)
    assert result.objective == pytest.approx(cost, rel=TOL)
    assert result.costs["variable"] <= budget


def test_diesel_constant_limit():
    result = solve("diesel", "constant_limit")
    assert result.decisions["limit"] == pytest.approx(3.73, abs=0.02)
    assert result.objective == pytest.approx(53.643, rel=TOL)


def test_age_replacement():
    result = solve("age_replacement")
    assert result.decisions["T"] == pytest.approx(493.05, rel=0.002)
    assert result.objective == pytest.approx(0.00346204, rel=TOL)


def test_minimal_repair():
    result = solve("minimal_repair")
    assert result.decisions["T"] == pytest.approx(1618.64, rel=0.005)
    assert result.objective == pytest.approx(0.00514834, rel=TOL)


@pytest.mark.parametrize(
    ("phases", "known"),
    [
        (1, 31.625),
        pytest.param(2, 30.102, marks=pytest.mark.slow),
        pytest.param(3, 30.044, marks=pytest.mark.slow),
    ],
)
def test_vessel_with_a_given_number_of_phases(phases, known):
    result = solve("vessel", phases=phases)
    assert result.objective <= known * (1 + TOL)
    assert 0.9955 <= result.availability < 0.99551
    assert_simulation_agrees("vessel", result)


@pytest.mark.slow
def test_vessel_without_its_target():
    result = solve("vessel", phases=3, target=0)
    assert result.objective <= 29.672 * (1 + TOL)
    assert result.availability == pytest.approx(0.99502, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS[:2])
@pytest.mark.parametrize(
    ("name", "policy", "known"),
    [("vessel", "phased", 30.044), ("adaptive", "adaptive", 6.529), ("adaptive", "static", 6.901)],
)
def test_the_hard_searches_reach_the_best_known_optimum(name, policy, known, seed):
    result = solve(name, policy, seed=seed)
    assert result.objective <= known * (1 + TOL)
    assert_simulation_agrees(name, result)
