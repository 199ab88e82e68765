"""Tuning, on small models whose optima are known in closed form."""

import math
import subprocess
import sys
from pathlib import Path

import pytest

import cbmlang
from cbmlang.analysis.studies.single import evaluate, solve
from cbmlang.dsl.diagnostics import CbmError, ModelError, TooLargeError

from ...models.random_tuning import random_tuned_model


def cycle(tunes, cost="4 + T^2", extra=""):
    """One action of length T, so that the cost rate is `cost / T`."""
    return cbmlang.parse(f"""
        param T = 1
        action work {{
          run T
          cost upkeep: {cost}
        }}
        policy periodic {{
          {tunes}
          else: work
        }}
        minimize cost rate
        {extra}
    """)


def test_an_interior_optimum_with_its_history_and_progress():
    updates = []
    result = solve(cycle("tune T: real 0.1..10"), progress=updates.append)
    assert result.decisions["T"] == pytest.approx(2, rel=0.005)
    assert result.objective == pytest.approx(4, rel=1e-5)
    assert result.feasible and result.converged and not result.warnings
    assert result.history[0].decisions == {"T": 1}
    assert result.history[-1].stage == "final"
    bests = [update.best for update in updates if update.best is not None]
    assert bests[0] == pytest.approx(5) and bests[-1] == pytest.approx(result.objective)


def test_evaluate_takes_the_written_values():
    assert evaluate(cycle("tune T: real 0.1..10")).objective == pytest.approx(5)


def test_a_pinned_variable_stays_put_even_outside_its_range():
    model = cycle("tune T: real 0.1..10\n tune k: 1..5", "k + T^2", "param k = 1")
    result = solve(model.override(k=9))
    assert result.decisions == pytest.approx({"T": 3, "k": 9}, rel=0.005)
    assert solve(model.override(k=9, T=1)).history == []


def test_a_truth_value_is_tuned_and_stays_one():
    tunes = "tune T: real 0.1..10\n tune kit: bool"
    result = solve(cycle(tunes, "(if kit then 1 else 4) + T^2", "param kit = false"))
    assert result.decisions["kit"] is True
    assert result.objective == pytest.approx(2, rel=1e-4)
    assert not result.warnings


def test_a_range_may_follow_a_later_variable_through_a_let():
    tunes = "tune T: real 0.1..cap\n tune k: 1..6"
    result = solve(cycle(tunes, "9 + T^2 + k / 100", "param k = 2\n let cap = k / 2"))
    assert result.decisions == pytest.approx({"T": 3, "k": 6})
    assert all(trial.decisions["T"] <= trial.decisions["k"] / 2 for trial in result.history)


@pytest.mark.parametrize(
    ("tune", "value", "end"), [("0.1..1.5", 1.5, "upper"), ("3..9", 3, "lower")]
)
def test_an_optimum_on_a_bound_is_flagged(tune, value, end):
    result = solve(cycle(f"tune T: real {tune}"))
    assert result.decisions["T"] == value
    [warning] = result.warnings
    assert f"{end} bound" in warning and "never" not in warning


def test_a_count_of_zero_is_flagged_without_advice_to_go_lower():
    [warning] = solve(cycle("tune k: 0..4", "1 + k", "param k = 1")).warnings
    assert warning == "`k` = 0 is on the lower bound of its range, 0..4."


def test_a_variable_without_effect_is_flagged():
    model = cycle("tune T: real 0.1..10\n tune k: real 1..2", "4 + T^2 + 0 * k", "param k = 1")
    [warning] = solve(model).warnings
    assert "`k` makes no difference" in warning


@pytest.mark.parametrize(("shape", "scale"), [(1, 1000), (0.5, 1000), (0.9, 1000), (1, 100)])
def test_a_hazard_that_does_not_rise_is_never_forestalled(shape, scale):
    result = solve(cbmlang.load("age_replacement").override(shape=shape, scale=scale))
    assert result.decisions["T"] == 5000
    assert "never to act preventively" in result.warnings[0]


def test_the_cost_of_never_acting_is_given():
    # Five for each failure, and a mean life of 1000 * Gamma(1 + 1 / 0.5).
    [warning] = solve(cbmlang.load("age_replacement").override(shape=0.5)).warnings
    assert "never to act preventively" in warning and "levelling off at 0.0025." in warning


