"""The bundled models with events in a run, against values that were computed outside."""

import pytest

import cbmlang

# The objective as written, and the mean time between failures where it is known.
WRITTEN = {
    "crack": (1.2154, 1880),
    "change_point": (2.12626, 36.60),
    "alarm": (0.817874, 608),
    "deck": (2.322770, None),
    "impacts": (3.5549, None),
    "lognormal_life": (0.000858634, None),
    "salvage": (9.2645, None),
}
TUNED = {
    "alarm": (0.822827, {"alarm": 16.05}),
    "deck": (1.633201, {"interval": 2.903, "worst": 1}),
    "lognormal_life": (0.000761034, {"limit": 1576.8}),
}


@pytest.mark.parametrize("name", WRITTEN)
def test_on_the_grid(name):
    objective, between = WRITTEN[name]
    result = cbmlang.evaluate(cbmlang.load(name), method="grid", verify=False)
    assert result.converged
    assert result.objective == pytest.approx(objective, rel=1e-3)
    assert result.objective == pytest.approx(objective, abs=result.error + 5e-5 * objective)
    if between:
        allowed = result.mean_time_between_failures_error + 3e-3 * between
        assert result.mean_time_between_failures == pytest.approx(between, abs=allowed)


@pytest.mark.parametrize("tol", [1e-2, pytest.param(1e-3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", WRITTEN)
def test_by_simulation(name, tol):
    model = cbmlang.load(name)
    if name == "salvage":
        result = cbmlang.simulate(model, tol=tol)
    else:
        result = cbmlang.evaluate(model, method="simulate", tol=tol, verify=False, time_limit=900)
    assert result.converged
    assert result.objective == pytest.approx(WRITTEN[name][0], abs=1.5 * result.error)


@pytest.mark.parametrize("name", TUNED)
def test_tuned(name):
    objective, decisions = TUNED[name]
    result = cbmlang.solve(cbmlang.load(name), workers=1)
    assert result.converged and result.verification.agrees
    assert result.objective == pytest.approx(objective, rel=2e-4)
    assert result.decisions == pytest.approx(decisions, rel=5e-3)
