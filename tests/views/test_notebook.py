import sys
from xml.etree import ElementTree

import pytest

import cbmlang
from cbmlang.analysis.bundled import locate


@pytest.fixture(scope="module")
def records():
    model = cbmlang.load("age_replacement")
    fit = cbmlang.fit(locate("breaker_register"))
    starter = cbmlang.evaluate(cbmlang.parse(cbmlang.starter_model(fit)), tol=0.01, verify=False)
    return {
        "result": cbmlang.evaluate(model, verify=False),
        "simulation": cbmlang.simulate(model, samples=200),
        "comparison": cbmlang.compare(cbmlang.load("graded_machine"), verify=False),
        "sweep": cbmlang.sweep(model, {"shape": [2, 3]}, tune=False),
        "fit": fit,
        "advice": cbmlang.advise(starter, locate("breaker_register")),
        "forecast": cbmlang.forecast(
            starter, locate("breaker_register"), horizon=4, step=2, samples=20
        ),
    }


def test_every_result_shows_its_summary_and_a_chart(records):
    for kind, record in records.items():
        page = ElementTree.fromstring(record._repr_html_())
        assert page.find(".//table") is not None, kind
        assert page.find(".//{http://www.w3.org/2000/svg}svg") is not None, kind


def test_a_model_shows_its_params_and_keeps_its_text_plain():
    title = "<script>alert(1)</script>"
    text = cbmlang.load("coating").text.replace("Steel coating", title)
    page = ElementTree.fromstring(cbmlang.parse(text).override(repair_cost=3)._repr_html_())
    assert page.find("h1").text == title and page.find(".//script") is None
    assert ["repair_cost", "3"] in [[cell.text for cell in row][:2] for row in page.iter("tr")]
    assert page.find(".//figure") is not None


def test_tables_become_data_frames(records):
    pytest.importorskip("pandas")
    frames = {kind: record.to_frame() for kind, record in records.items()}
    assert frames["sweep"]["objective"].tolist() == [row.objective for row in records["sweep"].rows]
    assert frames["advice"]["unit"].tolist() == records["advice"].unit
    assert frames["forecast"]["spend"].tolist() == records["forecast"].spend.mean
    assert frames["result"].iloc[:, 1].sum() == pytest.approx(records["result"].objective)
    assert len(frames["fit"]) == len(records["fit"].fits)
    assert records["result"].to_frame("how often each action is done")["Action"].tolist() == [
        "cycle"
    ]
    with pytest.raises(cbmlang.CbmError, match="Costs by account"):
        records["result"].to_frame("nonsense")


def test_without_pandas_the_message_says_so(records, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(cbmlang.CbmError, match="pip install pandas"):
        records["sweep"].to_frame()


def test_a_result_without_costs_has_a_main_table_too():
    pytest.importorskip("pandas")
    frame = cbmlang.evaluate(cbmlang.load("alarm"), tol=0.01, verify=False).to_frame()
    assert frame.iloc[0, 0] == "Availability"
