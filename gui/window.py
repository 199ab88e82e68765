"""The main window: puts the pages together, and passes messages between them."""

from __future__ import annotations

from pathlib import Path

from PySide6.QtCore import QByteArray, QEvent, Qt
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QResizeEvent, QStatusTipEvent
from PySide6.QtWidgets import QLineEdit, QMainWindow, QSplitter, QStackedWidget, QTabBar, QWidget

from . import icons, preferences, widgets
from .activity import Activity
from .commands import Commands
from .data.advice_page import AdvicePage
from .data.fit_page import FitPage
from .data.guide import GuidePage
from .document import Document
from .editor.page import EditorPage
from .filing import Filing
from .form import Form
from .gallery import Gallery
from .history_entry import HistoryEntry
from .recovery import Recovery
from .results.history import HistoryPage
from .results.page import ResultsPage
from .run_options import RunOptions
from .running import Runner
from .widgets import Banner, button, column, frame, row
from .workspace import Workspace

_MESSAGE_TIME = 12_000  # milliseconds


class Window(QMainWindow):
    def __init__(self) -> None:
        super().__init__()
        self.setWindowIcon(icons.logo())
        self.setAcceptDrops(True)
        self.document = Document(self)
        self.banner, self.notice = Banner(), Banner()
        self.options = RunOptions(self.document)
        self.form = Form(self.document)
        self.runner = Runner(self.form, self.options, self.banner, self)
        self.filing = Filing(self.runner, self.notice, self)
        self.activity = Activity(self.runner)
        self.gallery = Gallery(
            button("Guided start", lambda: self.show_page(self.guide), "primary"),
            button("New model", self.filing.new),
            button("Open a file…", self.filing.choose),
            button("Start from data", lambda: self.show_page(self.fit)),
        )
        self.editor = EditorPage(self.document)
        self.results = ResultsPage(self.runner)
        self.history = HistoryPage(self.runner)
        self.fit = FitPage(self.runner, self.filing)
        self.advice = AdvicePage(self.runner)
        self.guide = GuidePage(self.runner, self.filing, self.fit)
        self.pages: dict[str, QWidget] = {  # in the order of a study's PAGES
            "Examples": self.gallery,
            "Model": self.editor,
            "Results": self.results,
            "History": self.history,
            "Fit data": self.fit,
            "Work list": self.advice,
            "Guide": self.guide,
        }
        self._lay_out()
        self.filing.workspace = Workspace(
            self.runner, self.tabs, self.results, self.fit, self.advice, self.guide
        )
        self.recovery = Recovery(self.runner, self.filing, self.notice, self)
        self.commands = Commands(
            self,
            runner=self.runner,
            filing=self.filing,
            options=self.options,
            editor=self.editor,
            results=self.results,
            pages=self.pages,
            show_page=self.show_page,
            show_editor=self.show_editor,
        )
        self._connect()
        self._restore_layout()
        self._show_title()
        self._page_chosen(0)

    @property
    def page(self) -> QWidget:
        return list(self.pages.values())[self._stack.currentIndex()]

    def show_page(self, page: QWidget) -> None:
        self.tabs.setCurrentIndex(self._stack.indexOf(page))
        if page is self.guide:
            self.guide.questions.inputs["source"].setFocus()

    def show_editor(self) -> None:
        self.show_page(self.editor)
        self.editor.setFocus()

    def event(self, event: QEvent) -> bool:
        if isinstance(event, QStatusTipEvent):
            if event.tip():  # menus send empty ones, which would wipe a message unread
                self.statusBar().showMessage(event.tip(), _MESSAGE_TIME)
            return True
        return super().event(event)

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self.commands.fit_toolbar(self.width())

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        files = [url.toLocalFile() for url in event.mimeData().urls() if url.isLocalFile()]
        if files:
            event.acceptProposedAction()
            self.filing.open(files[0])

    def closeEvent(self, event: QCloseEvent) -> None:
        if not self.filing.may_close():
            event.ignore()
            return
        preferences.put("geometry", self.saveGeometry())
        preferences.put("splitter", self.splitter.saveState())
        self.recovery.close()
        self.stop_workers()

    def stop_workers(self) -> None:
        self.runner.worker.close()
        self.runner.verifier.worker.close()
        self.results.view.worker.close()
        self.history.overlay.worker.close()

    def _lay_out(self) -> None:
        self.tabs = QTabBar(drawBase=False, expanding=False)
        self.tabs.setAccessibleName("Pages")
        self._stack = QStackedWidget()
        for title, page in self.pages.items():
            self.tabs.addTab(title)
            self._stack.addWidget(page)
        self.splitter = QSplitter(Qt.Orientation.Horizontal)
        self.splitter.setHandleWidth(1)
        self.splitter.setChildrenCollapsible(False)
        self.splitter.addWidget(self.form)
        self.splitter.addWidget(self._stack)
        self.splitter.setStretchFactor(1, 1)
        strip = row(self.tabs, None, self.activity, margins=(4, 0, 8, 0))
        strip.setStretch(2, 100)
        above = (frame(strip, "sheet"), widgets.rule(), self.notice, self.banner)
        layout = column(*above, spacing=0)
        layout.addWidget(self.splitter, 1)
        self.setCentralWidget(frame(layout))
        self.notice.hide()
        self.banner.hide()
        self.statusBar().setSizeGripEnabled(False)

    def _connect(self) -> None:
        self.tabs.currentChanged.connect(self._page_chosen)
        for signal in (
            self.document.status_changed,
            self.document.edited,
            self.runner.changed,
            self.filing.saved,
        ):
            signal.connect(self._show_title)
        self.runner.fault_wanted.connect(self._go_to_fault)
        self.guide.fit_wanted.connect(lambda: self.show_page(self.fit))
        self.document.opened.connect(self.banner.hide)
        self.document.opened.connect(self.show_editor)
        self.options.policy_changed.connect(self.form.set_policy)
        self.gallery.chosen.connect(self.filing.open)
        self.filing.data_wanted.connect(self._open_data)
        self.runner.started.connect(self.statusBar().clearMessage)
        self.runner.run_added.connect(self._show_run)
        self.runner.fault_found.connect(self._show_fault)
        self.results.restore_wanted.connect(self._restore)
        self.history.run_wanted.connect(self._show_run)
        self.fit.text_changed.connect(self.show_editor)

    def _restore_layout(self) -> None:
        if not self.restoreGeometry(preferences.get("geometry", QByteArray())):
            room = self.screen().availableGeometry()
            self.resize(min(1360, room.width()), min(860, room.height() - 30))
        if not self.splitter.restoreState(preferences.get("splitter", QByteArray())):
            self.splitter.setSizes([side := min(280, self.width() // 4), self.width() - side])

    def _page_chosen(self, index: int) -> None:
        self._stack.setCurrentIndex(index)
        self.form.setVisible(self.page in (self.editor, self.results, self.history))

    def _show_title(self) -> None:
        self.setWindowTitle(f"{self.filing.name.replace('[*]', '[*][*]')}[*] – cbmlang")
        self.setWindowModified(self.filing.modified)

    def _show_run(self, run: HistoryEntry) -> None:
        self.results.show_run(run)
        # Someone who has typed on during the run is not torn away from the text.
        if (self.editor.text.hasFocus() and self.runner.staleness(run)) or self._typing_on_page():
            self.statusBar().showMessage(f"{run.label}. See Results.", _MESSAGE_TIME)
        else:
            self.show_page(self.results)
            if not self.form.isAncestorOf(self.focusWidget()):
                self.results.view.setFocus()

    def _restore(self, run: HistoryEntry) -> None:
        self.filing.restore(run)
        self.show_page(self.results)

    def _typing_on_page(self) -> bool:
        """Leaving the page would send the next keys somewhere else."""
        field = self.focusWidget()
        return isinstance(field, QLineEdit) and self.page.isAncestorOf(field) and field.isModified()

    def _show_fault(self) -> None:
        """The focus stays where it is, since a run can fail in the middle of someone's typing."""
        focus = self.focusWidget()
        if not self._typing_on_page():
            if focus and self.page is not self.editor and self.page.isAncestorOf(focus):
                self.tabs.setFocus()
            self.show_page(self.editor)
        self.editor.reveal_problem()

    def _go_to_fault(self) -> None:
        # First, since leaving a field of the form checks the text afresh.
        faults = sorted(self.document.diagnostics, key=lambda found: found.severity != "error")
        spans = [found.span for found in faults if found.span]
        self.show_editor()
        if spans:
            self.editor.text.jump_to(spans[0])

    def _open_data(self, path: Path) -> None:
        if self.page is self.guide:
            self.guide.open(path)
            return
        page = self.advice if self.page is self.advice else self.fit
        self.show_page(page)
        page.open(path)
