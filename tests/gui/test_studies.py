"""From each kind of data file, and from none, to a saved study that reopens whole."""

import json
import shutil
from pathlib import Path

import pytest
from PySide6.QtWidgets import QComboBox

import cbmlang
from cbmlang.analysis.bundled import locate
from cbmlang.gui.study_file import load_study

SAMPLE = Path(__file__).with_name("version_1.cbmstudy")
COSTS = {"time": "month", "replacement_cost": "50", "failure_cost": "400", "repair_cost": "8"}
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


@pytest.mark.parametrize(
    "start", [pytest.param(name, marks=[pytest.mark.slow] * (name != "life")) for name in STARTS]
)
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
        ({"format_version": 0}, "is not a study"),
        ({"runs": [{"number": 1, "command": None, "model_name": "", "result": {}}] * 2}, "its own"),
        ({"fit": {"path": "a\0.csv"}}, "does not name its data file"),
        ({"kind": "result"}, "is not a study"),
        ({"text": 3}, "study.text cannot be 3"),
        ({"runs": [{"number": 1, "command": "solve", "model_name": "", "result": {}}]}, "run 1"),
        ({"settings": {"tol": -1}}, "damaged"),
        ({"time_limit": -1}, "damaged"),
    ],
)
def test_a_damaged_study_is_refused_and_nothing_is_lost(user, tmp_path, change, message):
    sample = json.loads(SAMPLE.read_text(encoding="utf-8"))
    (tmp_path / "b.cbmstudy").write_text(json.dumps(sample | change))
    user.open_example("coating")
    user.window.filing.open(tmp_path / "b.cbmstudy")
    assert message in user.reads(user.window.banner)
    assert user.window.document.text == cbmlang.load("coating").text


def test_a_study_of_version_1_opens_whole_without_its_data_files(user):
    window = user.window
    window.filing.open(SAMPLE)
    user.wait()
    assert window.page is window.results and window.results.view.key == "costs"
    assert window.document.overrides == {"replacement_cost": 60}
    assert window.options.settings.tol == 0.01 and len(window.runner.history) == 1
    assert window.guide.questions.typed()["source"] == "lifetimes"
    for page in (window.fit, window.advice):
        window.show_page(page)
        user.wait()
        assert not page.path.exists() and page.views[0].tables
        user.pick(page.options.inputs["decimal"], "Comma")
        user.wait()
        assert "the last answer is kept" in user.reads(window.banner)
        assert page.views[0].tables and not window.filing.modified


def test_a_study_is_written_with_the_keys_of_version_1(user, tmp_path):
    def keys(study):
        parts = [study, study["runs"][0], study["fit"], study["work_list"], study["shown"]]
        return [list(part) for part in parts]

    user.window.filing.open(SAMPLE)
    with user.answering(tmp_path / "again.cbmstudy"):
        user.press("Ctrl+Shift+S")
    old, new = (json.loads(path.read_bytes()) for path in (SAMPLE, tmp_path / "again.cbmstudy"))
    assert keys(new) == keys(old) and new["settings"].items() >= old["settings"].items()
    assert all(new[key] == old[key] for key in ("format_version", "overrides", "guide", "shown"))


def test_the_fields_that_a_study_names_keep_their_names(user):
    """A field that was renamed would come back empty from a user's file."""
    window, file = user.window, "sheet decimal dates encoding unit time today"
    released = {
        window.guide.questions: "source time median early level wear free_interval repairs removed "
        "patches cost replacement_cost failure_cost repair_cost inspection_cost downtime_cost "
        "today interval todays_limit todays_age",
        window.fit.options: f"{file} kind installed value event failed count entry upper mode "
        "grades noise random_effect covariate layout where start resets resolution time_unit",
        window.advice.options: f"{file} per_day columns assume horizon step",
    }
    for panel, names in released.items():
        assert panel.inputs.keys() >= set(names.split())
    pages = [window.gallery, window.editor, window.results, window.history]
    pages += [window.fit, window.advice, window.guide]
    saved = []
    for page in pages:
        window.show_page(page)
        saved.append(window.filing.workspace.gather().shown.page)
    assert saved == ["examples", "model", "results", "history", "fit", "work_list", "guide"]


def test_the_guide_does_not_guess_the_unit_of_time(user):
    user.click("Guided start")
    answer(user, STARTS["life"] | COSTS | {"time": ""})
    user.click("Write the model and optimise")
    assert "“Unit of time” has no answer yet" in user.reads(user.window.guide)


def test_an_answer_that_is_none_of_the_choices_is_left_open(user, tmp_path):
    study = json.loads(SAMPLE.read_bytes()) | {"guide": {"source": True, "today": "never"}}
    (tmp_path / "b.cbmstudy").write_text(json.dumps(study))
    user.window.filing.open(tmp_path / "b.cbmstudy")
    assert user.window.runner.history and user.window.guide.questions.typed() == {}


def test_the_guides_key_leads_to_its_first_question(user):
    user.open_example("graded_machine")
    user.press("Ctrl+G")
    user.press("Down")
    assert user.window.guide.questions.typed() == {"source": "wear"}
