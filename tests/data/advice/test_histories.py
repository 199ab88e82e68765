"""Work lists for models with hidden state, from each unit's whole history."""

import csv
from pathlib import Path

import pytest

import cbmlang
from cbmlang.cli import main

BELT = Path(__file__).parents[4] / "shared" / "data" / "belt_wear.csv"
AGEING = """
clock age
hidden degradation wear ~ wiener(mean = 0.1 * age^2, variance = 0.05 * age^2)
state reading: real = 0
hidden failed when wear >= 12
action look { run 1; reading ~ normal(wear, 0.5) }
action replace { cost c: 9; renew; run 1 }
policy p {
  when reading > 9 or age >= 12: replace
  else: look
}
minimize cost rate
"""


@pytest.fixture(scope="module")
def gauge():
    return cbmlang.evaluate(cbmlang.load("noisy_gauge"), "cautious", tol=0.01, verify=False)


def rows(header, *lines):
    return dict(zip(header.split(), map(list, zip(*lines, strict=True)), strict=True))


def of(advice, unit):
    at = advice.unit.index(unit)
    names = ("action", "then", "next_inspection", "due", "overdue", "failed")
    wear = {name: values[at] for name, values in next(iter(advice.estimates.values())).items()}
    return {name: getattr(advice, name)[at] for name in names} | wear


def test_the_whole_history_counts_and_not_only_the_last_reading(gauge):
    data = rows("unit age wear", ("A", 5, 3), ("A", 6, 7), ("B", 5, 8), ("B", 6, 7), ("C", 1, 1))
    advice = cbmlang.advise(gauge, data)
    slow, fast, young = (of(advice, unit) for unit in "ABC")
    assert slow["low"] < slow["mean"] < 6.3 < 7.2 < fast["mean"] < fast["high"]
    assert (slow["action"], fast["action"], advice.unit[0]) == ("inspect", "replace", "B")
    assert (young["action"], young["then"], young["next_inspection"]) == ("operate", "inspect", 4)


def test_dates_count_from_installation_and_a_logged_action_is_done(gauge):
    data = rows(
        "unit installed date reading action",
        ("A", "2025-01-01", "2025-01-09", 8.5, "replace"),
        ("A", "2025-01-01", "2025-01-11", "", ""),
        ("B", "2025-01-01", "2025-01-06", 5, ""),
    )
    advice = cbmlang.advise(gauge, data, per_day=1, today="2025-01-12")
    renewed, late = of(advice, "A"), of(advice, "B")
    assert renewed["mean"] == pytest.approx(2, abs=0.01)
    assert (renewed["due"], renewed["overdue"]) == ("2025-01-14", False)
    assert (late["action"], late["due"], late["overdue"]) == ("inspect", "2025-01-07", True)


def test_without_an_age_the_first_reading_stands_alone(gauge):
    advice = cbmlang.advise(gauge, rows("unit date reading", ("A", "2025-03-01", 6)), per_day=1)
    found = of(advice, "A")
    assert [found[k] for k in ("mean", "low", "high")] == pytest.approx([6, 4.04, 7.96], abs=0.03)
    assert any("No installation date" in note for note in advice.assumptions)


def test_an_impossible_reading_stops_only_its_own_unit(gauge):
    data = rows("unit age reading", ("A", 0, 0), ("B", 1, 1), ("B", 2, -9), ("C", 9, 15))
    advice = cbmlang.advise(gauge, data)
    (unread,) = advice.needs_attention
    assert (unread.unit, unread.row) == ("B", 3) and "`reading` = -9 is impossible" in unread.reason
    assert advice.unit == ["C", "A"] and advice.failed == [True, False]


@pytest.mark.parametrize("units", [1, pytest.param(150, marks=pytest.mark.slow)])
def test_a_law_that_ages_gives_the_kalman_estimate(units):
    result = cbmlang.evaluate(cbmlang.parse(AGEING), tol=0.05, verify=False)
    lines = [(f"U{i}", age + i / 500, x) for i in range(units) for age, x in ((3.3, 2), (7.1, 4))]
    mean = variance = before = 0.0
    for _, age, reading in lines[:2]:
        mean, variance = mean + 0.1 * (age**2 - before), variance + 0.05 * (age**2 - before)
        gain, before = variance / (variance + 0.25), age**2
        mean, variance = mean + gain * (reading - mean), variance * (1 - gain)
    found = of(cbmlang.advise(result, rows("unit age reading", *lines)), "U0")
    ends = [mean - 1.96 * variance**0.5, mean + 1.96 * variance**0.5]
    assert [found[k] for k in ("mean", "low", "high")] == pytest.approx(
        [mean, *ends], abs=0.01 if units == 1 else 0.15
    )


