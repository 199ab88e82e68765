"""The simulator against values that were computed outside the product."""

import numpy as np
import pytest

from cbmlang.analysis.bundled import read_model
from cbmlang.analysis.model import Model
from cbmlang.analysis.settings import Settings
from cbmlang.analysis.studies.simulate import simulate_policy
from cbmlang.dsl import parse

# Model, policy, overrides, objective, availability.
CASES = [
    ("coating", "threshold", {}, 1.6977, None),
    ("vessel", "phased", {}, 32.977, 0.995152),
    ("vessel", "phased", {"phases": 1, "limit": [3], "gap": [2]}, 33.504, 0.995118),
    ("vessel", "phased", {"phases": 2, "limit": [3, 4.5], "gap": [3, 0.5]}, 44.758, 0.994041),
    ("pavement", "periodic", {}, 346.631, None),
    ("pavement", "periodic", {"random_effect": True}, 344.557, None),
    ("pavement", "periodic", {"N": 4, "T": 1.1137}, 345.367, None),
    ("diesel", "constant_limit", {}, 53.742, None),
    ("adaptive", "adaptive", {}, 6.6556, None),
    ("adaptive", "adaptive", {"delta": 4.1, "sigma": 1.2, "alpha": 0.94, "tau": 4.1}, 6.6022, None),
    ("adaptive", "adaptive", {"delta": 5.75, "sigma": 1.3, "alpha": 0.939, "tau": 1}, 7.4740, None),
    ("adaptive", "static", {}, 6.971, None),
    ("graded_machine", "run_to_failure", {}, 0.512821, None),
    ("age_replacement", "by_age", {"T": 493.05}, 0.00346204, None),
    ("minimal_repair", "periodic", {"T": 1618.64}, 0.00514834, None),
]


def simulated(name, policy, overrides, tol):
    model = Model(parse(read_model(name))).override(overrides)
    return simulate_policy(model, policy, Settings(tol=tol))


@pytest.mark.parametrize("tol", [5e-3, pytest.param(1e-3, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("name", "policy", "overrides", "objective", "availability"), CASES)
def test_reference_value(name, policy, overrides, objective, availability, tol):
    if overrides.get("random_effect"):
        # The growth is 1 / gamma(2), whose variance is infinite: no interval holds to 0.1%.
        tol = 0.01
    result = simulated(name, policy, overrides, tol)
    assert result.converged
    assert abs(result.objective - objective) <= 4 * result.standard_error + 1e-4 * objective
    if availability:
        assert (
            abs(result.availability - availability) <= 4 * result.availability_standard_error + 1e-6
        )


def test_block_replacement_follows_the_renewal_function():
    edges = np.linspace(0, 500, 2001)
    life = -np.expm1(-((edges / 1000) ** 2.5))
    renewals = life
    for _ in range(6):
        middles = (renewals[1:] + renewals[:-1]) / 2
        renewals = life + np.r_[0, np.convolve(middles, np.diff(life))[:2000]]
    result = simulated("block_replacement", None, {}, 4e-3)
    assert abs(result.objective - (1 + 5 * renewals[-1]) / 500) <= 4 * result.standard_error
