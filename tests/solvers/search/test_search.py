"""The global search on functions whose optima are known."""

import math

import numpy as np
import pytest

from cbmlang.solvers.search.evaluations import Outcome
from cbmlang.solvers.search.minimise import Problem, minimise
from cbmlang.solvers.search.space import SearchVariable, Space


def search(variables, function, *, rough=None, exact=None, seed=0, **options):
    """The best evaluation, and every evaluation with its stage."""

    def wrapped(plain):
        def call(values):
            objective, *margins = np.atleast_1d(plain(**values)).tolist()
            return Outcome(objective, tuple(margins))

        return call

    fine = wrapped(function)
    problem = Problem(
        space=Space(variables),
        rough=wrapped(rough) if rough else fine,
        sharpen=lambda near: fine,
        exact=wrapped(exact or function),
        **options,
    )
    log = []
    return minimise(problem, seed=seed, observe=lambda *entry: log.append(entry)), log


@pytest.mark.parametrize("seed", range(5))
def test_the_deepest_of_several_valleys_is_found_in_few_evaluations(seed):
    best, log = search(
        [SearchVariable("x", 2.7, 7.5)], lambda x: 3 + math.sin(x) + math.sin(10 * x / 3), seed=seed
    )
    assert best.point.values["x"] == pytest.approx(5.145735, abs=2e-3)
    assert len(log) < 120


@pytest.mark.parametrize(("low", "optimum"), [(1, 3), (1, 4000), (0, 0.02), (1e-3, 70)])
def test_an_optimum_anywhere_in_a_wide_range(low, optimum):
    best, _ = search(
        [SearchVariable("x", low, 5000)], lambda x: x / optimum + optimum / x if x else math.nan
    )
    assert best.outcome.objective == pytest.approx(2, rel=2e-5)


def test_an_optimum_that_is_tiny_beside_its_range_in_two_dimensions():
    def cost(x, y):
        return 1 + math.log(x / 2) ** 2 + (y - 0.3 * x) ** 2 if x else math.nan

    best, _ = search([SearchVariable("x", 0, 5000), SearchVariable("y", 0, 1)], cost)
    assert best.outcome.objective == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_optimum_on_a_bound_is_exactly_on_it(sign):
    best, _ = search([SearchVariable("x", 0.1, 0.7)], lambda x: 2 + sign * x)
    assert best.point.values["x"] == (0.1 if sign > 0 else 0.7)


@pytest.mark.parametrize("seed", range(2))
def test_goldstein_price(seed):
    def cost(x, y):
        first = 1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x * x - 14 * y + 6 * x * y + 3 * y * y)
        bowl = 18 - 32 * x + 12 * x * x + 48 * y - 36 * x * y + 27 * y * y
        return first * (30 + (2 * x - 3 * y) ** 2 * bowl)

    best, _ = search([SearchVariable("x", -2, 2), SearchVariable("y", -2, 2)], cost, seed=seed)
    assert best.outcome.objective == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize("scale", [1, 1e-6])
def test_a_constraint_is_met_as_the_exact_function_draws_it(scale):
    def within(radius):
        return lambda x, y: ((3 + x + y) / scale, scale * (radius**2 - x * x - y * y))

    square = [SearchVariable("x", -2, 2), SearchVariable("y", -2, 2)]
    best, _ = search(square, within(1.01), rough=within(1.05), exact=within(1))
    assert best.outcome.feasible
    assert best.outcome.objective * scale == pytest.approx(3 - math.sqrt(2), rel=1e-4)


@pytest.mark.parametrize("edge", [0.49, 0.51])
def test_a_constraint_on_one_variable(edge):
    best, _ = search(
        [SearchVariable("x", 0, 1)],
        lambda x: (1 + x, x * x - 0.25),
        exact=lambda x: (1 + x, x * x - edge**2),
    )
    assert edge <= best.point.values["x"] < edge + 1e-4


@pytest.mark.parametrize("count", [1, 2])
def test_an_infeasible_problem_gives_the_closest_approach(count):
    def cost(x):
        return sum(x), -1 - sum((entry - 0.6) ** 2 for entry in x)

    best, _ = search([SearchVariable("x", 0, 1, length=count)], cost)
    assert best.outcome.margins[0] == pytest.approx(-1, abs=1e-3)


def test_small_integer_spaces_are_enumerated_and_ties_go_to_the_smaller():
    variables = [
        SearchVariable("k", 0, 8, True),
        lambda known: SearchVariable("m", 1, known["k"], True),
    ]
    best, log = search(variables, lambda k, m: 1 + max(4 - k, 0) + abs(m - 2) - 1e-15 * k)
    assert best.point.values == {"k": 4, "m": 2}
    assert sum(stage == "explore" for stage, _ in log) == 36


def test_the_finer_function_overturns_a_close_rough_order():
    best, _ = search(
        [SearchVariable("k", 0, 9, True)],
        lambda k: 1 + 0.001 * (k - 5) ** 2,
        rough=lambda k: 1.02 + 0.001 * (k - 3) ** 2,
    )
    assert best.point.values == {"k": 5}


def test_an_integer_that_is_only_roughly_feasible_gives_way():
    best, _ = search(
        [SearchVariable("k", 0, 9, True)],
        lambda k: (1 + k, k - 2.9),
        exact=lambda k: (1 + k, k - 3.1),
    )
    assert best.point.values == {"k": 4}


