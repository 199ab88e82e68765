"""From each kind of data file, and from none, to a saved study that reopens whole."""

import json
import shutil
from pathlib import Path

import pytest
from PySide6.QtWidgets import QComboBox

import cbmlang
from cbmlang.analysis.bundled import locate
from cbmlang.gui.study_file import load_study

COSTS = {"replacement_cost": "50", "failure_cost": "400", "repair_cost": "8"}
WATCHED = {"inspection_cost": "1", "today": "We inspect"}
STARTS = {
    "liner_inspections": {
        "source": "Readings",
        "level": "3.5",
        **WATCHED,
        "interval": "2000",
        "todays_limit": "1.5",
    },
    "breaker_register": {"source": "Dates or ages", "today": "We run to failure"},
    "compressor_repairs": {"source": "A log", "today": "We replace at a fixed", "todays_age": "2"},
    "deck_ratings": {
        "source": "Condition",
        "level": "4",
        **WATCHED,
        "interval": "1",
        "todays_limit": "7",
    },
    "wear": {
        "source": "Only estimates, of wear",
        "median": "24",
        "early": "17",
        "level": "8",
        "wear": "mm",
        "free_interval": "Yes",
        "today": "We replace at a fixed",
        "todays_age": "10",
        "inspection_cost": "1",
    },
    "life": {
        "source": "Only estimates, of sudden",
        "median": "24",
        "early": "12",
        "today": "We run",
    },
}


def answer(user, answers):
    for keyword, text in answers.items():
        field = user.window.guide.questions.inputs[keyword]
        if field.isVisible() and isinstance(field, QComboBox):
            user.pick(field, text)
        elif field.isVisible():
            user.fill(field, text)


@pytest.mark.parametrize("start", STARTS)
def test_from_the_guide_to_a_study_that_reopens(user, new_user, tmp_path, start):
    window, folder = user.window, tmp_path / "work"
    folder.mkdir()
    user.pick(window.options.accuracy, "Draft")
    user.click("Guided start")
    answer(user, {"source": STARTS[start]["source"]})
    if "_" in start:
        data = Path(shutil.copy(locate(start), folder))
        with user.answering(data):
            user.click("Open the records…")
        user.wait()
    user.click("Write the model and optimise")
    assert "has no answer yet" in user.reads(window.guide)
    answer(user, STARTS[start] | COSTS)
    user.click("Write the model and optimise")
    user.wait()
    assert window.page is window.results, user.reads()
    assert "placeholder" not in window.document.text and not window.document.diagnostics
    assert "% against today's rule" in user.reads(window.results)
    if "_" in start:
        window.show_page(window.advice)
        window.advice.open(data)
        user.wait()
        assert window.advice.record.unit
    window.show_page(window.results)
    user.fill(window.form.rows["replacement_cost"].input, "60")
    user.view("costs")
    with user.answering(folder / "plant.cbmstudy"):
        user.press("Ctrl+Shift+S")
    assert not window.isWindowModified() and "plant.cbmstudy" in window.windowTitle()
    held = window.filing.workspace.gather()
    assert window.close()

    moved = folder.rename(tmp_path / "moved")
    other = new_user()
    again = other.window
    again.filing.open(moved / "plant.cbmstudy")
    other.wait()
    assert again.page is again.results and again.results.view.key == "costs"
    found = again.filing.workspace.gather()
    for name in vars(held).keys() - {"fit", "work_list"}:
        assert getattr(found, name) == getattr(held, name), name
    for page, before in ((again.fit, held.fit), (again.advice, held.work_list)):
        again.show_page(page)
        other.wait()
        assert page.saved().fields == before.fields
        assert [r.to_dict() for r in page.saved().results] == [r.to_dict() for r in before.results]
        assert "_" not in start or (page.path.parent == moved and page.views[0].tables)
    assert not again.filing.modified


@pytest.fixture
def study(user, tmp_path):
    user.open_example("graded_machine")
    user.run("Optimise")
    with user.answering("Cancel"):
        assert not user.window.close()
    with user.answering(tmp_path / "a.cbmstudy"):
        user.press("Ctrl+Shift+S")
    return tmp_path / "a.cbmstudy"


def test_a_run_or_a_value_is_a_change_to_the_study(user, study):
    window = user.window
    user.run("Evaluate")
    assert window.isWindowModified()
    user.press("Ctrl+S")
    assert [run.command for run in load_study(study).runs] == ["solve", "evaluate"]
    user.fill(window.form.rows["price"].input, "[0, 1, 1, 1]")
    with user.answering("Save"):
        window.filing.new()
    assert load_study(study).overrides == {"price": [0, 1, 1, 1]}
    assert window.filing.study_path is None


def test_a_study_that_another_program_has_changed_is_not_overwritten_unasked(user, study):
    study.write_text("theirs")
    with user.answering("Cancel"):
        user.press("Ctrl+S")
    assert study.read_text() == "theirs"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "newer cbmlang"),
        ({"kind": "result"}, "is not a study"),
        ({"text": 3}, "study.text cannot be 3"),
        ({"runs": [{"number": 1, "command": "solve", "model_name": "", "result": {}}]}, "run 1"),
        ({"settings": {"tol": -1}}, "damaged"),
        ({"time_limit": -1}, "damaged"),
    ],
)
def test_a_damaged_study_is_refused_and_nothing_is_lost(user, tmp_path, change, message):
    sample = json.loads(Path(__file__).with_name("version_1.cbmstudy").read_text(encoding="utf-8"))
    (tmp_path / "b.cbmstudy").write_text(json.dumps(sample | change))
    user.open_example("coating")
    user.window.filing.open(tmp_path / "b.cbmstudy")
    assert message in user.reads(user.window.banner)
    assert user.window.document.text == cbmlang.load("coating").text


def test_a_study_of_version_1_opens_whole_without_its_data_files(user):
    window = user.window
    window.filing.open(Path(__file__).with_name("version_1.cbmstudy"))
    user.wait()
    assert window.document.overrides == {"replacement_cost": 60}
    assert window.options.settings.tol == 0.01 and len(window.runner.history) == 1
    assert window.guide.questions.typed()["source"] == "lifetimes"
    for page in (window.fit, window.advice):
        window.show_page(page)
        user.wait()
        assert not page.path.exists() and page.views[0].tables
