"""The strip that shows what is running, how far it has come and the best value so far."""

from __future__ import annotations

import time

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QProgressBar, QWidget

from ..analysis.progress import Progress
from ..views.wording import capitalised, number
from .running import Runner
from .widgets import ElidedLabel, button, label, quoted, row

_STEPS = 1000


class Activity(QWidget):
    def __init__(self, runner: Runner) -> None:
        super().__init__()
        self._began = 0.0
        self.stage = ElidedLabel(role="muted")
        self.stage.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.best = ElidedLabel(role="heading")
        self._clock = label(role="muted")
        self.bar = QProgressBar(textVisible=False)
        self.bar.setMinimumWidth(30)
        self.bar.setMaximumWidth(130)
        self.cancel = button("Stop", runner.stop)
        self.cancel.setStyleSheet("padding: 2px 12px")
        layout = row(self.stage, self.best, self.bar, self._clock, self.cancel, spacing=10)
        layout.setStretch(0, 1)
        self.setLayout(layout)
        self._timer = QTimer(self, interval=500)
        self._timer.timeout.connect(self._tick)
        runner.started.connect(self._begin)
        runner.stopping.connect(lambda: self.cancel.setText("Discard"))
        runner.worker.progressed.connect(self._advance)
        runner.worker.busy_changed.connect(self._set_busy)
        self.hide()

    def _begin(self, doing: str) -> None:
        self._began = time.monotonic()
        self.stage.setText(f"{doing}…")
        self.best.clear()
        self.cancel.setText("Stop")
        self.bar.setRange(0, 0)
        self._tick()

    def _set_busy(self, busy: bool) -> None:
        self.setVisible(busy)
        if busy:
            self._timer.start()
        else:
            self._timer.stop()

    def _tick(self) -> None:
        minutes, seconds = divmod(int(time.monotonic() - self._began), 60)
        self._clock.setText(f"{minutes}:{seconds:02}")

    def _advance(self, progress: Progress) -> None:
        self.stage.setText(quoted(capitalised(progress.stage)))
        if progress.best is not None:
            self.best.setText(f"Best so far {number(progress.best)}")
        self.bar.setMaximum(_STEPS if progress.total else 0)
        if progress.total:
            self.bar.setValue(min(_STEPS, _STEPS * progress.done // progress.total))
