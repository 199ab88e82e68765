import math
import pickle
import xml.etree.ElementTree as ElementTree
from dataclasses import replace

import pytest
from PySide6.QtCore import QEvent, QPointF, Qt
from PySide6.QtGui import QColor, QImage, QMouseEvent
from PySide6.QtWidgets import QApplication, QLabel

from cbmlang.gui import theme
from cbmlang.gui.results.blocks import KEY_FIGURES, BlocksView
from cbmlang.gui.results.chart import ChartView
from cbmlang.gui.results.columns import Columns
from cbmlang.gui.results.table import TableView
from cbmlang.views import blocks as spec
from cbmlang.views.blocks import Chart, ChartAxis, Figure, Table

# Three columns by two rows, with no symmetry.
X_EDGES, Y_EDGES = [0, 10, 20, 30], [1, 2, 3]
CATEGORIES = [(f"action {i}", colour) for i, colour in enumerate(spec.PALETTE[:6])]


@pytest.fixture
def shown(qt):
    def show(*layers, x=None):
        view = ChartView(Chart("Title", x or ChartAxis("age"), ChartAxis("wear"), layers))
        qt.addWidget(view)
        view.resize(700, 450)
        view.show()
        qt.waitExposed(view)
        QApplication.processEvents()
        return view

    return show


def colour_at(view, x, y):
    picture = view.plot.grab().toImage()
    return picture.pixelColor(view.plot.position_of(x, y) * picture.devicePixelRatio())


def hover(view, x, y):
    place, none = QPointF(view.plot.position_of(x, y)), Qt.MouseButton.NoButton
    move = QMouseEvent(QEvent.Type.MouseMove, place, place, none, none, Qt.KeyboardModifier(0))
    QApplication.sendEvent(view.plot.viewport(), move)
    assert view.plot.readout.isVisible()
    return view.plot.readout.text()


def test_a_map_that_is_not_square_has_its_rows_going_up(shown):
    view = shown(spec.CategoryMap(X_EDGES, Y_EDGES, [[0, 1, 2], [3, 4, 5]], CATEGORIES))
    for code, (name, colour) in enumerate(CATEGORIES):
        x, y = 5 + 10 * (code % 3), 1.5 + code // 3
        assert colour_at(view, x, y) == QColor(colour)
        assert hover(view, x, y) == f"{name}\nage: {x}\nwear: {y}"
        view.plot.readout.hide()
    origin, far = view.plot.position_of(0, 1), view.plot.position_of(30, 3)
    assert origin.x() < far.x()
    assert origin.y() > far.y()
    assert list(view.legend.entries) == [name for name, _ in CATEGORIES]


def test_a_heat_map_shows_values_blanks_and_the_infeasible_region(shown):
    values, barred = [[0, 9, math.nan], [5, 2, 0]], [[False] * 3, [False, False, True]]
    view = shown(spec.HeatMap("cost", X_EDGES, Y_EDGES, values, 0, 5, barred))
    assert colour_at(view, 5, 1.5) == QColor(spec.HEAT[0])
    assert colour_at(view, 15, 1.5) == colour_at(view, 5, 2.5) == QColor(spec.HEAT[-1])
    assert colour_at(view, 25, 1.5) == QColor("white")
    assert colour_at(view, 25, 2.5) == QColor(theme.LIGHT.edge)
    assert hover(view, 15, 2.5).startswith("cost: 2\n")
    assert hover(view, 25, 2.5).endswith("Infeasible")
    assert "Infeasible" in view.legend.entries


def test_hover_reads_lines_points_bars_and_markers(shown):
    view = shown(
        spec.Line("mean", [0, 10, 11], [0, 10, math.nan]),
        spec.Points("best", [8], [2], notes=["the optimum"]),
        spec.Bars("repair", [1], [2], [5], [8]),
        spec.Marker("failure", "y", 12),
    )
    assert hover(view, 7, 7) == "mean\nage: 10\nwear: 10"
    assert hover(view, 8, 2) == "the optimum"
    assert hover(view, 1.5, 6) == "repair\nage: 1.5\nwear: 3"
    assert hover(view, 4, 12) == "failure\nwear: 12"


