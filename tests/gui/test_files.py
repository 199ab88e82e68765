import os

import pytest
from PySide6.QtCore import QMimeData, QPointF, Qt, QUrl
from PySide6.QtGui import QDropEvent
from PySide6.QtWidgets import QApplication

from cbmlang.analysis.bundled import locate
from cbmlang.gui import preferences, theme

TEXT = locate("graded_machine").read_text(encoding="utf-8")


@pytest.fixture
def file(user, tmp_path):
    path = tmp_path / "pump.cbm"
    path.write_bytes(TEXT.encode())
    with user.answering(path):
        user.press("Ctrl+O")
    user.window.editor.setFocus()
    return path


def rewrite(path, text):
    """As editors save: by renaming another file over it."""
    path.with_suffix(".new").write_text(text, encoding="utf-8")
    os.replace(path.with_suffix(".new"), path)


def test_a_new_window_has_nothing_to_save_or_undo(user):
    assert not user.window.isWindowModified()
    assert not user.window.document.buffer.isUndoAvailable()


def test_open_edit_and_save(user, file):
    user.type("# 1")
    assert user.window.isWindowModified()
    user.press("Ctrl+S")
    assert file.read_text(encoding="utf-8") == "# 1" + TEXT
    assert not user.window.isWindowModified()
    assert sorted(path.name for path in file.parent.iterdir()) == ["pump.cbm", "settings"]


def test_saving_keeps_windows_line_ends(user, file):
    file.write_bytes(TEXT.replace("\n", "\r\n").encode("utf-16"))
    user.window.filing.open(file)
    user.press("Ctrl+S")
    assert file.read_bytes() == TEXT.replace("\n", "\r\n").encode()


def test_an_example_is_saved_as_a_copy(user, tmp_path):
    user.open_example("graded_machine")
    with user.answering(tmp_path / "mine"):
        user.press("Ctrl+S")
    assert (tmp_path / "mine.cbm").read_text(encoding="utf-8") == TEXT


def test_a_failed_save_keeps_the_file_and_the_text(user, file, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    user.type("# 1")
    with user.answering("Save"):
        assert not user.window.close()
    assert file.read_text(encoding="utf-8") == TEXT
    assert user.window.document.modified
    assert "No space left" in user.reads()


def test_closing_asks_about_unsaved_text(user, file):
    user.type("# 1")
    with user.answering("Cancel"):
        assert not user.window.close()
    with user.answering("Save"):
        assert user.window.close()
    assert file.read_text(encoding="utf-8") == "# 1" + TEXT


def test_a_file_that_cannot_be_opened_leaves_the_model(user, file, tmp_path):
    (tmp_path / "broken.json").write_text("{")
    for name in ("missing.cbm", "broken.json"):
        user.window.filing.open(tmp_path / name)
        assert f"Cannot open {tmp_path / name}" in user.reads()
    assert user.window.document.text == TEXT


def test_a_change_on_disk_is_loaded_or_asked_about(user, file):
    document = user.window.document
    rewrite(file, TEXT + "# one\n")
    user.until(lambda: document.text == TEXT + "# one\n")
    assert not document.modified

    user.type("# 1")
    mine = document.text
    rewrite(file, TEXT + "# two\n")
    user.until(user.window.notice.isVisible)
    assert document.text == mine
    with user.answering("Cancel"):
        user.press("Ctrl+S")
    user.click("Load the file")
    assert document.text == TEXT + "# two\n"

    file.unlink()
    user.until(lambda: "gone from disk" in user.reads())
    assert document.modified


def test_typing_is_recovered_after_a_crash_but_not_from_a_live_window(user, file, new_user):
    user.type("# 123")
    QApplication.processEvents()
    other = new_user()
    other.window.recovery.offer()
    assert other.window.notice.isHidden()

    user.window.recovery._draft.release()  # all that a crash changes
    other.window.recovery.offer()
    other.click("Recover")
    document = other.window.document
    assert (document.text, document.path, document.modified) == ("# 123" + TEXT, file, True)


def test_a_clean_exit_leaves_nothing_to_recover(user, file):
    user.type("# 1")
    QApplication.processEvents()
    with user.answering("Discard"):
        user.window.close()
    assert list((preferences.home() / "recovery").iterdir()) == []


def test_a_dropped_file_is_opened(user, tmp_path):
    path = tmp_path / "dropped.cbm"
    path.write_text(TEXT, encoding="utf-8")
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(str(path))])
    assert not user.window.editor.text.canInsertFromMimeData(data)
    left, plain = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
    user.window.dropEvent(QDropEvent(QPointF(9, 9), Qt.DropAction.CopyAction, data, left, plain))
    assert user.window.document.path == path


def test_recent_files_layout_and_theme_are_remembered(user, file, new_user):
    user.window.splitter.setSizes([400, 965])
    user.window.commands.actions["Dark theme"].trigger()
    assert theme.current() is theme.DARK
    user.window.close()

    again = new_user()
    again.choose(again.window.commands.recent, "pump.cbm")
    QApplication.processEvents()
    assert again.window.document.path == file
    assert again.window.form.width() == 400
    assert again.window.commands.actions["Dark theme"].isChecked()


def test_recovery_never_overwrites_a_newer_file(user, file, new_user):
    user.type("# old")
    QApplication.processEvents()
    user.window.recovery.close = user.window.recovery._timer.stop
    user.window.recovery._draft.release()
    user.window.document.blockSignals(True)
    rewrite(file, "# newer\n" + TEXT)
    other = new_user()
    other.window.recovery.offer()
    other.click("Recover")
    document = other.window.document
    assert (document.text, document.path) == ("# old" + TEXT, None)
    assert "has been saved since" in other.reads()
    with other.answering(file.with_name("copy.cbm")):
        other.press("Ctrl+S")
    assert file.read_text(encoding="utf-8") == "# newer\n" + TEXT


def test_runs_and_form_values_are_recovered_too(user, file, new_user):
    user.fill(user.window.form.rows["price"].input, "[0, 1, 1, 1]")
    result = user.run("Optimise")
    QApplication.processEvents()
    user.window.recovery._draft.release()
    other = new_user()
    other.window.recovery.offer()
    other.click("Recover")
    assert other.window.document.overrides == {"price": [0, 1, 1, 1]}
    assert [run.record for run in other.window.runner.history] == [result]


def test_a_fit_is_recovered_without_a_model_or_a_run(user, new_user):
    user.window.filing.open("compressor_repairs")
    user.wait()
    QApplication.processEvents()
    user.window.recovery._draft.release()
    other = new_user()
    other.window.recovery.offer()
    other.click("Recover")
    assert other.window.fit.record.fits == user.window.fit.record.fits


def test_saving_a_model_with_changed_values_offers_to_write_them_in(user, file):
    user.fill(user.window.form.rows["price"].input, "[0, 1, 1, 1]", enter=False)
    for answer in ("Cancel", "Leave them out"):
        with user.answering(answer):
            user.press("Ctrl+S")
        assert file.read_text(encoding="utf-8") == TEXT
    with user.answering("Write them in"):
        user.press("Ctrl+S")
    assert "param price = [0, 1, 1, 1]" in file.read_text(encoding="utf-8")
    assert not user.window.document.overrides and not user.window.isWindowModified()
