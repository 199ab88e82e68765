"""The filter, against conjugate forms, and the action after a history."""

import math

import pytest
from scipy import stats

import cbmlang

KALMAN = """
hidden degradation wear ~ wiener(mean = t, variance = 0.5 * t)
state reading: real = 0
hidden failed when wear >= 12
cost loss: 5 per time when failed
action look { run 1; reading ~ normal(wear, 0.8) }
action say(m, s, p) { cost c: 9; renew; run 1 }
policy p { else: say(mean(wear), sd(wear), probability(wear >= 4)) }
minimize cost rate
"""


@pytest.fixture(scope="module")
def gauge(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "result.json"
    cbmlang.save(cbmlang.evaluate(cbmlang.load("noisy_gauge"), gap=0.03, verify=False), path)
    return cbmlang.load_result(path)


def test_the_filter_is_the_kalman_filter_for_wiener_wear():
    result = cbmlang.evaluate(cbmlang.parse(KALMAN), tol=0.05, verify=False)
    history, mean, variance = [], 0.0, 0.0
    for reading in (1.9, None, 2.2, 5.1):
        history.append("look" if reading is None else ("look", {"reading": reading}))
        mean, variance = mean + 1, variance + 0.5
        gain = 0 if reading is None else variance / (variance + 0.64)
        mean, variance = mean + gain * ((reading or 0) - mean), variance * (1 - gain)
    said = result.action(history).arguments
    chance = stats.norm.sf(4, mean, math.sqrt(variance))
    assert list(said.values()) == pytest.approx([mean, math.sqrt(variance), chance], abs=0.003)


def test_a_pace_has_its_conjugate_posterior():
    result = cbmlang.evaluate(cbmlang.load("unknown_pace"), "fixed_limit", verify=False)
    rows = {"unit": ["A", "A", "B"], "time": [1, 3, 14], "wear": [2, 7.1, 7.1]}
    advice = cbmlang.advise(result, rows)
    for unit, age in (("A", 3), ("B", 14)):
        law = stats.gamma(8 + 2 * age, scale=1 / (3.5 + 7.1))
        found = [
            advice.estimates["pace"][k][advice.unit.index(unit)] for k in ("mean", "low", "high")
        ]
        assert found == pytest.approx([law.mean(), *law.interval(0.95)], abs=0.05)


def test_a_saved_policy_acts_on_a_history(gauge):
    waited = ["operate"] * 5
    assert [gauge.action(waited[:n]).action for n in (0, 2, 5)] == ["operate", "operate", "inspect"]
    assert gauge.action([*waited, ("inspect", {"reading": 3})]).action == "operate"
    assert gauge.action(history=[*waited, {"action": "inspect", "reading": 9}]).action == "replace"
    assert gauge.action([*waited, ("inspect", {"reading": 9}), "replace"]).action == "operate"
    assert gauge.action([gauge.action()], failed=True).action == "replace"
    assert gauge.action(wear=9.5).action == "replace"


@pytest.mark.parametrize(
    ("history", "state", "message"),
    [
        (["operate", ("inspect", {"reading": 30})], {}, "step 2 .* `reading` = 30 is impossible"),
        (["operat"], {}, "step 1 .* no action `operat`"),
        ([("inspect", {"wear": 3})], {}, "`wear` is hidden"),
        ([("inspect", {"reading": "high"})], {}, "step 1 .* must be a finite number"),
        ([3], {}, "expected a name"),
        ("operate", {}, "a list of steps"),
        (None, {"reading": 3}, "Give the unit's history"),
    ],
)
def test_a_history_that_cannot_be_is_named(gauge, history, state, message):
    with pytest.raises(cbmlang.CbmError, match=message):
        gauge.action(history, **state)


def test_a_simple_rule_comes_close_and_can_be_pasted(gauge):
    simple = cbmlang.simple_rule(gauge)
    assert gauge.lower_bound <= simple.objective <= 19.51 * 1.005
    assert cbmlang.parse(simple.model.text).policies == ["best", "cautious", "simple"]
    with pytest.raises(cbmlang.CbmError, match="optimal policy with hidden state"):
        cbmlang.simple_rule(simple)


def test_the_band_of_a_belief_holds_the_truth(gauge):
    inside = []
    for path in cbmlang.simulate(gauge, samples=100, paths=40, horizon=40).paths:
        belief = path.beliefs["wear"]
        for time, low, high in list(zip(belief.time, belief.low, belief.high, strict=True))[1:]:
            at = [i for i, t in enumerate(path.time) if abs(t - time) < 1e-9]
            inside.append(low <= path.values["wear"][at[0]] <= high)
    assert sum(inside) / len(inside) == pytest.approx(0.95, abs=0.025)
