import pytest

import cbmlang
from cbmlang.compiler import memo
from cbmlang.compiler.budget import WorkBudget
from cbmlang.compiler.grid.kernel import Transitions
from cbmlang.compiler.integrals.quadrature import Integral
from cbmlang.compiler.memo import remembered


def solved(name, **params):
    with WorkBudget() as budget:
        result = cbmlang.evaluate(cbmlang.load(name).override(params), tol=0.01, verify=False)
    return result.to_dict(), budget.work


def test_a_change_of_cost_builds_no_kernel_again(monkeypatch):
    built, build = [], Transitions._operator

    def noted(step, *increment):
        built.append(step.axis.cells)
        return build(step, *increment)

    monkeypatch.setattr(Transitions, "_operator", noted)
    costs = [solved("diesel", failure_cost=cost)[0]["objective"] for cost in (10, 10.5, 11)]
    assert costs[0] < costs[1] < costs[2]
    assert len(built) == len(set(built)) > 2


@pytest.mark.parametrize(
    ("name", "other"),
    [("diesel", {"sigma": 1.1}), ("vessel", {"allowance": 5.9}), ("adaptive", {"mu1": 0.11})],
)
def test_what_was_solved_before_changes_neither_the_answer_nor_its_work(name, other):
    remembered.clear()
    alone = solved(name)
    remembered.clear()
    solved(name, **other)
    for answer, work in (solved(name), solved(name)):
        assert answer == alone[0] and work == pytest.approx(alone[1], rel=0.05)


def test_the_oldest_entries_make_room(monkeypatch):
    monkeypatch.setattr(memo, "_MOST_BYTES", 25_000)
    made = []
    for key in "abacab":
        remembered(key, lambda key=key: made.append(key), lambda _: 10_000)
    assert "".join(made) == "abcb"


def test_a_change_of_price_takes_no_integral_again(monkeypatch):
    solved("vessel")
    monkeypatch.setattr(Integral, "compute", lambda *_: pytest.fail("it was computed again"))
    usual, dearer = (solved("vessel", quality_weight=price)[0]["costs"] for price in (4, 5))
    assert dearer["quality"] == pytest.approx(1.25 * usual["quality"], rel=1e-3)
