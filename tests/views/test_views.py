import dataclasses
import pickle
from html.parser import HTMLParser

import numpy as np
import pytest

import cbmlang
from cbmlang.analysis.results.optimal import ControlLimit, OptimalPolicy
from cbmlang.views.blocks import (
    INK,
    Band,
    Bars,
    CategoryMap,
    Chart,
    HeatMap,
    Line,
    Marker,
    NotApplicable,
    Points,
)
from cbmlang.views.catalogue import build, views
from cbmlang.views.policy.landscape import decision_axes
from cbmlang.views.policy.rules import policy_table
from cbmlang.views.wording import cell_text


def layers(chart, kind):
    return [layer for layer in chart.layers if isinstance(layer, kind)]


def action_at(chart, x, y):
    (found,) = layers(chart, CategoryMap)
    row, column = np.searchsorted(found.y_edges, y) - 1, np.searchsorted(found.x_edges, x) - 1
    return found.categories[found.codes[row][column]][0]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def sloping(pump_text):
    """A rule whose limit falls with age, so that its map has no symmetry."""
    return cbmlang.evaluate(cbmlang.parse(pump_text.replace("wear >= L", "wear + age / 4 >= L")))


def test_the_beliefs_that_come_up_are_drawn_in_the_themes_own_ink():
    result = cbmlang.solve(cbmlang.load("girder"), tol=0.01, verify=False)
    assert [dots.color for dots in layers(build(result, "policy")[0], Points)] == [INK]


def test_a_policy_map_that_is_not_square_has_the_right_orientation(sloping):
    (chart,) = build(sloping, "policy")
    (found,) = layers(chart, CategoryMap)
    assert (chart.x.label, chart.y.label) == ("age (month)", "wear")
    assert np.shape(found.codes) == (len(found.y_edges) - 1, len(found.x_edges) - 1)
    assert len(found.x_edges) != len(found.y_edges)
    (turned,) = build(sloping, "policy", x="wear", y="age")
    for age, wear, action in [
        (1, 3.5, "wait"),
        (1, 4, "replace"),
        (5, 1, "wait"),
        (5, 3, "replace"),
    ]:
        assert action_at(chart, age, wear) == action_at(turned, wear, age) == action


def test_control_limits_are_found_exactly(sloping):
    (chart,) = build(sloping, "policy")
    (line,) = layers(chart, Line)
    for age in (1, 4, 7):
        assert np.interp(age, line.x, line.y) == pytest.approx(4 - age / 4, abs=1e-4)
    (strip,) = build(sloping, "policy", x="wear", y="", at={"age": 6})
    assert [marker.value for marker in layers(strip, Marker)] == pytest.approx([2.5, 6], abs=1e-4)
    assert "age = 6" in strip.note


def test_an_optimal_map_agrees_with_the_stated_limits(optimal):
    chart, _ = build(optimal, "policy")
    (limit,) = [c.limit for c in optimal.optimal.control_limits if c.state["age"] == 4]
    assert [action_at(chart, 4, limit + step) for step in (-0.1, 0.1)] == ["wait", "replace"]


def test_a_map_over_time_ends_at_the_last_decision():
    chart, _ = build(
        cbmlang.evaluate(cbmlang.load("warranty").override(term=6), cells=16), "policy"
    )
    assert layers(chart, CategoryMap)[0].x_edges == pytest.approx(np.arange(7) - 0.5)


def test_states_that_read_alike_share_a_row():
    limits = [
        ControlLimit(
            state={"age": float(age), "mode": mode, "count": count},
            variable="wear",
            limit=3.0 if age == 2 and count else 4.0 + age * 1e-6,
            below="wait",
            above="fix",
        )
        for age in range(5)
        for mode in ("dry",)
        for count in range(3)
    ]
    table = policy_table(OptimalPolicy(regions=[], control_limits=limits, monotone="no", table=""))
    assert list(table.columns[:4]) == ["mode", "count", "age", "Limit"]
    assert [[cell_text(cell) for cell in row[1:4]] for row in table.rows] == [
        ["0", "0 to 4", "4"],
        ["1 to 2", "0 to 1", "4"],
        ["1 to 2", "2", "3"],
        ["1 to 2", "3 to 4", "4"],
    ]


