import pytest

import cbmlang
from cbmlang.analysis.results.storage import from_dict
from cbmlang.analysis.studies.compare import compare
from cbmlang.dsl.diagnostics import ModelError

BROKEN = "\npolicy broken {\n  else: operate\n}\n"


def test_savings_and_the_gap_to_the_optimal_policy_beside_a_failure():
    model = cbmlang.parse(cbmlang.load("graded_machine").text + BROKEN)
    stages = []
    comparison = compare(model, progress=lambda update: stages.append(update.stage))
    best, rule, broken = comparison.rows
    assert comparison.best == comparison.optimal == "best"
    assert best.savings == pytest.approx({"run_to_failure": 1 - 0.433790 / 0.512821}, abs=1e-5)
    assert (best.gap, rule.gap) == pytest.approx((0, 0.512821 / 0.433790 - 1), abs=1e-5)
    assert broken.result is None and "operate" in broken.failure
    assert {stage.split(":")[0] for stage in stages} == set(model.policies)
    assert from_dict(comparison.to_dict()) == comparison


def test_more_income_is_a_saving_and_an_infeasible_policy_is_not_compared():
    comparison = compare(
        cbmlang.parse("""
            action work(pace) {
              run 1 / pace
              cost sales: -1
            }
            policy slow {
              else: work(2)
            }
            policy tuned {
              tune speed: 1..9
              else: work(speed)
            }
            policy reckless {
              else: work(8)
            }
            minimize cost rate
            require frequency(work) <= 3.5
        """)
    )
    _, tuned, reckless = comparison.rows
    assert (comparison.best, comparison.optimal, tuned.gap) == ("tuned", None, None)
    assert tuned.savings == pytest.approx({"slow": 0.5})
    assert not reckless.result.feasible and reckless.savings == {}


def test_the_error_is_raised_when_every_policy_fails():
    text = "action idle {\n cost fee: 1\n}\npolicy only {\n else: idle\n}\nminimize cost rate"
    with pytest.raises(ModelError, match="time"):
        compare(cbmlang.parse(text))


def test_a_rule_that_beats_the_optimal_policy_by_tuning_a_param_is_explained():
    comparison = compare(
        cbmlang.parse("""
            param T = 1
            action work {
              run T
              cost upkeep: 4 + T^2
            }
            policy periodic {
              tune T: 1..5
              else: work
            }
            policy best optimal
            minimize cost rate
        """)
    )
    periodic, best = comparison.rows
    assert periodic.gap == pytest.approx(4 / 5 - 1)
    assert "`periodic` costs less because it also tunes `T`" in best.result.warnings[0]