def test_wide_integer_ranges():
    variables = [SearchVariable("n", 1, 5000, True), SearchVariable("m", 0, 100, True)]
    best, log = search(variables, lambda n, m: 1 + (n / 137 - 1) ** 2 + (m / 34 - 1) ** 2)
    assert best.point.values == {"n": 137, "m": 34}
    assert len(log) < 1000


def test_a_vector_whose_length_is_tuned():
    """Points that cover 0..1, at a price each: three are best, at 1/6, 1/2 and 5/6."""
    targets = (np.arange(600) + 0.5) / 600

    def cost(n, at):
        assert len(at) == n and at == sorted(at)
        return 0.006 * n + np.mean(np.min((targets[:, None] - at) ** 2, axis=1))

    def points(known):
        return SearchVariable("at", 0, 1, length=known["n"], increasing=True)

    best, _ = search([SearchVariable("n", 1, 4, True), points], cost)
    assert best.point.values["at"] == pytest.approx([1 / 6, 1 / 2, 5 / 6], abs=0.005)


def test_a_range_that_depends_on_a_real():
    def cost(x, y):
        assert 0 <= y <= x
        return 1 + (x - 1) ** 2 + (y - 2) ** 2

    best, _ = search(
        [SearchVariable("x", 0, 3), lambda known: SearchVariable("y", 0, known["x"])], cost
    )
    assert best.point.values == pytest.approx({"x": 1.5, "y": 1.5}, abs=0.01)


def test_a_staircase():
    def cost(x, y):
        return 1 + (math.floor(x) - 7) ** 2 + (math.floor(y) - 2) ** 2

    best, _ = search([SearchVariable("x", 0, 10), SearchVariable("y", 0, 10)], cost, scan_points=20)
    assert best.outcome.objective == 1


def test_points_without_a_value_are_passed_over():
    best, _ = search([SearchVariable("x", 0, 1)], lambda x: 1 + x if x >= 0.3 else math.nan)
    assert best.point.values["x"] == pytest.approx(0.3, abs=1e-3)
    assert search([SearchVariable("x", 0, 1)], lambda x: math.nan)[0] is None


def test_a_seed_repeats_the_search():
    def run(seed):
        return search([SearchVariable("x", 0, 1)], lambda x: math.cos(9 * x), seed=seed)[1]

    assert run(1) == run(1) != run(2)


def test_one_smooth_valley_takes_few_evaluations():
    best, log = search([SearchVariable("x", 0.5, 9)], lambda x: x + 4 / x)
    assert best.outcome.objective == pytest.approx(4, rel=1e-5)
    assert len(log) < 45


@pytest.mark.parametrize("seed", range(3))
def test_a_sawtooth_from_whole_periods_in_a_horizon(seed):
    def cost(period):
        count, rest = divmod(97, period)
        return count * (1 + (period / 4) ** 2) + (rest / 4) ** 2 + 3 * (1 - rest / period)

    best, _ = search([SearchVariable("period", 1, 30)], cost, seed=seed)
    assert best.outcome.objective <= 1.002 * min(map(cost, np.linspace(1, 30, 20_000)))


@pytest.mark.parametrize("seed", range(3))
def test_whole_numbers_along_a_slanting_valley(seed):
    def cost(a, b, c):
        return 5 + (a - b - 2) ** 2 + 0.1 * (a + b - 2 * c - 6) ** 2 + 0.02 * (c - 7) ** 2

    best, _ = search([SearchVariable(name, 0, 12, True) for name in "abc"], cost, seed=seed)
    assert best.point.values == {"a": 11, "b": 9, "c": 7}


@pytest.mark.parametrize("seed", [0, 4])
def test_a_feasible_region_that_no_sample_hits(seed):
    """Problem g06 of the CEC 2006 suite: a crescent that fills 0.007% of the box."""

    def cost(x, y):
        outer, inner = 82.81 - (x - 6) ** 2 - (y - 5) ** 2, (x - 5) ** 2 + (y - 5) ** 2 - 100
        return (x - 10) ** 3 + (y - 20) ** 3, outer, inner

    best, _ = search([SearchVariable("x", 13, 100), SearchVariable("y", 0, 100)], cost, seed=seed)
    assert best.outcome.feasible
    assert best.outcome.objective == pytest.approx(-6961.814, rel=1e-3)


def test_an_optimum_against_a_slanting_wall_of_faults():
    def cost(x, y):
        return 1 + ((x - 5) ** 2 + (y - 3) ** 2) / 9 if x <= y else math.nan

    best, _ = search([SearchVariable("x", 0, 10), SearchVariable("y", 0, 10)], cost)
    assert best.outcome.objective == pytest.approx(11 / 9, rel=1e-3)


def test_a_valley_that_the_cheap_functions_overprice_is_not_lost():
    def cost(bias):
        return lambda x: min(1.002 + (x - 0.2) ** 2, 1 + bias + (x - 0.8) ** 2)

    best, _ = search([SearchVariable("x", 0, 1)], cost(0.006), rough=cost(0.012), exact=cost(0))
    assert best.point.values["x"] == pytest.approx(0.8, abs=0.01)