def test_a_band_with_gaps_fills_only_its_stretches(shown):
    gap = math.nan
    view = shown(spec.Band("b", [0, 1, 2, 3, 4], [0, 0, gap, 0, 0], [1, 1, gap, 1, 1]))
    assert colour_at(view, 0.53, 0.53) == colour_at(view, 3.53, 0.53) != QColor("white")
    assert colour_at(view, 1.8, 0.53) == QColor("white")


def test_an_axis_label_is_not_read_as_markup(shown):
    view = shown(spec.Line("", [0, 1], [0, 1]), x=ChartAxis("time (<b>h</b> &amp;)"))
    assert view.plot.item.getAxis("bottom").label.toPlainText().strip() == "time (<b>h</b> &amp;)"


def test_a_chart_exports_to_png_and_svg(user, shown, tmp_path):
    view = shown(spec.Bars("", [0], [1], [0], [1], spec.GREEN))
    for kind, name in (("PNG", "chart.png"), ("SVG", "chart.svg")):
        with user.answering(tmp_path / name):
            user.choose(view.export.menu(), kind)
    picture = QImage(str(tmp_path / "chart.png"))
    assert picture.width() >= 2 * view.width()
    assert picture.pixelColor(picture.rect().center()) == QColor(spec.GREEN)
    assert "Title" in "".join(ElementTree.parse(tmp_path / "chart.svg").getroot().itertext())


def test_a_table_sorts_by_value_and_exports_in_full_without_formulas(user, tmp_path):
    rows = [["=1+1", Figure(10.123456789, "10.1")], ["b", None], ["c", Figure(9.5, "9.5")]]
    view = TableView(Table("Costs", ["name", "cost"], rows))
    user.qt.addWidget(view)
    view.grid.sortByColumn(1, Qt.SortOrder.AscendingOrder)
    with user.answering(tmp_path / "table.csv"):
        user.choose(view.export.menu(), "CSV")
    lines = (tmp_path / "table.csv").read_text().splitlines()
    assert lines == ["name,cost", "c,9.5", "'=1+1,10.123456789", "b,"]


def test_a_long_table_words_only_the_rows_in_view(qt, monkeypatch):
    table = Table("Fleet", ["unit", "risk"], [[f"u{i}", i / 7] for i in range(100_000)])
    table = pickle.loads(pickle.dumps(replace(table, rows=Columns(table))))
    asked, cell = [], Columns.cell
    monkeypatch.setattr(Columns, "cell", lambda *where: asked.append(1) or cell(*where))
    view = TableView(table)
    qt.addWidget(view)
    view.show()
    view.grid.sortByColumn(1, Qt.SortOrder.DescendingOrder)
    assert view.model.index(0, 0).data() == "u99999"
    view.search.setText("U1234")
    qt.waitUntil(lambda: view.count.text() == "11 of 100,000 rows")
    view.grid.grab()
    assert len(asked) < 2000


def test_long_names_on_the_y_axis_have_room_before_the_first_painting(qt):
    name = "a_param_with_a_long_name"
    bars = spec.Bars("", [0], [1], [0], [1])
    view = ChartView(Chart("", ChartAxis("x"), ChartAxis("", ticks=[(0.5, name)]), [bars]))
    qt.addWidget(view)
    assert view.plot.item.getAxis("left").minimumWidth() > view.fontMetrics().horizontalAdvance(
        name
    )


def test_a_tile_shows_the_whole_of_its_figure(qt):
    view = BlocksView()
    qt.addWidget(view)
    figures = ["99.9999592%", "94 ± 2%", "1", "2", "3"]
    view.show_blocks([Table(KEY_FIGURES, ["", "", ""], [("Name", text, "") for text in figures])])
    view.resize(860, 400)
    view.show()
    qt.waitExposed(view)
    QApplication.processEvents()
    labels = {label.text(): label for label in view.findChildren(QLabel)}
    assert {"94%", "± 2%"} <= labels.keys()
    long = labels[figures[0]]
    assert long.width() >= long.fontMetrics().horizontalAdvance(long.text())
