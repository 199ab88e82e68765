"""Every policy of every bundled model, solved on a grid and then simulated."""

from pathlib import Path

import pytest

import cbmlang

from .agreement import assert_agreement

NAMES = [example.name for example in cbmlang.examples()]
POLICIES = [(name, policy) for name in NAMES for policy in cbmlang.load(name).policies]
ORIGINALS = Path(__file__).parents[3] / "shared" / "models"


@pytest.mark.parametrize(("name", "policy"), POLICIES)
def test_the_solver_agrees_with_simulation(name, policy):
    assert_agreement(cbmlang.load(name), policy)


@pytest.mark.parametrize("name", NAMES)
def test_a_model_has_a_description_and_no_warning(name):
    (example,) = [example for example in cbmlang.examples() if example.name == name]
    assert example.title and example.description
    assert cbmlang.check(cbmlang.load(name)) == []


@pytest.mark.skipif(not ORIGINALS.is_dir(), reason="needs ../shared/models")
def test_the_reference_models_gain_only_comments_and_policies():
    def code(text):
        lines = (line.partition("#")[0].strip() for line in text.splitlines())
        return [line for line in lines if line]

    for path in ORIGINALS.glob("*.cbm"):
        *original, objective = code(path.read_text(encoding="utf-8"))
        *bundled, last = code(cbmlang.load(path.stem).text)
        assert (bundled[: len(original)], last) == (original, objective)
        assert all(line.startswith("policy") for line in bundled[len(original) :][:1])
