"""Each kind has a starter, a study of its uncertainty, a report, a saved form and advice."""

import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import cbmlang
from cbmlang.analysis.bundled import locate
from cbmlang.views.data.plots import fit_charts

FILES = {
    "breaker_register": "lifetimes",
    "compressor_repairs": "repairs",
    "deck_ratings": "grades",
}


@pytest.mark.parametrize("name", FILES)
def test_from_the_file_to_its_work_list(cbm, tmp_path, name):
    assert cbm(f"fit {name} --starter m.cbm --save fit.json --report fit.html")[0] == 0
    found, page = cbmlang.load_result("fit.json"), (tmp_path / "fit.html").read_text("utf-8")
    assert (found.data_kind, found) == (FILES[name], cbmlang.fit(locate(name)))
    assert [chart.title in page for chart in fit_charts(found)] in ([True], [True, True])
    assert cbmlang.check("m.cbm") == []

    status, out, _ = cbm(f"fit {name} --uncertainty 4 --model m.cbm --json")
    study = json.loads(out)
    assert (status, study["data_kind"]) == (0, FILES[name])
    assert study["objective"]["low"] < study["objective"]["nominal"] < study["objective"]["high"]

    status, out, _ = cbm(f"advise m.cbm {name} --json")
    assert (status, json.loads(out)["action"].count("replace") > 0) == (0, True)


def test_a_model_must_use_the_params_as_the_fit_does():
    found = cbmlang.fit(locate("compressor_repairs"))
    text = cbmlang.starter_model(found).replace("scale = scale", "scale = 2 * scale")
    with pytest.raises(cbmlang.CbmError, match="none of its hazards or rates"):
        cbmlang.fit_uncertainty(found, cbmlang.parse(text))


PIECES = st.sampled_from([*'01,;\n"-.+<', "", "1e308", "1e-320", "9999", "N", "end", "2024-01-02"])


@settings(
    max_examples=90,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.sampled_from(list(FILES)), st.data())
@pytest.mark.slow
def test_a_damaged_file_fits_or_gets_a_message(write, name, data):
    text = locate(name).read_text().partition("\n")[2][: data.draw(st.integers(40, 700))]
    text = text.rpartition("\n")[0]
    for _ in range(2):
        at = data.draw(st.integers(0, len(text)))
        text = text[:at] + data.draw(PIECES) + text[at + data.draw(st.integers(0, 6)) :]
    try:
        found = cbmlang.fit(write(text))
    except cbmlang.CbmError as error:
        assert "data.csv" in str(error)
    else:
        assert found.best.log_likelihood > -1e299
        assert "<svg" in cbmlang.report(found) or not found.best.converged