def test_a_choice_among_labels_has_no_bounds():
    model = cycle("tune oil: {thin, plain, thick}", "1").text.replace(
        "else: work", "when oil == thick: glide\n else: work"
    )
    result = solve(cbmlang.parse(model + "action glide {\n run 2\n cost upkeep: 1\n}\n"))
    assert (result.objective, result.warnings) == (pytest.approx(0.5), [])


def test_a_model_too_large_for_a_grid_is_refused_before_the_search():
    model = cbmlang.load(Path(__file__).parents[2] / "simulator" / "four_components.cbm")
    updates = []
    with pytest.raises(TooLargeError, match="--method simulate"):
        solve(model, method="grid", progress=updates.append)
    assert updates == []


def test_a_range_that_stops_short_of_the_optimum_is_not_taken_for_never():
    result = solve(cbmlang.load("age_replacement").override(scale=20_000))
    assert "upper bound" in result.warnings[0] and "never" not in result.warnings[0]


def test_a_binding_requirement_holds():
    result = solve(cycle("tune T: real 0.1..10", extra="require frequency(work) >= 1"))
    assert result.feasible and result.constraints[0].satisfied
    assert result.objective == pytest.approx(5, rel=1e-4)


def test_an_impossible_requirement_is_named_with_the_closest_approach():
    result = solve(cycle("tune T: real 0.1..10", extra="require rate(upkeep) <= 3"))
    assert not result.feasible
    assert result.constraints[0].value == pytest.approx(4, rel=1e-4)
    assert "rate(upkeep) <= 3` by 1" in result.warnings[0]


def test_faulty_points_are_skipped_and_reported():
    result = solve(cycle("tune T: real 0.1..10", "4 + T^2 + 0.000001 * sqrt(5 - T)"))
    assert result.objective == pytest.approx(4, rel=1e-4)
    skipped = sum(trial.objective is None for trial in result.history)
    assert skipped and f"skipped {skipped} of" in result.warnings[-1]


def test_the_fault_is_raised_when_every_point_has_one():
    with pytest.raises(ModelError, match="sqrt"):
        solve(cycle("tune T: real 0.1..10", "sqrt(-T)"))


@pytest.mark.parametrize("error", [KeyError, CbmError])
def test_a_callback_that_raises_stops_the_search(error):
    calls = []

    def stop_once(update):
        calls.append(update)
        if len(calls) == 5:
            raise error("enough")

    with pytest.raises(error, match="enough"):
        solve(cycle("tune T: real 0.1..10"), progress=stop_once)
    assert len(calls) == 5


def test_any_number_of_workers_gives_the_same_result():
    model = cycle("tune T: real 0.1..10\n tune k: 1..3", "4 + T^2 + (k - 2)^2", "param k = 1")
    assert solve(model, workers=2, seed=3) == solve(model, workers=1, seed=3)


@pytest.mark.slow
def test_any_number_of_workers_gives_the_same_result_with_wear_on_a_grid():
    model = cbmlang.load("coating")
    assert solve(model, workers=2, seed=3) == solve(model, workers=1, seed=3)


@pytest.mark.parametrize("arguments", ["model.override(K=2)", "model, workers=1"])
def test_one_real_variable_is_tuned_without_scipy_optimize_or_workers(arguments):
    code = (
        f"import sys, cbmlang; model = cbmlang.load('coating'); cbmlang.solve({arguments});"
        "sys.exit('scipy.optimize' in sys.modules or 'loky' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_tuning_by_simulation_finds_the_optimum_of_the_grid():
    model = cbmlang.load("age_replacement")
    result = solve(model, method="simulate", tol=0.01, workers=1)
    assert result.method == "simulate"
    assert math.isclose(
        evaluate(model.override(result.decisions)).objective, 0.003462, rel_tol=0.005
    )


def test_verify_adds_a_simulation():
    assert solve(cbmlang.load("age_replacement"), verify=True).verification.agrees


def test_an_unknown_policy_or_a_path_for_a_model_is_explained():
    with pytest.raises(CbmError, match="Did you mean `periodic`"):
        solve(cycle(""), "periodc")
    with pytest.raises(CbmError, match="`load` or `parse`"):
        evaluate("coating.cbm")


@pytest.mark.parametrize(
    ("number", "seed", "least"), [(4, 2, 1.6750), (10, 1, 1.0974), (28, 0, 1.2787)]
)
@pytest.mark.slow
def test_a_narrow_valley_of_one_real_and_a_count(number, seed, least):
    model = cbmlang.parse(random_tuned_model(number))
    result = cbmlang.solve(model, seed=seed, verify=False, workers=1)
    assert result.objective == pytest.approx(least, rel=1e-3)
