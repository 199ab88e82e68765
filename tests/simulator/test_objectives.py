"""The three objectives, with and without renewals, and how honest their errors are."""

import math

import numpy as np
import pytest

from cbmlang.compiler import budget
from cbmlang.simulator import experiment

EXPONENTIAL = """
hazard h = 0.5
failed when h
action go {
  run 100 until failed
  cost c: 3
  stop 1
  renew
}
"""

# The wear never returns to its start, and forgets it slowly.
SHRINKING = """
degradation x ~ gamma(mean = t, variance = t) = START
action go {
  run 1
  cost c: x
  x = KEPT * x
}
"""


def shrinking(start, kept):
    return SHRINKING.replace("START", str(start)).replace("KEPT", str(kept))


def check(result, expected):
    assert result.converged
    assert abs(result.objective - expected) <= 4 * result.standard_error + 1e-9 * abs(expected)


def test_the_figures_of_an_alternating_process(simulate):
    result = simulate(EXPONENTIAL, tol=3e-3)
    check(result, 1)
    assert result.error <= 3e-3 * result.objective
    assert result.error == pytest.approx(1.96 * result.standard_error, rel=1e-3)
    assert abs(result.availability - 2 / 3) <= 4 * result.availability_standard_error < 0.01
    assert result.frequencies["go"] == pytest.approx(1 / 3, rel=0.01)
    assert result.mean_time_between_failures == pytest.approx(3, rel=0.01)
    assert result.costs == {"c": pytest.approx(result.objective)}


@pytest.mark.parametrize("rate", [2, 0.05, 1e-12])
def test_discounted_cycles(simulate, rate):
    result = simulate(f"{EXPONENTIAL}minimize discounted cost at {rate}", tol=0.01)
    check(result, 1.5 / (rate - 0.5 * math.expm1(-rate)))


def test_a_renewal_inside_an_action(simulate):
    text = """
        degradation x ~ gamma(mean = t, variance = t)
        state frailty: real = 0
        action wait { run 1 }
        action replace(span) {
          cost c: 2 + frailty
          renew
          frailty ~ uniform(0, 2)
          run span
        }
        policy p {
          when x > 0: replace(2)
          else: wait
        }
        minimize discounted cost at 0.1"""
    result = simulate(text, samples=20_000)
    check(result, math.exp(-0.1) * (3 / -math.expm1(-0.2) - 1))
    assert result.samples == 20_000
    assert result.frequencies["wait"] == pytest.approx(0.1)


def test_what_happens_only_at_the_start_has_no_long_run_rate(simulate):
    text = """
        clock age
        failed when age == 1
        action start { run 1 }
        action go {
          renew
          age = 2
          run 1
        }
        policy p {
          when age == 0: start
          else: go
        }"""
    result = simulate(text)
    assert result.frequencies == {"start": 0, "go": 1}
    assert result.mean_time_between_failures is None


@pytest.mark.parametrize("kept", [0.5, pytest.param(0.99, marks=pytest.mark.slow)])
def test_no_bias_from_the_start_without_renewals(simulate, kept):
    check(simulate(shrinking(1000, kept), tol=0.01), 1 / (1 - kept))


@pytest.mark.parametrize("rate", [0.3, 1e-3, 1e-9])
def test_discounting_without_renewals(simulate, rate):
    result = simulate(f"{shrinking(50, 0.5)}minimize discounted cost at {rate}", tol=3e-3)
    factor = math.exp(-rate)
    check(result, 2 / math.expm1(rate) + 49 * factor / (1 - 0.5 * factor))


def test_several_closed_classes_give_the_expected_rate(simulate, monkeypatch):
    monkeypatch.setattr(experiment, "_PATIENCE", 50)
    text = """
        state fate: 0..2 = 0
        action go {
          fate ~ choice([0, 0.25, 0.75]) when fate == 0
          run if fate == 1 then 1 else 5
          cost c: 10
        }"""
    check(simulate(text, tol=0.03), 0.25 * 10 + 0.75 * 2)


def test_a_draw_that_is_never_reset_needs_no_wait_for_a_renewal(simulate, monkeypatch):
    monkeypatch.setattr(experiment.Cycles, "grow", lambda *_: pytest.fail("it waited"))
    text = """
        state span: real = 1
        action go {
          run span
          cost c: 3
          span ~ uniform(1, 2)
        }"""
    check(simulate(text, tol=0.01), 2)


