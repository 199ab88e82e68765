"""A running cost whose condition holds in no run."""

import re

import pytest

import cbmlang

COST = "100 per time when failed"
STOP = "stop if failed then 50 else 8"
FLAG = {"clock age": "clock age; state off: bool = false", COST: "100 per time when off"}
MODE = {"clock age": "clock age; state mode: {on, idle, shop} = on"}
GRADED = """state grade: 0..2 = 0
failed when grade == 2
cost down: 100 per time when failed
action operate {guard} {{ {body} }}
action rebuild {{ stop 5; renew }}
policy p {policy}
minimize cost rate"""
RULES = "{ when failed: rebuild; else: operate }"
AGEING = "grade ~ choice([0.5, 0.3, 0.2])"


@pytest.mark.parametrize(
    "edits",
    [
        {},
        {COST: "100 per time when dead"},
        {COST: "100 per time when failed and age > 3"},
        {COST: "100 * failed per time"},
        {COST: "(if failed then 100 else 0) per time"},
        {COST: "(if not dead then 0 else 100) / 2 per time"},
        {COST: "100 per time when out", "clock age": "clock age; let out = failed"},
        {STOP: "do mend", "policy p": "action mend { stop 50 }\npolicy p"},
        {"when dead": "when dead or age >= 900", COST: "100 per time when age > 950"},
        FLAG | {STOP: "off = true; stop 8; off = false"},
        FLAG | {STOP: "off = true when failed; stop 8", " until failed": ""},  # until `renew`
        MODE | {COST: "100 per time when mode == shop", STOP: "mode = shop; stop 8"},
    ],
)
def test_it_is_pointed_out_with_the_stop_to_charge(variant, warned, edits):
    [(marked, warning)] = warned(variant("cost_in_stop", edits))
    assert marked.startswith("cost down:")
    assert warning.message.startswith("`down` is never charged")
    assert "to charge the `stop` on line" in warning.hint


def test_without_a_stop_it_is_never_charged_either(variant, warned):
    [(_, warning)] = warned(variant("cost_in_stop", {f"{STOP}; ": ""}))
    assert warning.message.endswith("no run goes on after a failure")
    assert "stop" not in warning.hint


@pytest.mark.parametrize(
    "edits",
    [
        {" until failed": ""},
        {"until failed;": "until failed; run 2 when failed;"},
        {COST: "100 per time"},
        {COST: "100 per time when not failed"},
        {COST: "100 per time when failed or age > 3"},
        {COST: "(if failed then 100 else 1) per time"},
        {COST: "-(age - 900) per time"},
        {COST: "100 per time when dead", "failed when dead": "failed when dead and age > 9"},
        {COST: "100 per time when T > 600"},  # `--set` can make it so
        FLAG | {STOP: "off = true; run 8 until failed; off = false"},
        FLAG | {"renew": "reset age, dead; off = true"},  # the next action finds it so
        FLAG | {"renew": "reset age, dead", STOP: "off = true; stop 8; off = false when failed"},
        FLAG | {"run T": "off ~ bernoulli(0.5); run T"},
    ],
)
def test_a_cost_that_some_run_can_charge_passes(variant, warned, edits):
    assert warned(variant("cost_in_stop", edits)) == []


@pytest.mark.parametrize(
    ("guard", "body", "policy", "count"),
    [
        ("when not failed", f"run 1; {AGEING}", "optimal", 1),
        ("", f"run 1; {AGEING}", RULES, 1),
        ("", f"{AGEING}; run 1 when grade < 2", "optimal", 1),
        ("", f"run 1; {AGEING}", "optimal", 0),
        ("", f"run 1; {AGEING}", f"{RULES}\npolicy careless {{ else: operate }}", 0),
        ("when not failed", f"{AGEING}; run 1", RULES, 0),
    ],
)
def test_a_failure_that_is_drawn_between_runs(warned, guard, body, policy, count):
    assert len(warned(GRADED.format(guard=guard, body=body, policy=policy))) == count


def test_the_hint_charges_the_downtime(variant, warned):
    text = variant("cost_in_stop")
    [(_, warning)] = warned(text)
    [words] = re.findall("add `(.*)`", warning.hint)
    mended = variant("cost_in_stop", {COST: f"{COST} {words}"})
    assert warned(mended) == []
    before, after = (cbmlang.evaluate(cbmlang.parse(each)) for each in (text, mended))
    assert before.costs["down"] == 0
    failures = 1 / after.mean_time_between_failures
    assert after.costs["down"] == pytest.approx(100 * 50 * failures, rel=1e-3)
