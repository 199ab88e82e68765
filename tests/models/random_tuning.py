"""Random models with one to three decisions, and the best that a dense scan finds for them.

Wear that is nearly certain gives a valley for each count of inspections in a life, and a wide
range leaves only a sliver for the optimum.
"""

import itertools
import math
import random

import numpy as np

import cbmlang
from cbmlang.analysis.accuracy.assessment import estimate
from cbmlang.analysis.model import system_of

_INSPECTED = """
param interval = {interval}
param limit = {limit}
param first = {interval}
param most = 0
state repairs: 0..3 = 0
degradation wear ~ {law}(mean = (1 + {growth} * repairs) * t, variance = {variance} * t)
failed when wear >= 10
cost downtime: {downtime} per time when failed
action inspect(span) {{ run span; cost inspection: {inspection} }}
action repair {{ cost repair: {repair}; wear = 0; repairs += 1; do inspect({first}) }}
action replace {{ cost parts: if failed then {failure} else 10; renew; do inspect({first}) }}
policy rules {{
  {tunes}
  when not failed and wear >= limit and repairs < most: repair
  when failed or wear >= limit: replace
  else: inspect(interval)
}}
minimize cost rate
{require}
"""
_AGED = """
param T = 1
clock age
hazard worn ~ weibull(shape = {shape}, scale = 10) on age
failed when worn
action cycle {{
  run T until failed
  cost parts: if failed then {failure} else 10 * (1 + {season} * cos(2 * pi * T / {period}))
  renew
}}
policy rules {{ {tunes}; else: cycle }}
minimize cost rate
"""
_DECISIONS = (
    ["interval"],
    ["T"],
    ["interval", "limit"],
    ["first", "interval"],
    ["interval", "most"],
    ["interval", "limit"],
)


def random_tuned_model(seed):
    rng = random.Random(seed)

    def between(low, high):
        return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")

    names = _DECISIONS[seed % len(_DECISIONS)]
    times = f"real {between(0.1, 0.5)}..{between(10, 200)}"
    domains = {"limit": "real 0.5..10", "most": "0..3"}
    constrained = seed % len(_DECISIONS) == 5
    return (_AGED if names == ["T"] else _INSPECTED).format(
        tunes="; ".join(f"tune {name}: {domains.get(name, times)}" for name in names),
        law=rng.choice(["gamma", "inverse_gaussian"]),
        variance=between(0.02, 1.5),
        growth=between(0.05, 0.4),
        interval=between(0.6, 3),
        limit=between(4, 8.5),
        first="first" if "first" in names else "interval",
        downtime=between(0.5, 60),
        inspection=between(0.1, 4),
        repair=between(2, 8),
        failure=between(14, 200),
        shape=between(1.5, 12),
        season=rng.choice([0, between(0.05, 0.4)]),
        period=between(0.5, 3),
        require=f"require availability >= {1 - between(1e-4, 1e-2):.6g}" * constrained,
    )


def dense_scan(model, points=(600, 48)):
    """The least cost, and its error, among the best of an even scan. `points` are for each real."""
    tunables = system_of(model).tunables
    count = points[sum(t.kind == "real" for t in tunables.values()) - 1]
    count //= 3 if "most" in tunables else 1
    axes = [
        range(int(t.low), int(t.high) + 1)
        if t.kind != "real"
        else (np.linspace if name == "limit" else np.geomspace)(t.low, t.high, count).tolist()
        for name, t in tunables.items()
    ]
    found = []
    for values in itertools.product(*axes):
        rough = estimate(system_of(model, None, dict(zip(tunables, values, strict=True))), 32)
        found += [(rough.objective, values)] * all(margin >= 0 for margin in rough.margins)
    results = [
        cbmlang.evaluate(model.override(dict(zip(tunables, values, strict=True))), verify=False)
        for _, values in sorted(found)[:3]
    ]
    return min(((r.objective, r.error) for r in results if r.feasible), default=(math.inf, 0.0))


def excess(result, least, error):
    """The share by which a search ends above the scan, beyond the two errors."""
    cost = result.objective if result.feasible else math.inf
    return 0.0 if math.isinf(least) else max((cost - least - error - result.error) / least, 0.0)
