"""A study that is stopped gives its best answer so far.

The clock here moves a fixed step each time it is read, so no test depends on the machine's speed.
"""

import itertools
import math
import signal
from pathlib import Path
from types import SimpleNamespace

import pytest

import cbmlang
from cbmlang.analysis.accuracy.grids import Grids
from cbmlang.compiler import budget

SUM_OF_TWO = Path(__file__).parents[2] / "models" / "failing" / "sum_of_two.cbm"


@pytest.fixture
def clock(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(budget, "time", SimpleNamespace(monotonic=lambda: 2e-4 * next(ticks)))


@pytest.mark.usefixtures("clock")
@pytest.mark.parametrize("method", ["auto", "grid", "simulate"])
@pytest.mark.parametrize("seconds", [1e-3, 0.5])
def test_the_answer_so_far_has_an_honest_error(method, seconds):
    model = cbmlang.load(SUM_OF_TWO)
    result = cbmlang.evaluate(model, method=method, tol=1e-6, time_limit=seconds)
    assert not result.converged
    assert abs(result.objective - 3.488) <= 1.6 * result.error + 0.003
    assert "the time limit was reached" in " ".join(result.warnings)


@pytest.mark.usefixtures("clock")
def test_an_optimal_policy_that_is_stopped_can_still_be_used(pump, optimal):
    result = cbmlang.solve(pump, "best", tol=1e-8, time_limit=0.01)
    assert not result.converged
    assert abs(result.objective - optimal.objective) <= result.error + optimal.error
    assert result.action(wear=5.9, age=3).action == "replace"


@pytest.mark.usefixtures("clock")
@pytest.mark.parametrize("seconds", [1e-3, 0.3])
def test_a_search_that_is_stopped_gives_the_cost_of_its_best_point(pump, seconds):
    result = cbmlang.solve(pump, "limit", time_limit=seconds, workers=1)
    assert not result.converged
    assert "The search stopped early" in result.warnings[0]
    exact = cbmlang.evaluate(pump.override(result.decisions), verify=False)
    assert abs(result.objective - exact.objective) <= 1.6 * result.error + exact.error


@pytest.mark.usefixtures("clock")
def test_a_comparison_shares_out_its_time(pump):
    rows = cbmlang.compare(pump, time_limit=0.2, workers=1).rows
    assert all(math.isfinite(row.result.error) for row in rows)


@pytest.mark.usefixtures("clock")
def test_a_sweep_keeps_the_points_that_it_reached(pump):
    sweep = cbmlang.sweep(pump, {"price": range(1, 200)}, tune=False, time_limit=0.5, workers=1)
    assert sweep.rows[0].converged
    assert sweep.rows[-1].values == {"price": 199}
    assert sweep.rows[-1].failure == "not reached: the time limit was reached"


def test_ctrl_c_gives_the_answer_so_far(cbm, optimal, monkeypatch):
    solve = Grids.solve

    def interrupted(self, cells):
        if cells == 128:
            signal.raise_signal(signal.SIGINT)
        return solve(self, cells)

    monkeypatch.setattr(Grids, "solve", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        outcome = cbm("solve pump.cbm --policy best --tol 1e-7 --json")
    finally:
        signal.signal(signal.SIGINT, before)
    result = outcome.json
    assert (outcome.status, result["converged"], result["cells"]) == (130, False, 64)
    assert abs(result["objective"] - optimal.objective) <= result["error"] + optimal.error
    assert "it was interrupted" in result["warnings"][0]


@pytest.mark.parametrize("seconds", ["0", "-1", "nan"])
def test_a_time_limit_is_above_0(cbm, seconds):
    outcome = cbm(f"evaluate pump.cbm --time-limit={seconds}")
    assert (outcome.status, "seconds above 0" in outcome.err) == (2, True)
