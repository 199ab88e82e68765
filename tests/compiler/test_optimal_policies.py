"""Optimal policies: requirements, ties, and the decisions that a result gives."""

import pytest

import cbmlang

SPEEDS = """action slow { run 1; cost c: 1 }; action fast { run 1; cost c: 3 }
policy p optimal; minimize cost rate; require """


def test_a_requirement_makes_the_policy_randomise(meets):
    result = meets(SPEEDS + "frequency(fast) >= 0.25", 1.5)
    chances = {region.action: region.probability for region in result.optimal.regions}
    assert chances == pytest.approx({"slow": 0.75, "fast": 0.25})
    assert result.feasible


def test_an_impossible_requirement_gives_the_closest_policy(figures):
    result = figures(SPEEDS + "frequency(fast) >= 2")
    assert not result.feasible
    assert result.constraints[0].value == pytest.approx(1)
    assert "misses `frequency(fast) >= 2` by 1" in result.warnings[0]


def test_a_requirement_must_be_linear(figures):
    with pytest.raises(cbmlang.ModelError, match="linear"):
        figures(SPEEDS + "frequency(fast) / frequency(slow) >= 2")


def test_a_free_action_that_takes_no_time_is_not_repeated_for_ever(meets):
    text = """state side: bool = false; action turn { side = not side }
    action work { run 1; cost c: if side then 1 else 2 }; policy p optimal; minimize cost rate"""
    result = meets(text, 1)
    assert [result.action(side=side).action for side in (False, True)] == ["turn", "work"]


def test_income_without_time_names_its_action(figures):
    text = "action sell { cost c: -1 }; action work { run 1 }; policy p optimal; minimize cost rate"
    with pytest.raises(cbmlang.ModelError, match="earn without limit from `sell`"):
        figures(text)


def test_the_best_closed_class_is_chosen(meets):
    text = """state site: {none, east, west} = none
    action choose(place: 1..2) when site == none {
    site = if place == 1 then east else west; cost c: 100 * place }
    action work when site != none { run 1; cost c: if site == east then 5 else 4 }
    policy p optimal; minimize cost rate"""
    decision = meets(text, 4).action(site="none")
    assert (decision.action, decision.arguments) == ("choose", {"place": 2})


def test_a_real_argument_between_the_candidates(meets):
    text = """action go(span: real 0.5..8) { run span; cost c: 7 + span^2 }
    policy p optimal; minimize cost rate"""
    result = meets(text, 2 * 7**0.5)
    assert result.action().arguments["span"] == pytest.approx(7**0.5, abs=0.15)


def test_a_horizon_makes_time_part_of_the_state():
    result = cbmlang.evaluate(cbmlang.load("warranty"), tol=0.01)
    assert [result.action(wear=7.5, time=time).action for time in (5, 19)] == [
        "overhaul",
        "operate",
    ]


@pytest.fixture(scope="module")
def diesel():
    return cbmlang.evaluate(cbmlang.load("diesel"), cells=32)


def test_states_off_the_grid_take_the_nearest_decision(diesel):
    states = [(3.2, 3.8), (3.8, 3.8), (2, -50), (2, 6), (2, 6.001), (500, 0)]
    actions = [diesel.action(age=age, wear=wear).action for age, wear in states]
    assert actions == ["wait", "replace", "wait", "replace", "rebuild", "replace"]


@pytest.mark.parametrize(
    ("state", "message"),
    [({"waer": 1}, "`wear`"), ({"wear": "high"}, "finite number"), ({"age": -1}, "domain")],
)
def test_a_bad_state_is_refused(diesel, state, message):
    with pytest.raises(cbmlang.CbmError, match=message):
        diesel.action(**state)


def test_a_fixed_grid_states_its_own_error(diesel):
    assert diesel.converged
    assert 0.5 * diesel.error < abs(diesel.objective - 52.846) <= diesel.error
