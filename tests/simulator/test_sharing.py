"""A long simulation is cut into parts, which other processes may draw."""

import math
import pickle

import numpy as np
import pytest

import cbmlang
from cbmlang.analysis.accuracy.sampling import rules_of
from cbmlang.analysis.model import system_of
from cbmlang.analysis.parallel.workers import Workers
from cbmlang.analysis.results.policy import chooser_of
from cbmlang.compiler.expressions.expr import var
from cbmlang.simulator import experiment
from cbmlang.simulator.experiment import Z95, Experiment
from cbmlang.simulator.figures import Moments, merged
from cbmlang.simulator.randomness import StratifiedStream

from ..models.random_models import random_model

UNIT = """
clock age
state grade: 0..2 = 0
degradation x ~ gamma(mean = [1, 1.5, 2][grade] * t, variance = t)
failed when x >= 6
action operate when not failed {{
  run 1 until failed
  grade ~ choice([0.5, 0.3, 0.2])
  cost inspection: 0.2
}}
action replace {{ cost parts: if failed then 20 else 4; stop 0.5; {renewal} }}
policy rule {{ when failed or reliability(1) < 0.9: replace; else: operate }}
policy best optimal
minimize {objective}
"""
KINDS = [
    ("renew; do operate", "cost rate", "rule"),
    ("renew", "total cost over 8", "rule"),
    ("x ~ uniform(0, 1)", "discounted cost at 0.3", "rule"),
    ("renew", "cost rate\nrequire availability >= 0.88", "best"),
]


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(experiment, "_LEAST_PART", 0.01)


def sampled(system, chooser, mapper, tol, seed=0):
    parts = []

    def counting(task, items):
        parts.extend(items)
        return mapper(task, items)

    return Experiment(system, chooser, StratifiedStream(seed), mapper=counting).run(tol), len(parts)


@pytest.fixture(scope="module")
def team():
    with Workers(2) as found:
        yield found


@pytest.mark.parametrize(("renewal", "objective", "policy"), KINDS)
def test_other_processes_draw_the_same_samples(team, renewal, objective, policy):
    model = cbmlang.parse(UNIT.format(renewal=renewal, objective=objective))
    on_grid = cbmlang.evaluate(model, policy, method="grid", tol=3e-3, verify=False)
    (here, parts), (there, _) = (
        sampled(*chooser_of(on_grid), mapper, 3e-3) for mapper in (map, team.map)
    )
    assert parts >= 2
    assert (here.objective, here.error) == (there.objective, there.error)
    assert here.objective == pytest.approx(on_grid.objective, abs=4 * here.error + on_grid.error)


def test_the_parts_are_independent():
    """Parts that shared their luck would state too small an error."""
    model = cbmlang.parse("""
    hazard h = 0.5
    failed when h
    action operate { run 1; cost loss: 1 when failed; renew }
    policy rule { else: operate }
    minimize total cost over 4
    """)
    system, truth = system_of(model, None), 4 * (1 - math.exp(-0.5))
    scores = []
    for seed in range(40):
        found, parts = sampled(system, rules_of(system), map, 8e-4, seed)
        assert parts >= 2
        scores.append((found.objective - truth) / found.error)
    assert np.std(scores) < 1.25
    assert np.mean(np.abs(scores) < Z95) >= 0.9


def test_merged_moments_are_those_of_all_the_samples():
    samples = np.random.default_rng(1).gamma(2, size=(3, 500))
    parts, whole = merged(map(Moments.of, np.split(samples, [100], 1))), Moments.of(samples)
    assert parts.mean == pytest.approx(whole.mean)
    assert parts.nudges() @ parts.nudges().T == pytest.approx(whole.nudges() @ whole.nudges().T)


def test_a_long_sum_travels_whole():
    total = var("x")
    for number in range(3000):
        total = total + var(f"x{number}")
    assert pickle.loads(pickle.dumps(total)) is total


def test_a_unit_that_is_all_but_never_renewed_is_followed_on_paths():
    """Its repairs leave one variable away from its start for good."""
    system = system_of(cbmlang.parse(random_model(5199)), None)
    found = Experiment(system, rules_of(system), StratifiedStream(0)).pilot(3e-3, 0.5)
    assert (found.whole, found.settled) == (False, True)
    assert found.objective == pytest.approx(2.4917, abs=4 * found.error + 0.002)


def test_evaluate_takes_workers(monkeypatch):
    started = []
    monkeypatch.setattr(Workers, "timed_map", lambda _, *job: started.append(job) or map(*job))
    cbmlang.evaluate(cbmlang.load("coating"), method="simulate", tol=5e-4, workers=2, verify=False)
    assert started


def test_a_cheap_kind_of_cycle_does_not_set_the_size_of_a_batch_of_long_ones():
    text = """
    degradation x ~ gamma(mean = t, variance = t)
    action operate { run 0.1; cost inspection: x }
    action replace { cost parts: 5; renew; stop 1 }
    policy rule { when x > 6: replace; else: operate }
    minimize cost rate"""
    system = system_of(cbmlang.parse(text), None)
    trial = Experiment(system, rules_of(system), StratifiedStream(0))
    assert not trial.run(1e-6, most_work=1.5).converged
    cheap, long = sorted(batch.each for kind, batch in trial._batches.items() if kind is not None)
    assert long > 10 * cheap
    assert trial.budget.work < 1.8
