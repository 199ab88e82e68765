"""A law is one module and one entry: a copy under a new name gives the original's answers."""

import importlib
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import cbmlang
from cbmlang.compiler.laws import draws, wear
from cbmlang.dsl import vocabulary

WEAR = """
degradation x ~ LAW(mean = t, variance = 1.5 * t)
failed when FAILED
clock age
cost use: 0.02 * x^2 per time
action go { run RUN; cost look: 0.1 }
action swap { cost parts: if failed then 9 else 2; renew }
policy rule {
  when failed or age >= 6 or WORN: swap
  else: go
}
minimize cost rate
"""
USES = [
    ("x >= 6", "1", "x >= 4"),
    ("x >= 6", "2 until failed", "rul_quantile(0.2) < 1"),
    ("x + 0.25 * age >= 6", "2 until failed", "x >= 4"),
]

DRAW = """
state d: DOMAIN = 0
clock age
action go { d ~ LAW(ARGUMENTS); run 1; cost use: d^2 * age }
action swap { cost parts: 3; stop 0.1; renew }
policy rule {
  when d > 0.7 or age >= 3: swap
  else: go
}
minimize cost rate
"""
ARGUMENTS = {
    "poisson": ("0..30", "mean = 1.5"),
    "triangular": ("real", "0, 1, 3"),
    "weibull": ("real", "shape = 2, scale = 1"),
    "lognormal": ("real", "mu = 0, sigma = 0.4"),
    "loglogistic": ("real", "shape = 6, scale = 1"),
    "gompertz": ("real", "shape = 0.5, rate = 1"),
    "uniform": ("real", "0.1, 0.9"),
    "bernoulli": ("0..1", "0.3"),
    "binomial": ("0..3", "3, 0.2"),
    "choice": ("0..2", "[0.6, 0.3, 0.1]"),
    "beta": ("real 0..1", "2, 3"),
    "normal": ("real", "0.5, 0.2"),
    "gamma": ("real", "shape = 2, rate = 4"),
    "exponential": ("real", "mean = 0.5"),
}


@pytest.fixture
def copy(tmp_path, monkeypatch):
    """Adds a law as docs/architecture.md describes."""
    modules = []

    def add(package, entries, name):
        twin = f"twin_{len(name)}{name[::-1]}"
        shutil.copy(Path(package.__path__[0], f"{name}.py"), tmp_path / f"{twin}.py")
        monkeypatch.setattr(package, "__path__", [*package.__path__, str(tmp_path)])
        monkeypatch.setitem(entries, twin, entries[name])
        importlib.invalidate_caches()
        modules.append(f"{package.__name__}.{twin}")
        return twin

    yield add
    for module in modules:
        sys.modules.pop(module, None)


def answers(text, law, readings):
    model = cbmlang.parse(text.replace("LAW", law).replace("; ", "\n"))
    simulated = cbmlang.evaluate(model, method="simulate", tol=0.2)
    found = [cbmlang.compile(model, cells=16).solve(), simulated.objective]
    if readings:
        advice = cbmlang.advise(simulated, readings)
        found += [advice.failure_probability, advice.next_inspection]
    return found


@pytest.mark.parametrize(("failed", "run", "worn"), USES)
@pytest.mark.parametrize("name", list(vocabulary.LAWS))
def test_a_copy_of_a_wear_law_gives_the_same_on_both_roads(copy, name, failed, run, worn):
    text = WEAR.replace("FAILED", failed).replace("RUN", run).replace("WORN", worn)
    twin = copy(wear, vocabulary.LAWS, name)
    readings = None if "age" in failed else {"x": [1.0], "age": [2.0]}
    assert answers(text, twin, readings) == answers(text, name, readings)


@pytest.mark.parametrize("name", list(vocabulary.LAWS))
def test_a_copy_of_a_wear_law_is_fitted_alike(copy, name):
    twin = copy(wear, vocabulary.LAWS, name)
    rises = np.random.default_rng(0).gamma(3, 1, 30)
    fit = cbmlang.fit({"time": np.arange(1, 31), "wear": rises.cumsum()}, trend="power")
    found = {one.law: one for one in fit.fits}
    assert found[twin].parameters == found[name].parameters
    assert found[twin].intervals == found[name].intervals
    starters = [cbmlang.starter_model(fit, law=law) for law in (twin, name)]
    assert starters[0].replace(f"~ {twin}", f"~ {name}") == starters[1]


@pytest.mark.parametrize("name", list(vocabulary.DISTRIBUTIONS))
def test_a_copy_of_a_draw_gives_the_same_on_both_roads(copy, name):
    domain, arguments = ARGUMENTS[name]
    text = DRAW.replace("DOMAIN", domain).replace("ARGUMENTS", arguments)
    twin, readings = copy(draws, vocabulary.DISTRIBUTIONS, name), {"age": [1.0]}
    assert answers(text, twin, readings) == answers(text, name, readings)
