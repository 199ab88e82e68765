"""An optimal policy beside rules that see only a reading."""

import pytest

GAUGE = "reading ~ normal(wear, 2)"
RULE = "failed or reading >= L"
INSPECTED = """hazard defect = 0.1
hazard broken = if defect then 0.25 else 0
state found: bool = false
failed when broken
action operate {{ run 2 until failed; {inspection} }}
action repair {{ cost repair: if failed then 100 else 10; renew }}
policy periodic {{ when {rule}: repair; else: operate }}
policy best optimal
minimize cost rate"""
GRADED = """state grade: 0..2 = 0
state shown: 0..2 = 0
param table = [[0.8, 0.2, 0], [0, 0.8, 0.2], [0, 0, 1]]
failed when grade == 2
action operate { run 1; grade ~ choice(table[grade]); shown ~ choice(table[grade]) }
action repair { cost repair: 5; renew }
policy periodic { when failed or shown > 0: repair; else: operate }
policy best optimal
minimize cost rate"""


def declared(line):
    return {"failed when": f"{line}\nfailed when"}


@pytest.mark.parametrize(
    "edits",
    [
        {},
        {RULE: "reading >= L"},
        {RULE: "failed or high >= L"} | declared("let high = reading + 1"),
        {GAUGE: "reading ~ normal(12 - left, 2)"} | declared("let left = 12 - wear"),
        {GAUGE: "e ~ normal(0, 2); reading = wear + e"} | declared("state e: real = 0"),
        {GAUGE: "raw ~ normal(wear, 2); reading = (reading + raw) / 2"}
        | declared("state raw: real = 0"),
        {GAUGE: "reading = floor(wear)"},
        {GAUGE: "do look", "policy limit": f"action look {{ {GAUGE} }}\npolicy limit"},
        {GAUGE: "reading = wear; run 1"},  # exact, but out of date
        {GAUGE: "n = 1 - n; reading = wear when n == 0"} | declared("state n: 0..1 = 0"),
        {"policy best": "policy oracle { when wear > 7: replace; else: operate }\npolicy best"},
    ],
)
def test_it_is_pointed_out(variant, warned, edits):
    [(marked, warning)] = warned(variant("sees_too_much", edits))
    assert marked == "best"
    assert warning.message == (
        "the optimal policy `best` sees the true `wear`, but `limit` sees only `reading`"
    )


@pytest.mark.parametrize(
    "edits",
    [
        {"policy best optimal": ""},
        {RULE: "wear >= L"},
        {RULE: "wear >= L or reading >= L"},
        {RULE: "rul_mean < 2 or reading >= L"},
        {RULE: "reliability(1) < 0.9 or reading >= L"},
        {GAUGE: "reading = wear"},
        {GAUGE: "reading = 12 - 2 * wear"},
        {GAUGE: "reading = wear when not failed"},
        {GAUGE: "reading ~ normal(5, 2)"},  # a price, say
        {GAUGE: "reading += 1 when not failed", RULE: "reading >= L"},
        {GAUGE: "reading ~ normal(age, 2)"} | declared("clock age"),
        {"shape = 2 * t": "shape = (2 + abs(reading)) * t"},  # part of the system itself
    ],
)
def test_policies_on_equal_terms_pass(variant, warned, edits):
    assert warned(variant("sees_too_much", edits)) == []


@pytest.mark.parametrize(
    ("inspection", "rule", "unseen"),
    [
        ("found ~ bernoulli(0.8) when defect and not failed", "failed or found", ["`defect`"]),
        ("found ~ bernoulli(0.8 * defect)", "failed or found", ["`defect`"]),
        ("found ~ bernoulli(0.8) when failed", "found", ["`failed`"]),
        ("found ~ bernoulli(0.8) when broken", "failed or found", []),
        ("found = true when defect", "failed or found", []),
        ("found = defect", "failed or found", []),
    ],
)
def test_an_inspection_that_can_miss(warned, inspection, rule, unseen):
    found = warned(INSPECTED.format(inspection=inspection, rule=rule))
    assert [warning.message.partition("true ")[2].split(",")[0] for _, warning in found] == unseen


def test_a_grade_that_can_be_misjudged(warned):
    [(_, warning)] = warned(GRADED)
    assert "sees the true `grade`, but `periodic` sees only `shown`" in warning.message


def test_each_optimal_policy_is_named_once(variant, warned):
    more = "policy late { when reading > 9 or failed: replace; else: operate }\npolicy also optimal"
    found = warned(variant("sees_too_much") + more)
    assert [marked for marked, _ in found] == ["best", "also"]
    assert all("`limit` and `late` see only" in warning.message for _, warning in found)
