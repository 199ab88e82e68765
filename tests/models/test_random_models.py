"""Random models get right answers. `benchmarks/survey.py` does the same on many more."""

import math
import re

import pytest

import cbmlang
from cbmlang.analysis.accuracy import refinement

from .random_events import random_event_model
from .random_models import random_model
from .survey import combined_z, trial

QUICK, MORE = [n for n in range(20) if n not in (9, 14, 17)], [9, 14, 17, *range(20, 50)]
SMALL = range(40)


@pytest.mark.parametrize("seed", [*QUICK, *[pytest.param(n, marks=pytest.mark.slow) for n in MORE]])
def test_a_random_model(seed):
    print(text := random_model(seed, most_dimensions=3))  # shown if the test fails
    found = trial(seed, 0.5, text, tol=5e-3, verify=False)
    # Only an optimal policy may fall short, and its error must hold all the same.
    assert found.converged or ("optimal" in text and "refinement had to stop" in found.said)
    assert math.isfinite(found.reference[1])
    assert found.miss <= 2
    assert abs(found.z) <= 4


def on_grid(seed):
    # A requirement that is out of reach takes minutes to refine.
    text = re.sub("require .*", "", random_model(seed, 1.5))
    return trial(seed, 0.5, text, method="grid", verify=False)


@pytest.mark.slow
def test_the_grid_does_not_lean():
    trials = [on_grid(seed) for seed in SMALL]
    assert abs(combined_z(trials)) < 3
    assert [found for found in trials if not abs(found.z) < 4] == []
    assert sum(found.miss <= 1 for found in trials) >= 0.9 * len(trials)


@pytest.fixture(params=[0.995, 1.005])
def biased(request, monkeypatch):
    true = refinement.figures_of

    def figures_of(solution):
        return {**true(solution), refinement.OBJECTIVE: request.param * solution.objective}

    monkeypatch.setattr(refinement, "figures_of", figures_of)


@pytest.mark.usefixtures("biased")
def test_a_bias_of_half_a_percent_would_be_seen():
    assert abs(combined_z([on_grid(seed) for seed in SMALL[:5]])) > 6


@pytest.mark.usefixtures("biased", "full_checks")
def test_the_default_check_would_see_it_too():
    result = cbmlang.evaluate(cbmlang.load("coating"))
    assert not result.converged
    assert not result.verification.agrees


@pytest.mark.parametrize("seed", [*range(1, 17), pytest.param(22, marks=pytest.mark.slow)])
def test_a_random_model_with_events(seed):
    """Each form leads one of the sixteen."""
    print(text := random_event_model(seed, most_dimensions=2))
    found = trial(seed, 0.5, text, method="grid", tol=1e-2, verify=False)
    assert found.converged
    assert abs(found.z) <= 4
