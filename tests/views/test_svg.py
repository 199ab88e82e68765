import math
import re
from xml.etree import ElementTree

import pytest

from cbmlang.views import scales
from cbmlang.views.blocks import (
    HEAT,
    Band,
    Bars,
    CategoryMap,
    Chart,
    ChartAxis,
    HeatMap,
    Line,
    Marker,
    Points,
)
from cbmlang.views.svg import render_svg

SVG = "{http://www.w3.org/2000/svg}"


def plot(*layers):
    """The plotting area of a chart of these layers."""
    root = ElementTree.fromstring(
        render_svg(Chart("Title", ChartAxis("x"), ChartAxis("y"), layers))
    )
    area = root.find(f".//{SVG}g[@class='data']")
    area.attrib |= root.find(f".//{SVG}rect[@fill='none']").attrib
    return area


def fill_at(area, across, up):
    """The colour at a place given as shares of the width and of the height, from the bottom."""
    x, y = across * float(area.get("width")), (1 - up) * float(area.get("height"))
    for rect in area.iter(f"{SVG}rect"):
        left, top, width, height = (float(rect.get(key)) for key in ("x", "y", "width", "height"))
        if left <= x <= left + width and top <= y <= top + height:
            return rect.get("fill")
    return None


def test_a_wide_category_map_has_rows_going_up_and_columns_going_right():
    categories = [("a", "#111111"), ("b", "#222222"), ("c", "#333333")]
    area = plot(CategoryMap([0, 1, 2, 3], [0, 1, 2], [[0, 0, 1], [2, -1, 0]], categories))
    assert [fill_at(area, x, 0.25) for x in (0.1, 0.5, 0.9)] == ["#111111", "#111111", "#222222"]
    assert [fill_at(area, x, 0.75) for x in (0.1, 0.5, 0.9)] == ["#333333", None, "#111111"]


def test_a_tall_heat_map_shows_its_extremes_gaps_and_infeasible_cells():
    values = [[0, 1], [math.nan, 5], [2, 9]]
    barred = [[False, False], [False, False], [True, False]]
    area = plot(HeatMap("cost", [0, 1, 2], [0, 1, 2, 3], values, 0, 5, barred))
    assert fill_at(area, 0.2, 0.1).upper() == HEAT[0]
    assert fill_at(area, 0.8, 0.1).upper() == HEAT[1]
    assert fill_at(area, 0.8, 0.9).upper() == HEAT[-1]
    assert fill_at(area, 0.2, 0.5) is None
    assert "2 (infeasible)" in "".join(area.itertext())


def test_qt_draws_the_data_and_nothing_outside_the_plot():
    from PySide6.QtGui import QImage, QPainter
    from PySide6.QtSvg import QSvgRenderer

    bars = Bars("", [-9], [9], [-9], [9], "#ff0000")
    picture = render_svg(Chart("", ChartAxis("", 0, 1), ChartAxis("", 0, 1), [bars]), 300, 300)
    image = QImage(300, 300, QImage.Format.Format_RGB32)
    with QPainter(image) as painter:
        QSvgRenderer(re.sub("<text.*?</text>", "", picture).encode()).render(painter)
    colors = [image.pixelColor(x, y).name() for x, y in ((150, 150), (5, 150), (150, 5))]
    assert colors == ["#ff0000", "#ffffff", "#ffffff"]


def test_a_line_breaks_where_it_has_no_value():
    area = plot(Line("", [0, 1, 2, 3, 4], [1, 2, math.nan, 2, 1]))
    assert [len(line.get("points").split()) for line in area.iter(f"{SVG}polyline")] == [2, 2]


def test_names_stay_plain_text():
    name = '<b x="1">&\x01'
    layers = [
        Line(name, [0, 1], [0, 1]),
        Points(name + "p", [0], [0], notes=[name]),
        Band(name + "b", [0, 1], [0, 0], [1, 1]),
        Marker(name + "m", "x", 0.5),
        Bars(name + "s", [0], [1], [0], [1], notes=[name]),
    ]
    root = ElementTree.fromstring(
        render_svg(Chart(name, ChartAxis(name, ticks=[(0, name)]), ChartAxis(name), layers))
    )
    assert root.find(f".//{SVG}b") is None
    assert [text.text for text in root.iter(f"{SVG}text")].count('<b x="1">&\ufffd') == 5


@pytest.mark.parametrize(
    "values", [[], [0, 0], [5, 5], [math.nan] * 2, [1e-300, 2e-300], [-1e300, 1]]
)
def test_any_data_gives_a_finite_picture(values):
    picture = render_svg(Chart("", ChartAxis(""), ChartAxis(""), [Points("", values, values)]))
    assert "nan" not in picture and "inf" not in picture


@pytest.mark.parametrize(
    ("low", "high", "texts"),
    [
        (0, 1, ["0.0", "0.2", "0.4", "0.6", "0.8", "1.0"]),
        (-3, 12, ["0", "5", "10"]),
        (1.6976, 1.6979, ["1.6976", "1.6977", "1.6978", "1.6979"]),
        (0, 4e-9, ["0", "1e-09", "2e-09", "3e-09", "4e-09"]),
    ],
)
def test_ticks_are_round_and_distinct(low, high, texts):
    assert [text for _, text in scales.ticks(low, high, 5)] == texts
