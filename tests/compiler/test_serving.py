"""Who is served, within a limit."""

import numpy as np
import pytest

import cbmlang

MODEL = """
param price = {prices}
component unit[{size}] {{
  state wear: 0..9 = 0
  action leave {{ }}
  action replace {{ cost parts: price[index]; renew }}
}}
action period when sum(price[unit.index] * unit.replace) <= {budget} and count(unit.replace) < 5 {{
  choose unit
  run 1
}}
policy p {{
  each unit by wear {{ when wear >= 3: replace; else: leave }}
  else: period
}}
minimize cost rate
"""


@pytest.mark.parametrize("seed", range(4))
def test_a_queue_is_served_as_if_one_by_one(seed):
    random = np.random.default_rng(seed)
    prices, budget = random.integers(1, 9, 14).tolist(), int(random.integers(5, 25))
    model = cbmlang.parse(MODEL.format(prices=prices, size=14, budget=budget))
    result = cbmlang.evaluate(model, verify=False)
    for wear in random.integers(0, 10, (25, 14)).tolist():
        served = []
        for unit in sorted(range(14), key=lambda i: -wear[i]):
            fits = sum(prices[i] for i in (*served, unit)) <= budget and len(served) < 4
            served += [unit] * (wear[unit] >= 3 and fits)
        given = result.action(unit={"wear": wear}).members["unit"]
        assert given == ["replace" if i in served else "leave" for i in range(14)]
