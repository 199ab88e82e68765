"""Places where rounding to cells could leave an error of the first order."""

import pytest
from scipy import integrate, stats

import cbmlang
from cbmlang.analysis.accuracy.grids import Grids
from cbmlang.analysis.model import system_of

SHIFTED = """
degradation x ~ gamma(shape = t, scale = 1) = 0.7
degradation y ~ gamma(shape = 2.5 * t, scale = 0.3)
failed when 0.7 * x + 0.5 * y >= 4.12
action operate { run 2; x += 0.5 when x > 3 }
action replace { cost parts: 20; renew; do operate }
policy rule { when failed: replace; else: operate }
minimize total cost over 3
"""

# Most steps are tiny, so the wear lingers just above the point at which it starts.
LINGERING = """
clock age
degradation x ~ gamma(shape = 0.05 * t, scale = 3) = {start}
failed when x >= 6.4
action operate {{ cost wear: x when x < 6.4; run 1 }}
action repair {{ {repair}; run 1 }}
policy rule {{ when age >= 9.5: repair; else: operate }}
minimize total cost over 12
"""

ONE_RUN = """
degradation x ~ gamma(shape = 1.5 * t, scale = 0.9)
degradation y ~ gamma(shape = 2.5 * t, scale = 0.9)
state used: bool = false
failed when x + y >= 10
action operate { run 2 until failed; used = true }
action replace { cost loss: 1 when failed; renew }
policy rule { when used: replace; else: operate }
minimize cost rate
"""

TWO_RUNS = """
clock age
degradation x ~ gamma(shape = 3 * t, scale = 1)
state used: bool = false
failed when x + 0.53 * age >= 5
action operate { run 1; run 0.5 when not failed; used = true }
action replace { cost loss: 1 when failed; renew }
policy rule { when used: replace; else: operate }
minimize cost rate
"""

FAR_LIMIT = """
clock age
degradation x ~ inverse_gaussian(mean = 0.4 * age^1.5, variance = 0.12 * age^1.5)
failed when x > 9.84 - 0.144 * age
action operate(span: real 0.5..3) when not failed and age < 10 { run span; cost inspection: 0.4 }
action replace { cost parts: if failed then 30 else 7.5; renew; do operate(1) }
policy best optimal
minimize cost rate
"""


def grids(text):
    found = Grids(system_of(cbmlang.parse(text), None), None, "spread", 1e-3)
    found.fitted(16)
    return found


def test_a_boundary_that_only_a_charge_reads_moves_no_mass():
    x, y = stats.gamma(2, loc=0.7), stats.gamma(5, scale=0.3)

    def failing(wear):
        return x.pdf(wear) * y.sf((4.12 - 0.7 * (wear + 0.5 * (wear > 3))) / 0.5)

    truth = 20 * integrate.quad(failing, 0.7, 60, points=[3, 5.4])[0]
    # The shift is just under three cells on one grid, and just over on the other.
    first, second = (grids(SHIFTED).solve(cells).objective for cells in (31, 32))
    assert first == pytest.approx(second, rel=1e-3)
    assert second == pytest.approx(truth, rel=4e-3)


def test_a_run_that_ends_on_a_slanting_boundary_has_failed():
    """A corner of each cut cell lies short of the boundary. Its mass must not come back to life."""
    found = grids(ONE_RUN)
    coarse, fine = (
        each.figures["rate:loss"] / each.figures["frequency:replace"]
        for each in map(found.solve, (48, 96))
    )
    assert 2 * fine - coarse == pytest.approx(stats.gamma(8, scale=0.9).sf(10), rel=5e-3)


def test_what_a_guard_found_failed_is_failed_at_the_next_decision():
    """It lands unmoved in the cell that the boundary cuts, which must not split it afresh."""
    figures = grids(TWO_RUNS).solve(64).figures
    failing = figures["rate:loss"] / figures["frequency:replace"]
    assert failing == pytest.approx(stats.gamma(4.5).sf(5 - 0.53 * 1.5), rel=2e-4)


@pytest.mark.parametrize(
    ("start", "repair"),
    [(0.395, "x = 0"), (0, "x ~ uniform(0, x)")],
    ids=["just below a cell edge", "where a draw ends"],
)
def test_tiny_steps_from_a_point_keep_their_mean(start, repair):
    def cost(time):
        law = stats.gamma(0.05 * time, scale=3)
        below = stats.gamma(0.05 * time + 1, scale=3).cdf(6.4 - start)
        return start * law.cdf(6.4 - start) + law.mean() * below

    truth = start + sum(map(cost, range(1, 10)))
    found = grids(LINGERING.format(start=start, repair=repair)).solve(16)
    assert found.objective == pytest.approx(truth, rel=0.01)


def test_a_clock_has_its_cells_where_the_policy_goes():
    """Age alone would bring failure at 68, and no unit is kept past 13."""
    found = grids(FAR_LIMIT)
    assert found.solve(16).problem.states.axes["age"].extent.high < 16
    assert found.solve(16).objective == pytest.approx(found.solve(64).objective, rel=1e-2)


