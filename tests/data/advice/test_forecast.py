"""Forecasts, against closed forms."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import cbmlang
from cbmlang.cli import main

AGEING = """
units time "month"
clock age
hazard broken ~ weibull(shape = 2, scale = 20) on age
failed when broken
cost upkeep: 0.5 per time
action cycle {
  cost planning: 1
  run 10 until failed
  cost replacement: if failed then 9 else 2
  renew
}
policy p { else: cycle }
minimize discounted cost at 0.1
"""
WEARING = """
units time "day"
degradation wear ~ gamma(shape = t, rate = 1)
failed when wear >= 10
action look { run 12; cost inspection: 1 }
policy p { when wear >= 1e6: look; else: look }
minimize total cost over 24
"""


def units(**columns):
    count = len(next(iter(columns.values())))
    return {"unit": [f"U{i}" for i in range(count)], **columns}


def assert_near(outcomes, wanted):
    assert np.all(
        np.abs(np.array(outcomes.mean[: len(wanted)]) - wanted)
        <= 2 * np.array(outcomes.error[: len(wanted)]) + 1e-9
    )


def test_units_part_way_through_a_run():
    found = cbmlang.forecast(cbmlang.parse(AGEING), units(age=[7.0] * 20), horizon=4, step=2)
    alive = lambda age: math.exp((7 / 20) ** 2 - (age / 20) ** 2)  # noqa: E731
    early, late = 20 * (1 - alive(9)), 20 * (alive(9) - alive(10))
    # New units add about a hundredth to the failures.
    assert found.failures.mean[0] == pytest.approx(early, rel=0.04)
    assert found.costs["replacement"].mean[1] == pytest.approx(
        2 * 20 * alive(10) + 9 * late, rel=0.03
    )
    assert found.costs["upkeep"].mean == pytest.approx([20, 20, 40])
    assert found.costs["planning"].mean[0] == pytest.approx(found.failures.mean[0])
    low, high = stats.binom.ppf([0.025, 0.975], 20, 1 - alive(9))
    assert (found.failures.low[0], found.failures.high[0]) == (low, high)


def test_failures_fall_in_the_period_of_a_long_run_in_which_they_happen():
    found = cbmlang.forecast(cbmlang.parse(WEARING), units(wear=[0.0] * 50), horizon=12, step=4)
    wanted = 50 * np.diff([0, *stats.gamma.sf(10, [4, 8, 12])])
    assert_near(found.failures, [*wanted, wanted.sum()])
    assert (found.actions["look"].mean, found.spend.mean) == ([50, 0, 0, 50], [0, 0, 50, 50])


def test_each_unit_goes_on_from_the_day_of_its_reading():
    rows = units(wear=[0.0, 0.0], date=["2026-01-01", "2026-01-10"])
    found = cbmlang.forecast(cbmlang.parse(WEARING), rows, horizon=12, step=4)
    assert found.dates == ["2026-01-10", "2026-01-14", "2026-01-18", "2026-01-22"]
    assert found.spend.mean == [1, 0, 1, 2]


def test_a_crews_spend_settles_at_the_cost_rate():
    result = cbmlang.solve(cbmlang.load("crew"), verify=False)
    found = cbmlang.forecast(
        result, units(wear=[5, 5, 5, 0, 0, 0]), horizon=61, step=1, samples=1500
    )
    assert found.spend.low[0] == found.spend.high[0] == 300 + 4 + 2 * 11
    assert found.actions["unit.replace"].mean[0] == 2
    assert np.mean(found.spend.mean[30:-1]) == pytest.approx(result.objective, rel=0.03)
    failures = sum(1 / member.mean_time_between_failures for member in result.members)
    assert np.mean(found.failures.mean[30:-1]) == pytest.approx(failures, rel=0.06)


def test_hidden_wear_starts_from_each_units_belief():
    result = cbmlang.evaluate(cbmlang.load("noisy_gauge"), gap=0.05, verify=False)
    rows = {"unit": ["A", "B"], "time": [8, 1], "reading": [9.0, 0.5]}
    found = cbmlang.forecast(result, rows, horizon=1, samples=200)
    assert found.actions["replace"].mean == [1, 1]
    assert_near(found.costs["replacement"], [8])


@pytest.mark.slow
def test_any_number_of_workers_gives_the_same_forecast():
    result = cbmlang.evaluate(cbmlang.parse(AGEING), verify=False)
    rows = units(age=np.linspace(0, 9, 3000).tolist())
    one, two = (
        cbmlang.forecast(result, rows, horizon=24, step=12, samples=40, workers=n) for n in (1, 2)
    )
    assert one == two and one.samples == 40


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon must be"),
        ({"horizon": 5, "step": math.nan}, "step must be"),
        ({"horizon": 1e9, "step": 1}, "at most 1,000 periods"),
        ({"horizon": 5, "samples": 1}, "samples must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(cbmlang.CbmError, match=message):
        cbmlang.forecast(cbmlang.parse(AGEING), units(age=[1.0]), **options)


def test_the_command_writes_a_workbook_a_report_and_json(tmp_path, capsys):
    import openpyxl

    book, report, saved = (tmp_path / name for name in ("f.xlsx", "f.html", "f.json"))
    model, rows = tmp_path / "m.cbm", tmp_path / "r.csv"
    model.write_text(AGEING)
    rows.write_text("unit,age\nA,3\n=B,9\n")
    words = [model, rows, "--horizon", 10, "--step", 4, "--samples", 300, "--json"]
    assert (
        main(["forecast", *map(str, [*words, "-o", book, "--report", report, "--save", saved])])
        == 0
    )
    printed = json.loads(capsys.readouterr().out)
    assert printed["edges"] == [0, 4, 8, 10] and cbmlang.load_result(saved).to_dict() == printed
    header, *periods = openpyxl.load_workbook(book).active.values
    assert [row[header.index("spend")] for row in periods] == pytest.approx(
        printed["spend"]["mean"]
    )
    assert "Spend in each period" in report.read_text(encoding="utf-8")
