"""The solver for hidden state on plain matrices, against exhaustive search and known optima."""

import numpy as np
import pytest
from scipy import optimize, sparse

from cbmlang import solvers
from cbmlang.solvers.belief.splitting import split

ANEW = np.full((2, 2), 0.5)
TIGER = ([np.eye(2), ANEW, ANEW], [[[0.85, 0.15], [0.15, 0.85]], ANEW, ANEW])
DOORS = [[1, 100, -10], [1, -10, 100]]


def random_pomdp(seed, discount):
    rng = np.random.default_rng(seed)
    states, actions, signals = rng.integers(2, 6), rng.integers(2, 4), rng.integers(2, 4)
    moves = rng.dirichlet(np.full(states, 0.3), (actions, states))
    seen = rng.dirichlet(np.full(signals, 0.5), (actions, states))
    costs, start = rng.uniform(0, 10, (states, actions)), rng.dirichlet(np.ones(states))
    return solvers.POMDP(moves, seen, costs, discount=discount, start=start)


def searched(pomdp, weights, steps, choose=None):
    """The least cost over every history, or that of `choose`."""
    if not (steps and weights.sum() > 0):
        return 0.0
    costs = []
    for action in [choose(weights / weights.sum(), steps)] if choose else range(pomdp.actions):
        ends = (pomdp.discount or 1) * weights @ pomdp.transitions[action]
        after = pomdp.observations[action].toarray().T * ends
        onward = sum(searched(pomdp, each, steps - 1, choose) for each in after)
        costs.append(weights @ pomdp.costs[:, action] + onward)
    return min(costs)


@pytest.mark.parametrize("seed", range(12))
def test_the_bounds_enclose_the_optimum_of_an_exhaustive_search(seed):
    pomdp = random_pomdp(seed, 0.9 if seed % 2 else 1)
    best = searched(pomdp, pomdp.start, 4)
    for gap in (0.05, 1e-6):
        found = solvers.point_based(pomdp, gap=gap, horizon=4)
        assert found.converged
        assert best * (1 - gap - 1e-9) <= found.lower_bound <= best * (1 + 1e-9)
        assert best * (1 - 1e-9) <= found.value <= best * (1 + 1.1 * gap)
    followed = searched(pomdp, pomdp.start, 4, lambda belief, left: found.action(belief, 4 - left))
    assert followed == pytest.approx(found.value, rel=1e-6)


def test_the_tiger_has_its_known_value():
    tiger = solvers.POMDP(*TIGER, DOORS, discount=0.95, start=[0.5, 0.5])
    found = solvers.point_based(tiger, gap=1e-6)
    assert (found.lower_bound, found.value) == pytest.approx((-19.3714, -19.3714), abs=1e-4)
    belief = tiger.update(tiger.update(tiger.start, 0, 0), 0, 0)
    assert belief[0] == pytest.approx(0.85**2 / (0.85**2 + 0.15**2))
    assert (found.action(tiger.start), found.action(belief)) == (0, 2)


@pytest.mark.parametrize("discount", [0.9, None])
@pytest.mark.parametrize("seed", range(3))
def test_a_perfect_observation_gives_the_fully_observed_optimum(seed, discount):
    blind = random_pomdp(seed, discount)
    eyes = [sparse.eye_array(blind.states)] * blind.actions
    found = solvers.point_based(
        solvers.POMDP(blind.transitions, eyes, blind.costs, discount=discount)
    )
    seen = solvers.SMDP.from_actions(blind.transitions, blind.costs, discount=discount)
    assert found.lower_bound == pytest.approx(solvers.policy_iteration(seen).values[0], rel=1e-8)
    assert found.value == pytest.approx(found.lower_bound, rel=0.01)


def test_a_split_fits_inside_its_belief_and_is_the_best_that_does():
    rng = np.random.default_rng(0)
    points, beliefs = rng.dirichlet(np.ones(8), 12), rng.dirichlet(np.ones(8), 30)
    beliefs[0] = np.append(beliefs[0, :-1], 0)
    gains = rng.uniform(0.5, 1, 12)
    for belief, picks, weights in zip(beliefs, *split(beliefs, points, gains), strict=True):
        assert (weights >= 0).all() and (weights @ points[picks] <= belief + 1e-15).all()
        best = optimize.linprog(-gains, points.T, belief)
        assert weights @ gains[picks] == pytest.approx(-best.fun, abs=1e-4)


def test_too_few_points_still_give_true_bounds():
    pomdp = random_pomdp(5, 0.95)
    rough, fine = (solvers.point_based(pomdp, gap=1e-7, max_points=n) for n in (0, 400))
    assert not rough.converged
    assert rough.lower_bound <= fine.value and fine.lower_bound <= rough.value


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solvers.POMDP([[[0.5, 0.4], [0, 1]]], [ANEW], 0), r"row 0 of transitions\[0\]"),
        (lambda: solvers.POMDP([np.eye(2)], [np.eye(3)], 0), "with 2 rows"),
        (lambda: solvers.POMDP(*TIGER, [1, 2]), "2 states by 3 actions"),
        (lambda: solvers.POMDP(*TIGER, DOORS, start=2), "start must be a state"),
        (lambda: solvers.POMDP([np.eye(2)], [np.eye(2)], 0).update([1, 0], 0, 1), "impossible"),
        (lambda: solvers.point_based(solvers.POMDP(*TIGER, DOORS, discount=1)), "give a horizon"),
        (lambda: solvers.point_based(solvers.POMDP(*TIGER, DOORS), gap=2), "gap is a share"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(solvers.SolverError, match=message):
        call()


def test_an_average_cost_is_refused_where_states_never_mix():
    pomdp = solvers.POMDP(
        [np.eye(2)] * 2, [[[0.6, 0.4], [0.3, 0.7]]] * 2, [[1, 2], [9, 5]], start=[0.5, 0.5]
    )
    with pytest.raises(solvers.SolverError, match="classes that no action leaves"):
        solvers.point_based(pomdp)
