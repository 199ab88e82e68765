import json
from dataclasses import dataclass

import pytest

import cbmlang
from cbmlang.analysis.accuracy import verification
from cbmlang.analysis.accuracy.verification import QUICK_WORK
from cbmlang.cli import main
from cbmlang.compiler.memo import remembered

PUMP = """\
model "Pump"
units time "month", cost "$"

param price = 4
param least = 0

clock age
degradation wear ~ gamma(shape = 2 * t, rate = 2)
failed when wear >= 6

action wait when not failed and age < 8 {
  run 1
  cost inspection: 0.1
}

action replace {
  cost parts: if failed then 20 else price
  stop 0.1
  renew
}

policy limit {
  tune L: real 1..6 = 4
  when failed or wear >= L or age >= 8: replace
  else: wait
}

policy best optimal

minimize cost rate
require availability >= least
"""


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        data = json.loads(self.out, parse_constant=refuse)
        assert isinstance(data, dict)
        return data


@pytest.fixture(scope="session", autouse=True)
def short_checks():
    """Every result is still checked by simulation, on fewer samples."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(verification, "QUICK_WORK", 0.05)
        yield


@pytest.fixture
def full_checks(monkeypatch):
    """The check as users get it, and as another process makes it."""
    monkeypatch.setattr(verification, "QUICK_WORK", QUICK_WORK)


@pytest.fixture(scope="session")
def pump_text():
    return PUMP


@pytest.fixture(scope="session")
def pump():
    return cbmlang.parse(PUMP)


@pytest.fixture(scope="session")
def tuned(pump):
    return cbmlang.solve(pump, "limit")


@pytest.fixture(scope="session")
def optimal(pump):
    return cbmlang.solve(pump, "best")


@pytest.fixture
def cbm(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds pump.cbm."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pump.cbm").write_text(PUMP)

    def run(line, *more):
        status = main([*line.split(), *more])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture(autouse=True)
def _fresh_kernels(request):
    """A test that patches the engine must neither meet another's kernels nor leave its own."""
    patches = "monkeypatch" in request.fixturenames
    if patches:
        remembered.clear()
    yield
    if patches:
        remembered.clear()
