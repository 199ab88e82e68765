"""The solver and the simulator agree on random models."""

import pytest

import cbmlang

from .agreement import assert_agreement
from .random_models import random_model

QUICK, MORE = range(12), range(12, 40)


@pytest.mark.parametrize("seed", [*QUICK, *[pytest.param(n, marks=pytest.mark.slow) for n in MORE]])
def test_a_random_model(seed):
    text = random_model(seed)
    print(text)  # shown if the test fails
    assert_agreement(cbmlang.parse(text), tol=5e-3, noise=2e-2)
