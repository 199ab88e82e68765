"""The flat solvers against closed forms, brute force and each other."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from cbmlang.solvers import (
    SMDP,
    NotConvergedError,
    SolverError,
    TimelessLoopError,
    backward_induction,
    evaluate_policy,
    linear_programme,
    occupancy,
    policy_iteration,
    value_iteration,
)


def random_smdp(seed, discount=None, *, states=4, density=0.35, instant=0.3, money=1.0, time=1.0):
    """Sparse rows give periodic and multichain policies, and whole costs give ties."""
    rng = np.random.default_rng(seed)
    rows = rng.random((3 * states, states)) * (rng.random((3 * states, states)) < density)
    rows[np.arange(3 * states), rng.integers(states, size=3 * states)] += 0.5
    durations = rng.integers(1, 4, 3 * states) * (rng.random(3 * states) >= instant)
    durations[::3] = np.maximum(durations[::3], 1)
    return SMDP(
        rows / rows.sum(axis=1, keepdims=True),
        money * rng.integers(1, 5, 3 * states),
        time * durations,
        np.repeat(np.arange(states), 3),
        discount=discount and discount ** (1 / time),
    )


def dense_objective(smdp, policy):
    """By dense algebra. A tiny discount rate stands in for the long run."""
    rate = 1e-7 if smdp.discount is None else -np.log(smdp.discount)
    rows = smdp.transitions.toarray()[policy] * np.exp(-rate * smdp.durations[policy])[:, None]
    values = np.linalg.solve(np.eye(smdp.states) - rows, smdp.costs[policy])
    return values * rate if smdp.discount is None else values


def graded_machine():
    operate = [
        [0.9, 0.1, 0, 0, 0],
        [0, 0.8, 0.1, 0.05, 0.05],
        [0, 0, 0.7, 0.1, 0.2],
        [0, 0, 0, 0.5, 0.5],
        [0, 0, 0, 0, 0],
    ]
    repair = sparse.csr_array(np.tile(np.eye(5)[0], (5, 1)))
    return SMDP.from_actions(
        [operate, repair],
        costs=[[0, 0], [0, 7], [0, 7], [0, 5], [0, 10]],
        durations=[[1, 1]] * 4 + [[1, 2]],
        allowed=[[True, False]] + [[True, True]] * 3 + [[False, True]],
    )


def test_every_method_solves_the_graded_machine_of_tijms():
    smdp = graded_machine()
    for best in (policy_iteration(smdp), value_iteration(smdp, tol=1e-8)):
        assert best.values == pytest.approx(0.433790, abs=1e-6)
        assert list(smdp.action_of[best.policy]) == [0, 0, 0, 1, 1]
    assert linear_programme(smdp).objective == pytest.approx(0.433790, abs=1e-6)
    assert evaluate_policy(smdp).values == pytest.approx(0.512821, abs=1e-6)


@pytest.mark.parametrize("discount", [None, 0.9])
@pytest.mark.parametrize("seed", range(12))
def test_policy_iteration_matches_brute_force(seed, discount):
    smdp = random_smdp(seed, discount, density=0.1 * (seed % 3))
    lowest = np.full(smdp.states, np.inf)
    for policy in map(np.array, itertools.product(*np.arange(12).reshape(4, 3))):
        step = smdp.transitions.toarray()[policy] + np.eye(4)
        if (np.linalg.matrix_power(step, 4) @ smdp.durations[policy] > 0).all():
            lowest = np.minimum(lowest, dense_objective(smdp, policy))
    best = policy_iteration(smdp)
    assert best.values == pytest.approx(lowest, rel=1e-4)
    for start in range(smdp.states):
        visits = occupancy(smdp, best.policy, start)
        assert visits @ smdp.costs == pytest.approx(best.values[start], rel=1e-12)


@pytest.mark.parametrize("discount", [None, 0.9])
@pytest.mark.parametrize("seed", range(5))
def test_value_iteration_brackets_the_optimum_and_its_own_policy(seed, discount):
    smdp = random_smdp(seed, discount, states=8)
    found = value_iteration(smdp, tol=1e-3)
    for values in (policy_iteration(smdp).values, evaluate_policy(smdp, found.policy).values):
        assert (found.lower - 1e-12 <= values).all() and (values <= found.upper + 1e-12).all()
    assert (found.upper - found.lower).max() <= 1e-3 * found.upper.max()


def test_a_periodic_chain_has_its_mean_rate_and_a_centred_bias():
    smdp = SMDP([[0, 1], [1, 0]], [1, 3])
    assert value_iteration(smdp).values == pytest.approx(2)
    assert evaluate_policy(smdp).bias == pytest.approx([-0.5, 0.5])


def test_a_rate_of_zero_converges():
    assert value_iteration(SMDP([[0.5, 0.5], [0, 1]], [1, 0])).values == pytest.approx(0, abs=1e-12)


def test_several_closed_classes_give_a_rate_for_each_start():
    smdp = SMDP([[0, 0.25, 0.75], [0, 1, 0], [0, 0, 1]], [100, 2, 12], [1, 1, 2])
    assert policy_iteration(smdp).values == pytest.approx([5, 2, 6])
    assert occupancy(smdp) == pytest.approx([0, 0.25, 0.375])
    with pytest.raises(NotConvergedError, match="policy_iteration"):
        value_iteration(smdp, max_iterations=200)


def test_rare_moves_keep_their_accuracy():
    p = 1e-9
    pairs = [[0, 1 - p, p, 0], [1, 0, 0, 0], [3 * p, 0, 0, 1 - 3 * p], [0, 0, 1, 0]]
    smdp = SMDP(pairs, [0, 0, 1, 1])
    assert evaluate_policy(smdp).values == pytest.approx(0.25, rel=1e-8)
    assert occupancy(smdp)[2:].sum() == pytest.approx(0.25, rel=1e-6)
    failures = SMDP([[1 - p, p], [1 - 2 * p, 2 * p], [1, 0]], [1.5 * p, 0, 1], 1, [0, 0, 1])
    assert policy_iteration(failures).values == pytest.approx(2 * p, rel=1e-8, abs=0)
    capped = linear_programme(failures, [0, 0, 1], 1.5 * p)
    assert capped.policy[:2] == pytest.approx([0.5, 0.5], rel=1e-6)


def test_a_rare_leak_into_a_dear_class_is_avoided():
    smdp = SMDP([[1 - 1e-9, 1e-9], [1, 0], [0, 1]], [0, 1, 2], 1, [0, 0, 1])
    assert policy_iteration(smdp).values == pytest.approx([1, 2])


def test_a_discount_close_to_one():
    discount = 1 - 1e-10
    values = evaluate_policy(SMDP([[0, 1], [1, 0]], [1, 1], discount=discount)).values
    assert values == pytest.approx(1 / (1 - discount), rel=1e-9)


@pytest.mark.parametrize("discount", [None, 0.9])
@pytest.mark.parametrize(("money", "time"), [(1e6, 1), (1e-6, 1), (1, 1e6), (1e6, 1e-2)])
def test_units_change_nothing(money, time, discount):
    plain = random_smdp(3, discount, states=8)
    scaled = random_smdp(3, discount, states=8, money=money, time=time)
    factor = money / time if discount is None else money
    for solver in (policy_iteration, value_iteration):
        assert solver(scaled).values / factor == pytest.approx(solver(plain).values, rel=1e-6)
    row = np.arange(24) % 3 == 0
    limit = 0.7 * occupancy(plain, policy_iteration(plain).policy) @ row
    expected = linear_programme(plain, row, limit).objective
    found = linear_programme(scaled, row, limit * factor / money).objective
    assert found / factor == pytest.approx(expected, rel=1e-7)


def test_a_free_timeless_loop_is_not_taken_and_a_paying_one_is_an_error():
    def smdp(cost):
        return SMDP([[0, 1], [0, 1], [1, 0]], [0, cost, 5], [0, 0, 1], [0, 1, 1])

    for solver in (policy_iteration, value_iteration):
        assert solver(smdp(0)).values == pytest.approx(5)
        with pytest.raises(TimelessLoopError, match="time never passes") as caught:
            solver(smdp(-1))
        assert caught.value.state == 1


@pytest.mark.parametrize("solver", [evaluate_policy, policy_iteration, value_iteration])
@pytest.mark.parametrize("discount", [None, 0.9])
def test_a_trap_without_time_names_its_state(solver, discount):
    with pytest.raises(TimelessLoopError) as caught:
        solver(SMDP([[0, 1], [0, 1]], [1, 1], [1, 0], discount=discount))
    assert caught.value.state == 1


def test_rows_may_hold_their_own_discount():
    smdp = SMDP([[0, 1], [0.5, 0]], [1, 2], discount=1)
    assert policy_iteration(smdp).values == pytest.approx([6, 5])
    assert value_iteration(smdp).values == pytest.approx([6, 5], rel=1e-6)


def test_the_cap_on_policy_iteration_is_an_error():
    with pytest.raises(NotConvergedError):
        policy_iteration(graded_machine(), max_iterations=1)


@pytest.mark.parametrize("discount", [None, 0.9])
@pytest.mark.parametrize("seed", range(6))
def test_the_programme_matches_the_one_written_out_in_full(seed, discount):
    smdp = random_smdp(seed, discount, states=6, density=1)
    rows = np.random.default_rng(seed).random((2, smdp.choices))
    limits = 0.9 * rows @ occupancy(smdp, policy_iteration(smdp).policy)
    weights = smdp.transitions.toarray() * ((discount or 1) ** smdp.durations)[:, None]
    balance, supply = (np.eye(6)[smdp.state_of] - weights).T, np.eye(6)[0]
    if discount is None:
        balance[0] = smdp.durations
    full = linprog(smdp.costs, rows, limits, balance, supply)
    found = linear_programme(smdp, rows, limits)
    assert found.feasible == full.success
    if full.success:
        assert found.objective == pytest.approx(full.fun, rel=1e-8)
        assert found.duals == pytest.approx(-full.ineqlin.marginals, rel=1e-6, abs=1e-9)
        assert evaluate_policy(smdp, found.policy).values[0] == pytest.approx(full.fun, rel=1e-8)


def test_an_infeasible_programme_returns_the_closest_policy():
    found = linear_programme(SMDP([[1], [1]], [1, 2], 1, [0, 0]), [5, 3], 2)
    assert not found.feasible
    assert found.policy == pytest.approx([0, 1])


def test_the_programme_randomises_on_the_way_to_a_closed_class():
    smdp = SMDP(np.eye(3)[[1, 2, 1, 2]], [0, 0, 1, 2], 1, [0, 0, 1, 2])
    found = linear_programme(smdp, [0, 0, 1, 0], 0.25)
    assert found.policy[:2] == pytest.approx([0.25, 0.75])
    assert found.objective == pytest.approx(1.75)


def test_an_optimum_that_no_stationary_policy_attains_is_an_error():
    smdp = SMDP(np.eye(2)[[0, 1, 1]], [1, 0, 2], 1, [0, 0, 1])
    with pytest.raises(SolverError, match="no stationary policy"):
        linear_programme(smdp, [1, 0, 0], 0.5)


def test_backward_induction_by_hand_and_in_the_limit():
    keep_or_replace = SMDP(np.eye(2)[[1, 1, 0]], [0, 2, 3], 1, [0, 1, 1])
    plan = backward_induction(keep_or_replace, 2, terminal=[0, 0.5])
    assert plan.values.tolist() == [[2.5, 3.5], [0.5, 2.5], [0, 0.5]]
    assert plan.policy.tolist() == [[0, 2], [0, 1]]
    smdp = random_smdp(1, 0.8, instant=0)
    assert backward_induction(smdp, 200).values[0] == pytest.approx(policy_iteration(smdp).values)


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csr_matrix, sparse.coo_array])
@pytest.mark.parametrize("shape", [(1, -1), (-1, 1)])
def test_vectors_may_be_sparse(kind, shape):
    def vector(values):
        return kind(np.reshape(values, shape))

    dense = random_smdp(0, 0.9)
    smdp = SMDP(
        dense.transitions,
        vector(dense.costs),
        vector(dense.durations),
        dense.state_of,
        discount=0.9,
    )
    assert policy_iteration(smdp).values.tolist() == policy_iteration(dense).values.tolist()
    last, policy = np.eye(smdp.states)[-1], policy_iteration(dense).policy
    assert occupancy(smdp, policy, vector(last)).tolist() == occupancy(dense, policy, last).tolist()
    plans = backward_induction(smdp, 2, vector(last)), backward_induction(dense, 2, last)
    assert plans[0].values.tolist() == plans[1].values.tolist()


def test_tables_of_states_by_actions_may_be_sparse():
    keep, replace = [[0.5, 0.5], [0, 1]], [[1, 0], [1, 0]]
    costs, allowed = sparse.csr_array([[0, 3], [9, 3]]), sparse.csr_array([[1, 0], [1, 1]])
    smdp = SMDP.from_actions([keep, replace], costs, allowed=allowed)
    assert smdp.costs.tolist() == [0, 9, 3]
    assert policy_iteration(smdp).values == pytest.approx([1, 1])
    assert SMDP(np.eye(2), sparse.coo_array(np.array([0, 2]))).costs.tolist() == [0, 2]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: SMDP([[0.5]], [1]), "less than 1"),
        (lambda: SMDP([[1.5]], [1], discount=0.9), "more than 1"),
        (lambda: SMDP([[np.nan]], [1]), "not a number"),
        (lambda: SMDP([[1]], [np.inf]), "leave a forbidden choice out"),
        (lambda: SMDP([[1]], [1], -1), "negative duration"),
        (lambda: SMDP([[1]], [1, 2]), "each of 1 choices"),
        (lambda: SMDP([[1]], ["dear"]), "costs needs a number.*'dear'"),
        (lambda: SMDP(np.eye(2), sparse.eye_array(2)), r"2 choices, not .* shape \(2, 2\)"),
        (lambda: SMDP([[1]], sparse.eye_array(10**6)), r"not .* shape \(1000000, 1000000\)"),
        (lambda: SMDP.from_actions([[[1]]], [sparse.eye_array(1)]), "costs .* list of sparse"),
        (lambda: SMDP.from_actions([np.eye(2)], 1, np.ones(3)), r"^durations .* shape \(3,\)"),
        (lambda: SMDP([[1]], [1], discount=5), "discount is a factor"),
        (lambda: SMDP([[1, 0]], [1]), "not square"),
        (lambda: SMDP([[1, 0]], [1], 1, [0]), "state 1 has no choice"),
        (lambda: SMDP(np.eye(2), 1, 1, [1, 0]), "sorted"),
        (lambda: SMDP.from_actions([np.eye(2)], np.ones(3)), "2 states by 1 actions"),
        (lambda: evaluate_policy(graded_machine(), [0, 0, 0, 1, 1]), "row numbers"),
        (lambda: evaluate_policy(graded_machine(), np.ones(8)), "sum to 1"),
        (lambda: occupancy(graded_machine(), start=5), "start must be"),
        (lambda: linear_programme(graded_machine(), [1], 1), "one row of 8"),
    ],
)
def test_bad_input_is_explained(build, message):
    with pytest.raises(SolverError, match=message):
        build()


def test_importing_the_package_does_not_import_scipy():
    code = "import sys, cbmlang.solvers.errors; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
