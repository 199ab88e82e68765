"""First passages and sums over a run, against exact values, at an accuracy that shows a bias."""

import math

import pytest
from scipy import integrate, special

from cbmlang.compiler.budget import WorkBudget
from cbmlang.simulator import breadth_first, events

CYCLE = "action go { run RUN until failed; cost c: 1 when failed; renew when failed }"


def check(result, exact):
    assert result.converged
    assert abs(result.objective - exact) <= 4 * result.standard_error


def wiener(name="x", drift=0):
    return f"degradation {name} ~ wiener(mean = {drift} * t, variance = t)\n"


@pytest.mark.parametrize("run", ["1", "5"])
@pytest.mark.parametrize(
    ("declarations", "failure", "life"),
    [
        (wiener(), "abs(x) >= 2", 4),
        (wiener(), "x >= 1 or x <= -2", 2),
        (wiener(drift=1) + "clock age\n", "x >= 3 - 0.5 * age", 2),
        (wiener(drift=1) + wiener("y", 0.5), "x + 2 * y >= 6", 3),
    ],
    ids=["band", "uneven band", "moving limit", "sum"],
)
def test_the_mean_time_to_a_boundary(simulate, declarations, failure, life, run):
    text = f"{declarations}failed when {failure}\n{CYCLE.replace('RUN', run)}"
    check(simulate(text, tol=3e-3), 1 / life)


@pytest.mark.slow
def test_the_mean_time_to_leave_a_disc(simulate):
    text = f"{wiener()}{wiener('y')}failed when x^2 + y^2 >= 4\n{CYCLE.replace('RUN', '1')}"
    check(simulate(text, tol=5e-3), 1 / 2)


def test_gamma_wear_against_a_falling_limit(simulate):
    text = "clock age\ndegradation x ~ gamma(shape = 2 * t, rate = 2)\nfailed when x >= 4 - age\n"
    life = integrate.quad(lambda t: special.gammainc(2 * t, 2 * (4 - t)), 0, 4)[0]
    check(simulate(text + CYCLE.replace("RUN", "1.5")), 1 / life)


def test_a_running_cost_up_to_a_first_passage(simulate):
    # By Dynkin's formula, x^2 sums to 2^4 / 6 before it leaves the band, which takes 4.
    text = f"{wiener()}failed when abs(x) >= 2\ncost c: x^2 per time\n"
    text += "action go { run 1 until failed; renew when failed }"
    check(simulate(text, tol=1e-2), 16 / 6 / 4)


def test_a_hazard_that_rises_with_age_is_exact(simulate):
    text = "clock age\nhazard h = 0.5 * age\nfailed when h\n"
    check(simulate(text + CYCLE.replace("RUN", "0.7")), 1 / math.sqrt(math.pi))


@pytest.fixture(params=[False, True], ids=["all at once", "a few at a time"])
def all_breadth_first(request, monkeypatch):
    monkeypatch.setattr(events, "_FEW", math.inf)
    if request.param:
        monkeypatch.setattr(breadth_first, "_MOST_JUDGED", 500)
        monkeypatch.setattr(breadth_first, "_MOST_HELD", 500)


def test_a_breadth_first_search_sums_each_part_of_a_run_once(simulate, all_breadth_first):
    # By Dynkin's formula, x^2 + y^2 sums to 2^4 / 8 before it leaves the disc, which takes 2.
    text = f"{wiener()}{wiener('y')}failed when x^2 + y^2 >= 4\ncost c: x^2 + y^2 per time\n"
    result = simulate(text + "action go { run 3 until failed; renew when failed }", tol=1e-2)
    check(result, 1)
    assert result.mean_time_between_failures == pytest.approx(2, rel=0.04)


def test_a_breadth_first_search_waits_for_the_hazards(simulate, all_breadth_first):
    text = "clock age\ndegradation x ~ gamma(shape = 2 * t, rate = 2)\nhazard h = 0.2 * age\n"
    text += "failed when x >= 4 - age or h\n" + CYCLE.replace("RUN", "9")

    def alive(t):
        return special.gammainc(2 * t, 2 * (4 - t)) * math.exp(-0.1 * t**2)

    check(simulate(text, tol=2e-3), 1 / integrate.quad(alive, 0, 4)[0])


def test_a_few_runs_take_far_fewer_steps_breadth_first(simulate, monkeypatch):
    text = f"{wiener()}{wiener('y')}failed when x^2 + y^2 >= 4\n{CYCLE.replace('RUN', '9')}"
    with WorkBudget() as wide:
        simulate(text, samples=64)
    monkeypatch.setattr(events, "_FEW", 0)
    with WorkBudget() as deep:
        simulate(text, samples=64)
    assert wide.overhead < deep.overhead / 3


@pytest.mark.slow
def test_the_far_side_of_a_band_hides_no_crossings(simulate):
    text = f"{wiener()}failed when abs(x) >= 2\n{CYCLE.replace('RUN', '1')}"
    check(simulate(text, samples=4_000_000), 1 / 4)
