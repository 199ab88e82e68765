"""A long run that turns on a change too rare to be seen must not pass for settled."""

import pytest

import cbmlang
from cbmlang.compiler import budget

# The chance of failure is about 1e-12 a run. A repair that draws leaves no renewal to find.
UNIT = """
state limit: real 4..8 = 6
state faults: 0..2 = 0
state ready: bool = false
degradation x ~ wiener(mean = 0.6 * t, variance = 0.4 * t)
failed when x > limit
action operate when not failed {{ run 1; cost inspection: {cost} }}
action repair when not failed {{ cost repair: 0.7; {repair}; do operate }}
action replace {{ cost parts: 7; x = 0; {replace} }}
action install {{ limit ~ uniform(5.9, 6.1); ready = true }}
policy rule {{ {first} when failed: replace; when x >= 2: repair; else: operate }}
minimize {objective}
"""
DRAW, COUNT = "limit ~ uniform(4, 8)", "faults = min(faults + 1, 2)"
REPAIRS = pytest.mark.parametrize("repair", ["x = 0", "x ~ uniform(0, 0.1)"])


@pytest.fixture(autouse=True)
def little_work(monkeypatch):
    monkeypatch.setattr(budget, "MOST_WORK", 1.0)


def unit(cost, replace, repair, first="", objective="cost rate"):
    return UNIT.format(**locals())


@REPAIRS
@pytest.mark.parametrize(("name", "replace"), [("limit", DRAW), ("faults", COUNT)])
def test_a_lasting_change_that_was_never_seen_is_flagged(simulate, name, replace, repair):
    result = simulate(unit(f"1 + {name}", replace, repair), tol=0.01)
    assert not result.converged
    assert f"`{name}` changes too seldom" in result.warnings[-1]


@REPAIRS
@pytest.mark.parametrize(
    "case",
    [
        {"cost": "1", "replace": DRAW},
        {"cost": "limit", "replace": DRAW, "objective": "discounted cost at 0.5"},
        {"cost": "limit", "replace": f"{DRAW}; stop limit; reset limit"},
        {"cost": "1", "replace": "faults ~ choice([0.2, 0.3, 0.5]); stop faults"},
        {"cost": "limit", "replace": "stop 1", "first": "when not ready: install;"},
    ],
    ids=["decides only failure", "discounted", "put back", "read only at once", "drawn once"],
)
def test_a_change_that_could_not_move_the_answer_is_let_pass(simulate, case, repair):
    assert simulate(unit(repair=repair, **case), tol=0.01).converged


def test_auto_does_not_take_the_first_limit_for_the_long_run():
    """The units that last longest have the highest limits, so the truth is near a limit of 8."""
    result = cbmlang.evaluate(cbmlang.parse(unit("limit", DRAW, "x = 0")))
    assert result.method == "grid"
    assert not result.converged or result.objective > 7.5
