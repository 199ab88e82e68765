"""Faults met while simulating name their place, their cause and the state."""

import pytest

from cbmlang.dsl.diagnostics import CbmError, ModelError
from cbmlang.simulator import horizons

HEAD = """clock age
state n: 0..3 = 0
state level: real 0..1 = 0
degradation x ~ gamma(mean = t, variance = t)
"""


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("n += 1", "`n` would be 4, outside its domain"),
        ("level ~ normal(mean = 0, sd = x)", "outside its domain real 0..1"),
        ("cost c: 1 / (age - 2)", "divides by zero"),
        ("cost c: 1 when log(2.5 - age) > 0", "condition has no value"),
        ("stop 1.5 - age", "duration cannot be negative"),
        ("n ~ choice([0.5, 0.5 / age])", "sum to 0.75"),
    ],
)
def test_statement_faults(simulate, statement, cause):
    with pytest.raises(ModelError) as caught:
        simulate(f"{HEAD}action go {{\nrun 1\n{statement}\n}}")
    (diagnostic,) = caught.value.diagnostics
    assert cause in diagnostic.message
    assert "age = " in diagnostic.message
    assert diagnostic.span.line == 7


@pytest.mark.parametrize(
    ("declaration", "cause"),
    [
        ("cost c: sqrt(2 - x) per time", "cost `c` has no value"),
        ("hazard h = 0.001 * (2 - age)", "rate of `h` is negative"),
        ("hazard h = 0.001 * sqrt(2 - age)", "rate of `h` has no value"),
        ("degradation y ~ gamma(shape = sin(age), rate = 1)", "falls with time"),
    ],
)
def test_faults_during_a_run(simulate, declaration, cause):
    with pytest.raises(ModelError, match=cause) as caught:
        simulate(f"{HEAD}{declaration}\naction go {{ run 1 }}")
    assert caught.value.diagnostics[0].span.line == 5


def test_a_failure_condition_without_a_value(simulate):
    with pytest.raises(ModelError, match="`failed when` has no value"):
        simulate(f"{HEAD}failed when log(3 - x) > 5\naction go {{ run 1 }}")


def test_a_forbidden_action(simulate):
    with pytest.raises(ModelError, match=r"picks `go` where that action is not allowed.*age = 2"):
        simulate(f"{HEAD}action go when age < 2 {{ run 1 }}")


@pytest.mark.parametrize("objective", ["cost rate", "total cost over 50"])
@pytest.mark.parametrize("body", ["run 1 until failed", "run 0 * x\nrenew"])
def test_a_loop_without_time(simulate, body, objective):
    with pytest.raises(ModelError, match="without time passing"):
        simulate(f"{HEAD}failed when x > 1\naction go {{\n{body}\n}}\nminimize {objective}")


def test_a_horizon_of_too_many_decisions(simulate, monkeypatch):
    monkeypatch.setattr(horizons, "MOST_DECISIONS", 2000)
    with pytest.raises(ModelError, match="decides too often"):
        simulate("action go { run 1 }\nminimize total cost over 1e12")


@pytest.mark.parametrize(
    "option", [{"samples": 1}, {"samples": 2.5}, {"paths": -1}, {"horizon": 0}, {"horizon": 6}]
)
def test_bad_options(simulate, option):
    with pytest.raises(CbmError, match=next(iter(option))):
        simulate("action go { run 1 }\nminimize total cost over 5", **option)


def test_a_progress_callback_can_stop_the_work(simulate):
    def stop(progress):
        if progress.done:
            raise KeyboardInterrupt

    text = f"{HEAD}action go {{\nrun 1\ncost c: x\nrenew\n}}"
    with pytest.raises(KeyboardInterrupt):
        simulate(text, tol=1e-6, progress=stop)
