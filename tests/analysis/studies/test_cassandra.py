"""The export of hidden state, read back as the format describes itself."""

import re
from pathlib import Path

import numpy as np
import pytest

import cbmlang
from cbmlang import solvers
from cbmlang.cli import main

HIDDEN = Path(__file__).parents[2] / "models" / "hidden"


def read(path):
    text = path.read_text()
    head = dict(re.findall(r"(?m)^([a-z]+): (.*)$", text))
    names, size = head["actions"].split(), int(head["states"])
    tables = {"T": np.zeros((len(names), size, size))}
    tables["O"] = np.zeros((len(names), size, int(head["observations"])))
    for kind, name, row, column, chance in re.findall(
        r"(?m)^([TO]): (\S+) : (\d+) : (\d+) (.*)", text
    ):
        tables[kind][names.index(name), int(row), int(column)] = float(chance)
    costs = np.zeros((size, len(names)))
    for name, state, reward in re.findall(r"(?m)^R: (\S+) : (\d+) : \* : \* (.*)", text):
        costs[int(state), names.index(name)] = -float(reward)
    start = np.array(head["start"].split(), float)
    return solvers.POMDP(*tables.values(), costs, discount=float(head["discount"]), start=start)


def test_the_command_writes_the_girder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["export", "girder"]) == 0
    found = solvers.point_based(read(tmp_path / "girder.pomdp"), gap=1e-6)
    assert found.value == pytest.approx(4603.3884, abs=1e-3)


@pytest.mark.parametrize(
    "name", ["noisy_gauge", HIDDEN / "acts_on_reading.cbm", HIDDEN / "paced_gauge.cbm"]
)
def test_the_file_has_the_optimum_of_its_grid(name, tmp_path):
    text = cbmlang.load(name).text.replace("cost rate", "discounted cost at 0.05")
    compiled = cbmlang.compile(cbmlang.parse(text), cells=4)
    cbmlang.export(compiled, tmp_path / "problem.pomdp")
    found = solvers.point_based(read(tmp_path / "problem.pomdp"), gap=0.002)
    assert found.lower_bound * (1 - 1e-4) <= compiled.solve() <= found.value * 1.002


def test_a_problem_is_not_written_as_another_kind(tmp_path):
    with pytest.raises(cbmlang.CbmError, match="cannot see the whole state"):
        cbmlang.export(cbmlang.compile(cbmlang.load("girder")), tmp_path / "a.drn")
    with pytest.raises(cbmlang.CbmError, match="only an optimal policy with hidden state"):
        cbmlang.export(cbmlang.compile(cbmlang.load("graded_machine")), tmp_path / "a.pomdp")
    with pytest.raises(cbmlang.CbmError, match="reads beliefs"):
        cbmlang.compile(cbmlang.load("noisy_gauge"), "cautious")
    with pytest.raises(cbmlang.CbmError, match="actions of one length"):
        cbmlang.compile(cbmlang.load(HIDDEN / "standby.cbm"))