DRIFTING = """
clock age
degradation x ~ wiener(mean = 1.5 * t, variance = {variance} * t)
failed when x + 0.5 * age >= 4
action operate {{ run 2 until failed; cost loss: 1 when failed; cost wear: x + 0.5 * age; renew }}
policy always {{ else: operate }}
minimize cost rate
"""


@pytest.mark.parametrize("variance", [0.3, 3])
def test_wiener_wear_meets_a_slanting_boundary_on_time_and_stops_there(variance):
    """The margin is a Wiener process, so its passage is inverse Gaussian and Wald's rule holds."""
    passage = stats.invgauss(2 * variance / 16, scale=16 / variance)
    length = integrate.quad(passage.sf, 0, 2)[0]
    figures = grids(DRIFTING.format(variance=variance)).solve(64).figures
    runs = figures["frequency:operate"]
    assert figures["rate:loss"] / runs == pytest.approx(passage.cdf(2), abs=2e-3)
    assert 1 / runs == pytest.approx(length, rel=2e-3)
    assert figures["rate:wear"] == pytest.approx(2, rel=2e-3)


ON_LIFE = """
degradation x ~ inverse_gaussian(mean = 0.679 * t, variance = t)
failed when x >= 5.8
action operate { run 1; cost inspection: 0.24; x += 0.5 when x > 3 }
action replace { cost parts: if failed then 18.6 else 4.45; renew }
policy rule { when failed or LIMIT: replace; else: operate }
minimize cost rate
"""


def test_a_limit_on_remaining_life_is_a_cell_edge():
    """The jump leaves much wear just past that limit, which rounding must not carry back."""
    mean = 0.679 * 1.5
    level = 5.8 - stats.invgauss(1.5 / mean**2, scale=mean**3 / 1.5).ppf(0.9)
    on_life, on_wear = (
        grids(ON_LIFE.replace("LIMIT", limit)).solve(32).objective
        for limit in ("rul_quantile(0.1) < 1.5", f"x > {level}")
    )
    assert on_life == pytest.approx(on_wear, rel=1e-5)


ON_THRESHOLD = """
degradation x ~ gamma(mean = 1.5 * t, variance = 2 * t) = 1
failed when x >= 5.65
cost quality: x per time
action operate { run 1 until failed }
action repair { cost repair: 1; x = 1; do operate }
policy rule { when x > LEVEL: repair; else: operate }
minimize cost rate
"""


def test_wear_that_is_set_on_a_threshold_does_not_leap_to_the_next_cell():
    """Wear always rises in a run, so it is all one whether the limit is at 1 or below it."""
    on, below = (grids(ON_THRESHOLD.replace("LEVEL", level)).solve(32) for level in ("1", "-1"))
    assert on.objective == pytest.approx(below.objective, rel=1e-3)
    assert on.figures["frequency:operate"] < 1e-9


BELOW_START = """
degradation x ~ gamma(mean = 4 * t, variance = 0.5 * t) = 1
failed when x > 7
action operate { run 1 }
action repair { cost repair: 1; x = 0.1 * x; do operate }
action replace { cost parts: 20; renew }
policy rule { when failed: replace; when x > 2: repair; else: operate }
minimize cost rate
"""


def test_wear_that_is_repaired_below_its_start_and_runs_on_at_once_is_not_lifted():
    """No decision sees it below 1. A start at 0 gives the same range without a tail."""
    same = BELOW_START.replace("t) = 1", "t)").replace("renew", "x = 1")
    assert grids(BELOW_START).fitted(64).objective == pytest.approx(
        grids(same).fitted(64).objective, rel=2e-3
    )


PASSED_ON = """
clock age
state gap: real = 2
hazard h = 0.02 * age
failed when h
action operate(span) {{ run span until failed }}
action wait {{ run gap until failed }}
action briefly {{ {briefly} }}
action replace {{ cost parts: if failed then 20 + age else 4; renew }}
policy rule {{
  when failed or age >= 6: replace
  when age < 0.5 or age > 4.5: briefly
  else: operate(2)
}}
minimize cost rate
"""


@pytest.mark.parametrize("briefly", ["do operate(1)", "gap = 1; do wait; reset gap"])
def test_a_length_that_is_passed_on_leads_to_a_threshold_exactly(briefly):
    """Units reach age 6 exactly. Rounding on the way would let half of them run on."""
    found, exact = (
        grids(PASSED_ON.format(briefly=body)).fitted(32).objective
        for body in (briefly, "run 1 until failed")
    )
    assert found == pytest.approx(exact, rel=1e-4)


def test_a_length_that_another_action_has_set_does_so_too():
    text = PASSED_ON.format(briefly="gap = 1.25; run 1 until failed").replace(" or age > 4.5", "")
    found, exact = (
        grids(text.replace("operate(2)", call)).fitted(32).objective
        for call in ("wait", "operate(1.25)")
    )
    assert found == pytest.approx(exact, rel=1e-4)
