"""Sample paths and the spread of cost."""

import numpy as np
import pytest

import cbmlang

MODEL = """
clock age
degradation x ~ gamma(mean = t, variance = 0.5 * t)
failed when x > 5
action wait { run 3 UNTIL }
action replace {
  cost c: 1
  stop 0.5
  renew
}
policy p {
  when failed: replace
  else: wait
}
"""


@pytest.mark.parametrize("until", ["", "until failed"])
def test_paths_show_the_wear_between_decisions(simulate, until):
    result = simulate(MODEL.replace("UNTIL", until), samples=500, paths=3, horizon=40)
    assert len(result.paths) == 3
    for path in result.paths:
        time, wear = np.array(path.time), np.array(path.values["x"])
        assert (time[0], time[-1]) == (0, pytest.approx(40))
        assert np.diff(time).min() >= 0
        running = np.diff(path.values["age"]) > 0
        assert np.diff(time)[running].max() < 0.1
        assert np.diff(wear)[running].min() >= 0
        story = [event for event in path.events if event.kind != "wait"]
        assert [event.kind for event in story[:4]] == ["failure", "replace"] * 2
        assert story[0].time == time[np.argmax(wear > 5)]
        assert (story[0].time == story[1].time) == bool(until)


def test_paths_choose_a_horizon_of_a_few_cycles(simulate):
    result = simulate(MODEL.replace("UNTIL", ""), samples=500, paths=1)
    assert 2 <= sum(event.kind == "replace" for event in result.paths[0].events) <= 8
    assert result.spread.horizon == pytest.approx(result.paths[0].time[-1])


def test_paths_show_maintenance_where_most_cycles_hold_none():
    model = cbmlang.load("graded_machine")
    result = cbmlang.simulate(model, "run_to_failure", samples=2000, paths=20)
    failures = sum(event.kind == "failure" for path in result.paths for event in path.events)
    assert 2 <= failures / 20 <= 6


def test_the_spread_of_a_poisson_count_is_not_discounted(simulate):
    text = """
        hazard h = 2
        failed when h
        action go {
          run 100 until failed
          cost c: 1
          renew
        }
        minimize discounted cost at 0.5"""
    spread = simulate(text, samples=10_000, horizon=4.5).spread
    assert spread.mean == pytest.approx(9, abs=0.12)
    assert spread.standard_deviation == pytest.approx(3, abs=0.1)
    assert [spread.quantiles[p] for p in ("0.05", "0.25", "0.5", "0.75")] == [4, 7, 9, 11]
    assert sum(spread.counts) == 10_000
    assert len(spread.edges) == len(spread.counts) + 1


def test_each_bin_of_the_spread_holds_as_many_possible_costs():
    model = cbmlang.load("age_replacement")  # its prices are 1 and 5
    spread = cbmlang.simulate(model, samples=2000, horizon=40_000).spread
    edges = np.array(spread.edges)
    assert edges % 1 == pytest.approx(0.5) and np.ptp(np.diff(edges)) < 1e-9
    assert sum(spread.counts) == 2000
