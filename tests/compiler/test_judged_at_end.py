"""A run whose goal is judged once, at its end, against closed forms and against sub-steps."""

import math

import pytest
from scipy import integrate, special

import cbmlang
from cbmlang.analysis.accuracy.grids import Grids
from cbmlang.analysis.model import system_of
from cbmlang.compiler.ir.endings import judged_at_end
from cbmlang.compiler.lowering import boundaries, substeps

UNIT = """
clock age
degradation x ~ gamma(shape = 2 * t, rate = 1)
degradation y ~ {law}(mean = t, variance = 0.5 * t)
hazard h = {hazard}
failed when {failed}
cost energy: x per time
action operate when not failed {{ run {length} until {until}; {after} }}
action replace {{ cost parts: if failed then 20 else 5; renew }}
policy rule {{ when failed or age > 0: replace; else: operate }}
minimize {objective}
"""
PLAIN = {"law": "gamma", "hazard": "0.1", "failed": "x >= 6", "length": 3, "until": "failed"}
PLAIN |= {"after": "cost inspection: 1", "objective": "cost rate"}
DISCOUNTED = "discounted cost at 0.2"


def system(**changes):
    return system_of(cbmlang.parse(UNIT.format(**PLAIN | changes)), None)


def in_one_step(found):
    run, *rest = found.actions["operate"].body
    return judged_at_end(found, run, rest)


@pytest.mark.parametrize("rate", [0, 0.2])
@pytest.mark.parametrize(
    ("failed", "shape", "level", "hazard"),
    [("x >= 6", 2, 6, 0), ("x >= 6 or h", 2, 6, 0.1), ("x + 2 * y >= 11", 4, 11, 0)],
)
def test_it_gives_the_renewal_reward_formula(rate, failed, shape, level, hazard):
    """`x + 2 * y` is a gamma process too."""

    def over_run(amount):
        return integrate.quad(lambda t: amount(t) * math.exp(-(rate + hazard) * t), 0, 3)[0]

    time = over_run(lambda t: special.gammainc(shape * t, level))
    energy = over_run(lambda t: 2 * t * special.gammainc(shape * t + 1, level))
    lasting = special.gammainc(shape * 3, level) * math.exp(-(rate + hazard) * 3)
    cost = energy + 6 * lasting + 21 * (1 - rate * time - lasting)
    found = system(failed=failed, objective=DISCOUNTED if rate else "cost rate")
    assert in_one_step(found)
    solution = Grids(found, None, "spread", 1e-3).fitted(16)
    assert solution.objective == pytest.approx(cost / time / (rate or 1), rel=1e-5)


@pytest.mark.parametrize(
    "changes",
    [
        {"failed": "x + 2 * y >= 11"},
        {"failed": "x >= 8 - age / 2 or h", "objective": DISCOUNTED},
        {"failed": "x >= 8 - age / 2"},
        {"failed": "8 - age / 2 < x", "objective": DISCOUNTED},
        {"failed": "x > 5 and y > 2 or age >= 2.5"},
        {"failed": "x > 6 or h", "law": "wiener", "hazard": "0.1 * age", "length": 50},
    ],
)
def test_sub_steps_lead_to_the_same_figures(monkeypatch, changes):
    model = cbmlang.parse(UNIT.format(**PLAIN | changes))
    assert in_one_step(system(**changes))
    whole = cbmlang.evaluate(model, method="grid", verify=False)
    monkeypatch.setattr(substeps, "judged_at_end", lambda *_: False)
    monkeypatch.setattr(boundaries, "judged_at_end", lambda *_: False)
    stepped = cbmlang.evaluate(model, method="grid", verify=False, tol=3e-3)
    assert whole.objective != stepped.objective
    assert whole.objective == pytest.approx(stepped.objective, abs=whole.error + stepped.error)
    assert whole.mean_time_between_failures == pytest.approx(
        stepped.mean_time_between_failures, rel=0.01
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"failed": "y >= 3", "law": "wiener"},
        {"failed": "x - y >= 3"},
        {"failed": "x >= 4 + age"},
        {"failed": "x / -2 >= -3 and age > 1"},
        {"failed": "x >= 6 or h", "hazard": "0.1 * x"},
        {"failed": "x > 5 and y > 2", "objective": DISCOUNTED},
        {"until": "x >= 4"},
        {"after": "cost damage: x"},
        {"after": "cost warranty: 1 when age < 2"},
        {"after": "cost fire: 9 when h"},
        {"objective": "total cost over 9"},
    ],
    ids=str,
)
def test_it_is_not_used_where_the_rest_of_the_run_would_show(changes):
    assert not in_one_step(system(**changes))
