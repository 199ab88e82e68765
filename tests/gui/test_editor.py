from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QTextCharFormat, QTextCursor
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from cbmlang.gui import theme


def underlined(editor):
    wave = QTextCharFormat.UnderlineStyle.WaveUnderline
    marks = editor.extraSelections()
    return [mark.cursor.selectedText() for mark in marks if mark.format.underlineStyle() == wave]


def test_the_template_is_a_model_without_problems(user):
    user.click("New model")
    assert user.window.page is user.window.editor
    assert user.window.document.model.title == "My model"
    assert user.window.editor.verdict.text() == "NO PROBLEMS"


def test_an_error_is_underlined_listed_and_jumped_to(user):
    user.open_example("coating")
    page = user.window.editor
    user.press("Ctrl+End")
    user.type("cost extra: thetta per time")
    user.until(lambda: page.problems.count())
    assert underlined(page.text) == ["thetta"]
    assert "theta" in page.problems.item(0).text().replace("thetta", "")

    user.press("Ctrl+Home")
    place = page.problems.visualItemRect(page.problems.item(0)).center()
    QTest.mouseClick(page.problems.viewport(), Qt.MouseButton.LeftButton, pos=place)
    assert page.text.textCursor().selectedText() == "thetta"
    assert "thetta" in page.text.explain(page.text.textCursor())

    user.type("repair_cost ")
    user.until(lambda: not page.problems.count())
    assert underlined(page.text) == []


def test_the_list_of_problems_does_not_cover_the_line_being_typed(user):
    user.open_example("coating")
    page, tall = user.window.editor, user.window.editor.text.height()
    user.press("Ctrl+End")
    user.type("cost ")
    user.until(lambda: page.text.height() < tall)
    assert page.text.viewport().rect().contains(page.text.cursorRect())
    page.text.undo()
    user.until(lambda: not page.problems.count() and page.text.height() >= tall)


def test_the_underline_counts_characters_as_the_checker_does(user):
    user.open_example("graded_machine")
    document = user.window.document
    document.replace_text(document.text + "param 𝜃 = 1\ncost extra: 𝜃 * 𝜃 * oops per time\n")
    assert "oops" in underlined(user.window.editor.text)


def test_running_with_an_error_leads_to_it(user):
    user.open_example("coating")
    user.press("Ctrl+End")
    user.type("cost extra: oops per time ")
    user.window.show_page(user.window.results)
    user.press("F5")
    assert not user.window.runner.worker.busy
    assert user.window.page is user.window.editor
    assert "has errors" in user.reads()
    user.click("Go to it")
    assert user.window.editor.text.textCursor().selectedText() == "oops"


def test_highlighting_tells_keywords_numbers_and_comments_apart(user):
    user.window.document.start('param run2 = 1.5e3 # when\nmodel "a # b"')
    QApplication.processEvents()

    def colours(number):
        block = user.window.document.buffer.findBlockByNumber(number)
        return {
            block.text()[part.start : part.start + part.length]: part.format.foreground().color()
            for part in block.layout().formats()
        }

    light = theme.LIGHT
    assert colours(0) == {
        "param": QColor(light.keyword),
        "1.5e3": QColor(light.number),
        "# when": QColor(light.comment),
    }
    assert colours(1)['"a # b"'] == QColor(light.string)


def test_completion_offers_the_models_names_and_the_languages_words(user):
    user.open_example("coating")
    text = user.window.editor.text
    popup = text.completion.popup()
    for typed, word in (("replacem", "replacement_cost"), (" inverse", "inverse_gaussian")):
        text.moveCursor(QTextCursor.MoveOperation.End)
        QTest.keyClicks(text, typed)
        assert popup.isVisible()
        QTest.keyClick(popup, Qt.Key.Key_Tab)
        assert user.window.document.text.endswith(word)
    QTest.keyClicks(text, " # repa")
    assert not popup.isVisible()


def test_enter_after_a_whole_word_starts_a_new_line(user):
    user.open_example("coating")
    text = user.window.editor.text
    text.moveCursor(QTextCursor.MoveOperation.End)
    QTest.keyClicks(text, "do repa")
    QTest.keyClick(text.completion.popup(), Qt.Key.Key_Return)
    assert user.window.document.text.endswith("do repa\n")


def test_find_wraps_and_replace_all_is_one_undo_step(user):
    user.window.document.start("a cost\nrepair_cost\nCost b")
    bar, text = user.window.editor.find_bar, user.window.editor.text
    user.press("Ctrl+H")
    user.type("cost")
    assert bar.count.text() == "3 matches"
    lines = []
    for _ in range(3):
        user.press("Return")
        lines.append(text.textCursor().blockNumber())
    assert lines == [1, 2, 0]

    bar.whole_words.setChecked(True)
    user.fill(bar.replacement, "cost cost", enter=False)
    user.click(bar.replace_all)
    assert user.window.document.text == "a cost cost\nrepair_cost\ncost cost b"
    text.undo()
    assert user.window.document.text == "a cost\nrepair_cost\nCost b"
    user.press("Esc")
    assert bar.isHidden()


def test_indenting_and_commenting(user):
    document = user.window.document
    document.start("")
    for line in ("a {", "1", "}"):
        user.type(line)
        user.press("Return")
    assert document.text == "a {\n  1\n}\n"
    user.press("Ctrl+A")
    user.press("Ctrl+/")
    assert document.text == "# a {\n  # 1\n# }\n"
    user.press("Ctrl+/")
    assert document.text == "a {\n  1\n}\n"


def test_help_shows_the_language_reference(user):
    user.press("F1")
    manual = user.window.commands.help
    assert "degradation" in manual.browser.toPlainText()
    assert manual.contents.count() > 3
    manual.contents.setCurrentRow(3)
    assert manual.browser.verticalScrollBar().value() > 0
