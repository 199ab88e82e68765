import ast
import importlib.metadata
import pickle
from pathlib import Path

import pytest

import cbmlang


def test_every_public_name_exists_and_is_known_to_type_checkers():
    tree = ast.parse(Path(cbmlang.__file__).read_text())
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    homes = {a.asname or a.name: (node.module, a.name) for node in imports for a in node.names}
    for name in cbmlang.__all__:
        module, attribute = homes[name]
        assert getattr(cbmlang, name) is getattr(importlib.import_module(module), attribute)
    with pytest.raises(AttributeError, match="slove"):
        _ = cbmlang.slove


def test_the_version_is_the_distributions():
    assert cbmlang.__version__ == importlib.metadata.version("cbmlang")


def test_every_example_loads_by_name():
    examples = cbmlang.examples()
    assert {"coating", "diesel", "vessel"} <= {example.name for example in examples}
    for example in examples:
        assert example.description
        assert cbmlang.load(example.name).title == example.title


def test_a_file_comes_before_a_bundled_model(tmp_path, monkeypatch, pump_text):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "diesel").mkdir()
    (tmp_path / "coating.cbm").write_text(pump_text)
    assert cbmlang.load("coating.cbm").title == cbmlang.load("coating").title == "Pump"
    assert cbmlang.load("diesel").title == "Diesel engine"


def test_a_wrong_name_gets_a_suggestion(pump_text):
    with pytest.raises(cbmlang.CbmError, match="did you mean the bundled `coating`"):
        cbmlang.load("coatings")
    with pytest.raises(cbmlang.CbmError, match="use parse"):
        cbmlang.load(pump_text)


def test_parse_names_its_text_in_errors(pump_text):
    with pytest.raises(cbmlang.ModelError) as caught:
        cbmlang.parse(pump_text.replace("else price", "else prize"), "mine")
    assert caught.value.diagnostics[0].file == "mine"


def test_check_reports_faults_of_text_and_of_values(pump, pump_text):
    assert cbmlang.check(pump) == cbmlang.check("graded_machine") == []
    misspelt = cbmlang.check(pump_text.replace("else price", "else prize"))
    assert any(d.severity == "error" and "prize" in d.message for d in misspelt)
    (forbidden,) = cbmlang.check(pump_text.replace(" or age >= 8", ""))
    assert "not allowed" in forbidden.message


def test_a_result_answers_for_a_state_and_still_pickles(tuned, optimal):
    for result in (tuned, optimal):
        assert result.action(wear=0.5, age=1).action == "wait"
        assert result.action(wear=5.9, age=3).action == "replace"
        assert pickle.loads(pickle.dumps(result)) == result


def test_simulating_a_result_uses_its_decisions(pump, tuned):
    simulation = cbmlang.simulate(tuned, samples=20_000)
    assert simulation.decisions == tuned.decisions != cbmlang.evaluate(pump).decisions
    assert simulation.objective == pytest.approx(tuned.objective, abs=4 * simulation.standard_error)
    with pytest.raises(cbmlang.CbmError, match="for policy `limit`"):
        cbmlang.simulate(tuned, "best")
