"""Models with hidden state: known optima, exhaustive search, and simulation."""

import math
from pathlib import Path

import numpy as np
import pytest

import cbmlang

from .random_hidden import random_hidden_model

FOLDER = Path(__file__).with_name("hidden")
slow = pytest.mark.slow


def as_rate(name):
    text = cbmlang.load(name).text
    return cbmlang.parse(text[: text.rindex("minimize")] + "minimize cost rate")


def assert_solves_to(result, value, within=0.0):
    assert result.converged and result.warnings == []
    assert result.objective == pytest.approx(value, abs=result.error + within)
    assert 0.99 * result.objective <= result.lower_bound <= value + within


def assert_simulation_agrees(result, tol):
    simulation = cbmlang.simulate(result, tol=tol)
    allowed = 4 * simulation.standard_error + result.error
    assert result.objective == pytest.approx(simulation.objective, abs=allowed)
    assert sum(result.costs.values()) == pytest.approx(result.objective)


def test_girder():
    comparison = cbmlang.compare(cbmlang.load("girder"), gap=1e-7)
    result = comparison.rows[0].result
    assert_solves_to(result, 4603.3884, 1e-4)
    assert result.lower_bound == pytest.approx(4603.3884, abs=1e-3) and result.verification.agrees
    seen, read, blind = comparison.information
    assert seen.objective == pytest.approx(4257.748, abs=1e-3)
    assert read.objective == result.objective < blind.lower_bound


def test_noisy_gauge_and_what_its_readings_are_worth():
    text = cbmlang.load("noisy_gauge").text
    text = text[: text.index("policy cautious")] + text[text.rindex("minimize") :]
    comparison = cbmlang.compare(cbmlang.parse(text))
    assert_solves_to(comparison.rows[0].result, 19.50, 0.03)
    assert comparison.rows[0].result.lower_bound < 19.47
    worth = {row.seen: row for row in comparison.information}
    for seen, value in (("everything", 16.314), ("no readings", 22.065)):
        assert worth[seen].objective == pytest.approx(value, abs=worth[seen].error + 1e-3)


def test_an_exact_gauge():
    (row,) = cbmlang.sweep(cbmlang.load("noisy_gauge"), {"noise": [0]}).rows
    assert_solves_to(row, 18.368)
    assert_solves_to(cbmlang.evaluate(cbmlang.load(FOLDER / "copied_gauge.cbm")), 18.368, 0.005)


def test_unknown_pace():
    assert_solves_to(cbmlang.solve(cbmlang.load("unknown_pace")), 14.517)
    fixed = cbmlang.solve(cbmlang.load("unknown_pace"), "fixed_limit", verify=False)
    assert fixed.objective == pytest.approx(15.170, abs=2e-3) and fixed.lower_bound is None


@slow
def test_the_cost_rates():
    gauge = cbmlang.solve(as_rate("noisy_gauge"))
    assert gauge.converged and 0.99 * gauge.objective <= gauge.lower_bound <= 1.2087
    assert 1.1975 <= gauge.objective <= 1.2087 + gauge.error
    assert_solves_to(cbmlang.solve(as_rate("unknown_pace")), 0.9015)
    assert cbmlang.solve(as_rate("unknown_pace"), "fixed_limit").objective == pytest.approx(
        0.9418, abs=2e-4
    )


@slow
def test_rules_on_beliefs_are_tuned():
    result = cbmlang.solve(cbmlang.load("noisy_gauge").override(doubt=0.15), "cautious")
    assert result.converged and 19.5 < result.objective < 19.76
    assert 7 < result.decisions["limit"] < 7.5


SMALL = """
param move = {move}
param gauge = {gauge}
param price = {price}
hidden state grade: 0..{top} = {start}
state reading: 0..{last} = 0
action step(kind: 0..1) {{
  cost c: price[kind][grade]
  {first}
  run 1
  grade ~ choice(move[kind][grade])
  {second}
}}
policy best optimal
minimize {objective}
"""


