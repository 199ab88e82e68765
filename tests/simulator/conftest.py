from collections.abc import Callable
from typing import Any

import pytest

from cbmlang.analysis.model import Model
from cbmlang.analysis.results.result import Simulation
from cbmlang.analysis.settings import Settings
from cbmlang.analysis.studies.simulate import simulate_policy
from cbmlang.dsl import parse
from cbmlang.dsl.diagnostics import Source


@pytest.fixture
def simulate() -> Callable[..., Simulation]:
    """Simulates a model's text. Without a policy it repeats action `go`, for the long-run rate."""

    def run(text: str, tol: float = 1e-3, seed: int = 0, **options: Any) -> Simulation:
        if "policy" not in text:
            text += "\npolicy only { else: go }"
        if "minimize" not in text:
            text += "\nminimize cost rate"
        model = Model(parse(Source(text)))
        return simulate_policy(model, None, Settings(tol=tol, seed=seed), **options)

    return run
