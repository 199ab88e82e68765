import pytest

import cbmlang

MODEL = """
param price = 5
clock age
degradation wear ~ gamma(shape = t, rate = 1)
failed when wear >= 4
action wait { run 1 }
action replace { cost parts: price; renew }
policy limit { when failed or wear > 2 or age > 50: replace; else: wait }
minimize cost rate
"""


@pytest.mark.parametrize(
    ("old", "new", "study", "message"),
    [
        (">= 4", ">= 1e-320", cbmlang.evaluate, "5:21: error: this number is too small"),
        ("price;", "1e308;", cbmlang.simulate, "7:30: error: this number is too large"),
    ],
)
def test_overflow_is_blamed_on_the_number_behind_it(old, new, study, message):
    with pytest.raises(cbmlang.ModelError, match=message):
        study(cbmlang.parse(MODEL.replace(old, new)))


def test_or_on_the_param():
    with pytest.raises(cbmlang.ModelError, match="of `price` is too large"):
        cbmlang.simulate(cbmlang.parse(MODEL).override(price=1e308))


def test_a_huge_number_can_still_mean_never():
    plain, huge = (cbmlang.evaluate(cbmlang.parse(MODEL.replace("50", n))) for n in ("50", "1e300"))
    assert huge.objective == pytest.approx(plain.objective, rel=1e-3)