def test_rows_are_whole_actions_where_statements_move_the_state():
    girder = cbmlang.evaluate(cbmlang.load("girder"), verify=False)
    data = rows("unit year work look reading", ("A", 2, "nothing", "ultrasonic", 4))
    assert of(cbmlang.advise(girder, data), "A")["mean"] == pytest.approx(3.99, abs=0.01)
    with pytest.raises(cbmlang.CbmError, match="row 1: `year` needs its `work`"):
        cbmlang.advise(girder, rows("unit year reading", ("A", 2, 4)))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (rows("unit age depth", ("A", 1, 1)), "needs readings of `reading` or `wear`"),
        (rows("unit reading", ("A", 1)), "nothing says when"),
        (rows("unit date reading", ("A", "2025-01-01", 1)), "give --per-day"),
        (rows("unit age reading action", ("A", 1, 1, "paint")), "one of operate, inspect, replace"),
    ],
)
def test_what_the_file_lacks_is_named(gauge, data, message):
    with pytest.raises(cbmlang.CbmError, match=message):
        cbmlang.advise(gauge, data)


@pytest.mark.slow
@pytest.mark.skipif(not BELT.exists(), reason="the public data is not beside the checkout")
@pytest.mark.slow
def test_a_noisy_file_leads_to_a_work_list(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["fit", str(BELT), "--starter", "belt.cbm", "--failure-level", "20"]) == 0
    assert "hidden degradation wear" in Path("belt.cbm").read_text()
    command = ["advise", "belt.cbm", str(BELT), "--set", "limit=14.5", "--output", "work.csv"]
    assert main(command) == 0
    with open("work.csv", encoding="utf-8-sig") as file:
        listed = list(csv.DictReader(file))
    assert len(listed) == 20 and [listed[i]["action"] for i in (0, -1)] == ["replace", "inspect"]
    assert all(float(r["wear_low"]) < float(r["wear_mean"]) < float(r["wear_high"]) for r in listed)


PACED = """
hidden state fast: bool = ~bernoulli(0.3)
state grade: 0..4 = 0
failed when grade == 4
action go when not failed { run 1; grade += ~bernoulli(if fast then 0.7 else 0.2) }
action fix { cost fix: if failed then 10 else 3; renew }
policy p { when grade + probability(fast) >= 2.7: fix; else: go }
minimize cost rate
"""


def chance_of_fast(gains, periods):
    fast, slow = (p**gains * (1 - p) ** (periods - gains) for p in (0.7, 0.2))
    return 0.3 * fast / (0.3 * fast + 0.7 * slow)


def test_a_seen_state_that_statements_move_is_followed_through_every_period():
    result = cbmlang.evaluate(cbmlang.parse(PACED), verify=False)
    advice = cbmlang.advise(result, rows("unit age grade", ("A", 12, 1), ("B", 4, 3)))
    assert of(advice, "A")["mean"] == pytest.approx(chance_of_fast(1, 12))
    assert of(advice, "B")["mean"] == pytest.approx(chance_of_fast(3, 4))
    # Its life has no formula, and is simulated from the belief.
    assert advice.unit[0] == "B"
    assert advice.risk_if_left[0] == pytest.approx(0.2 + 0.5 * chance_of_fast(3, 4), abs=0.01)


def test_each_period_without_a_failure_counts():
    text = PACED.replace("grade += ~bernoulli(", "grade ~ choice([1 - p, 0, 0, 0, p]) }\nlet p = (")
    text = text.replace("else 0.2) }", "else 0.2)")
    result = cbmlang.evaluate(cbmlang.parse(text), verify=False)
    advice = cbmlang.advise(result, rows("unit age grade", ("A", 3, 0)))
    assert of(advice, "A")["mean"] == pytest.approx(chance_of_fast(0, 3))


def test_members_whose_seen_state_moves_by_statements():
    text = """
    component unit[2] {
      hidden state fast: bool = ~bernoulli(0.3)
      state grade: 0..4 = 0
      failed when grade == 4
      action leave { grade += ~bernoulli(if fast then 0.7 else 0.2) when not failed }
      action fix { cost fix: 3; renew }
    }
    action step { choose unit; run 1 }
    policy p { each unit { when grade >= 3: fix; else: leave }; else: step }
    minimize cost rate
    """
    advice = cbmlang.advise(cbmlang.parse(text), rows("unit age grade", ("A", 5, 1), ("B", 4, 3)))
    assert of(advice, "A")["mean"] == pytest.approx(chance_of_fast(1, 5))
