import csv
import json

import pytest
from scipy import stats

import cbmlang
from cbmlang import CbmError, advise

MODEL = """
units time "week"
degradation wear ~ gamma(shape = t, rate = 1)
failed when wear >= 10
action operate { run 2 }
action replace { cost parts: 1; renew }
policy rule {
  when wear >= 7: replace
  else: operate
}
minimize cost rate
"""
FLEET = (
    "id,date,wear\nnew,2025-03-01,1\nworn,2025-03-01,8\nstale,2025-01-04,4\nlate,2025-02-22,7.5\n"
)


@pytest.fixture(scope="module")
def weekly():
    return cbmlang.evaluate(cbmlang.parse(MODEL), cells=16)


def test_the_dated_list_by_hand(weekly, write):
    advice = advise(weekly, write(FLEET))
    assert (advice.today, advice.unit) == ("2025-03-01", ["stale", "late", "worn", "new"])
    assert advice.read_on == ["2025-01-04", "2025-02-22", "2025-03-01", "2025-03-01"]
    assert advice.due == ["2025-01-18", "2025-02-22", "2025-03-01", "2025-03-15"]
    assert advice.overdue == [True, True, False, False]
    assert advice.risk_if_left == pytest.approx(stats.gamma.sf([6, 2.5, 2, 9], [10, 3, 2, 2]))
    assert advise(weekly, write(FLEET), today="2025-03-15").overdue.count(False) == 1
    assert all(advise(weekly, write(FLEET), today="16 March 2025").overdue)
    with pytest.raises(CbmError, match="--today is before the reading of 2025-03-01"):
        advise(weekly, write(FLEET), today="2025-02-01")


def test_time_that_the_calendar_does_not_count(write):
    result = cbmlang.evaluate(cbmlang.parse(MODEL.replace("week", "cycle")), cells=16)
    assert "Give --per-day" in advise(result, write(FLEET)).warnings[-1]
    advice = advise(result, write(FLEET), per_day=0.1)
    assert advice.due[advice.unit.index("new")] == "2025-03-21"


def test_dates_that_are_in_doubt_stop_no_advice(weekly):
    advice = advise(
        weekly, {"id": ["a", "b"], "date": ["01/02/2025", "03/02/2025"], "wear": [1, 8]}
    )
    assert (advice.action, advice.due) == (["replace", "operate"], [None, None])
    assert "--dates dmy" in advice.warnings[-1]
    advice = advise(weekly, {"id": ["a", "b"], "date": ["", "2025-02-03"], "wear": [1, 8]})
    assert (advice.due, advice.overdue) == (["2025-02-03", None], [False, False])


def test_a_failure_on_record_is_gone_unless_it_is_said_to_be_down():
    result = cbmlang.evaluate(cbmlang.load("minimal_repair"))
    fleet = {"id": ["a", "b"], "hours": [100, 200], "status": ["running", "Failed"]}
    assert advise(result, fleet).unit == ["a"]
    assert advise(result, fleet, columns={"failed": "status"}).action == ["repair", "operate"]


def test_a_unit_past_its_age_was_due_when_it_reached_it():
    model = cbmlang.load("minimal_repair")
    fleet = {"id": ["a", "b"], "age": [1500 + 24 * 10, 1500 - 24 * 3]}
    advice = advise(cbmlang.evaluate(model), fleet, today="2025-01-20")
    assert (advice.due, advice.overdue) == (["2025-01-10", "2025-01-23"], [True, False])


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("bad,2025-02-01,cracked", "`cracked`, which is not a number"),
        ("bad,2025-02-01,", "is empty"),
        ("bad,2025-02-01,-999", "a true reading"),
        ("bad,2025-02-01,500 um", "in one unit"),
        ("bad,2025-02-01,7,5", "there are 4 cells"),
        ("bad,last week,3", "not a date"),
        ("bad,2025-02-01,3\nbad,2025-02-01,4", "different readings"),
        ("bad,2025-02-01,3\nbad,,4", "`date` is empty"),
    ],
)
def test_one_bad_row_stops_no_other(weekly, write, row, reason):
    advice = advise(weekly, write(FLEET + row))
    assert advice.risk_if_left == advise(weekly, write(FLEET)).risk_if_left
    (unread,) = advice.needs_attention
    assert (unread.unit, reason in unread.reason) == ("bad", True)


def test_the_command_hands_out_every_unit(cbm, write):
    write(FLEET + "bad,2025-02-01,?")
    write(MODEL, "m.cbm")
    status, out, _ = cbm("advise m.cbm data.csv --today 2025-03-02 -o list.csv --save list.json")
    assert (status, "3 are overdue. 1 more needs attention." in out) == (0, True)
    with open("list.csv", newline="") as file:
        bad, stale, *_ = csv.DictReader(file)
    assert (bad["unit"], bad["action"], bad["note"][:5]) == ("bad", "needs attention", "row 6")
    assert (stale["read_on"], stale["due"], stale["overdue"]) == (
        "2025-01-04",
        "2025-01-18",
        "true",
    )
    with open("list.json") as file:
        assert json.load(file)["risk_if_left"][0] == pytest.approx(float(stale["risk_if_left"]))