def test_a_periodic_policy_without_renewals(simulate):
    text = """
        clock age
        action go {
          run 1
          cost c: 7 when mod(age, 7) == 0
        }"""
    result = simulate(text)
    assert result.converged
    assert result.objective == pytest.approx(1, rel=1e-4)


@pytest.mark.slow
def test_paths_grow_until_slow_wear_has_had_its_effect(simulate):
    text = """
        degradation x ~ gamma(mean = t, variance = t)
        action go {
          run 1
          cost c: if x > 600 then 5 else 1
        }"""
    check(simulate(text, tol=0.01), 5)


def test_a_cost_that_grows_for_ever_is_flagged(simulate, monkeypatch):
    monkeypatch.setattr(budget, "MOST_WORK", 1.5)
    result = simulate("clock age\naction go {\nrun 1\ncost c: age\n}")
    assert not result.converged
    assert "has not settled" in result.warnings[-1]


@pytest.mark.parametrize(("growth", "settled"), [(0.05, True), (0.45, False)])
def test_a_discounted_drift_is_flagged_only_where_it_matters(
    simulate, monkeypatch, growth, settled
):
    """The paths cannot be lengthened, and the tolerance is out of reach."""
    monkeypatch.setattr(budget, "MOST_WORK", 0.1)
    monkeypatch.setattr(experiment, "MOST_DECISIONS", 0)
    text = f"""
        clock age
        state noise: 0..1 = 0
        action go {{
          noise ~ choice([0.5, 0.5])
          run 1
          cost c: exp({growth} * age) + 20 * noise
        }}
        minimize discounted cost at 0.5"""
    result = simulate(text, tol=1e-5)
    assert not result.converged
    assert ("limit on work" if settled else "has not settled") in result.warnings[-1]
    if settled:
        assert abs(result.objective - 1 / math.expm1(0.45) - 10 / math.expm1(0.5)) < result.error


@pytest.mark.parametrize(
    ("horizon", "lumps", "running"), [(3, 3, 2.1), (2.5, 2, 1.9), (2.7, 3, 2.1)]
)
def test_the_horizon_cuts_an_action_short(simulate, horizon, lumps, running):
    text = f"""
        cost running: 1 per time
        action go {{
          run 0.7
          cost lump: 1
          stop 0.3
        }}
        minimize total cost over {horizon}"""
    result = simulate(text)
    assert result.costs == pytest.approx({"lump": lumps, "running": running})
    assert result.availability == pytest.approx(running / horizon)
    assert result.frequencies["go"] == pytest.approx(3 / horizon)
    assert result.error == pytest.approx(0, abs=1e-12)


def test_intervals_cover_at_about_their_stated_rate(simulate):
    results = [simulate(EXPONENTIAL, samples=2000, seed=seed) for seed in range(150)]
    scores = np.array([(result.objective - 1) / result.standard_error for result in results])
    assert abs(scores.mean()) < 0.3
    assert 0.8 < scores.std() < 1.2


RARE = """
hazard h = 1e-9
failed when h
action go {
  run 1
  cost c: if failed then 1e10 else 1
  renew
}
"""


def test_a_costly_event_that_is_never_seen_widens_the_error(simulate, monkeypatch):
    monkeypatch.setattr(budget, "MOST_WORK", 0.3)
    result = simulate(RARE)
    assert not result.converged
    assert result.confidence_interval[0] < 11 < result.confidence_interval[1]
    assert result.mean_time_between_failures is None
    assert "saw no failure" in result.warnings[0]
    assert "limit on work" in result.warnings[1]


def test_constraints_carry_errors(simulate):
    text = f"{EXPONENTIAL}require availability >= 0.7\nrequire rate(c) + frequency(go) <= 2"
    uptime, spending = simulate(text, samples=20_000).constraints
    assert not uptime.satisfied
    assert abs(uptime.value - 2 / 3) < 2 * uptime.error < 0.01
    assert spending.satisfied
    assert abs(spending.margin - 2 / 3) < 2 * spending.error < 0.04


def test_a_seed_repeats_its_result(simulate):
    first, again, other = (simulate(EXPONENTIAL, samples=500, seed=seed) for seed in (1, 1, 2))
    assert first == again
    assert first.objective != other.objective
