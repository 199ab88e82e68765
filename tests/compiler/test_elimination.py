"""What a fine grid may leave out for an optimal policy, and how its steps are ordered."""

import numpy as np
import pytest

import cbmlang
from cbmlang.analysis.accuracy.grids import Grids
from cbmlang.analysis.model import system_of
from cbmlang.compiler.grid import elimination
from cbmlang.compiler.grid.elimination import Elimination
from cbmlang.compiler.grid.tabulation import tabulate

from ..models.random_models import random_model

MODEL = """
clock age
degradation x ~ gamma(mean = t, variance = 0.1 * t)
hazard h = 0.02 * age
failed when x >= 12 or h
cost quality: 0.05 * x^2 per time when not failed
action operate(span: 1..2) when not failed and age < 12 { run span; cost inspection: 0.3 }
action repair when not failed and age < 12 { cost repair: 2; stop 0.5; x = 0.4 * x; do operate(1) }
action replace { cost parts: if failed then 20 else 5; renew }
policy best optimal
"""
SLANTING = """
clock age
degradation x ~ gamma(mean = t, variance = 0.1 * t)
failed when x + 0.3 * age >= 12
action operate(span: real 1..2) when not failed { run span; run 0.5 when not failed }
action replace { cost parts: if failed then 20 else 5; renew }
policy best optimal
minimize cost rate
"""
OBJECTIVES = [
    "minimize cost rate",
    "minimize discounted cost at 0.1",
    "minimize total cost over 9",
    "minimize cost rate\nrequire availability >= 0.93",
    "maximize availability",
]


def both(text):
    grids = Grids(system_of(cbmlang.parse(text), None), None, "spread", 1e-3)
    known = Elimination(grids.fitted(16), grids.solve(8), grids.tol)
    return grids.solve_sparingly(32, known), grids.solve(32)


def links(solution):
    return solution.problem.network.links.nnz


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_what_is_left_out_changes_no_figure(objective):
    spared, whole = both(MODEL + objective)
    assert links(spared) < 0.8 * links(whole)
    assert spared.objective == pytest.approx(whole.objective, rel=2e-5)
    assert spared.figures["availability"] == pytest.approx(whole.figures["availability"], abs=1e-4)


def test_a_state_that_is_left_out_keeps_its_action_and_regrets():
    spared, whole = both(MODEL + OBJECTIVES[0])
    states = {"age": np.array([1.0, 1, 11]), "x": np.array([7.0, 10, 0.2]), "h": np.zeros(3)}
    (regrets, _, spans), (exact, _, best) = (
        tabulate(each).options(each.system, states) for each in (spared, whole)
    )
    assert (regrets.argmin(0) == exact.argmin(0)).all()
    assert regrets == pytest.approx(exact, rel=0.1, abs=0.1)
    assert (spans == best).all()


def test_a_side_of_a_boundary_that_only_real_units_know_is_solved_too():
    """The grid knows a unit to be short of the limit only when it is new."""
    spared, whole = both(SLANTING)
    states = {"age": np.array([6.5, 7]), "x": np.array([6.6, 6.9])}
    regrets, exact = (tabulate(each).options(each.system, states)[0] for each in (spared, whole))
    assert regrets == pytest.approx(exact, rel=1e-3)


def test_a_grid_that_left_out_too_much_is_solved_whole(monkeypatch):
    monkeypatch.setattr(elimination, "_UNREACHED", 100)
    spared, whole = both(MODEL + OBJECTIVES[0])
    assert (links(spared), spared.objective) == (links(whole), whole.objective)


@pytest.mark.parametrize("seed", range(8))
def test_random_models_lose_nothing(seed):
    texts = (random_model(k, most_dimensions=2) for k in range(40 * seed, 10_000))
    spared, whole = both(next(t for t in texts if "optimal" in t and "require" not in t))
    assert spared.objective == pytest.approx(whole.objective, rel=1e-4)


def sweep_of(seed):
    system = system_of(cbmlang.parse(random_model(seed)), None)
    return Grids(system, None, "spread", 1e-3).solve(4).problem.sweep


def test_the_blocks_of_one_level_take_one_step():
    """Its 2,513 keys lie at 25 times."""
    assert len(sweep_of(5061)._steps) < 2500


def test_a_renewal_that_takes_no_time_cuts_one_node_at_each_time():
    assert len(sweep_of(5725).cut) == 25