def small_model(seed, objective, perfect=False):
    """With the least cost over every history of some steps."""
    rng = np.random.default_rng(seed)
    size, early = int(rng.integers(2, 5)), seed % 2 and not perfect
    move = rng.dirichlet(np.full(size, 0.4), (2, size))
    gauge = np.array([np.eye(size)] * 2) if perfect else rng.dirichlet([0.5] * 3, (2, size))
    price = rng.uniform(0, 10, (2, size))
    start = np.eye(size)[0] if perfect else rng.dirichlet(np.ones(size))
    reading = "reading ~ choice(gauge[kind][grade])"
    text = SMALL.format(
        move=move.tolist(),
        gauge=gauge.tolist(),
        price=price.tolist(),
        top=size - 1,
        last=gauge.shape[2] - 1,
        start=0 if perfect else f"~choice({start.tolist()})",
        first=reading * early,
        second=reading * (not early),
        objective=objective,
    )

    def least(steps, discount, weights=start):
        costs = []
        for kind in range(2 * bool(steps)):
            seen = gauge[kind].T
            after = (weights * seen) @ move[kind] if early else weights @ move[kind] * seen
            onward = sum(least(steps - 1, discount, discount * each) for each in after)
            costs.append(weights @ price[kind] + onward)
        return min(costs, default=0.0)

    return cbmlang.parse(text), least


@pytest.mark.parametrize("seed", range(10))
def test_the_bounds_enclose_the_optimum_of_an_exhaustive_search(seed):
    rate = 0.1 * (seed % 3)
    objective = f"discounted cost at {rate} over 5" if rate else "total cost over 5"
    model, least = small_model(seed, objective)
    result, best = cbmlang.evaluate(model, verify=False), least(5, math.exp(-rate))
    assert result.converged
    assert 0.99 * best <= result.lower_bound <= best <= result.objective + result.error
    assert_simulation_agrees(result, 0.005)


@pytest.mark.parametrize("objective", ["cost rate", "discounted cost at 0.1", "total cost over 7"])
@pytest.mark.parametrize("seed", range(2))
def test_a_perfect_gauge_gives_the_fully_observed_answer(seed, objective):
    model, _ = small_model(seed, objective, perfect=True)
    seen = cbmlang.evaluate(cbmlang.parse(model.text.replace("hidden ", "")), verify=False)
    result = cbmlang.evaluate(model, verify=False)
    assert (result.objective, result.lower_bound) == pytest.approx([seen.objective] * 2, rel=1e-6)


def test_a_free_exact_reading_of_wear_gives_the_fully_observed_answer():
    text = (FOLDER / "copied_gauge.cbm").read_text().replace("inspection: 0.3", "inspection: 0")
    text = text.replace("renew; run 1", "renew; run 1; seen = wear")
    assert_solves_to(cbmlang.evaluate(cbmlang.parse(text), verify=False), 16.314, 1e-3)


def test_a_hidden_failure_has_its_closed_form():
    """The chance of failure passes 0.1 after six units of time, and a test is then made."""
    result = cbmlang.evaluate(cbmlang.load(FOLDER / "standby.cbm"), "by_risk", verify=False)
    failing, down = -math.expm1(-0.12), 6 + math.expm1(-0.12) / 0.02
    rate = (3 + 10 * down + 20 * failing) / (6 + 0.5 * failing)
    assert result.objective == pytest.approx(rate, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "policy", "tol"),
    [
        ("missed_defect", "best", 0.005),
        ("stopped_by_failure", "careful", 0.01),
        ("timed_by_wear", "best", 0.01),
        pytest.param("missed_defect", "wary", 0.005, marks=slow),
        pytest.param("stopped_by_failure", "best", 0.005, marks=slow),
        pytest.param("acts_on_reading", "best", 0.02, marks=slow),
        pytest.param("change_point", "best", 0.003, marks=slow),
        pytest.param("change_point", "watch", 0.003, marks=slow),
        pytest.param("guarded", "both", 0.005, marks=slow),
        pytest.param("paced_gauge", "risk", 0.01, marks=slow),
        pytest.param("wandering", "by_life", 0.005, marks=slow),
    ],
)
def test_simulation_agrees(name, policy, tol):
    model = cbmlang.load(FOLDER / f"{name}.cbm")
    result = cbmlang.evaluate(model, policy, tol=tol, method="grid", verify=False)
    assert result.converged
    assert_simulation_agrees(result, tol)


@slow
@pytest.mark.parametrize("seed", [2, 4, 8])
def test_a_rule_never_beats_the_bound_on_a_random_model(seed):
    model = cbmlang.parse(random_hidden_model(seed))
    best, rule = (cbmlang.evaluate(model, p, gap=0.03, tol=0.005) for p in ("best", "wary"))
    assert best.verification.agrees and rule.verification.agrees
    assert best.lower_bound <= min(best.objective, rule.objective + rule.error)


