"""Works the window as a person would: by clicks, keys and answers to dialogs."""

from contextlib import contextmanager

from PySide6.QtCore import QEvent, Qt, QTimer
from PySide6.QtGui import QKeySequence
from PySide6.QtTest import QTest
from PySide6.QtWidgets import (
    QAbstractButton,
    QApplication,
    QLabel,
    QLineEdit,
)

from cbmlang.gui.window import Window

PATIENCE = 600_000  # milliseconds; a guard against hangs, ten times the longest example's run


def _name(button):
    return button.text().replace("&", "").strip()


class User:
    def __init__(self, qtbot):
        self.qt = qtbot
        self.window = Window()
        self.window.options.verify = False  # it takes longer than most runs
        self.window.resize(1366, 768)
        self.window.show()
        self.activate()

    def activate(self):
        with self.qt.waitActive(self.window):
            self.window.activateWindow()

    def leave(self):
        self.window.filing.may_close = lambda: True
        self.window.close()
        self.window.deleteLater()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)

    def until(self, condition):
        self.qt.waitUntil(lambda: bool(condition()), timeout=PATIENCE)

    def wait(self):
        window = self.window
        owners = (
            window.runner,
            window.runner.verifier,
            window.results.view,
            window.history.overlay,
        )
        workers = [owner.worker for owner in owners]
        QApplication.processEvents()
        self.until(lambda: not any(worker.busy for worker in workers))

    def button(self, text, within=None):
        QApplication.processEvents()
        buttons = (within or self.window).findChildren(QAbstractButton)
        return next(b for b in buttons if b.isVisible() and _name(b) == text)

    def click(self, target, within=None):
        target = self.button(target, within) if isinstance(target, str) else target
        assert target.isEnabled()
        QTest.mouseClick(target, Qt.MouseButton.LeftButton)

    def press(self, keys):
        QTest.keySequence(QApplication.focusWidget() or self.window, QKeySequence(keys))

    def type(self, text):
        QTest.keyClicks(QApplication.focusWidget(), text)

    def fill(self, line, text, *, enter=True):
        line.setFocus()
        line.selectAll()
        QTest.keyClick(line, Qt.Key.Key_Delete)
        QTest.keyClicks(line, text)
        if enter:
            QTest.keyClick(line, Qt.Key.Key_Return)

    def pick(self, box, text):
        index = box.findText(text, Qt.MatchFlag.MatchStartsWith)
        assert index >= 0, text
        box.setCurrentIndex(index)
        box.activated.emit(index)

    def choose(self, menu, text):
        menu.aboutToShow.emit()
        next(action for action in menu.actions() if action.text().startswith(text)).trigger()

    def open_example(self, name):
        self.window.show_page(self.window.gallery)
        self.click(self.window.gallery.cards[name])

    def run(self, verb):
        self.click(verb, self.window.commands.toolbar)
        self.wait()
        assert self.window.banner.isHidden(), self.window.banner.message.text()
        return self.window.results.run.record

    def view(self, key):
        view = self.window.results.view
        view.menu.setCurrentRow(view.keys.index(key))
        self.wait()
        return view.blocks

    def reads(self, within=None):
        QApplication.processEvents()
        labels = (within or self.window).findChildren(QLabel)
        return "\n".join(label.text() for label in labels if label.isVisible())

    @contextmanager
    def answering(self, *answers):
        """Each answer is for the next dialog: a button's text, a file's path, or a function."""
        waiting, faults = list(answers), []

        def answer():
            dialog = QApplication.activeModalWidget()
            if dialog is None:
                return
            try:
                self._answer(dialog, waiting.pop(0))
            except Exception as fault:  # raised later: here it would leave the dialog open
                faults.append(fault)
                dialog.reject()

        timer = QTimer(interval=5)
        timer.timeout.connect(answer)
        timer.start()
        try:
            yield
        finally:
            timer.stop()
        if faults:
            raise faults[0]
        assert not waiting, "a dialog did not appear"
        if self.window.isVisible():
            self.activate()

    def _answer(self, dialog, answer):
        if callable(answer):
            answer(dialog)
        elif isinstance(answer, str):
            self.click(answer, dialog)
        else:
            dialog.findChild(QLineEdit, "fileNameEdit").setText(str(answer))
            dialog.accept()
