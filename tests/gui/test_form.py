import pytest

from cbmlang.gui.rewriting import with_law, with_value

MODEL = """\
param a = (1 + 2) * (3)   # first
param b = 2 * a
param flag = false
param table = [
  [1, 2],
  [3, 4],
]
degradation wear ~ gamma(shape = t, rate = 1)
action go {
  run T + U
  cost c: a + b + table[0][0] + wear when not flag
  renew
}
param T = 1
param U = 1
policy p {
  tune T: real 1..5
  tune U: real 1..5 = 2
  tune idle: 0..3  # no value
  else: go
}
minimize cost rate
"""


@pytest.fixture
def form(user):
    user.window.document.start(MODEL)
    return user.window.form


def test_the_form_lists_params_and_tuned_variables_with_descriptions(user):
    user.open_example("coating")
    rows = user.window.form.rows
    assert rows["theta"].description.text() == "Rate of the gamma process"
    assert (rows["L"].input.text(), rows["L"].range.text()) == ("17.5", "0..25")
    user.pick(user.window.options.policies, "levels")
    assert {"L", "level"} & set(user.window.form.rows) == {"level"}


def test_an_override_is_marked_followed_and_reset(user, form):
    user.fill(form.rows["a"].input, "2 * 5")
    assert user.window.document.model.overrides == {"a": 10}
    assert form.rows["a"].input.property("state") == "changed"
    assert form.rows["a"].status.text() == "Changed from 9"
    assert form.rows["b"].input.text() == "20"
    assert not user.window.document.modified
    user.click(form.rows["a"].reset)
    assert (form.rows["a"].input.text(), form.rows["a"].input.property("state")) == ("9", "")


def test_overrides_survive_broken_text_and_a_name_that_goes_and_returns(user, form):
    document = user.window.document
    user.fill(form.rows["b"].input, "7")
    document.replace_text(MODEL + "???")
    assert form.rows["b"].input.text() == "7"
    document.replace_text(MODEL.replace("param b", "let b"))
    assert document.model.overrides == {}
    assert "CHANGES NOT IN USE" in user.reads(form)
    document.replace_text(MODEL)
    assert document.model.overrides == {"b": 7}


@pytest.mark.parametrize("typed", ["abc", "[1]", "1,5"])
def test_a_value_that_cannot_be_used_is_flagged_and_stops_a_run(user, form, typed):
    user.fill(form.rows["a"].input, typed)
    assert form.rows["a"].input.property("state") == "invalid"
    user.click("Optimise", user.window.commands.toolbar)
    assert not user.window.runner.worker.busy
    assert user.window.document.overrides == {}


def test_writing_back_changes_the_text_in_one_undo_step(user, form):
    document = user.window.document
    user.fill(form.rows["a"].input, "4")
    user.fill(form.rows["table"].input, "[[5]]")
    user.click(form.rows["flag"].input)
    user.click(form.write_all)
    assert document.overrides == {}
    assert "param a = 4               # first\n" in document.text
    assert [document.model.params[name] for name in ("table", "flag")] == [[[5]], True]
    document.buffer.undo()
    assert document.text == MODEL


def test_half_typed_text_does_not_follow_the_user_to_another_model(user, form):
    user.fill(form.rows["a"].input, "4", enter=False)
    user.window.document.start(MODEL + "\n")
    assert user.window.document.overrides == {}
    assert form.rows["a"].input.text() == "9"


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("T", "param T = 3"),
        ("U", "  tune U: real 1..5 = 3"),
        ("idle", "  tune idle: 0..3 = 3  # no value"),
    ],
)
def test_a_value_is_written_where_the_policy_reads_it(name, line):
    assert set(with_value(MODEL, "p", name, 3).split("\n")) - set(MODEL.split("\n")) == {line}


def test_a_fitted_law_brings_its_clock_only_once():
    fitted = "clock age\ndegradation depth ~ gamma(shape = 2 * age^2, rate = 3)"
    once = with_law(MODEL, fitted, "wear")
    assert "clock age\ndegradation wear ~ gamma(shape = 2 * age^2, rate = 3)\naction" in once
    twice = with_law(once, fitted)
    assert (twice.count("clock age"), twice.count("degradation")) == (1, 2)


def test_a_search_range_is_edited_in_the_form(user):
    window = user.window
    user.open_example("age_replacement")
    field = window.form.rows["T"].range
    assert field.text() == "1..5000"
    for typed in ("9", "900..100", "1..nonsense", "1..2 = 3"):
        user.fill(field, typed)
        assert field.property("state") == "invalid" and "1..5000" in window.document.text
        assert not window.form.commit()
    user.fill(field, "600 to 2 * scale")
    assert "tune T: real 600..2 * scale" in window.document.text
    assert "Optimise searches 600 to 2000" in user.reads(window.form)
    assert user.run("Optimise").decisions == {"T": 600}


@pytest.mark.parametrize("level", ["0.8", "0.05", "400"])
def test_the_template_solves_at_any_failure_level(user, level):
    user.window.filing.new()
    user.pick(user.window.options.accuracy, "Draft")
    user.fill(user.window.form.rows["failure_level"].input, level)
    result = user.run("Optimise")
    assert result.converged and 0 <= result.decisions["limit"] <= float(level)
