"""The network of operators against the same problem as one matrix, and that matrix's export."""

from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import cbmlang
from cbmlang.compiler.grid import kernel
from cbmlang.solvers import SMDP, policy_iteration

from ..models import random_models

BUNDLED = [
    ("graded_machine", "best"),
    ("diesel", "chosen_repair"),
    ("coating", "best"),
    ("warranty", "best"),
    ("vessel", "phased"),
    ("two_components", "best"),
]


def random_model(seed):
    lines = random_models.random_model(seed, most_dimensions=2).splitlines()
    return cbmlang.parse("\n".join(line for line in lines if not line.startswith("require")))


def is_sound(model):
    return all(found.severity != "error" for found in cbmlang.check(model))


@pytest.mark.parametrize("seed", range(24))
def test_sweeps_agree_with_the_flat_solver_on_random_models(seed, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(kernel, "_MOST_DENSE_NODES", 0)  # so that small grids go by FFT too
    model = next(m for m in map(random_model, range(seed, 1000, 24)) if is_sound(m))
    compiled = cbmlang.compile(model, cells=6)
    flat = policy_iteration(compiled.smdp()).values[compiled.start]
    assert compiled.solve() == pytest.approx(flat, rel=1e-7)


@pytest.mark.parametrize("name", ["age_wear_benchmark", "diesel", "adaptive"])
@pytest.mark.parametrize("scheme", ["spread", "midpoint"])
def test_fft_kernels_equal_dense_ones(name, scheme, monkeypatch):
    dense = cbmlang.compile(cbmlang.load(name), cells=20, scheme=scheme).solve()
    monkeypatch.setattr(kernel, "_MOST_DENSE_NODES", 0)
    by_fft = cbmlang.compile(cbmlang.load(name), cells=20, scheme=scheme).solve()
    assert by_fft == pytest.approx(dense, rel=1e-8)


@pytest.mark.parametrize(("name", "policy"), BUNDLED)
def test_npz_holds_the_whole_problem(name, policy, tmp_path):
    compiled = cbmlang.compile(cbmlang.load(name), policy, cells=6)
    cbmlang.export(compiled, path := tmp_path / "problem.npz")
    saved = np.load(path)
    parts = [saved[key] for key in ("costs", "durations", "state_of")]
    problem = SMDP(
        sparse.load_npz(path), *parts, discount=None if saved["criterion"] == "rate" else 1
    )
    assert policy_iteration(problem).values[saved["start"]] == pytest.approx(compiled.solve())
    assert saved["labels"].shape == (compiled.states, len(saved["variables"]))
    assert len(saved["actions"]) == problem.choices
    assert all(saved["actions"])


def test_drn_text_of_a_small_model(tmp_path):
    text = "action go {\nrun 1\ncost c: 2\n}\npolicy p optimal\nminimize cost rate"
    cbmlang.export(cbmlang.compile(cbmlang.parse(text)), path := tmp_path / "small", "drn")
    assert path.read_text().endswith("@model\nstate 0 [0] init\n\taction go [2.0]\n\t\t0 : 1.0\n")


def test_four_coupled_components_are_refused_with_their_size():
    model = cbmlang.load(Path(__file__).parents[1] / "simulator" / "four_components.cbm")
    with pytest.raises(cbmlang.TooLargeError, match=r"(?s)16,777,216 states.*--method simulate"):
        cbmlang.evaluate(model, method="grid")