def test_the_time_that_an_action_takes_is_a_reading():
    text = (FOLDER / "timed_by_wear.cbm").read_text()
    told = (
        text.replace("(grade > 0) }", "(grade > 0); worn = grade > 0 }")
        + "state worn: bool = false"
    )
    timed, read = (cbmlang.evaluate(cbmlang.parse(t), verify=False) for t in (text, told))
    assert timed.objective == pytest.approx(read.objective, rel=1e-6)


def test_a_reading_that_keeps_its_value_tells_nothing_new():
    """Once `flag` is true, a second defect cannot be told from none."""
    text = """
    hidden state bad: bool = false
    state flag: bool = false
    action wait {
      cost loss: 10 when bad; run 1
      bad ~ bernoulli(0.3) when not bad; flag = true when bad
    }
    action mend { cost mend: 3; bad = false; CLEAR do wait }
    policy best optimal
    minimize cost rate
    """
    stuck, cleared = (
        cbmlang.evaluate(cbmlang.parse(text.replace("CLEAR", clear)), verify=False)
        for clear in ("", "flag = false;")
    )
    assert (stuck.objective, cleared.objective) == pytest.approx((3, 0.9))


def test_a_search_that_runs_out_of_time_still_gives_its_policy_and_bound(tmp_path):
    result = cbmlang.solve(cbmlang.load("noisy_gauge"), gap=1e-6, time_limit=1.5, verify=False)
    assert not result.converged and "The gap to the bound" in result.warnings[0]
    assert result.lower_bound < 19.5 and abs(result.objective - 19.51) < result.error + 0.02
    cbmlang.save(result, tmp_path / "result.json")
    assert cbmlang.load_result(tmp_path / "result.json").action().action == "operate"


def test_a_guard_that_reads_a_belief_is_kept_and_leaves_the_gap_open():
    result = cbmlang.evaluate(cbmlang.load(FOLDER / "guarded.cbm"), verify=False)
    assert not result.converged and "ignores any `when`" in result.warnings[0]
    assert result.lower_bound < result.objective == pytest.approx(1.358, abs=result.error)


def test_a_requirement_that_the_optimum_misses_is_reported():
    model = cbmlang.parse(cbmlang.load("girder").text + "require rate(inspection) <= 1")
    result = cbmlang.solve(model, verify=False)
    assert not result.feasible and "without its requirements" in result.warnings[0]


def test_a_belief_too_large_to_hold_is_refused():
    lines = [f"hidden degradation w{i} ~ gamma(shape = t, rate = 1)" for i in range(5)]
    model = cbmlang.parse(
        "\n".join(lines)
        + """
        cost loss: w0 + w1 + w2 + w3 + w4 per time
        action wait { run 1 }
        action replace { cost c: 50; renew; run 1 }
        policy best optimal
        minimize cost rate"""
    )
    with pytest.raises(cbmlang.TooLargeError, match="a belief over w0, w1, w2, w3, w4 would hold"):
        cbmlang.solve(model)


LASTING = """
hidden state site: 0..1 = START
state age: 0..4 = 0
state broken: bool = false
failed when broken
action go when not failed and age < 4 {
  run 1; age += 1
  broken ~ bernoulli([0.02, 0.2][site] * age)
}
action fix { cost fix: if failed then 20 else 4; reset age, broken }
policy best optimal
policy rule {
  when failed or age >= 4 or (age >= 2 and probability(site == 1) > 0.5): fix
  else: go
}
minimize cost rate
"""


def test_a_hidden_value_that_is_never_renewed_has_no_best_policy_in_the_long_run():
    model = cbmlang.parse(LASTING.replace("START", "~choice([0.5, 0.5])"))
    with pytest.raises(cbmlang.ModelError, match="nothing renews the hidden `site`"):
        cbmlang.evaluate(model)
    renewed = cbmlang.parse(model.text.replace("reset age, broken", "renew"))
    assert cbmlang.evaluate(renewed, verify=False).converged


@slow
def test_the_rate_of_a_rule_is_the_mean_over_a_hidden_value_that_is_never_renewed():
    *known, mixed = (
        cbmlang.evaluate(cbmlang.parse(LASTING.replace("START", s)), "rule", tol=0.02, verify=False)
        for s in ("0", "1", "~choice([0.5, 0.5])")
    )
    mean = (known[0].objective + known[1].objective) / 2
    assert mixed.method == "simulate"
    assert mixed.objective == pytest.approx(mean, abs=2 * mixed.error)
