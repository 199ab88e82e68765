"""The views of one run: a list of them, and the chosen one, drawn on demand."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QListWidget, QProgressBar

from ...analysis.progress import Progress
from ...analysis.results.result import Result
from ...analysis.results.sensitivity import Sensitivity
from ...views import catalogue
from ...views.blocks import Table
from ...views.policy.summary import summary
from ..content import Content, build_content
from ..history_entry import HistoryEntry
from ..serve import Failure
from ..widgets import button, column, frame, quoted, row
from ..workers import Worker
from .blocks import KEY_FIGURES, BlocksView
from .controls import ControlBar


class RecordView(QFrame):
    """Has a worker of its own, so that views can be read while the next study runs."""

    def __init__(self) -> None:
        super().__init__()
        self.setProperty("role", "sheet")
        self.worker = Worker(self)
        self.run: HistoryEntry | None = None
        self.key = "summary"
        self.keys: list[str] = []
        self._drawing: tuple[HistoryEntry, str] | None = None
        self._bar: QProgressBar | None = None
        self.menu = QListWidget()
        self.menu.setAccessibleName("Views")
        self.menu.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.menu.setFixedWidth(self.fontMetrics().horizontalAdvance("State distribution") + 42)
        self.controls = ControlBar()
        self.blocks = BlocksView()
        side = frame(column(self.menu, margins=(2, 10, 0, 0)))
        layout = row(side, column(self.controls, self.blocks, spacing=0), spacing=0)
        layout.setStretch(1, 1)
        self.setLayout(layout)
        self.setFocusProxy(self.menu)
        self.menu.currentRowChanged.connect(self._row_chosen)
        self.controls.chosen.connect(self._draw)
        self.worker.progressed.connect(self._advance)

    def show_run(self, run: HistoryEntry, key: str = "") -> None:
        """Stays on the same view, so that runs are easy to flick between, unless that would hide
        a caveat or the run is of another model.
        """
        if run.caveats or (self.run is not None and self.run.model_name != run.model_name):
            self.key = "summary"
        self.run, self.key = run, key or self.key
        listed = catalogue.views(run.record)
        self.keys = [view.key for view in listed]
        self.menu.blockSignals(True)
        self.menu.clear()
        self.menu.addItems([view.title for view in listed])
        self.menu.blockSignals(False)
        self.menu.setCurrentRow(self.keys.index(self.key) if self.key in self.keys else 0)

    def refresh_summary(self) -> None:
        if self.key == "summary":
            bar = self.blocks.verticalScrollBar()
            place = bar.value()
            self._row_chosen(0)
            bar.setValue(place)

    def _row_chosen(self, index: int) -> None:
        if self.run is None or index < 0:
            return
        self.key = self.keys[index]
        content = _summary(self.run) if self.key == "summary" else self.run.views.get(self.key)
        self.controls.show_controls(content.controls if content else ())
        if content:
            self._show(content)
        elif self._drawing == (self.run, self.key):
            self._show_waiting()
        else:
            self._draw({})

    def _draw(self, options: Mapping[str, Any]) -> None:
        run, key = self.run, self.key
        assert run is not None

        def is_shown() -> bool:
            return (self.run, self.key) == (run, key)

        def done(content: Content) -> None:
            if content.blocks or not options:  # else keep the controls, to choose again with
                run.views[key] = content
                if is_shown():
                    self.controls.show_controls(content.controls)
            if is_shown():
                self._show(content)

        def failed(failure: Failure) -> None:
            self._drawing = None
            if is_shown():
                self._bar = None
                again = button("Draw again", lambda: self._draw(options))
                self.blocks.show_message(quoted(failure.message), again)

        def arrived(content: Content) -> None:
            self._drawing = None
            done(content)

        if key in catalogue.INSTANT:
            done(build_content(run.record, key, options))
            return
        self.worker.submit(build_content, run.record, key, options, done=arrived, failed=failed)
        if self.worker.busy:
            self._drawing = run, key
            self._show_waiting()

    def _show(self, content: Content) -> None:
        self._bar = None
        if content.blocks:
            self.blocks.show_blocks(content.blocks)
        else:
            self.blocks.show_message(quoted(content.absence))

    def _show_waiting(self) -> None:
        self._bar = QProgressBar(textVisible=False, maximum=0)
        self._bar.setFixedWidth(220)
        self.blocks.show_message("Drawing…", self._bar, button("Stop", self.worker.cancel, "link"))

    def _advance(self, progress: Progress) -> None:
        if self._bar is not None and progress.total:
            self._bar.setMaximum(progress.total)
            self._bar.setValue(progress.done)


def _summary(run: HistoryEntry) -> Content:
    """Never kept, since it changes when the simulation check comes in."""
    if isinstance(run.record, Result):
        blocks = summary(run.record, run.sensitivity or Sensitivity())
    else:
        blocks = catalogue.summary(run.record)
    for index, block in enumerate(blocks):
        if run.unchecked and isinstance(block, Table) and block.title == KEY_FIGURES:
            check = ("Simulation check", "Running…" if run.checking else "Not done", "")
            blocks[index] = replace(block, rows=[*block.rows, check])
    return Content(blocks)
