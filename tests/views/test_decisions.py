"""What a summary tells the user to do, and how sure that is."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pytest

import cbmlang
from cbmlang.analysis.bundled import locate
from cbmlang.analysis.results.actions import effects_of
from cbmlang.analysis.results.sensitivity import Sensitivity
from cbmlang.views import catalogue
from cbmlang.views.blocks import CategoryMap, Chart, NotApplicable, Table, Text
from cbmlang.views.chart_tables import chart_table
from cbmlang.views.colors import SHADES
from cbmlang.views.policy.instruction import instruction, rounded_within
from cbmlang.views.policy.summary import summary

# Its cost rate is a / T + b * T, so the best T is 20.
QUADRATIC = """
units time "day"
param a = 400
param b = 1
param T = 10
clock age
cost wear: 2 * b * age per time
action cycle { run T; cost parts: a; renew }
policy block { tune T: real 1..100; else: cycle }
minimize cost rate
"""


def lead(record):
    return next(
        b.text for b in catalogue.summary(record) if isinstance(b, Text) and b.style == "lead"
    )


def table(blocks, title):
    return next(b for b in blocks if isinstance(b, Table) and b.title.startswith(title))


def test_sensitivity_matches_a_closed_form():
    result = cbmlang.solve(cbmlang.parse(QUADRATIC), verify=False)
    found = cbmlang.sensitivity(result)
    assert found.baseline.saving == pytest.approx(1 - 40 / 50, rel=1e-4)
    assert found.ranges["T"] == pytest.approx(sorted(np.roots([1, -40.4, 400])), abs=0.05)
    assert found.inputs == {name: pytest.approx([-0.05, 0.05], abs=5e-4) for name in "ab"}
    assert lead(result) == "Replace every 20 days. That saves 20% against the values as written."


def test_a_policy_named_today_is_the_baseline():
    today = "action old { run 40; cost parts: a; renew }\npolicy today { else: old }\n"
    model = cbmlang.parse(QUADRATIC + today)
    assert lead(cbmlang.solve(model, verify=False)).endswith("That saves 20% against today's rule.")
    costly = cbmlang.evaluate(model.override(T=5), verify=False)
    assert lead(costly) == "Replace every 5 days. That costs 70% more than today's rule."


def test_a_range_and_its_rounding_keep_to_the_requirements():
    result = cbmlang.solve(cbmlang.parse(QUADRATIC + "require rate(parts) <= 17"), verify=False)
    low, high = cbmlang.sensitivity(result).ranges["T"]
    assert low == pytest.approx(400 / 17, rel=1e-3) and low < high < 26
    assert 400 / 17 <= float(re.search(r"[\d.]+", lead(result))[0]) < high
    _, best, room, _ = table(catalogue.summary(result), "Decisions").rows[0]
    assert room.startswith(f"{best} to ")


@pytest.mark.parametrize(
    ("value", "low", "high", "short"),
    [
        (2.93, 2.5, 3.5, 3),
        (6.4731, 6.2, 6.7, 6.5),
        (493.1, 420, 580, 500),
        (1.2518, 1.2518, 1.2518, 1.2518),
    ],
)
def test_rounding_stays_near_the_best(value, low, high, short):
    assert rounded_within(value, low, high) == short


@pytest.mark.parametrize(
    ("name", "policy", "words"),
    [
        ("age_replacement", None, "Replace after 500 time units, or on failure."),
        ("alarm", None, "Start to replace once wear reaches 14."),
        ("minimal_repair", None, "Repair on failure. Replace once age reaches 1500 hours."),
        ("next_inspection", "periodic", "Inspect every 2 years. Replace once crack reaches 6."),
        ("graded_machine", None, "Inspect every time unit. Repair at grade 3."),
        (
            "vessel",
            None,
            "Inspect every 3 years below 1.5 mm, then every 2 years below 2.5 mm, then every year. "
            "Replace at 3.2 mm.",
        ),
    ],
)
def test_the_instruction(name, policy, words):
    result = cbmlang.evaluate(cbmlang.load(name), policy, tol=0.05, verify=False)
    assert instruction(result, {}) == words


def test_a_decision_that_no_rule_tells_is_still_given():
    text = QUADRATIC.replace("tune T:", "tune b: real 0.5..2; tune T:")
    assert lead(cbmlang.evaluate(cbmlang.parse(text), verify=False)).endswith("Set b to 1.")


def test_an_action_reached_by_do_is_counted():
    starter = cbmlang.parse(cbmlang.starter_model(cbmlang.fit(locate("liner_inspections"))))
    result = cbmlang.evaluate(starter, tol=0.01, verify=False)
    rows = table(catalogue.summary(result), "How often").rows
    assert {row[0]: row[2].value for row in rows}["inspect"] == pytest.approx(
        starter.params["interval"], rel=1e-3
    )


def test_a_comparison_says_what_was_pinned():
    found = cbmlang.compare(cbmlang.parse(QUADRATIC).override(T=5), verify=False)
    assert any(
        "T = 5 was pinned" in getattr(block, "text", "") for block in catalogue.summary(found)
    )


def test_the_map_and_the_table_agree_where_one_value_alone_is_met():
    result = cbmlang.solve(cbmlang.load("diesel"), tol=0.01, verify=False)
    blocks = catalogue.build(result, "policy")
    rows = chart_table(next(b for b in blocks if isinstance(b, Chart)))
    new = [row for row in rows.rows if row[0] == "Map" and row[1] < 0 < row[2]]
    assert {row[5] for row in new} == {"wait"} and all(abs(row[3]) < 0.2 for row in new)
    first = table(blocks, "Control limits").rows[0]
    assert (first[1].text, first[2]) == ("wear is always 0", "wait")


def test_the_spread_of_cost_is_over_many_cycles():
    result = cbmlang.evaluate(cbmlang.load("pavement"), verify=False)
    spread = table(catalogue.build(result, "spread"), "Total cost")
    horizon = float(re.search(r"\d+", spread.title)[0])
    assert spread.rows[0][0].value / horizon == pytest.approx(result.objective, rel=0.03)


def test_an_empty_phase_is_dropped():
    text = """
    clock age
    cost wear: 2 * age per time
    action wait(span) { run span }
    action replace { cost parts: 400; renew }
    policy phased {
      tune n: 1..3 = 3
      tune gap[n]: real 1..30
      when age > 0: replace
      else: wait(gap[n - 1])
    }
    minimize cost rate
    """
    result = cbmlang.solve(cbmlang.parse(text), verify=False)
    assert result.decisions == {"n": 1, "gap": [pytest.approx(20, abs=0.2)]}


@pytest.mark.parametrize(
    ("name", "effects"),
    [
        ("coating", "nothing repair replacement failure"),
        ("noisy_gauge", "nothing inspection replacement"),
        ("graded_machine", "nothing replacement failure"),
        ("minimal_repair", "nothing repair replacement"),
        ("k_out_of_4", "nothing replacement inspection nothing"),
    ],
)
def test_what_each_action_does(name, effects):
    assert list(effects_of(cbmlang.load(name)._checked).values()) == effects.split()


def test_an_action_has_one_colour_in_every_view(coating):
    charts = {key: catalogue.build(coating, key)[0] for key in ("policy", "paths", "costs")}
    mapped = dict(next(x for x in charts["policy"].layers if isinstance(x, CategoryMap)).categories)
    drawn = {layer.label: layer.color for layer in charts["paths"].layers}
    bars = {bar.notes[0].partition(":")[0]: bar.color for bar in charts["costs"].layers}
    assert mapped["wait"] == drawn["wait"] == SHADES["nothing"][0]
    assert mapped["repaint"] == drawn["repaint"] == bars["repair"] == SHADES["repair"][0]
    assert mapped["rebuild"] == drawn["Failure level"] == bars["corrective"] == SHADES["failure"][0]


# Viénot, Brettel and Mollon (1999), on linear RGB.
@pytest.mark.parametrize(
    "vision",
    [
        np.eye(3),
        [[0.11238, 0.88762, 0], [0.11238, 0.88762, 0], [0.00401, -0.00401, 1]],
        [[0.29275, 0.70725, 0], [0.29275, 0.70725, 0], [-0.02234, 0.02234, 1]],
    ],
)
def test_the_colours_stay_apart_for_colour_blind_readers(vision):
    def seen(color):
        linear = (np.array(list(bytes.fromhex(color[1:]))) / 255) ** 2.2
        return 255 * np.clip(np.dot(vision, linear), 0, 1) ** (1 / 2.2)

    colors = [seen(shades[0]) for effect, shades in SHADES.items() if effect]
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(colors, 2)) > 50


def words(blocks):
    return " ".join(
        text for b in blocks for part in ("text", "title", "note") if (text := getattr(b, part, ""))
    )


@pytest.mark.slow
def test_no_view_speaks_of_cost_where_only_availability_counts():
    model = cbmlang.load("alarm")
    result = cbmlang.solve(model, tol=0.01, verify=False)
    listed = {view.key: view for view in catalogue.views(result)}
    assert "cost" not in " ".join(view.title for view in listed.values()).lower()
    for key in ("summary", "landscape", "sensitivity", "search"):
        assert "cost" not in words(listed[key].build()).lower(), key
    compared = cbmlang.compare(model, tol=0.01, verify=False)
    (chart,) = catalogue.build(compared, "comparison")
    down = [100 * (1 - row.result.objective) for row in compared.rows]
    assert (chart.title, chart.layers[0].top) == ("Downtime of each policy", down)


def test_a_saving_that_rounding_takes_back_is_not_claimed():
    result = cbmlang.solve(cbmlang.load("age_replacement"), verify=False)
    assert lead(result) == (
        "Replace after 500 time units, or on failure. "
        "That does about as well as the values as written."
    )


def test_a_model_without_params_is_told_why_it_has_no_tornado_chart():
    result = cbmlang.evaluate(cbmlang.load("impacts"), tol=0.05, verify=False)
    with pytest.raises(NotApplicable, match="has no params"):
        catalogue.build(result, "sensitivity")


@pytest.fixture(scope="module")
def coating():
    return cbmlang.evaluate(cbmlang.load("coating"), tol=0.02, verify=False)


def shown(result):
    return summary(result, Sensitivity())


def test_discounted_counts_of_actions_say_so(coating):
    assert not table(shown(coating), "How often").note
    assert "discount" in table(shown(replace(coating, criterion="discounted")), "How often").note


def test_a_bound_claims_no_more_than_the_objective_does(coating):
    def bound(objective, error, lower):
        result = replace(coating, objective=objective, error=error, lower_bound=lower)
        own, below, *_ = table(shown(result), "Key figures").rows
        assert float(below[1]) <= float(own[1].split()[0])
        return below[2]

    assert bound(10.8254041, 0, 10.8254041).endswith("0.0001%")
    assert bound(14.75, 0.07, 14.736).endswith("the gap is within the error")
    assert bound(14.75, 0.001, 14.6).endswith("the gap is 1%")


def test_rough_figures_are_worded_roughly(coating):
    rough = replace(
        coating,
        mean_time_between_failures=2000.0,
        mean_time_between_failures_error=3000.0,
        costs={"parts": 1.0, "labour": 2.0},
        costs_error=0.2,
    )
    assert "fails on average very roughly once every 2000 time units." in words(shown(rough))
    assert [row[2].text for row in table(shown(rough), "Costs").rows] == ["67%", "33%"]


def test_a_small_account_with_a_wide_error_does_not_read_as_nothing(coating):
    rough = replace(coating, costs={"parts": 417.5, "setup": 21.7, "idle": 0.0}, costs_error=96.0)
    costs = [row[1].text for row in table(shown(rough), "Costs").rows]
    assert costs == ["400 ± 100", "very roughly 20", "0"]


def test_a_distribution_has_its_variables_unit():
    result = cbmlang.evaluate(cbmlang.load("vessel"), tol=0.05, verify=False)
    assert catalogue.build(result, "distribution")[0].x.label == "loss (mm)"


def test_the_work_on_members_is_drawn_in_steps_however_common_it_is():
    text = """
    component pump[3] {
      degradation wear ~ gamma(shape = t, rate = 1)
      failed when wear >= 2
      action leave {}
      action replace { cost parts: 1; renew }
    }
    action month { choose pump; run 1 }
    policy keen {
      each pump { when wear > 0.2: replace; else: leave }
      else: month
    }
    minimize cost rate
    """
    result = cbmlang.simulate(cbmlang.parse(text), samples=20, paths=1)
    lines = catalogue.build(result, "paths")[0].layers
    assert {line.label for line in lines} == {"failed", "replace"}
    for line in lines:
        assert len(line.x) > 2 and not np.any(np.diff(line.x) * np.diff(line.y))