def test_the_cost_curve_has_its_least_value_at_the_optimum(tuned):
    (chart,) = build(tuned, "landscape")
    ((line,), (star,)) = layers(chart, Line), layers(chart, Points)
    assert (star.x, star.y) == ([tuned.decisions["L"]], [tuned.objective])
    assert min(line.y) == pytest.approx(tuned.objective, rel=5e-3)
    assert line.x[np.argmin(line.y)] == pytest.approx(star.x[0], abs=0.15)
    assert not layers(chart, Band)


def test_a_heat_map_has_each_setting_in_its_place_with_the_infeasible_marked(pump_text):
    text = pump_text.replace("age >= 8", "age >= N").replace(
        "= 4\n  when", "= 4\n  tune N: 2..4 = 3\n  when"
    )
    model = cbmlang.parse(text).override(least=0.96)
    chart, along_limit, _ = build(cbmlang.evaluate(model), "landscape")
    (heat,) = layers(chart, HeatMap)
    assert (chart.x.label, chart.y.label, len(heat.values)) == ("L", "N", 3)
    for row, column, limit, age in [(0, -1, 6, 2), (2, -1, 6, 4), (2, 0, 1, 4)]:
        there = cbmlang.evaluate(model.override(L=limit, N=age))
        assert heat.values[row][column] == pytest.approx(there.objective, rel=0.01)
        assert heat.infeasible[row][column] == (not there.feasible)
    assert heat.infeasible[0][-1] and not heat.infeasible[2][-1]
    assert layers(along_limit, Band)[0].label == "Infeasible"


def test_the_search_view_never_rises(tuned):
    (chart,) = build(tuned, "search")
    (best,) = layers(chart, Line)
    assert list(best.y) == sorted(best.y, reverse=True)
    assert best.y[-1] == pytest.approx(tuned.objective, rel=0.02)


def test_paths_show_thresholds_and_the_state_that_prompted_each_event(tuned):
    wear, age = build(tuned, "paths")
    assert [marker.value for marker in layers(wear, Marker)] == [tuned.decisions["L"], 6]
    worn, old = (next(p.y for p in layers(c, Points) if p.label == "replace") for c in (wear, age))
    assert all(w >= tuned.decisions["L"] or a > 7.99 for w, a in zip(worn, old, strict=True))


def test_an_event_lies_at_the_state_that_called_for_it():
    """Here the grade is drawn in the instant before each decision."""
    result = cbmlang.evaluate(cbmlang.load("graded_machine"))
    (chart,) = build(result, "paths", count=1, horizon=400)
    grades = {points.label: set(points.y) for points in layers(chart, Points)}
    assert grades == {"operate": {0, 1, 2}, "repair": {3}, "rebuild": {4}, "failure": {4}}


def test_a_vector_is_varied_between_its_neighbours():
    axes = decision_axes(cbmlang.evaluate(cbmlang.load("vessel"), tol=0.05))
    assert [axis.name for axis in axes[:2]] == ["limit[2]", "gap[0]"]
    assert [(axis.low, axis.high) for axis in axes if axis.name == "limit[1]"] == [(1.5, 3.2)]


def test_survival_is_that_of_the_law(tuned):
    from scipy.special import gammainc

    curve = layers(build(tuned, "life", at={"wear": 2})[0], Line)[0]
    assert curve.y[1:] == pytest.approx(100 * gammainc(2 * np.array(curve.x[1:]), 8), abs=0.1)


