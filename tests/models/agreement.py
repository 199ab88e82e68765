"""What it means for the solver and the simulator to agree."""

import pytest

import cbmlang

SIGMAS = 4


def assert_agreement(model, policy=None, *, tol=1e-3, noise=1e-2):
    """Solves to `tol` and simulates to `noise`. Returns both results."""
    result = cbmlang.evaluate(model, policy, tol=tol, method="grid", verify=False)
    simulation = cbmlang.simulate(result, tol=noise)
    assert result.converged and simulation.converged

    allowed = SIGMAS * simulation.standard_error + result.error
    assert result.objective == pytest.approx(simulation.objective, abs=allowed, rel=1e-9)
    # The other figures state no error of their own, so they get the objective's tolerances.
    allowed = SIGMAS * simulation.availability_standard_error + tol
    assert result.availability == pytest.approx(simulation.availability, abs=allowed)
    for name in ("costs", "frequencies"):
        solved, simulated = getattr(result, name), getattr(simulation, name)
        allowed = SIGMAS * (noise + tol) * sum(map(abs, solved.values()))
        assert solved == pytest.approx(simulated, abs=allowed), name
    return result, simulation
