"""The words and colours of a summary, on models that nobody wrote for them."""

from dataclasses import replace

import pytest

import cbmlang
from cbmlang.analysis.model import system_of
from cbmlang.analysis.results.provenance import provenance
from cbmlang.analysis.settings import Settings
from cbmlang.views.colors import account_colors, action_looks
from cbmlang.views.policy.instruction import instruction

from ..models.random_components import RandomSystem
from ..models.random_events import random_event_model
from ..models.random_models import random_model
from ..models.random_tuning import random_tuned_model


def assert_has_words(model, blank):
    origin = provenance(model, Settings())
    assert action_looks(origin).keys() >= model._checked.actions.keys()
    assert account_colors(origin, ()).keys() == set(model._checked.accounts)
    for name, policy in model._checked.policies.items():
        decisions = {key: t.value for key, t in system_of(model, name).tunables.items()}
        text = instruction(replace(blank, model=origin, policy=name, decisions=decisions), {})
        assert text.endswith(".") or not (policy.tunes or policy.rules[1:]), model.text


@pytest.mark.parametrize(
    "draw",
    [
        random_model,
        random_event_model,
        random_tuned_model,
        lambda n: RandomSystem(n).with_components(),
    ],
)
def test_every_rule_policy_has_an_instruction(draw, tuned):
    for seed in range(30):
        assert_has_words(cbmlang.parse(draw(seed)), replace(tuned, history=[]))