def test_a_density_has_the_probability_as_its_area(tuned):
    (marginal,) = [m for m in tuned.distribution if m.variable == "wear"]
    bins = zip(marginal.low, marginal.high, marginal.probability, strict=True)
    spread = sum(p for low, high, p in bins if low < high < np.inf)
    (chart,) = [chart for chart in build(tuned, "distribution") if chart.x.label == "wear"]
    (bars,) = layers(chart, Bars)
    area = np.dot(np.subtract(bars.right, bars.left), bars.top)
    assert area == pytest.approx(spread, abs=1e-3)
    assert "at exactly 0" in chart.note


def test_the_spread_of_cost_covers_every_history(tuned):
    chart, table = build(tuned, "spread", horizon=200)
    assert sum(layers(chart, Bars)[0].top) == pytest.approx(100)
    assert table.rows[0][0].value == pytest.approx(200 * tuned.objective, rel=0.03)


def test_stacked_accounts_reach_each_policys_cost():
    comparison = cbmlang.compare(cbmlang.load("graded_machine"))
    chart, _ = build(comparison, "comparison")
    tops = np.max([bars.top for bars in chart.layers], axis=0)
    assert tops == pytest.approx([row.result.objective for row in comparison.rows])


def test_a_sweep_has_a_curve_for_each_value_of_the_other_name(pump):
    sweep = cbmlang.sweep(pump, {"price": [2, 4], "L": [5, 3, 4]}, tune=False)
    cheap, dear = layers(build(sweep, "sweep")[0], Line)
    assert (cheap.label, dear.label, list(dear.x)) == ("price = 2", "price = 4", [3, 4, 5])
    assert list(dear.y) == [sweep.rows[i].objective for i in (4, 5, 3)]


@pytest.mark.parametrize(
    ("model", "key", "reason"),
    [
        ("graded_machine", "landscape", "no decision variable"),
        ("age_replacement", "search", "no search"),
        ("age_replacement", "policy", "always chooses `cycle`"),
        ("age_replacement", "distribution", "same state"),
        ("age_replacement", "sweep", "no `sweep` view"),
    ],
)
def test_a_view_that_does_not_apply_says_why(model, key, reason):
    with pytest.raises(NotApplicable, match=reason):
        build(cbmlang.evaluate(cbmlang.load(model)), key)


@pytest.mark.parametrize(("model", "median"), [("graded_machine", 15), ("shocks", 10.8)])
def test_a_life_without_a_formula_is_simulated(model, median):
    chart, *_, table = build(cbmlang.evaluate(cbmlang.load(model)), "life")
    assert "simulated" in chart.note
    assert table.rows[0][2].value == pytest.approx(median, rel=0.07)


def test_a_report_is_self_contained_and_its_names_stay_plain(tuned, tmp_path):
    name = "<i onclick='x'>&amp;</i>"
    origin = dataclasses.replace(
        tuned.model,
        title=name,
        units={"time": name, "cost": name},
        text=f"{tuned.model.text}# {name}\n",
    )
    odd = dataclasses.replace(tuned, model=origin, warnings=[name], costs={name: 1.0})
    text = cbmlang.report(odd, tmp_path / "r.html")
    assert (tmp_path / "r.html").read_text("utf-8") == text
    page = Page(text)
    assert "svg" in page.tags and not page.tags & {"i", "script", "link", "img"}
    assert all(value.startswith("#") for key, value in page.attributes if key in ("href", "src"))
    assert f"Cost rate ({name} per {name})" in page.text and origin.text in page.text
    assert "do not apply" not in page.text


@pytest.mark.slow
@pytest.mark.parametrize("name", [example.name for example in cbmlang.examples()])
def test_every_view_of_every_bundled_model_draws_or_explains(name):
    model = cbmlang.load(name)
    result = cbmlang.evaluate(model, tol=0.01, gap=0.5 if model._checked.components else 0.01)
    drawn = []
    for view in views(result):
        try:
            blocks = view.build()
        except NotApplicable as reason:
            assert str(reason).endswith(".")
            continue
        drawn += [view.key] * any(isinstance(block, Chart) for block in blocks)
        assert len(pickle.loads(pickle.dumps(blocks))) == len(blocks)
    assert "paths" in drawn
    assert ("costs" in drawn) == bool(result.costs)
