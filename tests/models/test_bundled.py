"""Every policy of every bundled model, solved on a grid and then simulated."""

import pytest

import cbmlang

from .agreement import assert_agreement

NAMES = [example.name for example in cbmlang.examples()]
# Those with components have no one grid, and are held against simulation in their own tests.
SINGLE = [name for name in NAMES if not cbmlang.load(name)._checked.components]
POLICIES = [(name, policy) for name in SINGLE for policy in cbmlang.load(name).policies]


@pytest.mark.parametrize(("name", "policy"), POLICIES)
def test_the_solver_agrees_with_simulation(name, policy):
    assert_agreement(cbmlang.load(name), policy)


@pytest.mark.parametrize("name", NAMES)
def test_a_model_has_a_description_and_no_warning(name):
    (example,) = [example for example in cbmlang.examples() if example.name == name]
    assert example.title and example.description
    assert cbmlang.check(cbmlang.load(name)) == []
