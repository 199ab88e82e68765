"""Work lists for systems of components."""

import math
from pathlib import Path

import pytest

import cbmlang
from cbmlang.cli import main

FOLDER = Path(__file__).parents[2] / "models/components"
WEAR = {"unit": ["P1", "P2", "P10", "P3", "P4", "P5", "P6"], "wear": [3, 0, 5, 4, 4, 1, 3]}


@pytest.mark.parametrize("policy", ["best", "worst_first"])
def test_who_is_served_and_who_waits(policy):
    advice = cbmlang.advise(cbmlang.load("crew"), WEAR, policy=policy)
    assert advice.model.overrides == {"size": 7} and advice.system_action == "period"
    assert advice.unit[:3] == ["P10", "P3", "P4"]
    assert advice.action == ["replace"] * 2 + ["leave"] * 5
    assert advice.waits_for[:3] == [None, None, "replace"] and advice.waits_for[-1] is None
    # A unit of grade 4 fails unless it gains nothing.
    assert advice.risk_if_left[:3] == pytest.approx([1, *[1 - math.exp(-0.7)] * 2], abs=0.005)
    assert advice.failure_probability[1] < 0.005 < advice.failure_probability[2]


def test_the_number_of_members_needs_a_param():
    model = cbmlang.parse(cbmlang.load("crew").text.replace("unit[size]", "unit[6]"))
    with pytest.raises(cbmlang.CbmError, match="has 6 members, but the file has 7"):
        cbmlang.advise(model, WEAR)


def test_a_member_that_cannot_be_read_stops_a_system_of_fixed_size():
    rows = {"unit": WEAR["unit"][:6], "wear": [3, 0, "n/a", 4, 4, 1]}
    with pytest.raises(cbmlang.CbmError, match="each must be read"):
        cbmlang.advise(cbmlang.load("crew"), rows)


@pytest.mark.slow
def test_two_components_in_one_file():
    rows = {
        "unit": ["A", "B", "V"],
        "component": ["pump", "Pump", "valve"],
        "age": [5, 1, None],
        "grade": [None, None, 2],
    }
    advice = cbmlang.advise(cbmlang.load(FOLDER / "two_kinds.cbm"), rows, policy="rule")
    assert list(
        zip(advice.unit, advice.component, advice.action, advice.waits_for, strict=True)
    ) == [
        ("V", "valve", "replace", None),
        ("A", "pump", "leave", "replace"),
        ("B", "pump", "leave", None),
    ]
    assert advice.risk_if_left[1] == pytest.approx(1 - math.exp((5 / 6) ** 3 - 1), abs=0.005)
    del rows["component"]
    with pytest.raises(cbmlang.CbmError, match="a column `component`"):
        cbmlang.advise(cbmlang.load(FOLDER / "two_kinds.cbm"), rows, policy="rule")


def test_the_systems_own_state_limits_the_list():
    model, rows = cbmlang.load(FOLDER / "spares.cbm"), {"unit": ["A", "B"], "grade": [2, 2]}
    result = cbmlang.evaluate(model, "rule", tol=0.05, verify=False)
    advice = cbmlang.advise(result, rows, assume={"stock": 1})
    assert (advice.action, advice.waits_for) == (["replace", "leave"], [None, "replace"])


@pytest.mark.parametrize("policy", ["best", "wary"])
def test_hidden_members_are_filtered(policy):
    rows = {
        "unit": ["A", "A", "B"],
        "time": [1, 2, 1],
        "action": ["inspect"] * 3,
        "reading": [1, 2, 0],
    }
    result = cbmlang.evaluate(cbmlang.load(FOLDER / "watched.cbm"), policy, tol=0.05, verify=False)
    advice = cbmlang.advise(result, rows)
    assert advice.unit == ["A", "B"] and advice.action[0] == "replace" != advice.action[1]
    # After a step the grades have chances 0.6, 0.35 and 0.05, and read 0 with 0.8, 0.1 and 0.
    assert advice.estimates["grade"]["mean"][1] == pytest.approx(0.035 / 0.515)
    assert (
        cbmlang.forecast(result, rows, horizon=1, samples=50).actions["part.replace"].mean[0] == 1
    )


@pytest.mark.slow
def test_the_command_writes_who_waits(tmp_path):
    out = tmp_path / "list.csv"
    assert main(
        ["advise", "pump_fleet", "pump_readings", "--gap", "0.2", "--set", "bays=1", "-o", str(out)]
    ) in (0, 3)
    header, first, second, *_ = out.read_text(encoding="utf-8-sig").splitlines()
    assert header.endswith("component,waits_for")
    assert ",overhaul," in first and second.endswith("pump,overhaul")


WATCHED = """
component unit[2] {
  hazard broken = 0.3
  state old: bool = false
  failed when broken
  action leave { }
  action replace { cost parts: 1; renew }
}
action watch { choose unit; run 1 until any(unit.failed) }
action all { cost parts: 2; renew; run 1 }
policy each_one { each unit { when failed or old: replace; else: leave }; else: watch }
policy together { when any(unit.failed): all; else: watch; each unit { else: leave } }
minimize cost rate
"""


def watched(policy):
    result = cbmlang.evaluate(cbmlang.parse(WATCHED), policy, tol=0.05, verify=False)
    return cbmlang.advise(result, {"unit": ["A", "B"], "failed": [1, 0], "old": [0, 1]})


def test_a_failed_member_does_not_cut_short_the_risk_of_leaving_another():
    first_to_fail = (1 - math.exp(-0.6)) / 2
    assert watched("each_one").risk_if_left == pytest.approx([1, first_to_fail], abs=0.01)


def test_members_that_the_system_renews_do_not_get_the_risk_of_a_new_one_if_left():
    advice = watched("together")
    assert advice.action == ["all", "all"] and advice.risk_if_left == [1, None]
