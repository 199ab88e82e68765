"""What a policy may read, where some state is hidden."""

import pytest

import cbmlang

MODEL = """
hidden degradation wear ~ gamma(shape = t, rate = 1)
hidden hazard cracked = 0.1
state reading: real = 0
{failure} when wear >= 10 or cracked
{line}
action wait(d: real 1..{high}) when {guard} {{ run d; reading ~ normal(wear, 1); cost c: {cost} }}
action replace {{ cost c: 5; renew; run 1 }}
policy p {{
  when {rule}: replace
  else: wait({argument})
}}
minimize cost rate
"""
PLAIN = {"failure": "failed", "line": "", "high": 2, "guard": "true", "cost": "wear"}


def parse(**parts):
    return cbmlang.parse(MODEL.format(**{**PLAIN, "rule": "failed", "argument": 1, **parts}))


@pytest.mark.parametrize(
    ("parts", "message", "hint"),
    [
        ({"rule": "wear > 5"}, "a rule cannot read the hidden `wear`", "`mean(wear)`, `sd(wear)`"),
        ({"rule": "cracked"}, "the hidden `cracked`", "`probability(cracked)`"),
        ({"failure": "hidden failed"}, "the hidden `failed`", "`probability(failed)`"),
        ({"argument": "wear"}, "a rule cannot read", "mean(wear)"),
        ({"guard": "wear < 9"}, "an action's `when` cannot read", "mean(wear)"),
        ({"high": "wear"}, "a parameter's domain cannot read", "mean(wear)"),
        (
            {"line": "let left = 10 - wear", "rule": "left < 1"},
            "reads something hidden",
            "mean(left)",
        ),
        ({"line": "let f(x) = x > 5", "rule": "f(wear)"}, "reads something hidden", "probability"),
        ({"rule": "reliability(wear) < 0.5"}, "the hidden `wear`", "mean(wear)"),
        ({"cost": "mean(wear)"}, "an action cannot use `mean`", "as an argument"),
        ({"rule": "probability(wear) > 0.5"}, "a condition is needed", "compare it"),
    ],
)
def test_a_decision_cannot_read_what_it_cannot_know(parts, message, hint):
    with pytest.raises(cbmlang.ModelError) as caught:
        parse(**parts)
    (fault,) = caught.value.diagnostics
    assert message in fault.message and hint in fault.hint


@pytest.mark.parametrize(
    "parts",
    [
        {"rule": "failed or mean(wear) + sd(2 * wear) > 8 or probability(cracked) > 0.5"},
        {"rule": "probability(wear > mean(wear)) > 0.5 or rul_mean < 1"},
        {"line": "let worst(x) = mean(x) + sd(x)", "rule": "worst(wear) > 8"},
        {"failure": "hidden failed", "rule": "probability(failed) > 0.1", "cost": "9 * failed"},
        {"guard": "reliability(d) > 0", "high": "2 + rul_std", "rule": "failed or reading > 8"},
    ],
)
def test_what_is_known_can_be_read(parts):
    assert parse(**parts).warnings == []


def test_the_new_words_are_still_free_as_names():
    model = cbmlang.parse("""
    param mean = 2
    let sd(x) = x +
      hidden
    let probability = 1
    state hidden: 0..1 = 1
    action go {
      hidden = 1
      cost c: sd(mean) * probability
      run 1
    }
    policy p { else: go }
    minimize cost rate
    """)
    assert cbmlang.evaluate(model).objective == pytest.approx(3)
