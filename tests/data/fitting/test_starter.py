"""What `fit` prints and writes is the fitted law, and solves as it stands."""

import json

import numpy as np
import pytest

import cbmlang
from cbmlang import CbmError, advise, fit, starter_model
from cbmlang.analysis.model import system_of
from cbmlang.compiler.ir.increments import increments

CASES = [
    (law, power, start, sign)
    for law in ("gamma", "wiener", "inverse_gaussian")
    for power in (1, 1.5)
    for start, sign in ((0, 1), (-5, 1), (100, -1))
]
# The other public files hold lifetimes, or need their columns named.
WEAR_FILES = [
    "cylinder_liner_wear",
    "gaas_laser",
    "metal_wear",
    "resistor",
    "rodriguez_picon_crack",
    "virkler_digitised",
]
REST = """
action cycle {
  run 2
  cost level: level
  renew
}
policy only {
  else: cycle
}
minimize cost rate
"""


def fitted(simulate, law, power, start, sign, column="Level (mm)"):
    data = simulate(law, 2, 0.8, power)
    data[column] = start + sign * data.pop("wear")
    return fit(data, law=law, trend="linear" if power == 1 else "power", value=column)


def mean_wear(found, age):
    given = found.best.parameters
    speed = given["drift"] if "drift" in given else given["shape"] / given["rate"]
    return speed * age ** given.get("power", 1)


@pytest.mark.parametrize(("law", "power", "start", "sign"), CASES)
def test_the_printed_line_is_the_fitted_law(simulate, law, power, start, sign):
    found = fitted(simulate, law, power, start, sign)
    result = cbmlang.evaluate(cbmlang.parse(found.best.declaration + REST))
    assert 2 * result.objective == pytest.approx(start + sign * mean_wear(found, 2), abs=5e-3)


@pytest.mark.parametrize(("law", "power", "start", "sign"), CASES)
def test_the_starter_holds_the_fit_and_runs(simulate, law, power, start, sign):
    found = fitted(simulate, law, power, start, sign)
    model = cbmlang.parse(starter_model(found, failure_level=start + sign * 20))
    assert model.warnings == []
    system = system_of(model)
    (process,) = system.processes.values()
    new = {name: np.float64(variable.start) for name, variable in system.variables.items()}
    assert increments(system, process, new, 0, 3)[0] == pytest.approx(mean_wear(found, 3), 1e-4)

    result = cbmlang.evaluate(model, cells=24)
    fleet = {"unit": ["a", "b", "c"], "age": [1] * 3, "LEVEL": start + sign * np.array([1, 18, 21])}
    advice = advise(result, fleet)
    assert (advice.unit, advice.action) == (["c", "b", "a"], ["rebuild", "replace", "inspect"])


@pytest.mark.parametrize("case", [("gamma", 1, 100, -1), ("inverse_gaussian", 1.5, -5, 1)])
def test_the_starter_solves_and_no_rule_beats_its_optimal_policy(simulate, case):
    model = cbmlang.parse(starter_model(fitted(simulate, *case)))
    rule, best = (cbmlang.solve(model, name, tol=5e-3) for name in ("control_limit", "best"))
    assert rule.converged and best.converged
    assert best.objective <= rule.objective + rule.error + best.error


def assert_solves_well(model):
    result = cbmlang.solve(model, verify=True, workers=1)
    assert result.converged and result.verification.agrees
    assert cbmlang.solve(model, "best").objective <= cbmlang.evaluate(model).objective * 1.002


@pytest.mark.slow
@pytest.mark.parametrize(("law", "power", "start", "sign"), CASES[::2])
def test_the_starter_solves(simulate, law, power, start, sign):
    assert_solves_well(cbmlang.parse(starter_model(fitted(simulate, law, power, start, sign))))


@pytest.mark.slow
@pytest.mark.parametrize("name", WEAR_FILES)
def test_starters_of_the_public_files_solve(public_data, name):
    assert_solves_well(cbmlang.parse(starter_model(fit(public_data / f"{name}.csv"))))


def test_a_life_beyond_the_readings_is_called_an_extrapolation(simulate):
    found = fitted(simulate, "gamma", 1, 0, 1)
    assert "extrapolation" in starter_model(found, failure_level=100)
    assert "extrapolation" not in starter_model(found, failure_level=20)


@pytest.mark.parametrize("column", ["cost", "t", "2nd", "failed", "limit", 'a"\n}', "Δ", "rate"])
def test_any_column_name_gives_a_valid_model(simulate, column):
    for start, sign in ((0, 1), (50, -1)):
        assert cbmlang.parse(
            starter_model(fitted(simulate, "gamma", 1, start, sign, column))
        ).params


def test_a_failure_level_on_the_wrong_side(simulate):
    with pytest.raises(
        CbmError, match="fall from 100, so the failure level must be a number below"
    ):
        starter_model(fitted(simulate, "gamma", 1, 100, -1), failure_level=120)


def test_the_command_writes_a_model_once(cbm):
    assert cbm("fit liner_inspections --starter liner.cbm --failure-level 3.5")[0] == 0
    status, out, _ = cbm("solve liner.cbm --json")
    assert status == 0
    assert 1.5 < json.loads(out)["decisions"]["limit"] < 3.5
    status, _, errors = cbm("fit liner_inspections --starter liner.cbm")
    assert (status, "already exists" in errors) == (2, True)
